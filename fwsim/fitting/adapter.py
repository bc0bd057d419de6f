"""Keeps released models working that shape `fwsim fit` through the hooks on `Model`, and not by a `TableFit`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from fwsim.fitting.request import FitRequest
from fwsim.models.analysis import Analysis, Request
from fwsim.models.base import Model
from fwsim.models.ranked import RankedFit, Ranking
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import NO_PREDICTIONS, Canvas, Group, Size, TableFit
from fwsim.tables.sheet import Sheet
from fwsim.tables.table import Key, Table

_Group = Group[Any, Ranking]


class HookedFit(RankedFit):
    """Passes each step of a fit to the hook on the model that does it."""

    def __init__(self, model: Model[Any, Any, Any], request: Request) -> None:
        super().__init__(model, request)
        self.ranking_columns = model.ranking_columns

    @property
    def can_simulate(self) -> bool:
        return type(self.model).pilot_study is not Model.pilot_study

    def fitting_for(self, table: Table) -> Any:
        return self.model.fitting_for(table, self.options)

    def read(self, rows: Table, key: Key) -> Any:
        return self.model.read(rows, self.options)

    def batch(self, data_sets: Sequence[Any]) -> Iterator[tuple[list[int], Any]]:
        return self.model.batch(data_sets)

    def conclusions(self, group: _Group) -> Iterable[str]:
        return self.model.conclusions(group.data, group.result.rows, self.options)

    def further_sheets(self, group: _Group) -> Iterable[Sheet]:
        return self.model.sheets(group.data, group.result.rows, self.options)

    def remarks(self, group: _Group) -> Iterator[str]:
        yield from self.model.remarks(group.data, group.result.rows, self.options)
        yield from super().remarks(group)

    def plot(self, figure: Canvas, group: _Group) -> Size:
        return self.model.plot(figure, group.data, group.result.rows, self.options)

    def pilot_blocks(self, group: _Group) -> Mapping[str, Any]:
        return self.model.pilot_study(group.data, group.result.rows, self.options)


def table_fit_for(model: Model[Any, Any, Any], request: Request) -> TableFit[Any, Any]:
    return (model.table_fit or HookedFit)(model, request)


def whole_analysis(model: Model[Any, Any, Any], request: FitRequest) -> Analysis | None:
    """Run a model that takes over the whole command. Any other model gives None."""
    if "predictions" in request.wanted and type(model).analyse is not Model.analyse:
        raise SettingError("predictions", NO_PREDICTIONS)
    return model.analyse(request)
