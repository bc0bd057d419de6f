"""Finding the row of headings among the titles and notes at the top of a sheet."""

import logging
from collections.abc import Sequence
from statistics import median_low

from fwsim.errors import InputError
from fwsim.tables.cells import lookup_key
from fwsim.tables.grid import Grid
from fwsim.tables.number_text import is_word, looks_numeric

logger = logging.getLogger(__name__)

HEADER_SEARCH_ROWS = 100


def find_header(grid: Grid, expect: Sequence[str]) -> int:
    """The index in `grid` of the row that names the columns."""
    rows = [grid.row(row) for row in range(min(len(grid.starts), HEADER_SEARCH_ROWS))]
    numbers = [sum(map(looks_numeric, cells)) for cells in rows]
    like_data = [row for row, count in enumerate(numbers) if count] or range(len(rows))
    margin = min(next(column for column, cell in enumerate(rows[row]) if cell) for row in like_data)
    extent = median_low(len(rows[row]) for row in like_data)
    width = median_low(int(grid.widths[row]) for row in like_data)
    wide = [row for row, cells in enumerate(rows) if 2 * (len(cells) - margin) > extent - margin]

    wanted = set(map(lookup_key, expect))
    found = {row: len(wanted.intersection(map(lookup_key, rows[row]))) for row in wide}
    if most_found := max(found.values()):
        candidates = [row for row in wide if found[row] == most_found and rows[row] not in rows[:row]]
    elif any(numbers):
        # Nothing below the first row of numbers: the rows above a header are thrown away.
        first_data = next((row for row in wide if numbers[row] > 1), like_data[-1])
        candidates = [row for row in wide if row <= first_data] or wide[:1]
    else:
        candidates = wide[:1]

    def likeness(row: int) -> tuple[int, ...]:
        touches_next = row + 1 < len(rows) and grid.positions[row + 1] == grid.positions[row] + 1
        return (
            numbers[row] == 0,
            grid.separator is None or len(rows[row]) <= width,  # commas can split a title into many cells
            sum(map(is_word, rows[row])),
            not rows[row][0].startswith("#"),
            touches_next,
        )

    header = max(candidates, key=likeness)
    if not any(map(is_word, rows[header])):
        raise InputError(
            f"{grid.place(header)}: found numbers where the headings should be. "
            "Add a row above them that names each column."
        )
    if any(count > 1 for count in numbers[:header]):
        logger.warning("%s: took these as the headings, and skipped the numbers above.", grid.place(header))
    return header
