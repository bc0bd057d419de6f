"""The kill-rate model, as the study engine and `fwsim fit` see it."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

from fwsim.models import recorded_checks
from fwsim.models.base import Fits, LookAlike, Model, Row, Simulated, Truth
from fwsim.models.checks import Checked
from fwsim.models.killrate import checks, contrasts, scenario
from fwsim.models.killrate.bootstrap import RESAMPLES
from fwsim.models.killrate.candidates import RESPONSES, numbered
from fwsim.models.killrate.columns import find_columns, look_alikes
from fwsim.models.killrate.conclusions import conclusions
from fwsim.models.killrate.fitter import estimated, fit_records
from fwsim.models.killrate.pilot import pilot_study
from fwsim.models.killrate.plot import plot_fits, plot_simulated
from fwsim.models.killrate.reader import read_records
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.remarks import remarks
from fwsim.models.killrate.settings import BLOCK, KillRateFitting, KillRateOptions, KillRateSettings
from fwsim.models.killrate.simulator import design_of, simulate
from fwsim.models.killrate.table_fit import KillRateFit
from fwsim.models.table_fit import Canvas
from fwsim.tables import Table
from fwsim.tables.sheet import Sheet

_ROWS_IN_A_BATCH = 100_000  # bounds the memory of a fit
_MOST_TERMS_ALL_PROFILED = 3
_CYCLE = ("period", "prey_range", "other_prey_range", "predator_range", "other_prey_lag", "predator_lag", "density_sd")


class KillRate(Model[KillRateSettings, KillRateFitting, Records]):
    """Functional responses from kill rates, counts of kills, or feeding trials."""

    revision = 3
    settings = KillRateSettings
    fit_settings = KillRateFitting
    table_options = KillRateOptions
    table_fit = KillRateFit
    extra_columns: ClassVar[Mapping[str, type]] = {"pseudo_r2": float}
    ranking_columns: ClassVar[Mapping[str, str]] = {"pseudo_r2": "pseudo R2"}
    candidate_classes: ClassVar[Mapping[str, str]] = {name: each.dependence for name, each in RESPONSES.items()}

    def simulate(self, settings: KillRateSettings, seed: int, replicates: range) -> Simulated[Records]:
        return Simulated(simulate(settings, seed, replicates))

    def try_out(self, settings: KillRateSettings, seed: int) -> None:
        self.simulate(settings, seed, range(1, 21))

    def warm_up(self, settings: KillRateSettings, fitting: KillRateFitting) -> None:
        list(self.fit(self.simulate(settings, 0, range(1, 2)).data, fitting.model_copy(update={"intervals": "none"})))

    def batch_size(self, settings: KillRateSettings) -> int:
        size = (
            settings.rows * len(settings.every_prey) * (1 + len(settings.treatments or settings.covariates or ())) ** 2
        )
        return max(min(self.chunk_size, _ROWS_IN_A_BATCH // size), 1)

    def fit(self, data: Records, fitting: KillRateFitting) -> Iterator[Fits]:
        def check(place: int, best: Row) -> Checked:
            return checks.check(data.sets(slice(place, place + 1)), best, fitting)

        fits = fit_records(data, fitting)
        if fitting.checks == "all":
            return iter(recorded_checks.with_checks(self, list(fits), len(data.prey), check))
        return fits

    def truth(self, settings: KillRateSettings) -> Truth:
        return scenario.truth(settings)

    def parameters(self, settings: KillRateSettings, fitting: KillRateFitting) -> list[str]:
        return estimated(design_of(settings), fitting)

    def outcomes(self, settings: KillRateSettings, fitting: KillRateFitting) -> Mapping[str, str]:
        return scenario.tests(settings, fitting) | (recorded_checks.OUTCOMES if fitting.checks == "all" else {})

    def fitting_in(self, settings: KillRateSettings, fitting: KillRateFitting) -> KillRateFitting:
        return scenario.with_candidates_named(settings, fitting)

    def simplest_truth(self, settings: KillRateSettings, fitting: KillRateFitting) -> Mapping[str, Any]:
        return scenario.simplest_truth(settings, fitting)

    def truth_with(self, settings: KillRateSettings, parameters: Mapping[str, float]) -> Mapping[str, Any]:
        return scenario.truth_with(settings, parameters)

    def join(self, batches: Sequence[Records]) -> Records | None:
        return Records.join(batches) if len({each.batch_key() for each in batches}) == 1 else None

    def plot_simulated(self, figure: Canvas, data: Records) -> str:
        return plot_simulated(figure, data)

    def unused_settings(self, settings: KillRateSettings, fitting: KillRateFitting) -> set[str]:
        unused = {"effort" if settings.sampling == "rates" else "rate_sd", *(_CYCLE if settings.prey else ())}
        return unused | ({"effort"} if settings.duration else set())

    def methods(self, fitting: KillRateFitting) -> str:
        name = fitting.likelihood.replace("beta_", "beta-").replace("_", " ")
        method = name if fitting.likelihood == "least_squares" else f"{name} likelihood"
        has_variance = fitting.likelihood not in ("poisson", "binomial") or fitting.random
        cut_off = "Student's t" if has_variance else "the chi-squared distribution"
        intervals = f" Intervals were 95% profile-likelihood intervals, with a cut-off from {cut_off}."
        if fitting.intervals == "bootstrap":
            intervals = f" Intervals were bias-corrected percentiles of {RESAMPLES} parametric bootstrap refits."
        terms = f" Every subset of the terms {', '.join(fitting.vary or ())} was fitted."
        return (
            "Kills were drawn about the generating functional response: rates as gamma with a constant SD, counts as "
            "Poisson (negative binomial if phi was set), and trials as binomial (beta-binomial if rho was set) with "
            "the prey depleted. The candidates, which follow or extend Chan et al. (2017), were fitted by "
            f"{method} from several starts."
            + terms * bool(fitting.vary)
            + " Blocks had a normal random effect, integrated out by adaptive quadrature." * bool(fitting.random)
            + intervals * (fitting.intervals != "none")
        )

    def check(self, settings: KillRateSettings, fitting: KillRateFitting) -> None:
        scenario.check(settings, fitting)

    def expected_columns(self, options: KillRateOptions) -> list[str]:
        return [*(options.prey or ["prey"]), *(options.rate or []), *(options.kills or options.survivors or [])]

    def read(self, table: Table, options: KillRateOptions) -> Records:
        return read_records(table, options)

    def fitting_for(self, table: Table, options: KillRateOptions) -> KillRateFitting:
        fitting: KillRateFitting = super().fitting_for(table, options)
        # Faults in the options are raised here, so that they are not blamed on the first group of --by.
        fitting.choose(find_columns(table, options).layout(options.likelihood))
        if len(fitting.terms) > _MOST_TERMS_ALL_PROFILED and "intervals" not in options.model_fields_set:
            fitting.intervals = "leading"
        return fitting

    def write(self, data: Records) -> Iterator[dict[str, Any]]:
        def each_prey(stem: str, values: Any) -> dict[str, Any]:
            return {numbered(stem, i, values.shape[1]): values[:, i] for i in range(values.shape[1])}

        arenas = data.arenas
        columns = each_prey("prey", data.prey) | {"other_prey": data.other_prey, "predator": data.predator}
        if not data.has_controls:
            columns |= each_prey("rate", data.rates)
        if data.effort is not None:
            columns |= each_prey("kills", data.kills) | {"effort": None if data.has_controls else data.effort}
        shared: dict[str, Any] = {name: each.cells() for name, each in arenas.covariates.items()}
        shared |= {"duration": arenas.duration} if data.has_controls else {}
        shared |= {} if arenas.block is None else {BLOCK: arenas.block + 1}
        for position in range(len(data.prey)):
            yield {name: values[position] for name, values in columns.items() if values is not None} | shared

    def batch(self, data_sets: Sequence[Records]) -> Iterator[tuple[list[int], Records]]:
        alike: dict[Any, list[int]] = {}
        for position, each in enumerate(data_sets):
            alike.setdefault(each.batch_key(), []).append(position)
        for members in map(iter, alike.values()):
            for first in members:
                most = min(self.chunk_size, _ROWS_IN_A_BATCH // data_sets[first].prey.shape[2])
                positions = [first, *itertools.islice(members, most - 1)]
                yield positions, Records.join([data_sets[position] for position in positions])

    def look_alikes(self, options: KillRateOptions) -> Iterator[LookAlike]:
        return look_alikes(options)

    def conclusions(self, data: Records, rows: Sequence[Row], options: KillRateOptions) -> Iterator[str]:
        return conclusions(data, rows, options)

    def remarks(self, data: Records, rows: Sequence[Row], options: KillRateOptions) -> Iterator[str]:
        return remarks(data, rows, options)

    def sheets(self, data: Records, rows: Sequence[Row], options: KillRateOptions) -> Iterator[Sheet]:
        return contrasts.sheets(data, rows)

    def pilot_study(self, data: Records, rows: Sequence[Row], options: KillRateOptions) -> dict[str, Any]:
        return pilot_study(self, data, rows, options)

    def plot(self, figure: Canvas, data: Records, rows: Sequence[Row], options: KillRateOptions) -> tuple[float, float]:
        return plot_fits(figure, data, rows, options)
