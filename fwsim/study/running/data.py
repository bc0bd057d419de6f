"""A study's simulated data as tables: all of it, or one replicate rebuilt with its fits."""

import itertools
import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from fwsim.errors import InputError
from fwsim.models.base import Row
from fwsim.models.document import Document
from fwsim.study.config import ConfigSource, Study, load_study
from fwsim.study.config.cautions import warn_of_scenarios, warn_of_unused_truths
from fwsim.study.config.grid import Label, Scenario, describe, label_text
from fwsim.study.progress import with_progress
from fwsim.study.running.agreement import MONTE_CARLO, ROUNDING, disagreements
from fwsim.study.running.tasks import Recipe
from fwsim.study.store.changes import edit_of_model, edited_modules
from fwsim.study.store.chunks import Inventory
from fwsim.study.store.manifest import MANIFEST, Manifest, StoredScenario, describe_study, read_manifest
from fwsim.study.store.revisions import describe_outdated, outdated
from fwsim.study.store.where import chosen_levels, is_chosen
from fwsim.tables import check_output, write_table
from fwsim.tables.guard import FileName, Guard
from fwsim.tables.limits import MAX_ROWS
from fwsim.tables.sheet import listed

log = logging.getLogger(__name__)

_SCENARIOS_CHECKED, _REPLICATES_CHECKED = 8, 5


def write_simulated(config: ConfigSource, out: FileName | None, replicates: int | None) -> tuple[pa.Table, bool]:
    """All of `fwsim simulate`. Returns the data, and whether they are now in `out`."""
    if out is not None:
        check_output(out)
    with Guard(out):
        study = load_study(config, replicates)
    table = simulate_study(study)
    return table, out is not None and write_table(table, out)


def simulate_study(study: Study) -> pa.Table:
    """Every data set, with a `series` column that tells them apart."""
    families = study.families()
    study.try_out()
    warn_of_scenarios(study)
    warn_of_unused_truths(study)
    rows_each = 0
    for family in with_progress(families, "Measuring"):
        rows_each += sum(len(table) for _, table in _data_sets(study, family, range(1, 2)))
    if rows_each * study.replicates > MAX_ROWS:
        raise InputError(
            f"{study.replicates:,} replicates make {rows_each * study.replicates:,} rows, and a table can have "
            f"{MAX_ROWS:,}. Use a smaller grid, or --replicates {max(1, MAX_ROWS // rows_each)} or fewer."
        )
    every, batches = range(1, study.replicates + 1), []
    for family in families:
        step = min(study.model.batch_size(scenario.settings) for scenario in family)
        batches += [(family, every[first : first + step]) for first in range(0, len(every), step)]
    parts: dict[int, list[pa.Table]] = {id(scenario): [] for scenario in study.scenarios}
    for family, replicates in with_progress(batches, "Simulating", "batches"):
        for scenario, table in _data_sets(study, family, replicates):
            parts[id(scenario)].append(table)
    return pa.concat_tables(list(itertools.chain(*parts.values())), promote_options="default")


def _data_sets(study: Study, family: Sequence[Scenario], replicates: range) -> Iterator[tuple[Scenario, pa.Table]]:
    simulations = study.model.simulate_together([each.settings for each in family], study.seed, replicates)
    for scenario, simulated in zip(family, simulations, strict=True):
        tables = []
        for replicate, columns in zip(replicates, study.model.write(simulated.data), strict=True):
            data = {name: pa.array(values, from_pandas=True) for name, values in columns.items()}
            labels = _labels(scenario, replicate, taken={*data, "series"})
            rows = len(next(iter(data.values())))
            tables.append(pa.table({key: pa.repeat(value, rows) for key, value in labels.items()} | data))
        yield scenario, pa.concat_tables(tables).combine_chunks()


def _labels(scenario: Scenario, replicate: int, taken: set[str]) -> dict[str, Label]:
    """The columns that say which data set a row belongs to. An axis gives way to a column of the same name."""
    labels: dict[str, Label] = {"series": describe(scenario.levels | {"replicate": replicate})}
    for axis, level in scenario.levels.items():
        if axis in taken:
            axis = f"true_{axis}"
        labels[axis] = level
    return labels | {"replicate": replicate}


@dataclass(frozen=True)
class Reopened:
    """A folder's study, as it was stored and as this version of its model would run it."""

    study: Study
    stored: Manifest
    current: Manifest

    @property
    def outdated(self) -> list[StoredScenario]:
        return outdated(self.stored, self.current)


def reopen(folder: Path) -> Reopened:
    """Refuses a study that this version would run differently, unless an older revision explains that."""
    stored = read_manifest(folder)
    study = load_study(Document(str(folder / MANIFEST), stored.config))
    found = Reopened(study, stored, describe_study(study))
    expected = {(each.name, each.fingerprint) for each in found.current.scenarios + found.outdated}
    if any((each.name, each.fingerprint) not in expected for each in stored.scenarios):
        if modules := edited_modules(stored, found.current):
            raise _edited(folder, f"the code of {listed(modules)} has been edited")
        raise _other_numbers(folder, stored)
    return found


def stored_study(folder: Path) -> tuple[Study, Manifest]:
    """The study that a folder holds, if this version of its model gives the same numbers."""
    found = reopen(folder)
    if found.outdated:
        raise _other_numbers(folder, found.stored)
    if edit := edit_of_model(found.stored, found.current):
        raise _edited(folder, edit.text)
    return found.study, found.stored


def _edited(folder: Path, change: str) -> InputError:
    return InputError(f"The model has changed since {folder} was begun: {change}. Undo the edit to work on this study.")


def _other_numbers(folder: Path, stored: Manifest) -> InputError:
    return InputError(
        f"{folder} was run with revision {stored.model_revision} of the model, in fwsim "
        f"{stored.versions['fwsim']}, and this version would give other numbers. Install that version."
    )


@dataclass(frozen=True)
class Replay:
    description: str
    criterion: str | None
    data: pa.Table
    fits: pa.Table
    agreement: str | None  # with the stored fits, in words; None if they are not stored, or differ
    differences: list[str]  # from the stored fits, beyond what another machine would give
    older_revision: str  # what to say if the stored fits are by one
    outcomes: dict[str, str]  # to show, with their labels, if nothing is fitted


def replay(folder: Path, replicate: int, where: Sequence[str]) -> Replay:
    """Simulate and fit one replicate again, and compare its fits with those that are stored."""
    found = reopen(folder)
    study, manifest = found.study, found.stored
    if not 1 <= replicate <= study.replicates:
        raise InputError(f"--replicate {replicate}: the study has replicates 1 to {study.replicates}.")
    record, scenario = _only_scenario(found, where)

    layout = found.current
    if not found.outdated:
        layout = layout.with_columns_of(manifest)
    only = range(replicate, replicate + 1)
    [fits] = Recipe.of(study, layout).rows([(record, scenario)], only)
    [(_, data)] = _data_sets(study, [scenario], only)

    [as_stored] = [stored for stored in manifest.scenarios if stored.name == record.name]
    block = next(block for block in manifest.blocks() if replicate in block)
    agreement, differences = None, list[str]()
    if chunk := Inventory(folder, manifest).open(as_stored, block):
        stored_fits = chunk.read().filter(pc.field("replicate") == replicate).to_pylist()
        agreement, differences = _compare(study, manifest, fits.to_pylist(), stored_fits)

    older_revision, outcomes = "", {}
    if as_stored in found.outdated:
        older_revision = describe_outdated(manifest, found.outdated)
    if not manifest.has_fits:
        outcomes = manifest.outcomes
    if edit := edit_of_model(manifest, found.current):
        log.warning("The model has changed since the study was run: %s.", edit.text)
    description = f"Replicate {replicate} of {describe(scenario.levels)}"
    return Replay(description, manifest.criterion, data, fits, agreement, differences, older_revision, outcomes)


def _only_scenario(found: Reopened, where: Sequence[str]) -> tuple[StoredScenario, Scenario]:
    chosen = chosen_levels(where, [stored.levels for stored in found.stored.scenarios])
    pairs = zip(found.current.scenarios, found.study.scenarios, strict=True)
    matches = [(record, scenario) for record, scenario in pairs if is_chosen(record.levels, chosen)]
    if len(matches) > 1:
        levels = [record.levels for record, _ in matches]
        open_axes = [axis for axis in found.study.axes if any(other[axis] != levels[0][axis] for other in levels)]
        example = " ".join(f"--where {axis}={label_text(levels[0][axis])}" for axis in open_axes)
        raise InputError(f"{len(matches)} scenarios have this replicate. Choose one, as in {example}")
    return matches[0]


def _compare(
    study: Study, manifest: Manifest, rebuilt: Sequence[Row], stored: Sequence[Row]
) -> tuple[str | None, list[str]]:
    """Return a sentence on how well the fits agree, or else the ways in which they differ."""
    if not stored:
        return None, []
    if rebuilt == stored:
        return f"They equal the stored {manifest.results_are}.", []
    if differences := _differences(study, manifest, rebuilt, stored):
        return None, differences
    within = "rounding"
    if study.model.fits_are_random:
        within = "Monte Carlo error"
    return f"They agree with the stored {manifest.results_are} within {within}, as on another machine.", []


def spot_check(study: Study, inventory: Inventory) -> tuple[int, list[str]]:
    """Rebuilds the first stored replicates of a few scenarios. Returns how many, and how they differ."""
    manifest, count = inventory.manifest, 0
    recipe, pairs = Recipe.of(study, manifest), list(zip(manifest.scenarios, study.scenarios, strict=True))
    for record, scenario in pairs[:: math.ceil(len(pairs) / _SCENARIOS_CHECKED)]:
        for block in manifest.blocks():
            if chunk := inventory.open(record, block):
                replicates = block[
                    : min(_REPLICATES_CHECKED, chunk.replicates, study.model.batch_size(scenario.settings))
                ]
                stored = chunk.read().filter(pc.field("replicate") < replicates.stop).to_pylist()
                [rebuilt] = recipe.rows([(record, scenario)], replicates)
                count += len(replicates)
                if differences := _differences(study, manifest, rebuilt.to_pylist(), stored):
                    return count, differences
                break
    return count, []


def _differences(study: Study, manifest: Manifest, rebuilt: Sequence[Row], stored: Sequence[Row]) -> list[str]:
    if study.model.fits_are_random:
        tolerance = MONTE_CARLO
    else:
        tolerance = ROUNDING
    return list(disagreements(rebuilt, stored, manifest.parameters, list(manifest.outcomes), tolerance))
