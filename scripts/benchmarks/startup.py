"""The cost of starting: help, a first run that compiles, and a second that must not."""

import sys
from pathlib import Path

from benchmarks._timing import fwsim, measure
from sections import ROOT


def main(scratch: Path) -> bool:
    click = min(measure(sys.executable, "-c", "import click").seconds for _ in range(10))
    help_ = min(fwsim("--help").seconds for _ in range(10))
    print(f"fwsim --help {help_ * 1000:.0f} ms, import click {click * 1000:.0f} ms: ratio {help_ / click:.2f}")
    cache = {"NUMBA_CACHE_DIR": str(scratch / "cache")}
    runs = [fwsim("run", ROOT / "configs" / "quick.yaml", "--out", scratch / name, env=cache) for name in "ab"]
    for name, run in zip(("first", "second"), runs, strict=True):
        verdict = "compiles" if "Compiling" in run.stderr else "compiles nothing"
        print(f"{name} run of quick.yaml {run.seconds:.1f} s, {verdict}")
    return "Compiling" not in runs[1].stderr
