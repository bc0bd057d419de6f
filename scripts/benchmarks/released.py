"""Shipped studies against the last release's code for them, in CPU time on one core."""

import os
import statistics
from pathlib import Path
from typing import NamedTuple

from benchmarks import _timing
from sections import ROOT

RELEASE = "bb51be0"


class Study(NamedTuple):
    config: str  # in configs/. The release must be able to read it
    replicates: int
    least_speed: float  # as a share of the release's


STUDIES = [Study("field_survey.yaml", 250, 0.85)]


def main(scratch: Path) -> bool:
    released = _timing.unpack_release(RELEASE, scratch)
    if not released:
        print(f"Nothing is measured: this is not a clone that has {RELEASE}.")
        return True
    passes = [_speed(study, released, scratch / study.config) >= study.least_speed for study in STUDIES]
    print(f"The load average is {os.getloadavg()[0]:.1f}.")
    return all(passes)


def _speed(study: Study, released: dict[str, str], scratch: Path) -> float:
    def seconds(out: str, replicates: int, env: dict[str, str] | None = None) -> float:
        config = ROOT / "configs" / study.config
        return _timing.fwsim("run", config, "--replicates", replicates, "--out", scratch / out, env=env).cpu_seconds

    seconds("compiling then", 1, released)
    seconds("compiling now", 1)
    speeds = []
    for repeat in range(3):
        then, now = seconds(f"then {repeat}", study.replicates, released), seconds(f"now {repeat}", study.replicates)
        speeds.append(then / now)
        print(f"{study.config}, {study.replicates} replicates: {RELEASE} {then:.1f} s, now {now:.1f} s")
    print(f"median speed {statistics.median(speeds):.2f} of the release's, and {study.least_speed} is wanted")
    return statistics.median(speeds)
