"""Where the searches start. In the units of `Coordinates` the starts are the same for any data.

Type I has one optimum in nearly every series. With handling times the likelihood also has optima
at strong saturation, by all prey or by one, so the starts spread over those regimes.
"""

import functools
from typing import NamedTuple

import numpy as np

from fwsim.models.foodweb.responses import Response
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.numerics import Array
from fwsim.numerics.streams import normals, stream_key
from fwsim.numerics.vector_math import portable_exp, portable_log
from fwsim.statespace.coordinates import Scale


class _Regime(NamedTuple):
    """Pairs are for one focal prey, and for the rest. Each prey is focal in turn if they differ."""

    g: tuple[float, float]  # predation mortality at mean abundances
    saturation: tuple[float, float]  # c h x at mean abundances
    predator_survival: float
    interference: float = 0.3  # w P, over the rest of the response's denominator


_LINEAR = [
    _Regime((0.3, 0.3), (0, 0), 0.8),
    _Regime((1.5, 0.1), (0, 0), 0.2),
    _Regime((0.03, 0.03), (0, 0), 0.95),
]
_SATURATING = [
    _Regime((0.3, 0.3), (5, 5), 0.2),
    _Regime((0.03, 0.03), (1000, 1000), 0.2),
    _Regime((0.03, 0.03), (5, 5), 0.9, interference=10),
    _Regime((0.3, 0.3), (0.3, 0.3), 0.8, interference=10),
    _Regime((1.5, 0.3), (5, 0.3), 0.9),
    _Regime((0.3, 0.03), (1000, 5), 0.2),
    _Regime((0.03, 0.3), (5, 0.3), 0.2, interference=10),
    _Regime((0.3, 0.3), (30, 0.001), 0.9),
]
# Of type II's starts for two prey, those that most often find an optimum which the ones before them missed.
_MOST_TELLING = [10, 11, 2, 1, 3, 9, 8]
_SHORT = 15  # transitions. Shorter series have more optima, and cost less to search
_SCATTERED = 16  # further starts, the same for every data set


def _needs_every_start(response: Response, prey: int) -> bool:
    """Beyond types I and II with up to two prey, a few starts often agree on an optimum that is not the best."""
    return response.has_handling and (response.name != "typeII" or prey > 2)


class Effort(NamedTuple):
    starts: Array  # [start, parameter]
    enough_agreeing: int  # the rest of the starts run only if this many do not all end at one optimum
    merges_starts: bool = False  # as in `Jobs`. Responses beyond type II would then miss some optima


def effort_for(response: Response, prey: int, transitions: int, fitting: FoodWebFitting) -> Effort:
    """Beside a profile the search costs little, so it is then thorough. Otherwise the usual cases get fewer starts."""
    starts = standard_starts(response, prey)
    if _needs_every_start(response, prey):
        return Effort(starts, len(starts))
    if fitting.intervals == "profile" or prey != 2:
        if response.has_handling:
            return Effort(starts, 4)
        return Effort(starts, max(2, prey))

    agreeing = 1
    if response.has_handling:
        starts, agreeing = starts[_MOST_TELLING], 2
    if transitions < _SHORT:
        agreeing += 1
    return Effort(starts, agreeing, merges_starts=True)


@functools.cache
def standard_starts(response: Response, prey: int) -> Array:
    """[start, parameter]. Those for r and s do not matter, because each evaluation solves for them."""
    starts = []
    regimes = _SATURATING if response.has_handling else _LINEAR
    for regime in regimes:
        is_even = regime.g[0] == regime.g[1] and regime.saturation[0] == regime.saturation[1]
        for focal in range(prey):
            if is_even and focal > 0:
                break
            g, saturation = (np.where(np.arange(prey) == focal, *pair) for pair in regime[:2])
            starts.append(_start(response, g, saturation, regime.predator_survival, regime.interference))
    if _needs_every_start(response, prey):
        scatter = normals(stream_key(0, "foodweb starts"), (np.arange(_SCATTERED), 0, 0), 2 * prey + 2)
        for z in scatter:
            g, saturation = portable_exp(-1.2 + 1.6 * z[:prey]), portable_exp(1 + 4 * z[prey:-2])
            survival, interference = 1 / (1 + portable_exp(z[-2])), portable_exp(3 * z[-1])
            starts.append(_start(response, g, saturation, float(survival), float(interference)))
    return np.array(starts)[:, : len(response.parameters(prey))]


def _start(response: Response, g: Array, saturation: Array, survival: float, interference: float) -> Array:
    if response.has_interference:
        w = interference * (1 + saturation.sum())
    else:
        w = 0.0
    c = g * (1 + saturation.sum() + w)
    steady_epsilon = (1 - survival) / (1 - portable_exp(-g)).sum()
    logged = np.r_[portable_log(c), Scale.KNEE.to_search(np.r_[saturation / c, w])]
    return np.concatenate([[steady_epsilon] * len(g), [survival], np.zeros(2 * len(g)), logged])
