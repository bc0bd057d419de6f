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
    """Yield the rows of --predictions. A ration has no band, since the costs behind it are not estimated."""
    settings, calibration, main_ration = finding.settings, finding.calibration, finding.main_ration

    def in_kg(needs: list[float]) -> list[float]:
        return [ration(settings, calibration.diet.shares, need)[0] for need in needs]

    if np.isfinite(main_ration.kg):
        listed_masses = [listed_ration.mass for listed_ration in finding.rations]
        masses = np.unique([*listed_masses, *np.linspace(0.8 * min(listed_masses), 1.2 * max(listed_masses), _POINTS)])
        kg = in_kg([scheduled_need(settings, mass) for mass in masses])
        yield Prediction("curve", _RATION, CANDIDATE, {"mass (kg)": masses}, kg)
        speeds = np.linspace(0, 1.5 * max(settings.swim_speed, 0.1), _POINTS)
        kg = in_kg([swimming_need(settings, main_ration.mass, speed) for speed in speeds])
        variable = f"ration at {main_ration.mass:g} kg, swimming all day (kg a day)"
        yield Prediction("curve", variable, CANDIDATE, {"speed (m/s)": speeds}, kg)
    at = {"prey": settings.every_prey}
    yield Prediction(
        "fitted", "share of the diet", CANDIDATE, at, calibration.simulated, observed=calibration.diet.shares
    )
    if (eaten := finding.consumption) and np.isfinite(main_ration.kg):
        lower, upper = eaten.limits
        variable = f"tonnes eaten in {eaten.days:g} days"
        yield Prediction("state", variable, CANDIDATE, at, eaten.tonnes[:-1], lower[:-1], upper[:-1])
