"""What a population eats of each prey, if every animal takes its maintenance ration on the schedule.

    C_i = days × α_i × Σ_k N_k need(W_k) / usable(α)

for classes k of N_k animals of W_k kg, with `ration`'s need and usable energy. Four independent errors pass to log C by
the delta method: in the counts, the diet α, metabolism, and each prey's energy density.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fwsim.models.energetics.diet import Diet
from fwsim.models.energetics.ration import by_prey, kept_share, ration, scheduled_need
from fwsim.models.energetics.settings import EnergeticsOptions, EnergeticsSettings
from fwsim.numerics import Array
from fwsim.numerics.profile import Z_95
from fwsim.tables.sheet import counted


@dataclass(frozen=True)
class Population:
    """Each is [class]."""

    mass: Array
    count: Array
    count_se: Array

    @property
    def described(self) -> str:
        low, high = self.mass[self.count > 0].min(), self.mass[self.count > 0].max()
        masses = f"{low:g}" if low == high else f"{low:g} to {high:g}"
        return f"{counted(max(round(self.count.sum()), 1), 'animal')} of {masses} kg"


@dataclass(frozen=True)
class Consumption:
    """Arrays are [prey], with the total last."""

    population: Population
    days: float
    tonnes: Array
    variances: Mapping[str, Array]  # of the log, by source

    @property
    def limits(self) -> tuple[Array, Array]:
        with np.errstate(over="ignore", invalid="ignore"):
            factor = np.where(self.tonnes > 0, np.exp(Z_95 * np.sqrt(sum(self.variances.values()))), np.nan)
            return self.tonnes / factor, self.tonnes * factor


def consumption(
    settings: EnergeticsSettings, diet: Diet, population: Population, options: EnergeticsOptions
) -> Consumption:
    needs = np.array([scheduled_need(settings, mass) for mass in population.mass])
    need, shares, days = float(needs @ population.count), diet.shares, options.days or settings.days
    total = days * ration(settings, shares, need)[0] / 1000

    density, everywhere = by_prey(settings, "energy_density"), np.ones(len(shares) + 1)
    of_total = by_prey(settings, "energy_loss") / max(kept_share(settings, shares), 1e-12) - density / (
        shares @ density
    )
    own = np.diag(np.divide(1, shares, out=np.zeros_like(shares), where=shares > 0))
    slopes = np.vstack([own + of_total, of_total])  # of log C in α
    counting = np.sum((needs * population.count_se / need) ** 2) + options.population_cv**2
    variances = {
        "count": np.log1p(counting) * everywhere,
        "diet": np.abs(np.sum(slopes @ diet.covariance * slopes, axis=1)) * (diet.quantile / Z_95) ** 2,
        "metabolism": np.log1p(options.metabolism_cv**2) * everywhere,
        "energy": np.log1p(options.energy_cv**2) * np.sum((shares * density / (shares @ density)) ** 2) * everywhere,
    }
    return Consumption(population, days, total * np.append(shares, 1), variances)
