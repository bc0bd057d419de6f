"""From a sheet as it was saved, with its titles, units, totals and ragged rows, to named columns."""

import logging
import re
from collections.abc import Sequence
from itertools import takewhile
from statistics import median_low

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from fwsim.errors import InputError
from fwsim.tables.cells import Cells, is_word, looks_numeric, lookup_key, matches, quoted, tidy, with_units_joined
from fwsim.tables.grid import Grid
from fwsim.tables.limits import check_shape
from fwsim.tables.sheet import counted
from fwsim.tables.summaries import summary_rows
from fwsim.tables.table import Contents
from fwsim.tables.tiers import read_headings

logger = logging.getLogger(__name__)

HEADER_SEARCH_ROWS = 100

UNIT = re.compile(r"\(.*\)|\[.*\]|%|-*")
BARE_UNIT = re.compile(
    r"\b(n|no\.?|ind\w*\.?|cells|[mkµu]?g)\s?/\s?[^\Wa]|/(k?m|ha|m?l|d|h|yr)[23²³]?$|^per \w|^[‰%]$|^°C$", re.IGNORECASE
)
SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|median):?", re.IGNORECASE)
# Each of these could be a real label, so it marks a footer only in a block of rows that has a SUMMARY too.
STATISTIC = re.compile(
    r"(n|count|min(imum)?|max(imum)?|range|cv|sd|sem?|var(iance)?|st(an)?d\w*\.? ?(dev|err)?\w*\.?|s\.[de]\.):?",
    re.IGNORECASE,
)
NOTE = re.compile(r"# |(notes?|sources?|credits?|citation) ?:", re.IGNORECASE)
FOOTNOTE_MARKS = ("*", "†", "‡", "#", "```")
FOOTER_SEARCH_ROWS = 100


def arrange(grid: Grid, expect: Sequence[str], decimal: str | None) -> Contents:
    """Find the headings and the rows of data in a grid. `expect` names columns that the header is likely to have."""
    if not len(grid.starts):
        raise InputError(f"{grid.name} is empty. It needs a row of headings and rows of data.")
    header = _find_header(grid, expect)
    _check_header(grid, header)
    headings, last_header_row = read_headings(grid, header)
    rows = _find_body(grid, last_header_row, len(headings))
    if not len(rows):
        raise InputError(f"{grid.place(header)}: there are headings but no rows of data below them.")

    if grid.separator is not None:
        headings = _matched_to_lines(grid, header, rows, headings)
    unnamed_columns = int(grid.extents[rows].max()) - len(headings)
    headings += [""] * unnamed_columns
    check_shape(grid.name, cells=len(rows) * len(headings))
    _warn_of_formats(grid, rows)

    columns: list[tuple[str, Cells]] = []
    merged = []
    for index, heading in enumerate(headings):
        cells = grid.column(index, rows)
        if not heading and _holds_no_data(cells, index):
            continue
        if grid.has_merged(index, rows):
            cells = grid.shown(index, rows)
            merged.append(len(columns))
        columns.append((heading or f"column {index + 1}", cells))
    return Contents(
        grid.name,
        columns,
        grid.positions[rows],
        row_word=grid.row_word,
        decimal=decimal,
        # Spreadsheets set to a decimal comma do not separate cells with commas or spaces.
        point_is_likely=grid.separator in (",", " "),
        sheet=grid.sheet,
        day_zero=grid.day_zero,
        merged=merged,
    )


def _matched_to_lines(grid: Grid, header: int, rows: NDArray[np.intp], headings: list[str]) -> list[str]:
    """Return a text file's headings so that each stands over its own cells, or refuse lines that do not match them."""
    width = max(int(grid.widths[header]), len(headings))
    if grid.separator == " " and len(with_units_joined(headings)) == grid.extents[rows].max() < len(headings):
        headings = with_units_joined(headings)
        width = len(headings)
    if _has_row_names(grid, header, rows):
        headings = ["", *headings]
        width += 1
    _check_widths(grid, rows, len(headings), width)
    return headings


def _holds_no_data(cells: Cells, column: int) -> bool:
    """Return whether a column is empty, or is the first and only numbers the rows."""
    return bool(matches(cells.text, "").all()) or (column == 0 and _counts_rows(cells))


def _warn_of_formats(grid: Grid, rows: NDArray[np.intp]) -> None:
    """Warn of hidden and struck-out rows, which are read like any other.

    People hide or strike out what they mean to drop, but a filter that was left on hides rows too.
    """
    for positions, state in ((grid.hidden_rows, "that is hidden"), (grid.struck_rows, "with struck-out cells")):
        if len(found := rows[np.isin(grid.positions[rows], positions)]):
            message = "%s: read every row %s (%s, from this one on). To leave a row out, delete it or use --where."
            logger.warning(message, grid.place(found[0]), state, counted(len(found), "row"))


def headings_in(grid: Grid, expect: Sequence[str]) -> list[str]:
    """Return a grid's headings, or none if it holds no table of numbers, as a sheet of notes does not.

    Nothing is logged.
    """
    if not len(grid.starts):
        return []
    header = _find_header(grid, expect)
    below = range(header + 1, min(len(grid.starts), header + HEADER_SEARCH_ROWS))
    if not any(looks_numeric(cell) for row in below for cell in grid.row(row)):
        return []
    headings = [tidy(cell) for cell in read_headings(grid, header)[0] if cell]
    if not any(map(is_word, headings)):
        return []
    return headings


def _has_row_names(grid: Grid, header: int, rows: NDArray[np.intp]) -> bool:
    """Return whether each line starts with a row name that has no heading, as R's write.table writes them."""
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
    """Refuse or warn of lines with too many or too few cells, whose values may be under the wrong headings."""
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


def _counts_rows(cells: Cells) -> bool:
    """Return whether these are the row numbers that R (from 1) and pandas (from 0) write."""
    if not matches(cells.text, r"\d{1,9}").all():
        return False
    numbers = cells.text.cast("int64").to_numpy()
    return bool(numbers[0] <= 1 and np.all(np.diff(numbers) == 1))


def _find_header(grid: Grid, expect: Sequence[str]) -> int:
    """Return the index in `grid` of the row that names the columns."""
    rows = [grid.row(row) for row in range(min(len(grid.starts), HEADER_SEARCH_ROWS))]
    numbers_in = [sum(map(looks_numeric, cells)) for cells in rows]
    data_rows = [row for row, count in enumerate(numbers_in) if count] or range(len(rows))
    margin = min(_first_filled(rows[row]) for row in data_rows)
    usual_extent = median_low(len(rows[row]) for row in data_rows)
    usual_width = median_low(int(grid.widths[row]) for row in data_rows)
    # A header spans more than half of the data's columns, and a title seldom does.
    wide_rows = [row for row, cells in enumerate(rows) if 2 * (len(cells) - margin) > usual_extent - margin]

    expected = set(map(lookup_key, expect))
    expected_in = {row: len(expected.intersection(map(lookup_key, rows[row]))) for row in wide_rows}
    if most_expected := max(expected_in.values()):
        candidates = [row for row in wide_rows if expected_in[row] == most_expected and rows[row] not in rows[:row]]
    elif any(numbers_in):
        # The rows above a header are thrown away, so it must not lie below the first row of numbers.
        first_data = next((row for row in wide_rows if numbers_in[row] > 1), data_rows[-1])
        candidates = [row for row in wide_rows if row <= first_data] or wide_rows[:1]
    else:
        candidates = wide_rows[:1]

    def signs_of_a_header(row: int) -> tuple[int, ...]:
        """They are compared in this order, so a later sign only breaks a tie."""
        touches_next = row + 1 < len(rows) and grid.positions[row + 1] == grid.positions[row] + 1
        return (
            numbers_in[row] == 0,
            grid.separator is None or len(rows[row]) <= usual_width,  # commas can split a title into many cells
            sum(map(is_word, rows[row])),
            not rows[row][0].startswith("#"),
            touches_next,
        )

    return max(candidates, key=signs_of_a_header)


def _first_filled(cells: Sequence[str]) -> int:
    return next(column for column, cell in enumerate(cells) if cell)


def _check_header(grid: Grid, header: int) -> None:
    if not any(map(is_word, grid.row(header))):
        raise InputError(
            f"{grid.place(header)}: found numbers where the headings should be. "
            "Add a row above them that names each column."
        )
    if any(sum(map(looks_numeric, grid.row(row))) > 1 for row in range(header)):
        logger.warning("%s: took these as the headings, and skipped the numbers above.", grid.place(header))


def _find_body(grid: Grid, header: int, width: int) -> NDArray[np.intp]:
    """Return the indices in `grid` of the rows of data. A warning names what is left out, in case that is wrong."""
    headings = grid.row(header)
    rows = np.arange(header + 1, len(grid.starts))
    if not len(rows):
        return rows
    skipped, repeats = _comments(grid, rows), _repeated_headers(grid, rows, headings)
    _refuse_titled_tables(grid, rows[~skipped], repeats[~skipped])
    skipped |= repeats
    skipped[0] |= _holds_units(grid.row(rows[0]))
    footer = _footer_length(grid, rows[~skipped], several_columns=width > 1)
    if footer:
        skipped[rows >= rows[~skipped][-footer]] = True
    skipped[~skipped] = summary_rows(grid, rows[~skipped], width)
    if skipped.any():
        _warn_of_skipped(grid, rows[skipped])
    return rows[~skipped]


def _warn_of_skipped(grid: Grid, skipped: NDArray[np.intp]) -> None:
    first = int(skipped[0])
    what = quoted(" ".join(filter(None, grid.row(first))))
    if len(skipped) > 1:
        what += f" and {counted(len(skipped) - 1, f'other {grid.row_word}')} below it"
    logger.warning("%s: skipped %s as not data.", grid.place(first), what)


def _holds_units(cells: list[str]) -> bool:
    if all(map(UNIT.fullmatch, cells)):
        return True
    words = [cell for cell in cells if is_word(cell)]
    return not any(map(looks_numeric, cells)) and len(words) > 1 and any(map(BARE_UNIT.search, words))


def _refuse_titled_tables(grid: Grid, rows: NDArray[np.intp], is_header: NDArray[np.bool_]) -> None:
    """Refuse a repeated header that has a title above it.

    Tables one beneath another differ in what their titles say, and no column holds that.
    """
    for place in np.flatnonzero(is_header[1:] & ~is_header[:-1]):
        title = [cell for cell in grid.row(rows[place]) if cell]
        if len(title) == 1 and is_word(title[0]):
            raise InputError(
                f"{grid.place(rows[place])}: {quoted(title[0])} seems to be the title of another table. Make one "
                "table, with a column that says which rows are which, or give each table its own file or sheet."
            )


def _comments(grid: Grid, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
    comments = matches(grid.column(0, rows).text, "#( .*)?")
    if comments.all():  # in every row, "# 1" is a way of numbering
        return np.zeros_like(comments)
    return comments


def _repeated_headers(grid: Grid, rows: NDArray[np.intp], headings: list[str]) -> NDArray[np.bool_]:
    """Return which rows repeat the header, as happens when files are joined end to end."""
    last = grid.column(len(headings) - 1, rows).text
    repeats = np.array(pc.equal(last, headings[-1]).to_numpy(zero_copy_only=False))
    if len(headings) == 1 or not is_word(headings[-1]):
        return np.zeros_like(repeats)
    for column, heading in enumerate(headings[:-1]):
        same = pc.equal(grid.column(column, rows[repeats]).text, heading)
        repeats[repeats] = same.to_numpy(zero_copy_only=False)
    return repeats


def _footer_length(grid: Grid, rows: NDArray[np.intp], *, several_columns: bool) -> int:
    """Return how many of the last rows are notes or summary statistics."""
    tail = [grid.row(row) for row in rows[-FOOTER_SEARCH_ROWS:]]
    if len(tail) < 2:
        return 0
    first_row = grid.row(rows[0])
    margin = _first_filled(first_row)
    leads_with_numbers = several_columns and looks_numeric(first_row[margin])
    leads = [lookup_key(_cell_at(cells, margin)) for cells in tail]  # the cell that would label each row

    statistics = list(takewhile(lambda lead: SUMMARY.fullmatch(lead) or STATISTIC.fullmatch(lead), reversed(leads)))
    has_statistics = any(map(SUMMARY.fullmatch, statistics)) and len(statistics) < len(tail) - 1

    def is_footer(cells: list[str]) -> bool:
        lead = cells[0]
        if not any(cells[:margin]):
            lead = _cell_at(cells, margin)
        if not is_word(lead) or leads.count(lookup_key(lead)) > 1:
            return False
        if NOTE.match(lead) or (SUMMARY.fullmatch(lead) and not SUMMARY.fullmatch(first_row[margin])):
            return True
        if has_statistics and lookup_key(lead) in statistics:
            return True
        if any(map(looks_numeric, cells)):
            return False
        is_sentence = several_columns and len(lead.split()) > 3
        return leads_with_numbers or is_sentence or lead.startswith(FOOTNOTE_MARKS)

    length = 0
    while length < len(tail) - 1 and is_footer(tail[-1 - length]):
        length += 1
    return length


def _cell_at(cells: Sequence[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""
