"""A first fit of the guide's pilot survey, with an empty cache, against the last release, in CPU time on one core.

The release has no checks of a fit, so they are turned off. The fits now also draw the intervals of their kill rates.
"""

import os
import statistics
from pathlib import Path

from benchmarks import _timing
from sections import ROOT

RELEASE = "bb51be0"
LEAST_SPEED = 2.0  # as a multiple of the release's


def main(scratch: Path) -> bool:
    released = _timing.unpack_release(RELEASE, scratch)
    if not released:
        print(f"Nothing is measured: this is not a clone that has {RELEASE}.")
        return True
    pilot = scratch / "pilot.csv"
    _timing.fwsim("simulate", ROOT / "configs" / "pilot.yaml", "--out", pilot)
    _timing.fwsim("fit", "foodweb", "--help", env=released)  # so that Python has compiled its modules too

    def seconds(cache: str, env: dict[str, str], *options: str) -> float:
        env = env | {"NUMBA_CACHE_DIR": str(scratch / cache)}
        return _timing.fwsim("fit", "foodweb", pilot, *options, env=env).cpu_seconds

    speeds = []
    for repeat in range(3):
        then, now = seconds(f"then {repeat}", released), seconds(f"now {repeat}", {}, "--checks", "none")
        speeds.append(then / now)
        print(f"a first fit: {RELEASE} {then:.1f} s, now {now:.1f} s", flush=True)
    then, now = seconds("then 0", released), seconds("now 0", {}, "--checks", "none")
    print(f"a second fit: {RELEASE} {then:.1f} s, now {now:.1f} s")
    print(f"a first fit runs at {statistics.median(speeds):.2f} times the speed, and {LEAST_SPEED:g} is wanted")
    print(f"The load average is {os.getloadavg()[0]:.1f}.")
    return statistics.median(speeds) >= LEAST_SPEED
