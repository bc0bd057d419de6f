"""Sends the missing part of a study to Slurm as job arrays, with a last job that summarizes it."""

import contextlib
import functools
import itertools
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
from fwsim.study.running.slurm_environment import for_sbatch, opening_lines, step_options
from fwsim.study.running.slurm_queue import COMMAND, LOGS, TASKS, LiveJob, ask, live_jobs, record_jobs
from fwsim.study.running.tasks import plan
from fwsim.study.store.chunks import Inventory
from fwsim.study.store.folder import Unit, claim, survey
from fwsim.study.store.manifest import Manifest, digest
from fwsim.study.summaries.summary import summarize_study
from fwsim.tables.guard import FileName, is_same_file

_DEFAULT_MAX_ARRAY_SIZE = 1001
_REQUEUES = 10


@dataclass(frozen=True)
class Submission:
    """What is to be sent: each array is a list of tasks, and each task a list of units of work."""

    work: Work
    cluster: Cluster
    arrays: list[list[list[Unit]]]
    waiting_for: list[str]  # earlier jobs that still hold part of the study


def plan_submission(work: Work, cluster: Cluster) -> Submission:
    _check_path(work.folder)
    held = list(live_jobs(work.folder, TASKS))
    taken = {unit for job in held for unit in _in_hand(job, work.manifest)}
    missing = ([(scenario.name, task.block.start) for scenario, _ in task.scenarios] for task in work.tasks)
    pieces = [free for units in missing if (free := [unit for unit in units if unit not in taken])]
    count = min(cluster.tasks, -(-len(pieces) // cluster.cpus))
    tasks = [[unit for piece in pieces[i::count] for unit in piece] for i in range(count)]
    size = _max_array_size()
    arrays = [tasks[first : first + size] for first in range(0, len(tasks), size)]
    return Submission(work, cluster, arrays, sorted({job.id.partition("_")[0] for job in held}))


def _in_hand(job: LiveJob, manifest: Manifest) -> list[Unit]:
    """A job that was sent for fewer replicates may stop short in the last of its blocks."""
    then = job.purpose.get("replicates", manifest.replicates)
    if then >= manifest.replicates:
        return job.units
    return [(name, first) for name, first in job.units if first + manifest.chunk_size - 1 <= then]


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
    claim(work.folder, work.manifest, has_work=bool(work.tasks))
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
                record_jobs(executor.folder, TASKS, sent, {"replicates": work.manifest.replicates})
            after = "afterany:" + ":".join(ids + submission.waiting_for)
            executor.update_parameters(dependency=after, cpus_per_task=1, srun_args=step_options(1))
            return submission, [*ids, executor.submit(_Resumable(_summarize), folder).job_id]


def submit_command(
    folder: Path, cluster: Cluster, arguments: Sequence[str], key: str = "", outputs: Sequence[FileName] = ()
) -> tuple[str, Path | None]:
    """Send one fwsim command that resumes from `folder`. Returns its job, and its log unless it was already queued.

    `key` tells one question from another. Without it, the arguments do.
    """
    _require_submitit()
    _check_path(folder)
    (folder / LOGS).mkdir(parents=True, exist_ok=True)
    files = [Path(each).absolute() for each in outputs]
    purpose = {"key": key or digest(list(arguments)), "outputs": list(map(str, files))}
    with exclusively(folder / ".submit.lock"):
        live = list(live_jobs(folder, COMMAND))
        for job in live:
            if job.purpose.get("key") == purpose["key"]:
                return job.id, None
        for job, file in itertools.product(live, files):
            if any(is_same_file(Path(each), file) for each in job.purpose.get("outputs", ())):
                raise InputError(
                    f"Job {job.id} is still to write another answer to {file}. Give this one another name, or "
                    f"cancel that job: scancel {job.id}"
                )
        with _executor(folder.absolute(), cluster) as executor:
            sent = executor.submit(_Resumable(_run_command), Path.cwd(), list(arguments))
            record_jobs(executor.folder, COMMAND, {sent.job_id: []}, purpose)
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
        srun_args=step_options(cluster.cpus),
        setup=[*opening_lines(), *cluster.setup],
        stderr_to_stdout=True,
        array_parallelism=cluster.tasks,
        wckey=None,  # clusters that enforce these keys would refuse submitit's default
        additional_parameters={"requeue": True},  # a site with JobRequeue=0 allows it only on request
    )
    try:
        with for_sbatch(chosen):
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
    record = ask("scontrol", "--oneliner", "show", "job", JobEnvironment().job_id) or ""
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


def _max_array_size() -> int:
    """MaxArraySize caps an array's indices, and max_array_tasks its length."""
    config = ask("scontrol", "show", "config") or ""
    limits = re.findall(r"(?:^MaxArraySize\s*= |max_array_tasks=)(\d+)", config, re.MULTILINE)
    return max(1, min(map(int, limits), default=_DEFAULT_MAX_ARRAY_SIZE))  # 0 means no arrays: send single jobs
