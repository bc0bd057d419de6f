"""Runs a study, or the part of it that is missing."""

import functools
import logging
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from fwsim.errors import InputError
from fwsim.numerics.workers import available_cpus, in_parallel
from fwsim.study.config import ConfigSource, Study, check_fittable, load_study
from fwsim.study.config.cautions import warn_of_oddities, warn_of_unused_truths
from fwsim.study.running.data import spot_check
from fwsim.study.running.tasks import Recipe, Task, carry_out, joined, plan, shard_units
from fwsim.study.store.changes import edited_modules
from fwsim.study.store.chunks import Inventory, name_some
from fwsim.study.store.folder import Stock, claim, take_stock
from fwsim.study.store.manifest import Manifest, describe_study
from fwsim.study.store.revisions import describe_faster_method, describe_outdated, place_for_superseded
from fwsim.tables.guard import FileName, Guard
from fwsim.tables.sheet import counted, listed

log = logging.getLogger(__name__)

_GROUPS_FOR_A_WORKER = 4  # of tasks. With fewer, one worker would often be left to finish alone


@dataclass(frozen=True)
class Work:
    """A study that has passed every check, and what its folder lacks. Nothing is written yet."""

    study: Study
    folder: Path
    manifest: Manifest
    tasks: list[Task]


def default_folder(config: ConfigSource) -> Path:
    if isinstance(config, Mapping):
        raise InputError("A config that is not a file has no name. Give `out`, the folder for its results.")
    return Path("results", Path(config).stem)


def load_for_folder(config: ConfigSource, out: FileName | None, replicates: int | None) -> tuple[Study, Path]:
    """The study and its folder, which must not hold an input under a name that the study would write to."""
    with Guard() as guard:
        study = load_study(config, replicates)
    if out:
        folder = Path(out)
    else:
        folder = default_folder(config)
    guard.add_study(folder)
    return study, folder


def check_jobs(jobs: int | None) -> None:
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be 1 or more, not {jobs}. Leave it out to use every core.")


def prepare(study: Study, folder: Path, shard: tuple[int, int] = (1, 1), trust_edits: bool = False) -> Work:
    check_fittable(study)
    manifest = describe_study(study)
    stock = take_stock(folder, manifest, shard_units(study, manifest, *shard), trust_edits)
    if trust_edits:
        _test_the_trust(folder, study, stock)
    if stock.damaged:
        log.warning("Damaged, and to be computed again: %s.", name_some(stock.damaged))
    if stock.stored and stock.outdated:
        reason = describe_faster_method(stock.stored, manifest) or describe_outdated(stock.stored, stock.outdated)
        if not stock.backlog:
            log.warning("%s: %s It is left as it is. For this version's numbers, give another --out.", folder, reason)
            return Work(study, folder, stock.stored, [])
        refitted = "it is"
        if 1 < len(stock.outdated) < len(stock.stored.scenarios):
            refitted = "these are"
        log.warning(
            "%s: %s Old and new fits are never mixed, so %s fitted again from the start. "
            "The old results are kept in %s.",
            folder,
            reason,
            refitted,
            place_for_superseded(folder),
        )
    if lacking := [name for name in [*manifest.parameters, *manifest.outcomes] if name not in stock.manifest.columns]:
        log.warning(
            "%s was begun before the model gave %s, and goes on without. For every column, give another --out.",
            folder,
            listed(lacking),
        )
    tasks = plan(study, stock.manifest, stock.backlog)
    if tasks:
        warn_of_oddities(study)
        warn_of_unused_truths(study)
        study.try_out()
    return Work(study, folder, stock.manifest, tasks)


def _test_the_trust(folder: Path, study: Study, stock: Stock) -> None:
    """A few replicates cannot prove that an edit is harmless, but they catch most that are not."""
    if stock.stored is None or stock.outdated or not edited_modules(stock.stored, stock.manifest):
        log.warning("--trust-edits has no effect here: no stored result rests on code that has been edited.")
        return
    count, differences = spot_check(study, Inventory(folder, stock.manifest))
    if differences:
        raise InputError(
            f"--trust-edits: the edited model gives other numbers than those in {folder}: {listed(differences, 2)}. "
            "Undo the edit, or give another --out to start again."
        )
    log.info("The edited model repeats %s of the study. The rest are taken on trust.", counted(count, "data set"))


def run_study(
    config: ConfigSource,
    out: Path | None,
    replicates: int | None,
    jobs: int | None,
    shard: tuple[int, int] | None,
    show_progress: bool,
    trust_edits: bool = False,
) -> Path:
    check_jobs(jobs)
    index, shards = shard or (1, 1)
    if not 1 <= index <= shards:
        raise InputError(f"--shard {index}/{shards}: I counts from 1 and can be at most N, as in 1/4 to 4/4.")
    work = prepare(*load_for_folder(config, out, replicates), (index, shards), trust_edits)
    claim(work.folder, work.manifest, has_work=bool(work.tasks))
    left, total = sum(task.size for task in work.tasks), len(work.study.scenarios) * work.study.replicates
    if shards == 1 and 0 < left < total:
        log.info("%s of %s data sets are already done.", f"{total - left:,}", f"{total:,}")
    if shards > 1 and not work.tasks:
        log.info("Shard %d/%d has nothing to do: its part is done, or the study has too few chunks.", index, shards)
    else:
        execute(work, jobs, show_progress)
    return work.folder


def execute(work: Work, jobs: int | None, show_progress: bool) -> None:
    study, tasks, left = work.study, work.tasks, sum(task.size for task in work.tasks)
    if not tasks:
        log.info("Nothing is left to compute.")
        return
    if show_progress:
        scenarios = {stored.name for task in tasks for stored, _ in task.scenarios}
        log.info("To do: %s, in %s.", counted(left, "data set"), counted(len(scenarios), "scenario"))
    study.warm_up()

    jobs = jobs or available_cpus()
    groups = joined(tasks, study.model, fewest=_GROUPS_FOR_A_WORKER * jobs)
    do = functools.partial(carry_out, Recipe.of(study, work.manifest), folder=work.folder.absolute())
    interval = 0.2 if sys.stderr.isatty() else 10  # a log file needs few lines
    with tqdm(total=left, unit=" data sets", smoothing=0, mininterval=interval, disable=not show_progress) as bar:
        for size in in_parallel(do, groups, jobs, work.manifest.code):
            bar.update(size)
