"""Finds a row of a table that the equations cannot produce, as where a harvest is larger than the population.

A search could only fail on it, with no word of why. So points are drawn from the parameters' bounds, with each state
anywhere that its count allows. A row is impossible if it is so at every point.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.equations.definition import Definition
from fwsim.models.equations.likelihood import Problem
from fwsim.models.equations.series import Source
from fwsim.models.validation import KeyPath
from fwsim.numerics import Array
from fwsim.statespace.distributions import Lognormal, Poisson
from fwsim.statespace.equations import Equations
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import ONE, Expression, log, names_in, symbol

_POINTS_FOR_EVERY_ROW = 32
_POINTS_FOR_A_SUSPECT = 20_000
_MOST_SUSPECTS = 10
_REACH = 5  # SDs from a count
_ANY_ABUNDANCE = np.log([1e-6, 1e12])


class _Term(NamedTuple):
    """One part of the equations that can make a row impossible."""

    path: KeyPath
    cost: Expression  # finite wherever the term is possible
    is_used: NDArray[np.bool_]  # [step]
    repeat: int
    fault: str


def impossible_row(definition: Definition, source: Source, problem: Problem, candidate: str) -> str | None:
    """Describe the first impossible row, with its lines in the table and in the equations. None if there is none."""
    ranges = _state_ranges(problem)
    all_steps = np.arange(len(source.timeline.times))
    terms = list(_terms(problem, problem.equations.holding(problem.candidates[candidate])))
    costs = evaluate([term.cost for term in terms], _points(problem, ranges, all_steps, _POINTS_FOR_EVERY_ROW))
    for term, cost in zip(terms, costs, strict=True):
        is_possible = np.isfinite(np.broadcast_to(cost, (_POINTS_FOR_EVERY_ROW, len(all_steps)))).any(axis=0)
        for step in np.flatnonzero(term.is_used & ~is_possible)[:_MOST_SUSPECTS].tolist():
            [closer] = evaluate([term.cost], _points(problem, ranges, np.array([step]), _POINTS_FOR_A_SUSPECT))
            if not np.isfinite(closer).any():
                message = (
                    f"{term.fault} at {source.place(step, term.repeat)}, whatever the parameters are within their "
                    "bounds. Check that row and its units, the equation, and the bounds."
                )
                return str(definition.error(term.path, message))
    return None


def _terms(problem: Problem, equations: Equations) -> Iterator[_Term]:
    is_linked = problem.data.is_linked[0, :, 0]
    for state in equations.states:
        fault = f"{state.name} goes negative, to 0, or undefined"
        yield _Term(("states", state.name, "next"), log(state.next), is_linked, 0, fault)
        yield _Term(("states", state.name, "sd"), log(state.sd), is_linked, 0, "the SD is not above 0")
    for observation in equations.observations:
        column, repeat = problem.cells[observation.column]
        is_seen = ~np.isnan(problem.data.columns[observation.column][0])
        fault = "a mean, an SD or a probability is out of range, so the observation is impossible"
        yield _Term(
            ("observe", column), observation.distribution.cost(symbol(observation.column), ONE), is_seen, repeat, fault
        )


class Unanchored(NamedTuple):
    """A state with a flat prior that nothing observes in a stretch: a site, or what lies between long gaps."""

    state: str
    first: int  # step
    is_hopeless: bool  # not even the later rows of other states can tell it


def unanchored_states(problem: Problem) -> Iterator[Unanchored]:
    equations = problem.equations
    data = problem.data
    firsts = np.flatnonzero(~data.follows[0, :, 0])
    is_seen = ~np.isnan(data.known[0])
    for observation in equations.observations:
        read = names_in(observation.distribution.arguments)
        is_read = np.array([name in read for name in equations.state_names])
        is_seen |= ~np.isnan(data.columns[observation.column][0, :, None]) & is_read
    for first, stretch in zip(firsts.tolist(), np.split(is_seen, firsts[1:]), strict=True):
        for place, state in enumerate(equations.states):
            if state.start is None and not stretch[:, place].any():
                yield Unanchored(state.name, first, not stretch[1:].any())


def counted_states(problem: Problem) -> Iterator[tuple[int, str]]:
    """The place of each state that a column observes as it is, with the engine's name for that column."""
    names = problem.equations.state_names
    for observation in problem.equations.observations:
        if observation.distribution.centre.name in names:
            yield names.index(observation.distribution.centre.name), observation.column


def _state_ranges(problem: Problem) -> Array:
    """Find the lowest and highest log abundance that the counts allow, as [end, step, state]."""
    known = problem.data.known[0]
    ranges = np.broadcast_to(_ANY_ABUNDANCE[:, None, None], (2, *known.shape)).copy()
    distributions = {observation.column: observation.distribution for observation in problem.equations.observations}
    for state, key in counted_states(problem):
        distribution = distributions[key]
        counts = problem.data.columns[key][0]
        counts = np.where(counts > 0, counts, np.nan)
        if isinstance(distribution, Lognormal) and distribution.sd.value is not None:
            sd = np.full(len(counts), distribution.sd.value)
        elif isinstance(distribution, Poisson):
            sd = 1 / np.sqrt(counts)
        else:
            continue
        ends = np.log(counts) + _REACH * np.stack([-sd, sd])
        ranges[..., state] = np.where(np.isnan(counts), ranges[..., state], ends)
    return np.where(np.isnan(known), ranges, known)


def _points(problem: Problem, ranges: Array, steps: NDArray[np.intp], count: int) -> Mapping[str, Array]:
    """Draw `count` random values of every parameter and state. With the data, they broadcast as [point, step]."""
    random = np.random.default_rng(0)
    values = {name: column[0, steps] for name, column in problem.data.columns.items()}
    for name, (low, high) in problem.bounds.items():
        # Some points lie on each bound, where the little that is possible tends to be.
        share = np.clip(random.uniform(-0.2, 1.2, (count, 1)), 0, 1)
        if low > 0:
            values[name] = low * (high / low) ** share
        else:
            values[name] = low + (high - low) * share
    for place, name in enumerate(problem.equations.state_names):
        lowest, highest = ranges[:, steps, place]
        values[name] = np.exp(lowest + (highest - lowest) * random.random((count, 1)))
    return values
