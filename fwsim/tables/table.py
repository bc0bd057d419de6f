"""A user's table, as the models see it."""

import logging
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.errors import InputError, suggest
from fwsim.tables.cells import quoted
from fwsim.tables.contents import Contents
from fwsim.tables.dates import is_serial

logger = logging.getLogger(__name__)


Key: TypeAlias = tuple[str, ...]  # a label in each of several columns


class Table:
    """Some rows of a file, in some order, each of which remembers where in the file it came from.

    The `row` and `indices` of its methods count from 0 within this view.
    """

    def __init__(self, contents: Contents, rows: NDArray[np.intp] | None = None) -> None:
        self._contents = contents
        self._rows = np.arange(len(contents.positions)) if rows is None else rows

    @property
    def name(self) -> str:
        return self._contents.name

    @property
    def columns(self) -> list[str]:
        return list(self._contents.headings)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Table {self.name}: {len(self)} rows of {', '.join(self.columns)}>"

    def has(self, column: str) -> bool:
        return bool(self._contents.find(column))

    def heading(self, column: str) -> str:
        """The column's heading as the file spells it."""
        return self._contents.headings[self._index(column)]

    def numbers(self, column: str) -> NDArray[np.float64]:
        """A new array of the column's values: finite, or NaN where one is missing."""
        parsed = self._contents.numbers(self._index(column))
        faults = parsed.faults[self._rows]
        if faults.any():
            row = int(np.flatnonzero(faults)[0])
            raise self.error(row, column, f"{self._quote(row, column)} {parsed.reasons[faults[row]]}")
        return parsed.values[self._rows]

    def dates(self, column: str, order: str | None = None) -> NDArray[np.datetime64]:
        """The column's days. Every row must have one. `order` is dmy, mdy or ymd, for cells that leave it open."""
        index = self._index(column)
        labels, parsed = self._contents.labels(index), self._contents.dates(index, order)
        codes = labels.codes[self._rows]
        self.require(column, codes >= 0, "every row needs a date here. Write one or remove the row")
        dates = parsed.values[codes]
        if np.isnat(dates).any():
            row = int(np.isnat(dates).argmax())
            raise self.error(row, column, f"{self._quote(row, column)} {parsed.reasons[codes[row]]}")
        if len(self) and is_serial(first := labels.names[codes[0]]):
            logger.warning("%s: read %s as a spreadsheet's number for %s.", self.name, first, dates[0])
        return dates

    def labels(self, column: str) -> list[str]:
        """The column as text. Every row must have a label."""
        names, codes = self._label_codes(column)
        return [names[code] for code in codes.tolist()]

    def groups(self, column: str) -> dict[str, "Table"]:
        """The rows that share each label, in order of first appearance."""
        names, codes = self._label_codes(column)
        if not len(self):
            return {}
        order = np.argsort(codes, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
        groups.sort(key=lambda rows: int(rows[0]))
        return {names[codes[rows[0]]]: self.take(rows) for rows in groups}

    def split(self, columns: Sequence[str]) -> dict[Key, "Table"]:
        """The rows for each combination of labels. With no columns, the one key is ()."""
        parts: dict[Key, Table] = {(): self}
        for column in columns:
            parts = {(*key, label): part for key, rows in parts.items() for label, part in rows.groups(column).items()}
        return parts

    def take(self, indices: Sequence[int] | NDArray[np.integer] | NDArray[np.bool_]) -> "Table":
        """The rows at these indices, or where this mask is true."""
        return Table(self._contents, self._rows[np.asarray(indices)] if len(indices) else self._rows[:0])

    def sorted_by(self, column: str) -> "Table":
        """The rows in rising order of a numeric column, such as time, with no gaps or repeats in it."""
        values = self.numbers(column)
        self.require(column, ~np.isnan(values), "every row needs a value here. Fill it in or remove the row")
        return self.take(self.order_by(column, values))

    def order_by(self, column: str, values: NDArray[np.number]) -> NDArray[np.intp]:
        """The indices that sort `values`, which were read from `column`. A repeat is refused."""
        order = np.argsort(values, kind="stable")
        repeats = np.flatnonzero(np.diff(values[order]) == 0)
        if len(repeats):
            first, second = map(int, order[repeats[0] : repeats[0] + 2])
            raise self.error(
                second,
                column,
                f"{self._quote(second, column)} is also in {self._position(first)}. "
                "Keep one of the two, or use --by if the rows belong to different series.",
            )
        return order

    def error(self, row: int | None, column: str | None, message: str) -> InputError:
        """An error, for the caller to raise, that says where in the user's file the trouble is."""
        place = [self.name]
        if row is not None:
            place.append(self._position(row))
        if column is not None:
            found = self._contents.find(column)
            place.append(f"column {self._contents.headings[found[0]] if found else column!r}")
        return InputError(f"{', '.join(place)}: {message}")

    def require(self, column: str, ok: ArrayLike, message: str) -> None:
        """Refuse the first row where `ok` is false, with `message` and then what the cell holds."""
        failed = np.flatnonzero(~np.broadcast_to(np.asarray(ok, dtype=bool), len(self)))
        if len(failed):
            row = int(failed[0])
            raise self.error(row, column, f"{message.removesuffix('.')}. Found {self._quote(row, column)}.")

    def _index(self, column: str) -> int:
        found = self._contents.find(column)
        if not found:
            raise self.error(None, None, f"there is no column {column!r}. {suggest(column, self.columns)}")
        if len(found) > 1:
            clash = " and ".join(repr(self._contents.headings[index]) for index in found)
            raise self.error(None, None, f"{column!r} could mean the columns {clash}. Rename all but one.")
        return found[0]

    def _label_codes(self, column: str) -> tuple[list[str], NDArray[np.intp]]:
        labels = self._contents.labels(self._index(column))
        codes = labels.codes[self._rows]
        self.require(column, codes >= 0, "every row needs a label here. Write one or remove the row")
        return labels.names, codes

    def _position(self, row: int) -> str:
        return f"{self._contents.row_word} {self._contents.positions[self._rows[row]]}"

    def _quote(self, row: int, column: str) -> str:
        cell = self._contents.cell(self._index(column), int(self._rows[row]))
        return quoted(cell) if cell else "an empty cell"
