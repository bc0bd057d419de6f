"""The prey's growth and its samples (Marino et al., eqs 1 to 8), as a model that a particle filter can run.

    dV = [b V (1 − V/κ) − m V] dt + ε V dW      Itô; t in days; V and κ in the prey's unit
    b  = β(t) max(0, 1 − η g(P))                births a day, less the non-consumptive effect
    m  = μ + f(V) P / V                         deaths a day, with the consumptive effect
    f  = α V / (1 + α h V)                      α per day and unit of P; h in days × unit of P / unit of V
    y  = max(0, V + σ Z),  σ² = σa² |V| + σb² V²    a sample; Z is standard normal

V starts from a pulse, ln V ~ Normal(φ, ψ²): each year, or once if the prey is present all year. With b and m held for
a day, the equation has an exact solution. Its one integral, averaged over the noise within the day, gives the step

    r = b − m − ε²/2 + ε Z,    V ← V e^r / (1 + c V (e^r − 1) / r),    c = b exp(ε²/12) / κ

which, unlike Euler's, neither goes negative nor overshoots at any rate of growth. Where m depends on V, it
is taken at the geometric mean of V before and after a trial step.

The kernels take the arrays of `particle_filter`, with J particles in blocks of WIDTH: states of shape
(1, J / WIDTH, WIDTH), and parameters of shape (names, J / WIDTH or 1, WIDTH), on the search's scale.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_ndtr

from fwsim.models.plankton.forcing import BASES, PREDATOR, RISK, Forcing, daily_drivers
from fwsim.models.plankton.survey import Integers, Series
from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, kernel
from fwsim.numerics.criteria import LOG_2PI
from fwsim.numerics.lanes import Floats, LaneArray, any_of, floats, lanes_of, scratch, sqrt, where
from fwsim.numerics.particle_filter import LANE_NUMBERS, Noise, particle_normals, particle_zeros, repeated
from fwsim.numerics.streams import Key
from fwsim.numerics.vector_math import PADE_EVEN, PADE_ODD, clip, exp, exp_and_expm1, log, maximum, polynomial

# The kernel finds each term by its row among the parameters. A spline's other coefficients follow its first.
_TERMS = ("lambda1", "kappa", "mu", "log_mu1", "alpha", "log_alpha1", "h", "eta", "epsilon", "phi", "psi")
BIRTH, KAPPA, MU, SEASONAL_MU, ALPHA, SEASONAL_ALPHA, H, ETA, EPSILON, PHI, PSI = range(len(_TERMS))
ABSENT = -1
_MOST_STEPS = 368  # a year, in whole fours of normals
_PULSE_DRAW = _MOST_STEPS  # no day's noise has this number
# These keep the arithmetic finite, whatever the parameters.
_LEAST_DENSITY, MOST_DENSITY, FASTEST, NEARLY_ZERO = 1e-80, 1e80, 50.0, 1e-30

# Halved, so that a year of steps cannot overflow.
_EVEN, _ODD = (tuple(term / 2 for term in terms) for terms in (PADE_EVEN, PADE_ODD))

SMALLEST_VARIANCE = 1e-200


class Dynamics:
    """The prey's logistic growth and its samples, as a model that a particle filter can run.

    `names` are the parameters in order. Those in `candidates.LOGGED` are held as logs.
    """

    state_size = 1

    def __init__(self, series: Series, forcing: Forcing, names: Sequence[str]) -> None:
        self._series = series
        row_of = {name: row for row, name in enumerate(names)}
        self.rows = np.array([row_of.get(term, ABSENT) for term in _TERMS])
        self.drivers = daily_drivers(forcing)[series.steps]  # [step, driver]
        # For each sample: the range of the daily steps that lead to it, and whether they start from a pulse.
        stops = np.cumsum(series.gaps)
        starts = stops - series.gaps
        self._intervals = list(zip(starts.tolist(), stops.tolist(), series.is_first.tolist(), strict=True))

    def __len__(self) -> int:
        return len(self._series)

    def advance(self, n: int, states: Array, parameters: Array, noise: Noise, is_filter: bool = True) -> None:
        start, stop, is_first = self._intervals[n]
        drivers = self.drivers[start:stop]
        _grow(states, parameters, self.rows, drivers, is_first, noise.key, noise.sweep, n, LANE_NUMBERS, is_filter)

    def log_density(self, n: int, states: Array, parameters: Array, out: Array) -> None:
        weigh_particles(self._series.prey[n], states, parameters, out)

    def describe(self, n: int) -> str:
        return self._series.describe(n)

    def simulate(self, point: Array, runs: int, key: Key) -> Array:
        """Simulate the true densities on the days of the samples, with shape (samples, runs)."""
        states, parameters = particle_zeros(1, runs), repeated(point)
        densities = np.empty((len(self), runs))
        for n in range(len(self)):
            self.advance(n, states, parameters, Noise(key, 0), is_filter=False)
            densities[n] = states.ravel()[:runs]
        return densities


@inline
def seasonal(parameters: LaneArray, row: int, parameter_block: int, drivers: Array, day: int) -> Floats:
    """Return a rate on one day, from the spline whose first coefficient is in this row of the parameters."""
    total = parameters[row, parameter_block] * drivers[day, 0]
    for i in range(1, BASES):
        total += parameters[row + i, parameter_block] * drivers[day, i]
    return exp(total)


@inline
def constant(parameters: LaneArray, row: int, parameter_block: int, is_log: bool) -> Floats:
    """Return a parameter on its natural scale, or 0 if the candidate lacks it."""
    if row == ABSENT:
        return floats(0.0)
    if is_log:
        return exp(parameters[row, parameter_block])
    return parameters[row, parameter_block]


@inline
def _step(density: Floats, rate: Floats, crowding: Floats) -> Floats:
    """Return V a day later, given the r and c of the module's equations."""
    rate = where(rate == 0.0, NEARLY_ZERO, clip(rate, -FASTEST, FASTEST))
    growth, growth_less_1 = exp_and_expm1(rate)
    return clip(density * (growth * rate) / (rate + crowding * growth_less_1 * density), _LEAST_DENSITY, MOST_DENSITY)


@inline
def _step_as_fraction(above: Floats, below: Floats, rate: Floats, crowding: Floats) -> tuple[Floats, Floats]:
    """Do `_step` for V = above / below, with no division. For |r| < 1, Padé's e^r is good to 2e-13."""
    if any_of(~(abs(rate) < 1.0)):
        return _step(above / below, rate, crowding), floats(1.0)
    even, odd_over_rate = polynomial(rate * rate, _EVEN), polynomial(rate * rate, _ODD)
    odd = rate * odd_over_rate
    return above * (even + odd), below * (even - odd) + 2.0 * crowding * odd_over_rate * above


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
    is_filter: bool,
) -> None:
    """Step V, in place, through `drivers`, of shape (days, 6). `rows` says where each of _TERMS is.

    Drawing the noise is half of the work. So in a filter every second block takes that of the block before, negated.
    Each particle still has the right distribution, which is all that an unbiased likelihood needs.
    """
    states, parameters, lanes = lanes_of(state_array), lanes_of(parameter_array), lanes_of(lane_array)[0]
    shocks, births = scratch(_MOST_STEPS), scratch(_MOST_STEPS)
    for block in range(states.shape[1]):
        parameter_block = min(block, parameters.shape[1] - 1)
        if parameter_block == block:  # shared parameters need this only once
            epsilon = exp(parameters[rows[EPSILON], parameter_block])
            mu = constant(parameters, rows[MU], parameter_block, True)
            eta = constant(parameters, rows[ETA], parameter_block, False)
            alpha = constant(parameters, rows[ALPHA], parameter_block, False)
            crowding_per_birth = exp(epsilon * epsilon / 12.0 - parameters[rows[KAPPA], parameter_block])
            handling = constant(parameters, rows[H], parameter_block, True)
            for day in range(len(drivers)):
                births_left = maximum(1.0 - eta * drivers[day, RISK], 0.0)
                births[day] = seasonal(parameters, rows[BIRTH], parameter_block, drivers, day) * births_left
        is_mirror = is_filter and block % 2 == 1
        if not is_mirror:
            for draw in range((len(drivers) + 3) // 4):
                for i, shock in enumerate(particle_normals(key, sweep, lanes, block, n, draw)):
                    shocks[4 * draw + i] = shock

        density = states[0, block]
        if from_pulse:
            shock = particle_normals(key, sweep, lanes, block, n, _PULSE_DRAW)[0]
            density = exp(parameters[rows[PHI], parameter_block] + exp(parameters[rows[PSI], parameter_block]) * shock)
            density = clip(density, _LEAST_DENSITY, MOST_DENSITY)
        spread = -epsilon if is_mirror else epsilon
        if is_filter and rows[SEASONAL_MU] == rows[SEASONAL_ALPHA] == rows[H] == ABSENT:
            # The main candidates take a faster path, which divides only once.
            drift = mu + 0.5 * epsilon * epsilon
            above, below = density, floats(1.0)
            for day in range(len(drivers)):
                rate = births[day] - drift - alpha * drivers[day, PREDATOR] + spread * shocks[day]
                above, below = _step_as_fraction(above, below, rate, births[day] * crowding_per_birth)
            states[0, block] = clip(above / below, _LEAST_DENSITY, MOST_DENSITY)
            continue
        for day in range(len(drivers)):
            if rows[SEASONAL_MU] != ABSENT:
                mu = seasonal(parameters, rows[SEASONAL_MU], parameter_block, drivers, day)
            if rows[SEASONAL_ALPHA] != ABSENT:
                alpha = seasonal(parameters, rows[SEASONAL_ALPHA], parameter_block, drivers, day)
            attacks, crowding = alpha * drivers[day, PREDATOR], births[day] * crowding_per_birth
            rate = births[day] - mu + epsilon * ((-shocks[day] if is_mirror else shocks[day]) - 0.5 * epsilon)
            if rows[H] != ABSENT:
                saturation = abs(alpha) * handling
                trial = _step(density, rate - attacks / (1.0 + saturation * density), crowding)
                attacks /= 1.0 + saturation * sqrt(density * trial)
            density = _step(density, rate - attacks, crowding)
        states[0, block] = density


def sample_sd(density: ArrayLike, sigma_a: float, sigma_b: float) -> Array:
    variance = sigma_a**2 * np.abs(density) + sigma_b**2 * np.square(density)
    return np.asarray(np.sqrt(np.maximum(variance, SMALLEST_VARIANCE)))


def draw_samples(density: Array, sigma_a: float, sigma_b: float, generator: np.random.Generator) -> Array:
    return np.asarray(np.maximum(generator.normal(density, sample_sd(density, sigma_a, sigma_b)), 0))


def log_density(observed: ArrayLike, density: Array, sigma_a: float, sigma_b: float) -> Array:
    """Return ln Normal(y; V, σ²), or ln Φ(−V / σ) where y is 0. V can be negative only in the autoregression."""
    sd = sample_sd(density, sigma_a, sigma_b)
    z = (np.asarray(observed) - density) / sd
    return np.asarray(np.where(np.asarray(observed) > 0, -0.5 * (z * z + LOG_2PI) - np.log(sd), log_ndtr(z)))


def weigh_particles(observed: float, states: Array, parameters: Array, out: Array) -> None:
    """Write `log_density` for each particle. V is the first state, and the last two parameters are ln σa and ln σb."""
    _log_density_or_z(observed, states, parameters, out)
    if observed == 0:
        log_ndtr(out, out=out)


@kernel
def _log_density_or_z(observed: float, state_array: Array, parameter_array: Array, out_array: Array) -> None:
    """ln Normal(y; V, σ²), or −V / σ where y is 0. `out_array` has shape (J / WIDTH, WIDTH)."""
    states, parameters, out = lanes_of(state_array), lanes_of(parameter_array), lanes_of(out_array)
    for block in range(len(out)):
        if block < parameters.shape[1]:  # shared parameters need this only once
            linear, quadratic = exp(2.0 * parameters[-2, block]), exp(2.0 * parameters[-1, block])
        density = states[0, block]
        variance = maximum(linear * abs(density) + quadratic * density * density, SMALLEST_VARIANCE)
        error = observed - density
        if observed == 0:
            out[block] = error / sqrt(variance)
        else:
            out[block] = -0.5 * (error * error / variance + log(variance) + LOG_2PI)
