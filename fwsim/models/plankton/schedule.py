"""Runs the units of a search in parallel, shows their progress, and keeps their results in a checkpoint."""

import hashlib
import json
import logging
import sys
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from tqdm import tqdm

from fwsim.host import try_writing_in
from fwsim.models.plankton.problem import Problem
from fwsim.models.settings import SettingError
from fwsim.numerics.workers import in_parallel
from fwsim.tables.atomic import write_file

log = logging.getLogger(__name__)

REVISION = 2  # of the model, so that a checkpoint from another is not reused
Label = TypeVar("Label", bound=Hashable)


class MeasuredPoint(NamedTuple):
    """A point on the search's scale, with the fields of the `Likelihood` that was measured there."""

    point: list[float]
    loglik: float
    se: float
    weakest: int
    effective_size: float


class Task:
    """A call of one of the units of work in `search`, with its arguments."""

    def __init__(self, search: Callable[..., list[MeasuredPoint]], problem: Problem, *arguments: Any) -> None:
        self.search, self.problem, self.arguments = search, problem, arguments

    @property
    def file_name(self) -> str:
        digest = hashlib.sha256(json.dumps([REVISION, self.problem.fingerprint, self.arguments]).encode())
        return f"{self.problem.candidate.name}-{self.search.__name__}-{digest.hexdigest()[:20]}.json"


def check_checkpoint(folder: Path) -> None:
    """Refuse a folder that cannot be written, before any work is spent."""
    try:
        try_writing_in(folder)
    except OSError as error:
        raise SettingError("checkpoint", f"cannot keep files in {folder}: {error.strerror}. Name a folder.") from None


def _carry_out(labelled: tuple[Label, Task]) -> tuple[Label, list[MeasuredPoint]]:
    label, task = labelled
    return label, task.search(task.problem, *task.arguments)


@dataclass(frozen=True)
class Schedule:
    """How tasks are run: how many at once, where their results are kept, and whether progress is shown."""

    jobs: int = 1
    checkpoint: Path | None = None
    shows_progress: bool = False

    def run(self, stage: str, tasks: Mapping[Label, Task]) -> dict[Label, list[MeasuredPoint]]:
        """Run the tasks that the checkpoint does not hold, and return every result in the order of the tasks."""
        done = {}
        for label, task in tasks.items():
            stored = self._load(task)
            if stored is not None:
                done[label] = stored
        if done:
            log.info("%s: %d of %d are in the checkpoint.", stage, len(done), len(tasks))
        waiting = [(label, task) for label, task in tasks.items() if label not in done]
        with self.progress(stage, len(waiting)) as bar:
            for label, result in in_parallel(_carry_out, waiting, self.jobs):
                done[label] = result
                if self.checkpoint:
                    write_file(self.checkpoint / tasks[label].file_name, json.dumps(result).encode())
                bar.update()
        return {label: done[label] for label in tasks}

    def progress(self, stage: str, total: int) -> Any:
        pause = 0.1 if sys.stderr.isatty() else 30  # a log file needs few updates
        return tqdm(desc=stage, total=total, delay=3, mininterval=pause, ncols=79, disable=not self.shows_progress)

    def _load(self, task: Task) -> list[MeasuredPoint] | None:
        if self.checkpoint is None:
            return None
        try:
            return [MeasuredPoint(*values) for values in json.loads((self.checkpoint / task.file_name).read_bytes())]
        except (OSError, ValueError, TypeError):  # missing or damaged, and so computed again
            return None
