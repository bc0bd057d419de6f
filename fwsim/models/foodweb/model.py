"""The food-web model, as the study engine and `fwsim fit` see it."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fwsim.models.base import Fits, LookAlike, Model, Simulated, Truth
from fwsim.models.foodweb import reading, routing, sampling, scenario_checks
from fwsim.models.foodweb.options import FoodWebOptions
from fwsim.models.foodweb.responses import RESPONSES, for_each_species
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import (
    DATA_MODELS,
    FoodWebFitting,
    FoodWebSettings,
    Uses,
    settled_data_models,
)
from fwsim.models.foodweb.table_fit import SeriesFit
from fwsim.numerics.lanes import WIDTH
from fwsim.numerics.vector_math import EXP_LIMIT, portable_exp
from fwsim.tables import Table

log = logging.getLogger(__name__)

_ROWS_IN_A_BATCH = 60_000  # bounds the memory of a fit
_DIET_SETTINGS = {"diet_sd", "diet_scale", "diet_every", "diet_items"}
_COUNTING_SETTINGS = {key for key in FoodWebSettings.model_fields if key.startswith("abundance_sd")}


class FoodWeb(Model[FoodWebSettings, FoodWebFitting, Series]):
    """Functional responses from time series of a predator, its prey and its diet."""

    settings = FoodWebSettings
    fit_settings = FoodWebFitting
    table_options = FoodWebOptions
    criterion = "BIC"
    revision = 3
    table_fit = SeriesFit
    observation_settings = frozenset({"sample_size", "kill_effort", *_DIET_SETTINGS, *_COUNTING_SETTINGS})
    extra_columns: ClassVar[Mapping[str, type]] = {"transitions": int}

    def simulate(self, settings: FoodWebSettings, seed: int, replicates: range) -> Simulated[Series]:
        return next(sampling.simulate([settings], seed, replicates))

    def simulate_together(
        self, scenarios: Sequence[FoodWebSettings], seed: int, replicates: range
    ) -> Iterator[Simulated[Series]]:
        return sampling.simulate(scenarios, seed, replicates)

    def try_out(self, settings: FoodWebSettings, seed: int) -> None:
        sampling.check_survival(settings, seed)

    def warm_up(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> None:
        list(self.fit(self.simulate(settings, 0, range(1, 2)).data, fitting))

    def batch_size(self, settings: FoodWebSettings) -> int:
        return self._series_in_a_batch(settings.sample_size)

    def _series_in_a_batch(self, rows: int) -> int:
        return min(self.chunk_size, max(WIDTH, _ROWS_IN_A_BATCH // rows))

    def fit(self, data: Series, fitting: FoodWebFitting) -> Iterator[Fits]:
        return routing.fit(data, fitting)

    def fitting_in(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> FoodWebFitting:
        is_open = "data_models" not in fitting.model_fields_set
        if is_open and not settings.collects.kills:
            return fitting
        data_models = settled_data_models(None if is_open else fitting.data_models, settings.collects)
        return fitting.model_copy(update={"data_models": data_models})

    def join(self, batches: Sequence[Series]) -> Series | None:
        return Series.join(batches) if len({each.kinds for each in batches}) == 1 else None

    def share_of_steps(self, settings: FoodWebSettings, key: str) -> float:
        return 1 / settings.diet_every if key in _DIET_SETTINGS else 1.0

    def simplest_truth(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> Mapping[str, Any]:
        return sampling.as_response(settings, fitting.candidates[0])

    def truth(self, settings: FoodWebSettings) -> Truth:
        values = {name: getattr(settings, name) for name in settings.form.parameters(settings.prey)}
        values |= zip(for_each_species("sigma", settings.prey), settings.process_sd, strict=True)
        if settings.diet_scale == "logit" and settings.diet_items is None:
            values["sigma_diet"] = settings.diet_sd
        counting = zip(for_each_species("abundance_sd", settings.prey), settings.counting_sd, strict=True)
        return Truth(settings.response, values | {name: sd for name, sd in counting if sd})

    def parameters(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> list[str]:
        longest = max((RESPONSES[name].parameters(settings.prey) for name in fitting.candidates), key=len)
        return longest + routing.sd_names(settings.prey, fitting)

    def unused_settings(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> set[str]:
        uses = _uses(fitting)
        unused = (
            set(_DIET_SETTINGS)
            if not uses.diet
            else set()
            if settings.diet_items is None
            else {"diet_sd", "diet_scale"}
        )
        unused |= set() if uses.kills else {"kill_effort"}
        return unused | ({"sigma"} if all([*settings.each_prey("sigma_N{}"), settings.sigma_P]) else set())

    def methods(self, fitting: FoodWebFitting) -> str:
        uses = _uses(fitting)
        sentences = {
            "A predator and its prey followed the difference equations of Ferguson et al. (2018) with lognormal "
            "process noise, and the end of each run was observed.": True,
            "Candidates were fitted by maximum likelihood, from starts that do not depend on the true values.": True,
            "Fits with no counting error took the likelihood of each log abundance given the step before.": (
                fitting.counting_error == "none"
            ),
            f"Fits with {fitting.counting_error} counting error took counts as lognormal about the true abundances, "
            "which were integrated out by Laplace's method.": fitting.counting_error != "none",
            "Diets entered as normal log ratios of shares, or as multinomial counts of items.": uses.diet,
            "Kills were Poisson, with a mean in proportion to the effort.": uses.kills,
            "Intervals were 95% Wald intervals.": fitting.intervals == "wald",
            "Intervals were 95% profile-likelihood intervals.": fitting.intervals == "profile",
            "They had a regression's correction for a short series.": fitting.intervals != "none",
        }
        return " ".join(sentence for sentence, applies in sentences.items() if applies)

    def check(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> None:
        scenario_checks.check_scenario(settings, fitting)

    def expected_columns(self, options: FoodWebOptions) -> list[str]:
        return reading.expected_columns(options)

    def look_alikes(self, options: FoodWebOptions) -> Iterable[LookAlike]:
        return reading.look_alikes(options)

    def fitting_for(self, table: Table, options: FoodWebOptions) -> FoodWebFitting:
        return reading.fitting_for(table, options)

    def read(self, table: Table, options: FoodWebOptions) -> Series:
        return reading.read(table, options)

    def write(self, data: Series) -> Iterator[dict[str, ArrayLike]]:
        if np.nanmin(data.log_abundance, initial=0) < -EXP_LIMIT:
            log.warning("Some populations died out to below 1e-307, and are written as 0.")
        abundance = np.where(data.log_abundance < -EXP_LIMIT, 0.0, portable_exp(data.log_abundance))
        species = {"P": data.prey} | {f"N{i + 1}": i for i in range(data.prey)}
        columns = {name: abundance[..., j] for name, j in species.items()}
        if data.items is None:
            columns |= {f"diet{i + 1}": portable_exp(data.log_diet[..., i]) for i in range(data.prey - 1)}
        if data.count_sd is not None:
            columns |= {f"{name}_se": abundance[..., j] * data.count_sd[:, :, 0, j] for name, j in species.items()}
        for stem, counts in (("items", data.items), ("kills", data.kills)):
            columns |= {f"{stem}{i + 1}": counts[..., i] for i in range(data.prey)} if counts is not None else {}
        columns |= {} if data.effort is None else {"effort": data.effort}
        time = np.arange(1, abundance.shape[1] + 1)
        return ({"time": time} | {name: values[i] for name, values in columns.items()} for i in range(len(data)))

    def batch(self, data_sets: Sequence[Series]) -> Iterator[tuple[list[int], Series]]:
        alike: dict[tuple[int, object], list[int]] = {}
        for position, series in enumerate(data_sets):
            alike.setdefault((series.log_abundance.shape[1], series.kinds), []).append(position)
        for (length, _), positions in alike.items():
            size = self._series_in_a_batch(length)
            for first in range(0, len(positions), size):
                some = positions[first : first + size]
                yield some, Series.join([data_sets[position] for position in some])


def _uses(fitting: FoodWebFitting) -> Uses:
    return Uses(*map(any, zip(*(DATA_MODELS[name] for name in fitting.data_models), strict=True)))
