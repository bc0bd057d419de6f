"""Fits a model to a user's table, with the fitter that studies use."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from tqdm import tqdm

from fwsim.fitting.request import FitRequest
from fwsim.models.analysis import Analysis
from fwsim.models.base import OK, Model, Row
from fwsim.models.groups import naming_group, title, titled, with_labels
from fwsim.models.registry import load_model
from fwsim.models.rows import fit_rows, fit_schema
from fwsim.models.settings import SettingError, Settings
from fwsim.models.validation import option_error
from fwsim.tables import Table, check_output, write_table

log = logging.getLogger(__name__)

MOST_GROUPS_SHOWN = 6  # in full; more get a line each
_PLAUSIBLE_DELTA = 4


@dataclass(frozen=True)
class Fitted:
    """One data set and its fits."""

    labels: tuple[str, ...]  # its values in the --by columns
    title: str
    data: Any
    rows: list[Row]


@dataclass(frozen=True)
class FitResult:
    model: Model[Any, Any, Any]
    options: Settings
    by: Sequence[str]
    groups: list[Fitted]
    table: pa.Table

    @property
    def remarks(self) -> Iterator[str]:
        if len(self.groups) > MOST_GROUPS_SHOWN:
            failed = sum(row["status"] != OK for group in self.groups for row in group.rows)
            vague = sum(bool(row["unidentified"]) for group in self.groups for row in group.rows)
            yield (
                f"Of {len(self.table)} fits, {failed} failed, and {vague} have a parameter that the data cannot "
                "identify. The columns status and unidentified say which."
            )
            return
        for group in self.groups:
            remarks = [*self.model.remarks(group.data, group.rows, self.options), *self._troubles(group.rows)]
            yield from (titled(group.title, remark) for remark in remarks)

    def _troubles(self, rows: Sequence[Row]) -> Iterator[str]:
        for status in dict.fromkeys(row["status"] for row in rows if row["status"] != OK):
            yield f"Failed ({status}), and left out: {', '.join(fit_name(r) for r in rows if r['status'] == status)}."
        for row in rows:
            is_shown = is_plausible(row) or (row["status"] == OK and self.model.criterion is None)
            if is_shown and (names := row["unidentified"].split()):
                yield f"{fit_name(row)}: the data cannot identify {', '.join(names)}. Do not rely on the estimate."


def fit_name(row: Row) -> str:
    return str(row["candidate"]) + f" ({row['data_model']})" * bool(row["data_model"] != "observed")


def is_plausible(row: Row) -> bool:
    return row["delta"] is not None and row["delta"] <= _PLAUSIBLE_DELTA


def log_remarks(result: FitResult | Analysis) -> None:
    for remark in result.remarks:
        log.warning("%s", remark)


def fit_table(
    name: str, source: Any, by: Sequence[str], out: Any, options: Mapping[str, Any], other_outputs: Iterable[Any] = ()
) -> FitResult | Analysis:
    """`options` holds the model's options and the table reader's."""
    model = load_model(name)
    if out is not None:
        check_output(out)
    request = FitRequest(model, source, by, options, [out, *other_outputs])
    try:
        result = model.analyse(request) or _fit_groups(model, request)
    except SettingError as error:
        raise option_error(tuple(error.key.split(".")), error.message) from None
    if out is not None:
        write_table(result.table, out)
    return result


def _fit_groups(model: Model[Any, Any, Any], request: FitRequest) -> FitResult:
    fitting = model.fitting_for(request.table, request.options)
    groups = [_read(model, request, labels, part) for labels, part in request.groups().items()]
    batches = []
    with tqdm(total=len(groups), unit=" data sets", delay=3, disable=None if request.by else True) as bar:
        for positions, batch in model.batch([group.data for group in groups]):
            batches.append((positions, list(model.fit(batch, fitting))))
            bar.update(len(positions))
    every = [each for _, fits in batches for each in fits]
    estimated = dict.fromkeys(name for each in every for name in each.estimates)
    outcomes = dict.fromkeys(name for each in every for name in each.extras if name not in model.extra_columns)
    schema = fit_schema(model, list(estimated), outcomes)
    # Each data set's position stands in the `replicate` column until the rows are back in order.
    rows = pa.concat_tables(fit_rows(model, fits, np.array(positions), schema) for positions, fits in batches)
    rows = rows.sort_by("replicate")
    for row in rows.to_pylist():
        groups[row["replicate"]].rows.append(row)

    keys = [groups[position].labels for position in rows["replicate"].to_pylist()]
    rows = rows.set_column(0, "replicate", pa.array(np.ones(len(rows), np.int64)))
    if "replicate" in request.by:
        rows = rows.drop_columns("replicate")
    return FitResult(model, request.options, request.by, groups, with_labels(rows, request.by, keys))


def _read(model: Model[Any, Any, Any], request: FitRequest, labels: tuple[str, ...], table: Table) -> Fitted:
    with naming_group(request.by, labels):
        return Fitted(labels, title(request.by, labels), model.read(table, request.options), [])
