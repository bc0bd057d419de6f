"""Runs tasks on the cores that this process is allowed, and leaves no worker behind."""

import contextlib
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import TypeVar

import joblib
import psutil

from fwsim.errors import FwsimError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Slurm, then SGE, then PBS. Not every cluster enforces its grant through affinity or cgroups.
_GRANTED_CPUS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS", "PBS_NUM_PPN")


def available_cpus() -> int:
    """joblib's count already follows CPU affinity and cgroup quotas."""
    granted = (os.environ.get(name, "") for name in _GRANTED_CPUS)
    limits = [int(value) for value in granted if value.isdecimal() and int(value) > 0]
    return min([int(joblib.cpu_count()), *limits[:1]])


def in_parallel(work: Callable[[Item], Result], items: Sequence[Item], jobs: int, code: str = "") -> Iterator[Result]:
    """Results come in the order that they finish. Workers are reused only for the same digest of the `code`."""
    jobs = min(jobs, len(items))
    if jobs <= 1:
        yield from map(work, items)
        return
    with joblib.parallel_config(
        "loky", inner_max_num_threads=1, initializer=_set_up_worker, initargs=(os.getpid(), code)
    ):
        parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        results = parallel(joblib.delayed(work)(item) for item in items)
        try:
            for result in results:  # noqa: UP028 - `yield from` would close it before the filter below is set
                yield result
        except BrokenExecutor:
            raise FwsimError(
                "A worker was killed, perhaps for lack of memory. Run the same command again, with fewer --jobs if "
                "it recurs. A study goes on from its finished chunks."
            ) from None
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib remarks on the tasks that it cancels
                results.close()


def _set_up_worker(parent: int, _code: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent too, which stops its workers
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """A parent that is killed outright cannot stop its workers."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)  # on Windows getppid never changes, and a launcher may stand between
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    os._exit(1)
