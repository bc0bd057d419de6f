"""Times whole commands."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import yaml

from sections import ROOT


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the largest process
    stderr: str
    cpu_seconds: float  # of the process itself, so it suits a run on one core


def measure(*command: object, cores: int = 1, env: dict[str, str] | None = None) -> Cost:
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    start, peak, used = time.perf_counter(), 0.0, _childrens_cpu()
    process = subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | (env or {}),
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    while True:
        try:
            _, stderr = process.communicate(timeout=0.25)
            break
        except subprocess.TimeoutExpired:
            peak = max(peak, _high_water_mark(process.pid))
    if process.returncode:
        raise RuntimeError(stderr)
    return Cost(time.perf_counter() - start, peak, stderr, _childrens_cpu() - used)


def _childrens_cpu() -> float:
    return os.times().children_user + os.times().children_system


def _high_water_mark(pid: int) -> float:
    peaks = [0.0]
    with contextlib.suppress(psutil.Error, OSError, IndexError):
        for each in [pid, *(child.pid for child in psutil.Process(pid).children(recursive=True))]:
            peaks.append(int(Path(f"/proc/{each}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024)
    return max(peaks)


def fwsim(*arguments: object, cores: int = 1, env: dict[str, str] | None = None) -> Cost:
    return measure(sys.executable, "-m", "fwsim", *arguments, cores=cores, env=env)


def run_config(scratch: Path, name: str, config: dict[str, Any]) -> Cost:
    (scratch / f"{name}.yaml").write_text(yaml.safe_dump(config))
    return fwsim("run", scratch / f"{name}.yaml", "--out", scratch / name)


def unpack_release(commit: str, scratch: Path) -> dict[str, str] | None:
    """The environment in which commands run its code. None if this is not a clone with its history."""
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", commit, "fwsim", "configs"], capture_output=True, check=False
    )
    if archive.returncode:
        return None
    subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
    return {"PYTHONPATH": str(scratch), "PYTHONSAFEPATH": "1"}


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)
