"""`fwsim fit killrate`: whether the model fits, whether a treatment matters, and only then which response is best."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

from fwsim.models import glossary
from fwsim.models.averaging import Average
from fwsim.models.base import OK, Fits, Row
from fwsim.models.checks import Checked
from fwsim.models.derived import contenders
from fwsim.models.feeding.covariates import as_the_table_has_them
from fwsim.models.feeding.terms import p_column
from fwsim.models.killrate import checks, conclusions, contrasts, diagnosis, juliano, meanings, remarks
from fwsim.models.killrate.columns import find_columns
from fwsim.models.killrate.fitted import fullest_of
from fwsim.models.killrate.fitter import fit_records, layout_of
from fwsim.models.killrate.parameters import coordinates
from fwsim.models.killrate.pilot import pilot_study
from fwsim.models.killrate.plot import plot_fits
from fwsim.models.killrate.predictions import predictions
from fwsim.models.killrate.reader import read_records, share_controls, with_nesting_read
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.replicas import MOST_ARENAS, can_simulate
from fwsim.models.killrate.settings import KillRateFitting
from fwsim.models.killrate.terms import Candidate, Term
from fwsim.models.meanings import Meaning, Methods
from fwsim.models.predictions import Prediction
from fwsim.models.ranked import RankedFit, Ranking
from fwsim.models.ranked_rows import ONLY_DATA_MODEL
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import Canvas, Group, Size
from fwsim.tables import Table
from fwsim.tables.sheet import Sheet, counted
from fwsim.tables.table import Key

log = logging.getLogger(__name__)

ROWS_IN_A_BATCH = 100_000  # bounds the memory of a fit
_MOST_TERMS_ALL_PROFILED = 3
_LARGE_JOB = 1000  # parameters, summed over the candidates
_Group = Group[Records, Ranking]


def _misreading(records: Records) -> list[str]:
    if records.labels and records.labels.misreading:
        return [records.labels.misreading]
    return []


@contextmanager
def _blaming(option: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise SettingError(option, f"{error}.") from None


class KillRateFit(RankedFit):
    ranking_columns = MappingProxyType({"pseudo_r2": "pseudo R2"})
    progress_unit = "steps"

    def fitting_for(self, table: Table) -> KillRateFitting:
        settled = {}
        with _blaming("vary"):
            settled["vary"] = as_the_table_has_them(table, Term, self.options.vary)
        with _blaming("random"):
            settled["random"] = with_nesting_read(table, self.options)
        self.options = self.options.model_copy(update={key: value for key, value in settled.items() if value})
        fitting: KillRateFitting = super().fitting_for(table)
        # Faults in the options are raised here, so that they are not blamed on the first group of --by.
        fitting.choose(find_columns(table, self.options).layout(fitting.likelihood))
        is_slow = len(fitting.terms) > _MOST_TERMS_ALL_PROFILED or len(fitting.effects) > 1
        if is_slow and "intervals" not in self.options.model_fields_set:
            fitting.intervals = "leading"
        return fitting

    def split(self) -> dict[Key, Table]:
        groups = super().split()
        if len(groups) > 1:
            return share_controls(self.request.table, list(self.request.by), self.options)
        return groups

    def read(self, rows: Table, key: Key) -> Records:
        records = read_records(rows, self.options)
        if self.fitting.intervals == "bootstrap" and not can_simulate(records):
            raise SettingError("intervals", f"a bootstrap can simulate at most {MOST_ARENAS:,} arenas. Use profile.")
        return records

    def batch(self, data_sets: Sequence[Records]) -> Iterator[tuple[list[int], Records]]:
        alike: dict[Any, list[int]] = {}
        for position, records in enumerate(data_sets):
            alike.setdefault(records.batch_key(), []).append(position)
        for remaining in map(iter, alike.values()):
            for first in remaining:
                most = min(self.model.chunk_size, ROWS_IN_A_BATCH // data_sets[first].prey.shape[2])
                positions = [first, *itertools.islice(remaining, most - 1)]
                yield positions, Records.join([data_sets[position] for position in positions])

    def _candidates(self, records: Records) -> list[Candidate]:
        candidates: list[Candidate] = self.fitting.choose(layout_of(records, self.fitting))
        return candidates

    def steps(self, data: Records) -> int:
        """Count the ticks of the progress bar: a search and the intervals for each candidate, and then the checks."""
        return 2 * len(self._candidates(data)) + 1

    def fit_batch(self, batch: Records) -> Iterable[Fits]:
        fitting, candidates = self.fitting, self._candidates(batch)
        sizes = [len(coordinates(each, batch, fitting.likelihood, fitting.effects)) for each in candidates]
        if sum(sizes) > _LARGE_JOB:
            log.info(
                "Fitting %d candidates with up to %d parameters. To save time, name one response with --candidates, "
                "or give --intervals none.",
                len(sizes),
                max(sizes),
            )
        return fit_records(batch, fitting, self.advance)

    def checked(self, data: Records, best: Row, rows: Sequence[Row]) -> Checked:
        checked = checks.check(data, best, self.fitting)
        self.advance(1)
        return checked

    def examined(self, data: Records, ranking: Ranking) -> Ranking:
        """Add the tests of contrasts and of shape, and note whether the winner may be called clear."""
        rows, columns = ranking.rows, {}
        if fullest := fullest_of(rows):
            for name, p in contrasts.tests(data, fullest, self.fitting).items():
                columns[p_column(name)] = [p if row is fullest else None for row in rows]
        for name, value in juliano.columns(self._juliano(data)).items():
            columns[name] = [value] * len(rows)
        if columns:
            ranking = ranking.with_numbers(columns)
        is_doubted = (
            diagnosis.overruled(rows)
            or diagnosis.overdispersion(data, rows, self.options)
            or _misreading(data)
            or diagnosis.densities(data) < diagnosis.FEWEST_DENSITIES
        )
        if is_doubted:
            return replace(ranking, doubted=frozenset([ONLY_DATA_MODEL]))
        return ranking

    @cached_property
    def _juliano_tests(self) -> dict[int, tuple[Records, dict[str, juliano.Tested]]]:
        """By the `id` of each data set, which is kept with its tests so that no other can take that `id`."""
        return {}

    def _juliano(self, records: Records) -> dict[str, juliano.Tested]:
        if id(records) not in self._juliano_tests:
            self._juliano_tests[id(records)] = records, juliano.in_each_treatment(records, self.fitting)
        return self._juliano_tests[id(records)][1]

    def terms(self) -> Iterator[glossary.Term]:
        yield from super().terms()
        yield from meanings.TERMS

    def meaning(self, group: _Group, name: str) -> Meaning | None:
        labels = group.data.labels
        assert labels is not None
        return meanings.meaning(name, labels.time_unit, labels.prey)

    def doubts(self, group: _Group) -> Iterator[str]:
        yield from _misreading(group.data)
        yield from remarks.on_ignored_depletion(group.data, self.options)
        yield from super().doubts(group)

    def effects(self, group: _Group) -> Iterator[str]:
        return contrasts.effects(group.data, group.result.rows)

    def verdict(self, group: _Group, fits: Sequence[Row]) -> str:
        on_design = []
        if fits[0]["delta"] is not None:
            on_design = list(conclusions.on_the_design(group.data))
        if diagnosis.densities(group.data) == 1 and diagnosis.compares_only_shapes(fits):
            return " ".join(on_design)
        return " ".join([*on_design, super().verdict(group, fits), *conclusions.on_the_penalty(fits)])

    def headlines(self, group: _Group, names: Sequence[str]) -> list[str]:
        if diagnosis.densities(group.data) < 2 or not (fits := self.main_fits(group)):
            return []
        return conclusions.headlines(fits[0], names)

    def answers(self, group: _Group, quantities: Mapping[str, Average]) -> Iterable[str]:
        known = {name: meaning for name in quantities if (meaning := self.meaning(group, name))}
        return conclusions.answers(group.data, self.fitting.terms, quantities, known)

    def conclusions(self, group: _Group) -> Iterator[str]:
        return conclusions.conclusions(group.data, group.result.rows, self.options)

    def further_sheets(self, group: _Group) -> Iterator[Sheet]:
        yield from contrasts.sheets(group.data, group.result.rows)
        if by_treatment := self._juliano(group.data):
            yield juliano.sheet(by_treatment, self.fitting)

    def remarks(self, group: _Group) -> Iterator[str]:
        yield from remarks.remarks(group.data, group.result.rows, self.options)
        yield from super().remarks(group)

    def idle_options(self, groups: Sequence[_Group]) -> Mapping[str, str]:
        rows = [row for group in groups for row in group.result.rows]
        return remarks.idle_options([group.data for group in groups], rows, self.options)

    def predictions(self, group: _Group) -> Iterator[Prediction]:
        return predictions(group.data, group.result.rows, self.options)

    def methods(self, group: _Group) -> Methods:
        responses = list(dict.fromkeys(each.response.name for each in self._candidates(group.data)))
        is_averaged = len(contenders(self.main_fits(group))) > 1
        return meanings.fit_methods(group.data, self.fitting, responses, is_averaged, bool(self._juliano(group.data)))

    def plot(self, figure: Canvas, group: _Group) -> Size:
        return plot_fits(figure, group.data, group.result.rows, self.options)

    def pilot_blocks(self, group: _Group) -> Mapping[str, Any]:
        return pilot_study(self.model, group.data, group.result.rows, self.options)

    def joint_conclusion(self, groups: Sequence[_Group]) -> str:
        lone = sum(diagnosis.densities(group.data) == 1 for group in groups)
        overruled = sum(diagnosis.overruled(group.result.rows) is not None for group in groups)
        sentences = [super().joint_conclusion(groups)]
        if lone:
            sentences.append(
                f"In {counted(lone, 'group')}, there is one density of prey, so no shape can be told from another."
            )
        if overruled:
            sentences.append(f"In {counted(overruled, 'group')}, AICc's small-sample penalty decides which is best.")
        return " ".join(sentences)

    def common_remarks(self, groups: Sequence[_Group]) -> Iterator[str]:
        """A fit with no intervals says nothing of what is identified."""
        if self.fitting.intervals == "profile":
            yield from super().common_remarks(groups)
        elif len(groups) > self.most_in_full:
            statuses = [row["status"] for group in groups for row in group.result.rows]
            yield f"Of {len(statuses)} fits, {len(statuses) - statuses.count(OK)} failed. The column status says which."
