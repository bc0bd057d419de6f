"""Warns of an animal that the sea lion's values do not describe."""

import math
from collections.abc import Iterator

import numpy as np

from fwsim.models.energetics.cohorts import Cohorts
from fwsim.models.energetics.settings import DAYS_A_YEAR, GROWTH_CURVE, EnergeticsSettings
from fwsim.tables.sheet import listed, number

_SEA_LION_MASSES = (14, 480)  # kg: the ends of the default growth curve
_FAR = 1.5
_SEA_LION_KEYS = {
    "growth curve": GROWTH_CURVE,
    "resting cost": ("resting_rate", "resting_exponent"),
    "swimming cost": ("swimming_rate", "speed_cost"),
    "appetite": ("max_consumption",),
}
_WAY_OUT = "`fwsim init energetics_species` shows how to give another species' values."


def borrowed(settings: EnergeticsSettings) -> list[str]:
    """The parts of the model that are in use, and still the sea lion's."""
    fields = EnergeticsSettings.model_fields
    return [
        part
        for part, keys in _SEA_LION_KEYS.items()
        if all(getattr(settings, key) == fields[key].default for key in keys)
        and (settings.grows or part != "growth curve")
    ]


def mass_cautions(settings: EnergeticsSettings, masses: list[float]) -> Iterator[str]:
    least, most = _SEA_LION_MASSES
    outside = [f"{mass:g}" for mass in dict.fromkeys(masses) if not least / _FAR <= mass <= most * _FAR]
    if outside and (parts := borrowed(settings)):
        yield (
            f"An animal of {listed(outside)} kg is given the {listed(parts)} of a sea lion, which weighs {least} to "
            f"{most} kg. {_WAY_OUT}"
        )


def growth_cautions(cohorts: Cohorts) -> Iterator[str]:
    """Laying down fat adds a third to mass at the default ceiling. Growth adds the share that the curve does."""
    settings, masses = cohorts.settings, cohorts.histories()["mass"]
    start, peak, ratio = float(np.mean(masses[:, 0])), float(np.nanmax(masses, axis=1).mean()), 1.0
    if settings.grows:
        slowing = math.exp(-settings.growth_rate * settings.days / DAYS_A_YEAR)
        length = settings.max_length - (settings.max_length - settings.first_length) * slowing
        ratio = (length / settings.first_length) ** (settings.mass_exponent + 1)
    if peak > _FAR * ratio * start:
        advice = "Check max_consumption and max_fat."
        if settings.grows and settings.curve_mass > _FAR * settings.start_mass:
            advice = (
                f"The growth curve is that of a {number(settings.curve_mass)} kg animal at this age. Give the "
                "species' own curve, or `grows: false` for an adult."
            )
        yield (
            f"Growth is implausible: an animal of {settings.start_mass:g} kg reaches {number(peak)} kg within "
            f"{settings.days:,} days. {advice}"
        )
