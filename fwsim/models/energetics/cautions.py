"""Warns when the default values, which are a sea lion's, do not suit the animal that the user describes."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fwsim.models.energetics.cohorts import Cohorts
from fwsim.models.energetics.settings import DAYS_A_YEAR, GROWTH_CURVE, EnergeticsSettings
from fwsim.tables.sheet import listed, number

_LIGHTEST_SEA_LION, _HEAVIEST_SEA_LION = 14, 480  # kg: the ends of the default growth curve
_TOLERATED_RATIO = 1.5  # between a mass and the one expected
_MOST_MASSES_NAMED = 6
_SEA_LION_KEYS = {
    "growth curve": GROWTH_CURVE,
    "resting cost": ("resting_rate", "resting_exponent"),
    "swimming cost": ("swimming_rate", "speed_cost"),
    "appetite": ("max_consumption",),
}


class ExcessGrowth(NamedTuple):
    """Simulated animals came to weigh much more than their growth curve leads to."""

    peak_mass: float  # kg
    curve_is_too_large: bool  # the growth curve describes a much heavier animal, which is the likely cause


def sea_lion_parts(settings: EnergeticsSettings) -> list[str]:
    """Name the parts of the model that are in use and still have the sea lion's values."""
    fields = EnergeticsSettings.model_fields
    parts = []
    for part, keys in _SEA_LION_KEYS.items():
        is_in_use = settings.grows or part != "growth curve"
        if is_in_use and all(getattr(settings, key) == fields[key].default for key in keys):
            parts.append(part)
    return parts


def masses_unlike_a_sea_lion(masses: list[float]) -> list[float]:
    least, most = _LIGHTEST_SEA_LION / _TOLERATED_RATIO, _HEAVIEST_SEA_LION * _TOLERATED_RATIO
    return [mass for mass in dict.fromkeys(masses) if not least <= mass <= most]


def excess_growth(cohorts: Cohorts) -> ExcessGrowth | None:
    """Compare the animals' peak mass with what their growth curve leads to. Return None if it is plausible.

    Fat alone can add a third to an animal's mass under the default max_fat, which is within the tolerated ratio.
    """
    settings = cohorts.settings
    masses = cohorts.histories()["mass"]
    start_mass = float(np.mean(masses[:, 0]))
    peak_mass = float(np.nanmax(masses, axis=1).mean())
    if peak_mass > _TOLERATED_RATIO * _expected_growth(settings) * start_mass:
        return ExcessGrowth(peak_mass, settings.grows and settings.curve_mass > _TOLERATED_RATIO * settings.start_mass)
    return None


def _expected_growth(settings: EnergeticsSettings) -> float:
    """Return the factor by which the growth curve multiplies an animal's mass over the run."""
    if not settings.grows:
        return 1.0
    slowing = math.exp(-settings.growth_rate * settings.days / DAYS_A_YEAR)
    final_length = settings.max_length - (settings.max_length - settings.first_length) * slowing
    return float((final_length / settings.first_length) ** (settings.mass_exponent + 1))


def mass_cautions(settings: EnergeticsSettings, masses: list[float]) -> Iterator[str]:
    unlike = masses_unlike_a_sea_lion(masses)
    parts = sea_lion_parts(settings)
    if unlike and parts:
        if len(unlike) > _MOST_MASSES_NAMED:
            named = f"any of {len(unlike):,} masses from {min(unlike):g} to {max(unlike):g}"
        else:
            named = listed([f"{mass:g}" for mass in unlike])
        yield (
            f"An animal of {named} kg is given the {listed(parts)} of a sea lion, which weighs "
            f"{_LIGHTEST_SEA_LION} to {_HEAVIEST_SEA_LION} kg. `fwsim init energetics_species` shows how to give "
            "another species' values."
        )


def growth_cautions(cohorts: Cohorts) -> Iterator[str]:
    excess = excess_growth(cohorts)
    if excess is None:
        return
    settings = cohorts.settings
    if excess.curve_is_too_large:
        advice = (
            f"The growth curve is that of a {number(settings.curve_mass)} kg animal at this age. Give the "
            "species' own curve, or `grows: false` for an adult."
        )
    else:
        advice = "Check max_consumption and max_fat."
    yield (
        f"Growth is implausible: an animal of {settings.start_mass:g} kg reaches {number(excess.peak_mass)} kg within "
        f"{settings.days:,} days. {advice}"
    )
