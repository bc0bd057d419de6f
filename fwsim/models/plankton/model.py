"""The plankton model, as the study engine and `fwsim fit` see it."""

import logging
from collections.abc import Iterator
from dataclasses import replace

from numpy.typing import ArrayLike

from fwsim.models.base import Fits, LookAlike, Model, Simulated, Truth
from fwsim.models.declarations import Declaration
from fwsim.models.meanings import Meaning
from fwsim.models.plankton.candidates import CANDIDATES
from fwsim.models.plankton.fitter import EXTRA_COLUMNS, fit_surveys
from fwsim.models.plankton.meanings import MEANINGS, on_search
from fwsim.models.plankton.problem import chosen_candidates
from fwsim.models.plankton.schedule import REVISION, Schedule
from fwsim.models.plankton.settings import PlanktonFitting, PlanktonOptions, PlanktonSettings
from fwsim.models.plankton.simulator import simulate_survey
from fwsim.models.plankton.survey import Survey
from fwsim.models.plankton.table_fit import PlanktonFit
from fwsim.models.settings import SettingError
from fwsim.numerics.workers import available_cpus

log = logging.getLogger(__name__)


class Plankton(Model[PlanktonSettings, PlanktonFitting, list[Survey]]):
    """Tell whether a predator lowers its prey by eating it or by scaring it, from several years of samples.

    DATA has a row for each sample, with its date and the densities of the prey and the predator. The dates may be
    irregular, and the densities may be zero. Rival versions of the model, called candidates, are ranked by AIC.

    A fit can take minutes. --method gaussian is far faster, and a good way to start.
    """

    settings = PlanktonSettings
    fit_settings = PlanktonFitting
    table_options = PlanktonOptions
    table_fit = PlanktonFit
    revision = REVISION
    chunk_size = 2
    criterion = "AIC"
    fits_are_random = True
    extra_columns = EXTRA_COLUMNS

    def simulate(self, settings: PlanktonSettings, seed: int, replicates: range) -> Simulated[list[Survey]]:
        return Simulated([simulate_survey(settings, seed, replicate) for replicate in replicates])

    def warm_up(self, settings: PlanktonSettings, fitting: PlanktonFitting) -> None:
        quickest = PlanktonFitting(
            candidates=["no_effect"], starts=1, particles=32, iterations=2, method=fitting.method
        )
        next(self.fit([simulate_survey(PlanktonSettings(), 0, 1)], quickest))

    def fit(self, data: list[Survey], fitting: PlanktonFitting) -> Iterator[Fits]:
        schedule = Schedule()  # a study has workers, progress and storage of its own
        if isinstance(fitting, PlanktonOptions):
            schedule = Schedule(fitting.jobs or available_cpus(), fitting.checkpoint_folder, shows_progress=True)
        try:
            yield from fit_surveys(data, fitting, schedule)
        except KeyboardInterrupt:
            if schedule.shows_progress:
                log.info("With --checkpoint FOLDER, the same command goes on from where it stopped.")
            raise

    def truth(self, settings: PlanktonSettings) -> Truth:
        return Truth(settings.effect, settings.values)

    def parameters(self, settings: PlanktonSettings, fitting: PlanktonFitting) -> list[str]:
        candidates = chosen_candidates(fitting, has_control=False)
        return list(dict.fromkeys(name for candidate in candidates for name in candidate.parameters))

    def meaning(self, name: str) -> Meaning | None:
        return MEANINGS.get(name)

    def why_bound_is_usual(self, name: str) -> str:
        if name == "lambda1":
            return "It sets the birth rate at the turn of the year, when most plankton are absent or barely breed."
        return ""

    def declare(self, settings: PlanktonSettings, fitting: PlanktonFitting) -> Declaration:
        usual = super().declare(settings, fitting)
        return replace(usual, without_interval=[name for name in usual.parameters if name not in fitting.profiled])

    def outcomes(self, settings: PlanktonSettings, fitting: PlanktonFitting) -> dict[str, str]:
        if not any(candidate.driver == "predator" for candidate in chosen_candidates(fitting, has_control=False)):
            return {}
        return {"birth_reduction": "share of births lost", "peak_reduction": "share of peak density lost"}

    def unused_settings(self, settings: PlanktonSettings, fitting: PlanktonFitting) -> set[str]:
        if settings.year_round:
            return {"pulse_day", "absent_days"}
        return set()

    def check(self, settings: PlanktonSettings, fitting: PlanktonFitting) -> None:
        named = fitting.candidates or []
        if "control_predator" in named and len(named) < len(CANDIDATES):
            raise SettingError("candidates", "a study simulates no control species. Leave out control_predator.")
        largest = max(chosen_candidates(fitting, has_control=False), key=lambda candidate: len(candidate.parameters))
        samples = settings.years * settings.sample_size * settings.tows
        needed = len(largest.parameters) + 2
        if samples < needed:
            raise SettingError(
                "sample_size",
                f"{settings.years} years of it make {samples} samples, and {largest.name} needs {needed}. Raise it, "
                "or years.",
            )

    def methods(self, fitting: PlanktonFitting) -> str:
        design = (
            "Prey followed the seasonal stochastic logistic model of Marino et al. (2019) in daily steps, from a "
            "lognormal pulse each year (or once, if present all year), and were sampled with left-censored normal "
            "error. Smoothed samples of the predator drove both the simulations and the fits."
        )
        return " ".join([design, *on_search(fitting)])

    def write(self, data: list[Survey]) -> Iterator[dict[str, ArrayLike]]:
        for survey in data:
            times = survey.decimal_years(survey.years, survey.days).round(4)
            yield {"date": survey.dates, "decimal_year": times, "prey": survey.prey, "predator": survey.predator}

    def expected_columns(self, options: PlanktonOptions) -> list[str]:
        return [options.prey, options.predator]

    def look_alikes(self, options: PlanktonOptions) -> Iterator[LookAlike]:
        yield LookAlike("control", "control", "is a species that should have no effect")
        remedy = "divide the counts by it first: the fit takes densities"
        yield LookAlike("prey", "(tow |sample )?volume|effort", "is the amount of water sampled", remedy)
