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
_REACH = 3.0  # how far from the origin a search may start, in each coordinate
_SAME_PEAK = 1.0  # two searches that end within this many SDs have found the same peak
_LEAST_MASS = 1e-3  # a peak with less of the posterior is ignored
_MASS_FOR_A_CHAIN = 0.02  # no chain starts at a peak with less
_STEP = 1e-4  # for the finite differences that give the curvature


class _Peak(NamedTuple):
    """The normal approximation at one peak. Its fields match those of `Peaks`."""

    centre: Array
    root: Array
    whitener: Array
    log_volume: float
    log_mass: float


class Peaks(NamedTuple):
    """The peaks of a posterior, with the heaviest first.

    The arrays always hold `_MOST_PEAKS` peaks, so that one compiled program serves every fit. Spare ones have no mass.
    """

    centres: Array  # [peak, coordinate]
    roots: Array  # [peak, coordinate, coordinate]: L
    whiteners: Array  # L⁻¹
    log_volumes: Array  # [peak]: log |L|
    log_masses: Array  # [peak], by Laplace's approximation

    def start(self, chain: int, generator: np.random.Generator) -> Array:
        """Return a chain's starting point. Chains take the peaks in turn, so they disagree if the jumps fail."""
        peak = chain % int((self.log_masses > np.log(_MASS_FOR_A_CHAIN)).sum())
        return np.asarray(self.centres[peak] + self.roots[peak] @ generator.uniform(-1, 1, self.centres.shape[1]))


def find_peaks(potential: Potential, size: int, starts: int, generator: np.random.Generator) -> Peaks | None:
    """Climb the density from random starts. Return None unless two or more peaks hold a real part of the posterior."""
    if size > _MOST_COORDINATES:
        return None
    climbs = [_climb(potential, generator.uniform(-_REACH, _REACH, size)) for _ in range(starts)]
    summits = sorted((climb for climb in climbs if np.isfinite(climb[0])), key=lambda climb: climb[0])
    found: list[_Peak] = []
    for depth, centre in summits:
        if any(np.linalg.norm(known.whitener @ (centre - known.centre)) < _SAME_PEAK for known in found):
            continue
        if peak := _approximate(potential, centre, depth):
            found.append(peak)
    if len(found) < 2:
        return None

    found.sort(key=lambda peak: -peak.log_mass)
    peaks = Peaks(*map(np.array, zip(*found, strict=True)))
    peaks = peaks._replace(log_masses=log_softmax(peaks.log_masses))
    count = int((peaks.log_masses > np.log(_LEAST_MASS)).sum())
    if count < 2:
        return None
    slots = np.arange(_MOST_PEAKS)
    padded = Peaks(*(values[np.minimum(slots, count - 1)] for values in peaks))
    return padded._replace(log_masses=np.where(slots < count, padded.log_masses, -np.inf))


def _approximate(potential: Potential, centre: Array, depth: float) -> _Peak | None:
    """Return the normal approximation at `centre`, or None if the curvature there is not that of a peak."""
    changes = [potential(centre + step)[1] - potential(centre - step)[1] for step in _STEP * np.eye(len(centre))]
    curvature = np.nan_to_num(np.array(changes) / (2 * _STEP))
    precisions, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    if not precisions.min() > 0:
        return None
    root = (axes * precisions**-0.5) @ axes.T
    whitener = (axes * precisions**0.5) @ axes.T
    log_volume = -np.log(precisions).sum() / 2
    return _Peak(centre, root, whitener, log_volume, log_volume - depth)


def _climb(potential: Potential, start: Array) -> tuple[float, Array]:
    """Minimise the potential from one start. Return its lowest value, and the position of that value."""
    with np.errstate(all="ignore"):
        result = minimize(potential, start, jac=True, method="L-BFGS-B", options={"maxfun": 2000, "ftol": 1e-10})
    return float(result.fun), result.x


def propose_jump(key: jax.Array, position: jax.Array, peaks: Peaks) -> tuple[jax.Array, jax.Array]:
    """Propose a position at another peak. Also return the log of its Metropolis-Hastings correction."""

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
