"""What a population eats of each prey, if every animal takes its maintenance ration on the schedule.

    C_i = days × α_i × Σ_k N_k need(W_k) / usable(α)

Class k has N_k animals of W_k kg, and α is the diet. The module `ration` defines the need and the usable energy.
The delta method carries four independent errors into log C: those in the counts, in the diet, in metabolism, and in
each prey's energy density.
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
    """The animals that eat a diet. Each array has a value for each class, such as an age or a sex."""

    mass: Array
    count: Array
    count_se: Array

    @property
    def described(self) -> str:
        """The population in words, such as "5,000 animals of 80 to 200 kg"."""
        masses = self.mass[self.count > 0]
        animals = counted(max(round(self.count.sum()), 1), "animal")
        if masses.min() == masses.max():
            return f"{animals} of {masses.min():g} kg"
        return f"{animals} of {masses.min():g} to {masses.max():g} kg"


@dataclass(frozen=True)
class Consumption:
    """What a population eats. Each array has a value for each prey, and then one for the total."""

    population: Population
    days: float
    tonnes: Array
    variances: Mapping[str, Array]  # of log tonnes, for each source of error

    @property
    def limits(self) -> tuple[Array, Array]:
        """The lower and upper limits of the lognormal 95% intervals."""
        with np.errstate(over="ignore", invalid="ignore"):
            factor = np.where(self.tonnes > 0, np.exp(Z_95 * np.sqrt(sum(self.variances.values()))), np.nan)
            return self.tonnes / factor, self.tonnes * factor


def consumption(
    settings: EnergeticsSettings, diet: Diet, population: Population, options: EnergeticsOptions
) -> Consumption:
    needs = np.array([scheduled_need(settings, mass) for mass in population.mass])
    total_need = float(needs @ population.count)
    shares = diet.shares
    days = options.days or settings.days
    total_tonnes = days * ration(settings, shares, total_need)[0] / 1000

    density = by_prey(settings, "energy_density")
    energy_shares = shares * density / (shares @ density)
    count_cv_squared = np.sum((needs * population.count_se / total_need) ** 2) + options.population_cv**2
    slopes = _slopes_in_diet(settings, shares)
    for_every_prey = np.ones(len(shares) + 1)
    variances = {
        "count": np.log1p(count_cv_squared) * for_every_prey,
        "diet": np.abs(np.sum(slopes @ diet.covariance * slopes, axis=1)) * (diet.quantile / Z_95) ** 2,
        "metabolism": np.log1p(options.metabolism_cv**2) * for_every_prey,
        "energy": np.log1p(options.energy_cv**2) * np.sum(energy_shares**2) * for_every_prey,
    }
    return Consumption(population, days, total_tonnes * np.append(shares, 1), variances)


def _slopes_in_diet(settings: EnergeticsSettings, shares: Array) -> Array:
    """Return the derivatives of log C in the diet's shares, with a row for each prey and a last row for the total."""
    density = by_prey(settings, "energy_density")
    through_excretion = by_prey(settings, "energy_loss") / max(kept_share(settings, shares), 1e-12)
    of_total = through_excretion - density / (shares @ density)
    of_log_share = np.diag(np.divide(1, shares, out=np.zeros_like(shares), where=shares > 0))
    return np.vstack([of_log_share + of_total, of_total])
