"""The inputs of one `fwsim fit`, checked, and kept apart from its outputs."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias

import pyarrow as pa
from pydantic import Field

from fwsim.fitting.record import Input, file_input, memory_input
from fwsim.models.base import Model
from fwsim.models.settings import Settings, Whole
from fwsim.models.validation import option_error, validate
from fwsim.tables import Table, check_output, read_table
from fwsim.tables.filters import conditions, kept_rows
from fwsim.tables.guard import Guard
from fwsim.tables.table import Key

_READING_OPTIONS = ("sheet", "encoding", "decimal")


ScenarioReader: TypeAlias = Callable[[Any, Model[Any, Any, Any]], Settings]  # configs belong to a higher layer


class _Shared(Settings):
    jobs: Whole = Field(1, ge=1, le=1024)
    checks: Literal["all", "none"] = "all"


SHARED_OPTIONS = (*_READING_OPTIONS, *_Shared.model_fields, "where")


class FitRequest:
    """The engine's side of `fwsim.models.analysis.Request`."""

    def __init__(
        self,
        model: Model[Any, Any, Any],
        source: Any,
        by: Sequence[str],
        options: Mapping[str, Any],
        guard: Guard | None,
        read_scenario: ScenarioReader,
    ) -> None:
        self._read_scenario = read_scenario
        for_model = {key: value for key, value in options.items() if key not in _READING_OPTIONS}
        given = {}
        for key in (*_Shared.model_fields, "where"):
            # A model that has an option of one of these names sees to it itself.
            if key not in model.table_options.model_fields and (value := for_model.pop(key, None)) is not None:
                given[key] = value
        where = given.pop("where", None)
        shared = validate(_Shared, given, option_error)
        self._asks_for_checks = given.get("checks") == "all"
        self.jobs, self.checks = shared.jobs, shared.checks == "all"
        self.model, self.options = model, validate(model.table_options, for_model, option_error)
        self._text_options = {key: options.get(key) for key in ("encoding", "decimal")}
        self.guard, self.source = guard or Guard(), source
        self.wanted: Collection[str] = ()  # the options that ask for files
        self._in_memory: list[Input] = []
        self._as_typed: dict[Path, str] = {}
        expected = [*model.expected_columns(self.options), *by]
        whole = self._read(source, expected, options.get("sheet"), model.usual_sheet)
        self.where = conditions(whole, where)
        self.table, self.rows_in_file = kept_rows(whole, self.where), len(whole)
        self.tables = [self.table]  # and the further ones
        self.by = list(dict.fromkeys(map(self.table.heading, by)))

    def groups(self) -> dict[Key, Table]:
        if not len(self.table):
            raise self.table.error(None, None, "it has no rows.")
        return self.table.split(self.by)

    def read_table(self, source: Any, expect: Sequence[str] = (), sheet: str | None = None) -> Table:
        self.tables.append(self._read(source, expect, sheet))
        return self.tables[-1]

    def _read(self, source: Any, expect: Sequence[str], sheet: str | None, title: str | None = None) -> Table:
        self.note_input(source)
        table = read_table(source, expect=expect, sheet=sheet, sheet_title=title, **self._text_options)
        if not isinstance(source, str | os.PathLike):
            self._in_memory.append(memory_input(source))
        return table

    def read_scenario(self, config: Any) -> Any:
        self.note_input(config)
        return self._read_scenario(config, self.model)

    def note_input(self, path: Any) -> None:
        if isinstance(path, str | os.PathLike):
            self.guard.add_input(path)
            self._as_typed[Path(path).absolute()] = os.fspath(path)

    def check_output(self, path: Any, other_suffixes: Sequence[str] = ()) -> None:
        check_output(path, other_suffixes)
        self.guard.add_output(path)

    @property
    def wants_plot(self) -> bool:
        return any(name in self.wanted for name in ("plot", "figure", "report"))

    @property
    def wants_every_fit(self) -> bool:
        return any(name in self.wanted for name in ("out", "predictions", "figure", "report"))

    @property
    def source_name(self) -> str:
        if isinstance(self.source, str | os.PathLike):
            return os.fspath(self.source)
        return "a table"

    @property
    def time_heading(self) -> str:
        headings = [heading for heading, role in self.table.roles.items() if role == "time"]
        if len(headings) == 1:
            return headings[0]
        return ""

    def idle_options(self, results: pa.Table) -> dict[str, str]:
        """Do for the options that every model has what `TableFit.idle_options` does for the model's own."""
        idle = {}
        if self._text_options["encoding"] and not any(table.is_text for table in self.tables):
            idle["encoding"] = "it is for files of plain text, such as CSV"
        is_checked = "p_fit" in results.column_names and results["p_fit"].null_count < len(results)
        if self._asks_for_checks and not is_checked:
            idle["checks"] = "there is no fit that can be checked"
        return idle

    def inputs(self) -> list[Input]:
        """List the inputs that have been read so far."""
        return [*self._in_memory, *(file_input(path, self._as_typed.get(path)) for path in self.guard.inputs)]
