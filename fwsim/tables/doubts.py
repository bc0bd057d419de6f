"""Finds cells that can be read, but probably do not mean what they were read as.

Each doubt is the rest of a sentence that begins with the quoted cell.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

_MISSING_CODES = [sign * code for sign in (1, -1) for code in (99, 99.9, 99.99, 999, 999.9, 8888, 9999, 99999, 999999)]
_FAR = 2  # a code lies beyond the other values by this many times their range
_SERIALS = (25_000, 60_000)  # a spreadsheet's numbers for the days of 1968 to 2064
_FAR_BELOW_SERIALS = 50
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?|(19|20)\d\d\.(0[1-9]|1[12]?)")
_MARKUP = re.compile(r"</?[a-z]+ ?/?>|&nbsp;|\x1b\[[\d;]*m|[*`†‡]", re.IGNORECASE)
_FEWEST_VALUES = 3
_FEWEST_COPIED = 12  # distinct rows in a copied run. Fewer rows of small counts can repeat by chance
_MOST_SEARCHED = 100_000  # rows
_FEWEST_DOUBLED = 6  # distinct rows, where the whole table comes twice


def number_doubts(values: NDArray[np.float64]) -> Iterator[tuple[int, str]]:
    """Yield each kind of doubt about a column of numbers, with the first row that raises it."""
    yield from _missing_value_codes(values)
    yield from _numbers_turned_into_dates(values)
    yield from _dates_read_as_numbers(values)


def _missing_value_codes(values: NDArray[np.float64]) -> Iterator[tuple[int, str]]:
    """Look for a number such as -999 that lies far from the rest."""
    is_code = np.isin(values, _MISSING_CODES)
    rest = values[np.isfinite(values) & ~is_code]
    if len(rest) < _FEWEST_VALUES:
        return
    low, high = rest.min(), rest.max()
    margin = _FAR * max(high - low, high)
    rows = np.flatnonzero(is_code & ((values > high + margin) | (values < low - margin)))
    if len(rows):
        yield (
            int(rows[0]),
            f"was read as a number, but looks like a code for a missing value: the rest run from {low:g} to "
            f"{high:g}. If it is one, leave such cells empty ({len(rows):,} in this column).",
        )


def _numbers_turned_into_dates(values: NDArray[np.float64]) -> Iterator[tuple[int, str]]:
    """Look for a spreadsheet's number for a day, such as 45352, among much smaller numbers."""
    is_serial = (values % 1 == 0) & (values > _SERIALS[0]) & (values < _SERIALS[1])
    rest = np.abs(values[np.isfinite(values) & ~is_serial & ~np.isin(values, _MISSING_CODES)])
    if is_serial.any() and len(rest) >= _FEWEST_VALUES and rest.max() * _FAR_BELOW_SERIALS < values[is_serial].min():
        yield (
            int(is_serial.argmax()),
            f"was read as a number, but none of the rest is above {rest.max():g}. A spreadsheet may have turned an "
            "entry such as 1.5 or 3/4 into a date. Check it against the original.",
        )


def _dates_read_as_numbers(values: NDArray[np.float64]) -> Iterator[tuple[int, str]]:
    """Look for a whole column of numbers such as 20040307 or 2004.03."""
    is_known = np.isfinite(values)
    known = values[is_known]
    if len(known) < _FEWEST_VALUES or not all(_PACKED_DATE.fullmatch(f"{value:.10g}") for value in known):
        return
    parts_after_the_year = {f"{value:.10g}"[4:] for value in known}
    if len(parts_after_the_year) > 1:
        yield (
            int(is_known.argmax()),
            "and the rest look like dates, but were read as plain numbers, so the gaps between them are wrong. "
            "Write them as decimal years, or as days since the first.",
        )


def label_doubts(names: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Yield a doubt for each name that differs from an earlier one only in how it was typed, with the name's index."""
    first_spelling: dict[str, str] = {}
    for index, name in enumerate(names):
        bare_name = _without_case_or_spaces(_MARKUP.sub("", name)).rstrip(".,;?")
        earlier = first_spelling.setdefault(bare_name or name, name)
        if earlier == name:
            continue
        if _without_case_or_spaces(earlier) == _without_case_or_spaces(name):
            difference = "case or spacing"
        else:
            difference = "punctuation or markup"
        yield (
            index,
            f"differs from {earlier!r} only in {difference}, but was taken as another label. If they are "
            "one, spell them alike.",
        )


def copied_run(columns: Iterable[NDArray[np.intp]], rows: int) -> tuple[int, int, int] | None:
    """Find a long run of rows that repeats an earlier run in every cell.

    `columns` hold each cell's code as a label. Returns the row at which the run starts, the row at which its copy
    starts, and its length.
    """
    row_codes = np.zeros(rows, np.int64)  # rows that agree in every column so far share a code
    for codes in columns:
        row_codes = np.unique(row_codes * (codes.max() + 2) + codes + 1, return_inverse=True)[1]
        if row_codes.max() == rows - 1:  # every row differs
            return None
    half = rows // 2
    if np.array_equal(row_codes[:half], row_codes[half:]) and len(np.unique(row_codes)) >= _FEWEST_DOUBLED:
        return 0, half, half
    if rows > _MOST_SEARCHED:
        return None
    first_seen: dict[bytes, int] = {}
    for row in range(rows - _FEWEST_COPIED + 1):
        run = row_codes[row : row + _FEWEST_COPIED]
        original = first_seen.setdefault(run.tobytes(), row)
        if original < row and len(set(run.tolist())) == _FEWEST_COPIED:
            is_same = row_codes[row:] == row_codes[original : original + rows - row]
            return original, row, int(np.append(is_same, False).argmin())
    return None


def _without_case_or_spaces(name: str) -> str:
    """A space between two digits is kept, so that `1 2` and `12` stay apart."""
    return re.sub(r"(?<!\d)[\s_]+|[\s_]+(?!\d)", "", unicodedata.normalize("NFKC", name)).casefold()
