"""The range within which each parameter is sought."""

from collections.abc import Sequence

import numpy as np

from fwsim.errors import suggest
from fwsim.models.foodweb.responses import RESPONSES, stem
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.models.settings import SettingError
from fwsim.statespace.coordinates import Box, Coordinates, Scale

PAPER_BOUNDS = {
    "epsilon": (1e-4, 1.0),
    "mu": (1e-4, 10.0),
    "r": (0.01, 100.0),
    "s": (1e-8, 1.0),
    "c": (1e-8, 10.0),
    "h": (1e-4, 1e4),
    "w": (1e-8, 100.0),
}
# In the units of `Coordinates`: the paper's bounds, for its typical abundance of 500.
_SCALED_BOUNDS = PAPER_BOUNDS | {"epsilon": (1e-4, 1e3), "s": (5e-6, 500.0), "c": (5e-6, 5e3), "w": (5e-6, 5e4)}
_HIDDEN_SD_BOUNDS = (1e-3, 10.0)  # of the process and the counts, when the true abundances are integrated out
# Without a floor, residuals that can be matched exactly have an unbounded likelihood.
SEEN_SD_BOUNDS = (1e-6, 1e100)


def user_range(fitting: FoodWebFitting, parameter: str) -> tuple[float, float] | None:
    """What the user has said about a parameter. Its own name overrides one that covers every species."""
    for name in (parameter, stem(parameter)):
        if name in fitting.fixed:
            return fitting.fixed[name], fitting.fixed[name]
        if name in fitting.bounds:
            return fitting.bounds[name]
    return None


def is_fixed(fitting: FoodWebFitting, parameter: str) -> bool:
    limits = user_range(fitting, parameter)
    return limits is not None and limits[0] == limits[1]


@np.errstate(over="ignore")  # a series with no data has no scale
def box_for(coordinates: Coordinates, fitting: FoodWebFitting, has_hidden_states: bool) -> Box:
    unit = coordinates.unit
    lower, upper = np.empty_like(unit), np.empty_like(unit)
    for i, (name, scale) in enumerate(zip(coordinates.names, coordinates.scales, strict=True)):
        kind = stem(name)
        if limits := user_range(fitting, name):
            lower[:, i], upper[:, i] = limits
        elif kind not in PAPER_BOUNDS:
            lower[:, i], upper[:, i] = _HIDDEN_SD_BOUNDS if has_hidden_states and scale is Scale.SD else SEEN_SD_BOUNDS
        elif kind == "epsilon" and fitting.units == "different":
            lower[:, i], upper[:, i] = np.multiply.outer(_SCALED_BOUNDS[kind], unit[:, i])
        elif fitting.default_bounds == "paper":
            lower[:, i], upper[:, i] = PAPER_BOUNDS[kind]
        elif kind == "epsilon":
            # In like units, a kill makes at most one predator. That is biology, not a matter of scale.
            lower[:, i], upper[:, i] = 1e-4 * np.minimum(unit[:, i], 1.0), 1.0
        else:
            lower[:, i], upper[:, i] = np.multiply.outer(_SCALED_BOUNDS[kind], unit[:, i])
    return Box.between(coordinates, lower, upper)


def check_names(fitting: FoodWebFitting, prey: int, sds: Sequence[str]) -> None:
    parameters = [*(name for each in fitting.candidates for name in RESPONSES[each].parameters(prey)), *sds]
    known = [*parameters, *map(stem, parameters)]
    for key, names in (("bounds", fitting.bounds), ("fixed", fitting.fixed)):
        for name in names:
            if name not in known:
                raise SettingError(f"{key}.{name}", f"no candidate has this parameter. {suggest(name, known)}")
            if key == "fixed" and name in fitting.bounds:
                raise SettingError(f"fixed.{name}", "it also has bounds. Give one or the other.")
            low, high = user_range(fitting, name) or (1, 1)
            if not 1e-30 <= low <= high <= (100 if name == "mu" else 1e30):
                raise SettingError(f"{key}.{name}", "values must lie between 1e-30 and 1e30, or 100 for mu.")
            if stem(name) not in PAPER_BOUNDS and not 1e-4 <= low <= high <= 100:
                raise SettingError(f"{key}.{name}", "an SD must lie between 1e-4 and 100.")
