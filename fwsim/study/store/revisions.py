"""What becomes of stored results when a later revision of their model, or a faster method, gives other numbers."""

import itertools
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from fwsim.study.config.grid import describe
from fwsim.study.store.chunks import REPLICATES, chunk_path, parquet_files
from fwsim.study.store.manifest import MANIFEST, SUPERSEDED, Manifest, StoredScenario


def outdated(stored: Manifest, current: Manifest) -> list[StoredScenario]:
    """The stored scenarios that cannot stand beside fits by the current model."""
    revisions = {each.name: current.revision_of(each) for each in current.scenarios}
    slower = {scenario.name for scenario in by_slower_method(stored, current)}
    older = [
        scenario
        for scenario in stored.scenarios
        if scenario.name in slower or stored.revision_of(scenario) < revisions.get(scenario.name, 0)
    ]
    if older and (stored.columns, stored.chunk_size) != (current.columns, current.chunk_size):
        return stored.scenarios  # a study's files are all cut alike
    return older


def by_slower_method(stored: Manifest, current: Manifest) -> list[StoredScenario]:
    """The stored scenarios for which the config now asks a faster method, and no other change."""
    wanted = {scenario.name: scenario for scenario in current.scenarios}
    return [
        scenario
        for scenario in stored.scenarios
        if scenario.name in wanted and wanted[scenario.name].is_faster_than(scenario, stored.revision_of(scenario))
    ]


def describe_faster_method(stored: Manifest, current: Manifest) -> str | None:
    """Name the setting that has changed, if the config asks for a faster method."""
    slower = by_slower_method(stored, current)
    if not slower:
        return None
    was = slower[0].settings
    now = next(scenario.settings for scenario in current.scenarios if scenario.name == slower[0].name)
    key = next(key for key in was if was[key] != now.get(key))
    return (
        f"The study was run with `{key}: {was[key]}`. The config now has `{key}: {now[key]}`, which answers the same "
        "question faster, from other simulated data."
    )


def describe_outdated(stored: Manifest, scenarios: Sequence[StoredScenario]) -> str:
    revisions = " and ".join(map(str, sorted({stored.revision_of(each) for each in scenarios})))
    count, example = f"{len(scenarios):,} of {len(stored.scenarios):,} scenarios", describe(scenarios[0].levels)
    if len(scenarios) == len(stored.scenarios):
        which = "The study was"
    elif len(scenarios) == 1:
        which = f"{count} ({example}) was"
    else:
        which = f"{count} (such as {example}) were"
    return (
        f"{which} run with an older revision of the model (revision {revisions}, in fwsim "
        f"{stored.versions['fwsim']}), and this version's numbers can differ."
    )


def place_for_superseded(folder: Path) -> Path:
    """A new folder, or the one that an interrupted `supersede` of the same study began."""
    places = (folder / SUPERSEDED / str(number) for number in itertools.count(1))
    study = (folder / MANIFEST).read_bytes()
    return next(each for each in places if not (each / MANIFEST).exists() or (each / MANIFEST).read_bytes() == study)


def supersede(folder: Path, stored: Manifest, scenarios: Sequence[StoredScenario]) -> None:
    """Keep the study whole in a folder of its own, then clear these scenarios away. It is safe to repeat."""
    place = place_for_superseded(folder)
    (place / REPLICATES).mkdir(parents=True, exist_ok=True)
    for path in [*parquet_files(folder), *parquet_files(folder / REPLICATES), folder / MANIFEST]:
        _keep(path, place / path.relative_to(folder))
    for name in ("report.html", "figures"):
        if (folder / name).exists() and not (place / name).exists():
            (folder / name).rename(place / name)
    for scenario, block in itertools.product(scenarios, stored.blocks()):
        chunk_path(folder, scenario, block).unlink(missing_ok=True)


def _keep(path: Path, copy: Path) -> None:
    copy.unlink(missing_ok=True)
    try:
        os.link(path, copy)  # takes no space, and is safe because files are replaced, never changed in place
    except OSError:
        shutil.copy2(path, copy)
