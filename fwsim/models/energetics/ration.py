"""The maintenance ration: what an animal of W kg must eat in a day to keep its mass.

    need      at sea × (resting + swimming) + ashore × hauled-out cost × replacement      MJ a day
    usable    Σ α_i E_i × (1 − HIF − Σ α_i ω_i)                                          MJ a kg of food
    ration    need / usable                                                              kg a day

An animal fasts ashore, and `replacement` is the cost of laying down again the tissue that gave it 1 MJ. Growth and
breeding are not counted.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fwsim.models.energetics.budget import DailyBudget
from fwsim.models.energetics.settings import EnergeticsSettings
from fwsim.numerics import Array

RESTING, SCHEDULE, OBSERVED = "resting", "schedule", "observed"


class Ration(NamedTuple):
    mass: float
    diet: str
    activity: str
    kg: float
    mj: float  # gross, as eaten
    share_of_most: float  # the ration over the most that it can eat while at sea. Above 1, it loses mass


def scheduled_need(settings: EnergeticsSettings, mass: float) -> float:
    """Return the MJ that an average day of trips and haul-outs costs an animal of this mass."""
    budget = _budget(settings, mass)
    at_sea, from_fat = settings.share_at_sea, settings.fat_fuel_share
    replacement = from_fat / settings.fat_efficiency + (1 - from_fat) / settings.protein_efficiency
    cost_at_sea = budget.resting + budget.swimming(settings.swim_speed, settings.swimming_share)
    return at_sea * cost_at_sea + (1 - at_sea) * budget.hauled_out * replacement


def swimming_need(settings: EnergeticsSettings, mass: float, speed: float) -> float:
    """Return the MJ that a whole day of swimming at this speed costs."""
    budget = _budget(settings, mass)
    return budget.resting + budget.swimming(speed)


def by_prey(settings: EnergeticsSettings, key: str) -> Array:
    """Return a setting's value for every prey, with the hunted prey first."""
    return np.array([getattr(settings, key)[name] for name in settings.every_prey])


def kept_share(settings: EnergeticsSettings, shares: Array) -> float:
    """Return the share of a diet's energy that is left after digestion and excretion."""
    return float(1 - settings.heat_increment - shares @ by_prey(settings, "energy_loss"))


def ration(settings: EnergeticsSettings, shares: Array, need: float) -> tuple[float, float]:
    """Return the kg of food that meet this need, and the MJ that they hold. Both are infinite if it yields nothing."""
    kept = kept_share(settings, shares)
    if kept <= 0:
        return np.inf, np.inf
    energy = need / kept
    return energy / float(shares @ by_prey(settings, "energy_density")), energy


def rations(
    settings: EnergeticsSettings, observed: Array, masses: Sequence[float], speeds: Sequence[float]
) -> Iterator[Ration]:
    """Yield a ration for every mass, diet and activity.

    The diets are the observed one, and each prey alone. The activities are rest, the schedule, and swimming all day at
    each speed.
    """
    diets = [(OBSERVED, observed), *zip(settings.every_prey, np.eye(len(observed)), strict=True)]
    for mass, (diet, shares) in itertools.product(masses, diets):
        for activity, need in _needs(settings, mass, speeds).items():
            kg, energy = ration(settings, shares, need)
            most = settings.max_consumption * mass
            if activity == SCHEDULE:
                most *= settings.share_at_sea
            yield Ration(mass, diet, activity, kg, energy, kg / most)


def _needs(settings: EnergeticsSettings, mass: float, speeds: Sequence[float]) -> Mapping[str, float]:
    swimming = {f"{speed:g} m/s": swimming_need(settings, mass, speed) for speed in speeds}
    return {RESTING: _budget(settings, mass).hauled_out, SCHEDULE: scheduled_need(settings, mass)} | swimming


def _budget(settings: EnergeticsSettings, mass: float) -> DailyBudget:
    return DailyBudget(settings.model_copy(update={"start_mass": mass}), ())
