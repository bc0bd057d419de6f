"""The ways in which a time series can fail its model, for any model on the state-space engine.

Every array has the user's series first, and then those that were simulated from the fit and fitted again.
"""

import functools
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.models.checks import FEWEST_SIMULATIONS, SIMULATIONS, Checked, Discrepancy, Outcome, two_sided
from fwsim.numerics import Array
from fwsim.numerics.added_variables import Residuals
from fwsim.statespace.equations import Data, Equations
from fwsim.statespace.filtering import parameter_slopes, predict
from fwsim.statespace.refitting import Refitted

MOST_ROWS = 5_000
CALIBRATING_RUNS = 99  # for intervals. Each is fitted once more for each parameter
TOO_LONG = Checked(why_not=f"the series has over {MOST_ROWS:,} rows")
_ROWS_SIMULATED = 300_000  # over all the runs of a long series, which gets fewer
_LAGS = (1, 2, 3)
_YEARS = (4, 12, 52, 365)  # in quarters, months, weeks and days
_OTHER_PERIODS = tuple(each for each in (*range(2, 27), 36, 73) if each not in _YEARS)  # in steps
_CYCLES_NEEDED = 2.5  # for a period to be tried
_LONGEST_LAG = 60
_WILD = np.log(1e4)  # a run that goes so many times beyond the range of the data has died out or exploded
_MOST_ROUNDS = 4
# A check that points to a cause gets more of the level than one that only finds something odd.
POINTED = 3.0
_WEIGHTS = dict.fromkeys(["unused_column", "trend"], POINTED) | dict.fromkeys(
    ["cycles", "delay", "shape", "uneven_scatter"], 0.5
)


def simulations_for(rows: int) -> int:
    return min(SIMULATIONS, _ROWS_SIMULATED // rows)


class Tame(NamedTuple):
    replicates: NDArray[np.int64]
    share: float  # of the runs that were tried


def tame_runs(run: Callable[[NDArray[np.int64]], Array], log_states: Array, wanted: int) -> Tame:
    """Choose simulated runs that neither die out nor explode, since the data came from a system that lasted.

    `run` gives the log states of some replicates, [replicate, row, state], and `log_states` are the fitted ones.
    """
    is_known = np.isfinite(log_states)
    lowest, highest = np.fmin.reduce(log_states) - _WILD, np.fmax.reduce(log_states) + _WILD
    kept, tried, size = np.zeros(0, np.int64), 0, wanted + max(wanted // 4, FEWEST_SIMULATIONS)
    while len(kept) < wanted and tried < _MOST_ROUNDS * size:
        replicates = np.arange(tried + 1, tried + size + 1)
        logs = run(replicates)
        kept = np.r_[kept, replicates[(((logs > lowest) & (logs < highest)) | ~is_known).all(axis=(1, 2))]]
        tried += size
    return Tame(kept[:wanted], (len(kept) + 1) / (tried + 1))


def without_runs(tame: Tame, remedy: str) -> Checked | None:
    """Give the outcome to report if too few runs lasted to compare with, or else None."""
    if len(tame.replicates) > FEWEST_SIMULATIONS:
        return None
    finding = "nearly all the runs simulated from it die out or explode, which the data do not"
    checked = Checked([Outcome("persistence", tame.share, finding, remedy)], _MOST_ROUNDS * SIMULATIONS)
    if checked.failures:
        return checked
    return Checked(why_not="too few of the runs simulated from it last")


@dataclass(frozen=True)
class Innovations:
    """Errors of prediction one step ahead, and what was known when each prediction was made."""

    residuals: Mapping[str, Array]  # by the engine's names, each [series, row]
    states: Array  # [series, row, state]: the logs at the start of the step that ends at the row
    slopes: Sequence[Array]  # for each state, those of that step in its parameters: [series, row, parameter]
    predicted: Array  # [series, row, state]: the logs in the row itself, from the rows before

    @classmethod
    def of(cls, equations: Equations, data: Data, values: Mapping[str, ArrayLike], mode: Array) -> "Innovations":
        with np.errstate(all="ignore"):  # a failed fit is NaN throughout
            found = predict(equations, data, values, mode)
            slopes = parameter_slopes(equations, data, values, found.filtered)
        before = [np.roll(each, 1, axis=1) for each in (found.filtered, *slopes)]
        return cls(found.residuals, before[0], before[1:], found.state_mean)

    @classmethod
    def of_refits(cls, refitted: Refitted) -> "Innovations":
        problem = refitted.problem
        return cls.of(problem.equations, problem.data, refitted.values, refitted.optima.states)

    def mean_of(self, keys: Sequence[str]) -> Array:
        """The residuals of one column, which the engine may hold as several, as with repeats."""
        parts = [self.residuals[key] for key in keys if key in self.residuals]
        unknown = np.full(self.states.shape[:2], np.nan)  # so that a column with no residuals still has a shape
        with warnings.catch_warnings(action="ignore"):
            return np.asarray(np.nanmean([unknown, *parts], axis=0))


@dataclass(frozen=True)
class Column:
    """One observed column."""

    name: str  # as a sentence has it
    residuals: Array  # [series, row]
    tried: Array  # [series, row, direction]: how the fit's parameters could have moved its predictions
    states: Array  # [series, row, state]: the logs from which it was predicted
    log_counts: Array | None = None  # [series, row], if it counts a state
    level: Array | None = None  # [series, row]: that state's predicted log
    remedies: Mapping[str, str] = field(default_factory=dict)  # by the name of the check, or of one way to fail it

    @functools.cached_property
    def left(self) -> Residuals:
        return Residuals(self.residuals, self.tried)

    def discrepancy(self, check: str, scores: Array, finding: str, **words: str) -> Discrepancy:
        remedy = self.remedies.get(check, "").format(**words)
        return Discrepancy(check, scores, finding, remedy, _WEIGHTS.get(check, 1.0))


def column_from(
    parts: Sequence[Innovations],
    name: str,
    keys: Sequence[str],
    remedies: Mapping[str, str],
    state: int | None = None,
    log_counts: Array | None = None,
) -> Column:
    """`state` is the place of the one that it counts, if any. `parts` are the user's series, and the simulated ones."""

    def joined(take: Callable[[Innovations], Array]) -> Array:
        return np.concatenate([take(part) for part in parts])

    residuals = joined(lambda part: part.mean_of(keys))
    if state is None:
        states = joined(lambda part: part.predicted)
        return Column(name, residuals, states, states, remedies=remedies)
    tried, level = joined(lambda part: part.slopes[state]), joined(lambda part: part.predicted[..., state])
    return Column(name, residuals, tried, joined(lambda part: part.states), log_counts, level, remedies)


@dataclass(frozen=True)
class Context:
    """What the table says beyond the observations. Arrays are [row]."""

    clock: Array  # in steps
    is_linked: NDArray[np.bool_]  # whether the next row follows from it
    times: Array  # as the user knows them
    spare: Mapping[str, Array] = field(default_factory=dict)  # unused columns of numbers


def discrepancies(column: Column, context: Context, quoted: Callable[[str], str] = str) -> Iterator[Discrepancy]:
    """Score one column in every check. `quoted` writes an unused column's heading for the remedy."""
    if np.isfinite(column.residuals[0]).sum() < 2:
        return
    whose = f"the residuals of {column.name}"
    with warnings.catch_warnings(action="ignore"):  # a failed fit has no residuals
        yield _of_autocorrelation(column, context)
        yield from _of_size(column, context)
        if column.log_counts is not None:
            finding = f"{column.name} has cycles that simulations from the fit do not make"
            yield column.discrepancy("cycles", _cyclicity(column.log_counts, context.is_linked), finding)
    yield column.discrepancy("trend", two_sided(column.left.z(context.clock)), f"{whose} drift with time")
    yield from (replace(each, weight=POINTED) for each in _of_seasons(column, context, _YEARS))
    yield from _of_seasons(column, context, _OTHER_PERIODS)
    if column.level is not None:
        with np.errstate(all="ignore"):
            scores = column.left.deviance(np.dstack([column.states, np.exp(column.states)]))
        yield column.discrepancy("shape", scores, f"{whose} still depend on the abundances")
        delays = [column.left.deviance(earlier(column.states, lag, context.is_linked)) for lag in _LAGS]
        yield column.discrepancy("delay", np.fmax.reduce(delays), f"{whose} depend on earlier abundances")
    for heading, values in context.spare.items():
        finding = f"the unused column {heading!r} explains {whose}"
        yield column.discrepancy("unused_column", _of_spare(column, values), finding, column=quoted(heading))


def _of_autocorrelation(column: Column, context: Context) -> Discrepancy:
    correlations = np.array([_correlation(column.residuals, lag, context.is_linked) for lag in _LAGS])
    typical = np.nanmedian(correlations, axis=1, keepdims=True)
    excess = (correlations - typical) / np.nanstd(correlations, axis=1, keepdims=True)  # [lag, series]
    scores = np.nansum(excess**2 / np.array(_LAGS)[:, None], axis=0)
    remedy = column.remedies.get("autocorrelation", "")
    if excess[0, 0] < 0 and abs(excess[0, 0]) == np.nanmax(abs(excess[:, 0])):  # lag 1 stands out, and is negative
        finding = f"the residuals of {column.name} alternate from step to step"
        return Discrepancy("autocorrelation", scores, finding, column.remedies.get("alternation") or remedy)
    return Discrepancy("autocorrelation", scores, f"the residuals of {column.name} are autocorrelated", remedy)


def _stretches(is_linked: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Give each row the number of the unbroken stretch that it is in."""
    return np.cumsum(np.r_[True, ~is_linked[:-1]])


def earlier(states: Array, lag: int, is_linked: NDArray[np.bool_]) -> Array:
    """Give the states `lag` steps before the start of each step. They are NaN across a break in the series."""
    stretch = _stretches(is_linked)
    is_same = (np.roll(stretch, lag + 1) == stretch) & (np.arange(len(stretch)) > lag)
    return np.where(is_same[:, None], np.roll(states, lag, axis=1), np.nan)


def _of_spare(column: Column, values: Array) -> Array:
    """Score an unused column: as a covariate of the step that starts at its row, or as a harvest in that step."""
    if column.level is None:
        return two_sided(column.left.z(values))
    acting = np.roll(values, 1)
    with np.errstate(all="ignore"):
        forms = [acting]
        if np.nanmin(values) >= 0:
            forms.append(acting / np.exp(column.level))
    return np.asarray(np.fmax.reduce([two_sided(column.left.z(each)) for each in forms]))


def _correlation(values: Array, lag: int, is_linked: NDArray[np.bool_]) -> Array:
    """Give each series' autocorrelation at one lag, within its unbroken stretches."""
    stretch = _stretches(is_linked)
    centred = values - np.nanmean(values, axis=1, keepdims=True)
    products = np.where(stretch[lag:] == stretch[:-lag], centred[:, lag:] * centred[:, :-lag], np.nan)
    correlation = np.nansum(products, axis=1) / np.nansum(centred**2, axis=1)
    return np.where(np.isnan(products).all(axis=1), np.nan, correlation)


def _cyclicity(logs: Array, is_linked: NDArray[np.bool_]) -> Array:
    """Measure cycles in each series, as the most that its autocorrelation climbs back from below 0."""
    lags = range(1, min(logs.shape[1] // 2, _LONGEST_LAG) + 1)
    correlations = np.nan_to_num([_correlation(logs, lag, is_linked) for lag in lags])
    lowest = np.minimum.accumulate(correlations, axis=0)
    return np.asarray(np.where(lowest < 0, correlations - lowest, 0.0).max(axis=0))


def _of_size(column: Column, context: Context) -> Iterator[Discrepancy]:
    squares = column.residuals**2
    largest, count = np.nanmax(squares, axis=1), np.isfinite(squares).sum(axis=1)
    ratio = largest / ((np.nansum(squares, axis=1) - largest) / (count - 1))
    time = f"{context.times[np.nanargmax(squares[0])]:.6g}"
    finding = f"{column.name} at time {time} is {np.sqrt(ratio[0]):.1f} times as far from its prediction as is usual"
    yield column.discrepancy("outlier", np.log(ratio), finding)
    if column.level is None:
        variance = np.nanmean(squares, axis=1)
        finding = f"{column.name} scatters more than the fit allows"
        yield column.discrepancy("overdispersion", np.log(variance), finding)
    else:
        z = Residuals(np.abs(column.residuals), column.tried[..., :0]).z(column.level)
        if z[0] < 0:
            found = column.discrepancy("uneven_scatter", two_sided(z), f"{column.name} scatters more when it is low")
            yield replace(found, remedy=column.remedies.get("scatter_when_low", found.remedy))
        else:
            yield column.discrepancy("uneven_scatter", two_sided(z), f"{column.name} scatters more when it is high")


def _of_seasons(column: Column, context: Context, tried: Sequence[int]) -> Iterator[Discrepancy]:
    periods = [each for each in tried if each * _CYCLES_NEEDED <= np.ptp(context.clock) + 1]
    if not periods:
        return
    angles = [2 * np.pi / period * (context.clock % period) for period in periods]
    # Rounded, so that a sine that is always 0 adds nothing.
    scores = np.array([column.left.deviance(np.c_[np.sin(each), np.cos(each)].round(10)) for each in angles])
    period = str(periods[int(np.nan_to_num(scores[:, 0]).argmax())])
    finding = f"the residuals of {column.name} repeat every {period} steps"
    yield column.discrepancy("seasons", np.fmax.reduce(scores), finding, period=period)
