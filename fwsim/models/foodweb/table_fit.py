"""`fwsim fit foodweb`: the ranked fit, whose remarks, plot and pilot also need to know how it was fitted."""

import itertools
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fwsim.host import quoted_for_shell
from fwsim.models import sampled
from fwsim.models.analysis import Request
from fwsim.models.base import Row
from fwsim.models.checks import LEVEL, Checked
from fwsim.models.foodweb import checks, pilot, predation, remarks, term_remarks
from fwsim.models.foodweb.export import Export
from fwsim.models.foodweb.fitted import Fitted, best_fits
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting
from fwsim.models.foodweb.steps import is_survey
from fwsim.models.ranked import RankedFit, Ranking, ranked, ranking_sheets
from fwsim.models.rows import fit_rows, schema_for
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import Canvas, Group, Size
from fwsim.statespace.importance import Sampled
from fwsim.tables.sheet import Sheet, listed

log = logging.getLogger(__name__)

_MOST_TOLD_IN_FULL = 2  # data models
_Group = Group[Series, Ranking]


class SeriesFit(RankedFit):
    progress_unit = "fits"

    def __init__(self, model: Any, request: Request) -> None:
        super().__init__(model, request)
        if path := self.options.save_equations:
            if Path(path).suffix.lower() not in (".yaml", ".yml"):
                raise SettingError("save_equations", "the name must end in .yaml or .yml.")
            for each in (Path(path), _table_beside(path)):
                if each.exists():
                    raise SettingError("save_equations", f"{each} exists, and may hold your edits. Give another name.")
                request.check_output(each, [".yaml", ".yml"])
            if len(request.groups()) > 1:
                raise SettingError("save_equations", "it takes one data set, and --by made several. Fit one alone.")

    def steps(self, data: Series) -> int:
        """The check of each data model, and the test of predation."""
        return len(self.fitting.data_models) + 1 if self.request.checks else 1

    def checked(self, data: Series, best: Row, rows: Sequence[Row]) -> Checked:
        checked = checks.check(Fitted(data, best, self.fitting))
        self.advance(1)
        return checked

    def _with_predation(self, series: Series, ranking: Ranking) -> Ranking:
        if not (self.request.checks and (best := best_fits(ranking.rows))):
            return ranking.with_numbers({predation.COLUMN: [None] * len(ranking.rows)})
        found = predation.tested(series, self.fitting)
        from_counts = {name for name in self.fitting.data_models if not any(DATA_MODELS[name])}
        findings = [predation.sentence(found, has_seen_kills=len(from_counts) < len(self.fitting.data_models))]
        doubted = set() if found and found.p < LEVEL else from_counts
        for row in best:
            if sentence := predation.on_limited_predator(Fitted(series, row, self.fitting)):
                findings += [sentence] * (row is best[-1])
                doubted.add(row["data_model"])
        ranking = replace(ranking, findings=findings, doubted=frozenset(doubted))
        return ranking.with_numbers({predation.COLUMN: [found and found.p] * len(ranking.rows)})

    def examined(self, data: Series, ranking: Ranking) -> Ranking:
        def sample(row: Row) -> Sampled | None:
            if not is_survey(data, row["data_model"], self.fitting):
                return None
            fitted = Fitted(data, row, self.fitting)
            return fitted.sampled_loglik() if fitted.has_hidden_states else None

        return sampled.with_sampled_logliks(self._with_predation(data, ranking), sample)

    def further_tables(self, groups: Sequence[_Group]) -> Iterator[tuple[Any, pa.Table | bytes]]:
        if not (path := self.options.save_equations):
            return
        if not (best := best_fits(groups[0].result.rows)):
            log.warning("--save-equations: every fit failed, so there is nothing to write.")
            return
        export = Export(Fitted(groups[0].data, best[-1], self.fitting), self.request.table, not self.options.species)
        if export.columns:
            yield _table_beside(path), export.own_table()
            command = f"{quoted_for_shell(_table_beside(path))} --site stretch"
        else:
            words = [self.request.table.name]
            for flag, columns in (("--time", self.options.time), ("--site", self.options.site or ())):
                words += [word for column in columns for word in (flag, column)]
            command = " ".join(map(quoted_for_shell, words))
        yield path, export.text(Path(path), command).encode()
        log.info("Wrote %s. To fit it: fwsim fit %s %s", path, quoted_for_shell(path), command)
        for difference in export.differences:
            log.warning("%s is not quite the model that was fitted. %s", path, difference)

    def conclusion(self, group: _Group) -> str:
        rows, sentences = group.result.rows, [super().conclusion(self._told_in_full(group))]
        if len(self.fitting.data_models) > _MOST_TOLD_IN_FULL:
            others = [f"{row['candidate']} with {row['data_model']} data" for row in best_fits(rows)[:-1]]
            sentences += [f"From less of the table, the best is {listed(others)}."] * bool(others)
        for best in best_fits(rows)[-1:]:
            sentences += sampled.doubts([row for row in rows if row["data_model"] == best["data_model"]])
        sentences += term_remarks.conclusions(rows)
        if wider := remarks.wider_bounds(rows, self.fitting):
            sentences += remarks.on_deciding_bounds(rows, self._refit(group.data, wider), self.fitting)
        return " ".join(sentences)

    def effects(self, group: _Group) -> Iterator[str]:
        yield from super().effects(group)
        yield from term_remarks.effects(group.data, group.result.rows)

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
        yield from self.check_sheets(self._told_in_full(group))

    def remarks(self, group: _Group) -> Iterator[str]:
        yield from sampled.remarks(group.result.rows)
        yield from remarks.remarks(group.data, group.result.rows, self.fitting, self.options)
        yield from super().remarks(self._told_in_full(group))

    def plot(self, figure: Canvas, group: _Group) -> Size:
        from fwsim.models.foodweb.plot import plot_fits

        return plot_fits(figure, group.data, group.result.rows, self.fitting)

    def pilot_blocks(self, group: _Group) -> Mapping[str, Any]:
        return pilot.study_blocks(group.data, group.result.rows, self.fitting)


def _table_beside(path: str) -> Path:
    return Path(path).with_name(f"{Path(path).stem}_table.csv")
