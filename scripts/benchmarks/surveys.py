"""Survey fits against TMB with one start, and their growth with length.

It needs Debian's r-cran-tmb, r-cran-rcppeigen and r-base-dev.
"""

import io
import statistics
import subprocess
import time
import tracemalloc
from pathlib import Path

import pandas as pd

import fwsim
from benchmarks import _timing
from fwsim.models.foodweb.model import FoodWeb
from fwsim.models.foodweb.settings import FoodWebFitting, FoodWebSettings
from sections import REFERENCE

SURVEY = {
    "c1": 7e-4,
    "c2": 8e-4,
    "h1": 2.5,
    "h2": 2,
    "sigma": 0.15,
    "abundance_sd": 0.2,
    "diet_items": 50,
    "kill_effort": 300,
}
REPLICATES = 2000
CONFIG = {
    "model": "foodweb",
    "replicates": REPLICATES,
    "simulate": SURVEY | {"sample_size": 30},
    "fit": {"counting_error": "known"},
}
FITS = 8 * REPLICATES  # two candidates under four data models
FOR_R = 8  # of the study's own surveys, in each round


def main(scratch: Path) -> bool:
    surveys = fwsim.simulate(CONFIG, replicates=3 * FOR_R).to_pandas()
    _timing.run_config(scratch, "warm", CONFIG | {"replicates": 1})
    ratios = []
    for repeat in range(3):
        surveys[(surveys.replicate - 1) // FOR_R == repeat].to_csv(scratch / "surveys.csv", index=False)
        command = ["Rscript", REFERENCE / "surveys" / "survey.R", scratch / "surveys.csv"]
        theirs = pd.read_csv(io.StringIO(subprocess.run(command, capture_output=True, text=True, check=True).stdout))
        ours = _timing.run_config(scratch, f"run{repeat}", CONFIG)
        ratios.append(theirs.seconds.mean() / (ours.cpu_seconds / FITS))
        print(
            f"survey.R {1000 * theirs.seconds.mean():.0f} ms a fit, fwsim {1000 * ours.cpu_seconds / FITS:.2f} ms "
            f"and {ours.megabytes:.0f} MB: ratio {ratios[-1]:.0f}"
        )
    print(f"median ratio {statistics.median(ratios):.0f}")
    (short_time, short_memory), (long_time, long_memory) = map(_cost_at, (50, 500))
    print(f"From 50 to 500 steps: time x {long_time / short_time:.1f}, memory x {long_memory / short_memory:.1f}")
    return True


def _cost_at(steps: int) -> tuple[float, float]:
    model, fitting = FoodWeb(), FoodWebFitting(counting_error="known", data_models="all")
    data = model.simulate(FoodWebSettings.model_validate(SURVEY | {"sample_size": steps}), 1, range(1, 49)).data
    list(model.fit(data, fitting))
    tracemalloc.start()
    start = time.process_time()
    list(model.fit(data, fitting))
    cost = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return cost
