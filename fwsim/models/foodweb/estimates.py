"""From the optima of a batch of series to estimates with intervals, whichever kernel found them."""

import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.models.base import Estimate
from fwsim.models.foodweb.bounds import SEEN_SD_BOUNDS
from fwsim.models.foodweb.responses import for_each_species, stem
from fwsim.models.foodweb.series import Series
from fwsim.numerics import Array
from fwsim.numerics.multistart import Jobs
from fwsim.statespace.coordinates import Box
from fwsim.statespace.intervals import Ridges, Sample, intervals_of

_SMALL_SD = 0.05
_ALL_BUT_MATCHED = 0.01  # an SD, as a share of that of the species' growth rates
SPENT_BY_A_PREY = 3  # degrees of freedom: r, s and c


def is_sd(name: str) -> bool:
    return stem(name) in ("sigma", "abundance_sd", "sigma_diet", "sigma_rate", "diet_dispersion")


def estimates_from(
    box: Box,
    best: Jobs,
    intervals: str,
    ridges: Ridges,
    residuals: Array,
    samples: Mapping[str, Array],
    regressors: int = 0,
    cut_offs: ArrayLike = np.nan,
) -> dict[str, Estimate]:
    """`residuals` counts each species', [series, species], and `samples` those behind an SD of diets or rates."""
    names = box.coordinates.names
    steps = np.column_stack([samples.get(name, residuals[:, species_of(name)]) for name in names])
    spent = [1 if name in samples else SPENT_BY_A_PREY + regressors for name in names]
    are_sds = [is_sd(name) for name in names]
    may_vanish = [is_sd(name) or stem(name) == "b" or stem(name).endswith("_phi") for name in names]
    found = intervals_of(box, best, intervals, ridges, Sample(steps, spent, are_sds, may_vanish), cut_offs)
    return {name: Estimate(*interval) for name, interval in found.items()}


def species_of(parameter: str) -> int:
    """The place of the one whose steps say most of it. The predator's is the last."""
    name = parameter.partition("[")[0]
    number = name.removeprefix(name.rstrip("0123456789"))
    return int(number) - 1 if number and stem(name) != "epsilon" else -1


def is_degenerate(
    series: Series, estimates: Mapping[str, Estimate], residuals: Array, is_exact: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Some residuals are matched exactly, or a species' exact counts all but so, by nearly as many parameters.

    The likelihood then has no maximum, or one that is an accident.
    """
    sds = np.array([each.value for name, each in estimates.items() if is_sd(name)])
    found = (sds <= SEEN_SD_BOUNDS[0]).any(axis=0)
    for j, name in enumerate(for_each_species("sigma", series.prey)):
        own = [each for each in estimates if species_of(each) in (j, j - series.prey - 1) and not is_sd(each)]
        has_few = is_exact[j] & (residuals[:, j] <= 2 * len(own)) & np.less(estimates[name].value, _SMALL_SD)
        if has_few.any():
            with warnings.catch_warnings(action="ignore"):  # a series may have no two counts in a row
                variation = np.nanstd(np.diff(series.log_abundance[..., j], axis=1), axis=1)
            found |= has_few & np.less(estimates[name].value, _ALL_BUT_MATCHED * variation)
    return np.asarray(found)
