"""The hooks by which a released model could shape `fwsim fit`. `fitting.adapter` turns them into a `TableFit`.

They go on working. A new model sets `table_fit` instead, and nothing is added here.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

from fwsim.errors import InputError
from fwsim.models.analysis import Analysis, Request
from fwsim.models.settings import Settings, carried_over
from fwsim.models.table_fit import NO_PILOT_STUDY, NO_PLOT, Canvas, Size
from fwsim.tables import Table
from fwsim.tables.sheet import Sheet

_Rows: TypeAlias = Sequence[Mapping[str, Any]]


class Hooks:
    """Each does what the member of `RankedFit` with its name does, unless it says otherwise."""

    fit_settings: type[Settings]
    ranking_columns: ClassVar[Mapping[str, str]] = {}

    def fitting_for(self, table: Table, options: Any) -> Any:
        return carried_over(options, self.fit_settings)

    def read(self, table: Table, options: Any) -> Any:
        raise InputError("this model runs studies only: it has no `table_fit`, and no `read` for tables.")

    def batch(self, data_sets: Sequence[Any]) -> Iterator[tuple[list[int], Any]]:
        return (([position], data) for position, data in enumerate(data_sets))

    def conclusions(self, data: Any, rows: _Rows, options: Any) -> Iterable[str]:
        return ()

    def remarks(self, data: Any, rows: _Rows, options: Any) -> Iterable[str]:
        return ()

    def sheets(self, data: Any, rows: _Rows, options: Any) -> Iterable[Sheet]:
        """As `further_sheets`."""
        return ()

    def plot(self, figure: Canvas, data: Any, rows: _Rows, options: Any) -> Size:
        raise InputError(NO_PLOT)

    def pilot_study(self, data: Any, rows: _Rows, options: Any) -> Mapping[str, Any]:
        """As `pilot_blocks`."""
        raise InputError(NO_PILOT_STUDY)

    def analyse(self, request: Request) -> Analysis | None:
        """Takes over the whole command, --by included."""
        return None
