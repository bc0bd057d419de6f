"""The usual `TableFit`: the fitter of the model's studies, with a row for each candidate, ranked."""

import logging
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from fwsim.errors import FwsimError, InputError
from fwsim.models import checks, derived
from fwsim.models.analysis import Request
from fwsim.models.averaging import Average
from fwsim.models.base import OK, Fits, Model, Row
from fwsim.models.check_columns import capitalised, tally
from fwsim.models.checks import Checked
from fwsim.models.derived import contenders
from fwsim.models.generic_checks import check_by_simulation
from fwsim.models.meanings import Meaning
from fwsim.models.ranked_rows import estimate_names, fit_name, has_intervals, is_plausible, leaders, ranked
from fwsim.models.ranked_sheets import MOST_RANKED_SHOWN, ranking_sheets
from fwsim.models.ranked_words import best_cells, opening, tally_of_winners, verdict_on
from fwsim.models.rows import fit_rows, schema_for
from fwsim.models.settings import carried_over
from fwsim.models.simulated_tables import Simulator
from fwsim.models.table_fit import NO_PILOT_STUDY, Group, Remark, TableFit
from fwsim.tables.sheet import Sheet, listed
from fwsim.tables.table import Key, Table

__all__ = ["RankedFit", "Ranking", "contenders", "fit_name", "is_plausible", "leaders", "ranked", "ranking_sheets"]

log = logging.getLogger(__name__)

_MOST_ANSWERS = 4
_MOST_IN_OVERVIEW = 100
_MOST_DOUBTED = 8


@dataclass(frozen=True)
class Ranking:
    """The fits to one data set, in two forms."""

    table: pa.Table
    rows: list[Row]
    checked: Mapping[str, Checked] = field(default_factory=dict)  # the best fit of each data model
    findings: Sequence[str] = ()  # sentences that were worked out beside the fits, for `RankedFit.effects`
    doubted: frozenset[str] = frozenset()  # data models whose best fit, for what those say, is not "clearly" the best

    def with_numbers(self, columns: Mapping[str, Sequence[float | None]]) -> "Ranking":
        return self._with({name: pa.array(values, pa.float64()) for name, values in columns.items()})

    def with_checks(self, checked: Mapping[str, Checked]) -> "Ranking":
        best = leaders(self.rows)
        own = [checked.get(row["data_model"]) if any(row is each for each in best) else None for row in self.rows]
        columns = {
            "p_fit": pa.array([each and each.p for each in own], pa.float64()),
            "failed_checks": pa.array([each and each.failed_names for each in own], pa.string()),
        }
        return replace(self._with(columns), checked=checked)

    def _with(self, columns: Mapping[str, pa.Array]) -> "Ranking":
        table = self.table
        for name, values in columns.items():
            if name in table.column_names:
                table = table.set_column(table.column_names.index(name), name, values)
            else:
                table = table.append_column(name, values)
        return replace(self, table=table, rows=table.to_pylist())


_Group: TypeAlias = Group[Any, Ranking]


class RankedFit(TableFit[Any, Ranking]):
    model: Model[Any, Any, Any]
    ranking_columns: Mapping[str, str] = {}
    """The extra columns that are printed beside the criterion, with their headings."""

    def __init__(self, model: Model[Any, Any, Any], request: Request) -> None:
        super().__init__(model, request)
        self.fitting = self.fitting_for(request.table)

    def fitting_for(self, table: Table) -> Any:
        """How to fit this table. By default, the options that are also fit settings carry over."""
        return carried_over(self.options, self.model.fit_settings)

    def batch(self, data_sets: Sequence[Any]) -> Iterator[tuple[list[int], Any]]:
        """Join the results of `read` into batches, each with the positions that it holds, to fit faster."""
        return (([position], data) for position, data in enumerate(data_sets))

    @abstractmethod
    def read(self, rows: Table, key: Key) -> Any:
        """A batch of one data set, in the form that the model's `fit` takes."""

    def fit(self, data: Any) -> Ranking:
        return next(self.fit_all([data]))

    def fit_batch(self, batch: Any) -> Iterable[Fits]:
        """As in a study. Override to move the progress bar within a long fit."""
        return self.model.fit(batch, self.fitting)

    def fit_all(self, data_sets: Sequence[Any]) -> Iterator[Ranking]:
        batches, rankings = [], {}
        for positions, batch in self.batch(data_sets):
            batches.append((positions, list(self.fit_batch(batch))))
            self.advance(0 if self.request.checks else len(positions))  # the checks take longer than the fits
        schema = schema_for(self.model, [each for _, fits in batches for each in fits])
        for positions, fits in batches:
            table = fit_rows(self.model, fits, np.ones(len(positions), np.int64), schema)
            rows, size = table.to_pylist(), len(fits)
            for position, first in zip(positions, range(0, len(rows), size), strict=True):
                rankings[position] = Ranking(table.slice(first, size), rows[first : first + size])
        return (self._finished(data, rankings[position]) for position, data in enumerate(data_sets))

    def _finished(self, data: Any, ranking: Ranking) -> Ranking:
        best = leaders(ranking.rows) if self.request.checks else []
        ranking = ranking.with_checks({row["data_model"]: self.checked(data, row, ranking.rows) for row in best})
        return self.examined(data, ranking)

    def checked(self, data: Any, best: Row, rows: Sequence[Row]) -> Checked:
        """Test the best fit of one data model, usually by `checks.calibrated`."""
        if not self.can_simulate:
            return Checked(why_not="the model cannot simulate from its fit")
        simulator = Simulator(self.model, self.fitting, self.simulate_from_fit, self._pilot_from)
        return check_by_simulation(simulator, data, best, rows)

    def simulate_from_fit(self, data: Any, row: Row, seed: int, replicates: range) -> Any | None:
        """A batch with the design of `data`, simulated from one of its fits, for the default `checked`.

        With None, the checks simulate the study of `pilot_blocks` instead, if that has the same design.
        """
        return None

    @property
    def can_simulate(self) -> bool:
        own = type(self)
        return (
            own.simulate_from_fit is not RankedFit.simulate_from_fit or own.pilot_blocks is not RankedFit.pilot_blocks
        )

    def _pilot_from(self, data: Any, rows: Sequence[Row]) -> Mapping[str, Any]:
        return self.pilot_blocks(Group((), "", data, Ranking(pa.Table.from_pylist(rows), list(rows))))

    def examined(self, data: Any, ranking: Ranking) -> Ranking:
        """The place to add columns that only a user's own fits get."""
        return ranking

    def tabulate(self, group: _Group) -> pa.Table:
        table = group.result.table.drop_columns({"replicate"}.intersection(self.request.by))
        if self.model.criterion is None or not (names := list(self._derived(group))):
            return table
        averages = {name: derived.averages(fits, names) for name, fits in ranked(group.result.rows).items()}
        return derived.with_averages(table, averages, names)

    def _meanings(self, group: _Group) -> dict[str, Meaning]:
        names = estimate_names(group.result.rows[0])
        return {name: meaning for name in names if (meaning := self.meaning(group, name))}

    def _derived(self, group: _Group) -> dict[str, Meaning]:
        return {name: meaning for name, meaning in self._meanings(group).items() if meaning.is_derived}

    def conclusion(self, group: _Group) -> str:
        """Whether the model fits, then whether there is any effect, and only then which candidate is best."""
        rows, on_checks = group.result.rows, list(_on_checks(group.result))
        passed = [text for checked, text in on_checks if checked.p is not None and not checked.failures]
        unchecked = [text for checked, text in on_checks if checked.p is None]
        paragraphs = [
            [*self.doubts(group), *passed],
            [*self.effects(group), *(self.verdict(group, fits) for fits in ranked(rows).values())],
            list(self._on_derived(group)),
            [*self.conclusions(group), *unchecked],
        ]
        return "\n".join(" ".join(sentences) for sentences in paragraphs if sentences)

    def doubts(self, group: _Group) -> Iterator[str]:
        return (text for checked, text in _on_checks(group.result) if checked.failures)

    def effects(self, group: _Group) -> Iterable[str]:
        """Sentences on whether there is anything to explain: any predation, or any effect of a treatment."""
        return group.result.findings

    def verdict(self, group: _Group, fits: Sequence[Row]) -> str:
        """Which candidate is best, of one data model's fits. They are in order."""
        is_doubted = checks.has_failed(fits[0]) or fits[0]["data_model"] in group.result.doubted
        return verdict_on(fits, self.model.criterion, is_doubted, self._meanings(group))

    def main_fits(self, group: _Group) -> Sequence[Row]:
        """Those behind `answers`, best first. By default, of the last data model that has a fit."""
        rankings = ranked(group.result.rows)
        return rankings[best[-1]["data_model"]] if (best := leaders(group.result.rows)) else []

    def headlines(self, group: _Group, names: list[str]) -> list[str]:
        """Which of the derived quantities the conclusion speaks of."""
        if type(self).answers is RankedFit.answers:
            return names[:_MOST_ANSWERS]
        return names

    def answers(self, group: _Group, quantities: Mapping[str, Average]) -> Iterable[str]:
        """Sentences on the `headlines`. Those that no contender has are missing."""
        return derived.plain_answers(quantities, self._derived(group))

    def _on_derived(self, group: _Group) -> Iterator[str]:
        fits = self.main_fits(group)
        quantities = derived.averages(fits, self.headlines(group, list(self._derived(group))))
        if not quantities or not (sentences := list(self.answers(group, quantities))):
            return
        if len(leaders(group.result.rows)) > 1:
            yield f"What follows is from the {fits[0]['data_model']} data."
        yield from sentences
        yield from derived.on_averaging(fits, list(quantities), self.model.criterion)

    def conclusions(self, group: _Group) -> Iterable[str]:
        """Further sentences on what the fits mean."""
        return ()

    def joint_conclusion(self, groups: Sequence[_Group]) -> str:
        if self.model.criterion is None:
            rows = [row for group in groups for row in group.result.rows]
            return f"Of {len(rows):,} fits to {len(groups):,} groups, {sum(r['status'] != OK for r in rows):,} failed."
        rankings: dict[str, list[list[Row]]] = {}
        for group in groups:
            for data_model, fits in ranked(group.result.rows).items():
                rankings.setdefault(data_model, []).append(fits)
        tallies = [tally_of_winners(each, self.model.criterion) for each in rankings.values()]
        checked = [each for group in groups for each in group.result.checked.values()]
        noun = "groups" if len(rankings) == 1 else "pairs of a group and a data model"
        return " ".join([*tally(checked, noun, "The best fit"), *tallies])

    def sheets(self, group: _Group) -> Iterator[Sheet]:
        yield from self.ranking_sheets(group, group.result.rows)
        yield from self.further_sheets(group)
        yield from self.check_sheets(group)

    def ranking_sheets(self, group: _Group, rows: Sequence[Row]) -> Iterator[Sheet]:
        """For each data model among these rows: the candidates, their estimates, and the derived quantities."""
        return ranking_sheets(rows, self.model.criterion, self.ranking_columns, self._meanings(group))

    def further_sheets(self, group: _Group) -> Iterable[Sheet]:
        return ()

    def check_sheets(self, group: _Group) -> Iterator[Sheet]:
        for row in leaders(group.result.rows):
            if checked := group.result.checked.get(row["data_model"]):
                yield from checks.sheet(checked, fit_name(row))

    def remarks(self, group: _Group) -> Iterator[str]:
        rows, quantities = group.result.rows, self._derived(group)
        for status in dict.fromkeys(row["status"] for row in rows if row["status"] != OK):
            names = [fit_name(row) for row in rows if row["status"] == status]
            failed = listed(names) if len(names) > MOST_RANKED_SHOWN else ", ".join(names)
            yield Remark(f"Failed ({status}), and left out: {failed}.", f"failed {status}")
        for row in (
            row for fits in ranked(rows).values() for row in fits[: _MOST_DOUBTED if self.model.criterion else None]
        ):
            is_shown = is_plausible(row) or (row["status"] == OK and self.model.criterion is None)
            if is_shown and (names := [name for name in row["unidentified"].split() if name not in quantities]):
                text = f"{fit_name(row)}: the data cannot identify {', '.join(names)}. Do not rely on the estimate."
                yield Remark(text, "unidentified")

    def pilot_study(self, group: _Group) -> Mapping[str, Any]:
        rows = group.result.rows
        if not any(row["status"] == OK for row in rows):
            raise FwsimError("--save-config: every fit failed, so there is no truth to save.")
        blocks = self.pilot_blocks(group)
        _caution_if_simplest([row for row in rows if row["delta"] is not None])
        return blocks

    def pilot_blocks(self, group: _Group) -> Mapping[str, Any]:
        """As `TableFit.pilot_study`, given that some candidate was fitted."""
        raise InputError(NO_PILOT_STUDY)

    def overview(self, groups: Sequence[_Group]) -> Iterable[Sheet]:
        if len(groups) <= self.most_in_full:
            return []
        if self.model.criterion is None:
            return [Sheet(f"Fitted {len(groups):,} data sets. --out writes every fit.", [], [])]
        rows = [
            [*group.key, data_model, *best_cells(fits)]
            for group in groups[:_MOST_IN_OVERVIEW]
            for data_model, fits in ranked(group.result.rows).items()
        ]
        title = f"The best candidate for each {' and '.join(self.request.by)}, by {self.model.criterion}"
        headings = [*self.request.by, "data model", "best", "weight", ""]
        more = f"These are the first {_MOST_IN_OVERVIEW} groups. " if len(groups) > _MOST_IN_OVERVIEW else ""
        return [Sheet(title, headings, rows, len(headings) - 2, f"{more}--out writes every fit.")]

    def common_remarks(self, groups: Sequence[_Group]) -> Iterator[str]:
        if len(groups) > self.most_in_full:
            rows = [row for group in groups for row in group.result.rows]
            failed, vague = sum(row["status"] != OK for row in rows), sum(bool(row["unidentified"]) for row in rows)
            if any(map(has_intervals, rows)):
                yield (
                    f"Of {len(rows)} fits, {failed} failed, and {vague} have a parameter that the data cannot "
                    "identify. The columns status and unidentified say which."
                )
            elif failed:
                yield f"Of {len(rows)} fits, {failed} failed. The column status says which."


def _on_checks(ranking: Ranking) -> Iterator[tuple[Checked, str]]:
    for row in leaders(ranking.rows):
        if checked := ranking.checked.get(row["data_model"]):
            first, *rest = checks.verdict(checked, row["candidate"])
            first = opening(row, first) if len(ranking.checked) > 1 else capitalised(first)
            yield checked, " ".join([first, *rest])


def _caution_if_simplest(rows: Sequence[Row]) -> None:
    rivals = [row for row in rows if row["data_model"] == rows[-1]["data_model"]]
    if len(rivals) > 1 and min(rivals, key=lambda row: row["delta"])["k"] == min(row["k"] for row in rivals):
        log.warning(
            "The best fit is the simplest candidate, which even the smallest samples tend to pick. To ask how much "
            "data would reveal a richer one, make that the truth: fit it alone, with --candidates."
        )
