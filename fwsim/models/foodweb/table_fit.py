"""`fwsim fit foodweb`: the ranked fit, whose remarks, plot and pilot also need to know how it was fitted."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fwsim.models.base import Row
from fwsim.models.foodweb import pilot, remarks, term_remarks
from fwsim.models.foodweb.fitted import best_fits
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.models.ranked import RankedFit, Ranking, ranked, ranking_sheets
from fwsim.models.rows import fit_rows, schema_for
from fwsim.models.table_fit import Canvas, Group, Size
from fwsim.tables.sheet import Sheet, listed

_MOST_TOLD_IN_FULL = 2  # data models
_Group = Group[Series, Ranking]


class SeriesFit(RankedFit):
    def conclusion(self, group: _Group) -> str:
        rows, sentences = group.result.rows, [super().conclusion(self._told_in_full(group))]
        if len(self.fitting.data_models) > _MOST_TOLD_IN_FULL:
            others = [f"{row['candidate']} with {row['data_model']} data" for row in best_fits(rows)[:-1]]
            sentences += [f"From less of the table, the best is {listed(others)}."] * bool(others)
        sentences += term_remarks.conclusions(group.data, rows, self.fitting)
        if wider := remarks.wider_bounds(rows, self.fitting):
            sentences += remarks.on_deciding_bounds(rows, self._refit(group.data, wider), self.fitting)
        return " ".join(sentences)

    def _told_in_full(self, group: _Group) -> _Group:
        """Of many data models, only the one that uses most."""
        rows = group.result.rows
        if len(self.fitting.data_models) <= _MOST_TOLD_IN_FULL or not (best := best_fits(rows)):
            return group
        fullest = [row for row in rows if row["data_model"] == best[-1]["data_model"]]
        return replace(group, result=replace(group.result, rows=fullest))

    def _refit(self, series: Series, fitting: FoodWebFitting) -> list[Row]:
        fits = list(self.model.fit(series, fitting))
        return list(fit_rows(self.model, fits, np.ones(1, np.int64), schema_for(self.model, fits)).to_pylist())

    def sheets(self, group: _Group) -> Iterator[Sheet]:
        in_full = self._told_in_full(group).result.rows
        for fits in ranked(group.result.rows).values():
            sheets = ranking_sheets(fits, self.model.criterion, {})
            yield from sheets if fits[0] in in_full else itertools.islice(sheets, 1)
        yield from term_remarks.sheets(group.data, group.result.rows)
        yield from remarks.kill_sheets(group.data, group.result.rows, self.fitting)

    def remarks(self, group: _Group) -> Iterator[str]:
        yield from remarks.remarks(group.data, group.result.rows, self.fitting, self.options)
        yield from super().remarks(self._told_in_full(group))

    def plot(self, figure: Canvas, group: _Group) -> Size:
        from fwsim.models.foodweb.plot import plot_fits

        return plot_fits(figure, group.data, group.result.rows, self.fitting)

    def pilot_blocks(self, group: _Group) -> Mapping[str, Any]:
        return pilot.study_blocks(group.data, group.result.rows, self.fitting)
