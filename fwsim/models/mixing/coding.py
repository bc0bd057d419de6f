"""Finds the fixed factors whose first level is pulled toward the others by the way that they are coded.

Offsets b from the first of L levels have the prior exp(−Σ b² / 2), in units of its SD. That is the prior which treats
the levels alike, exp(−Σ (b − b̄)² / 2), times exp(−L b̄² / 2), where b̄ is the distance from the first level to the mean
of them all. The second factor is the pull, and it grows with L. Taking it out of a normal approximation to the
posterior shows about how far it has moved the first level's shares.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fwsim.models.mixing.diets import at_means, levels_of
from fwsim.models.mixing.fitter import Fit
from fwsim.models.mixing.settings import Priors

_FAR, _FAR_IN_SDS = 0.05, 0.5  # a share that has moved by more than both is worth a warning
_LEAST_PRECISION = 0.1  # of the data, in units of the pull's. Draws cannot tell a smaller one from 0


class Pull(NamedTuple):
    """A first level whose diet the prior has moved toward those of the other levels."""

    factor: str
    level: str
    source: str  # the one that moved most


def pulled_first_levels(fit: Fit, priors: Priors) -> Iterator[Pull]:
    """Yield each fixed factor whose first level has a share that the pull has moved noticeably."""
    mixture = fit.mixture
    for name, factor in mixture.fixed.items():
        if factor.is_centred or fit.health.has_failed:
            continue
        distance = fit.draws.offsets(name).mean(axis=2) * np.sqrt(len(factor.levels)) / priors.offset_sd
        distance = distance.reshape(-1, distance.shape[-1])
        variances, axes = np.linalg.eigh(np.cov(distance.T))
        release = axes @ (axes.T @ distance.mean(axis=0) / np.maximum(1 - variances, _LEAST_PRECISION))
        moves = {}
        for source, draws in fit.draws.shares(at_means(mixture, levels_of(mixture, name)[0])).items():
            move = abs((draws.ravel() - draws.mean()) @ distance @ release / draws.size)
            if move > max(_FAR, _FAR_IN_SDS * draws.std()):
                moves[source] = move
        if moves:
            yield Pull(name, factor.levels[0], max(moves, key=lambda source: moves[source]))
