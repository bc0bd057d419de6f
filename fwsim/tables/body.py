"""Telling a table's rows of data from the units, totals and footnotes around them."""

import logging
import re

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from fwsim.tables.cells import lookup_key, matches, quoted
from fwsim.tables.grid import Grid
from fwsim.tables.number_text import is_word, looks_numeric

logger = logging.getLogger(__name__)

UNIT = re.compile(r"\(.*\)|\[.*\]|%|-*")
SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|median|sd|se):?", re.IGNORECASE)
NOTE = re.compile(r"# |(notes?|sources?|credits?|citation) ?:", re.IGNORECASE)
FOOTNOTE_MARKS = ("*", "†", "‡", "#", "```")
FOOTER_SEARCH_ROWS = 100


def find_body(grid: Grid, header: int) -> NDArray[np.intp]:
    """The indices in `grid` of the rows of data. Says which rows it leaves out, in case it is wrong."""
    headings = grid.row(header)
    rows = np.arange(header + 1, len(grid.starts))
    if not len(rows):
        return rows
    skipped = _comments(grid, rows) | _repeated_headers(grid, rows, headings)
    skipped[0] |= all(map(UNIT.fullmatch, grid.row(rows[0])))
    footer = _footer_length(grid, rows[~skipped], several_columns=len(headings) > 1)
    if footer:
        skipped[rows >= rows[~skipped][-footer]] = True
    if skipped.any():
        first, others = int(rows[skipped][0]), int(skipped.sum()) - 1
        logger.warning(
            "%s: skipped %s%s as not data.",
            grid.place(first),
            quoted(" ".join(filter(None, grid.row(first)))),
            f" and {others} more below it" if others else "",
        )
    return rows[~skipped]


def _comments(grid: Grid, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
    comments = matches(grid.column(0, rows).text, "#( .*)?")
    return comments & (not comments.all())  # in every row, "# 1" is a way of numbering


def _repeated_headers(grid: Grid, rows: NDArray[np.intp], headings: list[str]) -> NDArray[np.bool_]:
    """Files joined end to end keep each one's header."""
    last = grid.column(len(headings) - 1, rows).text
    repeats = np.array(pc.equal(last, headings[-1]).to_numpy(zero_copy_only=False))
    if len(headings) == 1 or not is_word(headings[-1]):
        return np.zeros_like(repeats)
    for column, heading in enumerate(headings[:-1]):
        same = pc.equal(grid.column(column, rows[repeats]).text, heading)
        repeats[repeats] = same.to_numpy(zero_copy_only=False)
    return repeats


def _footer_length(grid: Grid, rows: NDArray[np.intp], *, several_columns: bool) -> int:
    tail = [grid.row(row) for row in rows[-FOOTER_SEARCH_ROWS:]]
    if len(tail) < 2:
        return 0
    first_row = grid.row(rows[0])
    margin = next(column for column, cell in enumerate(first_row) if cell)
    leads_with_numbers = several_columns and looks_numeric(first_row[margin])
    leads = [lookup_key(cells[margin]) if margin < len(cells) else "" for cells in tail]

    def is_footer(cells: list[str]) -> bool:
        lead = cells[margin] if margin < len(cells) and not any(cells[:margin]) else cells[0]
        if not is_word(lead) or leads.count(lookup_key(lead)) > 1:
            return False
        if NOTE.match(lead) or (SUMMARY.fullmatch(lead) and not SUMMARY.fullmatch(first_row[margin])):
            return True
        if any(map(looks_numeric, cells)):
            return False
        is_sentence = several_columns and len(lead.split()) > 3
        return leads_with_numbers or is_sentence or lead.startswith(FOOTNOTE_MARKS)

    length = 0
    while length < len(tail) - 1 and is_footer(tail[-1 - length]):
        length += 1
    return length
