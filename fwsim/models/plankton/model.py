"""The plankton model, as the study engine and `fwsim fit` see it."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from fwsim.models.base import Fits, LookAlike, Model, Row, Simulated, Truth
from fwsim.models.plankton.candidates import CANDIDATES
from fwsim.models.plankton.fitter import EXTRA_COLUMNS, fit_surveys
from fwsim.models.plankton.pilot import pilot_study
from fwsim.models.plankton.plot import plot_fits
from fwsim.models.plankton.problem import Prepared, chosen_candidates
from fwsim.models.plankton.reader import read_survey
from fwsim.models.plankton.remarks import conclusions, remarks, sheets
from fwsim.models.plankton.search import REVISION, Schedule, check_checkpoint
from fwsim.models.plankton.settings import PlanktonFitting, PlanktonOptions, PlanktonSettings
from fwsim.models.plankton.simulator import simulate_survey
from fwsim.models.plankton.survey import Survey
from fwsim.models.plankton.table_fit import PlanktonFit
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import Canvas
from fwsim.numerics.workers import available_cpus
from fwsim.tables import Table
from fwsim.tables.sheet import Sheet

log = logging.getLogger(__name__)


class Plankton(Model[PlanktonSettings, PlanktonFitting, list[Survey]]):
    """Whether a predator eats its prey or scares it, from noisy seasonal samples."""

    settings = PlanktonSettings
    fit_settings = PlanktonFitting
    table_options = PlanktonOptions
    table_fit = PlanktonFit
    revision = REVISION
    chunk_size = 2
    criterion = "AIC"
    fits_are_random = True
    extra_columns = EXTRA_COLUMNS
    ranking_columns: ClassVar[Mapping[str, str]] = {"loglik_se": "loglik\nMC SE", "mc_tie": "within\nMC error"}

    def simulate(self, settings: PlanktonSettings, seed: int, replicates: range) -> Simulated[list[Survey]]:
        return Simulated([simulate_survey(settings, seed, replicate) for replicate in replicates])

    def warm_up(self, settings: PlanktonSettings, fitting: PlanktonFitting) -> None:
        least = PlanktonFitting(candidates=["no_effect"], starts=1, particles=32, iterations=2, method=fitting.method)
        next(self.fit([simulate_survey(PlanktonSettings(), 0, 1)], least))

    def fit(self, data: list[Survey], fitting: PlanktonFitting) -> Iterator[Fits]:
        schedule = Schedule()  # a study has workers, progress and storage of its own
        if isinstance(fitting, PlanktonOptions):
            folder = Path(fitting.checkpoint) if fitting.checkpoint else None
            schedule = Schedule(fitting.jobs or available_cpus(), folder, shows_progress=True)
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
        return list(dict.fromkeys(name for each in candidates for name in each.parameters))

    def outcomes(self, settings: PlanktonSettings, fitting: PlanktonFitting) -> dict[str, str]:
        if not any(each.driver == "predator" for each in chosen_candidates(fitting, has_control=False)):
            return {}
        return {"birth_reduction": "share of births lost", "peak_reduction": "share of peak density lost"}

    def unused_settings(self, settings: PlanktonSettings, fitting: PlanktonFitting) -> set[str]:
        return {"pulse_day", "absent_days"} if settings.year_round else set()

    def check(self, settings: PlanktonSettings, fitting: PlanktonFitting) -> None:
        named = fitting.candidates or []
        if "control_predator" in named and len(named) < len(CANDIDATES):
            raise SettingError("candidates", "a study simulates no control species. Leave out control_predator.")
        largest = max(chosen_candidates(fitting, has_control=False), key=lambda each: len(each.parameters))
        if (samples := settings.years * settings.sample_size * settings.tows) < (needed := len(largest.parameters) + 2):
            raise SettingError(
                "sample_size",
                f"{settings.years} years of it make {samples} samples, and {largest.name} needs {needed}. Raise it, "
                "or years.",
            )

    def methods(self, fitting: PlanktonFitting) -> str:
        story = (
            "Prey followed the seasonal stochastic logistic model of Marino et al. (2019) in daily steps, from a "
            "lognormal pulse each year (or once, if present all year), and were sampled with left-censored normal "
            "error. Smoothed samples of the predator drove both the simulations and the fits."
        )
        if fitting.method == "gaussian":
            search = (
                " Estimates maximized an approximate likelihood, from a filter that takes log density as normal, by "
                f"quasi-Newton searches from {fitting.starts} random starts and from any nested candidates. The "
                "likelihood at those estimates was measured by independent particle filters."
            )
            intervals = " Intervals are from profiles of the approximate likelihood."
        else:
            search = (
                f" Each candidate was searched from {fitting.starts} starts by iterated filtering (IF2; "
                f"{fitting.particles:,} particles, {fitting.iterations} iterations), the best searches were refined by "
                "stochastic Fisher scoring, and the likelihood was estimated by independent particle filters."
            )
            intervals = " Intervals are from smoothed profile likelihoods, widened for their Monte Carlo noise."
        return story + search + (intervals if fitting.intervals == "profile" else "")

    def write(self, data: list[Survey]) -> Iterator[dict[str, ArrayLike]]:
        for survey in data:
            times = survey.decimal_years(survey.years, survey.days).round(4)
            yield {"date": survey.dates, "decimal_year": times, "prey": survey.prey, "predator": survey.predator}

    def expected_columns(self, options: PlanktonOptions) -> list[str]:
        return [options.prey, options.predator]

    def fitting_for(self, table: Table, options: PlanktonOptions) -> PlanktonFitting:
        if options.checkpoint:
            check_checkpoint(Path(options.checkpoint))
        return options

    def read(self, table: Table, options: PlanktonOptions) -> list[Survey]:
        return [read_survey(table, options)]

    def look_alikes(self, options: PlanktonOptions) -> Iterator[LookAlike]:
        yield LookAlike("control", "control", "is a species that should have no effect")
        remedy = "divide the counts by it first: the fit takes densities"
        yield LookAlike("prey", "(tow |sample )?volume|effort", "is the amount of water sampled", remedy)

    def conclusions(self, data: list[Survey], rows: Sequence[Row], options: PlanktonOptions) -> Iterator[str]:
        return conclusions(rows, options.method)

    def remarks(self, data: list[Survey], rows: Sequence[Row], options: PlanktonOptions) -> Iterator[str]:
        return remarks(data[0], Prepared.of(data[0], options), rows)

    def sheets(self, data: list[Survey], rows: Sequence[Row], options: PlanktonOptions) -> Iterator[Sheet]:
        return sheets(data[0], Prepared.of(data[0], options), rows)

    def pilot_study(self, data: list[Survey], rows: Sequence[Row], options: PlanktonOptions) -> dict[str, Any]:
        return pilot_study(self, data[0], options, rows)

    def plot(
        self, figure: Canvas, data: list[Survey], rows: Sequence[Row], options: PlanktonOptions
    ) -> tuple[float, float]:
        return plot_fits(figure, data[0], rows, options)
