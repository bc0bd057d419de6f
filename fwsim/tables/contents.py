"""Everything in one file's table. Each column is parsed once, on demand, for all the views of it."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fwsim.tables.cells import Cells, lookup_key, spell, tidy, trimmed
from fwsim.tables.dates import Dates, parse_dates
from fwsim.tables.label_text import Labels, parse_labels
from fwsim.tables.number_text import INFINITE, Numbers, NumberText

# Text, or an array of integers or floats that needs no parsing.
Column: TypeAlias = Cells | pa.ChunkedArray


class Contents:
    def __init__(
        self,
        name: str,
        columns: Sequence[tuple[str, Column]],
        positions: NDArray[np.intp],
        *,
        row_word: str,
        decimal: str | None,
        point_is_likely: bool,
    ) -> None:
        self.name = name
        self.headings = [tidy(heading) for heading, _ in columns]
        self.positions = positions
        self.row_word = row_word
        self._columns = [column for _, column in columns]
        self._decimal = decimal
        self._point_is_likely = point_is_likely
        self._keys = [lookup_key(heading) for heading in self.headings]
        self._found: dict[str, list[int]] = {}
        self._numbers: dict[int, Numbers] = {}
        self._labels: dict[int, Labels] = {}
        self._dates: dict[tuple[int, str | None], Dates] = {}
        self._marks: set[str] | None = None

    def find(self, column: str) -> list[int]:
        """The columns with exactly this heading, or else those that are spelled all but the same."""
        if column not in self._found:
            heading, key = tidy(column), lookup_key(column)
            exact = [index for index, other in enumerate(self.headings) if other == heading]
            self._found[column] = exact or [index for index, other in enumerate(self._keys) if other == key]
        return self._found[column]

    def cell(self, index: int, row: int) -> str:
        column = self._columns[index]
        return spell((column.text if isinstance(column, Cells) else column)[row].as_py())[0]

    def numbers(self, index: int) -> Numbers:
        if index not in self._numbers:
            column = self._columns[index]
            if isinstance(column, Cells):
                text = NumberText(column)
                self._numbers[index] = text.parse(self._decimal_mark(text))
            else:
                values = column.cast(pa.float64(), safe=False).to_numpy()
                self._numbers[index] = Numbers(values, np.isinf(values).astype(np.int8), ("", INFINITE))
        return self._numbers[index]

    def labels(self, index: int) -> Labels:
        if index not in self._labels:
            column = self._columns[index]
            if not isinstance(column, Cells):
                encoded = column.combine_chunks().dictionary_encode()
                names = pa.array([spell(value)[0] for value in encoded.dictionary.to_pylist()], pa.string())
                column = Cells(trimmed(names.take(encoded.indices)), np.zeros(len(column), dtype=np.int8))
            self._labels[index] = parse_labels(column)
        return self._labels[index]

    def dates(self, index: int, order: str | None) -> Dates:
        """One for each of the column's labels."""
        if (index, order) not in self._dates:
            self._dates[index, order] = parse_dates(self.labels(index).names, order)
        return self._dates[index, order]

    def _decimal_mark(self, text: NumberText) -> str | None:
        """The user's word, then the column's own cells, then the other columns if they agree."""
        if mark := self._decimal or text.own_mark():
            return mark
        doubtful = text.doubtful_marks()
        if not doubtful:
            return None
        marks = self._marks_in_file()
        if self._point_is_likely and doubtful == {"."}:
            marks = marks | {"."}
        return next(iter(marks)) if len(marks) == 1 else None

    def _marks_in_file(self) -> set[str]:
        if self._marks is None:
            texts = (NumberText(column) for column in self._columns if isinstance(column, Cells))
            self._marks = {mark for text in texts if text.is_mostly_numbers() and (mark := text.own_mark())}
        return self._marks
