"""Simulated cohorts, and what users read from their records."""

from dataclasses import dataclass

import numpy as np

from fwsim.models.energetics import simulator
from fwsim.models.energetics.budget import DailyBudget
from fwsim.models.energetics.settings import HOURS_A_DAY, EnergeticsSettings
from fwsim.models.settings import SettingError
from fwsim.numerics import Array

SHARE_PREFIX = "share_"
_RUNAWAY_MASS = 1e9  # kg, which no animal reaches

OUTCOMES = {
    "survival": "share of animals alive at the end",
    "final_mass": "mass of survivors at the end (kg)",
    "final_fat": "fat of survivors at the end (kg)",
    "mean_fat": "mean fat over the run (kg)",
    "consumption": "prey eaten (kg an animal a day)",
    "net_energy": "net energy (MJ an animal a day)",
    "sated": "share of hours too fat to feed",
    "break_even_speed": "speed at which a day at sea breaks even (m/s)",
}


def _ratio(top: Array, bottom: Array) -> Array:
    """NaN where there is nothing to average over."""
    return top / np.where(bottom > 0, bottom, np.nan)


@dataclass(frozen=True)
class Cohorts:
    settings: EnergeticsSettings
    records: Array  # [cohort, record, column]

    @property
    def days(self) -> Array:
        hours = np.minimum(np.arange(self.settings.records) * self.settings.record_hours, self.settings.hours)
        return self.settings.start_day + hours / HOURS_A_DAY

    @property
    def eaten(self) -> Array:
        """kg in the whole run, as [cohort, prey]."""
        return np.asarray(self.records[..., simulator.EATEN :].sum(axis=1))

    def histories(self) -> dict[str, Array]:
        """Each as [cohort, record]: the mean state of the living, and mean rates since the record before."""
        sums = np.moveaxis(self.records, -1, 0)
        states = {"mass": simulator.MASS, "fat": simulator.FAT, "protein": simulator.PROTEIN}
        states |= {"length": simulator.LENGTH, "age": simulator.AGE} if self.settings.grows else {}
        hours = {
            "at_sea": simulator.SEA_HOURS,
            "sated": simulator.SATED_HOURS,
            "optimal_growth": simulator.OPTIMAL_HOURS,
            "negative_growth": simulator.LOSING_HOURS,
        }
        return (
            {"survival": sums[simulator.ALIVE] / self.settings.animals}
            | {name: _ratio(sums[column], sums[simulator.ALIVE]) for name, column in states.items()}
            | self._rates(sums)
            | {name: _ratio(sums[column], sums[simulator.HOURS]) for name, column in hours.items()}
        )

    def outcomes(self) -> dict[str, Array]:
        """Each as [cohort]."""
        last, totals = self.records[:, -1].T, self.records.sum(axis=1).T
        rates = self._rates(totals)
        diets = _ratio(totals[simulator.EATEN :], totals[simulator.APPETITE]).T
        return {
            "survival": last[simulator.ALIVE] / self.settings.animals,
            "final_mass": _ratio(last[simulator.MASS], last[simulator.ALIVE]),
            "final_fat": _ratio(last[simulator.FAT], last[simulator.ALIVE]),
            "mean_fat": _ratio(totals[simulator.FAT_HOURS], totals[simulator.HOURS]),
            "net_energy": rates["intake"] - rates["metabolism"] - rates["waste"],
            "sated": _ratio(totals[simulator.SATED_HOURS], totals[simulator.HOURS]),
            "break_even_speed": np.array(
                [DailyBudget(self.settings, diet).break_even_speed for diet in diets.tolist()]
            ),
        } | {name: values for name, values in rates.items() if name == "consumption" or name.startswith(SHARE_PREFIX)}

    def _rates(self, sums: Array) -> dict[str, Array]:
        animal_days, eaten = sums[simulator.HOURS] / HOURS_A_DAY, sums[simulator.EATEN :]
        energy = {"intake": simulator.INTAKE, "metabolism": simulator.METABOLISM, "waste": simulator.WASTE}
        shares = zip(self.settings.every_prey, _ratio(eaten, eaten.sum(axis=0)), strict=True)
        return (
            {"consumption": _ratio(eaten.sum(axis=0), animal_days)}
            | {SHARE_PREFIX + name: share for name, share in shares}
            | {name: _ratio(sums[column], animal_days) for name, column in energy.items()}
        )


def simulate_cohorts(settings: EnergeticsSettings, seed: int, replicates: range) -> Cohorts:
    animals = simulator.first_animals(settings, seed, replicates)
    records = simulator.simulate(simulator.build_world(settings, seed), animals, settings.records)
    if not (records[..., simulator.MASS] < _RUNAWAY_MASS * settings.animals).all():
        raise SettingError(
            "max_fat", "intake so exceeds costs that mass grows without limit. Lower this, or max_consumption."
        )
    return Cohorts(settings, records)
