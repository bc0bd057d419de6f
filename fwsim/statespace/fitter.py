"""Fits the candidates of any equations to a batch of series, by maximum likelihood."""

import math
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


_QUICK = (_Round(range(4), 2), _Round(range(4, 16), 4))
# Beside a profile the search costs little, so it is then thorough.
_THOROUGH = (_Round(range(32), 12), _Round(range(32, 96), 12))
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
    groups = _groups_with_alike_states(data)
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
    return (_merged([of_group[name] for of_group in fits], order) for name in candidates)


def _groups_with_alike_states(data: Data) -> list[NDArray[np.int64]]:
    """Series share a program if the same states are ever known in them, and the same states are ever hidden."""
    is_known, is_real = ~np.isnan(data.known), data.is_real[..., None]
    patterns = np.c_[(is_known & is_real).any(axis=1), (~is_known & is_real).any(axis=1)]
    group_of = np.unique(patterns, axis=0, return_inverse=True)[1].ravel()
    return [np.flatnonzero(group_of == group) for group in range(group_of.max() + 1)]


def solve(equations: Equations, data: Data, bounds: Mapping[str, tuple[float, float]]) -> Solution:
    """The optima alone, by the quick search."""
    return _solve_alike(equations, data, bounds, {"": {}}, "none")[""]


def _cut_offs(profiled: Fit, solution: Solution, places: NDArray[np.int64], calibrate: Calibrate) -> Array:
    truths = calibrating_values(solution, {name: interval.upper for name, interval in profiled.estimates.items()})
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
        simplified = equations.holding(held)
        space = Space(simplified, bounds)
        contained = [other for other in solutions if held.items() <= candidates[other].items()]
        nested = [_nested_start(solutions[other], candidates[other], space) for other in contained[-2:]]
        with np.errstate(all="ignore"):  # a failed fit is NaN throughout
            solutions[name] = _solve(simplified, data, space, nested, intervals)
    return solutions


def _nested_start(simpler: Solution, held: Mapping[str, float], space: Space) -> tuple[Array, Array]:
    """The simpler candidate's optimum as a start for a richer one: its values, and its states."""
    values = dict(zip(simpler.box.coordinates.names, simpler.values.T, strict=True)) | dict(held)
    start = np.empty((len(simpler.states), len(space.names)))
    for place, name in enumerate(space.names):
        start[:, place] = values[name]
    return start, simpler.states


def _solve(
    equations: Equations, data: Data, space: Space, nested: Sequence[tuple[Array, Array]], intervals: str
) -> Solution:
    """Search in rounds. Those after the first go only to the series whose optimum is still in doubt."""
    first, *later = _THOROUGH if is_profiled(intervals) else _QUICK
    every, has_data = np.arange(len(data)), _has_data(equations, data)
    starts = _real_starts(equations, data, space, every, first)
    problem = Problem(equations, data, space.scales, starts.best().states)
    explored = _search_from(problem, space, starts).ranked()
    for values, states in nested:
        explored = explored.joined(_explore_from(problem, space, values, states))
    for effort in (*later, _LAST_RESORT):
        if effort is _LAST_RESORT:
            series = every[np.isinf(explored.best().cost) & has_data]
        else:
            series = np.intersect1d(explored.undecided(), every[has_data])
        if len(series):
            starts = _real_starts(equations, data, space, series, effort)
            explored = _search_from(problem, space, starts).joined(explored)
    return Solution.polished(problem, space.box(explored.best().error), explored, polishing_tolerance(intervals))


def _search_from(problem: Problem, space: Space, starts: Optima) -> Optima:
    return explore(problem, starts.series, space.box(starts.error), starts.values, starts.states)


def box_around(
    equations: Equations, data: Data, bounds: Mapping[str, tuple[float, float]], values: Array, states: Array
) -> Box:
    """The coordinates of a search from these values, which are [series, parameter]."""
    space = Space(equations, bounds)
    return _box_around(Problem(equations, data, space.scales, states), space, values, states)


def _box_around(problem: Problem, space: Space, values: Array, states: Array) -> Box:
    """Take the coordinates from the curvature at these values."""
    every, wide = np.arange(len(values)), space.widest_box(len(values))
    here = explore(problem, every, wide.holding(np.asarray(True), wide.to_search(values)), values, states)
    return space.box(here.error)


def _explore_from(problem: Problem, space: Space, values: Array, states: Array) -> Optima:
    return explore(problem, np.arange(len(values)), _box_around(problem, space, values, states), values, states)


def _real_starts(equations: Equations, data: Data, space: Space, series: NDArray[np.int64], effort: _Round) -> Optima:
    """The best rough optima of each series in turn. If they run out, they come round again with smaller SDs."""
    rough = _best_rough_optima(equations, data, space, series, effort)
    first_places, counts = np.searchsorted(rough.series, series), np.bincount(rough.series)[series]
    lap, place = np.divmod(np.arange(effort.searches), counts[:, None])
    starts = rough.take((first_places[:, None] + place).ravel())
    if effort.starts[0] > 0:
        lap += 2  # the first round has tried those laps
    return starts._replace(values=starts.values * _shares_of_sds(space, lap.ravel()))


def _best_rough_optima(
    equations: Equations, data: Data, space: Space, series: NDArray[np.int64], effort: _Round
) -> Optima:
    """The quick searches run in batches, to bound the memory, and only the distinct rivals of the best are kept."""
    rough, batch = None, max(1, _ROWS_AT_ONCE // data.is_real.shape[1])
    for first_start in range(0, len(effort.starts), batch):
        numbers = effort.starts[first_start : first_start + batch]
        series_at_once = max(1, batch // len(numbers))
        for first in range(0, len(series), series_at_once):
            found = rough_optima(equations, data, space, series[first : first + series_at_once], numbers)
            rough = found.joined(rough).distinct()
            is_rival = (rough.excess < _RIVAL) & (rough.rank < effort.searches)
            rough = rough.take((rough.rank == 0) | is_rival)
    assert rough is not None
    return rough


def _shares_of_sds(space: Space, lap: NDArray[np.int64]) -> Array:
    """[start, parameter]: the factor on each value of a rough optimum, in each lap through those optima."""
    of_process = np.array(_PROCESS_SHARES)[np.minimum(lap, len(_PROCESS_SHARES) - 1)]
    shares = np.where(space.is_process_sd, of_process[:, None], 1.0)
    # After those laps, each SD in turn starts near 0, where a state-space likelihood often has a peak of its own.
    sds = np.flatnonzero(space.is_dispersion)
    if len(sds):
        collapsing = np.flatnonzero(lap >= len(_PROCESS_SHARES))
        shares[collapsing, sds[lap[collapsing] % len(sds)]] = 0.05
    return shares


def _observations(equations: Equations, data: Data) -> NDArray[np.int64]:
    """Count each series' observations. A state with a flat prior uses up one at the start of each site."""
    columns = [data.columns[observation.column] for observation in equations.observations]
    cells = sum((data.is_real & ~np.isnan(column)).sum(axis=1) for column in columns)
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
    spent = math.ceil((~space.is_dispersion).sum() / len(equations.states))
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
