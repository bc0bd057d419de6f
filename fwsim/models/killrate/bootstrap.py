"""95% intervals from a parametric bootstrap: percentiles of the refits, with two corrections for small samples.

One is for median bias (Efron's BC). The other widens the percentiles as Student's t widens the normal's.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, stdtrit

from fwsim.models.killrate.candidates import ON_RATES
from fwsim.models.killrate.fitted import fitted_from
from fwsim.models.killrate.inference import units
from fwsim.models.killrate.likelihood import Optima
from fwsim.models.killrate.problem import Problem
from fwsim.models.killrate.quantities import Quantity
from fwsim.models.killrate.replicas import Refits, simulated_like
from fwsim.numerics import Array
from fwsim.numerics.profile import Z_95

RESAMPLES = 999
_ROWS_AT_ONCE = 500_000  # bounds memory
_TIED = 1e-3  # in a coordinate
_ANOTHER_PEAK = 0.5


def bootstrap_intervals(
    problem: Problem, optima: Optima, sets: NDArray[np.int64], wanted: list[Quantity]
) -> tuple[Array, NDArray[np.bool_]]:
    """As `inference.profile_intervals`. A limit is open if the refits beyond it are on a bound."""
    limits, is_open = np.empty((len(sets), len(wanted), 2)), np.empty((len(sets), len(wanted), 2), bool)
    for place, data_set in enumerate(sets):
        points, is_on_bound = _resampled(problem, optima, data_set)
        for i, quantity in enumerate(wanted):
            values, estimate = quantity.at(points), quantity.at(optima.point[data_set])
            below = np.mean(values < estimate - _TIED) + np.mean(np.abs(values - estimate) <= _TIED) / 2
            # An estimate on a bound is below most refits through no bias.
            is_edge = problem.is_on_bound(optima.point)[data_set, quantity.places].any()
            if is_edge:
                bias = 0.0
            else:
                bias = ndtri(np.clip(below, 0.05, 0.95))
            levels = ndtr(2 * bias + _half_width(problem, quantity, data_set) * np.array([-1, 1]))
            ranks = np.clip((levels * (RESAMPLES + 1)).round().astype(int) - 1, 0, RESAMPLES - 1)
            ends = np.argsort(values)[ranks]
            limits[place, i] = min(values[ends[0]], estimate), max(values[ends[1]], estimate)
            is_open[place, i] = is_on_bound[ends][:, quantity.places].any(axis=1)
    return limits, is_open


def _half_width(problem: Problem, quantity: Quantity, data_set: int) -> float:
    """Give the half-width of an interval, in SDs of the refits."""
    if (found := units(problem, [problem.coordinates[place] for place in quantity.places])) is None:
        return Z_95
    size, freedom = (each[data_set] for each in found)
    # `fitted_from` has already allowed for the bias of a rate's SD.
    is_unbiased = problem.experiment.likelihood in ON_RATES and not problem.random
    if is_unbiased:
        return float(stdtrit(freedom, 0.975))
    return float(stdtrit(freedom, 0.975) * np.sqrt(size / freedom))


def _resampled(problem: Problem, optima: Optima, data_set: int) -> tuple[Array, NDArray[np.bool_]]:
    """The refits' points, and which of their coordinates are on a bound, as [resample, coordinate]."""
    experiment, point = problem.experiment, optima.point[data_set]
    records = experiment.records.sets(slice(data_set, data_set + 1))
    values = {each.name: each.value(at) for each, at in zip(problem.coordinates, point, strict=True)}
    fitted = fitted_from(records, problem.candidate, values, experiment.likelihood, experiment.random)
    ends = optima.ends[data_set, np.argsort(optima.ends[data_set, :, -1]), :-1]
    peaks = ends[np.abs(ends - point).max(axis=1) > _ANOTHER_PEAK][:2]
    simulated = simulated_like(records, fitted, RESAMPLES)
    step = max(_ROWS_AT_ONCE // records.prey.size, 1)
    points, is_on_bound = [], []
    for first in range(0, RESAMPLES, step):
        refits = Refits.of(simulated.sets(slice(first, first + step)), problem.candidate, fitted, peaks)
        points.append(refits.optima.point)
        is_on_bound.append(refits.problem.is_on_bound(refits.optima.point))
    return np.concatenate(points), np.concatenate(is_on_bound)
