"""Opens a study's folder for work: creates it, resumes it, extends it, or refuses to mix two studies."""

import contextlib
import itertools
import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from fwsim.errors import InputError
from fwsim.locks import exclusively
from fwsim.study.progress import with_progress
from fwsim.study.store.changes import difference_of_config, edit_of_model
from fwsim.study.store.chunks import REPLICATES, Inventory, name_some, parquet_files
from fwsim.study.store.columns import TABLES
from fwsim.study.store.manifest import MANIFEST, Manifest, StoredScenario, read_manifest
from fwsim.study.store.revisions import by_slower_method, outdated, place_for_superseded, supersede
from fwsim.tables import atomic_write

log = logging.getLogger(__name__)

_ABANDONED_AFTER_SECONDS = 600

Unit = tuple[str, int]  # a chunk: its scenario's name, and the first replicate of its block
Backlog = dict[Unit, int]  # the unfinished chunks, and how many replicates each already has


def survey(inventory: Inventory, units: Iterable[Unit]) -> Backlog:
    scenarios = {scenario.name: scenario for scenario in inventory.manifest.scenarios}
    blocks = {block.start: block for block in inventory.manifest.blocks()}
    backlog = {}
    for name, first in with_progress(list(units), "Looking for", "chunks"):
        chunk = inventory.open(scenarios[name], blocks[first])
        if chunk is None:
            backlog[name, first] = 0
        elif chunk.replicates < len(blocks[first]):
            backlog[name, first] = chunk.replicates
    return backlog


@dataclass(frozen=True)
class Stock:
    """What a folder holds of a study."""

    manifest: Manifest  # the study as it is to go on
    stored: Manifest | None
    backlog: Backlog
    damaged: list[Path]
    outdated: list[StoredScenario]
    """By an older revision or a slower method. They are in the backlog, unless the study is left as it is."""


def take_stock(folder: Path, manifest: Manifest, units: Iterable[Unit], trust_edits: bool = False) -> Stock:
    """Which of these chunks are unfinished, and which files are damaged. Changes nothing."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    stored = _stored_to_extend(folder, manifest, trust_edits)
    older = []
    if stored:
        manifest = manifest.trusting(stored)
        older = outdated(stored, manifest)
    if stored and older and not by_slower_method(stored, manifest) and _is_complete(folder, stored, manifest):
        return Stock(stored, stored, {}, [], older)
    if stored and not older:
        manifest = manifest.with_columns_of(stored)
    inventory, names, units = Inventory(folder, manifest), {each.name for each in older}, list(units)
    backlog = survey(inventory, (unit for unit in units if unit[0] not in names))
    backlog |= {unit: 0 for unit in units if unit[0] in names}
    if unwanted := inventory.foreign + [path for path in inventory.strays() if path.name.split("-")[0] not in names]:
        raise InputError(
            f"{name_some(unwanted)} came from another config, or from a version of the model whose numbers differ. "
            "Move those files away, run the config that made them, or give another --out."
        )
    if stored and len(older) < len(stored.scenarios):
        manifest = manifest.after(stored, has_work=bool(backlog))
    return Stock(manifest, stored, backlog, inventory.damaged, older)


def _is_complete(folder: Path, stored: Manifest, wanted: Manifest) -> bool:
    if _size(stored) != _size(wanted):
        return False
    units = itertools.product((each.name for each in stored.scenarios), (block.start for block in stored.blocks()))
    return not survey(Inventory(folder, stored), units)


def claim(folder: Path, manifest: Manifest, has_work: bool = True) -> None:
    """Record the study in its folder, and clear or set aside what the work to come would make stale."""
    try:
        (folder / REPLICATES).mkdir(parents=True, exist_ok=True)
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Give another --out.") from None
    with exclusively(folder / ".study.lock"):
        # Again, because another run may have claimed the folder in the meantime.
        stored = _stored_to_extend(folder, manifest)
        if stored and (older := outdated(stored, manifest)):
            supersede(folder, stored, older)
            stored = None  # what is left starts afresh
        is_resized = stored is None or _size(stored) != _size(manifest)
        if is_resized or has_work:
            _clear_results(folder, stored, is_resized)
        if stored is None or is_resized:
            _write_manifest(folder, manifest)
        elif (stored.config, stored.sources, stored.versions) != (manifest.config, manifest.sources, manifest.versions):
            with contextlib.suppress(OSError):  # a finished study may have been made read-only
                _write_manifest(folder, manifest)
    for leftover in (folder / REPLICATES).glob(".*.tmp"):
        with contextlib.suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                leftover.unlink()


def _size(manifest: Manifest) -> tuple[int, int]:
    return manifest.replicates, len(manifest.scenarios)


def _clear_results(folder: Path, stored: Manifest | None, is_resized: bool) -> None:
    """Tables that the replicate files could not make again are never deleted."""
    if stored:
        at_most = len(parquet_files(folder / REPLICATES)) * min(stored.chunk_size, stored.replicates)
        if done_in_tables(folder) > at_most:
            if not is_resized:
                return
            log.warning("The tables of the smaller study are kept in %s.", place_for_superseded(folder))
            supersede(folder, stored, [])
        if (folder / "report.html").exists():
            log.warning("%s will be out of date. `fwsim report` writes it again.", folder / "report.html")
    for table in TABLES:
        (folder / f"{table}.parquet").unlink(missing_ok=True)


def _write_manifest(folder: Path, manifest: Manifest) -> None:
    atomic_write(folder / MANIFEST, manifest.model_dump_json(indent=1).encode() + b"\n")


def _stored_to_extend(folder: Path, manifest: Manifest, trust_edits: bool = False) -> Manifest | None:
    """None if there is none, or if its model was edited before it had any results, as after a crash."""
    if not (folder / MANIFEST).exists():
        in_the_way = [path for table in TABLES if (path := folder / f"{table}.parquet").exists()]
        if in_the_way and not parquet_files(folder / REPLICATES):
            raise InputError(
                f"{folder} holds no study, but a study there would overwrite {name_some(in_the_way)}. "
                "Give another --out."
            )
        return None
    stored = read_manifest(folder)
    edit = edit_of_model(stored, manifest)
    if edit and not _has_results(folder):
        return None
    if difference := difference_of_config(stored, manifest):
        raise InputError(
            f"{folder} holds a different study: {difference}. A study can only gain replicates and grid levels. "
            "Undo the change, give another --out, or delete the folder to start again."
        )
    if edit is None or (edit.may_be_harmless and (trust_edits or stored.code in manifest.trusted_code)):
        return stored
    advice = "Undo the edit, or give another --out to start again."
    if edit.may_be_harmless:
        advice += " If the edit changes no number, add --trust-edits to go on."
    raise InputError(
        f"The model has changed since {folder} was begun: {edit.text}. Old and new results are never mixed. {advice}"
    )


def _has_results(folder: Path) -> bool:
    return bool(parquet_files(folder / REPLICATES)) or done_in_tables(folder) > 0


def done_in_tables(folder: Path) -> int:
    """The data sets behind the summary tables, which are often kept or copied without the replicate files."""
    try:
        return int(sum(pq.ParquetFile(folder / "scenarios.parquet").read(["n_done"])["n_done"].to_pylist()))
    except (OSError, KeyError, pa.ArrowException):
        return 0


def reusable_chunks(folder: Path, manifest: Manifest) -> Inventory | None:
    """For work that reads what a run has stored, if it can. None if the model has changed since."""
    try:
        stored = read_manifest(folder)
    except InputError:
        return None
    if edit := edit_of_model(stored, manifest):
        log.warning("The model has changed since %s was run: %s. Its fits are not used.", folder, edit.text)
        return None
    return Inventory(folder, manifest.trusting(stored))
