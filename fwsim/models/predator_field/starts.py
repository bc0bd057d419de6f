"""Starting points for the regime model: many guesses at the regimes, improved together by a few rounds of EM.

Arrays are [time, guess].
"""

import numpy as np
from scipy import special

from fwsim.models.predator_field.settings import STAY_RANGE
from fwsim.numerics import Array

_ROUNDS = 12
_CUTS, _SPELLS, _SCRAMBLES = 12, (1, 2, 4), 30
_KEPT = 3
_ALIKE = 0.05  # the mean difference in chances below which two guesses climb to the same peak
_TINY = 1e-12


def starting_points(y: Array, x: Array) -> list[Array]:
    """Each is (logit stay_0, logit stay_1, a_0, a_1, a slope for each column of x, log σ). The last has no regimes."""
    design = np.column_stack([np.ones(len(y)), x])
    hat = np.linalg.pinv(design)
    plain, residuals = hat @ y, y - design @ (hat @ y)
    chances = _guesses(y, residuals)
    stays = np.full((2, chances.shape[1]), 0.85)
    for _ in range(_ROUNDS):
        # Least squares on the expected regimes, after taking out what the design explains (Frisch–Waugh).
        absorbed = hat @ chances
        explained = design @ absorbed
        overlap = residuals @ chances
        shift = overlap / np.maximum(np.sum(chances * (1 - explained), axis=0), _TINY)
        variance = np.maximum((residuals @ residuals - shift * overlap) / len(y), _TINY)
        errors = residuals[:, None] + shift * explained
        densities = -0.5 * (np.stack([errors, errors - shift]) ** 2 / variance + np.log(variance))
        logliks, chances, stays = _expect(densities, stays)

    level, *slopes = plain[:, None] - shift * absorbed
    points = np.array([*special.logit(stays), level, level + shift, *slopes, np.log(variance) / 2])
    static = np.array([2.0, 2.0, plain[0], *plain, np.log(max(residuals.var(), _TINY)) / 2])
    return [*points.T[_best_unlike(logliks, chances)], static]


def _guesses(y: Array, residuals: Array) -> Array:
    """One spell anywhere, the times when y or its residuals run high, and some arbitrary sequences."""
    time = np.arange(len(y))
    cuts = np.unique(np.linspace(1, len(y), _CUTS).astype(int))
    guesses = [(time >= start) & (time < end) for start in cuts for end in cuts if start < end]
    for series in (y, residuals):
        for width in _SPELLS:
            running = np.convolve(series, np.ones(width), "same")
            guesses += [running > cut for cut in np.quantile(running, [0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])]
    switches = np.random.default_rng(0).random((_SCRAMBLES, len(y))) < 0.25
    return np.array([*guesses, *np.cumsum(switches, axis=1) % 2], np.float64).T


def _expect(densities: Array, stays: Array) -> tuple[Array, Array, Array]:
    """From the log densities in each regime: log-likelihoods, smoothed chances of regime 1, and better stays."""
    odds = np.exp(np.clip(densities[1] - densities[0], -200, 200))
    rises, memory = 1 - stays[0], stays[0] + stays[1] - 1
    predicted, filtered = np.empty((2, *odds.shape))
    ahead = rises / (1 - memory)
    for t in range(len(odds)):
        predicted[t], weight = ahead, ahead * odds[t]
        filtered[t] = weight / (weight + 1 - ahead)
        ahead = rises + memory * filtered[t]
    logliks = np.logaddexp(densities[0] + np.log1p(-predicted), densities[1] + np.log(predicted)).sum(axis=0)

    # The chance of regime 1 now, if the next time is in regime 0, and if it is in regime 1.
    before_0, before_1 = filtered[:-1] * (1 - stays[1]) / (1 - predicted[1:]), filtered[:-1] * stays[1] / predicted[1:]
    chances, gap = filtered, before_1 - before_0
    for t in reversed(range(len(gap))):
        chances[t] = before_0[t] + gap[t] * chances[t + 1]
    stayed = np.stack([(1 - before_0) * (1 - chances[1:]), before_1 * chances[1:]]).sum(axis=1)
    visits = np.stack([1 - chances[:-1], chances[:-1]]).sum(axis=1)
    return logliks, chances, np.clip(stayed / np.maximum(visits, _TINY), *STAY_RANGE)


def _best_unlike(logliks: Array, chances: Array) -> list[int]:
    chosen: list[int] = []
    for guess in np.argsort(-logliks, kind="stable").tolist():
        others, own = chances[:, chosen], chances[:, [guess]]
        distance = np.minimum(np.abs(others - own).mean(axis=0), np.abs(1 - others - own).mean(axis=0))
        if (distance > _ALIKE).all():
            chosen.append(guess)
            if len(chosen) == _KEPT:
                break
    return chosen
