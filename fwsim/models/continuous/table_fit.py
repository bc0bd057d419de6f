"""The continuous model's side of `fwsim fit`."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from fwsim.models import checks
from fwsim.models.analysis import Request
from fwsim.models.bayes.draws import Health
from fwsim.models.bayes.model import PosteriorFit
from fwsim.models.check_columns import tally, with_check_columns
from fwsim.models.continuous import conclusion, meanings, remarks, sheets
from fwsim.models.continuous.checks import check_fit
from fwsim.models.continuous.fitter import Fit, data_models_for, fit_surveys, forms_for
from fwsim.models.continuous.parameters import Form, check_priors, named_priors
from fwsim.models.continuous.pilot import pilot_study
from fwsim.models.continuous.plot import plot_series
from fwsim.models.continuous.predictions import predictions
from fwsim.models.continuous.reader import find_columns, read_surveys
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.glossary import Term
from fwsim.models.meanings import Meaning, Methods
from fwsim.models.predictions import Prediction
from fwsim.models.rows import fit_rows, fit_schema
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import Group, Panel, Remark
from fwsim.tables.sheet import Sheet
from fwsim.tables.table import Key, Table

_Group: TypeAlias = Group[Surveys, list[Fit]]  # the last fit has the most data, and the most parameters


class ContinuousFit(PosteriorFit[Surveys, list[Fit]]):
    overview_headings = ("parameter", "median", "lower", "upper", "identified")

    def __init__(self, model: Any, request: Request) -> None:
        super().__init__(model, request)
        self.columns = find_columns(request.table, self.options)
        uses_diet = bool(self.columns.diet.shares) and self.options.data_models != ["abundance"]
        check_priors(self.options, len(self.columns.prey))
        if not uses_diet and "diet_scatter" in named_priors(self.options.prior, defaults={}):
            raise SettingError("prior.diet_scatter", "no diet is fitted, so it would have no effect. Leave it out.")

    def read(self, rows: Table, key: Key) -> Surveys:
        surveys = read_surveys(rows, self.columns, self.options)
        lacks_diet = self.columns.diet.shares and not surveys.has_diet.any()
        if key and lacks_diet and self.options.data_models == ["integrated"]:
            raise rows.unfit("no_diet", None, "there are no diet shares, which the integrated data model needs.")
        return surveys

    def _forms(self, surveys: Surveys) -> list[Form]:
        """List the fits to make to one series."""
        has_diet = bool(surveys.has_diet.any())
        if self.request.by and self.columns.diet.shares and not has_diet:  # other groups may have diets
            return forms_for(["abundance"], self.options)
        return forms_for(data_models_for(has_diet, self.options), self.options)

    def steps(self, data: Surveys) -> int:
        return super().steps(data) * len(self._forms(data))

    def fit(self, data: Surveys) -> list[Fit]:
        options = self.options
        fits = [fit_surveys(data, form, options, options.seed, self.advance) for form in self._forms(data)]
        if not self.request.checks:
            return fits
        return [replace(fit, checked=check_fit(data, fit, options.survey_error)) for fit in fits]

    def health(self, result: list[Fit]) -> list[Health]:
        return [fit.health for fit in result]

    def tabulate(self, group: _Group) -> pa.Table:
        """Return a row for each fit, with the columns of a study's rows."""
        results = [fit.as_fits() for fit in group.result]
        widest = max(results, key=lambda fits: len(fits.estimates))
        schema = fit_schema(self.model, list(widest.estimates), widest.extras)
        parts = []
        for fits, fit in zip(results, group.result, strict=True):
            checked = fit.checked or checks.Checked()
            row = fit_rows(self.model, [fits], np.ones(1, np.int64), schema)
            parts.append(with_check_columns(row, checked.p, checked.failed_names))
        return pa.concat_tables(parts).drop_columns({"replicate"}.intersection(self.request.by))

    def conclusion(self, group: _Group) -> str:
        return self.sampling_verdict([group]) + conclusion.conclusion(
            group.data, group.result, self.options.survey_error
        )

    def doubts(self, group: _Group) -> Iterator[str]:
        return conclusion.doubts(group.result)

    def joint_conclusion(self, groups: Sequence[_Group]) -> str:
        fits = [group.result[-1] for group in groups]
        parts = [*tally([fit.checked for fit in fits], "groups"), conclusion.joint_conclusion(groups[0].data, fits)]
        return self.sampling_verdict(groups) + " ".join(parts)

    def sheets(self, group: _Group) -> Iterator[Sheet]:
        yield sheets.key_sheet(group.data, group.result[-1])
        for fit in group.result:
            yield sheets.parameter_sheet(fit)
            yield sheets.eaten_sheet(group.data, fit)
            yield from checks.sheet(fit.checked or checks.Checked(), f"the fit to {fit.form.description}")

    def overview_rows(self, group: _Group) -> list[list[str]]:
        return sheets.overview_rows(group.result[-1])

    def overview_note(self, groups: Sequence[_Group]) -> str:
        return sheets.overview_note(groups[0].data, groups[0].result[-1])

    def remarks(self, group: _Group) -> Iterator[str]:
        yield from remarks.series_remarks(group.data, group.result[-1].form.uses_diet)
        for fit in group.result:
            for remark in remarks.fit_remarks(group.data, fit):
                kind = remark
                if isinstance(remark, Remark):
                    kind = remark.kind
                yield Remark(f"From {fit.form.description}: {remark}", f"{fit.form.description} {kind}")

    def terms(self) -> Iterable[Term]:
        return [*super().terms(), *meanings.TERMS]

    def meaning(self, group: _Group, name: str) -> Meaning | None:
        return meanings.meaning(name, group.data.labels.prey, group.data.time_unit)

    def predictions(self, group: _Group) -> Iterator[Prediction]:
        for fit in reversed(group.result):
            yield from predictions(group.data, fit, self.options.survey_error)

    def methods(self, group: _Group) -> Methods:
        return meanings.methods(group.data, group.result, self.options)

    def panels(self, groups: Sequence[_Group]) -> Iterator[Panel]:
        for group in groups:
            draw = functools.partial(
                plot_series, surveys=group.data, fits=group.result, any_uses_diet=_uses_diet(groups)
            )
            yield group.title, draw

    def pilot_study(self, group: _Group) -> dict[str, Any]:
        return pilot_study(group.data, group.result[-1], self.options)

    def common_remarks(self, groups: Sequence[_Group]) -> Iterator[str]:
        yield from remarks.table_remarks(self.columns, self.options, _uses_diet(groups))
        yield from super().common_remarks(groups)

    def idle_options(self, groups: Sequence[_Group]) -> dict[str, str]:
        idle: dict[str, str] = {}
        if not _uses_diet(groups):
            idle |= dict.fromkeys(("diet_sd", "half_life", "mass", "digestibility"), "no diet was fitted")
            if self.columns.diet.shares:
                idle["diet"] = "no diet was fitted"
        if not any((group.data.prey_se > 0).any() for group in groups):
            idle["survey_error"] = "the prey's counts have no standard errors"
        fits = [fit for group in groups for fit in group.result]
        if not any(fit.priors.has_default_rates for fit in fits):
            idle["intervals"] = "with your own prior for log_c or h, the intervals are always the posterior's"
        elif all(
            evidence.is_identified for fit in fits for name, evidence in fit.evidence.items() if name.kind in ("c", "r")
        ):
            idle["intervals"] = "every rate is identified"
        return idle


def _uses_diet(groups: Sequence[_Group]) -> bool:
    return any(fit.form.uses_diet for group in groups for fit in group.result)
