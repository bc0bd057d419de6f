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
    def usual(self) -> Ration:
        """At the first mass, on the observed diet and the schedule."""
        return next(each for each in self.rations if (each.diet, each.activity) == (OBSERVED, SCHEDULE))


def by_prey(finding: Finding) -> pa.Table:
    found, settings, budget = finding.calibration, finding.settings, finding.calibration.budget
    size, blank = len(settings.every_prey), np.full(len(settings.fallback), np.nan)
    columns: dict[str, Any] = {"prey": settings.every_prey}
    columns |= {"observed_share": found.diet.shares, "simulated_share": found.simulated}
    parts = {"": found.efficiency, "_lower": found.lower, "_upper": found.upper, "_mcse": found.mcse}
    columns |= {f"feeding_efficiency{suffix}": np.append(values, blank) for suffix, values in parts.items()}
    columns["fallback_share"] = [settings.fallback.get(name, np.nan) for name in settings.every_prey]
    shared = {
        "net_energy_at_sea": budget.net_at_sea(settings.swim_speed),
        "break_even_speed": budget.break_even_speed,
        "net_energy_on_schedule": budget.net_on_schedule(settings.swim_speed),
        "break_even_speed_on_schedule": budget.break_even_speed_on_schedule,
        "survival": found.survival,
        "status": OK,
        "maintenance_kg": finding.usual.kg,
        "maintenance_mj": finding.usual.mj,
    }
    columns |= {name: np.full(size, value) for name, value in shared.items()}
    if eaten := finding.consumption:
        amounts = dict(zip(("tonnes", "tonnes_lower", "tonnes_upper"), (eaten.tonnes, *eaten.limits), strict=True))
        columns |= {name: values[:-1] for name, values in amounts.items()}
        columns |= {f"total_{name}": np.full(size, values[-1]) for name, values in amounts.items()}
    return pa.table({name: pa.array(np.asarray(each), from_pandas=True) for name, each in columns.items()})


def every_ration(finding: Finding) -> pa.Table:
    return pa.Table.from_pylist([each._asdict() for each in finding.rations])
