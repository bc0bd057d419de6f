"""The predator-field model's side of `fwsim fit`."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from fwsim.models import glossary
from fwsim.models.analysis import Request
from fwsim.models.base import Model
from fwsim.models.checks import Checked
from fwsim.models.meanings import Meaning, Methods
from fwsim.models.predator_field import files, meanings, remarks, sheets
from fwsim.models.predator_field.checks import check_fit
from fwsim.models.predator_field.field import Field
from fwsim.models.predator_field.findings import Finding
from fwsim.models.predator_field.fitter import (
    Production,
    fit_production,
    gather,
    parameter_names,
)
from fwsim.models.predator_field.idle import idle_options
from fwsim.models.predator_field.pilot import pilot_study
from fwsim.models.predator_field.plot import draw
from fwsim.models.predator_field.portfolio import portfolio
from fwsim.models.predator_field.predictions import predictions
from fwsim.models.predator_field.reader import Fields, Inputs
from fwsim.models.predictions import Prediction
from fwsim.models.rows import fit_rows, fit_schema
from fwsim.models.table_fit import Group, Panel, TableFit
from fwsim.tables import Table
from fwsim.tables.sheet import Sheet
from fwsim.tables.table import Key

_Group: TypeAlias = Group[Fields, list[Finding]]


class FieldFit(TableFit[Fields, list[Finding]]):
    """A group has one ready field, or else a field for each prey of an Ecopath model."""

    most_in_full = remarks.MOST_IN_FULL
    progress_unit = "fields"

    def __init__(self, model: Model[Any, Any, Any], request: Request) -> None:
        super().__init__(model, request)
        further = [
            (self.options.field_out, files.field_series),
            (self.options.fits_out, files.every_fit),
            (self.options.production_out, files.production_series),
        ]
        self.further = [(path, columns_of) for path, columns_of in further if path]
        for path, _ in self.further:
            request.check_output(path)
        self.inputs = Inputs(request)

    def read(self, rows: Table, key: Key) -> Fields:
        return self.inputs.read(rows, key)

    def steps(self, data: Fields) -> int:
        return len(data.cases)

    def fit(self, data: Fields) -> list[Finding]:
        return [self._find(field, production) for field, production in data.cases]

    def _find(self, field: Field, production: Production | None) -> Finding:
        effects = portfolio(*field.observed(), self.options.detrend)
        if self.options.invert:
            effects = effects.inverted()
        finding = Finding(field, effects, production)
        if production:
            fits = fit_production(production, self.options.fitting)
            schema = fit_schema(self.model, parameter_names(self.options.fitting))
            ranking = fit_rows(self.model, gather([fits], len(production.times)), np.array([1]), schema)
            finding = replace(finding, fits=fits, ranking=ranking)
        if self.request.checks:
            finding = replace(finding, checked=self._checked(finding))
        self.advance(1)
        return finding

    def _checked(self, finding: Finding) -> Checked:
        if finding.production is None or finding.best is None:
            return Checked(why_not="no model of the prey's production was fitted")
        return check_fit(finding.production, finding.best, self.options.form)

    def tabulate(self, group: _Group) -> pa.Table:
        return files.tabulate(group.result, functools.partial(files.summary, is_inverted=self.options.invert))

    def further_tables(self, groups: Sequence[_Group]) -> Iterator[tuple[Any, pa.Table]]:
        for path, columns_of in self.further:
            yield path, self.stacked(groups, functools.partial(_table_of, columns_of))

    def conclusion(self, group: _Group) -> str:
        return remarks.conclusion(group.result, self.options)

    def doubts(self, group: _Group) -> Iterator[str]:
        return remarks.doubts(group.result)

    def joint_conclusion(self, groups: Sequence[_Group]) -> str:
        return remarks.conclusion([finding for group in groups for finding in group.result], self.options)

    def sheets(self, group: _Group) -> Iterator[Sheet]:
        return sheets.sheets(group.result, self.options)

    def terms(self) -> list[glossary.Term]:
        shared = [glossary.criterion_term("AICc"), glossary.ON_A_BOUND, glossary.IDENTIFIED]
        return [*super().terms(), *shared, *remarks.TERMS]

    def overview(self, groups: Sequence[_Group]) -> Iterator[Sheet]:
        return sheets.overview([(name or "all", finding) for name, finding in _named(groups)], self.options)

    def remarks(self, group: _Group) -> list[str]:
        return [*group.data.remarks, *remarks.remarks(group.result, self.options)]

    def common_remarks(self, groups: Sequence[_Group]) -> Iterator[str]:
        if self.inputs.ecopath:
            yield from self.inputs.ecopath.remarks
        if self.inputs.layout.is_guessed:
            columns = ", ".join(self.inputs.layout.values)
            yield f"Taken as predators: {columns}. To choose, repeat --{self.options.values_option}."
        count = len(_named(groups))
        if count > sheets.MOST_LISTED:
            yield f"The first {sheets.MOST_LISTED} of {count:,} fields are shown. --out writes them all."

    def idle_options(self, groups: Sequence[_Group]) -> dict[str, str]:
        return idle_options(
            [finding for group in groups for finding in group.result], self.options, self.inputs.ecopath
        )

    def meaning(self, group: _Group, name: str) -> Meaning | None:
        return meanings.meaning(name, self.options.form, self.options.invert)

    def methods(self, group: _Group) -> Methods:
        return meanings.methods(group.result, self.options)

    def predictions(self, group: _Group) -> Iterator[Prediction]:
        for finding in group.result:
            yield from predictions(finding, self.options.form)

    def panels(self, groups: Sequence[_Group]) -> list[Panel]:
        is_wide = any(finding.production for _, finding in _named(groups))
        return [
            (name, functools.partial(draw, finding, self.options.form, is_wide)) for name, finding in _named(groups)
        ]

    def pilot_study(self, group: _Group) -> dict[str, Any]:
        return pilot_study(self.model, group.result, self.options)


def _table_of(columns_of: Callable[[Finding], files.Columns], group: _Group) -> pa.Table:
    return files.tabulate(group.result, columns_of)


def _named(groups: Sequence[_Group]) -> sheets.NamedFindings:
    """Name each field by its --by labels and its prey. The name is empty if it has neither."""
    named = []
    for group in groups:
        for finding in group.result:
            named.append((", ".join(filter(None, [*group.key, finding.prey])), finding))
    return named
