"""The range within which each parameter is sought."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.errors import suggest
from fwsim.models.foodweb.parameters import ParameterName, kind_of
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.statespace.coordinates import Box, Coordinates, Scale

PAPER_BOUNDS = {
    "epsilon": (1e-4, 1.0),
    "mu": (1e-4, 10.0),
    "r": (0.01, 100.0),
    "s": (1e-8, 1.0),
    "c": (1e-8, 10.0),
    "h": (1e-4, 1e4),
    "w": (1e-8, 100.0),
    "b": (1e-8, 1.0),
}
# In the units of `Coordinates`: the paper's bounds, for its typical abundance of 500.
_SCALED_BOUNDS = PAPER_BOUNDS | {
    "b": (5e-6, 500.0),
    "epsilon": (1e-4, 1e3),
    "s": (5e-6, 500.0),
    "c": (5e-6, 5e3),
    "w": (5e-6, 5e4),
}
_SIGNED_MU_BOUNDS = (-5.0, 10.0)  # a predator that limits itself can grow about as fast as a prey
_LEAST_MU = 1e-30
_RATIO_BOUNDS = (1e-4, 1e4)  # of a factor's levels, and of a q to its rough value
_SLOPE_BOUNDS = (-10.0, 10.0)  # per SD of the covariate
_PHI_BOUNDS = (1e-4, 100.0)
_HIDDEN_SD_BOUNDS = (1e-3, 10.0)  # of the process and the counts, when the true abundances are integrated out
# Without a floor, residuals that can be matched exactly have an unbounded likelihood.
SEEN_SD_BOUNDS = (1e-6, 1e100)


def user_range(fitting: FoodWebFitting, parameter: str) -> tuple[float, float] | None:
    """Return the range that --fixed or --bounds gives the parameter. Its full name overrides one for every species."""
    for name in (parameter, kind_of(parameter)):
        if name in fitting.fixed:
            return fitting.fixed[name], fitting.fixed[name]
        if name in fitting.bounds:
            return fitting.bounds[name]
    return None


def is_fixed(fitting: FoodWebFitting, parameter: str) -> bool:
    limits = user_range(fitting, parameter)
    return limits is not None and limits[0] == limits[1]


@np.errstate(over="ignore")  # a series with no data has no scale
def box_for(
    coordinates: Coordinates, fitting: FoodWebFitting, has_hidden_states: bool = False, limits_itself: bool = False
) -> Box:
    """Work out the bounds of every parameter in every series: the user's where they are given, or else the defaults."""
    lower, upper = np.empty_like(coordinates.unit), np.empty_like(coordinates.unit)
    for i, (name, scale) in enumerate(zip(coordinates.names, coordinates.scales, strict=True)):
        parameter, unit = ParameterName.of(name), coordinates.unit[:, i]
        limits: Any
        if given := user_range(fitting, name):
            limits = given
            if parameter.kind == "mu" and not limits_itself:
                # A negative bound may have been meant for other candidates, whose predator limits itself.
                limits = np.maximum(given, _LEAST_MU)
        elif parameter.kind == "mu" and limits_itself:
            limits = _SIGNED_MU_BOUNDS
        elif parameter.kind in PAPER_BOUNDS:
            limits = _of_dynamics(parameter.kind, unit, fitting)
        elif _is_effect_or_factor(parameter):
            limits = np.multiply.outer(_SLOPE_BOUNDS if scale is Scale.LINEAR else _RATIO_BOUNDS, unit)
        elif parameter.is_overdispersion:
            limits = _PHI_BOUNDS
        elif has_hidden_states and scale is Scale.SD:
            limits = _HIDDEN_SD_BOUNDS
        else:
            limits = SEEN_SD_BOUNDS
        lower[:, i], upper[:, i] = limits
    return Box.between(coordinates, lower, upper)


def _is_effect_or_factor(parameter: ParameterName) -> bool:
    """Whether it is a covariate's effect, or a factor by which an observation differs from the truth."""
    return bool(parameter.contrast) or parameter.kind in ("q", "diet_bias")


def _of_dynamics(kind: str, unit: Array, fitting: FoodWebFitting) -> Any:
    is_capped = kind == "epsilon" and fitting.units == "same"
    if fitting.default_bounds == "paper" and (kind != "epsilon" or is_capped):
        return PAPER_BOUNDS[kind]
    if is_capped:  # in like units, a kill makes at most one predator. That is biology, not a matter of scale
        return 1e-4 * np.minimum(unit, 1.0), 1.0
    return np.multiply.outer(_SCALED_BOUNDS[kind], unit)


def check_names(fitting: FoodWebFitting, parameters: Sequence[str]) -> None:
    """Refuse bounds or fixed values that are impossible, or are not for any of `parameters`."""
    known = [*parameters, *map(kind_of, parameters)]
    for key, names in (("bounds", fitting.bounds), ("fixed", fitting.fixed)):
        for name in names:
            if name not in known:
                raise SettingError(f"{key}.{name}", f"no candidate has this parameter. {suggest(name, known)}")
            if key == "fixed" and name in fitting.bounds:
                raise SettingError(f"fixed.{name}", "it also has bounds. Give one or the other.")
            if fault := _fault_in_range(fitting, name):
                raise SettingError(f"{key}.{name}", fault)


def _fault_in_range(fitting: FoodWebFitting, name: str) -> str | None:
    low, high = user_range(fitting, name) or (1, 1)
    parameter = ParameterName.of(name)
    if parameter.symbol == "peak":
        return "this follows from the two slopes of its curve. Restrict those."
    if parameter.is_slope:
        if max(-low, high) <= 1e30:
            return None
        return "a slope must lie within ±1e30."
    if parameter.contrast and "/" not in parameter.contrast:
        return "this follows from the value at the first level and a ratio to it. Restrict those."
    if parameter.kind == "mu" and low <= 0:
        if not fitting.self_limitation and all(candidate.response.has_predation for candidate in fitting.chosen):
            return "it must be above 0, unless the predator limits itself."
        if -20 <= low <= high <= 100:
            return None
        return "values must lie between -20 and 100."
    if not 1e-30 <= low <= high <= 1e30 or (name == "mu" and high > 100):
        return "values must lie between 1e-30 and 1e30, or 100 for mu."
    is_spread = parameter.kind not in PAPER_BOUNDS and not _is_effect_or_factor(parameter)
    if is_spread and not 1e-4 <= low <= high <= 100:
        return "an SD or a dispersion must lie between 1e-4 and 100."
    return None
