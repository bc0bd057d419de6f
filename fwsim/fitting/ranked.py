"""The default `TableFit`: the fitter of the model's studies, with a row for each candidate, ranked."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from fwsim.errors import FwsimError
from fwsim.models.analysis import Request
from fwsim.models.base import OK, Model, Row
from fwsim.models.rows import fit_rows, schema_for
from fwsim.models.table_fit import Canvas, Group, Size, TableFit
from fwsim.tables.sheet import Sheet, fixed, number
from fwsim.tables.table import Key, Table

log = logging.getLogger(__name__)

_PLAUSIBLE_DELTA = 4
_MOST_ESTIMATES_SHOWN = 3


@dataclass(frozen=True)
class Ranking:
    """The fits to one data set, in two forms."""

    table: pa.Table
    rows: list[Row]


_Group: TypeAlias = Group[Any, Ranking]


class RankedFit(TableFit[Any, Ranking]):
    model: Model[Any, Any, Any]

    def __init__(self, model: Model[Any, Any, Any], request: Request) -> None:
        super().__init__(model, request)
        self.fitting = model.fitting_for(request.table, request.options)

    def read(self, rows: Table, key: Key) -> Any:
        return self.model.read(rows, self.options)

    def fit(self, data: Any) -> Ranking:
        return next(self.fit_all([data]))

    def fit_all(self, data_sets: Sequence[Any]) -> Iterator[Ranking]:
        batches, rankings = [], {}
        for positions, batch in self.model.batch(data_sets):
            batches.append((positions, list(self.model.fit(batch, self.fitting))))
            self.advance(len(positions))
        schema = schema_for(self.model, [each for _, fits in batches for each in fits])
        for positions, fits in batches:
            table = fit_rows(self.model, fits, np.ones(len(positions), np.int64), schema)
            rows, size = table.to_pylist(), len(fits)
            for position, first in zip(positions, range(0, len(rows), size), strict=True):
                rankings[position] = Ranking(table.slice(first, size), rows[first : first + size])
        return (rankings[position] for position in sorted(rankings))

    def tabulate(self, group: _Group) -> pa.Table:
        return group.result.table.drop_columns({"replicate"}.intersection(self.request.by))

    def sheets(self, group: _Group) -> Iterator[Sheet]:
        yield from ranking_sheets(group.result.rows, self.model.criterion, self.model.ranking_columns)
        yield from self.model.sheets(group.data, group.result.rows, self.options)

    def remarks(self, group: _Group) -> Iterator[str]:
        rows = group.result.rows
        yield from self.model.remarks(group.data, rows, self.options)
        for status in dict.fromkeys(row["status"] for row in rows if row["status"] != OK):
            yield f"Failed ({status}), and left out: {', '.join(fit_name(r) for r in rows if r['status'] == status)}."
        for row in rows:
            is_shown = is_plausible(row) or (row["status"] == OK and self.model.criterion is None)
            if is_shown and (names := row["unidentified"].split()):
                yield f"{fit_name(row)}: the data cannot identify {', '.join(names)}. Do not rely on the estimate."

    def plot(self, figure: Canvas, group: _Group) -> Size:
        return self.model.plot(figure, group.data, group.result.rows, self.options)

    def pilot_study(self, group: _Group) -> Mapping[str, Any]:
        rows = group.result.rows
        if not any(row["status"] == OK for row in rows):
            raise FwsimError("--save-config: every fit failed, so there is no truth to save.")
        blocks = self.model.pilot_study(group.data, rows, self.options)
        _caution_if_simplest([row for row in rows if row["delta"] is not None])
        return blocks

    def overview(self, groups: Sequence[_Group]) -> Iterable[Sheet]:
        if len(groups) <= self.most_in_full:
            return []
        if self.model.criterion is None:
            return [Sheet(f"Fitted {len(groups):,} data sets. --out writes every fit.", [], [])]
        rows = [
            [*group.key, data_model, best["candidate"] if best["status"] == OK else "-", fixed(best["weight"], 3)]
            for group in groups
            for data_model, (best, *_) in ranked(group.result.rows).items()
        ]
        title = f"The best candidate for each {' and '.join(self.request.by)}, by {self.model.criterion}"
        headings = [*self.request.by, "data model", "best", "weight"]
        return [Sheet(title, headings, rows, len(headings) - 1, "--out writes every fit.")]

    def common_remarks(self, groups: Sequence[_Group]) -> Iterator[str]:
        if len(groups) > self.most_in_full:
            rows = [row for group in groups for row in group.result.rows]
            failed, vague = sum(row["status"] != OK for row in rows), sum(bool(row["unidentified"]) for row in rows)
            yield (
                f"Of {len(rows)} fits, {failed} failed, and {vague} have a parameter that the data cannot "
                "identify. The columns status and unidentified say which."
            )


def fit_name(row: Row) -> str:
    return str(row["candidate"]) if row["data_model"] == "observed" else f"{row['candidate']} ({row['data_model']})"


def is_plausible(row: Row) -> bool:
    return row["delta"] is not None and row["delta"] <= _PLAUSIBLE_DELTA


def ranked(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The fits of each data model, best first. Likelihoods of different data cannot be compared."""
    by_data_model: dict[str, list[Row]] = {row["data_model"]: [] for row in rows}
    for row in sorted(rows, key=lambda row: (row["delta"] is None, row["delta"])):
        by_data_model[row["data_model"]].append(row)
    return by_data_model


def _caution_if_simplest(rows: Sequence[Row]) -> None:
    rivals = [row for row in rows if row["data_model"] == rows[-1]["data_model"]]
    if len(rivals) > 1 and min(rivals, key=lambda row: row["delta"])["k"] == min(row["k"] for row in rivals):
        log.warning(
            "The best fit is the simplest candidate, which even the smallest samples tend to pick. To ask how much "
            "data would reveal a richer one, make that the truth: fit it alone, with --candidates."
        )


def ranking_sheets(rows: Sequence[Row], criterion: str | None, columns: Mapping[str, str]) -> Iterator[Sheet]:
    """The candidates, then the estimates of the plausible ones. `columns` are further ones, with their headings."""
    if criterion is None:
        yield from (sheet for row in rows if row["status"] == OK and (sheet := _estimates(row)).rows)
        return
    for data_model, fits in ranked(rows).items():
        shown = {name: heading for name, heading in columns.items() if any(row[name] is not None for row in fits)}
        yield Sheet(
            f"Candidates ranked by {criterion}, on {fits[0]['n_obs']} observations"
            + ("" if data_model == "observed" else f" ({data_model} data)"),
            ["candidate", "loglik", "k", criterion, "delta", "weight", *shown.values()],
            [
                [
                    row["candidate"],
                    fixed(row["loglik"], 2),
                    str(row["k"]),
                    fixed(row[criterion.lower()], 2),
                    fixed(row["delta"], 2) if row["status"] == OK else row["status"],
                    fixed(row["weight"], 3),
                    *(_cell(row[name]) for name in shown),
                ]
                for row in fits
            ],
        )
        plausible = list(filter(is_plausible, fits))[:_MOST_ESTIMATES_SHOWN]
        yield from (sheet for sheet in map(_estimates, plausible) if sheet.rows)


def _cell(value: float | str | None) -> str:
    return fixed(value, 2) if isinstance(value, float | int) else value or ""


def _estimates(row: Row) -> Sheet:
    def note(name: str) -> str:
        if row[f"{name}_lower"] is None and row[f"{name}_upper"] is None:
            return "no interval"
        flags = {"not identified": row["unidentified"], "on a bound": row["at_bound"]}
        return ", ".join(text for text, names in flags.items() if name in names.split())

    names = [name for name in row if f"{name}_lower" in row and row[name] is not None]
    return Sheet(
        f"Estimates for {fit_name(row)}, with 95% intervals",
        ["parameter", "estimate", "lower", "upper", ""],
        [[name, *(number(row[name + part]) for part in ("", "_lower", "_upper")), note(name)] for name in names],
    )
