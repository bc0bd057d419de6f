"""The plankton model's side of `fwsim fit`."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from fwsim.models.base import Row
from fwsim.models.checks import Checked
from fwsim.models.glossary import Term
from fwsim.models.meanings import Methods
from fwsim.models.plankton import meanings, remarks
from fwsim.models.plankton.checks import check_fit
from fwsim.models.plankton.idle import idle_options
from fwsim.models.plankton.pilot import pilot_study
from fwsim.models.plankton.plot import plot_fits
from fwsim.models.plankton.predictions import predictions
from fwsim.models.plankton.problem import PreparedSurvey, chosen_candidates
from fwsim.models.plankton.reader import read_survey
from fwsim.models.plankton.schedule import check_checkpoint
from fwsim.models.plankton.settings import PlanktonOptions
from fwsim.models.plankton.sheets import sheets
from fwsim.models.plankton.survey import Survey
from fwsim.models.predictions import Prediction
from fwsim.models.ranked import RankedFit, Ranking, is_plausible
from fwsim.models.table_fit import Canvas, Group, Size
from fwsim.tables.sheet import Sheet, counted
from fwsim.tables.table import Key, Table

log = logging.getLogger(__name__)

_Group: TypeAlias = Group[list[Survey], Ranking]  # a batch of one survey


class PlanktonFit(RankedFit):
    options: PlanktonOptions
    ranking_columns: Mapping[str, str] = {"loglik_se": "loglik\nMC SE", "mc_tie": "within\nMC error"}

    def fitting_for(self, table: Table) -> PlanktonOptions:
        if folder := self.options.checkpoint_folder:
            check_checkpoint(folder)
        return self.options

    def read(self, rows: Table, key: Key) -> list[Survey]:
        return [read_survey(rows, self.options)]

    def fit_all(self, data_sets: Sequence[list[Survey]]) -> Iterator[Ranking]:
        options = self.options
        candidates = chosen_candidates(options, has_control=bool(options.control))
        searched = [candidate for candidate in candidates if candidate.name != "monthly_means"]
        if searched:
            size = counted(len(searched), "candidate"), counted(len(data_sets), "survey")
            log.info("Fitting %s to %s, from %s each.", *size, counted(options.starts, "start"))
            if options.method == "particles" and not options.checkpoint:
                log.info("That can take minutes for each survey. --method gaussian is far faster.")
        return super().fit_all(data_sets)

    def _prepared(self, data: list[Survey]) -> PreparedSurvey:
        return PreparedSurvey.of(data[0], self.options)

    def checked(self, data: list[Survey], best: Row, rows: Sequence[Row]) -> Checked:
        return check_fit(self._prepared(data), best, data[0].labels.prey)

    def effects(self, group: _Group) -> Iterator[str]:
        return remarks.any_effect(group.result.rows)

    def conclusions(self, group: _Group) -> Iterator[str]:
        yield from remarks.on_best(group.result.rows)
        yield from remarks.what_is_taken(group.data[0], self._prepared(group.data), group.result.rows)
        if on_ranking := " ".join(remarks.on_ranking(group.result.rows, self.options.method)):
            yield f"\n{on_ranking}"

    def terms(self) -> Iterator[Term]:
        yield from super().terms()
        yield Term(r"\bno interval\b", "Only the parameters in --profile get an interval, because each takes time.")
        yield Term(
            r"\bMonte Carlo error\b|\bMC SE\b",
            "The likelihood is found by simulation, so it has a little random noise, called Monte Carlo (MC) error.",
        )

    def further_sheets(self, group: _Group) -> Iterator[Sheet]:
        return sheets(group.data[0], self._prepared(group.data), group.result.rows)

    def remarks(self, group: _Group) -> Iterator[str]:
        yield from remarks.remarks(group.data[0], self._prepared(group.data), group.result.rows)
        yield from super().remarks(group)

    def predictions(self, group: _Group) -> Iterator[Prediction]:
        if plausible := sorted(filter(is_plausible, group.result.rows), key=lambda row: row["delta"]):
            yield from predictions(group.data[0], self._prepared(group.data), plausible, self.options.seed)

    def methods(self, group: _Group) -> Methods:
        return meanings.methods(group.data[0], self._prepared(group.data), group.result.rows, self.options)

    def plot(self, figure: Canvas, group: _Group) -> Size:
        return plot_fits(figure, group.data[0], group.result.rows, self.options)

    def pilot_blocks(self, group: _Group) -> dict[str, Any]:
        return pilot_study(self.model, group.data[0], self.options, group.result.rows)

    def idle_options(self, groups: Sequence[_Group]) -> dict[str, str]:
        surveys = [group.data[0] for group in groups]
        rows = [row for group in groups for row in group.result.rows]
        return idle_options(self.options, surveys, rows, self.request.wants_plot)
