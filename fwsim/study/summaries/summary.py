"""Reduces a study's fits to its tables, one scenario at a time."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from fwsim.errors import InputError
from fwsim.numerics import Array, performance
from fwsim.numerics.criteria import CRITERIA
from fwsim.numerics.performance import Measure
from fwsim.study.store.chunks import Inventory, name_some
from fwsim.study.store.columns import TABLES
from fwsim.study.store.manifest import Manifest, StoredScenario, read_manifest
from fwsim.tables import write_table

log = logging.getLogger(__name__)

Record = dict[str, Any]


@dataclass(frozen=True)
class Summary:
    """A study's tables, as they are written to its folder. Each starts with a column for every axis."""

    folder: Path
    axes: tuple[str, ...]
    criterion: str | None
    """The one that the model ranks by, if any. `selection` holds all three."""
    selection: pa.Table
    bias: pa.Table
    differences: pa.Table
    outcomes: pa.Table
    scenarios: pa.Table

    @property
    def is_finished(self) -> bool:
        return bool(self.scenarios["n_done"].equals(self.scenarios["n_planned"]))


def summarize_study(folder: Path) -> Summary:
    manifest = read_manifest(folder)
    inventory = Inventory(folder, manifest)
    records: dict[str, list[Record]] = {name: [] for name in TABLES}
    for scenario in manifest.scenarios:
        for name, record in _summarize_scenario(
            manifest, scenario, inventory.fits(scenario, _needed(manifest, scenario))
        ):
            records[name].append(scenario.levels | record)
    warn_of_unused_files(inventory)

    axes = {axis: manifest.arrow_schema.field(column).type for axis, column in manifest.axis_columns.items()}
    tables = {name: _table(records[name], axes | TABLES[name]) for name in TABLES}
    if (
        not any(each["n_done"] for each in records["scenarios"])
        and not inventory.damaged
        and (folder / "scenarios.parquet").exists()
    ):
        tables = _read_tables(folder)  # the replicate files are large, and are often left behind
    else:
        try:
            for name, table in tables.items():
                write_table(table, folder / f"{name}.parquet", rescue=False)
        except InputError as error:
            log.warning("The tables are not saved. %s", error)
    return Summary(folder, tuple(axes), manifest.criterion, **tables)


def warn_of_unused_files(inventory: Inventory) -> None:
    if inventory.damaged:
        log.warning("Damaged, and left out: %s. The next run computes them again.", name_some(inventory.damaged))
    if unwanted := inventory.foreign + inventory.strays():
        log.warning("From another study, and left out: %s.", name_some(unwanted))


def _read_tables(folder: Path) -> dict[str, pa.Table]:
    try:
        return {name: _completed(pq.ParquetFile(folder / f"{name}.parquet").read(), TABLES[name]) for name in TABLES}
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            f"{folder} has no replicate files, and its tables cannot be read ({error}). Run the study again."
        ) from None


def _completed(table: pa.Table, columns: Mapping[str, pa.DataType]) -> pa.Table:
    """Columns that an earlier release did not write are empty."""
    for name in (name for name in columns if name not in table.column_names):
        table = table.append_column(name, pa.nulls(len(table), columns[name]))
    return table


def _table(records: list[Record], columns: Mapping[str, pa.DataType]) -> pa.Table:
    arrays = [pa.array([each.get(name) for each in records], kind, from_pandas=True) for name, kind in columns.items()]
    return pa.Table.from_arrays(arrays, names=list(columns))


def _needed(manifest: Manifest, scenario: StoredScenario) -> list[str]:
    estimated = [name for name in manifest.parameters if name in scenario.true_parameters]
    columns = [
        "replicate",
        "data_model",
        "candidate",
        "status",
        "k",
        "at_bound",
        "unidentified",
        "attempts",
        "survived",
    ]
    columns += [criterion.lower() for criterion in CRITERIA] + list(manifest.outcomes)
    return columns + [name + suffix for name in estimated for suffix in ("", "_lower", "_upper")]


class _Fits:
    """A scenario's rows as arrays of [replicate, fit]: every replicate has the same fits in the same order."""

    def __init__(self, table: pa.Table) -> None:
        self.table = table
        replicate = table["replicate"].to_numpy()
        first = table.slice(0, int((replicate == replicate[0]).sum()))
        self.data_model = np.array(first["data_model"].to_pylist())
        self.candidate = np.array(first["candidate"].to_pylist())
        self.is_ok = self.shaped(pc.equal(table["status"], "ok"))

    def shaped(self, column: pa.ChunkedArray) -> NDArray[Any]:
        return np.asarray(column.to_numpy()).reshape(-1, len(self.candidate))

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.shaped(self.table[name])


def _summarize_scenario(manifest: Manifest, scenario: StoredScenario, table: pa.Table) -> Iterator[tuple[str, Record]]:
    counts = {
        "n_planned": manifest.replicates,
        "n_done": 0,
        "n_fits": len(table),
        "n_failed": 0,
        "n_at_bound": 0,
    }
    if not len(table):
        yield "scenarios", counts
        return
    fits = _Fits(table)
    at_bound = fits.is_ok & fits.shaped(pc.not_equal(table["at_bound"], ""))
    counts |= {
        "n_done": len(fits.is_ok),
        "n_failed": int((~fits.is_ok).sum()),
        "n_at_bound": int(at_bound.sum()),
    }
    survival = Measure()
    if not table["attempts"].null_count:
        survival = performance.success_rate(fits["attempts"][:, 0], fits["survived"][:, 0])
    yield "scenarios", counts | _columns(survival=survival)

    yield from (("outcomes", record) for name in manifest.outcomes for record in _outcome(fits, name))

    # What each replicate scored under each data model, NaN where it failed, for paired differences.
    scores: dict[tuple[str, str, str], dict[str, Array]] = {}
    for data_model in dict.fromkeys(fits.data_model.tolist()):
        for criterion in CRITERIA if manifest.criterion else ():
            records, is_right = _selection(fits, data_model, criterion, scenario, manifest.candidate_classes)
            yield from (("selection", record) for record in records)
            if scenario.true_candidate in fits.candidate:
                scores.setdefault(("rate", "criterion", criterion), {})[data_model] = is_right
        for position in np.flatnonzero((fits.data_model == data_model) & (fits.candidate == scenario.true_candidate)):
            for name in (name for name in manifest.parameters if name in scenario.true_parameters):
                if fits.is_ok[:, position].any() and np.isnan(fits[name][:, position]).all():
                    continue  # this data model does not estimate it
                record, log_error = _bias(fits, int(position), name, scenario.true_parameters[name])
                yield "bias", {"data_model": data_model} | record
                scores.setdefault(("log_bias", "parameter", name), {})[data_model] = log_error

    for (measure, column, value), by_data_model in scores.items():
        baseline, *others = by_data_model
        for other in others:
            paired = by_data_model[other] - by_data_model[baseline]
            paired = paired[np.isfinite(paired)]
            difference, mcse = performance.mean(paired)
            names = {"data_model": other, "baseline": baseline, "measure": measure, column: value}
            yield "differences", names | {"difference": difference, "mcse": mcse, "n_used": len(paired)}


def _selection(
    fits: _Fits, data_model: str, criterion: str, scenario: StoredScenario, classes: Mapping[str, str]
) -> tuple[list[Record], Array]:
    rivals = fits.data_model == data_model
    candidates, sizes = fits.candidate[rivals], fits["k"][:, rivals].max(axis=0)
    winner, is_used = performance.winners(fits[criterion.lower()][:, rivals], fits.is_ok[:, rivals])
    records = []
    classes = {
        name: classes[base] for name in candidates.tolist() if (base := name.partition(" + ")[0]) in classes
    } | dict(classes)
    for position, candidate in enumerate(candidates.tolist()):
        rate, mcse = performance.proportion(winner[is_used] == position)
        record = {
            "data_model": data_model,
            "criterion": criterion,
            "candidate": candidate,
            "rate": rate,
            "mcse": mcse,
        }
        record |= {"is_true": candidate == scenario.true_candidate, "k": int(sizes[position])}
        record |= {"n_used": int(is_used.sum()), "n_failed": int((~is_used).sum())}
        if candidate in classes:
            is_kin = np.array([classes.get(other) == classes[candidate] for other in candidates])
            record |= {"candidate_class": classes[candidate]}
            record |= _columns(class_rate=performance.proportion(is_kin[winner[is_used]]))
        records.append(record)
    return records, np.where(is_used, candidates[winner] == scenario.true_candidate, np.nan)


def _bias(fits: _Fits, position: int, name: str, truth: float) -> tuple[Record, Array]:
    """Measures on the log scale are left empty unless the truth and every estimate are positive."""
    every_estimate = fits[name][:, position]
    is_used = fits.is_ok[:, position] & np.isfinite(every_estimate)
    estimate = every_estimate[is_used]
    log_error = np.full(len(is_used), np.nan)
    if truth > 0 and (estimate > 0).all():
        log_error[is_used] = np.log(estimate / truth)
    errors = log_error[np.isfinite(log_error)]

    lower, upper = (fits[f"{name}_{side}"][is_used, position] for side in ("lower", "upper"))
    has_interval = ~np.isnan(lower) & ~np.isnan(upper)
    rows = np.flatnonzero(is_used) * len(fits.candidate) + position
    at_bound, unidentified = (_names(fits.table[flag].take(rows), name) for flag in ("at_bound", "unidentified"))

    log_bias, mcse = performance.mean(errors)
    record = {"parameter": name, "true_value": truth, "log_bias": log_bias, "mcse": mcse}
    record |= _columns(
        median_log_bias=performance.median(errors),
        empirical_se=performance.empirical_se(errors),
        rmse=performance.root_mean_square(errors),
        coverage=performance.proportion(((lower <= truth) & (truth <= upper))[has_interval]),
        at_bound=performance.proportion(at_bound),
        unidentified=performance.proportion(unidentified),
        bias=performance.mean(estimate - truth),
    )
    return record | {"n_at_bound": int(at_bound.sum()), "n_used": len(estimate)}, log_error


def _names(flags: pa.ChunkedArray, name: str) -> NDArray[np.bool_]:
    holding = [each for each in flags.unique().to_pylist() if name in each.split()]
    return np.asarray(pc.is_in(flags, pa.array(holding, pa.string())).to_numpy())


def _outcome(fits: _Fits, name: str) -> Iterator[Record]:
    for position, column in enumerate(fits[name].T):
        if len(values := column[fits.is_ok[:, position] & np.isfinite(column)]):
            mean, mcse = performance.mean(values)
            names = {"data_model": fits.data_model[position], "candidate": fits.candidate[position], "outcome": name}
            yield names | {
                "mean": mean,
                "mcse": mcse,
                "sd": performance.empirical_se(values).value,
                "n_used": len(values),
            }


def _columns(**measures: Measure) -> Record:
    return {
        column: number
        for name, measure in measures.items()
        for column, number in zip((name, f"{name}_mcse"), measure, strict=True)
    }
