"""What `fwsim fit energetics` finds for one diet, and the tables that it writes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fwsim.models.base import OK
from fwsim.models.energetics.consumption import Consumption
from fwsim.models.energetics.fitter import Calibration
from fwsim.models.energetics.ration import OBSERVED, SCHEDULE, Ration
from fwsim.models.energetics.settings import EnergeticsSettings


@dataclass(frozen=True)
class Finding:
    calibration: Calibration
    rations: list[Ration]
    consumption: Consumption | None

    @property
    def settings(self) -> EnergeticsSettings:
        return self.calibration.cohorts.settings

    @property
    def main_ration(self) -> Ration:
        """The ration that the conclusion quotes: at the first mass, on the observed diet and the schedule."""
        return next(ration for ration in self.rations if (ration.diet, ration.activity) == (OBSERVED, SCHEDULE))


def by_prey(finding: Finding) -> pa.Table:
    """Make the table of --out. It has a row for each prey, and repeats in every row what they have in common."""
    calibration, settings = finding.calibration, finding.settings
    budget = calibration.budget
    size = len(settings.every_prey)
    columns: dict[str, Any] = {
        "prey": settings.every_prey,
        "observed_share": calibration.diet.shares,
        "simulated_share": calibration.simulated,
    }
    of_hunted_prey = {
        "feeding_efficiency": calibration.efficiency,
        "feeding_efficiency_lower": calibration.lower,
        "feeding_efficiency_upper": calibration.upper,
        "feeding_efficiency_mcse": calibration.mcse,
    }
    for name, values in of_hunted_prey.items():
        columns[name] = np.append(values, np.full(len(settings.fallback), np.nan))
    columns["fallback_share"] = [settings.fallback.get(name, np.nan) for name in settings.every_prey]
    shared = {
        "net_energy_at_sea": budget.net_at_sea(settings.swim_speed),
        "break_even_speed": budget.break_even_speed,
        "net_energy_on_schedule": budget.net_on_schedule(settings.swim_speed),
        "break_even_speed_on_schedule": budget.break_even_speed_on_schedule,
        "survival": calibration.survival,
        "status": OK,
        "maintenance_kg": finding.main_ration.kg,
        "maintenance_mj": finding.main_ration.mj,
    }
    columns |= {name: np.full(size, value) for name, value in shared.items()}
    if finding.consumption:
        lower, upper = finding.consumption.limits
        amounts = {"tonnes": finding.consumption.tonnes, "tonnes_lower": lower, "tonnes_upper": upper}
        columns |= {name: values[:-1] for name, values in amounts.items()}
        columns |= {f"total_{name}": np.full(size, values[-1]) for name, values in amounts.items()}
    return pa.table({name: pa.array(np.asarray(values), from_pandas=True) for name, values in columns.items()})


def every_ration(finding: Finding) -> pa.Table:
    return pa.Table.from_pylist([ration._asdict() for ration in finding.rations])
