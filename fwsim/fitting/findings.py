"""All that one call of `fwsim fit` found. Words, files, figures and pages are made from this alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa

from fwsim.fitting.record import Record
from fwsim.models.analysis import Analysis
from fwsim.models.checks import CheckSheet
from fwsim.models.glossary import Glossary
from fwsim.models.meanings import Meaning, Methods
from fwsim.models.predictions import Prediction
from fwsim.models.table_fit import Group, TableFit
from fwsim.tables.guard import Guard
from fwsim.tables.sheet import Sheet


def explained_paragraphs(text: str, glossary: Glossary) -> list[str]:
    """Split text into its lines, and explain the terms that each is the first to use."""
    return [glossary.explain(" ".join(line.split())) for line in text.split("\n") if line.strip()]


class Part:
    """The findings for one group of --by. Each is worked out when it is first wanted."""

    def __init__(self, table_fit: TableFit[Any, Any], group: Group[Any, Any], glossary: Glossary) -> None:
        self._table_fit, self._group, self._glossary = table_fit, group, glossary
        self.key, self.title = group.key, group.title

    @cached_property
    def paragraphs(self) -> list[str]:
        """The conclusion, with each term explained unless an earlier group's conclusion has done so."""
        return explained_paragraphs(self._table_fit.conclusion(self._group), self._glossary)

    @cached_property
    def doubts(self) -> list[str]:
        return list(self._table_fit.doubts(self._group))

    @cached_property
    def table(self) -> pa.Table:
        return self._table_fit.tabulate(self._group)

    @cached_property
    def all_sheets(self) -> list[Sheet]:
        return [self._glossary.explain_sheet(sheet) for sheet in self._table_fit.sheets(self._group)]

    @property
    def sheets(self) -> list[Sheet]:
        return [sheet for sheet in self.all_sheets if not isinstance(sheet, CheckSheet)]

    @property
    def check_sheets(self) -> list[Sheet]:
        return [sheet for sheet in self.all_sheets if isinstance(sheet, CheckSheet)]

    def meaning(self, name: str) -> Meaning | None:
        return self._table_fit.meaning(self._group, name)

    @cached_property
    def meanings(self) -> dict[str, Meaning]:
        """The meaning of every estimate that heads a column of the table, or a row of a sheet."""
        names = [*self.table.column_names, *(row[0] for sheet in self.sheets for row in sheet.rows)]
        return {name: meaning for name in dict.fromkeys(names) if (meaning := self.meaning(name))}

    @cached_property
    def predictions(self) -> list[Prediction]:
        return list(self._table_fit.predictions(self._group))

    @cached_property
    def methods(self) -> Methods:
        return self._table_fit.methods(self._group)


@dataclass(frozen=True, kw_only=True)
class Findings(Analysis):
    model: str
    """The model, as the user named it."""
    source: str
    """The main table, as the user named it."""
    by: Sequence[str]
    time_heading: str
    """Empty unless the times are in one column."""
    parts: Sequence[Part]
    """One for each group that was fitted. A model that defines `analyse` has none."""
    is_in_full: bool
    """If not, the groups are many, and `sheets` leaves out theirs."""
    joint_paragraphs: Sequence[str]
    """The paragraphs of the conclusion that are about all the groups."""
    overview: Sequence[Sheet]
    """The sheets that are about all the groups."""
    columns_used: str
    already_logged: int
    """How many of the first remarks were logged before the fit."""
    record: Record
    guard: Guard
    """Keeps what is written later off the inputs."""
