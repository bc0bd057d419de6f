"""The kill-rate model, as the study engine and `fwsim fit` see it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from fwsim.models import recorded_checks
from fwsim.models.base import Fits, LookAlike, Model, Row, Simulated, Truth
from fwsim.models.checks import Checked
from fwsim.models.declarations import Declaration, grouped, without_number
from fwsim.models.killrate import checks, meanings, scenario
from fwsim.models.killrate.candidates import RESPONSES, numbered
from fwsim.models.killrate.columns import look_alikes
from fwsim.models.killrate.densities import Densities
from fwsim.models.killrate.fitter import estimated, fit_records, layout_of
from fwsim.models.killrate.plot import plot_simulated
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import KillRateFitting, KillRateOptions, KillRateSettings
from fwsim.models.killrate.simulator import design_of, simulate
from fwsim.models.killrate.table_fit import ROWS_IN_A_BATCH, KillRateFit
from fwsim.models.layouts import Layouts
from fwsim.models.meanings import Meaning
from fwsim.models.table_fit import Canvas

_CYCLE = ("period", "prey_range", "other_prey_range", "predator_range", "other_prey_lag", "predator_lag", "density_sd")


class KillRate(Model[KillRateSettings, KillRateFitting, Records]):
    """Functional responses from kill rates, counts of kills, or feeding trials.

    DATA has a row for each arena of an experiment, or for each period of a field study. A row holds the density of
    prey, and how many were killed in a known time. Rival curves are fitted and ranked, and their attack rates and
    handling times are estimated.
    """

    revision = 4
    settings = KillRateSettings
    fit_settings = KillRateFitting
    table_options = KillRateOptions
    table_fit = KillRateFit
    layouts: ClassVar[Mapping[str, type[Layouts]]] = {"prey": Densities}
    extra_columns: ClassVar[Mapping[str, type]] = {"pseudo_r2": float}
    candidate_classes: ClassVar[Mapping[str, str]] = {name: each.dependence for name, each in RESPONSES.items()}

    def simulate(self, settings: KillRateSettings, seed: int, replicates: range) -> Simulated[Records]:
        return Simulated(simulate(settings, seed, replicates))

    def try_out(self, settings: KillRateSettings, seed: int) -> None:
        self.simulate(settings, seed, range(1, 21))

    def warm_up(self, settings: KillRateSettings, fitting: KillRateFitting) -> None:
        list(self.fit(self.simulate(settings, 0, range(1, 2)).data, fitting.model_copy(update={"intervals": "none"})))

    def batch_size(self, settings: KillRateSettings) -> int:
        columns = len(settings.treatments or settings.covariates or ())
        size = settings.rows * len(settings.every_prey) * (1 + columns) ** 2
        return max(min(self.chunk_size, ROWS_IN_A_BATCH // size), 1)

    def fit(self, data: Records, fitting: KillRateFitting) -> Iterator[Fits]:
        def check(place: int, best: Row) -> Checked:
            return checks.check(data.sets(slice(place, place + 1)), best, fitting)

        fits = fit_records(data, fitting)
        if fitting.checks == "all":
            return iter(recorded_checks.with_checks(self, list(fits), len(data.prey), check))
        return fits

    def truth(self, settings: KillRateSettings) -> Truth:
        return scenario.truth(settings)

    def truth_as_fitted(self, settings: KillRateSettings, fitting: KillRateFitting) -> Truth:
        return scenario.truth(settings, fitting)

    def meaning(self, name: str) -> Meaning | None:
        return meanings.meaning(name)

    def declare(self, settings: KillRateSettings, fitting: KillRateFitting) -> Declaration:
        design, usual = design_of(settings), super().declare(settings, fitting)
        return replace(
            usual,
            groups=grouped(usual.parameters, _shorter_names),
            nil=dict.fromkeys([*scenario.ratios(design, fitting), "theta", "b"], 1.0),
            on_request={"intervals": "profile"} if fitting.intervals == "none" else {},
            candidates=[each.name for each in fitting.choose(layout_of(design, fitting))],
        )

    def parameters(self, settings: KillRateSettings, fitting: KillRateFitting) -> list[str]:
        return estimated(design_of(settings), fitting)

    def outcomes(self, settings: KillRateSettings, fitting: KillRateFitting) -> Mapping[str, str]:
        outcomes = scenario.tests(settings, fitting)
        if fitting.checks == "all":
            outcomes |= recorded_checks.OUTCOMES
        return outcomes

    def fitting_in(self, settings: KillRateSettings, fitting: KillRateFitting) -> KillRateFitting:
        return scenario.with_candidates_named(settings, fitting)

    def simplest_truth(self, settings: KillRateSettings, fitting: KillRateFitting) -> Mapping[str, Any]:
        return scenario.simplest_truth(settings, fitting)

    def search_bounds(self, settings: KillRateSettings, fitting: KillRateFitting) -> Mapping[str, tuple[float, float]]:
        return scenario.search_bounds(settings)

    def truth_with(self, settings: KillRateSettings, parameters: Mapping[str, float]) -> Mapping[str, Any]:
        return scenario.truth_with(settings, parameters)

    def join(self, batches: Sequence[Records]) -> Records | None:
        if len({each.batch_key() for each in batches}) == 1:
            return Records.join(batches)
        return None

    def plot_simulated(self, figure: Canvas, data: Records) -> str:
        return plot_simulated(figure, data)

    def unused_settings(self, settings: KillRateSettings, fitting: KillRateFitting) -> set[str]:
        unused: set[str] = set()
        if settings.prey:
            unused.update(_CYCLE)
        if settings.sampling == "rates" or settings.duration:
            unused.add("effort")
        if settings.sampling != "rates" or settings.log_sd or settings.rate_cv:
            unused.add("rate_sd")
        return unused

    def methods(self, fitting: KillRateFitting) -> str:
        return meanings.study_methods(fitting)

    def check(self, settings: KillRateSettings, fitting: KillRateFitting) -> None:
        scenario.check(settings, fitting)

    def expected_columns(self, options: KillRateOptions) -> list[str]:
        return [*(options.prey or ["prey"]), *(options.rate or []), *(options.kills or options.survivors or [])]

    def write(self, data: Records) -> Iterator[dict[str, Any]]:
        def each_prey(stem: str, values: Any) -> dict[str, Any]:
            return {numbered(stem, i, values.shape[1]): values[:, i] for i in range(values.shape[1])}

        arenas = data.arenas
        columns = each_prey("prey", data.prey) | {"other_prey": data.other_prey, "predator": data.predator}
        if not data.has_controls:
            columns |= each_prey("rate", data.rates)
        if data.effort is not None:
            columns |= each_prey("kills", data.kills)
        shared: dict[str, Any] = {name: each.cells() for name, each in arenas.covariates.items()}
        if data.has_controls:
            shared["duration"] = arenas.duration
        else:
            columns["effort"] = data.effort
        shared |= {name: block + 1 for name, block in arenas.blocks.items()}
        for position in range(len(data.prey)):
            yield {name: values[position] for name, values in columns.items() if values is not None} | shared

    def look_alikes(self, options: KillRateOptions) -> Iterator[LookAlike]:
        return look_alikes(options)


def _shorter_names(name: str) -> list[str]:
    """Give the names that also stand for an estimate: h for h1, and max_rate for that of any treatment and prey."""
    meaning, stem = meanings.meaning(name), name.partition("[")[0]
    if meaning and meaning.is_derived:
        return [without_number(name), stem, without_number(stem)]
    return [without_number(name)]
