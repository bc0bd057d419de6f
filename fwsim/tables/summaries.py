"""Finds the rows that sum or average other rows.

A label such as Total may be that of real data, so the numbers must bear it out.
"""

import enum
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


class _Relation(enum.Enum):
    """What a cell is to the cells of its column in a block of rows."""

    WORD = enum.auto()
    CONSTANT = enum.auto()  # the value that all of them have
    SUMMARY = enum.auto()  # their sum or their mean
    OTHER_NUMBER = enum.auto()


def summary_rows(grid: Grid, rows: _Rows, width: int) -> NDArray[np.bool_]:
    """Return which of `rows` hold the totals or means of a block of them, or of them all."""
    is_summary = np.zeros(len(rows), bool)
    if not len(rows):
        return is_summary
    body = _Body(grid, rows, width)
    label_columns = dict(body.labelled())
    is_unlabelled = ~np.isin(np.arange(len(rows)), list(label_columns))
    start, blocks = 0, []
    for place, column in sorted(label_columns.items()):
        # A labelled row straight after another, as Mean is after Total, is tried on the same blocks.
        if start < place:  # a subtotal of the rows since the last label, or a total of all the rows above
            blocks = [np.arange(start, place), np.flatnonzero(is_unlabelled[:place])]
        elif place == 0:  # a total that stands above its rows
            blocks = [np.flatnonzero(is_unlabelled)]
        is_summary[place] = any(body.is_labelled_summary(place, column, block) for block in blocks)
        start = place + 1
    # The last two rows may be totals and means with no label.
    for first in range(max(len(rows) - 2, _FEWEST_FOR_NO_LABEL), len(rows)):
        block = np.flatnonzero(~is_summary[:first])
        last_rows = [place for place in range(first, len(rows)) if not is_summary[place]]
        add_up = all(body.sums_up(place, block) for place in last_rows)
        if add_up and any(body.is_beyond_chance(place, block) for place in last_rows):
            is_summary[first:] = True
    return is_summary


class _Body:
    """The rows below the header. A `place` is an index into them, and a `block` is an array of places."""

    def __init__(self, grid: Grid, rows: _Rows, width: int) -> None:
        self._grid, self._rows, self._width = grid, rows, width
        self._numbers = functools.cache(self._parse)

    def _parse(self, column: int) -> NDArray[np.float64]:
        text = NumberText(self._grid.shown(column, self._rows))
        return text.parse(text.evident_mark() or ".").values

    def _cells(self, place: int) -> dict[int, str]:
        return {column: cell for column, cell in enumerate(self._grid.row(self._rows[place])[: self._width]) if cell}

    def labelled(self) -> Iterator[tuple[int, int]]:
        """Yield the place and the column of each label such as Total."""
        for column in range(self._width):
            places = np.flatnonzero(matches(self._grid.column(column, self._rows).text, _LABEL))
            if len(places) <= min(_MOST_LABELLED, len(self._rows) / 2):
                yield from ((int(place), column) for place in places)
        last = len(self._rows) - 1
        yield from ((last, column) for column, cell in self._cells(last).items() if _LAST_LABEL.fullmatch(cell))

    def is_labelled_summary(self, place: int, label_column: int, block: _Rows) -> bool:
        cells = self._cells(place)
        label = cells.pop(label_column)
        relations = [self._relation(column, place, block, _rounding(cell)) for column, cell in cells.items()]
        if _Relation.OTHER_NUMBER in relations or _Relation.SUMMARY not in relations:
            return False
        # In a long table, Total can be one more species, with the year repeated beside it.
        is_among_words = bool(np.isnan(self._numbers(label_column)[block]).all())
        return not (is_among_words and _Relation.CONSTANT in relations and _BARE_LABEL.fullmatch(label))

    def sums_up(self, place: int, block: _Rows) -> bool:
        """Return whether every filled cell of a row is the exact sum, mean or constant value of the block."""
        relations = (self._relation(column, place, block, 0.0) for column in self._cells(place))
        return all(relation in (_Relation.SUMMARY, _Relation.CONSTANT) for relation in relations)

    def is_beyond_chance(self, place: int, block: _Rows) -> bool:
        """Return whether a row that adds up is unlikely to do so by chance.

        One column can add up by chance. So it takes two, or one and an empty cell where every other row has a value.
        """
        cells = self._cells(place)
        telling = sum(_is_telling(self._numbers(column)[place], self._numbers(column)[block]) for column in cells)
        if telling != 1:
            return telling > 1
        empty = (column for column in range(self._width) if column not in cells)
        return any(not matches(self._grid.shown(column, self._rows[block]).text, "").any() for column in empty)

    def _relation(self, column: int, place: int, block: _Rows, rounding: float) -> _Relation:
        if not looks_numeric(self._cells(place)[column]):
            return _Relation.WORD
        value, others = self._numbers(column)[place], self._numbers(column)[block]
        others = others[np.isfinite(others)]
        if len(others) < 2:
            return _Relation.OTHER_NUMBER
        if (others == value).all():
            return _Relation.CONSTANT
        misses = np.abs(value - np.array([others.sum(), others.mean()]))
        if misses.min() <= rounding + _EXACT * abs(value):
            return _Relation.SUMMARY
        return _Relation.OTHER_NUMBER


def _rounding(cell: str) -> float:
    """Return half a unit in the cell's last decimal place, or 0 if it has no decimals."""
    decimals = re.search(r"[.,](\d+)$", cell)
    if not decimals:
        return 0.0
    return 0.5 * 10.0 ** -len(decimals[1])


def _is_telling(value: float, others: NDArray[np.float64]) -> bool:
    """Return whether no ordinary row would hold this sum or mean. Small counts often equal either."""
    others = others[np.isfinite(others)]
    is_beyond = abs(value) > 1.5 * np.abs(others).max() and np.count_nonzero(others) >= _FEWEST_FOR_NO_LABEL
    looks_like_a_sum = bool(is_beyond and abs(value) >= 10)
    looks_like_a_mean = value != round(value, 2) and value not in others
    return looks_like_a_sum or looks_like_a_mean
