"""A sheet of cells as it was saved: titles, blank rows, ragged rows and all."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fwsim.tables.cells import Cells, trimmed
from fwsim.tables.limits import check_shape

ROWS_PER_BATCH = 2_000

# The row's number as the user sees it, its cells, and their kinds (empty if they are all text).
SavedRow = tuple[int, Sequence[str], Sequence[int]]


@dataclass(frozen=True)
class Grid:
    name: str
    cells: Cells  # row after row, then one empty cell that stands in for those that short rows lack
    starts: NDArray[np.intp]  # where each row begins in `cells`
    widths: NDArray[np.intp]  # how many cells it has
    extents: NDArray[np.intp]  # how many up to the last filled one; never 0, as blank rows are left out
    positions: NDArray[np.intp]  # its line or row number
    separator: str | None  # None for a workbook
    quotes_row_names: bool = False

    @property
    def row_word(self) -> str:
        return "row" if self.separator is None else "line"

    def place(self, row: int) -> str:
        return f"{self.name}, {self.row_word} {self.positions[row]}"

    def row(self, row: int) -> list[str]:
        return list(self.cells.text.slice(self.starts[row], self.extents[row]).to_pylist())

    def column(self, column: int, rows: NDArray[np.intp]) -> Cells:
        absent = len(self.cells.kinds) - 1
        return self.cells.take(np.where(column < self.widths[rows], self.starts[rows] + column, absent))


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
            kinds += bytes(cell_kinds or len(cells))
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
    extents = filled[np.searchsorted(filled, ends) - 1] + 1 - starts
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
