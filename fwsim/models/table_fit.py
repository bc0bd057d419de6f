"""A model's side of `fwsim fit`. The engine owns the groups of --by, progress, and every file that is written.

    table ──by──▶ rows of a group ──read──▶ data ──fit──▶ result ──▶ conclusion, tabulate, sheets, remarks, plot

Most models subclass `RankedFit`, which fits as their studies do and ranks the candidates, and so write only `read`.
One whose result is not a row for each candidate subclasses `TableFit` itself.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import pyarrow as pa

from fwsim.errors import InputError
from fwsim.models.analysis import Request
from fwsim.models.glossary import CHECKS, Term
from fwsim.models.meanings import Meaning, Methods
from fwsim.models.predictions import Prediction
from fwsim.tables.sheet import Sheet, all_listed, counted, number
from fwsim.tables.table import Key, Table

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

Data = TypeVar("Data")
Result = TypeVar("Result")
Canvas: TypeAlias = "SubFigure"  # named here, because Matplotlib is optional
Size: TypeAlias = tuple[float, float]  # width and height, in inches
Panel: TypeAlias = tuple[str, Callable[[Canvas], Size]]  # a title, and what draws beneath it

NO_PLOT = "this model draws no plot. Leave out --plot."
NO_PREDICTIONS = "this model predicts no states, curves or fitted values. Leave it out."
NO_PILOT_STUDY = "this model cannot make a study from a fit. Leave out --save-config."
_MOST_VALUES_TOLD = 4


class Remark(str):
    """A remark whose wording varies among groups by more than its numbers. Those of one `kind` are counted together."""

    kind: str

    def __new__(cls, text: str, kind: str) -> Self:
        remark = super().__new__(cls, text)
        remark.kind = kind
        return remark


@dataclass(frozen=True)
class Group(Generic[Data, Result]):
    """The rows that share their labels in the --by columns. Without --by, the key and the title are empty."""

    key: Key
    title: str
    data: Data
    result: Result


class TableFit(ABC, Generic[Data, Result]):
    """One call of `fwsim fit`. Check options and read further tables in `__init__`, before any time is spent."""

    most_in_full: ClassVar[int] = 6
    """With more groups than this, only the `overview` is printed."""
    progress_unit: ClassVar[str] = "data sets"

    def __init__(self, model: Any, request: Request) -> None:
        self.model, self.request, self.options = model, request, request.options
        self.advance: Callable[[int], object] = lambda _steps: None  # moves the progress bar within a long fit
        self.written: list[Any] = []  # gains the path of each of `further_tables`, once the file is in place

    @abstractmethod
    def read(self, rows: Table, key: Key) -> Data:
        """Read one group's rows, and declare the columns with `rows.use`.

        A `SettingError` stops the command. Any other `InputError` loses only this group.
        """

    @abstractmethod
    def fit(self, data: Data) -> Result:
        """Fit what `read` returned. The other methods find the result as `group.result`."""

    @abstractmethod
    def tabulate(self, group: Group[Data, Result]) -> pa.Table:
        """The group's rows of --out. The engine adds the --by columns."""

    def conclusion(self, group: Group[Data, Result]) -> str:
        """Say what was found, and how far to trust it. This is printed first, and each of its lines is a paragraph."""
        return in_words(self.tabulate(group))

    def doubts(self, group: Group[Data, Result]) -> Iterable[str]:
        """The sentences of the conclusion that tell of failed checks."""
        return ()

    def sheets(self, group: Group[Data, Result]) -> Iterable[Sheet]:
        return ()

    def remarks(self, group: Group[Data, Result]) -> Iterable[str]:
        return ()

    def meaning(self, group: Group[Data, Result], name: str) -> Meaning | None:
        """Give an estimate's name in words, and its unit. Override to bring in the user's own names for species."""
        meaning: Meaning | None = self.model.meaning(name)
        return meaning

    def predictions(self, group: Group[Data, Result]) -> Iterable[Prediction]:
        """Give the fit's states, curves and fitted values, best candidate first. Called only if they are wanted."""
        return ()

    def methods(self, group: Group[Data, Result]) -> Methods:
        """What was done to this table, for a report."""
        return Methods("")

    def plot(self, figure: Canvas, group: Group[Data, Result]) -> Size:
        """Draw the data and the fits, for --plot. Return the width and height wanted, in inches."""
        raise InputError(NO_PLOT)

    def pilot_study(self, group: Group[Data, Result]) -> Mapping[str, Any]:
        """The `grid`, `simulate` and `fit` blocks of a study whose truth is the best fit, for --save-config.

        Add `truths`, a list of other settings that the data support, each with a `weight`, for designs to use.
        """
        raise InputError(NO_PILOT_STUDY)

    # The rest are about all the groups together.

    @property
    def has_predictions(self) -> bool:
        """Whether the model predicts anything. It is known before the fit, so that --predictions is refused at once."""
        return type(self).predictions is not TableFit.predictions

    def terms(self) -> Iterable[Term]:
        """Give the terms to explain. Each explanation follows the first paragraph or table that uses the term."""
        return [CHECKS]

    def split(self) -> dict[Key, Table]:
        return self.request.groups()

    def steps(self, data: Data) -> int:
        """The length of one fit, in `progress_unit`."""
        return 1

    def fit_all(self, data_sets: Sequence[Data]) -> Iterator[Result]:
        """Fit the data sets in order. Override to fit many at once."""
        return map(self.fit, data_sets)

    def joint_conclusion(self, groups: Sequence[Group[Data, Result]]) -> str:
        """Conclude for all the groups together. This replaces their own conclusions if they are over `most_in_full`."""
        return in_words(pa.concat_tables(map(self.tabulate, groups), promote_options="default"))

    def overview(self, groups: Sequence[Group[Data, Result]]) -> Iterable[Sheet]:
        """Give the tables that are printed last, however many groups there are."""
        return ()

    def common_remarks(self, groups: Sequence[Group[Data, Result]]) -> Iterable[str]:
        return ()

    def idle_options(self, groups: Sequence[Group[Data, Result]]) -> Mapping[str, str]:
        """The options that had no effect on these fits, each with a clause that says why: "no candidate uses it".

        The user is warned of those that were given.
        """
        return {}

    def panels(self, groups: Sequence[Group[Data, Result]]) -> Iterable[Panel]:
        """The parts of --plot, from top to bottom."""
        return ((group.title, functools.partial(self.plot, group=group)) for group in groups)

    def further_tables(self, groups: Sequence[Group[Data, Result]]) -> Iterable[tuple[Any, pa.Table | bytes]]:
        """Files to write beside --out, each with a path that has passed `Request.check_output`. Bytes go as is."""
        return ()

    def stacked(
        self, groups: Sequence[Group[Data, Result]], tabulate: Callable[[Group[Data, Result]], pa.Table]
    ) -> pa.Table:
        """Each group's table, one beneath another, behind the --by columns."""
        parts = [tabulate(group) for group in groups]
        widest = max(parts, key=lambda part: part.num_columns).schema.empty_table()  # it sets the columns' order
        table = pa.concat_tables([widest, *parts], promote_options="default").combine_chunks()
        keys = [group.key for group, part in zip(groups, parts, strict=True) for _ in range(len(part))]
        return with_labels(table, self.request.by, keys)


def in_words(table: pa.Table) -> str:
    """Say all that can be said of results without knowing the model: the values, or ranges, of their first numbers."""
    clauses = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
            continue
        if values := [value for value in column.to_pylist() if value is not None and not math.isnan(value)]:
            low, high = number(min(values)), number(max(values))
            clauses.append(f"{name} is {low}" if low == high else f"{name} runs from {low} to {high}")
    opening = f"The fit gives {counted(len(table), 'row')} of results"
    if not clauses:
        return f"{opening}."
    return f"{opening}: {all_listed(clauses[:_MOST_VALUES_TOLD])}."


def with_interval(value: float | None, lower: float | None, upper: float | None) -> str:
    """Write `0.2 (0.1 to 0.4)`, or only the value if a limit is missing."""
    if "-" in (number(lower), number(upper)):
        return number(value)
    return f"{number(value)} ({number(lower)} to {number(upper)})"


def title(columns: Sequence[str], key: Sequence[str | None]) -> str:
    return ", ".join(f"{column} = {label}" for column, label in zip(columns, key, strict=True) if label is not None)


def titled(heading: str, text: str) -> str:
    if heading:
        return f"{heading}: {text}"
    return text


def with_labels(table: pa.Table, columns: Sequence[str], keys: Sequence[Sequence[str | None]]) -> pa.Table:
    """Put label columns first. `keys` has the labels of each row."""
    for place, heading in enumerate(columns):
        labels = pa.array([key[place] for key in keys], pa.string())
        name = heading
        if heading in table.column_names:
            name = f"by_{heading}"
        table = table.add_column(place, name, labels)
    return table
