"""A study's summary, arranged for reading."""

import functools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fwsim.models.meanings import Meaning
from fwsim.models.registry import BUILT_IN, load_model
from fwsim.study.config.grid import Label, describe, label_text
from fwsim.study.store.manifest import Manifest, read_manifest
from fwsim.study.summaries.summary import Summary
from fwsim.tables.sheet import Sheet, counted, number, with_error

Record = Mapping[str, Any]
Chosen = Mapping[str, list[Label]]

SAMPLE_SIZE = "sample_size"
_ESTIMATORS = ["averaged", "best", "candidate"]  # of a derived quantity, from the nearest to what a user is told


def narrowed(table: pa.Table, chosen: Chosen) -> pa.Table:
    for axis, levels in chosen.items():
        table = table.filter(pc.is_in(table[axis], pa.array(levels, table[axis].type)))
    return table


class View:
    """Some scenarios of a study. The last axis that varies runs down each table; the others name it."""

    def __init__(self, summary: Summary, chosen: Chosen, criterion: str | None) -> None:
        self.summary, self.chosen, self.criterion = summary, chosen, criterion
        scenarios = self.table("scenarios")
        self.levels: dict[str, list[Label]] = {axis: scenarios[axis].unique().to_pylist() for axis in summary.axes}
        self.varying = [axis for axis, levels in self.levels.items() if len(levels) > 1]
        numeric = [axis for axis in self.varying if not isinstance(self.levels[axis][0], str | bool)]
        self.grows = SAMPLE_SIZE in numeric
        # The axis that curves run along.
        self.along = SAMPLE_SIZE if self.grows else numeric[-1] if numeric else None
        self.down = self.varying[-1:] or list(summary.axes[-1:])
        self.across = [axis for axis in summary.axes if axis not in self.down]
        self._records: dict[str, list[dict[str, Any]]] = {}

    @functools.cached_property
    def manifest(self) -> Manifest:
        return read_manifest(self.summary.folder)

    @functools.cached_property
    def meanings(self) -> dict[str, Meaning]:
        """A built-in model's present words serve for studies that stored none. A plug-in's code is never run."""
        model = self.manifest.config["model"]
        if not (isinstance(model, str) and model in BUILT_IN):
            return self.manifest.meanings
        meaning_of = load_model(model).meaning
        return {name: meaning for name in self.manifest.parameters if (meaning := meaning_of(name))}

    def in_words(self, name: str) -> str:
        """What a symbol stands for. Empty if that is unknown, or the symbol already says as much."""
        if name not in self.meanings or self.meanings[name].name == name.replace("_", " "):
            return ""
        return self.meanings[name].name

    def glossary(self) -> Iterator[Sheet]:
        estimated = {each["parameter"] for table in ("bias", "derived") for each in self.records(table)}
        rows = [[name, own.name, own.unit] for name, own in self.meanings.items() if name in estimated]
        if rows:
            yield Sheet("What the symbols stand for", ["symbol", "meaning", "unit"], rows, labels=3)

    def table(self, name: str, criterion: str | None = None) -> pa.Table:
        table = narrowed(getattr(self.summary, "bias" if name == "coverage" else name), self.chosen)
        if criterion and "criterion" in table.column_names:
            table = table.filter((pc.field("criterion") == criterion) | pc.field("criterion").is_null())
        return table

    def records(self, name: str) -> list[dict[str, Any]]:
        if name not in self._records:
            self._records[name] = self.table(name, self.criterion).to_pylist()
        return self._records[name]

    def parameter_records(self) -> list[Record]:
        """The rows of `bias`, without derived quantities, which can be many and are told of on their own."""
        return [each for each in self.records("bias") if not each["is_derived"]]

    def derived_records(self) -> list[Record]:
        """One for each quantity, scenario and data model: as `fwsim fit` would give it, or else the true model's."""
        records = [each for each in self.records("derived") if each["estimated_by"] != "candidate" or each["is_true"]]
        rivals = grouped(records, [*self.varying, "data_model", "parameter"]).values()
        return [min(own, key=lambda each: _ESTIMATORS.index(each["estimated_by"])) for own in rivals]

    @functools.cached_property
    def data_column(self) -> list[str]:
        """`data_model`, if there are several."""
        names = {each["data_model"] for table in ("selection", "bias", "outcomes") for each in self.records(table)}
        return ["data_model"] if len(names) > 1 else []

    def with_data(self, data_model: str) -> str:
        return f" with {data_model} data" if self.data_column else ""

    def place(self, record: Record, axes: Sequence[str] | None = None) -> str:
        return describe({axis: record[axis] for axis in (self.varying if axes is None else axes)})

    def differing(self, records: Sequence[Record]) -> list[str]:
        return [axis for axis in self.varying if len({each[axis] for each in records}) > 1]

    def singling_out(self, some: Sequence[Record], records: Sequence[Record]) -> list[str]:
        """The axes on which some of the records agree, though not all of them do."""
        return [axis for axis in self.differing(records) if axis not in self.differing(some)]

    def labels(self, record: Record, keys: Sequence[str] | None = None) -> list[str]:
        return [label_text(record[key]) for key in (self.down if keys is None else keys)]

    def at_largest(self, records: Sequence[Record]) -> list[Record]:
        """Those of the largest sample size, if it varies."""
        if not (self.grows and records):
            return list(records)
        largest = max(each[SAMPLE_SIZE] for each in records)
        return [each for each in records if each[SAMPLE_SIZE] == largest]

    @functools.cached_property
    def _rivals(self) -> dict[tuple[Any, ...], list[Record]]:
        return grouped(self.records("selection"), [*self.varying, "data_model"])

    def rivals_of(self, record: Record) -> list[Record]:
        return self._rivals[*(record[axis] for axis in self.varying), record["data_model"]]

    def contests(self) -> list[list[Record]]:
        """The rows of `selection` for each scenario and data model in which candidates were compared."""
        return [own for own in self._rivals.values() if len(own) > 1 and own[0]["n_used"]]

    def is_simplest(self, rivals: Sequence[Record]) -> bool:
        """Whether the truth has the fewest parameters of these candidates, and some have more."""
        sizes = [each["k"] or self._true_sizes.get(each["candidate"]) for each in rivals]
        known = [size for size in sizes if size is not None]
        truth = [size for size, each in zip(sizes, rivals, strict=True) if each["is_true"]]
        return len(known) == len(sizes) and truth == [min(known)] and min(known) < max(known)

    @functools.cached_property
    def _true_sizes(self) -> dict[str, int]:
        """Stands in for `k` in tables that were saved without it."""
        derived = set(self.manifest.derived)
        return {each.true_candidate: len(each.true_parameters.keys() - derived) for each in self.manifest.scenarios}

    def outcome_lines(self) -> dict[tuple[Any, ...], list[Record]]:
        """By outcome, data model and candidate. Each outcome keeps one candidate: the one most often true."""
        times_true = Counter(each.true_candidate for each in self.manifest.scenarios)
        kept: list[Record] = []
        for own in grouped(self.records("outcomes"), ["outcome"]).values():
            candidate = max(dict.fromkeys(each["candidate"] for each in own), key=lambda name: times_true[name])
            kept += [each for each in own if each["candidate"] == candidate]
        return grouped(kept, ["outcome", "data_model", "candidate"])

    def rate_text(self, record: Record) -> str:
        return with_error(record["rate"], record["mcse"])

    def coverage_text(self, record: Record, style: str = ".3f") -> str:
        return with_error(record["coverage"], record["coverage_mcse"], style)

    def headline(self, name: str | None = None) -> str:
        scenarios = self.table("scenarios")
        done, planned, fits, failed, at_bound = (
            pc.sum(scenarios[f"n_{name}"]).as_py() for name in ("done", "planned", "fits", "failed", "at_bound")
        )
        size = f"{counted(len(scenarios), 'scenario')}, {planned // len(scenarios):,} replicates each"
        unfinished = f" The study is UNFINISHED: {done:,} of {planned:,} data sets are done." if done < planned else ""
        fitted = f" Of {fits:,} fits, {failed:,} failed and {at_bound:,} have an estimate on a bound."
        fitted = fitted if self.manifest.has_fits or failed else ""
        return f"{name or self.summary.folder}: {size}.{unfinished}{fitted} Monte Carlo SEs are in brackets."

    def groups(self, records: Sequence[Record]) -> Iterator[tuple[str, list[Record]]]:
        for key, members in grouped(records, self.across).items():
            yield f": {describe(dict(zip(self.across, key, strict=True)))}" if key else "", members

    def survival(self) -> dict[str, Record]:
        """Scenarios that share their runs share an entry."""
        records = [each for each in self.table("scenarios").to_pylist() if each["survival"] is not None]
        axes = list(self.summary.axes)
        for axis in reversed(self.summary.axes):
            rest = [other for other in axes if other != axis]
            if all(len({each["survival"] for each in same}) == 1 for same in grouped(records, rest).values()):
                axes = rest
        return {
            describe(dict(zip(axes, key, strict=True))) if key else "all": first
            for key, (first, *_) in grouped(records, axes).items()
        }

    def scenarios(self) -> Iterator[Sheet]:
        rows = [
            [name, f"{number(each['survival'])} ({number(each['survival_mcse'], 2)})"]
            for name, each in self.survival().items()
        ]
        if rows:
            yield Sheet(
                "Share of simulated runs that survived",
                ["scenarios", "survival"],
                rows,
                note="Where doomed runs are redrawn, the results describe the survivors.",
            )

    def selection(self) -> Iterator[Sheet]:
        table = self.table("selection", self.criterion)
        gains = self.table("differences", self.criterion).filter(pc.field("measure") == "rate")
        gain_of = grouped(gains.to_pylist(), self.summary.axes)
        for where, records in self.groups(table.to_pylist()):
            data_models = list(dict.fromkeys(each["data_model"] for each in records))
            if len({each["candidate"] for each in records}) == 1:
                continue
            has_truth = {key for key, same in grouped(records, self.down).items() if any(e["is_true"] for e in same)}
            shown = [e for e in records if e["is_true"] or tuple(e[axis] for axis in self.down) not in has_truth]
            by_candidate = [] if all(each["is_true"] for each in shown) else ["candidate"]
            has_classes = any(each["candidate_class"] for each in shown)
            has_gain = len(data_models) == 2 and not by_candidate
            rows = []
            for same in grouped(shown, [*self.down, *by_candidate]).values():
                row = self.labels(same[0]) + [same[0][key] for key in by_candidate]
                for each in same:
                    row.append(self.rate_text(each))
                    row += [with_error(each["class_rate"], each["class_rate_mcse"])] if has_classes else []
                if has_gain:
                    [gain] = gain_of[tuple(same[0][axis] for axis in self.summary.axes)]
                    row.append(with_error(gain["difference"], gain["mcse"]))
                rows.append([*row, "/".join(f"{each['n_failed']}" for each in same)])
            names = data_models if len(data_models) > 1 else ["rate"]
            rates = [heading for name in names for heading in ([name, "same class"] if has_classes else [name])]
            subject = "each candidate" if by_candidate else "the generating model"
            yield Sheet(
                f"How often {self.criterion} picks {subject}{where}",
                [*self.down, *by_candidate, *rates, *(["difference"] if has_gain else []), "failed"],
                rows,
                labels=len(self.down) + len(by_candidate),
                note=("The difference is paired by replicate. " if has_gain else "")
                + ("A replicate with a failed fit is left out." if any(each["n_failed"] for each in shown) else ""),
            )

    def bias(self) -> Iterator[Sheet]:
        for where, records in self.groups(self.parameter_records()):
            data_models = list(dict.fromkeys(each["data_model"] for each in records))
            rows = []
            for parameter, own in grouped(records, ["parameter"]).items():
                for same in grouped(own, self.down).values():
                    cells = {each["data_model"]: [_bias_text(each), str(each["n_at_bound"])] for each in same}
                    numbers = [cell for name in data_models for cell in cells.get(name, ["-", "-"])]
                    rows.append([*parameter, *self.labels(same[0]), *numbers])
            names = data_models if len(data_models) > 1 else ["log-bias"]
            is_natural = any(each["log_bias"] is None and each["bias"] is not None for each in records)
            yield Sheet(
                f"Log-bias, the mean of log(estimate / truth){where}",
                ["parameter", *self.down, *(heading for name in names for heading in (name, "on bound"))],
                rows,
                labels=1 + len(self.down),
                note=(
                    "Where fits sit on a bound, the mean depends on that bound; bias.parquet also has the median. "
                    if any(each["n_at_bound"] for each in records)
                    else ""
                )
                + ("* marks the mean of estimate - truth, for a parameter that has no log." if is_natural else ""),
            )

    def derived(self) -> Iterator[Sheet]:
        for where, records in self.groups(self.records("derived")):
            ordered = [each for own in grouped(records, ["parameter"]).values() for each in own]
            yield self.derived_sheet(ordered, ["parameter", *self.data_column, *self.down], where)

    def derived_sheet(self, records: Sequence[Record], keys: Sequence[str], where: str, style: str = ".3f") -> Sheet:
        rows = []
        for each in records:
            fit = each["candidate"] or each["estimated_by"]
            if each["is_true"]:
                fit += " (true)"
            bias = self.bias_text(each, style)
            rows.append(
                [*self.labels(each, keys), fit, number(each["true_value"]), bias, self.coverage_text(each, style)]
            )
        notes = []
        if any(each["estimated_by"] == "best" for each in records):
            notes.append(f"The best fit is the one that {self.summary.criterion} picks in each replicate.")
        if any(each["estimated_by"] == "averaged" for each in records):
            notes.append("The average is over the candidates by weight, as in `fwsim fit`.")
        if any(each["log_bias"] is None and each["bias"] is not None for each in records):
            notes.append("† marks the mean of estimate - truth, for a quantity that has no log.")
        if any(each["n_infinite"] for each in records):
            notes.append("Infinite estimates count toward coverage, but are left out of the bias.")
        headings = ["quantity", *keys[1:], "fit", "truth", "log-bias", "coverage"]
        return Sheet(f"Derived quantities{where}", headings, rows, len(keys) + 1, " ".join(notes))

    def bias_text(self, record: Record, style: str) -> str:
        if record["log_bias"] is None and record["bias"] is not None:
            return with_error(record["bias"], record["bias_mcse"], ".3g") + "†"
        return with_error(record["log_bias"], record["mcse"], style)

    def outcomes(self) -> Iterator[Sheet]:
        for where, records in self.groups(self.table("outcomes").to_pylist()):
            fits = [key for key in ("data_model", "candidate") if len(grouped(records, [key])) > 1]
            rows = [
                [
                    *key,
                    *self.labels(each),
                    mean_text(each),
                    str(each["n_used"]),
                ]
                for key, same in grouped(records, ["outcome", *fits]).items()
                for each in same
            ]
            headings = ["outcome", *fits, *self.down, "mean", "used"]
            yield Sheet(f"Outcomes, as means over replicates{where}", headings, rows, len(headings) - 2)

    def coverage(self) -> Iterator[Sheet]:
        for where, records in self.groups([each for each in self.parameter_records() if each["coverage"] is not None]):
            data_models = list(dict.fromkeys(each["data_model"] for each in records))
            rows = []
            for parameter, own in grouped(records, ["parameter"]).items():
                for same in grouped(own, self.down).values():
                    cells = {each["data_model"]: self.coverage_text(each) for each in same}
                    rows.append([*parameter, *self.labels(same[0]), *(cells.get(name, "-") for name in data_models)])
            headings = ["parameter", *self.down, *(data_models if len(data_models) > 1 else ["coverage"])]
            yield Sheet(f"How often the 95% interval holds the truth{where}", headings, rows, 1 + len(self.down))

    def differences(self) -> Iterator[Sheet]:
        for where, records in self.groups(self.table("differences", self.criterion).to_pylist()):
            for (other, baseline), own in grouped(records, ["data_model", "baseline"]).items():
                rows = [
                    [
                        f"{each['criterion']} rate" if each["criterion"] else f"log-bias of {each['parameter']}",
                        *self.labels(each),
                        with_error(each["difference"], each["mcse"]),
                    ]
                    for same in grouped(own, ["parameter"]).values()
                    for each in same
                ]
                headings = ["measure", *self.down, "difference"]
                yield Sheet(f"Paired differences, {other} minus {baseline}{where}", headings, rows, len(headings) - 1)


def mean_text(record: Record) -> str:
    is_rounding = record["mcse"] is not None and record["mcse"] < 1e-12 * abs(record["mean"])
    return f"{number(record['mean'], 4)} ({number(0 if is_rounding else record['mcse'], 2)})"


def _bias_text(record: Record) -> str:
    if record["log_bias"] is None and record["bias"] is not None:
        return with_error(record["bias"], record["bias_mcse"], ".3g") + "*"
    return with_error(record["log_bias"], record["mcse"])


def grouped(records: Sequence[Record], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Record]]:
    groups: dict[tuple[Any, ...], list[Record]] = {}
    for record in records:
        groups.setdefault(tuple(record[key] for key in keys), []).append(record)
    return groups
