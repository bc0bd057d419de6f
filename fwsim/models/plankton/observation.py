"""How a sample relates to the true density V (Marino et al., eqs 7 and 8).

    y = max(0, V + σ Z),    σ² = σa² |V| + σb² V²,    Z standard normal

V can be negative in the autoregressive benchmark only.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from fwsim.numerics import Array
from fwsim.numerics.compiling import kernel
from fwsim.numerics.criteria import LOG_2PI
from fwsim.numerics.lanes import lanes_of, sqrt
from fwsim.numerics.vector_math import exp, log, maximum

SMALLEST_VARIANCE = 1e-200


def sample_sd(density: ArrayLike, sigma_a: float, sigma_b: float) -> Array:
    variance = sigma_a**2 * np.abs(density) + sigma_b**2 * np.square(density)
    return np.asarray(np.sqrt(np.maximum(variance, SMALLEST_VARIANCE)))


def draw_samples(density: Array, sigma_a: float, sigma_b: float, generator: np.random.Generator) -> Array:
    return np.asarray(np.maximum(generator.normal(density, sample_sd(density, sigma_a, sigma_b)), 0))


def log_density(observed: ArrayLike, density: Array, sigma_a: float, sigma_b: float) -> Array:
    """At zero, it is the log of the probability of a zero."""
    sd = sample_sd(density, sigma_a, sigma_b)
    z = (np.asarray(observed) - density) / sd
    return np.asarray(np.where(np.asarray(observed) > 0, -0.5 * (z * z + LOG_2PI) - np.log(sd), log_ndtr(z)))


def weigh_particles(observed: float, states: Array, parameters: Array, out: Array) -> None:
    """`log_density` for a filter. V is the first state, and the last two parameters are ln σa and ln σb."""
    _log_density_or_score(observed, states, parameters, out)
    if observed == 0:
        log_ndtr(out, out=out)


@kernel
def _log_density_or_score(observed: float, state_array: Array, parameter_array: Array, out_array: Array) -> None:
    states, parameters, out = lanes_of(state_array), lanes_of(parameter_array), lanes_of(out_array)
    for block in range(len(out)):
        own, density = min(block, parameters.shape[1] - 1), states[0, block]
        linear, quadratic = exp(2.0 * parameters[-2, own]), exp(2.0 * parameters[-1, own])
        variance = maximum(linear * abs(density) + quadratic * density * density, SMALLEST_VARIANCE)
        error = observed - density
        if observed == 0:
            out[block] = error / sqrt(variance)
        else:
            out[block] = -0.5 * (error * error / variance + log(variance) + LOG_2PI)
