"""Whole runs against the paper's method in R (Debian: r-base-core, r-cran-nloptr)."""

import io
import itertools
import shutil
import statistics
import subprocess
import time
from pathlib import Path

import pandas as pd

import fwsim
from benchmarks import _timing
from fwsim.study.config import Study, load_study
from sections import REFERENCE, ROOT

# Each study with its replicates, and those of them that R fits. The grid is halved to keep this section short.
STUDIES = {"paper": (5_000, 1), "typeII_high": (10_000, 3)}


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

    for name, (replicates, for_r) in STUDIES.items():
        compare(load_study(ROOT / "configs" / f"{name}.yaml", replicates), name, for_r, scratch)
    return True


def compare(study: Study, name: str, for_r: int, scratch: Path) -> None:
    config, series = ROOT / "configs" / f"{name}.yaml", scratch / "series.csv"
    run, fits = ("run", config, "--replicates", study.replicates, "--out"), 4 * len(study.scenarios) * study.replicates
    # R runs before and after each, on the study's own series, so that drift in the machine's speed cancels.
    fwsim.simulate(config, series, replicates=for_r)
    study.warm_up()
    print(f"{name}, {fits:,} fits")
    baselines, costs, ratios = [baseline_rate(series)], [], []
    for repeat in range(3):
        costs.append(_timing.fwsim(*run, scratch / name / str(repeat)))
        baselines.append(baseline_rate(series))
        own, baseline = fits / costs[-1].seconds, statistics.harmonic_mean(baselines[-2:])
        ratios.append(own / baseline)
        print(f"  one core: baseline.R {baseline:.2f} fits/s, fwsim {own:,.0f} fits/s: ratio {ratios[-1]:,.0f}")
    one, two = sorted(costs)[1], _timing.fwsim(*run, scratch / name / "two", cores=2)
    print(f"  median ratio            {statistics.median(ratios):,.0f}")
    print(f"  two cores over one      {one.seconds / two.seconds:.2f} ({two.seconds:.1f} s, {two.megabytes:.0f} MB)")

    start, blocks = time.perf_counter(), 4
    for family, block in itertools.product(study.families(), range(blocks)):
        replicates = range(block * study.model.chunk_size + 1, (block + 1) * study.model.chunk_size + 1)
        list(study.model.simulate_together([each.settings for each in family], study.seed, replicates))
    simulating = (time.perf_counter() - start) * study.replicates / (blocks * study.model.chunk_size)
    print(f"  simulation's share      {simulating / one.seconds:.0%}")
