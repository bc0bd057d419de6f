"""From a grid of cells to named columns."""

import logging
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from fwsim.errors import InputError
from fwsim.tables.body import find_body
from fwsim.tables.cells import Cells, matches
from fwsim.tables.contents import Contents
from fwsim.tables.grid import Grid
from fwsim.tables.header import find_header
from fwsim.tables.limits import check_shape
from fwsim.tables.number_text import looks_numeric

logger = logging.getLogger(__name__)


def arrange(grid: Grid, expect: Sequence[str], decimal: str | None) -> Contents:
    if not len(grid.starts):
        raise InputError(f"{grid.name} is empty. It needs a row of headings and rows of data.")
    header = find_header(grid, expect)
    rows = find_body(grid, header)
    if not len(rows):
        raise InputError(f"{grid.place(header)}: there are headings but no rows of data below them.")

    headings = grid.row(header)
    if grid.separator is not None:
        has_row_names = _has_row_names(grid, header, rows)
        headings = [""] * has_row_names + headings
        _check_widths(grid, rows, len(headings), int(grid.widths[header]) + has_row_names)
    headings += [""] * (int(grid.extents[rows].max()) - len(headings))
    check_shape(grid.name, cells=len(rows) * len(headings))

    columns = []
    for index, heading in enumerate(headings):
        cells = grid.column(index, rows)
        if heading or not (_is_blank(cells) or (index == 0 and _counts_rows(cells))):
            columns.append((heading or f"column {index + 1}", cells))
    return Contents(
        grid.name,
        columns,
        grid.positions[rows],
        row_word=grid.row_word,
        decimal=decimal,
        # Spreadsheets set to a decimal comma do not separate cells with commas or spaces.
        point_is_likely=grid.separator in (",", " "),
    )


def _has_row_names(grid: Grid, header: int, rows: NDArray[np.intp]) -> bool:
    """R's write.table gives its column of row names no heading, not even an empty one."""
    width = grid.widths[header] + 1
    if np.any(grid.widths[rows] != width) or grid.extents[rows].max() != width:
        return False
    names = grid.column(0, rows)
    if pc.count_distinct(names.text).as_py() < len(rows):
        return False
    if grid.quotes_row_names:
        return True
    # Unquoted, the extra cell in a comma-separated row may be the far half of "2,5".
    if grid.separator == "," or (looks_numeric(names.text[0].as_py()) and not _counts_rows(names)):
        return False
    logger.warning("%s: one heading is lacking, so the first column is taken as row names.", grid.place(header))
    return True


def _check_widths(grid: Grid, rows: NDArray[np.intp], headings: int, width: int) -> None:
    """A row with a cell too many or too few may have the others under the wrong headings."""
    long, short = rows[grid.extents[rows] > width], rows[grid.widths[rows] < headings]
    if len(long):
        raise InputError(
            f"{grid.place(long[0])}: there are {grid.extents[long[0]]} cells under {width} headings. "
            f"Give every column a heading, and put quotes around any cell that holds {grid.separator!r}."
        )
    if not len(short):
        return
    problem = f"{grid.place(short[0])}: there are {grid.widths[short[0]]} cells under {headings} headings."
    if grid.separator == " ":
        raise InputError(f"{problem} Write NA in empty cells, or save the file as CSV.")
    logger.warning("%s In short lines (%d in all) the last columns count as empty.", problem, len(short))


def _is_blank(cells: Cells) -> bool:
    return bool(matches(cells.text, "").all())


def _counts_rows(cells: Cells) -> bool:
    """Whether these are the row numbers that R (from 1) and pandas (from 0) write."""
    if not matches(cells.text, r"\d{1,9}").all():
        return False
    numbers = cells.text.cast("int64").to_numpy()
    return bool(numbers[0] <= 1 and np.all(np.diff(numbers) == 1))
