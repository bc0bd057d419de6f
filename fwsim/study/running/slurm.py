"""Sends the missing part of a study to Slurm as job arrays, with a last job that summarizes it."""

import contextlib
import functools
import getpass
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fwsim.errors import FwsimError, InputError, MissingExtraError
from fwsim.locks import exclusively
from fwsim.models.validation import option_error, validate
from fwsim.study.config.cluster import Cluster
from fwsim.study.running.data import stored_study
from fwsim.study.running.runner import Work, execute
from fwsim.study.running.tasks import plan
from fwsim.study.store.chunks import Inventory
from fwsim.study.store.folder import Unit, claim, survey
from fwsim.study.summaries.summary import summarize_study
from fwsim.tables import atomic_write

LOGS = "slurm"
_DEFAULT_MAX_ARRAY_SIZE = 1001
_REQUEUES = 10
# These say how to reach the cluster, or are the user's own defaults. They describe no allocation.
_SITE_VARIABLES = ("SLURM_CONF", "SLURM_JWT", "SLURM_CLUSTERS", "SBATCH_")
# sbatch lets the environment override a script, so the variables for what fwsim sets are withheld from it.
_ALWAYS_SET = ("ARRAY_INX", "ERROR", "JOB_NAME", "NO_REQUEUE", "OPEN_MODE", "OUTPUT", "SIGNAL", "TIMELIMIT", "WAIT")
_MEMORY = ("MEM_PER_CPU", "MEM_PER_GPU", "MEM_PER_NODE", "CPUS_PER_GPU")


@dataclass(frozen=True)
class Submission:
    """What is to be sent: each array is a list of tasks, and each task a list of units of work."""

    work: Work
    cluster: Cluster
    arrays: list[list[list[Unit]]]
    waiting_for: list[str]  # earlier jobs that still hold part of the study


def plan_submission(work: Work, cluster: Cluster) -> Submission:
    _check_path(work.folder)
    held = dict(_live_tasks(work.folder, "tasks.json"))
    taken = {unit for units in held.values() for unit in units}
    missing = ([(scenario.name, task.block.start) for scenario, _ in task.scenarios] for task in work.tasks)
    pieces = [free for units in missing if (free := [unit for unit in units if unit not in taken])]
    count = min(cluster.tasks, -(-len(pieces) // cluster.cpus))
    tasks = [[unit for piece in pieces[i::count] for unit in piece] for i in range(count)]
    size = _max_array_size()
    arrays = [tasks[first : first + size] for first in range(0, len(tasks), size)]
    return Submission(work, cluster, arrays, sorted({job.partition("_")[0] for job in held}))


def _check_path(folder: Path) -> None:
    # Slurm expands % and drops \ in the names of log files, and reads quotes in #SBATCH lines its own way.
    if found := re.search(r"""[%\\'"\x00-\x1f]""", str(folder.absolute())):
        raise InputError(f"Slurm cannot write logs under a path with {found[0]!r} in it. Give another folder.")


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
    _require_submitit()
    plan_submission(work, cluster)  # refuse a bad path before creating it
    claim(work.folder, work.manifest)
    folder = work.folder.absolute()
    with exclusively(folder / ".submit.lock"):
        submission, ids = plan_submission(work, cluster), []
        if not submission.arrays:
            return submission, []
        with _executor(folder, cluster) as executor:
            sent: dict[str, list[Unit]] = {}
            for array in submission.arrays:
                jobs = executor.map_array(_Resumable(functools.partial(_compute, folder, cluster.cpus)), array)
                ids.append(jobs[0].job_id.partition("_")[0])
                sent |= {job.job_id: units for job, units in zip(jobs, array, strict=True)}
                atomic_write(executor.folder / "tasks.json", json.dumps(sent).encode())
            after = "afterany:" + ":".join(ids + submission.waiting_for)
            executor.update_parameters(dependency=after, cpus_per_task=1, srun_args=["--cpus-per-task=1"])
            return submission, [*ids, executor.submit(_Resumable(_summarize), folder).job_id]


def submit_command(folder: Path, cluster: Cluster, arguments: Sequence[str]) -> tuple[str, Path | None]:
    """Send one fwsim command that resumes from `folder`. Returns its job, and its log unless it was already queued."""
    _require_submitit()
    _check_path(folder)
    (folder / LOGS).mkdir(parents=True, exist_ok=True)
    with exclusively(folder / ".submit.lock"):
        for job, _ in _live_tasks(folder, "command.json"):
            return job, None
        with _executor(folder.absolute(), cluster) as executor:
            sent = executor.submit(_Resumable(_run_command), Path.cwd(), list(arguments))
            atomic_write(executor.folder / "command.json", json.dumps({sent.job_id: []}).encode())
            return sent.job_id, sent.paths.stdout


def _require_submitit() -> None:
    try:
        import submitit  # noqa: F401
    except ImportError:
        raise MissingExtraError("Sending work to Slurm", "submitit", "slurm") from None


@contextlib.contextmanager
def _executor(folder: Path, cluster: Cluster) -> Iterator[Any]:
    import submitit

    # Job ids are reused, so each submission has its own folder and job name.
    name = f"fwsim-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
    executor = submitit.SlurmExecutor(folder / LOGS / name, max_num_timeout=_REQUEUES)
    chosen = cluster.model_dump(include={"partition", "account", "qos"}, exclude_none=True)
    executor.update_parameters(
        **chosen,
        job_name=name,
        time=cluster.time,
        mem=cluster.task_memory,
        cpus_per_task=cluster.cpus,
        srun_args=[f"--cpus-per-task={cluster.cpus}"],  # from Slurm 22.05, srun does not inherit it
        setup=cluster.setup,
        stderr_to_stdout=True,
        array_parallelism=cluster.tasks,
        wckey=None,  # clusters that enforce these keys would refuse submitit's default
        additional_parameters={"requeue": True},  # a site with JobRequeue=0 allows it only on request
    )
    withheld = {f"SBATCH_{key.upper()}" for key in (*_ALWAYS_SET, *_MEMORY, *chosen)}
    kept = {key: value for key, value in os.environ.items() if key.startswith(_SITE_VARIABLES) and key not in withheld}
    try:
        # Inside an allocation, its SLURM_ variables would otherwise leak into the new jobs.
        with submitit.helpers.clean_env():
            os.environ.update(kept)
            yield executor
    except submitit.core.utils.FailedJobError as error:
        raise FwsimError(
            f"Slurm refused a job: {str(error).strip()}\nJobs that it accepted keep running. Put that right, "
            "then submit again to send the rest."
        ) from None


@dataclass(frozen=True)
class _Resumable:
    """Work that goes on from what it has stored, and so can be requeued."""

    work: Callable[..., None]

    def __call__(self, *arguments: Any) -> None:
        signal.signal(signal.SIGTERM, _requeue_if_preempted)
        self.work(*arguments)

    def checkpoint(self, *arguments: Any) -> Any:
        """Having this makes submitit requeue a task when it is warned of its time limit."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self, *arguments)


def _requeue_if_preempted(_number: int, _frame: object) -> None:
    """Pre-emption and scancel both send SIGTERM, which submitit ignores. Only the job's record tells them apart."""
    from submitit import JobEnvironment

    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    record = _ask("scontrol", "--oneliner", "show", "job", JobEnvironment().job_id) or ""
    if "JobState=PREEMPTED" in record or ("JobState=RUNNING" in record and re.search(r" PreemptTime=(?!None)", record)):
        signal.raise_signal(getattr(signal, f"SIG{JobEnvironment.USR_SIG}"))
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.raise_signal(signal.SIGTERM)


def _compute(folder: Path, cpus: int, units: list[Unit]) -> None:
    """One array task. It reads the study from its folder, so later edits to the config do not reach it."""
    study, manifest = stored_study(folder)
    # It reads only its own chunks: hundreds of tasks that each checked the whole study would swamp the disk.
    tasks = plan(study, manifest, survey(Inventory(folder, manifest), set(units)))
    execute(Work(study, folder, manifest, tasks), cpus, show_progress=True)


def _run_command(folder: Path, arguments: list[str]) -> None:
    subprocess.run([sys.executable, "-m", "fwsim", *arguments], cwd=folder, check=True)


def _summarize(folder: Path) -> None:
    if not summarize_study(folder).is_finished:
        raise FwsimError(f"{folder} is unfinished. Submit it again to send what is missing.")


def _live_tasks(folder: Path, record_name: str) -> Iterator[tuple[str, list[Unit]]]:
    """Tasks of earlier submissions that are still queued or running. squeue works where sacct is off."""
    records = sorted((folder / LOGS).glob(f"*/{record_name}"))
    if not records or not shutil.which("squeue"):
        return
    elsewhere = [f"--clusters={names}"] if (names := os.environ.get("SBATCH_CLUSTERS")) else []
    listing = _ask(
        "squeue", "--noheader", "--all", "--array", f"--user={getpass.getuser()}", "--format=%j %i", *elsewhere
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
    """Without the user's SQUEUE_ variables, which are filters that would hide jobs."""
    unfiltered = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        return subprocess.check_output(
            command, stderr=subprocess.DEVNULL, text=True, errors="replace", timeout=60, env=unfiltered
        )
    except (OSError, subprocess.SubprocessError):
        return None
