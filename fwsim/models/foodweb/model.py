"""The food-web model, as the study engine and `fwsim fit` see it."""

import contextlib
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from fwsim.models import recorded_checks
from fwsim.models.base import Effect, Fits, LookAlike, Model, Row, Simulated, Truth
from fwsim.models.declarations import Declaration, grouped, without_number
from fwsim.models.feeding.terms import LEVEL, found_column
from fwsim.models.foodweb import (
    checks,
    grouping,
    meanings,
    methods,
    predation,
    quantities,
    reading,
    replicas,
    sampling,
    scenario_checks,
    search_limits,
    truths,
    writing,
)
from fwsim.models.foodweb.fitted import Fitted
from fwsim.models.foodweb.options import FoodWebOptions
from fwsim.models.foodweb.parameters import ParameterName, kind_of
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting, FoodWebSettings, settled_data_models
from fwsim.models.foodweb.table_fit import SeriesFit
from fwsim.models.foodweb.terms import on_several_parameters
from fwsim.models.meanings import Meaning
from fwsim.models.settings import SettingError
from fwsim.models.time_series.quantities import with_quantities

_OF_COUNTS = ("abundance_sd", "count_phi", "missing", "q", "survey_effort")
_COUNTING_SETTINGS = {key for key in FoodWebSettings.model_fields if kind_of(key) in _OF_COUNTS}


class FoodWeb(Model[FoodWebSettings, FoodWebFitting, Series]):
    """Find which functional response best explains counts of a predator and its prey.

    DATA is a table with a row for each time, and a column of abundances for each species. It can also hold the errors
    of the counts, diets, kills, harvests and covariates. A column that has the default name needs no option.
    """

    settings = FoodWebSettings
    fit_settings = FoodWebFitting
    table_options = FoodWebOptions
    criterion = "BIC"
    revision = 3
    table_fit = SeriesFit
    observation_settings = frozenset(
        {"sample_size", *methods.KILL_SETTINGS, *methods.DIET_SETTINGS, *_COUNTING_SETTINGS}
    )
    extra_columns: ClassVar[Mapping[str, type]] = {"transitions": int}
    detectable: ClassVar[Mapping[str, Effect]] = {predation.TEST: predation.EFFECT}

    def simulate(self, settings: FoodWebSettings, seed: int, replicates: range) -> Simulated[Series]:
        return next(sampling.simulate([settings], seed, replicates))

    def simulate_together(
        self, scenarios: Sequence[FoodWebSettings], seed: int, replicates: range
    ) -> Iterator[Simulated[Series]]:
        return sampling.simulate(scenarios, seed, replicates)

    def try_out(self, settings: FoodWebSettings, seed: int) -> None:
        sampling.check_survival(settings, seed)

    def slower_equivalent(self, settings: FoodWebSettings) -> FoodWebSettings | None:
        if settings.extinction == "resample":
            return settings.model_copy(update={"extinction": "redraw"})
        return None

    def warm_up(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> None:
        list(self.fit(self.simulate(settings, 0, range(1, 2)).data, fitting))

    def batch_size(self, settings: FoodWebSettings) -> int:
        return min(self.chunk_size, grouping.series_in_a_batch(settings.sample_size * settings.site_count))

    def chunks_in_a_batch(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> int:
        return max(1, grouping.series_in_a_quick_batch(settings, fitting) // self.chunk_size)

    def fit(self, data: Series, fitting: FoodWebFitting) -> Iterator[Fits]:
        fits = grouping.fit(data, fitting)
        if fitting.checks == "none" and not fitting.derived:
            return fits
        each_series = [grouping.as_read(data.take([place]), fitting) for place in range(len(data))]
        found = list(fits)

        def fitted(place: int, row: Row) -> Fitted:
            return Fitted(each_series[place], row, fitting)

        if fitting.derived:
            found = with_quantities(self, found, len(data), quantities.names(data.prey), fitted, replicas.refit)
        if fitting.checks == "all":
            found = recorded_checks.with_checks(self, found, len(data), lambda *best: checks.check(fitted(*best)))
        if fitting.checks != "none":
            tests = predation.recorded(each_series, fitting)
            found = [replace(fits, extras={**fits.extras, **tests}) for fits in found]
        return iter(found)

    def fitting_in(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> FoodWebFitting:
        if fitting.vary:
            # Named in full, so that a study can see whether the truth is among them. `check` reports any fault.
            with contextlib.suppress(SettingError):
                fitting = fitting.model_copy(update={"candidates": [candidate.name for candidate in fitting.chosen]})
        wanted = None
        if "data_models" in fitting.model_fields_set:
            wanted = fitting.data_models
        elif not settings.collects.kills:
            return fitting  # the paper's two data models are the default
        return fitting.model_copy(update={"data_models": settled_data_models(wanted, settings.collects)})

    def join(self, batches: Sequence[Series]) -> Series | None:
        if len({batch.kinds for batch in batches}) != 1:
            return None
        return Series.join(batches)

    def joining_key(self, settings: FoodWebSettings) -> Hashable:
        """Series of one length need no padding, which could change how hard they are searched."""
        return settings.sample_size, settings.site_count, settings.prey, tuple(settings.gaps or ())

    def share_of_steps(self, settings: FoodWebSettings, key: str) -> float:
        if key in methods.DIET_SETTINGS:
            return 1 / settings.diet_every
        return 1.0

    def simplest_truth(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> Mapping[str, Any]:
        return truths.simplest(settings, fitting)

    def truth_with(self, settings: FoodWebSettings, parameters: Mapping[str, float]) -> Mapping[str, Any]:
        if predation.TEST in parameters:
            return truths.as_response(settings, predation.NULL)
        return truths.holding(settings, parameters)

    def search_bounds(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> Mapping[str, tuple[float, float]]:
        return search_limits.search_bounds(settings, fitting)

    def truth(self, settings: FoodWebSettings) -> Truth:
        return truths.truth(settings)

    def truth_as_fitted(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> Truth:
        return truths.truth(settings, fitting.terms)

    def parameters(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> list[str]:
        names = scenario_checks.estimated(settings, fitting)
        if fitting.derived:
            names += quantities.names(settings.prey)
        return names

    def meaning(self, name: str) -> Meaning | None:
        return meanings.meaning(name)

    def why_bound_is_usual(self, name: str) -> str:
        return meanings.why_bound_is_usual(name)

    def declare(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> Declaration:
        """Group the parameters by kind. As in a config, the group `sigma` holds only the process SDs."""
        usual = super().declare(settings, fitting)
        names = [name for name in usual.parameters if name not in ("sigma_diet", "sigma_rate")]
        groups = grouped(names, lambda name: [kind_of(name), without_number(name)])
        ratios = [name for name in names if ParameterName.of(name).is_ratio]
        return replace(usual, groups=groups, nil=dict.fromkeys(ratios, 1.0))

    def outcomes(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> Mapping[str, str]:
        tests = [*(term.name for term in fitting.terms), *on_several_parameters(fitting.terms)]
        found = {found_column(name): f"share of tests of {name} with p < {LEVEL}" for name in tests}
        if fitting.checks != "none":
            found |= predation.OUTCOMES
        if fitting.checks == "all":
            found |= recorded_checks.OUTCOMES
        return found

    def unused_settings(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> set[str]:
        return methods.unused_settings(settings, fitting)

    def methods(self, fitting: FoodWebFitting) -> str:
        return " ".join(methods.sentences(fitting))

    def cautions_on_fitting(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> Iterable[str]:
        return scenario_checks.cautions_on_fitting(settings, fitting)

    def check(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> None:
        scenario_checks.check_scenario(settings, fitting)

    def expected_columns(self, options: FoodWebOptions) -> list[str]:
        return reading.expected_columns(options)

    def look_alikes(self, options: FoodWebOptions) -> Iterable[LookAlike]:
        return reading.look_alikes(options)

    def write(self, data: Series) -> Iterator[dict[str, ArrayLike]]:
        return writing.tables(data)
