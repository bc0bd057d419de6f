"""From the optima of a batch of series to estimates with intervals, whichever kernel found them."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import Estimate
from fwsim.models.foodweb.bounds import SEEN_SD_BOUNDS
from fwsim.models.foodweb.responses import stem
from fwsim.numerics import Array
from fwsim.numerics.multistart import Jobs
from fwsim.statespace.coordinates import Box
from fwsim.statespace.intervals import Ridges, Sample, intervals_of

SPENT_BY_A_PREY = 3  # degrees of freedom: r, s and c


def is_sd(name: str) -> bool:
    return stem(name) in ("sigma", "abundance_sd", "sigma_diet", "sigma_rate", "diet_dispersion")


def estimates_from(
    box: Box,
    best: Jobs,
    intervals: str,
    ridges: Ridges,
    transitions: Array,
    samples: Mapping[str, Array],
    regressors: int = 0,
) -> dict[str, Estimate]:
    """`samples` holds the number of observations behind each SD of diets or rates."""
    names = box.coordinates.names
    steps = np.column_stack([samples.get(name, transitions) for name in names])
    spent = [1 if name in samples else SPENT_BY_A_PREY + regressors for name in names]
    are_sds = [is_sd(name) for name in names]
    may_vanish = [is_sd(name) or stem(name) == "b" or stem(name).endswith("_phi") for name in names]
    found = intervals_of(box, best, intervals, ridges, Sample(steps, spent, are_sds, may_vanish))
    return {name: Estimate(*interval) for name, interval in found.items()}


def is_degenerate(estimates: Mapping[str, Estimate]) -> NDArray[np.bool_]:
    """Some residuals are matched exactly, so the likelihood has no maximum."""
    sds = np.array([each.value for name, each in estimates.items() if is_sd(name)])
    return np.asarray((sds <= SEEN_SD_BOUNDS[0]).any(axis=0))
