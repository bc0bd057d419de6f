"""Maximum likelihood for a model that can only be simulated, by filtering with perturbed parameters.

`iterated_filter` is IF2 (Ionides et al. 2015). Each particle's parameters take a random step before each
observation, and are resampled with it. The swarm passes from one iteration to the next while the steps
shrink. It finds a peak from far away, but resampling makes the swarm drift around the top.

`climb` finishes the job. Wherever the state starts afresh, it draws new parameters θ_j ~ Normal(θ, Σ). Filtering the
stretch of data that follows moves their mean by about Σ times that stretch's score. With Σ = c² I⁻¹, the sum of
those moves, divided by c², is therefore a step of Fisher scoring. Unlike drift, the noise of these steps averages out.

Both shape their steps by a rough information matrix I. It decides how fast they converge, but not where.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from fwsim.numerics import Array
from fwsim.numerics.compiling import kernel
from fwsim.numerics.lanes import lanes_of, scratch
from fwsim.numerics.particle_filter import LANE_NUMBERS, Noise, StateSpaceModel, Swarm, particle_normals, repeated
from fwsim.numerics.streams import Key
from fwsim.numerics.vector_math import clip

MOST_PARAMETERS = 32
FIRST_DRAW = 2**31  # of the perturbations' normals. A model numbers its own draws below this.

# Sizes are in standard errors. IF2's are of a whole pass's random walk.
_FIRST_WALK, _LAST_WALK = 2.0, 0.7
_GAIN = 0.5  # less than a full step, in case the information is underestimated
_LONGEST_STEP = 3.0
_ITERATIONS_PER_SHAPE = 4


class Effort(NamedTuple):
    particles: int
    iterations: int


@dataclass(frozen=True)
class Space:
    """Where to search. A parameter whose bounds are equal is held there."""

    lower: Array
    upper: Array
    information: Callable[[Array], Array]
    """A positive definite guess at minus the Hessian of the log-likelihood."""

    def holding(self, index: int, value: float) -> "Space":
        """Return the same space with one parameter held at a value."""
        is_held = np.arange(len(self.lower)) == index
        return replace(self, lower=np.where(is_held, value, self.lower), upper=np.where(is_held, value, self.upper))

    def spread(self, information: Array) -> Array:
        """Return the lower Cholesky factor of the free parameters' covariance, with zeros for those that are held."""
        free = np.ix_(self.lower < self.upper, self.lower < self.upper)
        factor, units = np.zeros_like(information), np.sqrt(np.diag(information))
        factor[free] = np.linalg.cholesky(np.linalg.inv((information / np.outer(units, units))[free]))
        return np.asarray(factor / units[:, None])

    def nearest(self, point: Array, information: Array) -> Array:
        """Return the closest point within the bounds, measured in standard errors. Clipping would step off a ridge."""
        inside, free = np.clip(point, self.lower, self.upper), self.lower < self.upper
        if (inside != point).any():
            units = np.sqrt(np.diag(information))
            root = np.linalg.cholesky(information / np.outer(units, units)).T
            limits = tuple(((bound - inside) * units)[free] for bound in (self.lower, self.upper))
            moved = lsq_linear(root[:, free], root @ ((point - inside) * units), limits, method="bvls")
            sides = [moved.active_mask < 0, moved.active_mask > 0]
            inside[free] = np.select(sides, [self.lower[free], self.upper[free]], inside[free] + moved.x / units[free])
        return np.asarray(inside)


@kernel
def _perturb(
    parameter_array: Array, factor: Array, bounds: Array, key: Key, sweep: int, n: int, lane_array: NDArray[np.uint64]
) -> None:
    """θ_j ← clip(θ_j + L Z_j), where `factor` is the lower triangle L, of shape (parameters, parameters)."""
    parameters, lanes = lanes_of(parameter_array), lanes_of(lane_array)[0]
    shocks = scratch(MOST_PARAMETERS)
    for block in range(parameters.shape[1]):
        for draw in range((len(parameters) + 3) // 4):
            for i, shock in enumerate(particle_normals(key, sweep, lanes, block, n, FIRST_DRAW + draw)):
                shocks[4 * draw + i] = shock
        for i in range(len(parameters)):
            moved = parameters[i, block]
            for j in range(i + 1):
                moved += factor[i, j] * shocks[j]
            parameters[i, block] = clip(moved, bounds[0, i], bounds[1, i])


def perturb(parameters: Array, factor: Array, bounds: Array, noise: Noise, n: int) -> None:
    """Add `factor` times standard normals to each particle, and clip to `bounds`, of shape (2, parameters)."""
    if len(parameters) > MOST_PARAMETERS:
        raise ValueError(f"Iterated filtering takes at most {MOST_PARAMETERS} parameters.")
    _perturb(parameters, factor, bounds, noise.key, noise.sweep, n, LANE_NUMBERS)


def iterated_filter(model: StateSpaceModel, space: Space, start: Array, effort: Effort, key: Key) -> Array:
    """Run IF2 from `start`, and return the swarm's mean parameters over the last third of the iterations."""
    swarm = Swarm(model, repeated(start, effort.particles), effort.particles)
    bounds = np.array([space.lower, space.upper])
    step_sizes = np.geomspace(_FIRST_WALK, _LAST_WALK, effort.iterations) / math.sqrt(len(model))
    centre = start
    total = np.zeros(len(start))
    averaged = math.ceil(effort.iterations / 3)
    for sweep, step_size in enumerate(step_sizes):
        if sweep % _ITERATIONS_PER_SHAPE == 0:
            spread = space.spread(space.information(centre))
        centre = _if2_iteration(swarm, step_size * spread, bounds, Noise(key, sweep))
        if sweep >= effort.iterations - averaged:
            total += centre
    return np.asarray(np.clip(total / averaged, space.lower, space.upper))


def _if2_iteration(swarm: Swarm, step: Array, bounds: Array, noise: Noise) -> Array:
    """Run one iteration, and return the swarm's mean along the way. Its mean at the end favours the latest data."""
    means = []

    def before_each(n: int) -> None:
        perturb(swarm.parameters, step, bounds, noise, n)
        if n % 8 == 0:
            means.append(swarm.mean_parameters())

    swarm.filter(noise, before_each)
    return np.asarray(np.mean([*means, swarm.mean_parameters()], axis=0))


def climb(
    model: StateSpaceModel, space: Space, start: Array, restarts: NDArray[np.bool_], effort: Effort, key: Key
) -> Array:
    """Climb from `start` to the nearest peak by stochastic Fisher scoring, and return the peak.

    `restarts` marks each observation that is independent of all those before it, including the first. The model must
    be defined a little beyond the bounds too, because draws that were clipped would misjudge the slope.
    """
    swarm = Swarm(model, repeated(start, effort.particles), effort.particles)
    # Wide draws blur the peak, by c⁴ / stretches. Narrow ones measure the slope with a noise of stretches / c².
    width = 0.5 * (restarts.sum() / 16) ** (1 / 3)
    point = start
    total = np.zeros(len(start))
    averaged = effort.iterations - effort.iterations // 4
    for sweep in range(effort.iterations):
        if sweep % _ITERATIONS_PER_SHAPE == 0:
            information = space.information(point)
            spread = width * space.spread(information)
        step = _GAIN / width**2 * _shift_of_mean(swarm, point, spread, restarts, Noise(key, sweep))
        target = point + step / max(1, math.sqrt(step @ information @ step) / _LONGEST_STEP)
        point = space.nearest(target, information)
        if sweep >= effort.iterations - averaged:
            total += target  # and not `point`, so that an estimate can land on a bound
    return space.nearest(total / averaged, information)


def _shift_of_mean(swarm: Swarm, point: Array, spread: Array, restarts: NDArray[np.bool_], noise: Noise) -> Array:
    """Return how far the data move the mean of draws around `point`, summed over the independent stretches."""
    unbounded = np.full((2, len(point)), [[-np.inf], [np.inf]])
    before, after = [], []

    def before_each(n: int) -> None:
        if restarts[n]:
            after.append(swarm.mean_parameters())
            swarm.parameters[...] = point[:, None, None]
            perturb(swarm.parameters, spread, unbounded, noise, n)
            before.append(swarm.mean_parameters())

    swarm.filter(noise, before_each)
    return np.asarray(np.subtract([*after[1:], swarm.mean_parameters()], before).sum(axis=0))
