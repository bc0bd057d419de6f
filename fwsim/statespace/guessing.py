"""A first guess at the hidden states: where each would have to be for its observations to be at their centres."""

import functools
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_log
from fwsim.statespace.derivatives import gradient
from fwsim.statespace.distributions import Lognormal, Normal
from fwsim.statespace.equations import Data, Equations, Observation
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import (
    Expression,
    depending_on,
    exp,
    in_order,
    log,
    names_in,
    substitute,
    symbol,
    where,
)
from fwsim.statespace.terms import Terms, column_values, log_state

_NEWTON_STEPS = 30
_LONGEST_STEP = 3.0
_CLOSE_ENOUGH = 1e-3
_SHIFTS = (0.1, 0.3, 0.7, 1.5, 3.0)  # in logs: those tried on a row whose states the equations do not allow
_UNKNOWN = symbol("guess: unknown")
_TARGET = symbol("guess: target")


def direct_observations(equations: Equations) -> dict[str, list[Observation]]:
    """For each state, the observations that depend on no other state, with the fewest parameters first."""

    def parameter_count(observation: Observation) -> int:
        return len(_names_in_centre(observation) & set(equations.parameters))

    found: dict[str, list[Observation]] = {}
    for observation in sorted(equations.observations, key=parameter_count):
        states = _names_in_centre(observation) & set(equations.state_names)
        if len(states) == 1:
            found.setdefault(states.pop(), []).append(observation)
    return found


def _names_in_centre(observation: Observation) -> set[str]:
    return names_in([observation.distribution.centre])


def guess_states(equations: Equations, data: Data, parameters: Mapping[str, Array]) -> Array:
    """[series, row, state], in logs. Each parameter has a value for each series.

    A state takes its guess from the first of these that gives one: its direct observations, the observations that it
    shares with other states, its prior for the first row, and the mean of the other states.
    """
    names, guess = equations.state_names, data.known.copy()
    values = {name: column[:, None] for name, column in parameters.items()} | dict(data.columns)
    for name, observations in direct_observations(equations).items():
        for observation in observations:
            _solve_for(guess, [names.index(name)], observation, values, names)
    guess = interpolated(guess)
    if np.isnan(guess).any():
        guess = _guess_unobserved(equations, guess, values)
    return _moved_to_where_allowed(equations, data, parameters, guess)


def _guess_unobserved(equations: Equations, guess: Array, values: Mapping[str, Array]) -> Array:
    names = equations.state_names
    for observation in equations.observations:
        involved = _names_in_centre(observation)
        unknown = [i for i, name in enumerate(names) if name in involved and np.isnan(guess[..., i]).any()]
        if unknown:
            _solve_for(guess, unknown, observation, values, names)
            guess = interpolated(guess)
    for i, state in enumerate(equations.states):
        if state.start and not names_in([state.start.centre]) & set(names):
            level = evaluate([log(state.start.centre)], values)[0]
            guess[..., i] = np.where(np.isnan(guess[..., i]) & np.isfinite(level), level, guess[..., i])
    is_guessed = ~np.isnan(guess)
    typical = sum(np.moveaxis(np.where(is_guessed, guess, 0.0), 2, 0)) / np.maximum(is_guessed.sum(axis=2), 1)
    return np.where(is_guessed, guess, typical[..., None])


def _solve_for(
    guess: Array, unknown: list[int], observation: Observation, values: Mapping[str, Array], names: list[str]
) -> None:
    """Fill in these states where they have no guess yet, by Newton's method. It takes them all to be equal."""
    y = values[observation.column]
    if not isinstance(observation.distribution, Normal | Lognormal):
        y = np.maximum(y, 0.5)  # a count of 0 does not mean that there are none
    step = _newton_step(observation.distribution.centre, tuple(names), tuple(names[i] for i in unknown))
    given = dict(values) | {_TARGET.name: y}
    given |= {log_state(name).name: guess[..., i] for i, name in enumerate(names)}

    solution = portable_log(np.abs(y) + 1e-6)
    is_open = ~np.isnan(y) & np.isnan(guess[..., unknown]).any(axis=2)
    for _ in range(_NEWTON_STEPS):
        if not is_open.any():
            break
        change = np.clip(evaluate([step], given | {_UNKNOWN.name: solution})[0], -_LONGEST_STEP, _LONGEST_STEP)
        solution = np.where(is_open, solution - change, solution)
        is_open &= np.abs(change) > _CLOSE_ENOUGH
    for i in unknown:
        guess[..., i] = np.where(np.isnan(guess[..., i]) & ~is_open, solution, guess[..., i])


@functools.lru_cache(maxsize=256)
def _newton_step(centre: Expression, names: tuple[str, ...], unknown: tuple[str, ...]) -> Expression:
    """The step in the unknown log state that brings the centre to the target: in logs, where both are positive."""
    states = {name: exp(log_state(name)) for name in names}
    if len(unknown) == 1:
        states[unknown[0]] = exp(_UNKNOWN)
    else:
        for name in unknown:
            has_guess = log_state(name) + math.inf  # NaN if it has none
            states[name] = exp(where(has_guess, log_state(name), _UNKNOWN))
    [centre] = substitute([centre], states)
    both_positive = where(_TARGET, centre, 0)
    gap = where(both_positive, log(centre, both_positive) - log(_TARGET, both_positive), centre - _TARGET)
    slope: Expression = gradient(gap, [_UNKNOWN])[0]
    return gap / slope


def interpolated(logs: Array) -> Array:
    """[series, row, state], with each gap filled by a straight line, and each end by the nearest value."""
    is_seen = np.isfinite(logs)
    if is_seen.all():
        return logs
    length = logs.shape[1]
    rows = np.arange(length)[:, None]
    before = np.maximum.accumulate(np.where(is_seen, rows, -1), axis=1)
    after = np.minimum.accumulate(np.where(is_seen, rows, length)[:, ::-1], axis=1)[:, ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == length, before, after)
    seen = np.where(is_seen, logs, np.nan)
    first = np.take_along_axis(seen, np.clip(before, 0, length - 1), axis=1)
    last = np.take_along_axis(seen, np.clip(after, 0, length - 1), axis=1)
    return np.asarray(first + (last - first) * ((rows - before) / np.maximum(after - before, 1)))


def _moved_to_where_allowed(equations: Equations, data: Data, parameters: Mapping[str, Array], guess: Array) -> Array:
    """A count can lie where its state cannot, as below a harvest. Such a row is moved until its cost is finite."""
    names, (cost, hazards) = equations.state_names, _cost_and_hazards(equations)
    if not hazards:
        return guess
    values = column_values(equations, data, guess) | {name: column[:, None] for name, column in parameters.items()}
    series, row = np.nonzero(_any_undefined(evaluate(hazards, values)) & data.is_real)
    if not len(row):
        return guess
    values = {name: np.broadcast_to(column, data.is_real.shape)[series, row] for name, column in values.items()}
    is_open = np.broadcast_to(~np.isfinite(evaluate([cost], values)[0]), row.shape).copy()
    is_hidden, start = np.isnan(data.known[series, row]), guess[series, row]
    directions = [*np.eye(len(names)), np.ones(len(names)), *-np.eye(len(names))]
    for shift in (size * direction for size in _SHIFTS for direction in directions):
        if not is_open.any():
            break
        moved = start + shift * is_hidden
        tried = values | {log_state(name).name: moved[:, i] for i, name in enumerate(names)}
        is_mended = is_open & np.isfinite(evaluate([cost], tried)[0])
        guess[series[is_mended], row[is_mended]] = moved[is_mended]
        is_open &= ~is_mended
    return guess


def _any_undefined(arrays: list[Array]) -> NDArray[np.bool_]:
    return functools.reduce(np.logical_or, [~np.isfinite(array) for array in arrays])


@functools.lru_cache(maxsize=64)
def _cost_and_hazards(equations: Equations) -> tuple[Expression, list[Expression]]:
    """A row's cost, and those parts of it that some values of the states could leave undefined."""
    cost = Terms.of(equations, equations.state_names).cost
    of_states = depending_on(map(log_state, equations.state_names), [cost])
    return cost, [node for node in in_order([cost]) if node in of_states and _may_be_undefined(node)]


def _may_be_undefined(node: Expression) -> bool:
    if node.operation in ("log", "sqrt", "reciprocal"):
        return node.operands[0].sign <= 0
    return any(operand.value is not None and not math.isfinite(operand.value) for operand in node.operands)
