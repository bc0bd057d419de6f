"""What a workbook says by its formatting, and not by its values: merged cells, hidden rows and struck-out cells."""

import functools
import re
from dataclasses import replace
from typing import Any

import numpy as np

from fwsim.tables.grid import Grid, Span
from fwsim.tables.limits import MAX_COLUMNS, MAX_MERGED_RANGES, check_limit

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([^"']+)""")
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row\s(?=[^>]*\bhidden=["'](?:1|true))[^>]*?\br=["'](\d+)""")
_LITERAL = re.compile(r'"[^"]*"|\\.')


def with_format(grid: Grid, sheet: Any, struck_rows: list[int]) -> Grid:
    """Add a sheet's merged cells, hidden rows and struck-out rows to its grid.

    openpyxl keeps the first two only if it loads every cell, at many times the memory. So they are read from the XML.
    """
    with sheet._get_source() as source:
        xml = source.read()
    ranges = _MERGED.findall(xml)
    check_limit(grid.name, len(ranges), MAX_MERGED_RANGES, "ranges of merged cells")
    spans = [span for reference in ranges if (span := _span(grid, reference.decode()))]
    hidden_rows = [int(row) for row in _HIDDEN_ROW.findall(xml)]
    return replace(grid, spans=spans, hidden_rows=hidden_rows, struck_rows=struck_rows)


@functools.lru_cache
def shows_percent(number_format: str | None) -> bool:
    """Return whether a cell with this format shows 0.45 as 45%. A % in quotes is only a unit."""
    return "%" in _LITERAL.sub("", number_format or "")


def _span(grid: Grid, reference: str) -> Span | None:
    """Find a range of merged cells, such as `A2:A9`, in the grid. Returns None if the merged cell is empty."""
    from openpyxl.utils.cell import range_boundaries

    left, top, right, bottom = range_boundaries(reference)
    if not (left and top and right and bottom):
        return None
    first, end = np.searchsorted(grid.positions, [top, bottom + 1]).tolist()
    if first == end or grid.positions[first] != top or left > grid.extents[first]:
        return None
    cell = int(grid.starts[first]) + left - 1
    if not grid.cells.text[cell].as_py():
        return None
    return Span(first, end - 1, left - 1, min(right, MAX_COLUMNS) - 1, cell)
