"""Runs a fit's searches in parallel, shows their progress, and keeps their results if asked to."""

import hashlib
import json
import logging
import sys
import tempfile
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from fwsim.models.plankton.problem import Problem
from fwsim.models.plankton.searches import Found
from fwsim.models.settings import SettingError
from fwsim.numerics.workers import in_parallel
from fwsim.tables.atomic import write_file

log = logging.getLogger(__name__)

REVISION = 1  # of the model, so that a checkpoint from another is not reused
Label = TypeVar("Label", bound=Hashable)


class Task:
    """A call of one of the functions in `searches.py`."""

    def __init__(self, search: Callable[..., list[Found]], problem: Problem, *arguments: Any) -> None:
        self.search, self.problem, self.arguments = search, problem, arguments

    @property
    def file_name(self) -> str:
        digest = hashlib.sha256(json.dumps([REVISION, self.problem.fingerprint, self.arguments]).encode())
        return f"{self.problem.candidate.name}-{self.search.__name__}-{digest.hexdigest()[:20]}.json"


def check_checkpoint(folder: Path) -> None:
    """Refuse a folder that cannot be written, before any work is spent."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise SettingError("checkpoint", f"cannot keep files in {folder}: {error.strerror}. Name a folder.") from None


def _carry_out(labelled: tuple[Label, Task]) -> tuple[Label, list[Found]]:
    label, task = labelled
    return label, task.search(task.problem, *task.arguments)


@dataclass(frozen=True)
class Schedule:
    jobs: int = 1
    checkpoint: Path | None = None
    shows_progress: bool = False

    def run(self, stage: str, tasks: Mapping[Label, Task]) -> dict[Label, list[Found]]:
        """The results, in the order of the tasks."""
        done = {label: kept for label, task in tasks.items() if (kept := self._load(task)) is not None}
        if done:
            log.info("%s: %d of %d are in the checkpoint.", stage, len(done), len(tasks))
        waiting = [(label, task) for label, task in tasks.items() if label not in done]
        pause = 0.1 if sys.stderr.isatty() else 30  # a log file needs few updates
        quiet = not self.shows_progress
        with tqdm(desc=stage, total=len(waiting), delay=3, mininterval=pause, ncols=79, disable=quiet) as bar:
            for label, found in in_parallel(_carry_out, waiting, self.jobs):
                done[label] = found
                if self.checkpoint:
                    write_file(self.checkpoint / tasks[label].file_name, json.dumps(found).encode())
                bar.update()
        return {label: done[label] for label in tasks}

    def _load(self, task: Task) -> list[Found] | None:
        if self.checkpoint is None:
            return None
        try:
            return [Found(*each) for each in json.loads((self.checkpoint / task.file_name).read_bytes())]
        except (OSError, ValueError, TypeError):  # missing or damaged, and so computed again
            return None
