"""Reduces a study's fits to its tables, one scenario at a time."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fwsim.errors import InputError
from fwsim.models.rows import SURVIVAL_FIELDS
from fwsim.numerics import Array, performance
from fwsim.numerics.criteria import CRITERIA
from fwsim.study.progress import with_progress
from fwsim.study.store.chunks import Inventory, name_some
from fwsim.study.store.columns import TABLES
from fwsim.study.store.folder import done_in_tables
from fwsim.study.store.manifest import Manifest, StoredScenario, read_manifest
from fwsim.study.store.true_values import true_column
from fwsim.study.summaries.bias import Record, against_truth, derived_records, estimates_by, measure_columns
from fwsim.study.summaries.fits import StoredFits
from fwsim.tables import write_table

log = logging.getLogger(__name__)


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
    derived: pa.Table
    """As `bias`, for derived quantities alone, and for wrong candidates too."""

    @property
    def is_finished(self) -> bool:
        return bool(self.scenarios["n_done"].equals(self.scenarios["n_planned"]))


def summarize_study(folder: Path) -> Summary:
    manifest = read_manifest(folder)
    inventory = Inventory(folder, manifest)
    records: dict[str, list[Record]] = {name: [] for name in TABLES}
    for scenario in with_progress(manifest.scenarios, "Summarizing"):
        for name, record in _summarize_scenario(
            manifest, scenario, inventory.fits(scenario, _needed(manifest, scenario))
        ):
            records[name].append(scenario.levels | record)
    warn_of_unused_files(inventory)

    axes = {axis: manifest.arrow_schema.field(column).type for axis, column in manifest.axis_columns.items()}
    tables = {name: _table(records[name], axes | TABLES[name]) for name in TABLES}
    done = sum(each["n_done"] for each in records["scenarios"])
    if not done and not inventory.damaged and (folder / "scenarios.parquet").exists():
        tables = _read_tables(folder, tables)  # the replicate files are large, and are often left behind
    elif (summarized := done_in_tables(folder)) > done:
        log.warning(
            "The tables in %s rest on %s data sets, and its replicate files hold only %s. This summary is of those, "
            "and the tables are left as they are.",
            folder,
            f"{summarized:,}",
            f"{done:,}",
        )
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


def _read_tables(folder: Path, empty: Mapping[str, pa.Table]) -> dict[str, pa.Table]:
    """`empty` has the columns of each."""
    tables = dict(empty)
    try:
        for name in TABLES:
            if name != "derived" or (folder / "derived.parquet").exists():  # the first two releases had none
                tables[name] = _completed(pq.ParquetFile(folder / f"{name}.parquet").read(), TABLES[name])
        return tables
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
    estimated = [name for name in manifest.parameters if name in scenario.true_parameters or name in manifest.derived]
    columns = [
        "replicate",
        "data_model",
        "candidate",
        "status",
        "k",
        "at_bound",
        "unidentified",
    ]
    columns += [field.name for field in SURVIVAL_FIELDS if field.name in manifest.columns]
    columns += [criterion.lower() for criterion in CRITERIA] + list(manifest.outcomes)
    if manifest.derived:
        columns += ["delta", "weight", *map(true_column, manifest.derived)]
    return columns + [name + suffix for name in estimated for suffix in ("", "_lower", "_upper")]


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
    fits = StoredFits(table)
    at_bound = fits.is_ok & fits.shaped(pc.not_equal(fits.table["at_bound"], ""))
    counts |= {
        "n_done": len(fits.is_ok),
        "n_failed": int((~fits.is_ok).sum()),
        "n_at_bound": int(at_bound.sum()),
    }
    yield "scenarios", counts | _survival(fits)

    yield from (("outcomes", record) for name in manifest.outcomes for record in _outcome(fits, name))

    truths = _truths(manifest, scenario, fits)
    criteria = CRITERIA if manifest.criterion else ()
    # What each replicate scored under each data model, NaN where it failed, for paired differences.
    scores: dict[tuple[str, str, str], dict[str, Array]] = {}
    for data_model in dict.fromkeys(fits.data_model.tolist()):
        for criterion in criteria:
            records, is_right = _selection(fits, data_model, criterion, scenario, manifest.candidate_classes)
            yield from (("selection", record) for record in records)
            if scenario.true_candidate in fits.candidate:
                scores.setdefault(("rate", "criterion", criterion), {})[data_model] = is_right
        for position in np.flatnonzero((fits.data_model == data_model) & (fits.candidate == scenario.true_candidate)):
            for name, truth in truths.items():
                if fits.is_ok[:, position].any() and np.isnan(fits[name][:, position]).all():
                    continue  # this data model does not estimate it
                record, log_error = against_truth(estimates_by(fits, name, int(position)), truth)
                names = {"data_model": data_model, "parameter": name, "is_derived": name in manifest.derived}
                yield "bias", names | record
                scores.setdefault(("log_bias", "parameter", name), {})[data_model] = log_error
        for name in (name for name in manifest.derived if name in truths):
            for record in derived_records(fits, data_model, name, truths[name]):
                is_true = record.get("candidate") == scenario.true_candidate
                yield "derived", {"data_model": data_model, "parameter": name, "is_true": is_true} | record

    for (measure, column, value), by_data_model in scores.items():
        baseline, *others = by_data_model
        for other in others:
            paired = by_data_model[other] - by_data_model[baseline]
            paired = paired[np.isfinite(paired)]
            difference, mcse = performance.mean(paired)
            names = {"data_model": other, "baseline": baseline, "measure": measure, column: value}
            yield "differences", names | {"difference": difference, "mcse": mcse, "n_used": len(paired)}


def _survival(fits: StoredFits) -> Record:
    """The share of plain runs that survive, from those runs, or from the particles if most replicates needed them."""
    if fits.table["attempts"].null_count:
        return {}
    attempts, survived = fits["attempts"][:, 0], fits["survived"][:, 0]
    estimates = np.full(len(attempts), np.nan)
    if "particle_survival" in fits.table.column_names:
        estimates = fits["particle_survival"][:, 0]

    is_resampled = ~np.isnan(estimates)
    if is_resampled.mean() > 0.5:
        survival = performance.mean(estimates[is_resampled])
    else:
        survival = performance.success_rate(attempts, survived & ~is_resampled)
    return measure_columns(survival=survival) | {"n_resampled": int(is_resampled.sum())}


def _truths(manifest: Manifest, scenario: StoredScenario, fits: StoredFits) -> dict[str, float | Array]:
    """Of each parameter that has one: a number, or one for each replicate."""
    truths: dict[str, float | Array] = {}
    for name in manifest.parameters:
        if name in manifest.derived:
            of_each_replicate = fits[true_column(name)][:, 0]
            if np.isfinite(of_each_replicate).any():
                truths[name] = of_each_replicate
        elif name in scenario.true_parameters:
            truths[name] = scenario.true_parameters[name]
    return truths


def _selection(
    fits: StoredFits, data_model: str, criterion: str, scenario: StoredScenario, classes: Mapping[str, str]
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
            record |= measure_columns(class_rate=performance.proportion(is_kin[winner[is_used]]))
        records.append(record)
    return records, np.where(is_used, candidates[winner] == scenario.true_candidate, np.nan)


def _outcome(fits: StoredFits, name: str) -> Iterator[Record]:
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
