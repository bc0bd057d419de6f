"""The energetics model, as the study engine and `fwsim fit` see it."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from fwsim.models.base import Fits, LookAlike, Model, Simulated, Truth
from fwsim.models.energetics.cautions import growth_cautions, mass_cautions
from fwsim.models.energetics.cohorts import OUTCOMES, SHARE_PREFIX, Cohorts, simulate_cohorts
from fwsim.models.energetics.meanings import MEANINGS
from fwsim.models.energetics.predictions import CANDIDATE
from fwsim.models.energetics.settings import GROWTH_CURVE, EnergeticsOptions, EnergeticsSettings
from fwsim.models.energetics.simulator import EATEN
from fwsim.models.energetics.table_fit import DietFit
from fwsim.models.meanings import Meaning
from fwsim.models.settings import Settings

_NUMBERS_IN_A_BATCH = 4_000_000  # bounds the memory of a run


class Energetics(Model[EnergeticsSettings, Settings, Cohorts]):
    """Work out how much a predator, or a population of them, must eat of an observed diet.

    DATA holds the share of the diet, by mass, that each prey makes up. It has either a row for each prey, or a row
    for each sample and a column for each prey. The predator is a male California sea lion, unless --config
    describes another.

    The fit also finds the feeding efficiencies (K) at which simulated animals eat that diet.
    """

    settings = EnergeticsSettings
    fit_settings = Settings
    table_options = EnergeticsOptions
    table_fit = DietFit
    criterion = None
    chunk_size = 100

    def simulate(self, settings: EnergeticsSettings, seed: int, replicates: range) -> Simulated[Cohorts]:
        return Simulated(simulate_cohorts(settings, seed, replicates))

    def try_out(self, settings: EnergeticsSettings, seed: int) -> None:
        self.simulate(settings.model_copy(update={"animals": 1}), seed, range(1, 17))

    def cautions(self, settings: EnergeticsSettings, seed: int) -> Iterator[str]:
        yield from mass_cautions(settings, [settings.start_mass])
        small_run = {"animals": 4, "record_hours": max(settings.hours // 12, 1)}
        yield from growth_cautions(simulate_cohorts(settings.model_copy(update=small_run), seed, range(1, 5)))

    def unused_settings(self, settings: EnergeticsSettings, fitting: Settings) -> set[str]:
        if settings.grows:
            return set()
        return {"start_age", *GROWTH_CURVE}

    def warm_up(self, settings: EnergeticsSettings, fitting: Settings) -> None:
        self.simulate(settings.model_copy(update={"animals": 1, "days": 1}), 0, range(1, 2))

    def batch_size(self, settings: EnergeticsSettings) -> int:
        numbers = (settings.records + settings.animals) * (EATEN + len(settings.every_prey))
        return min(self.chunk_size, max(1, _NUMBERS_IN_A_BATCH // numbers))

    def fit(self, data: Cohorts, fitting: Settings) -> Iterator[Fits]:
        """A study of this model estimates nothing: it measures how outcomes respond to the settings."""
        yield Fits(CANDIDATE, np.nan, 0, data.settings.animals, {}, extras=data.outcomes())

    def truth(self, settings: EnergeticsSettings) -> Truth:
        return Truth(CANDIDATE, {})

    def parameters(self, settings: EnergeticsSettings, fitting: Settings) -> list[str]:
        return []

    def meaning(self, name: str) -> Meaning | None:
        return MEANINGS.get(name)

    def outcomes(self, settings: EnergeticsSettings, fitting: Settings) -> dict[str, str]:
        return OUTCOMES | {SHARE_PREFIX + name: f"share of {name} in the diet" for name in settings.every_prey}

    def methods(self, fitting: Settings) -> str:
        return (
            "Each replicate was a cohort of animals whose energy budgets were solved hourly, after Fiechter et al. "
            "(2016). Animals alternated trips and haul-outs of uniformly distributed length. At sea they ate by a "
            "multi-prey functional response or a fixed diet, and made up their ration from any fall-back prey. Net "
            "energy went to growth along a von Bertalanffy curve, then to protein and fat; deficits were met from fat "
            "and protein, and animals starved below one share of fat and stopped feeding above another. "
            "Final mass and fat are those of survivors."
        )

    def write(self, data: Cohorts) -> Iterator[dict[str, ArrayLike]]:
        histories = data.histories()
        for cohort in range(len(data.records)):
            yield {"day": data.days} | {name: values[cohort] for name, values in histories.items()}

    def look_alikes(self, options: EnergeticsOptions) -> Iterator[LookAlike]:
        yield LookAlike(
            "weight", "weight|(total |sample |meal )?mass|consumption", "is how much each sample stands for"
        )
        if options.sample_size is None:
            remedy = "give the total with --sample-size"
            yield LookAlike("sample_size", "n$|sample size|(n )?(samples|scats|stomachs)", "counts samples", remedy)

    def expected_columns(self, options: EnergeticsOptions) -> list[str]:
        return [options.prey or "prey", options.share or "share", *EnergeticsSettings().every_prey]
