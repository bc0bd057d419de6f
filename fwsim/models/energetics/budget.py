"""A day's energy budget, in MJ, for an animal that eats its fill of a given diet.

    intake      C W Σ α_i E_i
    waste       intake × (HIF + Σ α_i ω_i)
    resting     0.0864 × 3.4 W^0.75
    swimming    0.0864 × 2.1 exp(0.48 U) W

W is the animal's mass, U its speed, C the share of its mass that it can eat in a day, and HIF the share of the energy
that digestion takes. Prey i makes up the share α_i of the food and holds E_i MJ a kg, of which ω_i is excreted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from fwsim.models.energetics.settings import EnergeticsSettings

MJ_A_DAY_PER_WATT = 0.0864


def swimming_cost(settings: EnergeticsSettings, speed: float, share: float = 1.0) -> float:
    """Return the MJ that a day at sea costs for each kg of the animal, beyond the cost of resting.

    The animal spends `share` of that time at `speed`, and the rest at a speed of 0.
    """
    return MJ_A_DAY_PER_WATT * settings.swimming_rate * (1 + share * math.expm1(settings.speed_cost * speed))


@dataclass(frozen=True)
class DailyBudget:
    """The gains and costs of one day, in MJ, for an animal of the settings' starting mass."""

    settings: EnergeticsSettings
    shares: Sequence[float]  # how much of each prey it eats, as a share of the most that it can eat

    @property
    def intake(self) -> float:
        return self.settings.max_consumption * self.settings.start_mass * self._weighted_by_diet("energy_density")

    @property
    def digestion(self) -> float:
        return self.settings.heat_increment * self.intake

    @property
    def excretion(self) -> float:
        if not self.intake:
            return self.intake
        return self.intake * self._weighted_by_diet("energy_loss") / sum(self.shares)

    @property
    def resting(self) -> float:
        settings = self.settings
        return float(MJ_A_DAY_PER_WATT * settings.resting_rate * settings.start_mass**settings.resting_exponent)

    @property
    def hauled_out(self) -> float:
        return self.settings.haul_out_factor * self.resting

    def swimming(self, speed: float, share: float = 1.0) -> float:
        return self.settings.start_mass * swimming_cost(self.settings, speed, share)

    def net_at_sea(self, speed: float, share: float = 1.0) -> float:
        return self.intake - self.digestion - self.excretion - self.resting - self.swimming(speed, share)

    def net_on_schedule(self, speed: float) -> float:
        at_sea = self.settings.share_at_sea
        return at_sea * self.net_at_sea(speed, self.settings.swimming_share) - (1 - at_sea) * self.hauled_out

    @property
    def break_even_speed(self) -> float:
        """The constant speed at which a day at sea nets nothing. NaN if it loses energy even when still."""
        return self._speed_that_spends(self.net_at_sea(0), 1.0)

    @property
    def break_even_speed_on_schedule(self) -> float:
        """The swim_speed at which the gains of trips just pay for the time ashore."""
        return self._speed_that_spends(
            self.net_on_schedule(0), self.settings.share_at_sea * self.settings.swimming_share
        )

    def _speed_that_spends(self, surplus: float, share_of_day: float) -> float:
        """Return the speed whose extra cost uses up `surplus`, if it is kept for this share of the day."""
        if surplus < 0 or share_of_day == 0:
            return math.nan
        return math.log1p(surplus / (share_of_day * self.swimming(0))) / self.settings.speed_cost

    def _weighted_by_diet(self, key: str) -> float:
        """Sum a setting that has a value for each prey, with the prey's shares as weights."""
        values: dict[str, float] = getattr(self.settings, key)
        return sum(share * values[name] for share, name in zip(self.shares, self.settings.every_prey, strict=True))
