"""The usual `TableFit`: the fitter of the model's studies, with a row for each candidate, ranked."""

import logging
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from fwsim.errors import FwsimError, InputError
from fwsim.models import checks, derived, glossary, ranked_words
from fwsim.models.analysis import Request
from fwsim.models.averaging import Average
from fwsim.models.base import OK, Fits, Model, Row
from fwsim.models.check_columns import tally
from fwsim.models.checks import Checked
from fwsim.models.derived import contenders
from fwsim.models.generic_checks import check_by_simulation
from fwsim.models.meanings import Meaning, listed_or_counted
from fwsim.models.ranked_rows import (
    ONLY_DATA_MODEL,
    estimate_names,
    fit_name,
    has_intervals,
    is_plausible,
    leaders,
    ranked,
)
from fwsim.models.ranked_sheets import MOST_RANKED_SHOWN, best_cells, ranking_sheets
from fwsim.models.ranked_verdicts import Standing, compare, count_winners, weak_estimates
from fwsim.models.rows import fit_rows, schema_for
from fwsim.models.settings import carried_over
from fwsim.models.simulated_tables import Simulator
from fwsim.models.table_fit import NO_PILOT_STUDY, Group, Remark, TableFit
from fwsim.tables.sheet import Sheet
from fwsim.tables.table import Key, Table

__all__ = ["RankedFit", "Ranking", "contenders", "fit_name", "is_plausible", "leaders", "ranked", "ranking_sheets"]

log = logging.getLogger(__name__)

_MOST_ANSWERS = 4
_MOST_IN_OVERVIEW = 100
_MOST_DOUBTED = 8


@dataclass(frozen=True)
class Ranking:
    """The fits to one data set, as a table and as the rows of that table."""

    table: pa.Table
    rows: list[Row]
    checked: Mapping[str, Checked] = field(default_factory=dict)  # the best fit of each data model
    findings: Sequence[str] = ()  # sentences that were worked out beside the fits, for `RankedFit.effects`
    doubted: frozenset[str] = frozenset()  # data models whose best fit, for what those say, is not "clearly" the best

    def with_numbers(self, columns: Mapping[str, Sequence[float | None]]) -> "Ranking":
        return self._with({name: pa.array(values, pa.float64()) for name, values in columns.items()})

    def with_checks(self, checked: Mapping[str, Checked]) -> "Ranking":
        """Add the columns of the checks. Only the best fit of each data model has values in them."""
        of_best = {id(row): checked.get(row["data_model"], Checked()) for row in leaders(self.rows)}
        of_rows = [of_best.get(id(row), Checked()) for row in self.rows]
        columns = {
            "p_fit": pa.array([outcome.p for outcome in of_rows], pa.float64()),
            "failed_checks": pa.array([outcome.failed_names for outcome in of_rows], pa.string()),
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
    """Fits a user's table as the model's studies fit their data, and ranks the candidates. Subclasses write `read`."""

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
            if not self.request.checks:  # if there are checks, they take most of the time, and move the bar
                self.advance(len(positions))
        schema = schema_for(self.model, [fit for _, fits in batches for fit in fits])
        for positions, fits in batches:
            table = fit_rows(self.model, fits, np.ones(len(positions), np.int64), schema)
            rows, size = table.to_pylist(), len(fits)
            for position, first in zip(positions, range(0, len(rows), size), strict=True):
                rankings[position] = Ranking(table.slice(first, size), rows[first : first + size])
        return (self._finished(data, rankings[position]) for position, data in enumerate(data_sets))

    def _finished(self, data: Any, ranking: Ranking) -> Ranking:
        checked = {}
        if self.request.checks:
            checked = {row["data_model"]: self.checked(data, row, ranking.rows) for row in leaders(ranking.rows)}
        return self.examined(data, ranking.with_checks(checked))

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
        return self._overrides("simulate_from_fit") or self._overrides("pilot_blocks")

    def _overrides(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(RankedFit, method)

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

    def terms(self) -> Iterator[glossary.Term]:
        yield from super().terms()
        yield from (glossary.CANDIDATE, glossary.DATA_MODEL, glossary.ON_A_BOUND, glossary.IDENTIFIED)
        if self.model.criterion is not None:
            yield from (glossary.criterion_term(self.model.criterion), glossary.WEIGHT, glossary.RANKING_COLUMNS)

    def conclusion(self, group: _Group) -> str:
        """Say whether the model fits, then whether there is any effect, and only then which candidate is best."""
        on_checks = list(self._on_checks(group.result))
        passed = [text for checked, text in on_checks if checked.p is not None and not checked.failures]
        unchecked = [text for checked, text in on_checks if checked.p is None]
        paragraphs = [
            *self.doubts(group),
            " ".join(passed),
            " ".join(self.effects(group)),
            *(self.verdict(group, fits) for fits in ranked(group.result.rows).values()),
            *self._on_derived(group),
            " ".join(self.conclusions(group)),
            " ".join(unchecked),
        ]
        return "\n".join(filter(None, paragraphs))

    def doubts(self, group: _Group) -> Iterator[str]:
        return (text for checked, text in self._on_checks(group.result) if checked.failures)

    def _on_checks(self, ranking: Ranking) -> Iterator[tuple[Checked, str]]:
        """Give the checks of each data model's best fit, with what to say of them."""
        for row in leaders(ranking.rows):
            if checked := ranking.checked.get(row["data_model"]):
                data = self.data_model_words(row["data_model"]) if len(ranking.checked) > 1 else ""
                yield checked, ranked_words.opening(data, " ".join(checks.verdict(checked, row["candidate"])))

    def data_model_words(self, name: str) -> str:
        """Word a data model, to follow "With" or "from". Override to say what it uses: "the counts and diets"."""
        if name == ONLY_DATA_MODEL:
            return ""
        return f"the {name} data model"

    def effects(self, group: _Group) -> Iterable[str]:
        """Sentences on whether there is anything to explain: any predation, or any effect of a treatment."""
        return group.result.findings

    def verdict(self, group: _Group, fits: Sequence[Row]) -> str:
        """Say which of one data model's fits is best, and what its estimates are. The fits come best first."""
        is_doubted = checks.has_failed(fits[0]) or fits[0]["data_model"] in group.result.doubted
        verdict = compare(fits, self.model.criterion is not None, is_doubted)
        data = self.data_model_words(fits[0]["data_model"])
        paragraphs = [ranked_words.on_verdict(verdict, self.model.criterion, data)]
        if verdict.standing is not Standing.NONE_FITTED:
            meanings = self._meanings(group)
            weak = weak_estimates(verdict.best, meanings, self.model.why_bound_is_usual)
            paragraphs += ranked_words.on_estimates(verdict.best, weak, meanings)
        return "\n".join(paragraphs)

    def main_fits(self, group: _Group) -> Sequence[Row]:
        """Give the fits behind `answers`, best first. By default they are of the last data model that has a fit."""
        best = leaders(group.result.rows)
        if not best:
            return []
        return ranked(group.result.rows)[best[-1]["data_model"]]

    def headlines(self, group: _Group, names: list[str]) -> list[str]:
        """Choose the derived quantities that the conclusion speaks of."""
        if not self._overrides("answers"):
            return names[:_MOST_ANSWERS]
        return names

    def answers(self, group: _Group, quantities: Mapping[str, Average]) -> Iterable[str]:
        """Sentences on the `headlines`. Those that no contender has are missing."""
        return derived.plain_answers(quantities, self._derived(group))

    def _on_derived(self, group: _Group) -> Iterator[str]:
        """Write a paragraph of answers, and then one on how they were averaged."""
        fits, meanings = self.main_fits(group), self._derived(group)
        quantities = derived.averages(fits, self.headlines(group, list(meanings)))
        if not quantities or not (sentences := list(self.answers(group, quantities))):
            return
        if len(leaders(group.result.rows)) > 1:
            data = self.data_model_words(fits[0]["data_model"]) or "the observed data"
            sentences.insert(0, f"What follows is from {data}.")
        yield " ".join(sentences)
        yield " ".join(derived.on_averaging(fits, list(quantities), self.model.criterion, meanings))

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
        checked = [outcome for group in groups for outcome in group.result.checked.values()]
        noun = "groups" if len(rankings) == 1 else "pairs of a group and a data model"
        paragraphs = list(tally(checked, noun, "The best fit"))
        for data_model, of_groups in rankings.items():
            data = self.data_model_words(data_model)
            paragraphs.append(ranked_words.on_winners(count_winners(of_groups), self.model.criterion, data))
        return "\n".join(paragraphs)

    def sheets(self, group: _Group) -> Iterator[Sheet]:
        yield from self.ranking_sheets(group, group.result.rows)
        yield from self.further_sheets(group)
        yield from self.check_sheets(group)

    def ranking_sheets(self, group: _Group, rows: Sequence[Row]) -> Iterator[Sheet]:
        """For each data model among these rows: the candidates, their estimates, and the derived quantities."""
        meanings, why_usual = self._meanings(group), self.model.why_bound_is_usual
        return ranking_sheets(rows, self.model.criterion, self.ranking_columns, meanings, why_usual)

    def further_sheets(self, group: _Group) -> Iterable[Sheet]:
        return ()

    def check_sheets(self, group: _Group) -> Iterator[Sheet]:
        for row in leaders(group.result.rows):
            if checked := group.result.checked.get(row["data_model"]):
                yield from checks.sheet(checked, fit_name(row))

    def remarks(self, group: _Group) -> Iterator[str]:
        rows, meanings = group.result.rows, self._meanings(group)
        for status in dict.fromkeys(row["status"] for row in rows if row["status"] != OK):
            names = [fit_name(row) for row in rows if row["status"] == status]
            failed = listed_or_counted(names, "fits", MOST_RANKED_SHOWN)
            yield Remark(f"These could not be fitted ({status}), and are left out: {failed}.", f"failed {status}")
        for row in self._worth_a_warning(rows):
            weak = weak_estimates(row, meanings, self.model.why_bound_is_usual)
            if weak.unidentified:
                yield Remark(ranked_words.warning_of_unidentified(fit_name(row), weak, meanings), "unidentified")

    def _worth_a_warning(self, rows: Sequence[Row]) -> Iterator[Row]:
        """Give the fits whose estimates a reader might use."""
        for fits in ranked(rows).values():
            if self.model.criterion is None:
                yield from (row for row in fits if row["status"] == OK)
            else:
                yield from filter(is_plausible, fits[:_MOST_DOUBTED])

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
        note = "--out writes every fit."
        if len(groups) > _MOST_IN_OVERVIEW:
            note = f"These are the first {_MOST_IN_OVERVIEW} groups. {note}"
        return [Sheet(title, headings, rows, len(headings) - 2, note)]

    def common_remarks(self, groups: Sequence[_Group]) -> Iterator[str]:
        if len(groups) <= self.most_in_full:
            return
        rows = [row for group in groups for row in group.result.rows]
        failed = sum(row["status"] != OK for row in rows)
        if any(map(has_intervals, rows)):
            unidentified = sum(bool(row["unidentified"]) for row in rows)
            yield (
                f"Of {len(rows)} fits, {failed} failed, and {unidentified} have a parameter that the data cannot "
                "identify. The columns status and unidentified say which."
            )
        elif failed:
            yield f"Of {len(rows)} fits, {failed} failed. The column status says which."


def _caution_if_simplest(rows: Sequence[Row]) -> None:
    rivals = [row for row in rows if row["data_model"] == rows[-1]["data_model"]]
    if len(rivals) > 1 and min(rivals, key=lambda row: row["delta"])["k"] == min(row["k"] for row in rivals):
        log.warning(
            "The best fit is the simplest candidate, which even the smallest samples tend to pick. To ask how much "
            "data would reveal a richer one, make that the truth: fit it alone, with --candidates."
        )
