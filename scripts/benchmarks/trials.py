"""Fits to feeding trials with depletion, against the same likelihoods in R's optim (Debian: r-base-core).

Both are timed in CPU seconds on one core, in turn, and each time is the median of three. Neither finds intervals.
"""

import io
import shutil
import statistics
import subprocess
import time
from pathlib import Path
from typing import Any

import pandas as pd

import fwsim
from fwsim.models.killrate.model import KillRate
from fwsim.models.killrate.settings import KillRateFitting, KillRateSettings

REPLICATES = 300
REPEATS = 3
TRIALS = {"sampling": "trials", "prey": [2, 4, 8, 16, 32, 64], "duration": 24, "a": 0.05, "h": 1.2, "sample_size": 60}
DESIGNS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "binomial": ({}, {"likelihood": "binomial"}),
    "beta-binomial": ({"rho": 0.1}, {}),
    "with and without a treatment": ({"rho": 0.1, "treatments": {"temp": ["cold", "warm"]}}, {"vary": "a=temp"}),
    "with controls": ({"rho": 0.1, "controls": 0.2, "mortality": 0.005}, {}),
}


def compare(name: str, settings: dict[str, Any], options: dict[str, Any], path: Path) -> None:
    model = KillRate()
    fitting = KillRateFitting(**{"likelihood": "beta_binomial", "candidates": "prey_hyperbolic"} | options)
    fwsim.simulate({"model": "killrate", "seed": 1, "replicates": REPLICATES, "simulate": settings}, path)
    data = model.simulate(KillRateSettings(**settings), 1, range(1, REPLICATES + 1)).data
    list(model.fit(data, fitting))  # this may compile
    command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(path), fitting.likelihood]
    times, peer_times = [], []
    for _ in range(REPEATS):
        began = time.process_time()
        *_, fits = model.fit(data, fitting)
        times.append((time.process_time() - began) / REPLICATES)
        peer = pd.read_csv(io.StringIO(subprocess.run(command, capture_output=True, text=True, check=True).stdout))
        peer_times.append(peer.seconds[1:].mean())  # R compiles in its first fit
    seconds, peer_seconds = statistics.median(times), statistics.median(peer_times)
    gap = fits.loglik - peer.loglik
    print(
        f"{name}: {1000 * seconds:.3f} ms against {1000 * peer_seconds:.2f}, or {peer_seconds / seconds:.0f} times as "
        f"fast. Of {REPLICATES} fits, by over 0.01 fwsim's are better in {(gap > 0.01).sum()} and worse in "
        f"{(gap < -0.01).sum()}."
    )


def main(scratch: Path) -> bool:
    if not shutil.which("Rscript"):
        print("Rscript is not installed.")
        return False
    for name, (settings, options) in DESIGNS.items():
        compare(name, TRIALS | settings, options, scratch / "trials.csv")
    return True
