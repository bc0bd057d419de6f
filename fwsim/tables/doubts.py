"""Cells that can be read, but probably do not mean what they were read as. Each doubt follows the quoted cell."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

_CODES = [sign * code for sign in (1, -1) for code in (99, 99.9, 99.99, 999, 999.9, 8888, 9999, 99999, 999999)]
_FAR = 2  # a code lies beyond the other values by this many times their range
_SERIALS = (25_000, 60_000)  # a spreadsheet's numbers for the days of 1968 to 2064
_FAR_BELOW_SERIALS = 50
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?|(19|20)\d\d\.(0[1-9]|1[12]?)")
_MARKUP = re.compile(r"</?[a-z]+ ?/?>|&nbsp;|\x1b\[[\d;]*m|[*`†‡]", re.IGNORECASE)
_FEWEST = 3
_FEWEST_COPIED = 12  # distinct rows. Fewer small counts can repeat by chance
_MOST_SEARCHED = 100_000  # rows
_FEWEST_DOUBLED = 6  # the same, where the whole table comes twice


def number_doubts(values: NDArray[np.float64]) -> Iterator[tuple[int, str]]:
    """The first row of each kind, and the doubt."""
    is_known, is_code = np.isfinite(values), np.isin(values, _CODES)
    if len(rest := values[is_known & ~is_code]) >= _FEWEST:
        low, high = rest.min(), rest.max()
        margin = _FAR * max(high - low, high)
        if len(rows := np.flatnonzero(is_code & ((values > high + margin) | (values < low - margin)))):
            yield (
                int(rows[0]),
                f"was read as a number, but looks like a code for a missing value: the rest run from {low:g} to "
                f"{high:g}. If it is one, leave such cells empty ({len(rows):,} in this column).",
            )
    is_serial = (values % 1 == 0) & (values > _SERIALS[0]) & (values < _SERIALS[1])
    rest = np.abs(values[is_known & ~is_serial & ~is_code])
    if is_serial.any() and len(rest) >= _FEWEST and rest.max() * _FAR_BELOW_SERIALS < values[is_serial].min():
        yield (
            int(is_serial.argmax()),
            f"was read as a number, but none of the rest is above {rest.max():g}. A spreadsheet may have turned an "
            "entry such as 1.5 or 3/4 into a date. Check it against the original.",
        )
    known = values[is_known]
    is_packed = len(known) >= _FEWEST and all(_PACKED_DATE.fullmatch(f"{each:.10g}") for each in known)
    if is_packed and len({f"{each:.10g}"[4:] for each in known}) > 1:
        yield (
            int(is_known.argmax()),
            "and the rest look like dates, but were read as plain numbers, so the gaps between them are wrong. "
            "Write them as decimal years, or as days since the first.",
        )


def label_doubts(names: Sequence[str]) -> Iterator[tuple[int, str]]:
    """The place of each name that differs from an earlier one only in how it was typed, and the doubt."""
    first: dict[str, str] = {}
    for place, name in enumerate(names):
        if (earlier := first.setdefault(_letters(_MARKUP.sub("", name)).rstrip(".,;?") or name, name)) != name:
            how = "case or spacing" if _letters(earlier) == _letters(name) else "punctuation or markup"
            yield (
                place,
                f"differs from {earlier!r} only in {how}, but was taken as another label. If they are "
                "one, spell them alike.",
            )


def copied_run(columns: Iterable[NDArray[np.intp]], rows: int) -> tuple[int, int, int] | None:
    """Where a long run of rows starts, where its copy does, and its length. `columns` hold each cell's code."""
    kinds = np.zeros(rows, np.int64)
    for codes in columns:
        kinds = np.unique(kinds * (codes.max() + 2) + codes + 1, return_inverse=True)[1]
        if kinds.max() == rows - 1:  # every row differs
            return None
    half = rows // 2
    if np.array_equal(kinds[:half], kinds[half:]) and len(np.unique(kinds)) >= _FEWEST_DOUBLED:
        return 0, half, half
    if rows > _MOST_SEARCHED:
        return None
    first_seen: dict[bytes, int] = {}
    for row in range(rows - _FEWEST_COPIED + 1):
        run = kinds[row : row + _FEWEST_COPIED]
        original = first_seen.setdefault(run.tobytes(), row)
        if original < row and len(set(run.tolist())) == _FEWEST_COPIED:
            is_same = kinds[row:] == kinds[original : original + rows - row]
            return original, row, int(np.append(is_same, False).argmin())
    return None


def _letters(name: str) -> str:
    return re.sub(r"(?<!\d)[\s_]+|[\s_]+(?!\d)", "", unicodedata.normalize("NFKC", name)).casefold()
