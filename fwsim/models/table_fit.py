"""A model's side of `fwsim fit`. The engine owns the groups of --by, progress, and every file that is written.

    table ──by──▶ rows of a group ──read──▶ data ──fit──▶ result ──▶ tabulate, sheets, remarks, plot, pilot_study

Most models never see this: the default passes their `read`, `fit` and so on through it, and ranks the candidates.
A model subclasses `TableFit` if it reads further tables, or if its result is not a row for each candidate.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeAlias, TypeVar

import pyarrow as pa

from fwsim.errors import InputError
from fwsim.models.analysis import Request
from fwsim.tables.sheet import Sheet
from fwsim.tables.table import Key, Table

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

Data = TypeVar("Data")
Result = TypeVar("Result")
Canvas: TypeAlias = "SubFigure"  # named here, because Matplotlib is optional
Size: TypeAlias = tuple[float, float]  # width and height, in inches
Panel: TypeAlias = tuple[str, Callable[[Canvas], Size]]  # a title, and what draws beneath it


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

    @abstractmethod
    def read(self, rows: Table, key: Key) -> Data: ...

    @abstractmethod
    def fit(self, data: Data) -> Result: ...

    @abstractmethod
    def tabulate(self, group: Group[Data, Result]) -> pa.Table:
        """The group's rows of --out. The engine adds the --by columns."""

    def sheets(self, group: Group[Data, Result]) -> Iterable[Sheet]:
        return ()

    def remarks(self, group: Group[Data, Result]) -> Iterable[str]:
        return ()

    def plot(self, figure: Canvas, group: Group[Data, Result]) -> Size:
        raise InputError("this model draws no plot. Leave out --plot.")

    def pilot_study(self, group: Group[Data, Result]) -> Mapping[str, Any]:
        """As `Model.pilot_study`."""
        raise InputError("this model cannot make a study from a fit. Leave out --save-config.")

    # The rest are about all the groups together.

    def split(self) -> dict[Key, Table]:
        return self.request.groups()

    def steps(self, data: Data) -> int:
        """The length of one fit, in `progress_unit`."""
        return 1

    def fit_all(self, data_sets: Sequence[Data]) -> Iterator[Result]:
        """In order. Override to fit many at once."""
        return map(self.fit, data_sets)

    def overview(self, groups: Sequence[Group[Data, Result]]) -> Iterable[Sheet]:
        """Printed last, however many groups there are."""
        return ()

    def common_remarks(self, groups: Sequence[Group[Data, Result]]) -> Iterable[str]:
        return ()

    def panels(self, groups: Sequence[Group[Data, Result]]) -> Iterable[Panel]:
        """The parts of --plot, from top to bottom."""
        return ((each.title, functools.partial(self.plot, group=each)) for each in groups)

    def further_tables(self, groups: Sequence[Group[Data, Result]]) -> Iterable[tuple[Any, pa.Table]]:
        """Files to write beside --out, each with a path that has passed `Request.check_output`."""
        return ()

    def stacked(
        self, groups: Sequence[Group[Data, Result]], tabulate: Callable[[Group[Data, Result]], pa.Table]
    ) -> pa.Table:
        """Each group's table, one beneath another, behind the --by columns."""
        parts = [tabulate(each) for each in groups]
        widest = max(parts, key=lambda part: part.num_columns).schema.empty_table()  # it sets the columns' order
        table = pa.concat_tables([widest, *parts], promote_options="default").combine_chunks()
        keys = [group.key for group, part in zip(groups, parts, strict=True) for _ in range(len(part))]
        return with_labels(table, self.request.by, keys)


def title(columns: Sequence[str], key: Sequence[str | None]) -> str:
    return ", ".join(f"{column} = {label}" for column, label in zip(columns, key, strict=True) if label is not None)


def titled(heading: str, text: str) -> str:
    return f"{heading}: {text}" if heading else text


def with_labels(table: pa.Table, columns: Sequence[str], keys: Sequence[Sequence[str | None]]) -> pa.Table:
    """Put label columns first. `keys` has the labels of each row."""
    for place, heading in enumerate(columns):
        labels = pa.array([key[place] for key in keys], pa.string())
        table = table.add_column(place, f"by_{heading}" if heading in table.column_names else heading, labels)
    return table
