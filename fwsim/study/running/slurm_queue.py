"""What earlier submissions from a folder are doing: each leaves its records and logs in a folder of its own."""

import contextlib
import getpass
import json
import os
import re
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fwsim.errors import FwsimError
from fwsim.study.store.folder import Unit
from fwsim.tables import atomic_write
from fwsim.tables.sheet import counted

LOGS = "slurm"
TASKS, COMMAND = "tasks.json", "command.json"  # the units of work of each job
_PURPOSE = "purpose.json"
_END_OF_LOG = 20_000  # bytes
_FAULT = re.compile(r"^(?:[\w.]*Error\b|slurmstepd\S*: error|\S+: line \d+:|\S*python\S*: ).*", re.MULTILINE)


@dataclass(frozen=True)
class LiveJob:
    id: str
    units: list[Unit]
    purpose: Mapping[str, Any]  # empty if a release that kept none sent it


def record_jobs(submission: Path, kind: str, jobs: Mapping[str, list[Unit]], purpose: Mapping[str, Any]) -> None:
    atomic_write(submission / _PURPOSE, json.dumps(purpose).encode())
    atomic_write(submission / kind, json.dumps(jobs).encode())


def live_jobs(folder: Path, kind: str) -> Iterator[LiveJob]:
    """Those that are still queued or running. squeue works where sacct is off."""
    records = sorted((folder / LOGS).glob(f"*/{kind}"))
    if not records or not shutil.which("squeue"):
        return
    command = ["squeue", "--noheader", "--all", "--array", f"--user={getpass.getuser()}", "--format=%j %i"]
    if clusters := os.environ.get("SBATCH_CLUSTERS"):
        command.append(f"--clusters={clusters}")
    listing = ask(*command)
    if listing is None:
        raise FwsimError("squeue does not answer, so fwsim cannot tell what is still queued. Try again shortly.")
    live = set(listing.splitlines())
    for record in records:
        purpose = {}
        with contextlib.suppress(FileNotFoundError):
            purpose = json.loads(record.with_name(_PURPOSE).read_bytes())
        for job, units in json.loads(record.read_bytes()).items():
            if f"{record.parent.name} {job}" in live:
                yield LiveJob(job, [(scenario, first) for scenario, first in units], purpose)


def news_of_jobs(folder: Path) -> Iterator[str]:
    """For an unfinished study. Slurm accepts a job that will die at its start, and only the job's log tells why."""
    records = sorted((folder / LOGS).glob(f"*/{TASKS}"))
    if not records:
        return
    with contextlib.suppress(FwsimError):
        if live := list(live_jobs(folder, TASKS)):
            yield f"Slurm has {counted(len(live), 'task')} of this study, queued or running."
        elif shutil.which("squeue"):
            yield "Slurm has no task of yours left for this study."
    for job in json.loads(records[-1].read_bytes()):
        path = records[-1].with_name(f"{job}_0_log.out")
        if fault := _last_fault(path):
            yield f"The log of job {job} says: {fault}\nIt is {path}"
            return


def _last_fault(log: Path) -> str | None:
    try:
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - _END_OF_LOG))
            text = file.read().decode(errors="replace")
    except OSError:
        return None
    faults = _FAULT.findall(text)
    if not faults or "Job completed successfully" in text:
        return None
    return "".join(filter(str.isprintable, faults[-1]))[:500]


def ask(*command: str) -> str | None:
    """Without the user's SQUEUE_ variables, which are filters that would hide jobs."""
    unfiltered = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        return subprocess.check_output(
            command, stderr=subprocess.DEVNULL, text=True, errors="replace", timeout=60, env=unfiltered
        )
    except (OSError, subprocess.SubprocessError):
        return None
