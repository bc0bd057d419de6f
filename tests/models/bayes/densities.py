"""Holds a sampler's target to a plain statement of its posterior."""

import functools
import math

import jax
import numpy as np

from fwsim.models.bayes.coordinates import unpack


def assert_same_posterior(target, data, to_parameters, plain_log_density):
    """The target must be the plain density times the Jacobian of `to_parameters(free, kept)`, up to a constant."""
    shapes, step = target.shapes(data), 1e-5
    size = sum(map(math.prod, shapes.values()))

    @functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
    def evaluate(position):
        free = unpack(position, shapes)
        return free, *target.evaluate(free, data)

    def at(position):
        free, density, kept = jax.device_get(evaluate(position))
        return density, to_parameters(free, kept)

    constants = []
    with jax.enable_x64(True):
        for position in np.random.default_rng(1).normal(size=(4, size)):
            density, parameters = at(position)
            jacobian = [(at(position + each)[1] - at(position - each)[1]) / (2 * step) for each in step * np.eye(size)]
            constants.append(density - plain_log_density(parameters) - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(constants) < 1e-4
