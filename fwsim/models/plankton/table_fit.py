"""The steps of `fwsim fit plankton`."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from fwsim.models.base import OK, Row
from fwsim.models.checks import Checked
from fwsim.models.meanings import Methods
from fwsim.models.plankton import meanings, remarks
from fwsim.models.plankton.candidates import CANDIDATES
from fwsim.models.plankton.checks import check_fit
from fwsim.models.plankton.pilot import pilot_study
from fwsim.models.plankton.plot import plot_fits, plotted
from fwsim.models.plankton.predictions import predictions
from fwsim.models.plankton.problem import Prepared, chosen_candidates
from fwsim.models.plankton.reader import read_survey
from fwsim.models.plankton.search import check_checkpoint
from fwsim.models.plankton.settings import PlanktonOptions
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
        if self.options.checkpoint:
            check_checkpoint(Path(self.options.checkpoint))
        return self.options

    def read(self, rows: Table, key: Key) -> list[Survey]:
        return [read_survey(rows, self.options)]

    def fit_all(self, data_sets: Sequence[list[Survey]]) -> Iterator[Ranking]:
        options = self.options
        searched = [each for each in chosen_candidates(options, bool(options.control)) if each.name != "monthly_means"]
        if searched:
            size = counted(len(searched), "candidate"), counted(len(data_sets), "survey")
            log.info("Fitting %s to %s, from %s each.", *size, counted(options.starts, "start"))
            if options.method == "particles" and not options.checkpoint:
                log.info("That can take minutes for each survey. --method gaussian is far faster.")
        return super().fit_all(data_sets)

    def _prepared(self, data: list[Survey]) -> Prepared:
        return Prepared.of(data[0], self.options)

    def checked(self, data: list[Survey], best: Row, rows: Sequence[Row]) -> Checked:
        return check_fit(self._prepared(data), best, data[0].labels.prey)

    def effects(self, group: _Group) -> Iterator[str]:
        return remarks.any_effect(group.result.rows)

    def conclusions(self, group: _Group) -> Iterator[str]:
        yield from remarks.on_best(group.result.rows)
        yield from remarks.what_is_taken(group.data[0], self._prepared(group.data), group.result.rows)
        yield from remarks.on_ranking(group.result.rows, self.options.method)

    def further_sheets(self, group: _Group) -> Iterator[Sheet]:
        return remarks.sheets(group.data[0], self._prepared(group.data), group.result.rows)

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
        idle = _idle_for_candidates(self.options, [row for group in groups for row in group.result.rows])
        surveys = [group.data[0] for group in groups]
        if all(survey.is_year_round for survey in surveys):
            idle["pulse_lead"] = "the prey is present all year"
        elif self.options.pulse_day is not None:
            idle["pulse_lead"] = "--pulse-day places the pulse"
        if not any(survey.had_repeats for survey in surveys):
            idle["tows"] = "no date has more than one row"
        if not self.request.wants_plot:
            idle["growth_days"] = "it is for --plot"
        elif not any(plotted(group.result.rows) for group in groups):
            idle["growth_days"] = "no candidate that --plot draws was fitted"
        return idle


def _idle_for_candidates(options: PlanktonOptions, rows: Sequence[Row]) -> dict[str, str]:
    fitted = [CANDIDATES[row["candidate"]] for row in rows if row["status"] == OK]
    mechanisms, idle = [each for each in fitted if each.is_mechanistic], dict[str, str]()
    if not mechanisms:
        unused = ("intervals", "profile", "method", "pulse_lead")
        idle |= dict.fromkeys(unused, "only benchmarks were fitted")
    elif options.intervals == "none":
        idle["profile"] = "--intervals is none"
    elif not any(name in each.parameters for each in mechanisms for name in options.profile):
        idle["profile"] = "no fitted candidate has those parameters"
    if all(each.name == "monthly_means" for each in fitted):
        unused_too = ("starts", "particles", "iterations", "seed", "jobs", "checkpoint")
        idle |= dict.fromkeys(unused_too, "no candidate needed a search")
    elif options.method == "gaussian" and len(mechanisms) == len(fitted):
        idle["iterations"] = "--method gaussian iterates only to mend a candidate that ends below one that it contains"
    if not any(each.driver for each in fitted):
        idle |= dict.fromkeys(("smoothing_days", "absent_days"), "the predator acts in no fitted candidate")
    if not any(each.driver in ("predator", "anomaly") for each in fitted):
        idle["predator_offset"] = "the predator acts in no fitted candidate"
    if not any(each.driver == "predator" and "eta" in each.parameters for each in fitted):
        idle["risk_intercept"] = "only nonconsumptive and both_effects use it"
    if not any(row["candidate"] == "control_predator" for row in rows):
        idle["control"] = "only the candidate control_predator uses it"
    return idle
