"""The ration against mass and speed, the diet as simulated, and what a population eats."""

from collections.abc import Iterator

import numpy as np

from fwsim.models.energetics.findings import Finding
from fwsim.models.energetics.ration import ration, scheduled_need, swimming_need
from fwsim.models.predictions import Prediction

CANDIDATE = "budget"
_POINTS = 41
_RATION = "maintenance ration (kg a day)"


def predictions(finding: Finding) -> Iterator[Prediction]:
    """A ration has no band: it follows from the config's costs, which are not estimated."""
    settings, found, usual = finding.settings, finding.calibration, finding.usual

    def in_kg(needs: list[float]) -> list[float]:
        return [ration(settings, found.diet.shares, need)[0] for need in needs]

    if np.isfinite(usual.kg):
        given = [each.mass for each in finding.rations]
        masses = np.unique([*given, *np.linspace(0.8 * min(given), 1.2 * max(given), _POINTS)])
        kg = in_kg([scheduled_need(settings, mass) for mass in masses])
        yield Prediction("curve", _RATION, CANDIDATE, {"mass (kg)": masses}, kg)
        speeds = np.linspace(0, 1.5 * max(settings.swim_speed, 0.1), _POINTS)
        kg = in_kg([swimming_need(settings, usual.mass, speed) for speed in speeds])
        variable = f"ration at {usual.mass:g} kg, swimming all day (kg a day)"
        yield Prediction("curve", variable, CANDIDATE, {"speed (m/s)": speeds}, kg)
    at = {"prey": settings.every_prey}
    yield Prediction("fitted", "share of the diet", CANDIDATE, at, found.simulated, observed=found.diet.shares)
    if (eaten := finding.consumption) and np.isfinite(usual.kg):
        lower, upper = eaten.limits
        variable = f"tonnes eaten in {eaten.days:g} days"
        yield Prediction("state", variable, CANDIDATE, at, eaten.tonnes[:-1], lower[:-1], upper[:-1])
