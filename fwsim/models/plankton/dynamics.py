"""The prey's seasonal logistic growth (Marino et al., eq. 1), as a model that a particle filter can run.

    dV = [b V (1 − V/κ) − m V] dt + ε V dW      (Itô)
    b  = β(t) max(0, 1 − η g(t))                births, less the non-consumptive effect
    m  = μ + α P(t) / (1 + α h V)               deaths, with the consumptive effect

Each year V starts from a pulse, ln V ~ Normal(φ, ψ²). With b and m held for a day, the equation has an
exact solution. Its one integral, averaged over the noise within the day, gives the step

    r = b − m − ε²/2 + ε Z,    V ← V e^r / (1 + c V (e^r − 1) / r),    c = b exp(ε²/12) / κ

which, unlike Euler's, neither goes negative nor overshoots at any rate of growth. Where m depends on V, it
is taken at the geometric mean of V before and after a trial step.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fwsim.models.plankton.forcing import Forcing
from fwsim.models.plankton.observation import weigh_particles
from fwsim.models.plankton.seasons import BASES, DAYS, spline_basis
from fwsim.models.plankton.survey import Integers, Series
from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, kernel
from fwsim.numerics.lanes import Floats, LaneArray, floats, lanes_of, scratch, sqrt, where
from fwsim.numerics.particle_filter import LANE_NUMBERS, Noise, particle_normals, particle_zeros, repeated
from fwsim.numerics.streams import Key
from fwsim.numerics.vector_math import clip, exp, exp_and_expm1, maximum

# The kernel finds each term by its row among the parameters. A spline's other coefficients follow its first.
_TERMS = ("lambda1", "kappa", "mu", "log_mu1", "alpha", "log_alpha1", "h", "eta", "epsilon", "phi", "psi")
_BIRTH, _KAPPA, _MU, _SEASONAL_MU, _ALPHA, _SEASONAL_ALPHA, _H, _ETA, _EPSILON, _PHI, _PSI = range(len(_TERMS))
_ABSENT = -1
PREDATOR, RISK = BASES, BASES + 1  # the columns of a day's drivers, after the spline's bases
_MOST_STEPS = 368  # a year, in whole fours of normals
_PULSE_DRAW = _MOST_STEPS  # no day's noise has this number
# These keep the arithmetic finite, whatever the parameters.
_LEAST_DENSITY, MOST_DENSITY, _FASTEST, _NEARLY_ZERO = 1e-80, 1e80, 50.0, 1e-30


def daily_drivers(forcing: Forcing) -> Array:
    """What drives the step from each day of each year to the next: the values halfway between them."""
    drivers = np.empty((len(forcing.density), len(DAYS) - 1, BASES + 2))
    drivers[..., :BASES] = spline_basis(DAYS[:-1] + 0.5)
    for column, daily in ((PREDATOR, forcing.density), (RISK, forcing.risk)):
        drivers[..., column] = (daily[:, :-1] + daily[:, 1:]) / 2
    return drivers


class Dynamics:
    """`names` are the parameters in order. Each is on the scale that `parameters.py` gives it."""

    state_size = 1

    def __init__(self, series: Series, forcing: Forcing, names: Sequence[str]) -> None:
        self._series = series
        self._rows = np.array([names.index(term) if term in names else _ABSENT for term in _TERMS])
        self._drivers = daily_drivers(forcing)
        legs = (series.year_index, series.previous_days, series.days, series.is_first)
        self._legs = list(zip(*(each.tolist() for each in legs), strict=True))

    def __len__(self) -> int:
        return len(self._series)

    def advance(self, n: int, states: Array, parameters: Array, noise: Noise) -> None:
        year, start, stop, is_first = self._legs[n]
        drivers = self._drivers[year, start:stop]
        _grow(states, parameters, self._rows, drivers, is_first, noise.key, noise.sweep, n, LANE_NUMBERS)

    def log_density(self, n: int, states: Array, parameters: Array, out: Array) -> None:
        weigh_particles(self._series.prey[n], states, parameters, out)

    def describe(self, n: int) -> str:
        return self._series.describe(n)

    def simulate(self, point: Array, runs: int, key: Key) -> Array:
        """True densities on the days of the samples, with shape (samples, runs)."""
        states, parameters = particle_zeros(1, runs), repeated(point)
        densities = np.empty((len(self), runs))
        for n in range(len(self)):
            self.advance(n, states, parameters, Noise(key, 0))
            densities[n] = states.ravel()[:runs]
        return densities


@inline
def _seasonal(parameters: LaneArray, row: int, own: int, drivers: Array, day: int) -> Floats:
    total = parameters[row, own] * drivers[day, 0]
    for i in range(1, BASES):
        total += parameters[row + i, own] * drivers[day, i]
    return exp(total)


@inline
def _term(parameters: LaneArray, row: int, own: int, is_log: bool) -> Floats:
    if row == _ABSENT:
        return floats(0.0)
    return exp(parameters[row, own]) if is_log else parameters[row, own]


@inline
def _step(density: Floats, rate: Floats, crowded: Floats) -> Floats:
    rate = where(rate == 0.0, _NEARLY_ZERO, clip(rate, -_FASTEST, _FASTEST))
    growth, gain = exp_and_expm1(rate)
    return clip(density * (growth * rate) / (rate + crowded * gain * density), _LEAST_DENSITY, MOST_DENSITY)


@kernel
def _grow(
    state_array: Array,
    parameter_array: Array,
    rows: Integers,
    drivers: Array,
    from_pulse: bool,
    key: Key,
    sweep: int,
    n: int,
    lane_array: NDArray[np.uint64],
) -> None:
    states, parameters, lanes = lanes_of(state_array), lanes_of(parameter_array), lanes_of(lane_array)[0]
    shocks, births = scratch(_MOST_STEPS), scratch(_MOST_STEPS)
    for block in range(states.shape[1]):
        own = min(block, parameters.shape[1] - 1)
        if own == block:  # shared parameters need this only once
            epsilon, eta = _term(parameters, rows[_EPSILON], own, True), _term(parameters, rows[_ETA], own, False)
            mu, alpha = _term(parameters, rows[_MU], own, True), _term(parameters, rows[_ALPHA], own, False)
            crowding = exp(epsilon * epsilon / 12.0 - parameters[rows[_KAPPA], own])
            handling = _term(parameters, rows[_H], own, True)
            for day in range(len(drivers)):
                spared = maximum(1.0 - eta * drivers[day, RISK], 0.0)
                births[day] = _seasonal(parameters, rows[_BIRTH], own, drivers, day) * spared
        for draw in range((len(drivers) + 3) // 4):
            for i, shock in enumerate(particle_normals(key, sweep, lanes, block, n, draw)):
                shocks[4 * draw + i] = shock

        density = states[0, block]
        if from_pulse:
            shock = particle_normals(key, sweep, lanes, block, n, _PULSE_DRAW)[0]
            density = exp(parameters[rows[_PHI], own] + exp(parameters[rows[_PSI], own]) * shock)
            density = clip(density, _LEAST_DENSITY, MOST_DENSITY)
        for day in range(len(drivers)):
            if rows[_SEASONAL_MU] != _ABSENT:
                mu = _seasonal(parameters, rows[_SEASONAL_MU], own, drivers, day)
            if rows[_SEASONAL_ALPHA] != _ABSENT:
                alpha = _seasonal(parameters, rows[_SEASONAL_ALPHA], own, drivers, day)
            attacks, crowded = alpha * drivers[day, PREDATOR], births[day] * crowding
            rate = births[day] - mu + epsilon * (shocks[day] - 0.5 * epsilon)
            if rows[_H] != _ABSENT:
                saturation = abs(alpha) * handling
                trial = _step(density, rate - attacks / (1.0 + saturation * density), crowded)
                attacks /= 1.0 + saturation * sqrt(density * trial)
            density = _step(density, rate - attacks, crowded)
        states[0, block] = density
