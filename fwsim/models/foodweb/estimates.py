"""From the optima of a batch of series to estimates with intervals, whichever kernel found them."""

import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.models.base import Estimate
from fwsim.models.foodweb.bounds import SEEN_SD_BOUNDS
from fwsim.models.foodweb.parameters import ParameterName
from fwsim.models.foodweb.responses import for_each_species
from fwsim.models.foodweb.series import Series
from fwsim.numerics import Array
from fwsim.numerics.multistart import Jobs
from fwsim.statespace.coordinates import Box
from fwsim.statespace.intervals import Ridges, Sample, intervals_of

_SMALL_SD = 0.05
_ALL_BUT_MATCHED = 0.01  # an SD, as a share of that of the species' growth rates
SPENT_BY_A_PREY = 3  # degrees of freedom: r, s and c


def is_sd(name: str) -> bool:
    return ParameterName.of(name).is_sd


def _may_vanish(name: str) -> bool:
    """Whether 0 is a sensible value, so that an interval down to the lower bound still identifies the parameter."""
    parameter = ParameterName.of(name)
    return parameter.is_sd or parameter.is_overdispersion or parameter.kind == "b"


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
    """Give each estimate an interval that allows for the size of the sample behind it.

    Args:
        residuals: the number of residuals of each species, as [series, species].
        samples: the number of observations behind each SD of diets or of kill rates.
        regressors: the number of columns that the candidate's terms add.
    """
    names = box.coordinates.names
    sizes = np.column_stack([samples.get(name, residuals[:, species_of(name)]) for name in names])
    spent = [1 if name in samples else SPENT_BY_A_PREY + regressors for name in names]
    are_sds = [is_sd(name) for name in names]
    may_vanish = [_may_vanish(name) for name in names]
    found = intervals_of(box, best, intervals, ridges, Sample(sizes, spent, are_sds, may_vanish), cut_offs)
    return {name: Estimate(*interval) for name, interval in found.items()}


def species_of(name: str) -> int:
    """Return the place of the species whose counts say most about the parameter. The predator's place is −1."""
    parameter = ParameterName.of(name)
    if parameter.prey is None or parameter.kind == "epsilon":
        return -1
    return parameter.prey - 1


def is_degenerate(
    series: Series, estimates: Mapping[str, Estimate], residuals: Array, is_exact: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Find the series whose likelihood has no maximum, or has one only by accident.

    That is so if some observations are matched exactly. It is also so if a species' exact counts are matched almost
    exactly, by nearly as many parameters as there are counts.
    """
    sds = np.array([each.value for name, each in estimates.items() if is_sd(name)])
    found = (sds <= SEEN_SD_BOUNDS[0]).any(axis=0)
    for j, name in enumerate(for_each_species("sigma", series.prey)):
        place = j if j < series.prey else -1
        parameters = [other for other in estimates if species_of(other) == place and not is_sd(other)]
        has_few = is_exact[j] & (residuals[:, j] <= 2 * len(parameters)) & np.less(estimates[name].value, _SMALL_SD)
        if has_few.any():
            with warnings.catch_warnings(action="ignore"):  # a series may have no two counts in a row
                variation = np.nanstd(np.diff(series.log_abundance[..., j], axis=1), axis=1)
            found |= has_few & np.less(estimates[name].value, _ALL_BUT_MATCHED * variation)
    return np.asarray(found)
