"""The bootstrap particle filter, for any model that can be simulated and whose observations have a density.

For each observation y_n in turn, and J particles:

    advance    x_j ~ f(x_n | x_{n-1} = x_j; θ_j)
    weigh      w_j = g(y_n | x_j; θ_j)
    resample   draw J particles in proportion to w, systematically

The product over n of mean(w) is an unbiased estimate of the likelihood. A log-likelihood of −inf is
a legal answer. NaN is a fault in the model, and raises an error.

Arrays of particles come from `lane_zeros`, with shape (variables, J / WIDTH, WIDTH). Parameters that
all particles share have shape (parameters, 1, WIDTH).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import logsumexp

from fwsim.errors import FwsimError
from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, kernel
from fwsim.numerics.lanes import WIDTH, Floats, Words, any_of, lane_zeros, lanes_of, where, words
from fwsim.numerics.streams import Key, four_normals
from fwsim.numerics.vector_math import exp, maximum

_NEGLIGIBLE = -300.0  # a relative log weight whose square is still a normal number


class Noise(NamedTuple):
    """The random numbers of one pass through the data."""

    key: Key
    sweep: int


class StateSpaceModel(Protocol):
    @property
    def state_size(self) -> int: ...

    def __len__(self) -> int:
        """The number of observations."""

    def advance(self, n: int, states: Array, parameters: Array, noise: Noise) -> None:
        """Move the states, in place, to the time of observation n. They start as zeros."""

    def log_density(self, n: int, states: Array, parameters: Array, out: Array) -> None:
        """Write each particle's log density of observation n."""

    def describe(self, n: int) -> str:
        """Observation n, as a message should name it."""


def particle_zeros(variables: int, particles: int) -> Array:
    """Return zeros of shape (variables, J / WIDTH, WIDTH). The number of particles is rounded up to fill the lanes."""
    return lane_zeros(variables, math.ceil(particles / WIDTH))


def repeated(values: ArrayLike, particles: int = 1) -> Array:
    """Return an array of particles that all hold the same values."""
    column = np.asarray(values, np.float64)
    array = particle_zeros(len(column), particles)
    array[...] = column[:, None, None]
    return array


LANE_NUMBERS = lane_zeros(1, dtype=np.uint64)
LANE_NUMBERS[0] = np.arange(WIDTH)


@inline
def particle_normals(
    key: Key, sweep: int, lanes: Words, block: int, n: int, draw: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Draw four normals for each particle of a block. `lanes` holds LANE_NUMBERS, and `draw` counts the fours."""
    return four_normals(key, lanes + block * WIDTH, words(sweep), words(n), words(draw))


@kernel
def choose_ancestors(weight_array: Array, offset: float, ancestors: NDArray[np.uint32]) -> tuple[float, float]:
    """Resample systematically from log weights, which are overwritten. `offset` is uniform on [0, 1).

    Fill `ancestors` with the particle that each new one copies. Return the log of the mean weight, and the effective
    sample size. If no weight is positive and finite, that size is 0 and no ancestors are chosen.
    """
    size, weights = len(ancestors), lanes_of(weight_array)
    highest, is_faulty = weights[0], ~(weights[0] < math.inf)
    for block in range(1, len(weights)):
        highest, is_faulty = maximum(highest, weights[block]), is_faulty | ~(weights[block] < math.inf)
    if any_of(is_faulty):
        return math.nan, 0.0
    # A vector's lanes can be read only through memory, so the first block briefly holds each lane's maximum.
    first_block = weights[0]
    weights[0] = highest
    top = -math.inf
    for lane in range(WIDTH):
        top = max(top, weight_array[0, lane])
    weights[0] = first_block
    if top == -math.inf:
        return top, 0.0
    for block in range(len(weights)):
        relative = weights[block] - top
        weights[block] = where(relative > _NEGLIGIBLE, exp(relative), 0.0)
    total = squares = 0.0
    flat = weight_array.flat
    for j in range(size):
        total += flat[j]
        squares += flat[j] * flat[j]
        flat[j] = total
    ancestors[:] = 0
    # Draw i lies at i + offset. Counting the particles that end before it needs no unpredictable branch.
    spacing = size / total
    for j in range(size - 1):
        draws_so_far = np.uint64(math.ceil(flat[j] * spacing - offset))
        if draws_so_far < size and flat[j] < total:
            ancestors[draws_so_far] = j + 1
    latest = ancestors[0]
    for i in range(size):
        latest = max(latest, ancestors[i])
        ancestors[i] = latest
    return top + math.log(total / size), total * total / squares


@kernel
def _copy_ancestors(source: Array, ancestors: NDArray[np.uint32], target: Array) -> None:
    for row in range(len(source)):
        old, new = source[row].flat, target[row].flat
        for j in range(len(ancestors)):
            new[j] = old[ancestors[j]]


@dataclass(frozen=True)
class Pass:
    """One pass through the data, with a value for each observation."""

    logliks: Array  # of each observation, given those before it
    effective_sizes: Array


class Swarm:
    """A set of particles that can be run through the data.

    The particles either share their parameters, or each carries its own, which are then resampled along with it.
    """

    def __init__(self, model: StateSpaceModel, parameters: Array, particles: int) -> None:
        self.model, self.parameters = model, parameters
        self._states, self._next_states = (particle_zeros(model.state_size, particles) for _ in range(2))
        self._next_parameters = lane_zeros(*parameters.shape[:2])
        self._weights = particle_zeros(1, particles)[0]
        self._ancestors = np.zeros(self._weights.size, np.uint32)

    def filter(self, noise: Noise, before_each: Callable[[int], None] | None = None) -> Pass:
        """Make one pass through the data. `before_each` is called with the number of each observation in turn."""
        model = self.model
        offsets = np.random.default_rng([*noise.key, noise.sweep]).random(len(model)).tolist()
        logliks, sizes = np.empty(len(model)), np.empty(len(model))
        self._states[...] = 0
        for n, offset in enumerate(offsets):
            if before_each:
                before_each(n)
            model.advance(n, self._states, self.parameters, noise)
            model.log_density(n, self._states, self.parameters, self._weights)
            logliks[n], sizes[n] = choose_ancestors(self._weights, offset, self._ancestors)
            if math.isnan(logliks[n]):
                raise self._fault(n)
            if sizes[n]:
                self._resample()
        return Pass(logliks, sizes)

    def mean_parameters(self) -> Array:
        return np.asarray(self.parameters.mean(axis=(1, 2)))

    def _resample(self) -> None:
        _copy_ancestors(self._states, self._ancestors, self._next_states)
        self._states, self._next_states = self._next_states, self._states
        if self.parameters.shape[1] == self._states.shape[1]:
            _copy_ancestors(self.parameters, self._ancestors, self._next_parameters)
            self.parameters, self._next_parameters = self._next_parameters, self.parameters

    def _fault(self, n: int) -> FwsimError:
        """Make an error that names the first particle whose density of observation n is not a number."""
        block, lane = np.argwhere(~(self._weights < np.inf))[0]
        parameters = self.parameters[:, min(block, self.parameters.shape[1] - 1), lane]
        return FwsimError(
            f"The density of {self.model.describe(n)} is not a number, at the state "
            f"{self._states[:, block, lane].tolist()} and the parameters {parameters.tolist()}."
        )


@dataclass(frozen=True)
class Likelihood:
    loglik: float
    se: float  # Monte Carlo; NaN if the log-likelihood is −inf
    weakest: int  # the observation that leaves the fewest effective particles
    effective_size: float  # how many it leaves, on average


def log_mean_exp(logliks: Array) -> tuple[float, float]:
    """Return the log of the mean likelihood, and its jackknife SE."""
    count = len(logliks)
    if np.isneginf(logliks).all():
        return -math.inf, math.nan
    without_each = logsumexp(np.where(np.eye(count, dtype=bool), -np.inf, logliks), axis=1)
    se = math.inf
    if np.isfinite(without_each).all():
        se = math.sqrt(count - 1) * without_each.std()
    return float(logsumexp(logliks) - math.log(count)), float(se)


def estimate_likelihood(
    model: StateSpaceModel, parameters: ArrayLike, particles: int, passes: int, key: Key
) -> Likelihood:
    """Estimate the likelihood from two or more independent passes.

    It is their likelihoods that are averaged, because the log of each is biased low.
    """
    swarm = Swarm(model, repeated(parameters), particles)
    results = [swarm.filter(Noise(key, sweep)) for sweep in range(passes)]
    sizes = np.mean([result.effective_sizes for result in results], axis=0)
    loglik, se = log_mean_exp(np.array([result.logliks.sum() for result in results]))
    return Likelihood(loglik, se, int(sizes.argmin()), float(sizes.min()))
