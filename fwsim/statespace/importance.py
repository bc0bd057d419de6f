"""A second route to the likelihood of one series, which shows when Laplace's approximation cannot be trusted.

It is sequential importance sampling. Laplace's normal approximation only proposes the paths and guides the resampling
(Guarniero, Johansen & Lee 2017), so the estimate of the likelihood is unbiased however poor that approximation is.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from fwsim.numerics import Array
from fwsim.numerics.criteria import LOG_2PI
from fwsim.numerics.streams import replicate_generator
from fwsim.statespace.equations import Data, Equations
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.smoothing import Smoothed
from fwsim.statespace.terms import Terms, column_values, log_state, next_log_state

_RUNS, _PARTICLES = 6, 150  # the runs are independent, and their scatter gives the SE
_BLIND = 0.15  # the share of moves that follow the dynamics alone, and so can find other modes
_FARTHEST_AHEAD = 5.0


class Sampled(NamedTuple):
    loglik: float
    se: float


@np.errstate(all="ignore")  # a path that the equations do not allow gets no weight
def sampled_loglik(
    equations: Equations, data: Data, values: Mapping[str, float], smoother: Callable[[Data], Smoothed]
) -> Sampled:
    """`smoother` is given the data with one empty row before the first, whose move then proposes the first states."""
    data = data.after_an_empty_row()
    smoothed, names = smoother(data), equations.state_names
    if not np.isfinite(smoothed.loglik[0]):
        return Sampled(np.nan, np.nan)
    terms, mode = Terms.of(equations, names), np.nan_to_num(smoothed.mean[0])
    cost, expected, precisions = terms.cost, terms.expected, [move.normal_form.weight for move in terms.moves]
    columns = {name: column[0] for name, column in column_values(equations, data, mode[None]).items()}
    at_mode = evaluate([*expected, *precisions], columns | dict(values))
    expected_at_mode, precision = np.split(np.column_stack(np.broadcast_arrays(*at_mode, mode[:, 0])[:-1]), 2, axis=1)
    is_hidden = np.isnan(data.known[0]) & data.is_real[0, :, None]

    random, shape = replicate_generator(0, "importance", 0), (_RUNS, _PARTICLES)
    x = np.broadcast_to(mode[0], (*shape, len(names)))
    loglik, log_weight = np.zeros(_RUNS), np.zeros(shape)
    for t in range(len(mode)):
        following = min(t + 1, len(mode) - 1)
        row = {name: column[t] for name, column in columns.items()} | dict(values)
        row |= {log_state(name).name: x[..., i] for i, name in enumerate(names)}
        hidden = np.flatnonzero(is_hidden[following] & (following > t))
        next_x, ahead = np.tile(mode[following], (*shape, 1)), np.zeros(shape)
        if len(hidden):
            medians = np.dstack([np.broadcast_to(median, shape) for median in evaluate(expected, row)])
            move = _Move(
                np.nan_to_num(medians - expected_at_mode[t])[..., hidden],
                (mode[following] - expected_at_mode[t])[hidden],
                precision[t, hidden],
                smoothed.gain[0, t][np.ix_(hidden, hidden)],
                smoothed.next_covariance[0, t][np.ix_(hidden, hidden)],
            )
            shift, log_density, ahead = _propose(move, random)
            next_x[..., hidden] += shift
            log_weight = log_weight - log_density
        row |= {next_log_state(name).name: next_x[..., i] for i, name in enumerate(names)}
        if data.is_real[0, t]:
            log_weight = log_weight - evaluate([cost], row)[0]
        log_weight = np.where(np.isnan(log_weight), -np.inf, log_weight - ahead)
        total = logsumexp(log_weight, axis=1)
        if np.isneginf(total).any():
            return Sampled(np.nan, np.nan)
        loglik += total - np.log(_PARTICLES)
        kept = np.arange(_RUNS)[:, None], _resampled(np.exp(log_weight - total[:, None]), random)
        x, log_weight = next_x[kept], ahead[kept]
    # A run that lost its way adds next to nothing to the mean, so the worst is left out of the scatter too.
    return Sampled(
        float(logsumexp(loglik) - np.log(_RUNS)), float(np.sort(loglik)[1:].std(ddof=1) / np.sqrt(_RUNS - 1))
    )


class _Move(NamedTuple):
    """The move to the hidden states of the next row."""

    drift: Array  # [run, particle, state]: of the median, from that of the mode
    residual: Array  # of the mode's own move
    precision: Array  # 0 for a state that follows from none
    gain: Array
    covariance: Array


def _propose(move: _Move, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """Shifts from the mode, the log of their density, and a guess at the cost of all that is to come."""
    variances, axes = np.linalg.eigh(move.covariance)
    variances, is_linked = np.maximum(variances, 1e-14 * variances.max()), move.precision > 0
    residual = np.where(is_linked, move.residual, 0.0)
    centre, blind_centre = move.drift @ move.gain.T, np.where(is_linked, move.drift - residual, 0.0)
    blind_variances = np.where(is_linked, 1 / move.precision, 4 * move.covariance.diagonal())
    z, is_blind = random.normal(size=centre.shape), random.random((*centre.shape[:2], 1)) < _BLIND
    shift = np.where(is_blind, blind_centre + z * np.sqrt(blind_variances), centre + (z * np.sqrt(variances)) @ axes.T)
    log_density = np.logaddexp(
        np.log(1 - _BLIND) + _log_normal((shift - centre) @ axes, variances),
        np.log(_BLIND) + _log_normal(shift - blind_centre, blind_variances),
    )
    # As the normal approximation has it: the whole, less this move's part. Far from the mode it means little.
    ahead = 0.5 * ((shift @ axes) ** 2 / variances).sum(axis=-1)
    ahead -= (move.precision * shift * (0.5 * shift + residual)).sum(axis=-1)
    return shift, log_density, np.clip(np.nan_to_num(ahead), -_FARTHEST_AHEAD, _FARTHEST_AHEAD)


def _log_normal(residuals: Array, variances: Array) -> Array:
    return np.asarray(-0.5 * (residuals**2 / variances + np.log(variances) + LOG_2PI).sum(axis=-1))


def _resampled(weights: Array, random: np.random.Generator) -> NDArray[np.intp]:
    """The particles that each run keeps. Resampling is systematic, so equal weights keep them all."""
    points = (random.random((_RUNS, 1)) + np.arange(_PARTICLES)) / _PARTICLES
    places = [np.searchsorted(edges, run) for edges, run in zip(weights.cumsum(axis=1), points, strict=True)]
    return np.asarray(np.minimum(places, _PARTICLES - 1))
