"""Rows that sum or average other rows. A label alone may be that of real data, so the numbers must bear it out."""

import functools
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fwsim.tables.cells import NumberText, looks_numeric, matches
from fwsim.tables.grid import Grid

_WORD = r"(?:sub ?-?)?totals?|sum|means?|averages?|avg"
_LABEL = rf"(?i:(?:.{{1,40}} )?(?:{_WORD})(?: ?[:(].{{0,40}}| (?:of|for) .{{1,40}})?)"
_LAST_LABEL = re.compile(r"all( \w+s)?|overall|combined|pooled", re.IGNORECASE)  # elsewhere, a note or a treatment
_BARE_LABEL = re.compile(r"totals?|sum|means?|averages?|avg|all|overall|combined|pooled", re.IGNORECASE)
_MOST_LABELLED = 2_000  # with more, the word is part of the data
_FEWEST_FOR_NO_LABEL = 5  # rows above
_EXACT = 1e-6

_Rows = NDArray[np.intp]


def summary_rows(grid: Grid, rows: _Rows, width: int) -> NDArray[np.bool_]:
    """Which of `rows` hold the totals or means of a block of them, or of them all."""
    body, found = _Body(grid, rows, width), np.zeros(len(rows), bool)
    if not len(rows):
        return found
    labelled = dict(body.labelled())
    is_plain = ~np.isin(np.arange(len(rows)), list(labelled))
    start, blocks = 0, []
    for place, column in sorted(labelled.items()):
        if start < place:
            blocks = [np.arange(start, place), np.flatnonzero(is_plain[:place])]
        elif place == 0:
            blocks = [np.flatnonzero(is_plain)]
        found[place] = any(body.is_labelled_summary(place, column, block) for block in blocks)
        start = place + 1
    # Totals may stand above means, and neither may have a label.
    for above in range(max(len(rows) - 2, _FEWEST_FOR_NO_LABEL), len(rows)):
        block = np.flatnonzero(~found[:above])
        last = [place for place in range(above, len(rows)) if not found[place]]
        if all(body.sums_up(each, block) for each in last) and any(body.is_no_chance(each, block) for each in last):
            found[above:] = True
    return found


class _Body:
    def __init__(self, grid: Grid, rows: _Rows, width: int) -> None:
        self._grid, self._rows, self._width = grid, rows, width
        self._numbers = functools.cache(self._parse)

    def _parse(self, column: int) -> NDArray[np.float64]:
        text = NumberText(self._grid.shown(column, self._rows))
        return text.parse(text.own_mark() or ".").values

    def _cells(self, place: int) -> dict[int, str]:
        return {column: cell for column, cell in enumerate(self._grid.row(self._rows[place])[: self._width]) if cell}

    def labelled(self) -> Iterator[tuple[int, int]]:
        """The place and the column of each label such as Total."""
        for column in range(self._width):
            places = np.flatnonzero(matches(self._grid.column(column, self._rows).text, _LABEL))
            if len(places) <= min(_MOST_LABELLED, len(self._rows) / 2):
                yield from ((int(place), column) for place in places)
        last = len(self._rows) - 1
        yield from ((last, column) for column, cell in self._cells(last).items() if _LAST_LABEL.fullmatch(cell))

    def is_labelled_summary(self, place: int, label_column: int, block: _Rows) -> bool:
        cells = self._cells(place)
        label = cells.pop(label_column)
        kinds = [self._kind(column, place, block, _rounding(cell)) for column, cell in cells.items()]
        if "other" in kinds or "summary" not in kinds:
            return False
        # In a long table, Total can be one more species, with the year repeated beside it.
        is_among_words = bool(np.isnan(self._numbers(label_column)[block]).all())
        return not (is_among_words and "constant" in kinds and _BARE_LABEL.fullmatch(label))

    def sums_up(self, place: int, block: _Rows) -> bool:
        return all(self._kind(column, place, block, 0.0) in ("summary", "constant") for column in self._cells(place))

    def is_no_chance(self, place: int, block: _Rows) -> bool:
        """One column can add up by chance, so it takes two, or the want of a cell that every other row has."""
        cells = self._cells(place)
        telling = sum(_is_telling(self._numbers(column)[place], self._numbers(column)[block]) for column in cells)
        if telling != 1:
            return telling > 1
        empty = (column for column in range(self._width) if column not in cells)
        return any(not matches(self._grid.shown(column, self._rows[block]).text, "").any() for column in empty)

    def _kind(self, column: int, place: int, block: _Rows, rounding: float) -> str:
        """What a cell is to the block: a word, its constant value, a summary of it, or some other number."""
        if not looks_numeric(self._cells(place)[column]):
            return "word"
        value, others = self._numbers(column)[place], self._numbers(column)[block]
        others = others[np.isfinite(others)]
        if len(others) < 2:
            return "other"
        if (others == value).all():
            return "constant"
        misses = np.abs(value - np.array([others.sum(), others.mean()]))
        return "summary" if misses.min() <= rounding + _EXACT * abs(value) else "other"


def _rounding(cell: str) -> float:
    decimals = re.search(r"[.,](\d+)$", cell)
    return 0.5 * 10.0 ** -len(decimals[1]) if decimals else 0.0


def _is_telling(value: float, others: NDArray[np.float64]) -> bool:
    """Whether no ordinary row would hold this sum or mean. Small counts often equal either."""
    others = others[np.isfinite(others)]
    is_beyond = abs(value) > 1.5 * np.abs(others).max() and np.count_nonzero(others) >= _FEWEST_FOR_NO_LABEL
    return bool(is_beyond and abs(value) >= 10) or (value != round(value, 2) and value not in others)
