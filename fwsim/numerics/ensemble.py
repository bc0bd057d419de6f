"""Draws from a density that has ridges, edges and several modes, with many chains that learn its shape from each other.

Half the chains move at a time, guided by the other half. Moves alternate between differential evolution (ter Braak
2006) and independent proposals from a t distribution. Each chain's last state is one draw.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from fwsim.numerics import Array

# (proposed points, what their chains carry) → (log density, what to carry if the point is accepted)
LogDensity: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]

_FREEDOM = 6  # of the t distribution
_JITTER = 1e-4


def sample(
    log_density: LogDensity, points: Array, carried: Array, steps: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """`points` is [chain, coordinate], in units where 1 is a long way. Some must have a finite density."""
    (chains, size), points = points.shape, points.copy()
    height, carried = log_density(points, carried)
    for step in range(steps):
        if step % 20 == 0 and step < 0.7 * steps:
            lost = ~(height > np.median(height[np.isfinite(height)]) - 5 - 2 * np.sqrt(size))
            donors = random.choice(np.flatnonzero(~lost), int(lost.sum()))
            points[lost], height[lost], carried[lost] = points[donors], height[donors], carried[donors]
        first, second = np.split(random.permutation(chains), 2)
        move = _differential
        if step % 3 == 2 and step > 0.3 * steps:
            move = _independent
        for moving, others in ((first, second), (second, first)):
            proposed, log_odds = move(points[moving], points[others], random)
            new_height, new_carried = log_density(proposed, carried[moving])
            with np.errstate(invalid="ignore"):
                is_taken = np.log(random.random(len(moving))) < new_height - height[moving] + log_odds
            taken = moving[is_taken]
            points[taken] = proposed[is_taken]
            height[taken] = new_height[is_taken]
            carried[taken] = new_carried[is_taken]
    return points[np.isfinite(height)], carried[np.isfinite(height)]


def _differential(moving: Array, others: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """A whole difference, now and then, jumps between modes."""
    count, size = moving.shape
    first = random.integers(len(others), size=count)
    second = (first + random.integers(1, len(others), size=count)) % len(others)
    stride = np.where(random.random(count) < 0.05, 1, 2.38 / np.sqrt(2 * size) * random.uniform(0.2, 1.2, count))
    jitter = _JITTER * 10 ** random.uniform(-2, 1, (count, 1)) * random.standard_normal(moving.shape)
    return moving + stride[:, None] * (others[first] - others[second]) + jitter, np.zeros(count)


def _independent(moving: Array, others: Array, random: np.random.Generator) -> tuple[Array, Array]:
    (count, size), centre = moving.shape, others.mean(axis=0)
    root = np.linalg.cholesky(np.atleast_2d(np.cov(others.T)) + 1e-14 * np.eye(size))
    new = random.standard_normal(moving.shape) / np.sqrt(random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
    old = np.linalg.solve(root, (moving - centre).T).T
    minus_log_new, minus_log_old = (
        np.log1p((white**2).sum(axis=1) / _FREEDOM) * (_FREEDOM + size) / 2 for white in (new, old)
    )
    return centre + new @ root.T, minus_log_new - minus_log_old
