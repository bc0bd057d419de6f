"""The food-web model, as the study engine and `fwsim fit` see it."""

import contextlib
import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fwsim.models.base import Fits, Model, Row, Simulated, Truth
from fwsim.models.foodweb import pilot, sampling
from fwsim.models.foodweb.coordinates import PAPER_BOUNDS, check_names, is_fixed, user_range
from fwsim.models.foodweb.fitter import fit_series, sd_names
from fwsim.models.foodweb.reader import find_columns, read_series
from fwsim.models.foodweb.remarks import remarks
from fwsim.models.foodweb.responses import RESPONSES, stem
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting, FoodWebOptions, FoodWebSettings
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import Canvas
from fwsim.numerics.lanes import WIDTH
from fwsim.numerics.vector_math import EXP_LIMIT, portable_exp
from fwsim.tables import Table

log = logging.getLogger(__name__)

_ROWS_IN_A_BATCH = 200_000  # bounds the memory of a fit
# With fewer, the response's parameters can match the diets exactly, and the likelihood is unbounded.
_FEWEST_DIETS = 5


class FoodWeb(Model[FoodWebSettings, FoodWebFitting, Series]):
    """Functional responses from time series of a predator, its prey and its diet."""

    settings = FoodWebSettings
    fit_settings = FoodWebFitting
    table_options = FoodWebOptions
    criterion = "BIC"
    observation_settings = frozenset({"sample_size", "abundance_sd", "diet_sd", "diet_scale", "diet_every"})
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
        return fit_series(data, fitting)

    def truth(self, settings: FoodWebSettings) -> Truth:
        values = {name: getattr(settings, name) for name in settings.form.parameters(settings.prey)}
        values |= zip(sd_names(settings.prey), settings.process_sd, strict=False)
        if settings.diet_scale == "logit":
            values["sigma_diet"] = settings.diet_sd
        return Truth(settings.response, values)

    def parameters(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> list[str]:
        longest = max((RESPONSES[name].parameters(settings.prey) for name in fitting.candidates), key=len)
        return longest + sd_names(settings.prey)

    def unused_settings(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> set[str]:
        unused = set() if "integrated" in fitting.data_models else {"diet_sd", "diet_scale", "diet_every"}
        return unused | ({"sigma"} if all([*settings.each_prey("sigma_N{}"), settings.sigma_P]) else set())

    def methods(self, fitting: FoodWebFitting) -> str:
        uses_diet = "integrated" in fitting.data_models
        diet = ", and the integrated one added the log ratios of the diet shares" if uses_diet else ""
        return (
            "A predator and its prey followed the difference equations of Ferguson et al. (2018) with lognormal "
            "process noise, and the end of each run was observed. Candidates were fitted by maximum likelihood, from "
            "starts that do not depend on the true values. The abundance likelihood was that of each log abundance "
            f"given the step before{diet}. Intervals were 95% "
            + ("Wald intervals on the log scale." if fitting.intervals == "wald" else "profile-likelihood intervals.")
        )

    def check(self, settings: FoodWebSettings, fitting: FoodWebFitting) -> None:
        check_names(fitting, settings.prey)
        self._check_length(settings.sample_size, settings.prey, settings.diet_every, fitting)
        for name in settings.form.parameters(settings.prey) if settings.response in fitting.candidates else ():
            lower, upper = PAPER_BOUNDS[stem(name)]
            is_default = fitting.default_bounds == "paper" and not user_range(fitting, name)
            if is_default and not lower <= getattr(settings, name) <= upper:
                raise SettingError(
                    name,
                    f"no fit could find it, because its default bounds are {lower:g} to {upper:g}. Under fit, "
                    f"give bounds for {name}, or set default_bounds: scaled.",
                )

    def _check_length(self, sample_size: int, prey: int, diet_every: int, fitting: FoodWebFitting) -> None:
        transitions = sample_size - 1
        if "integrated" in fitting.data_models:
            if prey == 1:
                raise SettingError("prey", "one prey has no diet shares. Under fit, set data_models: abundance.")
            if (diets := len(range(0, transitions, diet_every))) < _FEWEST_DIETS:
                raise SettingError(
                    "diet_every" if diet_every > 1 else "sample_size",
                    f"a sample of {sample_size} would hold {diets} diets, and the integrated fit needs "
                    f"{_FEWEST_DIETS}. Lower diet_every, or raise sample_size.",
                )
        if transitions < (needed := _fewest_transitions(fitting, prey)):
            raise SettingError(
                "sample_size",
                f"{sample_size} is too short for {', '.join(fitting.candidates)}: use {needed + 1} or more.",
            )

    def expected_columns(self, options: FoodWebOptions) -> list[str]:
        return [options.time, options.predator, *(options.prey or ["N1"])]

    def fitting_for(self, table: Table, options: FoodWebOptions) -> FoodWebFitting:
        columns, fitting = find_columns(table, options), super().fitting_for(table, options)
        if not columns.diet:
            if "integrated" in (options.data_models or ()):
                raise table.error(None, None, "the integrated data model needs diet shares. Name them with --diet.")
            fitting.data_models = ["abundance"]
        check_names(fitting, len(columns.prey))
        return fitting

    def read(self, table: Table, options: FoodWebOptions) -> Series:
        series, fitting = read_series(table, options), self.fitting_for(table, options)
        has_growth, has_diet = series.usable()
        needed = _fewest_transitions(fitting, series.prey)
        if (found := int(has_growth.sum(axis=1).min())) < needed:
            raise table.error(
                None,
                None,
                f"the series has {found} usable transitions for some species, and {', '.join(fitting.candidates)} "
                f"need {needed}. A transition takes two rows one step apart, the first with every abundance. The "
                f"step is {series.labels and series.labels.step:g}: if that is wrong, mend the times or give --step. "
                "Otherwise fit simpler --candidates, or hold parameters with --fixed.",
            )
        diets, fewest = int(has_diet.sum()), 1 if series.diet_sd is not None else _FEWEST_DIETS
        if "integrated" in fitting.data_models and diets < fewest:
            raise table.error(
                None,
                None,
                f"the series has {diets} usable diets, and the integrated fit needs {_FEWEST_DIETS}, or one with "
                "--diet-sd. A diet is usable if the row before has every abundance. Or use --data-models abundance.",
            )
        return series

    def write(self, data: Series) -> Iterator[dict[str, ArrayLike]]:
        if np.nanmin(data.log_abundance, initial=0) < -EXP_LIMIT:
            log.warning("Some populations died out to below 1e-307, and are written as 0.")
        abundance = np.where(data.log_abundance < -EXP_LIMIT, 0.0, portable_exp(data.log_abundance))
        for counts, shares in zip(abundance, portable_exp(data.log_diet), strict=True):
            yield {
                "time": np.arange(1, len(counts) + 1),
                "P": counts[:, -1],
                **{f"N{i + 1}": counts[:, i] for i in range(data.prey)},
                **{f"diet{i + 1}": shares[:, i] for i in range(data.prey - 1)},
            }

    def batch(self, data_sets: Sequence[Series]) -> Iterator[tuple[list[int], Series]]:
        by_length: dict[int, list[int]] = {}
        for position, series in enumerate(data_sets):
            by_length.setdefault(series.log_abundance.shape[1], []).append(position)
        for length, positions in by_length.items():
            size = self._series_in_a_batch(length)
            for first in range(0, len(positions), size):
                some = positions[first : first + size]
                yield some, Series.join([data_sets[position] for position in some])

    def remarks(self, data: Series, rows: Sequence[Row], options: FoodWebOptions) -> Iterator[str]:
        return remarks(data, rows, options)

    def pilot_study(self, data: Series, rows: Sequence[Row], options: FoodWebOptions) -> dict[str, Any]:
        blocks, sizes = pilot.study_blocks(data, rows, options), []
        fitting = FoodWebFitting(**blocks["fit"])
        for size in pilot.sizes_to_try(data):
            with contextlib.suppress(SettingError):  # too short for these candidates
                self._check_length(size, data.prey, blocks["simulate"].get("diet_every", 1), fitting)
                sizes.append(size)
        return {"grid": {"sample_size": sizes}} | blocks

    def plot(self, figure: Canvas, data: Series, rows: Sequence[Row], options: FoodWebOptions) -> tuple[float, float]:
        from fwsim.models.foodweb.plot import plot_fits

        return plot_fits(figure, data, rows)


def _fewest_transitions(fitting: FoodWebFitting, prey: int) -> int:
    """Enough to define AICc for every candidate without the diet, and to leave each species a residual."""
    free = max(
        sum(not is_fixed(fitting, name) for name in RESPONSES[each].parameters(prey)) for each in fitting.candidates
    )
    k = free + prey + 1
    return max((k + 1) // (prey + 1) + 1, 4)
