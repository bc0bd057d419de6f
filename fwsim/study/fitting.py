"""Fits a model to a user's table, with the fitter that studies use."""

import logging
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from tqdm import tqdm

from fwsim.errors import InputError
from fwsim.models.base import OK, Model, Row
from fwsim.models.registry import load_model, model_name
from fwsim.models.settings import SettingError, Settings
from fwsim.study.config import option_error
from fwsim.study.rows import fit_rows, fit_schema
from fwsim.study.validation import validate
from fwsim.tables import Table, check_output, read_table, write_table

log = logging.getLogger(__name__)

MOST_GROUPS_SHOWN = 6  # in full; more get a line each


@dataclass(frozen=True)
class Fitted:
    """One data set and its fits."""

    label: str | None  # its value in the --by column
    data: Any
    rows: list[Row]


@dataclass(frozen=True)
class FitResult:
    model_name: str
    model: Model[Any, Any, Any]
    options: Settings
    fitting: Settings
    by: str | None
    groups: list[Fitted]
    table: pa.Table

    def remarks(self, group: Fitted) -> Iterator[str]:
        yield from self.model.remarks(group.data, group.rows, self.options)
        for row in group.rows:
            name = row["candidate"] + (f" ({row['data_model']})" if row["data_model"] != "observed" else "")
            if row["status"] != OK:
                yield f"{name} failed: {row['status']}. It is left out of the ranking."
            elif open_ended := row["unidentified"].split():
                yield f"{name}: the data cannot identify {', '.join(open_ended)}. The interval runs to a bound."

    def log_remarks(self) -> None:
        if len(self.groups) > MOST_GROUPS_SHOWN:
            failed = sum(row["status"] != OK for group in self.groups for row in group.rows)
            vague = sum(bool(row["unidentified"]) for group in self.groups for row in group.rows)
            log.warning(
                "Of %d fits, %d failed, and %d have a parameter that the data cannot identify. The columns status "
                "and unidentified say which.",
                *(len(self.table), failed, vague),
            )
            return
        for group in self.groups:
            for remark in self.remarks(group):
                log.warning("%s%s", f"{group.label}: " if self.by else "", remark)


def check_not_input(target: Any, source: Any) -> None:
    if isinstance(source, str | os.PathLike) and Path(target).resolve() == Path(source).resolve():
        raise InputError(f"{target} is the input file, and would be overwritten. Give another name.")


def fit_table(name: str, source: Any, by: str | None, out: Any, options: Mapping[str, Any]) -> FitResult:
    """`options` holds the model's options and the table reader's."""
    model = load_model(name)
    reading = {key: options.get(key) for key in ("sheet", "encoding", "decimal")}
    checked = validate(model.table_options, {k: v for k, v in options.items() if k not in reading}, option_error)
    if out is not None:
        check_output(out)
        check_not_input(out, source)
    table = read_table(source, expect=[*model.expected_columns(checked), *filter(None, [by])], **reading)
    try:
        fitting = model.fitting_for(table, checked)
        parts: Mapping[Any, Table] = table.groups(by) if by else {None: table}
        data_sets = [_read(model, part, checked, by, label) for label, part in parts.items()]
    except SettingError as error:
        raise option_error(tuple(error.key.split(".")), error.message) from None
    if not data_sets:
        raise table.error(None, None, "it has no rows.")

    batches = []
    with tqdm(total=len(data_sets), unit=" data sets", delay=3, disable=None if by else True) as bar:
        for positions, batch in model.batch(data_sets):
            batches.append((positions, list(model.fit(batch, fitting))))
            bar.update(len(positions))
    estimated = dict.fromkeys(name for _, fits in batches for each in fits for name in each.estimates)
    schema = fit_schema(model, list(estimated))
    # Each data set's position stands in the `replicate` column until the rows are back in order.
    rows = pa.concat_tables(fit_rows(model, fits, np.array(positions), schema) for positions, fits in batches)
    rows = rows.sort_by("replicate")
    groups = [Fitted(label, data, []) for label, data in zip(parts, data_sets, strict=True)]
    for row in rows.to_pylist():
        groups[row["replicate"]].rows.append(row)

    labels = pa.array(list(parts), pa.string()).take(rows["replicate"])
    rows = rows.set_column(0, "replicate", pa.array(np.ones(len(rows), np.int64)))
    heading = table.heading(by) if by else None
    if heading == "replicate":
        rows = rows.set_column(0, heading, labels)
    elif heading:
        rows = rows.add_column(0, f"by_{heading}" if heading in schema.names else heading, labels)
    if out is not None:
        write_table(rows, out)
    return FitResult(model_name(name), model, checked, fitting, heading, groups, rows)


def _read(model: Model[Any, Any, Any], table: Table, options: Settings, by: str | None, label: str | None) -> Any:
    try:
        return model.read(table, options)
    except InputError as error:
        if by is None or isinstance(error, SettingError):
            raise
        raise InputError(f"{error} (This is where {by} is {label!r}.)") from None
