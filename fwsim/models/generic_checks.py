"""Checks for a model that has none of its own: its written columns, in the user's data and in simulations.

A column that is the same in every simulation is part of the design, and each other is a response. A residual is a
response's distance from the simulations' mean in its row.

The user's data lie closer to their own fit than simulations from it do. So each simulation is fitted too, if that is
cheap, and whatever its estimates explain is taken out of each measure.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fwsim.models import patterns
from fwsim.models.base import Model, Row
from fwsim.models.checks import Checked, Discrepancy, calibrated
from fwsim.models.simulated_tables import Columns, NoSimulationsError, Simulations, Simulator, simulate_like
from fwsim.numerics import Array

log = logging.getLogger(__name__)

_CHEAP_CHUNK = 100  # a model that fits fewer in a unit of work is too slow to refit
_MOST_LEVELS = 30
_FITTED_AWAY = 0.95  # of a measure's variance. If the estimates explain more, it is one of them in all but name


@dataclass(frozen=True)
class _Measure:
    check: Discrepancy  # its scores still have their signs
    only_high: bool = False


def check_by_simulation(simulator: Simulator, data: Any, best: Row, rows: Sequence[Row]) -> Checked:
    try:
        found = simulate_like(simulator, data, best, rows)
        estimates = _estimates(simulator.model, found, best, simulator.fitting)
        measures = [each for name in found.responses for each in _measures(name, found.responses[name], found.design)]
        return calibrated(
            replace(each.check, scores=patterns.unusual(_unexplained(each.check.scores, estimates), each.only_high))
            for each in measures
        )
    except NoSimulationsError as reason:
        return Checked(why_not=str(reason))
    except Exception as fault:  # it may be a plug-in's, and the fit is still good
        log.debug("The checks failed.", exc_info=True)
        return Checked(why_not=f"simulating from it raised {type(fault).__name__} ({str(fault).rstrip('.')})")


def _estimates(model: Model[Any, Any, Any], found: Simulations, best: Row, fitting: Any) -> Array | None:
    """Refit the simulations, if that is cheap. Return [data set, parameter], with the user's estimates first."""
    if model.fits_are_random or model.chunk_size < _CHEAP_CHUNK:
        return None
    name = best["candidate"], best["data_model"]
    fits = next(each for each in model.fit(found.batch, fitting) if (each.candidate, each.data_model) == name)
    columns = [
        np.r_[best[parameter], np.broadcast_to(np.asarray(each.value, float), found.count)]
        for parameter, each in fits.estimates.items()
        if best[parameter] is not None
    ]
    if not columns:
        return None
    return np.column_stack([_tamed(column) for column in columns])


def _tamed(values: Array) -> Array:
    """Standardise estimates, putting a failed fit at the median, and a wild one near the rest."""
    low, middle, high = np.quantile(values[np.isfinite(values)], [0.01, 0.5, 0.99])
    return np.asarray((np.clip(np.where(np.isnan(values), middle, values), low, high) - middle) / ((high - low) or 1))


def _unexplained(measures: Array, estimates: Array | None) -> Array:
    """Take out of a measure whatever a regression on the estimates explains."""
    if estimates is None or not (is_known := np.isfinite(measures)).any():
        return measures
    design = np.column_stack([np.ones(len(estimates)), estimates])
    left = measures - design @ np.linalg.lstsq(design[is_known], measures[is_known])[0]
    is_known[0] = False  # a gross misfit in the user's data would pass for variance
    if is_known.any() and left[is_known].var() < (1 - _FITTED_AWAY) * measures[is_known].var():
        return np.full(len(measures), np.nan)
    return np.asarray(left)


def _measures(name: str, values: Array, design: Columns) -> Iterator[_Measure]:
    """`values` is [data set, row], with the user's first."""
    simulated = values[1:]
    is_used = np.asarray(np.isfinite(values).all(axis=0))
    is_used[is_used] = np.ptp(simulated[:, is_used], axis=0) > 0
    if is_used.sum() < patterns.FEWEST_ROWS:
        return
    # The user's data count in each row's mean and SD, so that they are treated as the others are.
    errors = values[:, is_used] - values[:, is_used].mean(axis=0)
    residuals, rows = errors / errors.std(axis=0), np.flatnonzero(is_used) + 1

    def measure(check: str, scores: Array, finding: str, only_high: bool = False) -> _Measure:
        return _Measure(Discrepancy(check, scores, finding), only_high)

    yield measure("autocorrelation", patterns.memory(residuals), f"the residuals of {name} are autocorrelated")
    yield measure("trend", patterns.slope(residuals, rows), f"the residuals of {name} drift down the rows")
    # In the simulations' SD alone, since an outlier would stretch that of its own row.
    sizes = errors / simulated[:, is_used].std(axis=0)
    finding = f"value {rows[np.abs(sizes[0]).argmax()]:,} of {name} is an outlier"
    yield measure("outlier", patterns.extremity(sizes), finding, only_high=True)
    spread = np.log(np.maximum(sizes.std(axis=1), 1e-3))
    more = "more" if spread[0] > np.median(spread) else "less"
    yield measure("spread", spread, f"{name} scatters {more} than the fit allows")
    yield measure("mean", residuals.mean(axis=1), f"the mean of {name} is not the fit's")
    for column, along in design.items():
        for scores in _along(residuals, along[is_used], rows):
            yield measure(f"mean_by_{column}", scores, f"the fit misses how {name} changes with {column}")


def _along(residuals: Array, values: np.ndarray, rows: np.ndarray) -> Iterator[Array]:
    if values.dtype.kind == "f":
        if np.isfinite(values).all() and np.ptp(values):
            yield patterns.curvature(residuals, values)
            if abs(patterns.slope(values, rows)) < 5:  # or else it is the trend again
                yield patterns.slope(residuals, values)
    elif 1 < len(levels := np.unique(values)) <= _MOST_LEVELS:
        if len(levels) == 2:
            levels = levels[1:]  # the other would give the same contrast
        yield from (patterns.slope(residuals, values == level) for level in levels)
