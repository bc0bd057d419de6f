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
    share_of_most: float  # of what it can eat in its time at sea. Above 1, it cannot keep its mass


def scheduled_need(settings: EnergeticsSettings, mass: float) -> float:
    budget, at_sea, from_fat = _budget(settings, mass), settings.share_at_sea, settings.fat_fuel_share
    replacement = from_fat / settings.fat_efficiency + (1 - from_fat) / settings.protein_efficiency
    afloat = budget.resting + budget.swimming(settings.swim_speed, settings.swimming_share)
    return at_sea * afloat + (1 - at_sea) * budget.hauled_out * replacement


def swimming_need(settings: EnergeticsSettings, mass: float, speed: float) -> float:
    budget = _budget(settings, mass)
    return budget.resting + budget.swimming(speed)


def by_prey(settings: EnergeticsSettings, key: str) -> Array:
    return np.array([getattr(settings, key)[name] for name in settings.every_prey])


def kept_share(settings: EnergeticsSettings, shares: Array) -> float:
    """Of a diet's energy, after digestion and excretion."""
    return float(1 - settings.heat_increment - shares @ by_prey(settings, "energy_loss"))


def ration(settings: EnergeticsSettings, shares: Array, need: float) -> tuple[float, float]:
    """kg and MJ. A diet that yields nothing takes an infinite amount."""
    energy = need / kept if (kept := kept_share(settings, shares)) > 0 else np.inf
    return energy / float(shares @ by_prey(settings, "energy_density")), energy


def rations(
    settings: EnergeticsSettings, observed: Array, masses: Sequence[float], speeds: Sequence[float]
) -> Iterator[Ration]:
    """Of the observed diet and of each prey alone: at rest, on the schedule, and swimming all day at each speed."""
    diets = [(OBSERVED, observed), *zip(settings.every_prey, np.eye(len(observed)), strict=True)]
    for mass, (diet, shares) in itertools.product(masses, diets):
        for activity, need in _needs(settings, mass, speeds).items():
            kg, energy = ration(settings, shares, need)
            most = settings.max_consumption * mass * (settings.share_at_sea if activity == SCHEDULE else 1)
            yield Ration(mass, diet, activity, kg, energy, kg / most)


def _needs(settings: EnergeticsSettings, mass: float, speeds: Sequence[float]) -> Mapping[str, float]:
    swimming = {f"{speed:g} m/s": swimming_need(settings, mass, speed) for speed in speeds}
    return {RESTING: _budget(settings, mass).hauled_out, SCHEDULE: scheduled_need(settings, mass)} | swimming


def _budget(settings: EnergeticsSettings, mass: float) -> DailyBudget:
    return DailyBudget(settings.model_copy(update={"start_mass": mass}), ())
