"""Joins headings in two rows, such as Hares above mean and SE, into one name for each column.

Each of the two rows is a tier. A cell of the upper tier, with the columns that it stands over, is a band.
"""

import re
from collections import Counter
from itertools import zip_longest

import numpy as np

from fwsim.tables.cells import is_word, looks_numeric, lookup_key
from fwsim.tables.grid import Grid

_ROWS_SAMPLED = 20
_NEEDS_ITS_BAND = re.compile(r"mean|estimate|s\.?[de]\.?|cv|lower|upper|\(.*\)|\[.*\]", re.IGNORECASE)


def read_headings(grid: Grid, header: int) -> tuple[list[str], int]:
    """Return the headings, and the last row that they take up.

    They come from the row `header`, and from the tier above or below it if there is one.
    """
    if _has_lower_tier(grid, header):
        return _joined(grid, header, header + 1), header + 1
    if _has_upper_tier(grid, header):
        return _joined(grid, header - 1, header), header
    return _as_shown(grid, header), header


def _as_shown(grid: Grid, row: int) -> list[str]:
    """Return a row's cells, with a merged heading over each column that it spans and that holds something."""
    cells, below = grid.row(row), np.arange(row + 1, len(grid.starts))
    for span in grid.spans_over(row):
        for column in range(span.left, span.right + 1):
            if column == span.left or grid.has_cells(column, below):
                while len(cells) <= column:
                    cells.append("")
                cells[column] = grid.cells.text[span.cell].as_py()
    return cells


def _touches_next(grid: Grid, upper: int) -> bool:
    """Return whether another row follows this one with no blank line between."""
    return 0 <= upper < len(grid.starts) - 1 and grid.positions[upper + 1] == grid.positions[upper] + 1


def _has_lower_tier(grid: Grid, header: int) -> bool:
    """Return whether the next row has only words, one of which heads numbers that have no other heading."""
    if not _touches_next(grid, header) or grid.separator == " ":
        return False
    upper, lower = grid.row(header), grid.row(header + 1)
    if any(map(looks_numeric, lower)) or sum(map(is_word, lower)) < 2:
        return False
    below = np.arange(header + 2, min(header + 2 + _ROWS_SAMPLED, len(grid.starts)))
    return any(
        is_word(cell) and not above and any(map(looks_numeric, grid.column(column, below).text.to_pylist()))
        for column, (above, cell) in enumerate(zip_longest(upper, lower, fillvalue=""))
    )


def _has_upper_tier(grid: Grid, header: int) -> bool:
    """Return whether the row above tells repeated headings apart, or names a column that has no heading.

    A lone title does neither.
    """
    if not _touches_next(grid, header - 1) or grid.separator == " ":
        return False
    upper, lower = grid.row(header - 1), grid.row(header)
    if sum(map(bool, upper)) < 2:
        return False
    if _repeated(lower):
        return len(_repeated(_joined(grid, header - 1, header))) < len(_repeated(lower))
    # In a text file, a title with commas in it also has several cells, but none of them is empty.
    is_banded = "" in upper or len(upper) < len(lower) or grid.separator is None
    is_of_words = not any(map(looks_numeric, upper)) and not upper[0].endswith(":")
    return is_banded and is_of_words and any(above and not cell for above, cell in zip(upper, lower, strict=False))


def _repeated(headings: list[str]) -> set[str]:
    return {key for key, count in Counter(map(lookup_key, headings)).items() if key and count > 1}


def _joined(grid: Grid, upper_row: int, lower_row: int) -> list[str]:
    """Join two tiers. A band's name is put in front of its headings only if one of them needs it."""
    lower, bands = grid.row(lower_row), _bands(grid, upper_row, lower_row)
    lower += [""] * (len(bands) - len(lower))
    repeated = _repeated(lower)
    needed = {
        band
        for band, cell in zip(bands, lower, strict=True)
        if lookup_key(cell) in repeated or _NEEDS_ITS_BAND.fullmatch(cell)
    }
    headings = []
    for band, cell in zip(bands, lower, strict=True):
        if band in needed or not cell:
            headings.append(f"{band} {cell}".strip())
        else:
            headings.append(cell)
    return headings


def _bands(grid: Grid, upper_row: int, lower_row: int) -> list[str]:
    """Return the band over each column. It reaches as far as it is merged, or else up to the next band or gap."""
    upper, lower = grid.row(upper_row), grid.row(lower_row)
    ends = {span.left: span.right for span in grid.spans_over(upper_row)}
    bands: list[str] = []
    band, end = "", None
    for column, (above, cell) in enumerate(zip_longest(upper, lower, fillvalue="")):
        if above:
            band, end = above, ends.get(column)
        elif not cell or not lower[column - 1] or (end is not None and column > end):
            band = ""
        bands.append(band)
    return bands
