"""The cost of starting: help, a first run that compiles, and a second that must not."""

import statistics
import sys
from pathlib import Path

from benchmarks._timing import Cost, fwsim, measure, unpack_release
from sections import ROOT

RELEASE = "38f91d9"


def main(scratch: Path) -> bool:
    click = min(measure(sys.executable, "-c", "import click").seconds for _ in range(10))
    help_ = min(fwsim("--help").seconds for _ in range(10))
    print(f"fwsim --help {help_ * 1000:.0f} ms, import click {click * 1000:.0f} ms: ratio {help_ / click:.2f}")
    released = unpack_release(RELEASE, scratch)
    ratios = []
    for repeat in range(3):
        cache = {"NUMBA_CACHE_DIR": str(scratch / f"cache{repeat}")}
        first, second = (_run(scratch / f"{name}{repeat}", cache) for name in ("first", "second"))
        line = f"quick.yaml: first run {first.seconds:.1f} s, second {second.seconds:.1f} s"
        if released:
            before = _run(scratch / f"released{repeat}", cache | released)
            ratios.append(first.seconds / before.seconds)
            line += f"; first run of {RELEASE} {before.seconds:.1f} s"
        print(line)
    if ratios:
        print(f"median ratio of first runs {statistics.median(ratios):.2f}")
    print(f"the second run {'compiles' if 'Compiling' in second.stderr else 'compiles nothing'}")
    return "Compiling" not in second.stderr


def _run(out: Path, env: dict[str, str]) -> Cost:
    return fwsim("run", ROOT / "configs" / "quick.yaml", "--out", out, env=env)
