"""The scale and the unit on which each parameter is searched for.

Units follow the data's own means, so that one set of starts and one measure of step length suit any data.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fwsim.models.foodweb.parameters import ParameterName, kind_of
from fwsim.models.foodweb.responses import Response
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp
from fwsim.statespace.coordinates import SD_KNEE, Coordinates, Scale
from fwsim.statespace.draws import Knee

_SCALES = {
    "epsilon": Scale.LINEAR,
    "mu": Scale.SURVIVAL,
    "s": Scale.LINEAR,
    "h": Scale.KNEE,
    "w": Scale.KNEE,
    "sigma": Scale.SD,
    "abundance_sd": Scale.SD,
    "b": Scale.LINEAR,
    "count_phi": Scale.KNEE,
    "kill_phi": Scale.KNEE,
    "diet_phi": Scale.KNEE,
}
_PHI_KNEE = 0.02
# Where the priors of the draws change shape, in the units of this module. At 1, c would kill most of the prey in a
# step, and h would let all be killed.
_KNEES = {"c": Knee(1.0, is_tapered=True), "h": Knee(3.0, is_tapered=True), "w": Knee(1.0, is_tapered=True)}
# The counts tell epsilon × c. A prior that was flat in epsilon would favour the small c that leaves it most room.
_KNEES["epsilon"] = Knee(1.0)


def coordinates_for(
    response: Response, log_mean: Array, names: Sequence[str], given_units: Mapping[str, Array] | None = None
) -> Coordinates:
    """Choose the scale and the unit of each parameter.

    Args:
        log_mean: the logs of the mean abundances, as [series, species].
        given_units: the unit of each slope and each q, which the abundances cannot tell.
    """
    given_units = given_units or {}
    scales = [_SCALES.get(kind_of(name), Scale.LOG) for name in names]
    units = portable_exp(np.column_stack([_log_unit(name, response, log_mean) for name in names]))
    for place, name in enumerate(names):
        if scales[place] is Scale.SD:
            units[:, place] = SD_KNEE
        elif ParameterName.of(name).is_overdispersion:
            units[:, place] = _PHI_KNEE
        elif name in given_units:
            units[:, place] = given_units[name]
            if kind_of(name) != "q":  # a slope can have either sign
                scales[place] = Scale.LINEAR
    return Coordinates(tuple(names), tuple(scales), units)


def knees_for(coordinates: Coordinates) -> dict[str, Knee]:
    """Return the point at which each prior changes its shape, for the draws of one series."""
    knees = {}
    for name, unit in zip(coordinates.names, coordinates.unit[0].tolist(), strict=True):
        if knee := _KNEES.get(kind_of(name)):
            knees[name] = knee._replace(at=knee.at * unit)
        elif ParameterName.of(name).is_overdispersion:
            knees[name] = Knee(1.0, is_tapered=True)
    return knees


def _log_unit(name: str, response: Response, log_mean: Array) -> Array:
    parameter = ParameterName.of(name)
    kind, log_predator = parameter.kind, log_mean[:, -1]
    if kind in ("w", "b"):
        return -log_predator
    if kind not in ("epsilon", "s", "c", "h"):
        return np.zeros(len(log_mean))
    assert parameter.prey is not None
    log_prey = log_mean[:, parameter.prey - 1]
    if kind == "s":
        return -log_prey
    if kind == "c":
        return np.asarray(-(response.log_available(log_prey, log_predator) + (log_predator - log_prey)))
    return np.asarray(log_predator - log_prey)
