"""Splits what a study still lacks into tasks, and carries one out."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fwsim.errors import FwsimError
from fwsim.models.base import Fits, Model, Simulated
from fwsim.models.rows import SURVIVAL_FIELDS, fit_rows
from fwsim.study.config import Study
from fwsim.study.config.grid import Scenario
from fwsim.study.store.chunks import Chunk, DamagedChunkError, chunk_path, write_chunk
from fwsim.study.store.folder import Backlog, Unit
from fwsim.study.store.manifest import Manifest, StoredScenario
from fwsim.study.store.sources import require_same_code
from fwsim.study.store.true_values import derived_among, true_column, true_values


@dataclass(frozen=True)
class Recipe:
    """What every task of a study needs."""

    model: Model[Any, Any, Any]
    seed: int
    schema: pa.Schema
    axis_columns: dict[str, str]
    parameters: list[str]
    derived: list[str]
    sources: dict[str, str]
    code: str

    @classmethod
    def of(cls, study: Study, manifest: Manifest) -> "Recipe":
        columns = manifest.arrow_schema, manifest.axis_columns, manifest.parameters, manifest.derived
        return cls(study.model, study.seed, *columns, manifest.sources, manifest.code)

    def rows(self, scenarios: Sequence[tuple[StoredScenario, Scenario]], replicates: range) -> Iterator[pa.Table]:
        """The fits of each scenario in turn. The scenarios must be of one family."""
        settings = [each.settings for _, each in scenarios]
        simulations = self.model.simulate_together(settings, self.seed, replicates)
        for (_, scenario), simulated in zip(scenarios, simulations, strict=True):
            table = fit_rows(self.model, self._fits(scenario, simulated), np.array(replicates), self.schema)
            filled = {self.axis_columns[axis]: pa.repeat(level, len(table)) for axis, level in scenario.levels.items()}
            for name, values in self._of_each_replicate(scenario, simulated, len(replicates)):
                filled[name] = pa.array(np.repeat(values, len(table) // len(replicates)), from_pandas=True)
            yield pa.Table.from_arrays(
                [filled.get(name, table[name]) for name in self.schema.names], schema=self.schema
            )

    def _fits(self, scenario: Scenario, simulated: Simulated[Any]) -> Iterator[Fits]:
        """Without the parameters that the model has gained since the study began."""
        gained = set(self.model.parameters(scenario.settings, scenario.fitting)).difference(self.parameters)
        for fits in self.model.fit(simulated.data, scenario.fitting):
            yield replace(fits, estimates={name: each for name, each in fits.estimates.items() if name not in gained})

    def _of_each_replicate(
        self, scenario: Scenario, simulated: Simulated[Any], count: int
    ) -> Iterator[tuple[str, NDArray[Any]]]:
        for name in (field.name for field in SURVIVAL_FIELDS):
            if (values := getattr(simulated, name)) is not None:
                yield name, values
        for name in simulated.true_values:
            if name in self.parameters and not derived_among(self.model, [name]):
                raise FwsimError(f"The model gives `true_values` for {name!r}, so its `meaning` must say `is_derived`.")
        truth = self.model.truth_as_fitted(scenario.settings, scenario.fitting)
        for name in self.model.parameters(scenario.settings, scenario.fitting):
            if name in self.derived:
                yield true_column(name), true_values(name, simulated, truth, count)


@dataclass(frozen=True)
class Task:
    """One block of replicates, for scenarios that observe the same process."""

    scenarios: list[tuple[StoredScenario, Scenario]]
    block: range
    finished: int  # replicates at the start of the block that are already stored

    @property
    def size(self) -> int:
        return len(self.scenarios) * (len(self.block) - self.finished)


def _families(study: Study, manifest: Manifest) -> list[list[tuple[StoredScenario, Scenario]]]:
    stored = {id(scenario): record for scenario, record in zip(study.scenarios, manifest.scenarios, strict=True)}
    return [[(stored[id(scenario)], scenario) for scenario in family] for family in study.families()]


def shard_units(study: Study, manifest: Manifest, index: int, shards: int) -> list[Unit]:
    """The chunks of one shard. The config alone decides them, so shards need not see each other."""
    pieces = itertools.product(_families(study, manifest), manifest.blocks())
    of_this_shard = itertools.islice(pieces, index - 1, None, shards)
    return [(scenario.name, block.start) for family, block in of_this_shard for scenario, _ in family]


def plan(study: Study, manifest: Manifest, backlog: Backlog) -> list[Task]:
    tasks = []
    for family, block in itertools.product(_families(study, manifest), manifest.blocks()):
        by_finished: dict[int, list[tuple[StoredScenario, Scenario]]] = {}
        for stored, scenario in family:
            if (finished := backlog.get((stored.name, block.start))) is not None:
                by_finished.setdefault(finished, []).append((stored, scenario))
        tasks += [Task(scenarios, block, finished) for finished, scenarios in by_finished.items()]
    return tasks


def carry_out(recipe: Recipe, task: Task, folder: Path) -> int:
    """Compute and store the task's chunks. Returns its size."""
    require_same_code(recipe.model, recipe.sources)
    # Another run on the same folder may have got here first.
    scenarios = [
        (record, scenario)
        for record, scenario in task.scenarios
        if _stored(folder, record, task.block) < len(task.block)
    ]
    if not scenarios:
        return task.size
    wanted = task.block[task.finished :]
    batch_size = min(recipe.model.batch_size(scenario.settings) for _, scenario in scenarios)
    batches: dict[str, list[pa.Table]] = {record.name: [] for record, _ in scenarios}
    for first in range(0, len(wanted), batch_size):
        is_last = first + batch_size >= len(wanted)
        tables = recipe.rows(scenarios, wanted[first : first + batch_size])
        for (record, _), rows in zip(scenarios, tables, strict=True):
            batches[record.name].append(rows)
            if is_last:
                _store(folder, record, task, pa.concat_tables(batches.pop(record.name)), recipe.code)
    return task.size


def _stored(folder: Path, scenario: StoredScenario, block: range) -> int:
    try:
        chunk = Chunk(chunk_path(folder, scenario, block))
    except (FileNotFoundError, DamagedChunkError):
        return 0
    if chunk.fingerprint == scenario.fingerprint:
        return chunk.replicates
    return 0


def _store(folder: Path, scenario: StoredScenario, task: Task, rows: pa.Table, code: str) -> None:
    if _stored(folder, scenario, task.block) >= len(task.block):
        return
    path = chunk_path(folder, scenario, task.block)
    if task.finished:
        earlier = Chunk(path).read_as(rows.schema)
        rows = pa.concat_tables([earlier.filter(earlier["replicate"].to_numpy() < task.block[task.finished]), rows])
    try:
        write_chunk(path, rows.combine_chunks(), scenario.fingerprint, len(task.block), code)
    except OSError as error:
        raise FwsimError(
            f"Cannot write to {folder}: {error.strerror or error}. Finished work is kept: put that right, "
            "then run the same command again."
        ) from None
