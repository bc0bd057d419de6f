"""Sends the missing part of a study to Slurm as job arrays, with a last job that summarizes it."""

import getpass
import json
import os
import re
import shutil
import signal
import subprocess
import time
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fwsim.errors import FwsimError, InputError, MissingExtraError
from fwsim.models.validation import option_error, validate
from fwsim.study.config.cluster import Cluster
from fwsim.study.running.data import stored_study
from fwsim.study.running.runner import Work, execute
from fwsim.study.running.tasks import plan
from fwsim.study.store.chunks import Inventory
from fwsim.study.store.folder import Unit, claim, exclusively, survey
from fwsim.study.summaries.summary import summarize_study
from fwsim.tables import atomic_write

LOGS = "slurm"
_DEFAULT_MAX_ARRAY_SIZE = 1001
_REQUEUES = 10
_MEGABYTES_PER_CPU = 1024
# These say how to reach the cluster, or are the user's own defaults. They describe no allocation.
_SITE_VARIABLES = ("SLURM_CONF", "SLURM_JWT", "SBATCH_")


@dataclass(frozen=True)
class Submission:
    """What is to be sent: each array is a list of tasks, and each task a list of units of work."""

    work: Work
    cluster: Cluster
    arrays: list[list[list[Unit]]]
    waiting_for: list[str]  # earlier jobs that still hold part of the study

    @property
    def memory(self) -> str:
        return self.cluster.memory or f"{_MEGABYTES_PER_CPU * (self.cluster.cpus + 1)}M"


def plan_submission(work: Work, cluster: Cluster) -> Submission:
    # Slurm expands % and drops \ in the names of log files, and reads quotes in #SBATCH lines its own way.
    if found := re.search(r"""[%\\'"\x00-\x1f]""", str(work.folder.absolute())):
        raise InputError(f"Slurm cannot write logs under a path with {found[0]!r} in it. Give another --out.")
    held = dict(_live_tasks(work.folder))
    taken = {unit for units in held.values() for unit in units}
    missing = ([(scenario.name, task.block.start) for scenario, _ in task.scenarios] for task in work.tasks)
    pieces = [free for units in missing if (free := [unit for unit in units if unit not in taken])]
    count = min(cluster.tasks, -(-len(pieces) // cluster.cpus))
    tasks = [[unit for piece in pieces[i::count] for unit in piece] for i in range(count)]
    size = _max_array_size()
    arrays = [tasks[first : first + size] for first in range(0, len(tasks), size)]
    return Submission(work, cluster, arrays, sorted({job.partition("_")[0] for job in held}))


def override(cluster: Cluster, options: Mapping[str, Any]) -> Cluster:
    return validate(Cluster, cluster.model_dump(exclude_none=True) | dict(options), option_error)


def require_slurm() -> None:
    if missing := [name for name in ("sbatch", "srun", "squeue") if not shutil.which(name)]:
        raise InputError(
            f"Slurm is not here: {missing[0]} is not on the PATH. Submit from the cluster's login node, or use "
            "`fwsim run` on this machine and `fwsim run --shard I/N` under other schedulers."
        )


def submit(work: Work, cluster: Cluster) -> tuple[Submission, list[str]]:
    """Returns what was sent, and the ids of its arrays and then of the summarizing job."""
    try:
        import submitit
    except ImportError:
        raise MissingExtraError("fwsim submit", "submitit", "slurm") from None
    plan_submission(work, cluster)  # refuse a bad path before creating it
    claim(work.folder, work.manifest)
    with exclusively(work.folder / ".submit.lock"):
        submission = plan_submission(work, cluster)
        if not submission.arrays:
            return submission, []
        site_settings = {name: value for name, value in os.environ.items() if name.startswith(_SITE_VARIABLES)}
        try:
            # Inside an allocation, its SLURM_ variables would otherwise leak into the new jobs.
            with submitit.helpers.clean_env():
                os.environ.update(site_settings)
                return submission, _send(submission, submitit.SlurmExecutor)
        except submitit.core.utils.FailedJobError as error:
            raise FwsimError(
                f"Slurm refused a job: {str(error).strip()}\nJobs that it accepted keep running. Put that right, "
                "then submit again to send the rest."
            ) from None


def _send(submission: Submission, executor_class: Any) -> list[str]:
    cluster, folder = submission.cluster, submission.work.folder.absolute()
    # Job ids are reused, so each submission has its own folder and job name.
    name = f"fwsim-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
    executor = executor_class(folder / LOGS / name, max_num_timeout=_REQUEUES)
    executor.update_parameters(
        job_name=name,
        partition=cluster.partition,
        account=cluster.account,
        qos=cluster.qos,
        time=cluster.time,
        mem=submission.memory,
        cpus_per_task=cluster.cpus,
        srun_args=[f"--cpus-per-task={cluster.cpus}"],  # from Slurm 22.05, srun does not inherit it
        setup=cluster.setup,
        stderr_to_stdout=True,
        array_parallelism=cluster.tasks,
        wckey=None,  # clusters that enforce these keys would refuse submitit's default
    )
    ids: list[str] = []
    sent: dict[str, list[Unit]] = {}
    for array in submission.arrays:
        jobs = executor.map_array(_Compute(folder, cluster.cpus), array)
        ids.append(jobs[0].job_id.partition("_")[0])
        sent |= {job.job_id: units for job, units in zip(jobs, array, strict=True)}
        atomic_write(folder / LOGS / name / "tasks.json", json.dumps(sent).encode())
    after = "afterany:" + ":".join(ids + submission.waiting_for)
    executor.update_parameters(dependency=after, cpus_per_task=1, srun_args=["--cpus-per-task=1"])
    return [*ids, executor.submit(_summarize, folder).job_id]


@dataclass(frozen=True)
class _Compute:
    """One array task. It reads the study from its folder, so later edits to the config do not reach it."""

    folder: Path
    cpus: int

    def __call__(self, units: list[Unit]) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)  # submitit ignores it, which would delay scancel
        study, manifest = stored_study(self.folder)
        # It reads only its own chunks: hundreds of tasks that each checked the whole study would swamp the disk.
        tasks = plan(study, manifest, survey(Inventory(self.folder, manifest), set(units)))
        execute(Work(study, self.folder, manifest, tasks), self.cpus, show_progress=True)

    def checkpoint(self, units: list[Unit]) -> Any:
        """Having this makes submitit requeue a task that times out or is pre-empted."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self, units)


def _summarize(folder: Path) -> None:
    if not summarize_study(folder).is_finished:
        raise FwsimError(f"{folder} is unfinished. Submit it again to send what is missing.")


def _live_tasks(folder: Path) -> Iterator[tuple[str, list[Unit]]]:
    """Tasks of earlier submissions that are still queued or running. squeue works where sacct is off."""
    records = sorted((folder / LOGS).glob("*/tasks.json"))
    if not records or not shutil.which("squeue"):
        return
    states = "PENDING,RUNNING,SUSPENDED,CONFIGURING,REQUEUED"
    listing = _ask(
        "squeue",
        "--noheader",
        "--array",
        f"--user={getpass.getuser()}",
        f"--states={states}",
        "--format=%j %i",
    )
    if listing is None:
        raise FwsimError("squeue does not answer, so fwsim cannot tell what is still queued. Try again shortly.")
    live = set(listing.splitlines())
    for record in records:
        for job, units in json.loads(record.read_bytes()).items():
            if f"{record.parent.name} {job}" in live:
                yield job, [(scenario, first) for scenario, first in units]


def _max_array_size() -> int:
    """MaxArraySize caps an array's indices, and max_array_tasks its length."""
    config = _ask("scontrol", "show", "config") or ""
    limits = re.findall(r"(?:^MaxArraySize\s*= |max_array_tasks=)(\d+)", config, re.MULTILINE)
    return max(1, min(map(int, limits), default=_DEFAULT_MAX_ARRAY_SIZE))  # 0 means no arrays: send single jobs


def _ask(*command: str) -> str | None:
    try:
        return subprocess.run(command, capture_output=True, text=True, errors="replace", check=True, timeout=60).stdout
    except (OSError, subprocess.SubprocessError):
        return None
