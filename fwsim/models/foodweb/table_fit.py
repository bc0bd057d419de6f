"""`fwsim fit foodweb`: the ranked fit, whose remarks, plot and pilot also need to know how it was fitted."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fwsim.models.base import Row
from fwsim.models.foodweb import pilot, remarks
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.models.ranked import RankedFit, Ranking
from fwsim.models.rows import fit_rows, schema_for
from fwsim.models.table_fit import Canvas, Group, Size
from fwsim.tables.sheet import Sheet

_Group = Group[Series, Ranking]


class SeriesFit(RankedFit):
    def conclusion(self, group: _Group) -> str:
        rows, sentences = group.result.rows, [super().conclusion(group)]
        if wider := remarks.wider_bounds(rows, self.fitting):
            sentences += remarks.on_deciding_bounds(rows, self._refit(group.data, wider), self.fitting)
        return " ".join(sentences)

    def _refit(self, series: Series, fitting: FoodWebFitting) -> list[Row]:
        fits = list(self.model.fit(series, fitting))
        return list(fit_rows(self.model, fits, np.ones(1, np.int64), schema_for(self.model, fits)).to_pylist())

    def sheets(self, group: _Group) -> Iterator[Sheet]:
        yield from super().sheets(group)
        yield from remarks.kill_sheets(group.data, group.result.rows, self.fitting)

    def remarks(self, group: _Group) -> Iterator[str]:
        yield from remarks.remarks(group.data, group.result.rows, self.fitting, self.options)
        yield from super().remarks(group)

    def plot(self, figure: Canvas, group: _Group) -> Size:
        from fwsim.models.foodweb.plot import plot_fits

        return plot_fits(figure, group.data, group.result.rows, self.fitting)

    def pilot_blocks(self, group: _Group) -> Mapping[str, Any]:
        return pilot.study_blocks(group.data, group.result.rows, self.fitting)
