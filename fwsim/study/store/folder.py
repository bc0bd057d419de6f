"""Opens a study's folder for work: creates it, resumes it, extends it, or refuses to mix two studies."""

import contextlib
import itertools
import json
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fwsim.errors import InputError
from fwsim.locks import exclusively
from fwsim.study.config.grid import describe
from fwsim.study.store.chunks import REPLICATES, Inventory, name_some
from fwsim.study.store.columns import TABLES
from fwsim.study.store.manifest import MANIFEST, Manifest, StoredScenario, read_manifest
from fwsim.study.store.revisions import outdated, supersede
from fwsim.tables import atomic_write

_ABANDONED_AFTER_SECONDS = 600

Unit = tuple[str, int]  # a chunk: its scenario's name, and the first replicate of its block
Backlog = dict[Unit, int]  # the unfinished chunks, and how many replicates each already has


def survey(inventory: Inventory, units: Iterable[Unit]) -> Backlog:
    scenarios = {scenario.name: scenario for scenario in inventory.manifest.scenarios}
    blocks = {block.start: block for block in inventory.manifest.blocks()}
    backlog = {}
    for name, first in units:
        chunk = inventory.open(scenarios[name], blocks[first])
        if (finished := chunk.replicates if chunk else 0) < len(blocks[first]):
            backlog[name, first] = finished
    return backlog


@dataclass(frozen=True)
class Stock:
    """What a folder holds of a study."""

    manifest: Manifest  # the study as it is to go on
    stored: Manifest | None
    backlog: Backlog
    damaged: list[Path]
    outdated: list[StoredScenario]  # by an older revision of the model. They are in the backlog unless nothing else is


def take_stock(folder: Path, manifest: Manifest, units: Iterable[Unit]) -> Stock:
    """Which of these chunks are unfinished, and which files are damaged. Changes nothing."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    stored = _check_extends_stored(folder, manifest)
    older = outdated(stored, manifest) if stored else []
    if stored and older and _is_complete(folder, stored, manifest):
        return Stock(stored, stored, {}, [], older)
    if stored and not older:
        manifest = manifest.with_columns_of(stored)
    inventory, names, units = Inventory(folder, manifest), {each.name for each in older}, list(units)
    backlog = survey(inventory, (unit for unit in units if unit[0] not in names))
    backlog |= {unit: 0 for unit in units if unit[0] in names}
    if unwanted := inventory.foreign + [path for path in inventory.strays() if path.name.split("-")[0] not in names]:
        raise InputError(
            f"{name_some(unwanted)} came from another config, or from a version of fwsim whose numbers differ. "
            "Move those files away, run the config that made them, or give another --out."
        )
    return Stock(manifest, stored, backlog, inventory.damaged, older)


def _is_complete(folder: Path, stored: Manifest, wanted: Manifest) -> bool:
    if (stored.replicates, len(stored.scenarios)) != (wanted.replicates, len(wanted.scenarios)):
        return False
    units = itertools.product((each.name for each in stored.scenarios), (block.start for block in stored.blocks()))
    return not survey(Inventory(folder, stored), units)


def claim(folder: Path, manifest: Manifest) -> None:
    """Record the study in its folder, and set aside what an older revision of its model left there."""
    try:
        (folder / REPLICATES).mkdir(parents=True, exist_ok=True)
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Give another --out.") from None
    with exclusively(folder / ".study.lock"):
        # Again, because another run may have claimed the folder in the meantime.
        stored = _check_extends_stored(folder, manifest)
        older = outdated(stored, manifest) if stored else []
        if stored and older:
            supersede(folder, stored, older)
        if stored is None or older or stored.config != manifest.config:
            for table in TABLES:
                (folder / f"{table}.parquet").unlink(missing_ok=True)
            atomic_write(folder / MANIFEST, manifest.model_dump_json(indent=1).encode() + b"\n")
    for leftover in (folder / REPLICATES).glob(".*.tmp"):
        with contextlib.suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                leftover.unlink()


def _check_extends_stored(folder: Path, manifest: Manifest) -> Manifest | None:
    if not (folder / MANIFEST).exists():
        return None
    stored = read_manifest(folder)
    if difference := _first_difference(stored, manifest):
        raise InputError(
            f"{folder} holds a different study: {difference}. A study can only gain replicates and grid levels. "
            "Undo the change, give another --out, or delete the folder to start again."
        )
    return stored


def _first_difference(old: Manifest, new: Manifest) -> str | None:
    def top(manifest: Manifest) -> dict[str, Any]:
        return {"model": manifest.model_title, "seed": manifest.config["seed"]}

    models = old.config["model"], new.config["model"]
    if all(isinstance(each, dict) for each in models):  # equations are the same under any file's name
        if json.dumps(models[0]) != json.dumps(models[1]):
            return f"its equations have been edited: {_compare('', *models) or 'their order has changed'}"
        difference = _compare("", top(old), top(new) | {"model": old.model_title})
    else:
        difference = _compare("", top(old), top(new))
    if difference:
        return difference
    if new.chunk_size != old.chunk_size and not outdated(old, new):
        return f"its files hold {old.chunk_size} replicates each, and the model now stores {new.chunk_size}"
    if new.replicates < old.replicates:
        return f"replicates was {old.replicates} and is now {new.replicates}; --replicates {old.replicates} resumes it"
    if changed := sorted(old.axis_columns.keys() ^ new.axis_columns.keys()):
        return f"the axis grid.{changed[0]} was {'removed' if changed[0] in old.axis_columns else 'added'}"

    current = {scenario.name: scenario for scenario in new.scenarios}
    for was in old.scenarios:
        now = current.get(was.name)
        if now is None:
            gone = [axis for axis, level in was.levels.items() if all(s.levels[axis] != level for s in new.scenarios)]
            return f"the grid no longer has {describe({axis: was.levels[axis] for axis in gone or was.levels})}"
        if old.revision_of(was) > new.revision_of(now):
            return (
                f"it was run with revision {old.revision_of(was)} of the model, in fwsim {old.versions['fwsim']}, "
                f"whose numbers differ from those of revision {new.revision_of(now)}; upgrade to resume it"
            )
        if now.fingerprint != was.fingerprint and now.fingerprint_at(old.revision_of(was)) != was.fingerprint:
            return (
                _compare("fit.", old.config["fit"], new.config["fit"])
                or _compare("", was.settings, now.settings)
                or "a default has changed"
            )
    if not outdated(old, new):
        return _change_of_columns(old, new)
    return None


def _change_of_columns(old: Manifest, new: Manifest) -> str | None:
    """Columns that a later version of the model adds are no change: the study goes on without them."""
    began = {each.name for each in old.scenarios}
    could_have = {name for each in new.scenarios if each.name in began for name in each.results}
    for name in [*new.parameters, *new.outcomes]:
        if name not in could_have and name not in old.columns:
            return f"the new levels would change the column {name}"
    renamed = {old.axis_columns[axis]: column for axis, column in new.axis_columns.items()}
    for column, kind in old.columns.items():
        if new.columns.get(renamed.get(column, column)) != kind:
            cause = "new levels" if column in renamed else "model"
            return f"the {cause} would change the column {column}"
    return None


def _compare(prefix: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    for key in {**old, **new}:
        was, now = old.get(key, "not set"), new.get(key, "not set")
        if isinstance(was, dict) and isinstance(now, dict) and was != now:
            return _compare(f"{prefix}{key}.", was, now)
        if was != now:
            return f"{prefix}{key} was {was} and is now {now}"
    return None
