"""The values below which a fit's interval has met its bound, and so tells a design nothing of what lies beyond."""

import math

from fwsim.models.foodweb.bounds import box_for, user_range
from fwsim.models.foodweb.coordinates import coordinates_for
from fwsim.models.foodweb.parameters import ParameterName, kind_of
from fwsim.models.foodweb.responses import for_each_species
from fwsim.models.foodweb.settings import FoodWebFitting, FoodWebSettings
from fwsim.numerics.vector_math import portable_log

# Scaled bounds move with each data set's mean abundances, which are taken to lie within this factor of the start.
_MARGIN = 100


def search_bounds(settings: FoodWebSettings, fitting: FoodWebFitting) -> dict[str, tuple[float, float]]:
    """Return the bounds of the parameters that can vanish. An effect needs none, since its bounds lie far from 0."""
    names = [name for name in settings.form.parameters(settings.prey) if kind_of(name) not in ("r", "mu")]
    names += ["b", "kill_phi", "diet_phi", *for_each_species("count_phi", settings.prey)]
    counted = [start * (q or 1.0) for start, q in zip(settings.start, settings.each_species("q"), strict=True)]
    box = box_for(coordinates_for(settings.form, portable_log([counted]), names), fitting)
    bounds = {}
    for name, lower, upper in zip(names, box.natural_lower[0].tolist(), box.natural_upper[0].tolist(), strict=True):
        is_scaled = fitting.default_bounds == "scaled" or (kind_of(name) == "epsilon" and fitting.units == "different")
        bounds[name] = lower, upper
        if is_scaled and not ParameterName.of(name).is_overdispersion and not user_range(fitting, name):
            bounds[name] = lower * _MARGIN, math.inf
    return bounds
