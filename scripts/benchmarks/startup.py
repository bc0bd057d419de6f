"""The cost of starting: help, a first run that compiles, and a second that must not."""

import statistics
import subprocess
import sys
from pathlib import Path

from benchmarks._timing import Cost, fwsim, measure
from sections import ROOT

RELEASE = "38f91d9"


def main(scratch: Path) -> bool:
    click = min(measure(sys.executable, "-c", "import click").seconds for _ in range(10))
    help_ = min(fwsim("--help").seconds for _ in range(10))
    print(f"fwsim --help {help_ * 1000:.0f} ms, import click {click * 1000:.0f} ms: ratio {help_ / click:.2f}")
    released = _unpack_release(scratch)
    ratios = []
    for repeat in range(3):
        cache = {"NUMBA_CACHE_DIR": str(scratch / f"cache{repeat}")}
        first, second = (_run(scratch / f"{name}{repeat}", cache) for name in ("first", "second"))
        line = f"quick.yaml: first run {first.seconds:.1f} s, second {second.seconds:.1f} s"
        if released:
            before = _run(scratch / f"released{repeat}", cache | {"PYTHONPATH": str(released), "PYTHONSAFEPATH": "1"})
            ratios.append(first.seconds / before.seconds)
            line += f"; first run of {RELEASE} {before.seconds:.1f} s"
        print(line)
    if ratios:
        print(f"median ratio of first runs {statistics.median(ratios):.2f}")
    print(f"the second run {'compiles' if 'Compiling' in second.stderr else 'compiles nothing'}")
    return "Compiling" not in second.stderr


def _run(out: Path, env: dict[str, str]) -> Cost:
    return fwsim("run", ROOT / "configs" / "quick.yaml", "--out", out, env=env)


def _unpack_release(scratch: Path) -> Path | None:
    """None if this is not a clone with its history."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE, "fwsim"], capture_output=True, check=False)
    if archive.returncode:
        return None
    subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
    return scratch
