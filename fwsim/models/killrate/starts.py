"""Starting points: the best of each region of a grid of curve shapes.

A shape is the interference m and the place, in the range of the data, where the curve bends. Given
a shape, the best scale has a closed form. With few rows, several regions often hold a local optimum.
"""

from collections.abc import Iterator

import numpy as np

from fwsim.models.killrate.likelihood import LEAST_SQUARES
from fwsim.models.killrate.problem import LOG_OF_ZERO, Problem
from fwsim.models.killrate.responses import Response
from fwsim.numerics import Array
from fwsim.numerics.streams import replicate_generator
from fwsim.numerics.vector_math import portable_exp, portable_log

_INTERFERENCE = (0.0, 0.5, 1.0, 2.0, 3.5, 5.0)
_BENDS = np.linspace(0, 1, 18).reshape(3, 6, 1)  # [region, shape, prey]
_BEYOND_THE_DATA = 2.5  # how far outside the range of ln x a bend is tried
_JOINT_REGIONS_PER_PREY = 16


def _regions(response: Response, prey: int) -> Iterator[tuple[Array, Array]]:
    """Each region's m, as [prey], and its bends, as [shape, prey] from 0 to 1."""
    least, most = response.interference_range
    if prey == 1 or not response.saturates:
        for m in _INTERFERENCE if least < most else (least,):
            for bends in _BENDS if response.saturates else [np.zeros((1, prey))]:
                yield np.full(prey, m), bends
        return
    # A full grid would be too large, so these are scattered, in the same way for every data set.
    scatter = replicate_generator(0, "killrate starts", prey)
    for _ in range(_JOINT_REGIONS_PER_PREY * prey * (2 if least < most else 1)):
        yield least + (most - least) * scatter.random(prey) ** 2, 1.6 * scatter.random((3, prey)) - 0.3


def starting_points(problem: Problem) -> Array:
    """[set, start, coordinate]"""
    response, sample = problem.response, problem.sample
    sets, prey, _ = sample.observed.shape
    rates = (sample.observed / sample.exposure)[:, None]
    weights = 1.0 if problem.form.likelihood == LEAST_SQUARES else sample.exposure[:, None]
    is_present = sample.log_density != LOG_OF_ZERO
    starts = []
    for m, bends in _regions(response, prey):
        log_x = response.theta * (sample.log_density - m[:, None] * sample.log_predator[:, None])
        seen = np.where(is_present, log_x, 0.0)
        low, high = seen.min(axis=-1) - _BEYOND_THE_DATA, seen.max(axis=-1) + _BEYOND_THE_DATA
        log_bend = low[:, None] + bends * (high - low)[:, None]  # [set, shape, prey]
        x = portable_exp(log_x)[:, None]
        busy = (x * portable_exp(-log_bend)[..., None]).sum(axis=2, keepdims=True) * response.saturates
        curve = (1.0 if response.is_inverse else x) / (1 + busy)
        scale = (weights * curve * rates).sum(axis=-1) / np.maximum((weights * curve**2).sum(axis=-1), 1e-300)
        misfit = (weights * (scale[..., None] * curve - rates) ** 2).sum(axis=-1).prod(axis=-1)
        best = np.arange(sets), misfit.argmin(axis=1)
        log_scale = portable_log(np.maximum(scale[best], 1e-300))
        log_saturation = -log_bend[best] - (0.0 if response.is_inverse else log_scale)
        starts.append(np.stack([log_scale, log_saturation, np.tile(m, (sets, 1))], axis=-1).reshape(sets, -1))
    return np.stack(starts, axis=1)
