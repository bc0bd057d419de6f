"""Whether plankton's Gaussian filter ranks candidates as the particle filter does, and how much sooner."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import fwsim
from fwsim.models.plankton.model import Plankton
from fwsim.models.plankton.settings import PlanktonFitting, PlanktonSettings
from sections import ROOT

REPLICATES = 12  # of each truth
SECONDS_ALLOWED = 2 * 3600 / 400  # for 200 replicates of two truths, in an hour on two cores


def _fits(folder: Path, **changes: object) -> tuple[pd.DataFrame, float]:
    """Run the example study with these changes. Return a column for each candidate, and the CPU seconds a replicate."""
    config = yaml.safe_load((ROOT / "configs" / "plankton.yaml").read_text())
    config["fit"] |= changes
    start = time.process_time()
    rows = pd.read_parquet(fwsim.run(config, folder, replicates=REPLICATES, jobs=1, progress=False) / "replicates")
    seconds = (time.process_time() - start) / (2 * REPLICATES)
    return rows.pivot(index=["effect", "replicate"], columns="candidate", values=["aic", "eta", "alpha"]), seconds


def main(scratch: Path) -> bool:
    Plankton().warm_up(PlanktonSettings(), PlanktonFitting(method="gaussian"))
    Plankton().warm_up(PlanktonSettings(), PlanktonFitting())
    quick, quick_seconds = _fits(scratch / "gaussian")
    exact, exact_seconds = _fits(scratch / "particles", method="particles", starts=3, particles=512)
    again, _ = _fits(scratch / "again", method="particles", starts=3, particles=512, seed=2)
    print(f"CPU seconds a replicate: gaussian {quick_seconds:.2f}, particles {exact_seconds:.1f}")
    picks = [fits.aic.idxmin(axis=1) for fits in (quick, exact)]
    print(pd.crosstab(*picks, rownames=["gaussian"], colnames=["particles"]))
    contrasts = [fits.aic.nonconsumptive - fits.aic.consumptive for fits in (quick, exact)]
    errors = (contrasts[0] - contrasts[1]).abs()
    print(f"AIC of nonconsumptive less that of consumptive: the methods differ by a median of {errors.median():.2f}")
    between_seeds = (again.aic.nonconsumptive - again.aic.consumptive - contrasts[1]).abs().median()
    same = (again.aic.idxmin(axis=1) == picks[1]).sum()
    print(f"With another seed, the particle search differs from itself by {between_seeds:.2f}")
    print(f"It then picks the same candidate {same} times")
    print("Log-likelihood at the quick method's peak, less that at the particle search's:")
    heights = ((exact.aic - quick.aic) / 2).groupby("effect").median()
    print(heights.round(2))
    lead = [(fits.aic.no_effect - fits.aic.nonconsumptive)["nonconsumptive"] for fits in (quick, exact)]
    excess = lead[0] - lead[1]
    print(f"The lead of a true nonconsumptive over no_effect is larger by {excess.mean():.2f} (SE {excess.sem():.2f})")
    for name, truth in (("eta", "nonconsumptive"), ("alpha", "consumptive")):
        one, other = (fits[name][truth][truth] for fits in (quick, exact))
        print(f"{name}: means {one.mean():.4f} and {other.mean():.4f}, correlation {np.corrcoef(one, other)[0, 1]:.3f}")
    # The particle search is too noisy to hold AIC differences to. But one filter measures both peaks' heights.
    return bool(quick_seconds < SECONDS_ALLOWED and (picks[0] == picks[1]).mean() > 0.8 and heights.min().min() > 0)
