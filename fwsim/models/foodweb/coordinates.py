"""The scale and the unit on which each parameter is searched for.

Units follow the data's own means, so that one set of starts and one measure of step length suit any data.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fwsim.models.foodweb.responses import Response, stem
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
# Of the draws' priors, in the units here. At 1, c would kill most of the prey in a step, and h would let all be killed.
_KNEES = {"c": Knee(1.0, is_tapered=True), "h": Knee(3.0, is_tapered=True), "w": Knee(1.0, is_tapered=True)}
# The counts tell epsilon × c. A prior that was flat in epsilon would favour the small c that leaves it most room.
_KNEES["epsilon"] = Knee(1.0)


def coordinates_for(
    response: Response, log_mean: Array, names: Sequence[str], own_units: Mapping[str, Array] | None = None
) -> Coordinates:
    """`log_mean` is that of the abundances, [series, species]. Each slope and each q has one of `own_units`."""
    scales, own_units = [_SCALES.get(stem(name), Scale.LOG) for name in names], own_units or {}
    units = portable_exp(np.column_stack([_log_unit(name, response, log_mean) for name in names]))
    for place, name in enumerate(names):
        if scales[place] is Scale.SD:
            units[:, place] = SD_KNEE
        elif stem(name).endswith("_phi"):
            units[:, place] = _PHI_KNEE
        elif name in own_units:
            units[:, place] = own_units[name]
            scales[place] = Scale.LOG if stem(name) == "q" else Scale.LINEAR
    return Coordinates(tuple(names), tuple(scales), units)


def knees_for(coordinates: Coordinates) -> dict[str, Knee]:
    """For the draws of one series."""
    knees = {}
    for name, unit in zip(coordinates.names, coordinates.unit[0].tolist(), strict=True):
        if knee := _KNEES.get(stem(name)):
            knees[name] = knee._replace(at=knee.at * unit)
        elif stem(name).endswith("_phi"):
            knees[name] = Knee(1.0, is_tapered=True)
    return knees


def _log_unit(name: str, response: Response, log_mean: Array) -> Array:
    kind, log_predator = stem(name), log_mean[:, -1]
    if kind in ("w", "b"):
        return -log_predator
    if kind not in ("epsilon", "s", "c", "h"):
        return np.zeros(len(log_mean))
    log_prey = log_mean[:, int(name.removeprefix(kind)) - 1]
    if kind == "s":
        return -log_prey
    if kind == "c":
        return np.asarray(-(response.log_available(log_prey, log_predator) + (log_predator - log_prey)))
    return np.asarray(log_predator - log_prey)
