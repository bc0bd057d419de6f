"""Whether the range that a design gives for a pilot holds the answer under the system that made the pilot."""

from pathlib import Path
from typing import Any

import numpy as np
import yaml

import fwsim
from fwsim.fitting.path import fit_table
from fwsim.planning.saving import save_pilot_study
from fwsim.study.config import read_scenario

DIET = {"diet_scale": "logit", "diet_sd": 0.01}
SYSTEMS: dict[str, dict[str, Any]] = {
    "weak saturation": {"c1": 7e-4, "c2": 8e-4, "h1": 2.5, "h2": 2, "sigma": 0.15} | DIET,
    "strong saturation": {"c1": 9e-4, "c2": 1.6e-3, "h1": 4, "h2": 4, "sigma": 0.12} | DIET,
    "other dynamics": {"c1": 6e-4, "c2": 9e-4, "h1": 2, "h2": 3, "r1": 2.2, "r2": 2, "sigma": 0.2} | DIET,
}
PILOTS = {30: 40, 400: 5}  # how many of each length


def main(scratch: Path) -> bool:
    passes = []
    for name, system in SYSTEMS.items():
        ranges = {
            years: [_range(scratch, system, years, seed) for seed in range(count)] for years, count in PILOTS.items()
        }
        sizes = yaml.safe_load((scratch / "plan.yaml").read_text())["grid"]["sample_size"]
        truth = {"model": "foodweb", "grid": {"sample_size": [n for n in sizes if n <= 400]}, "simulate": system}
        [answer] = fwsim.design(truth | {"fit": {"data_models": "integrated"}}, jobs=1, progress=False)[
            "sample_size"
        ].to_pylist()
        answer = answer or np.inf
        print(f"{name}: the true answer is {answer}")
        for years, own in ranges.items():
            lower, upper = np.array(own).T
            holds = (lower <= answer) & (answer <= upper)
            print(f"  {years} years: {holds.sum()} of {len(own)} hold it; median ratio {np.median(upper / lower):.1f}")
            print("    " + ", ".join(f"{low:g}-{high:g}" for low, high in own), flush=True)
            passes.append(holds.mean() >= 0.85 if years == 30 else np.median(upper / lower) <= 3)
    return all(passes)


def _range(scratch: Path, system: dict[str, Any], years: int, seed: int) -> tuple[float, float]:
    pilot = fwsim.simulate(
        {"model": "foodweb", "seed": 100 + seed, "simulate": system | {"sample_size": years}}, replicates=1
    )
    path, options = scratch / "plan.yaml", {"data_models": "integrated", "intervals": "none"}
    save_pilot_study("foodweb", fit_table("foodweb", pilot, [], None, options, read_scenario), str(path))
    plan = yaml.safe_load(path.read_text())
    plan["fit"]["data_models"] = "integrated"
    [row] = fwsim.design(plan, replicates=10_000 if years > 30 else 100, jobs=1, progress=False).to_pylist()
    return row["pilot_lower"] or np.inf, row["pilot_upper"] or np.inf
