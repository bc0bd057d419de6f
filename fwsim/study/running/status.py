"""How far a study has got, from its own files."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow.compute as pc

from fwsim.study.config.grid import Label
from fwsim.study.progress import with_progress
from fwsim.study.running.slurm_queue import news_of_jobs
from fwsim.study.store.chunks import Inventory
from fwsim.study.store.folder import done_in_tables
from fwsim.study.store.manifest import read_manifest


@dataclass(frozen=True)
class ScenarioStatus:
    levels: dict[str, Label]
    done: int
    missing: int
    failures: Counter[str]  # fits, by status
    first_failure: int | None  # a replicate


@dataclass(frozen=True)
class Status:
    folder: Path
    scenarios: list[ScenarioStatus]
    damaged: list[Path]
    foreign: list[Path]
    has_fits: bool = True
    notes: Sequence[str] = ()  # on its Slurm jobs, and on tables that have outlived their replicate files


def study_status(folder: Path) -> Status:
    manifest = read_manifest(folder)
    inventory, scenarios = Inventory(folder, manifest), []
    for scenario in with_progress(manifest.scenarios, "Reading"):
        fits = inventory.fits(scenario, ["replicate", "status"])
        done = pc.count_distinct(fits["replicate"]).as_py()
        failed = fits.filter(pc.field("status") != "ok")
        first = pc.min(failed["replicate"]).as_py()
        failures = Counter(failed["status"].to_pylist())
        scenarios.append(ScenarioStatus(scenario.levels, done, manifest.replicates - done, failures, first))
    notes: list[str] = []
    if any(scenario.missing for scenario in scenarios):
        notes += news_of_jobs(folder)
    if (summarized := done_in_tables(folder)) > sum(each.done for each in scenarios):
        notes.append(f"Its summary tables rest on {summarized:,} data sets, more than its replicate files now hold.")
    foreign = inventory.foreign + inventory.strays()
    return Status(folder, scenarios, inventory.damaged, foreign, manifest.has_fits, notes)
