"""A sheet's cells as they were saved, before anything is known of its headings."""

import datetime
import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fwsim.tables.cells import Cells, matches, trimmed
from fwsim.tables.dates import DAY_ZERO
from fwsim.tables.limits import check_shape

ROWS_PER_BATCH = 2_000

# The row's number as the user sees it, its cells, and their kinds (empty if they are all text).
SavedRow = tuple[int, Sequence[str], Sequence[int]]


class Span(NamedTuple):
    """Merged cells. Rows and columns are indices of the grid, and both ends belong to it."""

    top: int
    bottom: int
    left: int
    right: int
    cell: int  # the one of `Grid.cells` that it shows


@dataclass(frozen=True)
class Grid:
    """The rows of a file or a sheet that are not blank. They may differ in length."""

    name: str
    cells: Cells  # row after row, then one empty cell that stands in for those that short rows lack
    starts: NDArray[np.intp]  # where each row begins in `cells`
    widths: NDArray[np.intp]  # how many cells it has
    extents: NDArray[np.intp]  # how many up to the last filled one; never 0, as blank rows are left out
    positions: NDArray[np.intp]  # its line or row number
    separator: str | None  # None for a workbook
    quotes_row_names: bool = False
    # The rest are a workbook's.
    sheet: str | None = None
    day_zero: datetime.date = DAY_ZERO
    spans: Sequence[Span] = ()
    hidden_rows: Sequence[int] = ()  # these and the next are numbered as `positions` are
    struck_rows: Sequence[int] = ()

    @property
    def row_word(self) -> str:
        return "row" if self.separator is None else "line"

    def place(self, row: int) -> str:
        """Name a row as messages do, such as `lynx.csv, line 7`."""
        return f"{self.name}, {self.row_word} {self.positions[row]}"

    def row(self, row: int) -> list[str]:
        return list(self.cells.text.slice(self.starts[row], self.extents[row]).to_pylist())

    def column(self, column: int, rows: NDArray[np.intp]) -> Cells:
        return self.cells.take(self._indices(column, rows))

    def has_cells(self, column: int, rows: NDArray[np.intp]) -> bool:
        return not matches(self.column(column, rows).text, "").all()

    def shown(self, column: int, rows: NDArray[np.intp]) -> Cells:
        """Return a column as the user sees it, with a merged cell's value in each of its rows. `rows` must rise."""
        indices = self._indices(column, rows)
        tops, bottoms, _, _, shown_cells = self._spans_within(column, rows).T
        firsts, ends = np.searchsorted(rows, tops), np.searchsorted(rows, bottoms + 1)
        for first, end, cell in zip(firsts, ends, shown_cells, strict=True):
            indices[first:end] = cell
        return self.cells.take(indices)

    def has_merged(self, column: int, rows: NDArray[np.intp]) -> bool:
        """Return whether a merged cell gives its value to any of these rows that would otherwise lack it."""
        if not len(self._spans_within(column, rows)):
            return False
        return bool(self.shown(column, rows).text != self.column(column, rows).text)

    def spans_over(self, row: int) -> list[Span]:
        return [span for span in self.spans if span.top <= row <= span.bottom]

    def _spans_within(self, column: int, rows: NDArray[np.intp]) -> NDArray[np.intp]:
        """Return the merged cells of this column that start in one of these rows, as [span, field of `Span`].

        A heading that reaches down among the rows is left out, since it is no value of theirs.
        """
        if not self.spans:
            return self._span_fields
        top, _, left, right, _ = self._span_fields.T
        return np.asarray(self._span_fields[(left <= column) & (column <= right) & np.isin(top, rows)])

    @functools.cached_property
    def _span_fields(self) -> NDArray[np.intp]:
        return np.array(self.spans, np.intp).reshape(-1, len(Span._fields))

    def _indices(self, column: int, rows: NDArray[np.intp]) -> NDArray[np.intp]:
        absent = len(self.cells.kinds) - 1
        return np.where(column < self.widths[rows], self.starts[rows] + column, absent)


def collect_grid(name: str, rows: Iterable[SavedRow], separator: str | None) -> Grid:
    """Pack rows into arrays a batch at a time: a Python string per cell would take ten times the memory."""
    texts: list[pa.Array] = []
    kinds = bytearray()
    row_widths: list[int] = []
    positions: list[int] = []
    remaining = iter(rows)
    while batch := list(islice(remaining, ROWS_PER_BATCH)):
        flat: list[str] = []
        for position, cells, cell_kinds in batch:
            flat += cells
            if cell_kinds:
                kinds += bytes(cell_kinds)
            else:
                kinds += bytes(len(cells))  # that many zeros, which are Kind.TEXT
            row_widths.append(len(cells))
            positions.append(position)
        check_shape(name, rows=len(positions), cells=len(kinds))
        texts.append(trimmed(pa.array(flat, pa.string())))
    text = pa.concat_arrays([*texts, pa.array([""])])
    kinds.append(0)

    widths = np.array(row_widths, dtype=np.intp)
    ends = np.cumsum(widths)
    starts = ends - widths
    filled = np.concatenate([[-1], np.flatnonzero(pc.not_equal(text, "").to_numpy(zero_copy_only=False))])
    last_filled = filled[np.searchsorted(filled, ends) - 1]  # for a blank row, this lies before the row's start
    extents = last_filled + 1 - starts
    keep = extents > 0
    check_shape(name, columns=int(extents.max(initial=0)))
    return Grid(
        name,
        Cells(text, np.frombuffer(kinds, dtype=np.int8)),
        starts[keep],
        widths[keep],
        extents[keep],
        np.array(positions, dtype=np.intp)[keep],
        separator,
    )
