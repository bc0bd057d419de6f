"""Whether `design --choose prey` saves arenas, and whether its saved plan then succeeds as often as it said."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import yaml

import fwsim

EXAMPLE = yaml.safe_load((Path(__file__).parents[2] / "configs/killrate_trials.yaml").read_text())
DOUBLING = {"model": "killrate", "replicates": 400, "grid": {"sample_size": [400]}}
TRIALS = {"sampling": "trials", "prey": [2, 4, 8, 16, 32, 64], "duration": 24}
RATIO = "a[temp=warm/cold]"
RERUN = 2000  # replicates


class Case(NamedTuple):
    config: dict[str, Any]
    question: dict[str, Any]
    succeeded: Callable[[pd.DataFrame], Any]  # from a run's rows, by none of the design's code


def _detected(rows: pd.DataFrame) -> Any:
    return rows[rows.candidate == "prey_hyperbolic + a:temp"][f"{RATIO}_lower"] > 1


def _picked(rows: pd.DataFrame) -> Any:
    return rows[rows.candidate == "prey_sigmoidal"].delta == 0


def _precise(rows: pd.DataFrame) -> Any:
    true = 1 / 1.2
    lower, upper = rows.max_rate_lower, rows.max_rate_upper
    return (lower <= true) & (true <= upper) & (upper - lower <= 2 * 0.2 * true)


CASES = {
    "the example, detecting a doubling of a": Case(EXAMPLE, {"detect": {RATIO: 1}}, _detected),
    "type III against type II": Case(
        DOUBLING
        | {"simulate": TRIALS | {"response": "prey_sigmoidal", "a": 0.02, "h": 2, "rho": 0.05}}
        | {"fit": {"likelihood": "beta_binomial", "candidates": ["prey_hyperbolic", "prey_sigmoidal"]}},
        {},
        _picked,
    ),
    "max_rate to within 20%": Case(
        DOUBLING
        | {"simulate": TRIALS | {"a": 0.1, "h": 1.2}}
        | {"fit": {"likelihood": "binomial", "candidates": ["prey_hyperbolic"], "intervals": "profile"}},
        {"precision": {"max_rate": 0.2}},
        _precise,
    ),
}


def main(scratch: Path) -> bool:
    passes = [check(name, case, scratch / str(number)) for number, (name, case) in enumerate(CASES.items())]
    return all(passes)


def check(name: str, case: Case, folder: Path) -> bool:
    plan = folder / "plan.yaml"
    options = {"choose": "prey", "save_plan": plan, "store": folder / "store", "progress": False}
    chosen, *own = fwsim.design(case.config, **options, **case.question).to_pylist()
    rows = pd.read_parquet(fwsim.run(plan, folder / "run", replicates=RERUN, progress=False) / "replicates")
    rate = case.succeeded(rows).mean()
    print(f"{name}: {chosen['prey_repeats']} at {chosen['prey_values']}. Its plan succeeds in {rate:.1%} of {RERUN}")
    for row in (chosen, *own):
        limits = f"{row['sample_size_lower']} to {row['sample_size_upper']}"
        print(f"  {row['layout']}: {row['sample_size']} arenas ({limits}), {row['rate']:.1%}", flush=True)
    error = (chosen["mcse"] ** 2 + rate * (1 - rate) / RERUN) ** 0.5
    saves = all(chosen["sample_size"] < (row["sample_size"] or float("inf")) for row in own)
    return saves and abs(rate - chosen["rate"]) < 3 * error and rate > 0.8 - 2 * error
