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
    def missing(self) -> range:
        return self.block[self.finished :]

    @property
    def size(self) -> int:
        return len(self.scenarios) * len(self.missing)

    def follows(self, earlier: "Task") -> bool:
        """Whether it goes on from the other's last replicate, in the same scenarios."""
        names, earlier_names = ([record.name for record, _ in task.scenarios] for task in (self, earlier))
        return names == earlier_names and self.missing.start == earlier.missing.stop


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


def joined(tasks: Sequence[Task], model: Model[Any, Any, Any], fewest: int) -> list[list[Task]]:
    """Group the tasks that the model would rather do in one batch, but leave at least `fewest` groups."""
    longest = len(tasks) // fewest
    groups: list[list[Task]] = []
    for task in tasks:
        limit = min(model.chunks_in_a_batch(scenario.settings, scenario.fitting) for _, scenario in task.scenarios)
        if groups and len(groups[-1]) < min(limit, longest) and task.follows(groups[-1][-1]):
            groups[-1].append(task)
        else:
            groups.append([task])
    return groups


def carry_out(recipe: Recipe, tasks: Sequence[Task], folder: Path) -> int:
    """Compute and store the chunks of a group from `joined`. Returns the number of its data sets."""
    require_same_code(recipe.model, recipe.sources)
    size = sum(task.size for task in tasks)
    # Another run on the same folder may have got here first.
    scenarios = [
        (record, scenario)
        for record, scenario in tasks[0].scenarios
        if any(_stored(folder, record, task.block) < len(task.block) for task in tasks)
    ]
    if not scenarios:
        return size

    wanted = range(tasks[0].missing.start, tasks[-1].missing.stop)
    batch_size = len(wanted)
    if len(tasks) == 1:
        batch_size = min(recipe.model.batch_size(scenario.settings) for _, scenario in scenarios)
    batches: dict[str, list[pa.Table]] = {record.name: [] for record, _ in scenarios}
    for first in range(0, len(wanted), batch_size):
        tables = recipe.rows(scenarios, wanted[first : first + batch_size])
        for (record, _), rows in zip(scenarios, tables, strict=True):
            batches[record.name].append(rows)
            if first + batch_size >= len(wanted):
                _store_each(folder, record, tasks, pa.concat_tables(batches.pop(record.name)), recipe.code)
    return size


def _store_each(folder: Path, scenario: StoredScenario, tasks: Sequence[Task], rows: pa.Table, code: str) -> None:
    replicate = rows["replicate"].to_numpy()
    for task in tasks:
        first, stop = np.searchsorted(replicate, [task.missing.start, task.missing.stop]).tolist()
        _store(folder, scenario, task, rows.slice(first, stop - first), code)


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
        rows = pa.concat_tables([earlier.filter(earlier["replicate"].to_numpy() < task.missing.start), rows])
    try:
        write_chunk(path, rows.combine_chunks(), scenario.fingerprint, len(task.block), code)
    except OSError as error:
        raise FwsimError(
            f"Cannot write to {folder}: {error.strerror or error}. Finished work is kept: put that right, "
            "then run the same command again."
        ) from None
