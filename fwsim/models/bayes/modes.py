"""Looks for a posterior's separate peaks before sampling, and lets chains jump between them.

NUTS seldom crosses a deep valley, and chains that all start on one side of it agree with each other. So the density
is first climbed from scattered starts. Each peak gets a normal approximation, with centre c and covariance L Lᵀ. A jump
from peak a to peak b proposes c[b] + L[b] L[a]⁻¹ (x − c[a]), and is accepted by the Metropolis-Hastings rule: a poor
approximation makes jumps rare, but never biases the draws.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from fwsim.numerics import Array

Potential = Callable[[Array], tuple[float, Array]]  # minus the log density, and its gradient

_MOST_PEAKS = 6
_MOST_COORDINATES = 1000  # beyond this, the curvature takes too long
_REACH = 3.0  # of the starts, from the origin
_SAME_PEAK = 1.0  # SDs
_LEAST_MASS, _MASS_FOR_A_CHAIN = 1e-3, 0.02
_STEP = 1e-4


class Peaks(NamedTuple):
    """The heaviest first. There are always `_MOST_PEAKS`, so that one program serves all; spare ones have no mass."""

    centres: Array  # [peak, coordinate]
    roots: Array  # [peak, coordinate, coordinate]: L
    whiteners: Array  # L⁻¹
    log_volumes: Array  # [peak]: log |L|
    log_masses: Array  # [peak], by Laplace's approximation

    def start(self, chain: int, generator: np.random.Generator) -> Array:
        """Chains take the peaks in turn, so that they disagree if the jumps fail."""
        peak = chain % int((self.log_masses > np.log(_MASS_FOR_A_CHAIN)).sum())
        return np.asarray(self.centres[peak] + self.roots[peak] @ generator.uniform(-1, 1, self.centres.shape[1]))


def find_peaks(potential: Potential, size: int, starts: int, generator: np.random.Generator) -> Peaks | None:
    """None unless two or more hold a part of the posterior that matters."""
    if size > _MOST_COORDINATES:
        return None
    climbs = [_climb(potential, generator.uniform(-_REACH, _REACH, size)) for _ in range(starts)]
    found: list[tuple[Array, Array, Array, float, float]] = []
    for depth, centre in sorted((each for each in climbs if np.isfinite(each[0])), key=lambda each: each[0]):
        if any(np.linalg.norm(whitener @ (centre - other)) < _SAME_PEAK for other, _, whitener, *_ in found):
            continue
        changes = [potential(centre + step)[1] - potential(centre - step)[1] for step in _STEP * np.eye(size)]
        curvature = np.nan_to_num(np.array(changes) / (2 * _STEP))
        precisions, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        if precisions.min() > 0:
            root, whitener = ((axes * precisions**power) @ axes.T for power in (-0.5, 0.5))
            log_volume = -np.log(precisions).sum() / 2
            found.append((centre, root, whitener, log_volume, log_volume - depth))
    if len(found) < 2:
        return None
    peaks = Peaks(*map(np.array, zip(*sorted(found, key=lambda each: -each[-1]), strict=True)))
    log_masses = log_softmax(peaks.log_masses)
    if (count := int((log_masses > np.log(_LEAST_MASS)).sum())) < 2:
        return None
    places = np.arange(_MOST_PEAKS)
    peaks = Peaks(*(each[np.minimum(places, count - 1)] for each in peaks._replace(log_masses=log_masses)))
    return peaks._replace(log_masses=np.where(places < count, peaks.log_masses, -np.inf))


def _climb(potential: Potential, start: Array) -> tuple[float, Array]:
    with np.errstate(all="ignore"):
        result = minimize(potential, start, jac=True, method="L-BFGS-B", options={"maxfun": 2000, "ftol": 1e-10})
    return float(result.fun), result.x


def propose_jump(key: jax.Array, position: jax.Array, peaks: Peaks) -> tuple[jax.Array, jax.Array]:
    """A position at another peak, and the log of the factor by which its density ratio is to be multiplied."""

    def belonging(position: jax.Array) -> tuple[jax.Array, jax.Array]:
        standard = jnp.einsum("pij,pj->pi", peaks.whiteners, position - peaks.centres)
        return standard, jax.nn.log_softmax(peaks.log_masses - peaks.log_volumes - jnp.sum(standard**2, axis=1) / 2)

    from_key, to_key = jax.random.split(key)
    standard, log_chances = belonging(position)
    origin = jax.random.categorical(from_key, log_chances)
    is_other = jnp.isfinite(peaks.log_masses) & (jnp.arange(_MOST_PEAKS) != origin)
    goal = jax.random.categorical(to_key, jnp.where(is_other, 0.0, -jnp.inf))
    proposal = peaks.centres[goal] + peaks.roots[goal] @ standard[origin]
    log_jacobian = peaks.log_volumes[goal] - peaks.log_volumes[origin]
    return proposal, log_jacobian + belonging(proposal)[1][goal] - log_chances[origin]
