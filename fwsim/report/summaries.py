"""A study's summary, arranged for reading. Findings, tables and figures are all made from a `View`."""

import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from fwsim.models.meanings import Meaning
from fwsim.models.registry import BUILT_IN, load_model
from fwsim.study.config.grid import Label, describe, label_text
from fwsim.study.store.manifest import Manifest, read_manifest
from fwsim.study.summaries.summary import Summary

if TYPE_CHECKING:
    from fwsim.models.base import Model

Record = Mapping[str, Any]  # a row of one of the summary's tables
Chosen = Mapping[str, list[Label]]  # the levels that --where keeps, on each axis that it names
Place = Mapping[str, Label]  # a level on each of some axes

SAMPLE_SIZE = "sample_size"
_ESTIMATORS = ["averaged", "best", "candidate"]  # of a derived quantity, from the nearest to what a user is told


def narrowed(table: pa.Table, chosen: Chosen) -> pa.Table:
    for axis, levels in chosen.items():
        table = table.filter(pc.is_in(table[axis], pa.array(levels, table[axis].type)))
    return table


def grouped(records: Sequence[Record], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Record]]:
    """Group records by their values of these keys, in the order in which those first appear."""
    groups: dict[tuple[Any, ...], list[Record]] = {}
    for record in records:
        groups.setdefault(tuple(record[key] for key in keys), []).append(record)
    return groups


def grouped_by(records: Sequence[Record], key: str) -> dict[Any, list[Record]]:
    """Group records by their value of one key."""
    return {value: group for (value,), group in grouped(records, [key]).items()}


def distinct(records: Sequence[Record], key: str) -> list[Any]:
    """List the values of one key, each once, in the order in which they first appear."""
    return list(dict.fromkeys(record[key] for record in records))


def has_no_log(record: Record) -> bool:
    """Whether a row of `bias` has only a plain bias, because the truth or an estimate is not positive."""
    return record["log_bias"] is None and record["bias"] is not None


class View:
    """The chosen scenarios of a study, as one criterion ranks their candidates."""

    def __init__(self, summary: Summary, chosen: Chosen, criterion: str | None) -> None:
        self.summary, self.chosen, self.criterion = summary, chosen, criterion
        scenarios = self.table("scenarios")
        self.levels: dict[str, list[Label]] = {axis: scenarios[axis].unique().to_pylist() for axis in summary.axes}
        self.varying = [axis for axis, levels in self.levels.items() if len(levels) > 1]
        numeric = [axis for axis in self.varying if not isinstance(self.levels[axis][0], str | bool)]
        self.sample_size_varies = SAMPLE_SIZE in numeric
        self.curve_axis: str | None = None  # the one that a curve of rates or of bias runs along
        if self.sample_size_varies:
            self.curve_axis = SAMPLE_SIZE
        elif numeric:
            self.curve_axis = numeric[-1]
        self._records: dict[str, list[dict[str, Any]]] = {}

    @functools.cached_property
    def manifest(self) -> Manifest:
        return read_manifest(self.summary.folder)

    @functools.cached_property
    def _built_in_model(self) -> "Model[Any, Any, Any] | None":
        """Reading a summary never runs a plug-in's code."""
        name = self.manifest.config["model"]
        if isinstance(name, str) and name in BUILT_IN:
            return load_model(name)
        return None

    @functools.cached_property
    def meanings(self) -> dict[str, Meaning]:
        """A built-in model's present words, which also serve for studies that stored none, or else the stored ones."""
        model = self._built_in_model
        if model is None:
            return self.manifest.meanings
        return {name: meaning for name in self.manifest.parameters if (meaning := model.meaning(name))}

    def why_bound_is_usual(self, name: str) -> str:
        if self._built_in_model is None:
            return ""
        return self._built_in_model.why_bound_is_usual(name)

    def in_words(self, name: str) -> str:
        """Say what a symbol stands for. Empty if that is unknown, or the symbol already says as much."""
        if name not in self.meanings or self.meanings[name].name.split() == name.split("_"):
            return ""
        return self.meanings[name].name

    def table(self, name: str, criterion: str | None = None) -> pa.Table:
        """Give the chosen rows of a table, for one criterion or for all. Coverage is in the table of bias."""
        if name == "coverage":
            name = "bias"
        table = narrowed(getattr(self.summary, name), self.chosen)
        if criterion and "criterion" in table.column_names:
            table = table.filter((pc.field("criterion") == criterion) | pc.field("criterion").is_null())
        return table

    def records(self, name: str) -> list[dict[str, Any]]:
        if name not in self._records:
            self._records[name] = self.table(name, self.criterion).to_pylist()
        return self._records[name]

    def total(self, column: str) -> int:
        """Add up a count over the scenarios. A study from before the column existed counts none."""
        return sum(scenario.get(column) or 0 for scenario in self.records("scenarios"))

    def parameter_records(self) -> list[Record]:
        """Give the rows of `bias`, without derived quantities, which can be many and are reported on their own."""
        return [record for record in self.records("bias") if not record["is_derived"]]

    def derived_records(self) -> list[Record]:
        """Give a row for each quantity, scenario and data model: as `fwsim fit` would, or else the true model's."""
        records = [row for row in self.records("derived") if row["estimated_by"] != "candidate" or row["is_true"]]
        alternatives = grouped(records, [*self.varying, "data_model", "parameter"]).values()
        return [min(rows, key=lambda row: _ESTIMATORS.index(row["estimated_by"])) for rows in alternatives]

    @functools.cached_property
    def data_models(self) -> list[str]:
        return distinct([*self.records("selection"), *self.records("bias"), *self.records("outcomes")], "data_model")

    @property
    def data_column(self) -> list[str]:
        """The key `data_model`, if there are several to tell apart."""
        if len(self.data_models) > 1:
            return ["data_model"]
        return []

    def place(self, record: Record, axes: Sequence[str] | None = None) -> Place:
        """Give a record's levels on these axes, or on all that vary."""
        if axes is None:
            axes = self.varying
        return {axis: record[axis] for axis in axes}

    def count_scenarios(self, records: Sequence[Record]) -> int:
        return len(grouped(records, self.varying))

    def differing(self, records: Sequence[Record]) -> list[str]:
        """List the axes on which these records differ."""
        return [axis for axis in self.varying if len(distinct(records, axis)) > 1]

    def singling_out(self, part: Sequence[Record], records: Sequence[Record]) -> Place:
        """Give the levels that a part of the records share, on axes where the records as a whole differ."""
        return self.place(part[0], [axis for axis in self.differing(records) if axis not in self.differing(part)])

    def labels(self, record: Record, keys: Sequence[str]) -> list[str]:
        return [label_text(record[key]) for key in keys]

    def at_largest(self, records: Sequence[Record]) -> list[Record]:
        """Keep the records of the largest sample size, if that varies."""
        if not (self.sample_size_varies and records):
            return list(records)
        largest = max(record[SAMPLE_SIZE] for record in records)
        return [record for record in records if record[SAMPLE_SIZE] == largest]

    def sample_size_of(self, record: Record) -> Place:
        """Give a record's sample size as a place, which is empty if the size does not vary."""
        if not self.sample_size_varies:
            return {}
        return self.place(record, [SAMPLE_SIZE])

    @functools.cached_property
    def _rivals(self) -> dict[tuple[Any, ...], list[Record]]:
        return grouped(self.records("selection"), [*self.varying, "data_model"])

    def rivals_of(self, record: Record) -> list[Record]:
        """Give the rows of `selection` for every candidate in this record's scenario and data model."""
        return self._rivals[*(record[axis] for axis in self.varying), record["data_model"]]

    def contests(self) -> list[list[Record]]:
        """Give the rows of `selection` for each scenario and data model in which candidates were compared."""
        return [rivals for rivals in self._rivals.values() if len(rivals) > 1 and rivals[0]["n_used"]]

    def true_candidates(self) -> list[Record]:
        """Give the true candidate's row from each contest that has one."""
        return [record for contest in self.contests() for record in contest if record["is_true"]]

    def is_simplest(self, rivals: Sequence[Record]) -> bool:
        """Whether the truth has the fewest parameters of these candidates, and some have more."""
        sizes = [rival["k"] or self._true_sizes.get(rival["candidate"]) for rival in rivals]
        known = [size for size in sizes if size is not None]
        truth = [size for size, rival in zip(sizes, rivals, strict=True) if rival["is_true"]]
        return len(known) == len(sizes) and truth == [min(known)] and min(known) < max(known)

    @functools.cached_property
    def _true_sizes(self) -> dict[str, int]:
        """Stands in for `k` in tables that were saved without it."""
        derived = set(self.manifest.derived)
        return {
            scenario.true_candidate: len(scenario.true_parameters.keys() - derived)
            for scenario in self.manifest.scenarios
        }

    def outcome_records(self) -> dict[str, list[Record]]:
        """Give the rows of each outcome, for one candidate: the one that is most often true."""
        times_true = Counter(scenario.true_candidate for scenario in self.manifest.scenarios)
        kept = {}
        for outcome, records in grouped_by(self.records("outcomes"), "outcome").items():
            candidate = max(distinct(records, "candidate"), key=lambda name: times_true[name])
            kept[outcome] = grouped_by(records, "candidate")[candidate]
        return kept

    def survival(self) -> dict[str, Record]:
        """Give the scenarios whose runs can die, by name. Scenarios that share their runs share an entry."""
        records = [scenario for scenario in self.records("scenarios") if scenario["survival"] is not None]
        axes = list(self.summary.axes)
        for axis in reversed(self.summary.axes):
            rest = [other for other in axes if other != axis]
            if all(len(distinct(group, "survival")) == 1 for group in grouped(records, rest).values()):
                axes = rest
        firsts = [group[0] for group in grouped(records, axes).values()]
        if firsts and not axes:
            return {"all": firsts[0]}
        return {describe(self.place(first, axes)): first for first in firsts}
