"""The two designs of the guide to planning a study, against the last release, in CPU time on one core.

Both versions are given the same config, which the release saves from the guide's pilot. The design for cost is the
guide's own. That for years would take the release far longer, so it has fewer replicates and fewer possible truths.
"""

import os
import statistics
from pathlib import Path
from typing import Any

import yaml

from benchmarks import _timing
from sections import ROOT

RELEASE = "bb51be0"
REPLICATES = 500
REPLICATES_FOR_YEARS, ONE_TRUTH_IN = 60, 6
LEAST_SPEED = 2.0  # as a multiple of the release's
CHOICES = {
    "sample_size": [15, 20, 30, 40, 60],
    "abundance_sd": [0.1, 0.2, 0.3],
    "diet_items": [0, 100],
    "kill_effort": [100, 300, 1000],
}
PRICES = {"step": 20000, "abundance_sd": {0.1: 40000, 0.2: 10000, 0.3: 4500}, "diet_items": 60, "kill_effort": 30}


def main(scratch: Path) -> bool:
    released = _timing.unpack_release(RELEASE, scratch)
    if not released:
        print(f"Nothing is measured: this is not a clone that has {RELEASE}.")
        return True
    plan = _plan_from_the_pilot(released, scratch)
    smaller = plan | {"truths": plan["truths"][::ONE_TRUTH_IN], "replicates": REPLICATES_FOR_YEARS}
    designs = {"years": smaller, "cost": _with_prices(plan)}
    speeds = [_speed(name, config, released, scratch) for name, config in designs.items()]
    print(f"The load average is {os.getloadavg()[0]:.1f}.")
    return min(speeds) >= LEAST_SPEED


def _plan_from_the_pilot(released: dict[str, str], scratch: Path) -> dict[str, Any]:
    pilot, plan = scratch / "pilot.csv", scratch / "plan.yaml"
    _timing.fwsim("simulate", ROOT / "configs" / "pilot.yaml", "--out", pilot, env=released)
    _timing.fwsim("fit", "foodweb", pilot, "--save-config", plan, env=released)
    config: dict[str, Any] = yaml.safe_load(plan.read_text())
    return config | {"replicates": REPLICATES}


def _with_prices(plan: dict[str, Any]) -> dict[str, Any]:
    fixed = {key: value for key, value in plan["simulate"].items() if key not in CHOICES}
    return plan | {"simulate": fixed, "grid": CHOICES, "cost": PRICES}


def _speed(name: str, config: dict[str, Any], released: dict[str, str], scratch: Path) -> float:
    """Each run has a store of its own, so that it reuses no fits."""
    path = scratch / f"{name}.yaml"
    path.write_text(yaml.safe_dump(config, sort_keys=False))

    def seconds(store: str, env: dict[str, str] | None = None) -> float:
        return _timing.fwsim("design", path, "--store", scratch / f"{name} {store}", env=env).cpu_seconds

    _compile(config, scratch / f"{name} compiling then", released)
    _compile(config, scratch / f"{name} compiling now", None)
    speeds = []
    for repeat in range(3):
        then, now = seconds(f"then {repeat}", released), seconds(f"now {repeat}")
        speeds.append(then / now)
        print(f"the design for {name}: {RELEASE} {then:.1f} s, now {now:.1f} s", flush=True)
    print(f"median speed {statistics.median(speeds):.2f} times the release's, and {LEAST_SPEED:g} is wanted")
    return statistics.median(speeds)


def _compile(config: dict[str, Any], folder: Path, env: dict[str, str] | None) -> None:
    """One short replicate of each way of observing leaves all the machine code in the cache."""
    folder.mkdir()
    study = {key: value for key, value in config.items() if key not in ("truths", "cost")}
    study |= {"replicates": 1, "grid": config["grid"] | {"sample_size": [15]}}
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    _timing.fwsim("run", folder / "study.yaml", "--out", folder / "results", env=env)
