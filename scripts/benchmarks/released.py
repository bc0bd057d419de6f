"""Shipped studies against the last release's code for them, in CPU time on one core."""

import os
import statistics
from pathlib import Path
from typing import NamedTuple

from benchmarks import _timing
from sections import ROOT

RELEASE = "bb51be0"


class Study(NamedTuple):
    config: str  # in configs/. Each version runs the config that it ships
    replicates: int
    least_speed: float  # as a multiple of the release's


# Start-up weighs more with fewer replicates than a config's own, which lowers the ratio.
STUDIES = [Study("typeII_high.yaml", 10_000, 2.5), Study("paper.yaml", 2_000, 1.4), Study("field_survey.yaml", 250, 1)]


def main(scratch: Path) -> bool:
    released = _timing.unpack_release(RELEASE, scratch)
    if not released:
        print(f"Nothing is measured: this is not a clone that has {RELEASE}.")
        return True
    passes = [_speed(study, released, scratch / "results" / study.config) >= study.least_speed for study in STUDIES]
    print(f"The load average is {os.getloadavg()[0]:.1f}.")
    return all(passes)


def _speed(study: Study, released: dict[str, str], scratch: Path) -> float:
    def run_then(out: str, replicates: int) -> _timing.Cost:
        config = Path(released["PYTHONPATH"], "configs", study.config)
        return _timing.fwsim("run", config, "--replicates", replicates, "--out", scratch / f"then {out}", env=released)

    def run_now(out: str, replicates: int) -> _timing.Cost:
        config = ROOT / "configs" / study.config
        return _timing.fwsim("run", config, "--replicates", replicates, "--out", scratch / f"now {out}")

    run_then("compiling", 1)
    run_now("compiling", 1)
    speeds = []
    for repeat in "123":
        then, now = run_then(repeat, study.replicates), run_now(repeat, study.replicates)
        speeds.append(then.cpu_seconds / now.cpu_seconds)
        print(
            f"{study.config}, {study.replicates:,} replicates: {RELEASE} {then.cpu_seconds:.1f} s, "
            f"now {now.cpu_seconds:.1f} s and {now.megabytes:.0f} MB",
            flush=True,
        )
    print(f"median speed {statistics.median(speeds):.2f} times the release's, and {study.least_speed} is wanted")
    return statistics.median(speeds)
