"""A first guess at the hidden states: where each would have to be for its observations to be at their centres."""

from collections.abc import Mapping

import numpy as np

from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_log
from fwsim.statespace.derivatives import gradient
from fwsim.statespace.distributions import Lognormal, Normal
from fwsim.statespace.equations import Data, Equations, Observation
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import exp, log, names_in, substitute, symbol, where
from fwsim.statespace.terms import Terms, column_values, log_state

_NEWTON_STEPS = 30
_LONGEST_STEP = 3.0
_CLOSE_ENOUGH = 1e-3
_SHIFTS = (0.1, 0.3, 0.7, 1.5, 3.0)  # in logs: those tried on a row whose states the equations do not allow


def direct_observations(equations: Equations) -> dict[str, list[Observation]]:
    """For each state that has any, those that speak of it alone, with the fewest parameters first."""
    found: dict[str, list[Observation]] = {}
    for each in sorted(equations.observations, key=lambda each: len(_names(each) & set(equations.parameters))):
        states = _names(each) & set(equations.state_names)
        if len(states) == 1:
            found.setdefault(states.pop(), []).append(each)
    return found


def _names(observation: Observation) -> set[str]:
    return names_in([observation.distribution.centre])


def guess_states(equations: Equations, data: Data, parameters: Mapping[str, Array]) -> Array:
    """[series, row, state], in logs. Each parameter has a value for each series."""
    names, guess = equations.state_names, data.known.copy()
    values = {name: own[:, None] for name, own in parameters.items()} | dict(data.columns)
    for name, observations in direct_observations(equations).items():
        for each in observations:
            _fill(guess, [names.index(name)], each, values, names)
    guess = interpolated(guess)
    for each in equations.observations:
        involved = [i for i, name in enumerate(names) if name in _names(each) and np.isnan(guess[..., i]).any()]
        if involved:
            _fill(guess, involved, each, values, names)
            guess = interpolated(guess)
    for i, state in enumerate(equations.states):
        if state.start and not names_in([state.start.centre]) & set(names):
            level = evaluate([log(state.start.centre)], values)[0]
            guess[..., i] = np.where(np.isnan(guess[..., i]) & np.isfinite(level), level, guess[..., i])
    is_guessed = ~np.isnan(guess)
    typical = sum(np.moveaxis(np.where(is_guessed, guess, 0.0), 2, 0)) / np.maximum(is_guessed.sum(axis=2), 1)
    return _allowed(equations, data, parameters, np.where(is_guessed, guess, typical[..., None]))


def _fill(
    guess: Array, unknown: list[int], observation: Observation, values: Mapping[str, Array], names: list[str]
) -> None:
    """Solve by Newton's method for the states that have no guess yet, taking them all to be equal."""
    x, target = symbol("guess: unknown"), symbol("guess: target")
    states = {name: exp(log_state(name)) for name in names}
    states |= {names[i]: exp(where(symbol(f"guess: has {i}"), log_state(names[i]), x)) for i in unknown}
    [centre] = substitute([observation.distribution.centre], states)
    y = values[observation.column]
    if not isinstance(observation.distribution, Normal | Lognormal):
        y = np.maximum(y, 0.5)  # a count of 0 does not mean that there are none
    both_positive = where(target, centre, 0)
    gap = where(both_positive, log(centre, both_positive) - log(target, both_positive), centre - target)
    step = gap / gradient(gap, [x])[0]

    given = dict(values) | {log_state(name).name: guess[..., i] for i, name in enumerate(names)} | {target.name: y}
    given |= {f"guess: has {i}": ~np.isnan(guess[..., i]) * 1.0 for i in unknown}
    solution, is_open = portable_log(np.abs(y) + 1e-6), ~np.isnan(y) & np.isnan(guess[..., unknown]).any(axis=2)
    for _ in range(_NEWTON_STEPS):
        if not is_open.any():
            break
        change = np.clip(evaluate([step], given | {x.name: solution})[0], -_LONGEST_STEP, _LONGEST_STEP)
        solution = np.where(is_open, solution - change, solution)
        is_open &= np.abs(change) > _CLOSE_ENOUGH
    for i in unknown:
        guess[..., i] = np.where(np.isnan(guess[..., i]) & ~is_open, solution, guess[..., i])


def interpolated(logs: Array) -> Array:
    """[series, row, state], with each gap filled by a straight line, and each end by the nearest value."""
    is_seen, rows = np.isfinite(logs), np.arange(logs.shape[1])[:, None]
    if is_seen.all():
        return logs
    before = np.maximum.accumulate(np.where(is_seen, rows, -1), axis=1)
    after = np.minimum.accumulate(np.where(is_seen, rows, len(rows))[:, ::-1], axis=1)[:, ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == len(rows), before, after)
    seen = np.where(is_seen, logs, np.nan)
    first, last = (np.take_along_axis(seen, np.clip(each, 0, len(rows) - 1), axis=1) for each in (before, after))
    return np.asarray(first + (last - first) * ((rows - before) / np.maximum(after - before, 1)))


def _allowed(equations: Equations, data: Data, parameters: Mapping[str, Array], guess: Array) -> Array:
    """A count can lie where its state cannot, as below a harvest. Such a row is moved until its cost is finite."""
    names, terms = equations.state_names, Terms.of(equations, equations.state_names)
    cost = terms.cost
    values = column_values(equations, data, guess) | {name: own[:, None] for name, own in parameters.items()}
    series, row = np.nonzero(~np.isfinite(evaluate([cost], values)[0]) & data.is_real)
    values = {name: np.broadcast_to(each, data.is_real.shape)[series, row] for name, each in values.items()}
    directions = [*np.eye(len(names)), np.ones(len(names)), *-np.eye(len(names))]
    is_open, is_hidden, start = np.ones(len(row), bool), np.isnan(data.known[series, row]), guess[series, row]
    for shift in (size * direction for size in _SHIFTS for direction in directions):
        if not is_open.any():
            break
        moved = start + shift * is_hidden
        tried = values | {log_state(name).name: moved[:, i] for i, name in enumerate(names)}
        is_mended = is_open & np.isfinite(evaluate([cost], tried)[0])
        guess[series[is_mended], row[is_mended]] = moved[is_mended]
        is_open &= ~is_mended
    return guess
