"""A user's table, as the models see it."""

import datetime
import functools
import itertools
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from fwsim.errors import InputError, suggest
from fwsim.tables.cells import (
    INFINITE,
    Cells,
    Labels,
    Numbers,
    NumberText,
    is_word,
    looks_numeric,
    lookup_key,
    parse_labels,
    quoted,
    spell,
    tidy,
    trimmed,
)
from fwsim.tables.dates import DAY_ZERO, Dates, is_serial, parse_dates
from fwsim.tables.doubts import copied_run, label_doubts, number_doubts
from fwsim.tables.sheet import all_listed

logger = logging.getLogger(__name__)

# Text, or an array of integers or floats that needs no parsing.
Column: TypeAlias = Cells | pa.ChunkedArray

Key: TypeAlias = tuple[str, ...]  # a label in each of several columns

_ANOTHER_TABLE = (
    "is not a number, nor is any cell of its row. If another table starts here, give it its own file or sheet. "
    "If not, write numbers or remove the row."
)
_MOST_BAD_ROWS = 50
_MOST_DOUBTS = 5  # in one column


class RowError(InputError):
    """A fault in some rows. With --by, it costs only their group."""


class UnfitError(InputError):
    """Sound rows that cannot be fitted, say for being too few. With --by, the group gets `status`."""

    def __init__(self, message: str, status: str = "too_few_rows") -> None:
        super().__init__(message)
        self.status = status


class Contents:
    """Everything in one file's table. Each column is parsed once, on demand, for all the views of it."""

    def __init__(
        self,
        name: str,
        columns: Sequence[tuple[str, Column]],
        positions: NDArray[np.intp],
        *,
        row_word: str,
        decimal: str | None,
        point_is_likely: bool,
        sheet: str | None = None,
        day_zero: datetime.date = DAY_ZERO,
        merged: Sequence[int] = (),
    ) -> None:
        self.name = name
        self.headings = [tidy(heading) for heading, _ in columns]
        self.positions = positions
        self.row_word = row_word
        self.sheet = sheet
        self.merged = merged  # the columns in which a merged cell stands for several
        self.roles: dict[int, str] = {}  # as a reader declared them
        self.read_as: dict[int, set[str]] = {}  # numbers, labels or dates
        self.noted_doubts: dict[int, dict[str, str]] = {}  # for each column, a warning of each kind
        self.kinds_warned_of: set[str] = set()
        self._columns = [column for _, column in columns]
        self._decimal = decimal
        self._point_is_likely = point_is_likely
        self._day_zero = day_zero
        self._keys = [lookup_key(heading) for heading in self.headings]
        self._found: dict[str, list[int]] = {}
        self._numbers: dict[int, Numbers] = {}
        self._labels: dict[int, Labels] = {}
        self._dates: dict[tuple[int, str | None], Dates] = {}

    def find(self, column: str) -> list[int]:
        """Return the columns with exactly this heading, or else those that differ from it only in case or spacing."""
        if column not in self._found:
            heading, key = tidy(column), lookup_key(column)
            exact = [index for index, other in enumerate(self.headings) if other == heading]
            self._found[column] = exact or [index for index, other in enumerate(self._keys) if other == key]
        return self._found[column]

    def cell(self, index: int, row: int) -> str:
        column = self._columns[index]
        if isinstance(column, Cells):
            column = column.text
        text, _ = spell(column[row].as_py())
        return text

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
        """Return a date for each of the column's distinct labels."""
        if (index, order) not in self._dates:
            self._dates[index, order] = parse_dates(self.labels(index).names, order, self._day_zero)
        return self._dates[index, order]

    def _decimal_mark(self, text: NumberText) -> str | None:
        """Take the mark from --decimal, or else the column's own cells, or else the other columns if they agree."""
        if mark := self._decimal or text.evident_mark():
            return mark
        doubtful = text.doubtful_marks()
        if not doubtful:
            return None
        marks = self._marks_in_file
        if self._point_is_likely and doubtful == {"."}:
            marks = marks | {"."}
        if len(marks) != 1:
            return None
        return next(iter(marks))

    @functools.cached_property
    def _marks_in_file(self) -> set[str]:
        texts = (NumberText(column) for column in self._columns if isinstance(column, Cells))
        return {mark for text in texts if text.is_mostly_numbers() and (mark := text.evident_mark())}


class Table:
    """Some rows of a file, in some order, each of which remembers where in the file it came from.

    The `row` and `indices` of its methods count from 0 within this view.

    The methods `numbers`, `dates` and `labels`, and those built on them, mark a column as read. `fwsim fit` later uses
    those marks to choose its warnings. The other methods only look at a column, and leave no mark.
    """

    def __init__(self, contents: Contents, rows: NDArray[np.intp] | None = None) -> None:
        self._contents = contents
        self._rows = np.arange(len(contents.positions)) if rows is None else rows

    @property
    def name(self) -> str:
        return self._contents.name

    @property
    def sheet(self) -> str | None:
        """The sheet's title, if the file is a workbook."""
        return self._contents.sheet

    @property
    def is_text(self) -> bool:
        """Whether the table is from a text file, which has an encoding."""
        return self._contents.row_word == "line"

    @property
    def merged_columns(self) -> list[str]:
        return [self._contents.headings[index] for index in self._contents.merged]

    @property
    def columns(self) -> list[str]:
        return list(self._contents.headings)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Table {self.name}: {len(self)} rows of {', '.join(self.columns)}>"

    def has(self, column: str) -> bool:
        return bool(self._contents.find(column))

    def heading(self, column: str) -> str:
        """Return the column's heading as the file spells it."""
        return self._contents.headings[self._index(column)]

    def use(self, role: str, *columns: str | None) -> None:
        """Say what these columns are used as, such as "prey density", for `fwsim fit` to print. None is skipped."""
        self._contents.roles.update((self._index(column), role) for column in columns if column)

    @property
    def roles(self) -> dict[str, str]:
        """What each column is used as, by its heading, as `use` was told in any view of this file."""
        return {self._contents.headings[index]: role for index, role in self._contents.roles.items()}

    @property
    def read_columns(self) -> list[str]:
        """The headings of the columns that have been read, in any view of this file."""
        return [self._contents.headings[index] for index in sorted(self._contents.read_as)]

    def is_read_as_labels(self, column: str) -> bool:
        return "labels" in self._contents.read_as.get(self._index(column), ())

    def tally(self, column: str) -> Counter[str]:
        """Count how many of these rows have each label."""
        labels = self._contents.labels(self._index(column))
        codes, counts = np.unique(labels.codes[self._rows], return_counts=True)
        found = zip(codes.tolist(), counts.tolist(), strict=True)
        return Counter({labels.names[code]: count for code, count in found if code >= 0})

    def distinct(self, column: str) -> list[str]:
        """Return the column's distinct labels, over the whole file."""
        return list(self._contents.labels(self._index(column)).names)

    def varies_within(self, column: str, groups: Sequence[str] = ()) -> bool:
        """Return whether rows that agree in all of the columns `groups` have several labels in `column`."""
        codes = np.column_stack(
            [self._contents.labels(self._index(heading)).codes[self._rows] for heading in [*groups, column]]
        )
        has_label = codes[:, -1] >= 0
        # The distinct combinations come out sorted, so a group with two labels appears in two neighbouring rows.
        group_codes = np.unique(codes[has_label], axis=0)[:, :-1]
        return bool((group_codes[1:] == group_codes[:-1]).all(axis=1).any())

    def whole(self) -> "Table":
        """Return a view of every row of the file."""
        return Table(self._contents)

    def holds_only_words(self, column: str) -> bool:
        """Return whether no cell of the column has a digit, over the whole file."""
        return not any(letter.isdigit() for name in self._contents.labels(self._index(column)).names for letter in name)

    def doubts(self, column: str, *, only_labels: bool = False) -> Iterator[str]:
        """Yield warnings about cells that may not mean what this column has been read as."""
        index = self._index(column)
        kinds = self._contents.read_as.get(index, set())
        if "numbers" in kinds and "dates" not in kinds and not only_labels:
            for row, doubt in number_doubts(self._contents.numbers(index).values[self._rows]):
                yield self._doubt(row, column, doubt)
        if "labels" in kinds and "dates" not in kinds:
            # The whole file is searched, since --where may have dropped the rows with the other spelling.
            labels, whole = self._contents.labels(index), self.whole()
            for code, doubt in itertools.islice(label_doubts(labels.names), _MOST_DOUBTS):
                yield whole._doubt(int((labels.codes == code).argmax()), column, doubt)
        yield from self._contents.noted_doubts.get(index, {}).values()

    def _doubt(self, row: int, column: str, doubt: str) -> str:
        return str(self.error(row, column, f"{self._quote(row, column)} {doubt}"))

    def copied_rows(self) -> Iterator[str]:
        """Yield a warning if a run of rows repeats an earlier run in every cell."""
        columns = (self._contents.labels(index).codes[self._rows] for index in range(len(self.columns)))
        if run := copied_run(columns, len(self)):
            original, copy, length = run
            yield (
                f"{self.place(copy)}: {length:,} rows from here on repeat those from {self._position(original)} in "
                "every cell, and were fitted as further data. If they were pasted twice, remove them."
            )

    def note_doubt(self, kind: str, row: int | None, column: str, message: str) -> None:
        """Add to a column's `doubts`. Of each kind, the first that any view notes is kept."""
        noted = self._contents.noted_doubts.setdefault(self._index(self.source_of(column)), {})
        noted.setdefault(kind, str(self.error(row, column, message)))

    def warn_once(self, kind: str, message: str) -> None:
        """Log a warning of this kind once, however often the file is looked at and in however many groups."""
        if kind not in self._contents.kinds_warned_of:
            self._contents.kinds_warned_of.add(kind)
            logger.warning("%s", message)

    def source_of(self, column: str) -> str:
        """Return the heading of the file's column that holds these cells. It differs only in a `WideTable`."""
        return self.heading(column)

    def as_saved(self) -> tuple["Table", NDArray[np.intp]]:
        """Return the file's rows behind this view, and the row of this view that each went into."""
        return self, np.arange(len(self))

    def parts(self) -> Iterator[tuple["Table", NDArray[np.intp]]]:
        """Yield what `as_saved` returns, but for a long table one species at a time."""
        yield self.as_saved()

    def numbers(self, column: str) -> NDArray[np.float64]:
        """Return a new array of the column's values, which are finite, or NaN where one is missing."""
        parsed = self._contents.numbers(self._reading(column, "numbers"))
        faults = parsed.faults[self._rows]
        if faults.any():
            row = int(np.flatnonzero(faults)[0])
            reason = parsed.reasons[faults[row]]
            if self._looks_like_headings(row):
                reason = _ANOTHER_TABLE
            raise self.error(row, column, f"{self._quote(row, column)} {reason}{self._other_bad_rows(faults, column)}")
        return parsed.values[self._rows]

    def equals(self, column: str, number: float) -> NDArray[np.bool_]:
        """Return, for each row, whether its cell is that number."""
        parsed = self._contents.numbers(self._index(column))
        return np.asarray((parsed.values == number) & (parsed.faults == 0))[self._rows]

    def dates(self, column: str, order: str | None = None) -> NDArray[np.datetime64]:
        """Return each row's day, which it must have. `order` is dmy, mdy or ymd, for cells that leave that open."""
        parsed = self._contents.dates(self._reading(column, "dates"), order)
        names, codes = self._label_codes(column, "date")
        dates = parsed.values[codes]
        if np.isnat(dates).any():
            row = int(np.isnat(dates).argmax())
            raise self.error(row, column, f"{self._quote(row, column)} {parsed.reasons[codes[row]]}")
        if len(self) and is_serial(first := names[codes[0]]):
            message = f"{self.name}: read {first} as a spreadsheet's number for {dates[0]}."
            self.warn_once(f"day numbers in {self.heading(column)}", message)
        # Plain digits may be dates only because an order was given.
        is_worded = order and not all(names[code].isdecimal() for code in set(codes.tolist()))
        if is_worded and np.array_equal(self._contents.dates(self._index(column), None).values[codes], dates):
            self.warn_once("idle order", "--date-order has no effect here: the dates can be read in only one way.")
        return dates

    def labels(self, column: str) -> list[str]:
        """Return the column as text. Every row must have a label."""
        names, codes = self._label_codes(column)
        return [names[code] for code in codes.tolist()]

    def calendar_labels(self, column: str) -> list[str]:
        """Return the labels of a column that holds times. `Jan` beside `JAN` then raises no doubt."""
        self._reading(column, "dates")
        return self.labels(column)

    def has_label(self, column: str) -> NDArray[np.bool_]:
        """Return, for each row, whether `labels` would find one."""
        return np.asarray(self._contents.labels(self._index(column)).codes[self._rows] >= 0)

    def groups(self, column: str) -> dict[str, "Table"]:
        """Return the rows that share each label, in order of first appearance."""
        names, codes = self._label_codes(column)
        if not len(self):
            return {}
        order = np.argsort(codes, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
        groups.sort(key=lambda rows: int(rows[0]))
        return {names[codes[rows[0]]]: self.take(rows) for rows in groups}

    def split(self, columns: Sequence[str]) -> dict[Key, "Table"]:
        """Return the rows for each combination of labels. With no columns, the one key is ()."""
        parts: dict[Key, Table] = {(): self}
        for column in columns:
            parts = {(*key, label): part for key, rows in parts.items() for label, part in rows.groups(column).items()}
        return parts

    def take(self, indices: Sequence[int] | NDArray[np.integer] | NDArray[np.bool_]) -> "Table":
        """Return the rows at these indices, or where this mask is true."""
        if not len(indices):  # NumPy would take an empty list for floats
            return Table(self._contents, self._rows[:0])
        return Table(self._contents, self._rows[np.asarray(indices)])

    def sorted_by(self, column: str) -> "Table":
        """Return the rows in rising order of a numeric column, such as time. Empty cells and repeats are refused."""
        values = self.numbers(column)
        self.require(column, ~np.isnan(values), "every row needs a value here. Fill it in or remove the row")
        return self.take(self.order_by(column, values))

    def order_by(self, column: str, values: NDArray[np.number]) -> NDArray[np.intp]:
        """Return the indices that sort `values`, which were read from `column`. A repeat is refused."""
        order = np.argsort(values, kind="stable")
        repeats = np.flatnonzero(np.diff(values[order]) == 0)
        if len(repeats):
            first, second = map(int, order[repeats[0] : repeats[0] + 2])
            raise self.error(
                second,
                column,
                f"{self._quote(second, column)} is also in {self._position(first)}. "
                "Keep one of the two, or use --by if the rows belong to different series.",
            )
        return order

    def error(self, row: int | None, column: str | None, message: str) -> InputError:
        """Return an error, for the caller to raise, that says where in the user's file the trouble is."""
        place = [self.name]
        if row is not None:
            place.append(self._position(row))
        if column is not None:
            if found := self._contents.find(column):
                column = self._contents.headings[found[0]]
            place.append(f"column {column!r}")
        text = f"{', '.join(place)}: {message}"
        if row is None:
            return InputError(text)
        return RowError(text)

    def place(self, row: int) -> str:
        """Name a row as messages do, such as `lynx.csv, line 7`."""
        return f"{self.name}, {self._position(row)}"

    def unfit(self, status: str, column: str | None, message: str) -> UnfitError:
        """Return an error, for the caller to raise, that costs only this group of --by and gives it a status."""
        return UnfitError(str(self.error(None, column, message)), status)

    def require(self, column: str, ok: ArrayLike, message: str) -> None:
        """Refuse the rows where `ok` is false, with `message` and then what the first one's cell holds."""
        is_bad = ~np.broadcast_to(np.asarray(ok, dtype=bool), len(self))
        if is_bad.any():
            row = int(is_bad.argmax())
            found = f"Found {self._quote(row, column)}.{self._other_bad_rows(is_bad, column)}"
            raise self.error(row, column, f"{message.removesuffix('.')}. {found}")

    def _looks_like_headings(self, row: int) -> bool:
        """Return whether a row has only words, where the first row has numbers in two columns or more."""
        words = [self._contents.cell(index, int(self._rows[row])) for index in range(len(self.columns))]
        first = [self._contents.cell(index, 0) for index in range(len(self.columns))]
        replaced = sum(is_word(word) and looks_numeric(cell) for word, cell in zip(words, first, strict=True))
        return replaced > 1 and not any(map(looks_numeric, words))

    def _other_bad_rows(self, is_bad: NDArray[Any], column: str) -> str:
        """Return a sentence that names the bad rows after the first, or nothing if there is only one."""
        rows = np.flatnonzero(is_bad)[1:].tolist()
        if not rows:
            return ""
        places = [str(self._place_in_file(row, column)) for row in rows[:_MOST_BAD_ROWS]]
        if len(rows) > _MOST_BAD_ROWS:
            places.append(f"{len(rows) - _MOST_BAD_ROWS:,} more")
        noun = self._contents.row_word
        if len(rows) > 1:
            noun += "s"
        return f" Mend {noun} {all_listed(places)} too."

    def _place_in_file(self, row: int, column: str) -> int:
        return int(self._contents.positions[self._rows[row]])

    def _index(self, column: str) -> int:
        found = self._contents.find(column)
        if not found:
            raise self.error(None, None, f"there is no column {column!r}. {suggest(column, self.columns)}")
        if len(found) > 1:
            clash = " and ".join(repr(self._contents.headings[index]) for index in found)
            raise self.error(None, None, f"{column!r} could mean the columns {clash}. Rename all but one.")
        return found[0]

    def _reading(self, column: str, kind: str) -> int:
        """Mark a column as read in this way, and return its index."""
        index = self._index(column)
        self._contents.read_as.setdefault(index, set()).add(kind)
        return index

    def _label_codes(self, column: str, noun: str = "label") -> tuple[list[str], NDArray[np.intp]]:
        labels = self._contents.labels(self._reading(column, "labels"))
        codes = labels.codes[self._rows]
        self.require(column, codes >= 0, f"every row needs a {noun} here. Write one or remove the row")
        return labels.names, codes

    def _position(self, row: int) -> str:
        return f"{self._contents.row_word} {self._contents.positions[self._rows[row]]}"

    def _quote(self, row: int, column: str) -> str:
        cell = self._contents.cell(self._index(column), int(self._rows[row]))
        return quoted(cell) if cell else "an empty cell"
