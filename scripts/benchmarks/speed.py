"""Whole runs against the paper's method in R (Debian: r-base-core, r-cran-nloptr)."""

import io
import shutil
import subprocess
import time
from pathlib import Path

import pandas as pd

import fwsim
from benchmarks import _timing
from fwsim.study.config import load_study
from sections import REFERENCE, ROOT

CONFIG = ROOT / "configs" / "typeII_high.yaml"
FITS = 400_000


def baseline_rate(series: Path) -> float:
    """Fits per second, without R's start-up or the reading of the file."""
    command = ["Rscript", str(Path(__file__).with_name("baseline.R")), str(series)]
    fits = pd.read_csv(io.StringIO(subprocess.run(command, capture_output=True, text=True, check=True).stdout))
    return float(len(fits) / fits.seconds.sum())


def main(scratch: Path) -> bool:
    if not shutil.which("Rscript"):
        print("Rscript is not installed.")
        return False
    fits = fwsim.fit("foodweb", REFERENCE / "series.csv", by="series", default_bounds="paper", intervals="wald")
    both = fits.to_pandas().merge(pd.read_csv(REFERENCE / "optima.csv"), on=["series", "data_model", "candidate"])
    print(
        f"within 0.05 of the reference optima   {((both.loglik_x - both.loglik_y).abs() <= 0.05).sum()} of {len(both)}"
    )

    # R runs before and after, on the study's own series, so that drift in the machine's speed cancels.
    fwsim.simulate(CONFIG, scratch / "series.csv", replicates=3)
    before = baseline_rate(scratch / "series.csv")
    one = _timing.fwsim("run", CONFIG, "--out", scratch / "one")
    after = baseline_rate(scratch / "series.csv")
    two = _timing.fwsim("run", CONFIG, "--out", scratch / "two", cores=2)
    baseline = 2 / (1 / before + 1 / after)
    print(f"baseline.R, one core                  {baseline:.2f} fits/s ({before:.2f} before, {after:.2f} after)")
    print(f"typeII_high, one core                 {FITS / one.seconds:,.0f} fits/s ({one.seconds:.1f} s)")
    print(f"ratio to baseline.R                   {FITS / one.seconds / baseline:,.0f}")
    print(f"two cores over one                    {one.seconds / two.seconds:.2f} ({two.seconds:.1f} s)")

    study = load_study(CONFIG)
    settings, simulating, fitting = [each.settings for each in study.scenarios], 0.0, 0.0
    for first in range(1, 2001, study.model.chunk_size):
        start = time.perf_counter()
        batches = list(
            study.model.simulate_together(settings, study.seed, range(first, first + study.model.chunk_size))
        )
        middle = time.perf_counter()
        for batch in batches:
            list(study.model.fit(batch.data, study.fitting))
        simulating, fitting = simulating + middle - start, fitting + time.perf_counter() - middle
    print(f"simulation, of simulating and fitting {simulating / (simulating + fitting):.0%}")
    return True
