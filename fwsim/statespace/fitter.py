"""Fits the candidates of any equations to a batch of series, by maximum likelihood."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.numerics import Array
from fwsim.statespace.coordinates import Box
from fwsim.statespace.equations import Data, Equations
from fwsim.statespace.intervals import Interval, Sample, intervals_of, is_profiled, polishing_tolerance
from fwsim.statespace.optima import Optima, Solution, explore
from fwsim.statespace.problem import Problem
from fwsim.statespace.refitting import calibrating_values
from fwsim.statespace.starts import Space, rough_optima

Calibrate: TypeAlias = Callable[[int, str, Mapping[str, float]], Array]


class _Round(NamedTuple):
    starts: range  # of the quick search
    searches: int  # real ones
    is_for_all: bool = False  # and not only for the series whose best optimum has been found just once


_QUICK = (_Round(range(4), 2, is_for_all=True), _Round(range(4, 16), 4))
# Beside a profile the search costs little, so it is then thorough.
_THOROUGH = (_Round(range(32), 12, is_for_all=True), _Round(range(32, 96), 12))
_LAST_RESORT = _Round(range(96, 352), 4)
_RIVAL = 10.0  # a rough optimum within this much log-likelihood of the best is worth a real search
# Counting error takes up part of what the quick search put down to the process. Searches try these parts in turn.
_PROCESS_SHARES = (0.7, 0.2, 1.0)
_ROWS_AT_ONCE = 100_000  # over all the starts of a quick search


@dataclass(frozen=True)
class Fit:
    """One candidate. Arrays are [series]."""

    candidate: str
    loglik: Array
    status: NDArray[np.str_]
    k: int
    n_obs: NDArray[np.int64]
    transitions: NDArray[np.int64]
    estimates: dict[str, Interval]


def fit_candidates(
    equations: Equations,
    data: Data,
    bounds: Mapping[str, tuple[float, float]],
    candidates: Mapping[str, Mapping[str, float]],
    intervals: str,
    calibrate: Calibrate | None = None,
) -> Iterator[Fit]:
    """Each candidate holds some parameters at values. A series' fit does not depend on the others in its batch.

    For calibrated intervals, `calibrate` takes a series' place, a candidate and its estimates, and gives the cut-offs.
    """
    is_known, is_real = ~np.isnan(data.known), data.is_real[..., None]
    patterns = np.c_[(is_known & is_real).any(axis=1), (~is_known & is_real).any(axis=1)]
    kind = np.unique(patterns, axis=0, return_inverse=True)[1].ravel()
    groups = [np.flatnonzero(kind == each) for each in range(kind.max() + 1)]
    fits: list[dict[str, Fit]] = []
    for group in groups:
        fits.append({})
        for name, solution in _solve_alike(equations, data.take(group), bounds, candidates, intervals).items():
            with np.errstate(all="ignore"):  # a failed fit is NaN throughout
                fit = _report(name, solution, bounds, intervals, np.nan)
                if calibrate:
                    fit = _report(name, solution, bounds, intervals, _cut_offs(fit, solution, group, calibrate))
            fits[-1][name] = fit
    order = np.argsort(np.concatenate(groups))
    return (_merged([each[name] for each in fits], order) for name in candidates)


def solve(equations: Equations, data: Data, bounds: Mapping[str, tuple[float, float]]) -> Solution:
    """The optima alone, by the quick search."""
    return _solve_alike(equations, data, bounds, {"": {}}, "none")[""]


def _cut_offs(profiled: Fit, solution: Solution, places: NDArray[np.int64], calibrate: Calibrate) -> Array:
    truths = calibrating_values(solution, {name: each.upper for name, each in profiled.estimates.items()})
    found = np.full(truths.shape, np.nan)
    for i in np.flatnonzero(np.isfinite(solution.best.cost)):
        values = dict(zip(solution.box.coordinates.names, truths[i].tolist(), strict=True))
        found[i] = calibrate(int(places[i]), profiled.candidate, values)
    return found


def _merged(parts: Sequence[Fit], order: NDArray[np.int64]) -> Fit:
    def joined(arrays: Any) -> Any:
        return np.concatenate(list(arrays))[order]

    estimates = {
        name: Interval(*map(joined, zip(*(part.estimates[name] for part in parts), strict=True)))
        for name in parts[0].estimates
    }
    arrays = {
        field: joined(getattr(part, field) for part in parts) for field in ("loglik", "status", "n_obs", "transitions")
    }
    return Fit(candidate=parts[0].candidate, k=parts[0].k, estimates=estimates, **arrays)


def _solve_alike(
    equations: Equations,
    data: Data,
    bounds: Mapping[str, tuple[float, float]],
    candidates: Mapping[str, Mapping[str, float]],
    intervals: str,
) -> dict[str, Solution]:
    """The simplest first, since a richer candidate starts from the optimum of each that it contains."""
    solutions: dict[str, Solution] = {}
    for name, held in sorted(candidates.items(), key=lambda item: -len(item[1])):
        own = equations.holding(held)
        space, inside = Space(own, bounds), [each for each in solutions if held.items() <= candidates[each].items()]
        nested = [_nested_start(solutions[each], candidates[each], space) for each in inside[-2:]]
        with np.errstate(all="ignore"):  # a failed fit is NaN throughout
            solutions[name] = _solve(own, data, space, nested, intervals)
    return solutions


def _nested_start(simpler: Solution, held: Mapping[str, float], space: Space) -> tuple[Array, Array]:
    """Its values and states."""
    values = dict(zip(simpler.box.coordinates.names, simpler.values.T, strict=True)) | dict(held)
    start = np.empty((len(simpler.states), len(space.names)))
    for place, name in enumerate(space.names):
        start[:, place] = values[name]
    return start, simpler.states


def _solve(
    equations: Equations, data: Data, space: Space, nested: Sequence[tuple[Array, Array]], intervals: str
) -> Solution:
    every, explored, problem = np.arange(len(data)), None, None
    for effort in (*(_THOROUGH if is_profiled(intervals) else _QUICK), _LAST_RESORT):
        if explored is None or effort.is_for_all:
            series = every
        elif effort is _LAST_RESORT:
            series = every[np.isinf(explored.best().cost) & _has_data(equations, data)]
        else:
            series = np.intersect1d(explored.undecided(), every[_has_data(equations, data)])
        if not len(series):
            continue
        starts = _real_starts(equations, data, space, series, effort)
        if problem is None:
            problem = Problem(equations, data, space.scales, starts.best().states)
            for values, states in nested:
                explored = _explore_from(problem, space, values, states).joined(explored)
        explored = explore(problem, starts.series, space.box(starts.error), starts.values, starts.states).joined(
            explored
        )
    assert problem is not None
    assert explored is not None
    return Solution.polished(problem, space.box(explored.best().error), explored, polishing_tolerance(intervals))


def box_around(
    equations: Equations, data: Data, bounds: Mapping[str, tuple[float, float]], values: Array, states: Array
) -> Box:
    """The coordinates of a search from these values, which are [series, parameter]."""
    space = Space(equations, bounds)
    return _box_around(Problem(equations, data, space.scales, states), space, values, states)


def _box_around(problem: Problem, space: Space, values: Array, states: Array) -> Box:
    """It takes one evaluation, for the curvature."""
    every, wide = np.arange(len(values)), space.widest_box(len(values))
    here = explore(problem, every, wide.holding(np.asarray(True), wide.to_search(values)), values, states)
    return space.box(here.error)


def _explore_from(problem: Problem, space: Space, values: Array, states: Array) -> Optima:
    return explore(problem, np.arange(len(values)), _box_around(problem, space, values, states), values, states)


def _real_starts(equations: Equations, data: Data, space: Space, series: NDArray[np.int64], effort: _Round) -> Optima:
    """The best rough optima of each series in turn, and then round again with another share for the process."""
    rough, rows = None, data.is_real.shape[1]
    size = max(1, _ROWS_AT_ONCE // rows)
    for numbers in (effort.starts[first : first + size] for first in range(0, len(effort.starts), size)):
        step = max(1, size // len(numbers))
        for first in range(0, len(series), step):
            rough = rough_optima(equations, data, space, series[first : first + step], numbers).joined(rough).distinct()
            rough = rough.take((rough.rank == 0) | ((rough.excess < _RIVAL) & (rough.rank < effort.searches)))
    assert rough is not None
    first_places, counts = np.searchsorted(rough.series, series), np.bincount(rough.series)[series]
    lap, place = np.divmod(np.arange(effort.searches), counts[:, None])
    starts, lap = rough.take((first_places[:, None] + place).ravel()), lap.ravel() + (effort.starts[0] > 0) * 2
    shares = np.array(_PROCESS_SHARES)[np.minimum(lap, len(_PROCESS_SHARES) - 1), None] * np.ones(len(space.names))
    # After those, each SD in turn starts near 0, where a state-space likelihood often has a peak of its own.
    sds = np.flatnonzero(space.is_dispersion)
    shares = np.where(space.is_process_sd, shares, 1.0)
    if len(sds):
        collapsing = np.flatnonzero(lap >= len(_PROCESS_SHARES))
        shares[collapsing, sds[lap[collapsing] % len(sds)]] = 0.05
    return starts._replace(values=starts.values * shares)


def _observations(equations: Equations, data: Data) -> NDArray[np.int64]:
    """A state with a flat prior uses up one at the start of each site."""
    cells = sum((data.is_real & ~np.isnan(data.columns[each.column])).sum(axis=1) for each in equations.observations)
    is_real, is_flat = data.is_real[..., None], np.array([state.start is None for state in equations.states])
    net = (is_real & ~np.isnan(data.known)).sum(axis=(1, 2)) - (is_real & ~data.follows & is_flat).sum(axis=(1, 2))
    return np.asarray(np.maximum(cells + net, 0))


def _has_data(equations: Equations, data: Data) -> NDArray[np.bool_]:
    return _observations(equations, data) > 0


def _report(
    name: str, solution: Solution, bounds: Mapping[str, tuple[float, float]], intervals: str, cut_offs: ArrayLike
) -> Fit:
    equations, data, best = solution.problem.equations, solution.problem.data, solution.best
    has_data, transitions = _has_data(equations, data), data.is_linked.any(axis=2).sum(axis=1)
    space, status = Space(equations, bounds), solution.status(has_data)
    best.point[~has_data] = best.cost[~has_data] = np.nan
    spent = -(-int((~space.is_dispersion).sum()) // len(equations.states))
    sample = Sample(transitions[:, None], spent, space.is_sd, space.is_dispersion)
    return Fit(
        candidate=name,
        loglik=np.where(np.isfinite(best.cost), -best.cost, np.nan),
        status=status,
        k=len(space.names),
        n_obs=_observations(equations, data),
        transitions=transitions,
        estimates=intervals_of(solution.box, best, intervals, solution.ridges(), sample, cut_offs),
    )
