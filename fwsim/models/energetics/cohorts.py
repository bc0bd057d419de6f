"""Simulates cohorts of animals, and turns their records into the series and outcomes that users read."""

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


def _ratio(total: Array, count: Array) -> Array:
    """Divide, and give NaN where there is nothing to average over."""
    return total / np.where(count > 0, count, np.nan)


@dataclass(frozen=True)
class Cohorts:
    """The records of several simulated cohorts. `simulator` names their columns."""

    settings: EnergeticsSettings
    records: Array  # [cohort, record, column]

    @property
    def days(self) -> Array:
        hours = np.minimum(np.arange(self.settings.records) * self.settings.record_hours, self.settings.hours)
        return self.settings.start_day + hours / HOURS_A_DAY

    @property
    def eaten(self) -> Array:
        """The kg eaten over the whole run, as [cohort, prey]."""
        return np.asarray(self.records[..., simulator.EATEN :].sum(axis=1))

    def histories(self) -> dict[str, Array]:
        """Return the mean state of the living animals, and their mean rates since the record before.

        Each array is [cohort, record].
        """
        sums = np.moveaxis(self.records, -1, 0)
        states = {"mass": simulator.MASS, "fat": simulator.FAT, "protein": simulator.PROTEIN}
        if self.settings.grows:
            states |= {"length": simulator.LENGTH, "age": simulator.AGE}
        hours = {
            "at_sea": simulator.SEA_HOURS,
            "sated": simulator.SATED_HOURS,
            "optimal_growth": simulator.OPTIMAL_HOURS,
            "negative_growth": simulator.LOSING_HOURS,
        }
        histories = {"survival": sums[simulator.ALIVE] / self.settings.animals}
        histories |= {name: _ratio(sums[column], sums[simulator.ALIVE]) for name, column in states.items()}
        histories |= self._rates(sums)
        histories |= {name: _ratio(sums[column], sums[simulator.HOURS]) for name, column in hours.items()}
        return histories

    def outcomes(self) -> dict[str, Array]:
        """Return a study's outcomes, each with one value for each cohort."""
        last = self.records[:, -1].T
        totals = self.records.sum(axis=1).T
        rates = self._rates(totals)
        diets = _ratio(totals[simulator.EATEN :], totals[simulator.APPETITE]).T
        speeds = [DailyBudget(self.settings, diet).break_even_speed for diet in diets.tolist()]
        outcomes = {
            "survival": last[simulator.ALIVE] / self.settings.animals,
            "final_mass": _ratio(last[simulator.MASS], last[simulator.ALIVE]),
            "final_fat": _ratio(last[simulator.FAT], last[simulator.ALIVE]),
            "mean_fat": _ratio(totals[simulator.FAT_HOURS], totals[simulator.HOURS]),
            "net_energy": rates["intake"] - rates["metabolism"] - rates["waste"],
            "sated": _ratio(totals[simulator.SATED_HOURS], totals[simulator.HOURS]),
            "break_even_speed": np.array(speeds),
            "consumption": rates["consumption"],
        }
        for prey in self.settings.every_prey:
            outcomes[SHARE_PREFIX + prey] = rates[SHARE_PREFIX + prey]
        return outcomes

    def _rates(self, sums: Array) -> dict[str, Array]:
        """Turn sums over animals and hours into the diet's shares, and into amounts for one animal and one day."""
        animal_days = sums[simulator.HOURS] / HOURS_A_DAY
        eaten = sums[simulator.EATEN :]
        rates = {"consumption": _ratio(eaten.sum(axis=0), animal_days)}
        for prey, share in zip(self.settings.every_prey, _ratio(eaten, eaten.sum(axis=0)), strict=True):
            rates[SHARE_PREFIX + prey] = share
        energy = {"intake": simulator.INTAKE, "metabolism": simulator.METABOLISM, "waste": simulator.WASTE}
        return rates | {name: _ratio(sums[column], animal_days) for name, column in energy.items()}


def simulate_cohorts(settings: EnergeticsSettings, seed: int, replicates: range) -> Cohorts:
    animals = simulator.first_animals(settings, seed, replicates)
    records = simulator.simulate(simulator.build_world(settings, seed), animals, settings.records)
    if not (records[..., simulator.MASS] < _RUNAWAY_MASS * settings.animals).all():
        raise SettingError(
            "max_fat", "intake so exceeds costs that mass grows without limit. Lower this, or max_consumption."
        )
    return Cohorts(settings, records)
