"""The continuous model, as the study engine and `fwsim fit` see it."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from fwsim.models import checks
from fwsim.models.analysis import Request
from fwsim.models.base import Fits, LookAlike, Model, Simulated, Truth
from fwsim.models.bayes import LIBRARIES, require_numpyro
from fwsim.models.bayes.draws import HEALTH_OUTCOMES, Health
from fwsim.models.bayes.model import PosteriorFit, fit_each
from fwsim.models.check_columns import tally, with_check_columns
from fwsim.models.continuous import remarks
from fwsim.models.continuous.checks import check_fit
from fwsim.models.continuous.fitter import CANDIDATE, Fit, data_models_for, fit_surveys
from fwsim.models.continuous.parameters import Name, named_priors, names_for
from fwsim.models.continuous.pilot import pilot_study
from fwsim.models.continuous.plot import plot_series
from fwsim.models.continuous.reader import find_columns, look_alikes, read_surveys
from fwsim.models.continuous.settings import ContinuousFitting, ContinuousOptions, ContinuousSettings
from fwsim.models.continuous.simulator import simulate_surveys
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.rows import fit_rows, fit_schema
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import Canvas, Group, Remark, Size
from fwsim.tables.sheet import Sheet
from fwsim.tables.table import Key, Table

_Group: TypeAlias = Group[Surveys, list[Fit]]  # a fit for each data model; the last uses the most data


class ContinuousFit(PosteriorFit[Surveys, list[Fit]]):
    brief_headings = ("parameter", "median", "lower", "upper", "identified")

    def __init__(self, model: Any, request: Request) -> None:
        super().__init__(model, request)
        self.columns = find_columns(request.table, self.options)
        named_priors(self.options.prior, len(self.columns.prey))

    def read(self, rows: Table, key: Key) -> Surveys:
        surveys = read_surveys(rows, self.columns, self.options)
        if key and self.columns.diet and not surveys.has_diet.any() and self.options.data_models == ["integrated"]:
            raise rows.unfit("no_diet", None, "there are no diet shares, which the integrated data model needs.")
        return surveys

    def _data_models(self, surveys: Surveys) -> list[str]:
        has_diet = bool(surveys.has_diet.any())
        if self.request.by and self.columns.diet and not has_diet:  # other groups may have diets
            return ["abundance"]
        return data_models_for(has_diet, self.options)

    def steps(self, data: Surveys) -> int:
        return super().steps(data) * len(self._data_models(data))

    def fit(self, data: Surveys) -> list[Fit]:
        options = self.options
        fits = [fit_surveys(data, name, options, options.seed, self.advance) for name in self._data_models(data)]
        if not self.request.checks:
            return fits
        return [replace(fit, checked=check_fit(data, fit, options.survey_error)) for fit in fits]

    def health(self, result: list[Fit]) -> list[Health]:
        return [fit.health for fit in result]

    def tabulate(self, group: _Group) -> pa.Table:
        """A row for each fit, with the columns of a study's rows."""
        every = [fit.as_fits() for fit in group.result]
        widest = max(every, key=lambda fits: len(fits.estimates))
        schema = fit_schema(self.model, list(widest.estimates), widest.extras)
        parts = []
        for fits, fit in zip(every, group.result, strict=True):
            checked, row = fit.checked or checks.Checked(), fit_rows(self.model, [fits], np.ones(1, np.int64), schema)
            parts.append(with_check_columns(row, checked.p, checked.failed_names))
        return pa.concat_tables(parts).drop_columns({"replicate"}.intersection(self.request.by))

    def conclusion(self, group: _Group) -> str:
        return self.sampling_verdict([group]) + " ".join(remarks.conclusion(group.data, group.result, self.options))

    def doubts(self, group: _Group) -> Iterator[str]:
        return remarks.doubts(group.result)

    def joint_conclusion(self, groups: Sequence[_Group]) -> str:
        fits = [group.result[-1] for group in groups]
        parts = [*tally([fit.checked for fit in fits], "groups"), remarks.joint_conclusion(fits)]
        return self.sampling_verdict(groups) + " ".join(parts)

    def sheets(self, group: _Group) -> Iterator[Sheet]:
        for fit in group.result:
            yield remarks.fit_sheet(group.data, fit)
            yield from checks.sheet(fit.checked or checks.Checked(), f"the fit to {fit.data_model} data")

    def in_brief(self, group: _Group) -> list[list[str]]:
        return [remarks.brief_row(group.result[-1], name) for name in group.result[-1].marginals if name.is_log]

    def remarks(self, group: _Group) -> Iterator[str]:
        yield from remarks.series_remarks(group.data, group.result[-1].data_model == "integrated")
        for fit in group.result:
            for remark in remarks.fit_remarks(group.data, fit):
                kind = remark.kind if isinstance(remark, Remark) else remark
                yield Remark(f"From {fit.data_model} data: {remark}", f"{fit.data_model} {kind}")

    def plot(self, figure: Canvas, group: _Group) -> Size:
        return plot_series(figure, group.data, group.result)

    def pilot_study(self, group: _Group) -> dict[str, Any]:
        return pilot_study(group.data, group.result[-1], self.options)

    def common_remarks(self, groups: Sequence[_Group]) -> Iterator[str]:
        uses_diet = any(fit.data_model == "integrated" for group in groups for fit in group.result)
        yield from remarks.table_remarks(self.columns, self.options, uses_diet, groups[0].data.labels.is_dated)
        yield from super().common_remarks(groups)


class Continuous(Model[ContinuousSettings, ContinuousFitting, list[Surveys]]):
    """Consumption rates from uneven, noisy surveys and diet shares, by a Bayesian state-space model."""

    settings = ContinuousSettings
    fit_settings = ContinuousFitting
    table_options = ContinuousOptions
    table_fit = ContinuousFit
    criterion = None
    revision = (
        3  # 2 flags an r whose c is unidentified; 3 scales priors to the unit of time, and raises vague upper limits
    )
    libraries = LIBRARIES
    fits_are_random = True
    chunk_size = 20

    def simulate(self, settings: ContinuousSettings, seed: int, replicates: range) -> Simulated[list[Surveys]]:
        return Simulated([simulate_surveys(settings, seed, replicate) for replicate in replicates])

    def try_out(self, settings: ContinuousSettings, seed: int) -> None:
        self.simulate(settings, seed, range(1, 201))

    def check(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> None:
        named_priors(fitting.prior, len(settings.c))
        data_models_for(len(settings.c) > 1, fitting)
        if fitting.survey_error == "lognormal" and settings.survey_error == "normal" and settings.survey_cv > 0.15:
            raise SettingError(
                "survey_error",
                "normal errors this large can give a count of 0, which has no log. Simulate lognormal errors too.",
            )

    def warm_up(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> None:
        require_numpyro()  # JAX's compiled code lives in one process, so each worker compiles its own

    def fit(self, data: list[Surveys], fitting: ContinuousFitting) -> Iterator[Fits]:
        for name in data_models_for(data[0].prey_count > 1, fitting):
            yield fit_each(data, functools.partial(_fit_one, name, fitting), CANDIDATE, name)

    def truth(self, settings: ContinuousSettings) -> Truth:
        values = {"log_c": np.log(settings.c), "diet_scatter": np.asarray(settings.diet_scatter)}
        values |= {key: settings.each_prey(key) for key in ("r", "sigma")}
        picked = {name: name.pick(values) for name in _names(settings)}
        return Truth(CANDIDATE, {name.column: float(np.exp(v) if name.is_log else v) for name, v in picked.items()})

    def parameters(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> list[str]:
        return [name.column for name in _names(settings)]

    def outcomes(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> dict[str, str]:
        logged = [name for name in _names(settings) if name.is_log]
        widths = {f"log_{name.column}_width": f"width of the 95% interval for {name.label}" for name in logged}
        return widths | HEALTH_OUTCOMES

    def unused_settings(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> set[str]:
        uses_diet = "integrated" in data_models_for(len(settings.c) > 1, fitting)
        return set() if uses_diet else {"mass", "digestibility", "half_life", "time_unit", "diet_sd", "diet_scatter"}

    def methods(self, fitting: ContinuousFitting) -> str:
        priors = "; ".join(f"{name} ~ {prior}" for name, prior in named_priors(fitting.prior).items())
        return (
            "Prey followed the continuous-time type I model of Ferguson et al. (2018, Eq. 2) with Brownian process "
            "noise, and any diets their Eq. 3 with Dirichlet error. A state-space model was fitted, with known errors "
            f"in the surveys: {fitting.survey_error} for the prey, and lognormal for the predator. The priors were "
            f"{priors}. Default priors are for years, and were converted to the unit of time. {fitting.describe()}"
            + (
                " Where a rate was unidentified under the default prior, the upper limits of it and of the growth rate "
                "were those under a prior flat in the rate."
                if fitting.intervals == "robust"
                else ""
            )
        )

    def write(self, data: list[Surveys]) -> Iterator[dict[str, ArrayLike]]:
        for each in data:
            columns: dict[str, ArrayLike] = {"time": each.times, "P": each.predator, "P_se": each.predator_se}
            for i, name in enumerate(each.labels.prey):
                columns |= {name: each.prey[:, i], f"{name}_se": each.prey_se[:, i]}
            for i in range(each.prey_count if each.has_diet.any() else 0):
                columns |= {f"diet{i + 1}": each.diet[:, i], f"diet{i + 1}_sd": each.diet_sd[:, i]}
            yield columns

    def look_alikes(self, options: ContinuousOptions) -> Iterator[LookAlike]:
        return look_alikes()

    def expected_columns(self, options: ContinuousOptions) -> list[str]:
        return [options.time, options.predator, *(options.prey or ["N1"])]


def _names(settings: ContinuousSettings) -> list[Name]:
    return names_for(len(settings.c), uses_diet=len(settings.c) > 1)


def _fit_one(data_model: str, fitting: ContinuousFitting, surveys: Surveys) -> Fits:
    return fit_surveys(surveys, data_model, fitting).as_fits()
