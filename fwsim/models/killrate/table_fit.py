"""`fwsim fit killrate`: whether the model fits, whether a treatment matters, and only then which response is best."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from fwsim.models.base import OK, Row
from fwsim.models.checks import Checked
from fwsim.models.feeding.terms import p_column
from fwsim.models.killrate import checks, conclusions, contrasts
from fwsim.models.killrate.fitted import fullest_of
from fwsim.models.killrate.reader import share_controls
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.remarks import overdispersion
from fwsim.models.killrate.replicas import MOST_ARENAS, can_simulate
from fwsim.models.ranked import RankedFit, Ranking
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import Group
from fwsim.tables import Table
from fwsim.tables.table import Key

_Group = Group[Records, Ranking]


def _misreading(records: Records) -> list[str]:
    return [records.labels.misreading] if records.labels and records.labels.misreading else []


class KillRateFit(RankedFit):
    def split(self) -> dict[Key, Table]:
        groups = super().split()
        return share_controls(self.request.table, list(self.request.by), self.options) if len(groups) > 1 else groups

    def read(self, rows: Table, key: Key) -> Records:
        records: Records = super().read(rows, key)
        if self.fitting.intervals == "bootstrap" and not can_simulate(records):
            raise SettingError("intervals", f"a bootstrap can simulate at most {MOST_ARENAS:,} arenas. Use profile.")
        return records

    def checked(self, data: Records, best: Row, rows: Sequence[Row]) -> Checked:
        checked = checks.check(data, best, self.fitting)
        self.advance(1)
        return checked

    def examined(self, data: Records, ranking: Ranking) -> Ranking:
        rows = ranking.rows
        doubts = [*conclusions.on_the_penalty(rows), overdispersion(data, rows, self.options), *_misreading(data)]
        doubted = frozenset(["observed"] if any(doubts) or conclusions.densities(data) < 3 else [])
        fullest = fullest_of(rows)
        tests = contrasts.tests(data, fullest, self.fitting) if fullest else {}
        columns = {p_column(name): [p if row is fullest else None for row in rows] for name, p in tests.items()}
        return replace(ranking.with_numbers(columns) if columns else ranking, doubted=doubted)

    def doubts(self, group: _Group) -> Iterator[str]:
        yield from _misreading(group.data)
        yield from super().doubts(group)

    def effects(self, group: _Group) -> Iterator[str]:
        return contrasts.effects(group.data, group.result.rows)

    def verdict(self, group: _Group, fits: Sequence[Row]) -> str:
        limits = list(conclusions.on_the_design(group.data)) if fits[0]["delta"] is not None else []
        if conclusions.densities(group.data) == 1 and conclusions.compares_only_shapes(fits):
            return " ".join(limits)
        return " ".join([*limits, super().verdict(group, fits), *conclusions.on_the_penalty(fits)])

    def joint_conclusion(self, groups: Sequence[_Group]) -> str:
        lone = sum(conclusions.densities(group.data) == 1 for group in groups)
        tight = sum(any(conclusions.on_the_penalty(group.result.rows)) for group in groups)
        limits = {
            f"In {lone:,}, there is one density of prey, so no shape can be told from another.": lone,
            f"In {tight:,}, AICc's small-sample penalty decides which is best.": tight,
        }
        return " ".join([super().joint_conclusion(groups), *(text for text, count in limits.items() if count)])

    def common_remarks(self, groups: Sequence[_Group]) -> Iterator[str]:
        """A fit with no intervals says nothing of what is identified."""
        if self.fitting.intervals == "profile":
            yield from super().common_remarks(groups)
        elif len(groups) > self.most_in_full:
            statuses = [row["status"] for group in groups for row in group.result.rows]
            yield f"Of {len(statuses)} fits, {len(statuses) - statuses.count(OK)} failed. The column status says which."
