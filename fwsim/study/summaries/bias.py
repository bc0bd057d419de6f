"""Sets estimates against the truth: a row of `bias`, or the rows of `derived`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwsim.models.averaging import average
from fwsim.models.derived import CLEAR_DELTA
from fwsim.numerics import Array, performance
from fwsim.numerics.performance import Measure
from fwsim.study.store.true_values import true_column
from fwsim.study.summaries.fits import StoredFits

Record = dict[str, Any]

MOST_AVERAGED = 500  # replicates. Each average needs a search for its limits
_NEARLY_ZERO = 0.01  # as a share of the largest estimate or limit
_SMALLEST_BOUND = 1e-6


@dataclass(frozen=True)
class Estimates:
    """Of one quantity, in each replicate. `value` is NaN where the fit failed."""

    value: Array
    lower: Array
    upper: Array
    at_bound: NDArray[np.bool_]
    unidentified: NDArray[np.bool_]


def estimates_by(fits: StoredFits, name: str, position: int | NDArray[np.intp]) -> Estimates:
    """Those of the fit at one position, or at a position of its own in each replicate."""
    chosen = np.arange(len(fits.is_ok)), position
    lower, upper = fits[f"{name}_lower"][chosen], fits[f"{name}_upper"][chosen]
    unidentified = fits.flagged("unidentified", name)[chosen]
    if true_column(name) in fits.table.column_names:  # a derived quantity is never flagged, but its limits tell
        unidentified = unidentified | np.isinf(lower) | np.isinf(upper)
    value = np.where(fits.is_ok, fits[name], np.nan)[chosen]
    return Estimates(value, lower, upper, fits.flagged("at_bound", name)[chosen], unidentified)


def against_truth(estimates: Estimates, truth: float | Array) -> tuple[Record, Array]:
    """The measures, and each replicate's log error. Each estimate is set against its own replicate's truth.

    Measures on the log scale are left empty unless every truth and every estimate is positive. An infinite estimate,
    such as 1 / h where h is 0, has no place in a mean. It is counted, and so is its interval.
    """
    truths = np.broadcast_to(truth, estimates.value.shape)
    is_judged = np.isfinite(truths) & ~np.isnan(estimates.value)
    is_used = is_judged & np.isfinite(estimates.value)
    value, true = estimates.value[is_used], truths[is_used]
    log_error = np.full(len(is_used), np.nan)
    if (true > 0).all() and (value > 0).all():
        log_error[is_used] = np.log(value / true)
    errors = log_error[np.isfinite(log_error)]

    has_interval = is_judged & ~np.isnan(estimates.lower) & ~np.isnan(estimates.upper)
    is_covered = (estimates.lower <= truths) & (truths <= estimates.upper)
    log_bias, mcse = performance.mean(errors)
    record = _centre_and_spread(truths[np.isfinite(truths)]) | {"log_bias": log_bias, "mcse": mcse}
    record |= measure_columns(
        median_log_bias=performance.median(errors),
        empirical_se=performance.empirical_se(errors),
        rmse=performance.root_mean_square(errors),
        coverage=performance.proportion(is_covered[has_interval]),
        at_bound=performance.proportion(estimates.at_bound[is_used]),
        unidentified=performance.proportion(estimates.unidentified[is_used]),
        bias=performance.mean(value - true),
    )
    record["n_at_bound"] = int(estimates.at_bound[is_used].sum())
    record["at_true_bound"] = performance.proportion(_is_bound_at_truth(estimates, truths, is_used)).value
    record["n_used"] = len(value)
    record["n_infinite"] = int((is_judged & ~is_used).sum())
    return record, log_error


def _centre_and_spread(truths: Array) -> Record:
    if (truths == truths[0]).all():  # a mean would round it
        return {"true_value": float(truths[0]), "sd_of_truth": 0.0}
    return {"true_value": float(truths.mean()), "sd_of_truth": float(truths.std(ddof=1))}


def _is_bound_at_truth(estimates: Estimates, truths: Array, is_used: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Such a fit is right. A search on the log scale has a small bound in place of 0."""
    value, true = estimates.value[is_used], truths[is_used]
    reached = np.abs(np.concatenate([value, estimates.upper[is_used]]))
    nearly_zero = max(_SMALLEST_BOUND, _NEARLY_ZERO * reached[np.isfinite(reached)].max(initial=0))
    is_right = np.where(true == 0, np.abs(value) <= nearly_zero, np.isclose(value, true, rtol=1e-3, atol=0))
    return estimates.at_bound[is_used] & is_right


def derived_records(fits: StoredFits, data_model: str, name: str, truth: float | Array) -> Iterator[Record]:
    """For each candidate that gives the quantity, right or wrong, then for the best of them, and for their average."""
    rivals = np.flatnonzero(fits.data_model == data_model)
    giving = [int(each) for each in rivals if not np.isnan(fits[name][:, each]).all()]
    for position in giving:
        record, _ = against_truth(estimates_by(fits, name, position), truth)
        yield {"estimated_by": "candidate", "candidate": str(fits.candidate[position])} | record
    # As in `fwsim fit`, the choice is among the fits that succeeded.
    delta = fits["delta"][:, rivals]
    if not giving or len(rivals) == 1 or np.isnan(delta).all():
        return
    best = rivals[np.nan_to_num(delta, nan=np.inf).argmin(axis=1)]
    yield {"estimated_by": "best"} | against_truth(estimates_by(fits, name, best), truth)[0]
    truths = np.broadcast_to(truth, len(best))[:MOST_AVERAGED]
    if np.isfinite(truths).any():
        yield {"estimated_by": "averaged"} | against_truth(_averaged(fits, name, rivals), truths)[0]


def _averaged(fits: StoredFits, name: str, rivals: NDArray[np.intp]) -> Estimates:
    """What `fwsim fit` would report for each of the first replicates."""
    weights = np.where(fits["delta"] <= CLEAR_DELTA, fits["weight"], 0)
    parts = (weights, fits[name], fits[f"{name}_lower"], fits[f"{name}_upper"])
    replicates = zip(*(each[:MOST_AVERAGED, rivals].tolist() for each in parts), strict=True)
    value, lower, upper = np.array([average(*each) for each in replicates]).T
    return Estimates(value, lower, upper, np.zeros(len(value), bool), np.isinf(lower) | np.isinf(upper))


def measure_columns(**measures: Measure) -> Record:
    return {
        column: number
        for name, measure in measures.items()
        for column, number in zip((name, f"{name}_mcse"), measure, strict=True)
    }
