"""Predictions one step ahead, and their residuals, from a Kalman filter.

The model is made linear and normal around the smoothed states, as in Laplace's method. Each row is then predicted from
the rows before it, so if the model holds, the residuals of different rows are independent.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.numerics import Array
from fwsim.statespace.derivatives import jacobian
from fwsim.statespace.equations import Data, Equations
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import ONE, Expression, in_order
from fwsim.statespace.smoothing import smooth
from fwsim.statespace.terms import Terms, column_values, log_state

_VAGUE = 1e4  # the variance of a log state about which nothing is known
_EXACT = 1e12  # the precision of one that is known
_UNPREDICTED = 25.0  # a variance above which a prediction is no prediction


class Predictions(NamedTuple):
    """NaN where nothing is predicted, as in the first row of a site."""

    state_mean: Array  # [series, row, state], in logs
    state_sd: Array
    expected: dict[str, Array]  # each observed column's centre, at the predicted states: [series, row]
    residuals: dict[str, Array]  # in SDs, for each column and for each state that is ever known
    filtered: Array  # [series, row, state], in logs: given the rows before, and this one. Never NaN for want of data


def predict(
    equations: Equations, data: Data, values: Mapping[str, ArrayLike], mode: Array | None = None
) -> Predictions:
    """Predict each row from those before it. `mode` is the smoothed mean, if it is already to hand."""
    names, terms = equations.state_names, Terms.of(equations, equations.state_names)
    if mode is None:
        mode = smooth(equations, data, values).mean
    x, shape, size = [log_state(name) for name in names], data.is_real.shape, len(names)
    given = column_values(equations, data, mode)
    given |= {name: np.asarray(values[name], np.float64).reshape(-1, 1) for name in equations.parameters}

    def at_mode(expressions: Sequence[Expression]) -> Array:
        """[series, row, expression]"""
        if not expressions:
            return np.zeros((*shape, 0))
        return np.stack([np.broadcast_to(value, shape) for value in evaluate(expressions, given)], axis=-1)

    def slopes_at_mode(expressions: Sequence[Expression]) -> Array:
        return at_mode(list(jacobian(expressions, x).flat)).reshape(*shape, -1, size)

    forms = [term.normal_form for term in terms.others]
    rows = _NormalTerms(
        slopes_at_mode([form.gap for form in forms]),
        at_mode([form.residual for form in forms]),
        at_mode([form.weight for form in forms]),
    )
    drift = at_mode(terms.expected) - np.roll(mode, -1, axis=1)
    moves = _NormalTerms(
        slopes_at_mode(terms.expected), drift, at_mode([move.normal_form.weight for move in terms.moves])
    )
    shift, covariance, updated = _filter(rows, moves, ~np.isnan(data.known))

    variance = np.einsum("stii->sti", covariance)
    is_predicted = (variance < _UNPREDICTED) & data.is_real[..., None]
    mean, sd = np.where(is_predicted, mode + shift, np.nan), np.sqrt(np.where(is_predicted, variance, np.nan))
    with np.errstate(all="ignore"):
        spread = np.einsum("stki,stij,stkj->stk", rows.slope, covariance, rows.slope)
        standard = (rows.residual - np.einsum("stki,sti->stk", rows.slope, shift)) / np.sqrt(spread + 1 / rows.weight)
        of_states = (data.known - mean) / sd
    is_scored = (rows.weight > 0) & (np.einsum("stki,sti->stk", np.abs(rows.slope), ~is_predicted * 1.0) == 0)
    first = len(terms.others) - len(equations.observations)  # priors on the first row come before the observations
    observed, standard = terms.others[first:], np.where(is_scored, standard, np.nan)[..., first:]

    given |= {state.name: mean[..., i] for i, state in enumerate(x)}
    centres = at_mode([term.distribution.centre for term in observed])
    residuals = {name: of_states[..., i] for i, name in enumerate(names) if not np.isnan(data.known[..., i]).all()}
    residuals |= {term.name: standard[..., k] for k, term in enumerate(observed)}
    expected = {term.name: centres[..., k] for k, term in enumerate(observed)}
    return Predictions(mean, sd, expected, residuals, mode + updated)


def parameter_slopes(equations: Equations, data: Data, values: Mapping[str, ArrayLike], states: Array) -> list[Array]:
    """For each state, the slopes of its next log median in the parameters that it has: [series, row, parameter]."""
    given = column_values(equations, data, states)
    given |= {name: np.asarray(values[name], np.float64).reshape(-1, 1) for name in equations.parameters}
    slopes = []
    for median in Terms.of(equations, equations.state_names).expected:
        symbols = [node for node in in_order([median]) if node.operation == "symbol"]
        parameters = [node for node in symbols if node.name in equations.parameters]
        found = evaluate([ONE, *jacobian([median], parameters).flat], given)
        slopes.append(np.stack([np.broadcast_to(slope, data.is_real.shape) for slope in found], axis=-1)[..., 1:])
    return slopes


class _NormalTerms(NamedTuple):
    """Normal terms, as [series, row, term]. The residual of a move is its median less the next row's mode."""

    slope: Array  # [series, row, term, state]
    residual: Array
    weight: Array


def _filter(rows: _NormalTerms, moves: _NormalTerms, is_known: NDArray[np.bool_]) -> tuple[Array, Array, Array]:
    """The mean and covariance of each row's states less their mode, given the rows before; then the mean after it."""
    count, length, size = is_known.shape
    means, covariances = np.zeros((count, length, size)), np.zeros((count, length, size, size))
    updated = np.zeros(means.shape)
    mean, covariance = np.zeros((count, size)), np.tile(_VAGUE * np.eye(size), (count, 1, 1))

    def observe(slope: Array, residual: Array, weight: Array) -> None:
        slope = np.where(weight[:, None] > 0, slope, 0.0)
        residual = np.where(weight > 0, residual, 0.0)
        spread = np.einsum("sij,sj->si", covariance, slope)
        gain = spread * (weight / (1 + weight * np.einsum("si,si->s", slope, spread)))[:, None]
        mean[...] += gain * (residual - np.einsum("si,si->s", slope, mean))[:, None]
        covariance[...] -= gain[:, :, None] * spread[:, None, :]

    for t in range(length):
        means[:, t], covariances[:, t] = mean, covariance
        for i in np.flatnonzero(is_known[:, t].any(axis=0)):
            observe(np.tile(np.eye(size)[i], (count, 1)), np.zeros(count), np.where(is_known[:, t, i], _EXACT, 0.0))
        for k in range(rows.weight.shape[2]):
            observe(rows.slope[:, t, k], rows.residual[:, t, k], rows.weight[:, t, k])
        updated[:, t], is_linked = mean, moves.weight[:, t] > 0
        slope = np.where(is_linked[..., None], moves.slope[:, t], 0.0)
        mean[...] = np.where(is_linked, moves.residual[:, t] + np.einsum("sij,sj->si", slope, mean), 0.0)
        noise = 1 / np.where(is_linked, moves.weight[:, t], 1 / _VAGUE)
        covariance[...] = slope @ covariance @ slope.transpose(0, 2, 1) + noise[..., None] * np.eye(size)
    return means, covariances, updated
