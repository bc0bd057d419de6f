"""A second route to the likelihood of one series, which shows when Laplace's approximation cannot be trusted.

It is sequential importance sampling. Laplace's normal approximation only proposes the paths and guides the resampling
(Guarniero, Johansen & Lee 2017), so the estimate of the likelihood is unbiased however poor that approximation is.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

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


class Sampled(NamedTuple):
    loglik: float
    se: float


def sampled_loglik(
    equations: Equations, data: Data, values: Mapping[str, float], smoother: Callable[[Data], Smoothed]
) -> Sampled:
    """`smoother` is given the data with one empty row before the first, whose move then proposes the first states."""
    data = _after_an_empty_row(data)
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
    x, loglik = np.broadcast_to(mode[0], (*shape, len(names))), np.zeros(_RUNS)
    log_weight = np.zeros(shape)
    for t in range(len(mode)):
        following = min(t + 1, len(mode) - 1)
        row = {name: column[t] for name, column in columns.items()} | dict(values)
        row |= {log_state(name).name: x[..., i] for i, name in enumerate(names)}
        hidden = np.flatnonzero(is_hidden[following]) if following > t else np.zeros(0, int)
        next_x, ahead = np.tile(mode[following], (*shape, 1)), np.zeros(shape)
        if len(hidden):
            moved = np.dstack([np.broadcast_to(each, shape) for each in evaluate(expected, row)]) - expected_at_mode[t]
            covariance, z = (
                smoothed.next_covariance[0, t][np.ix_(hidden, hidden)],
                random.normal(size=(*shape, len(hidden))),
            )
            variances, axes = np.linalg.eigh(covariance)
            variances = np.maximum(variances, 1e-14 * variances.max())
            shift = np.nan_to_num(moved[..., hidden]) @ smoothed.gain[0, t][np.ix_(hidden, hidden)].T
            shift += (z * np.sqrt(variances)) @ axes.T
            next_x[..., hidden] += shift
            log_weight += 0.5 * ((z * z).sum(axis=-1) + np.log(variances).sum() + len(hidden) * LOG_2PI)
            # The cost of all that is to come, as the normal approximation has it: the whole less this move's part.
            weight, residual = precision[t, hidden], (mode[following] - expected_at_mode[t])[hidden]
            ahead = 0.5 * ((shift @ axes) ** 2 / variances).sum(axis=-1)
            ahead -= (weight * shift * (0.5 * shift + np.where(weight > 0, residual, 0.0))).sum(axis=-1)
        row |= {next_log_state(name).name: next_x[..., i] for i, name in enumerate(names)}
        own = evaluate([cost], row)[0] if data.is_real[0, t] else 0.0
        log_weight = np.where(np.isnan(own), -np.inf, log_weight - own - ahead)
        total = logsumexp(log_weight, axis=1)
        if np.isneginf(total).any():
            return Sampled(np.nan, np.nan)
        loglik += total - np.log(_PARTICLES)
        kept = np.arange(_RUNS)[:, None], _resampled(np.exp(log_weight - total[:, None]), random)
        x, log_weight = next_x[kept], ahead[kept]
    return Sampled(float(logsumexp(loglik) - np.log(_RUNS)), float(loglik.std(ddof=1) / np.sqrt(_RUNS)))


def _resampled(weights: Array, random: np.random.Generator) -> NDArray[np.intp]:
    """Systematically, so that equal weights keep every particle."""
    points = (random.random((_RUNS, 1)) + np.arange(_PARTICLES)) / _PARTICLES
    places = [np.searchsorted(own, at) for own, at in zip(weights.cumsum(axis=1), points, strict=True)]
    return np.asarray(np.minimum(places, _PARTICLES - 1))


def _after_an_empty_row(data: Data) -> Data:
    def lengthened(values: NDArray[Any], first: float) -> NDArray[Any]:
        return np.concatenate([np.full_like(values[:, :1], first), values], axis=1)

    columns = {name: np.concatenate([column[:, :1], column], axis=1) for name, column in data.columns.items()}
    data = replace(data, columns=columns, known=lengthened(data.known, np.nan))
    return replace(data, is_linked=lengthened(data.is_linked, False), is_real=lengthened(data.is_real, False))
