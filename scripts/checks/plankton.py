"""Whether plankton fits reach the truth's likelihood, and their intervals cover it, on surveys of the paper's size."""

from pathlib import Path

import pandas as pd

import fwsim
from fwsim.models.plankton.candidates import CANDIDATES, to_point
from fwsim.models.plankton.problem import PreparedSurvey, Problem
from fwsim.models.plankton.settings import PlanktonFitting, PlanktonSettings
from fwsim.models.plankton.simulator import simulate_survey
from fwsim.numerics.particle_filter import estimate_likelihood

FEWEST_COVERED = 16  # of 20. True 95% intervals fall short of this once in 400 checks.
CONFIG = {
    "model": "plankton",
    "seed": 1,
    "replicates": 10,
    "grid": {"sample_size": [8, 9]},  # a year, which leave about 126 and 142 to be used
    "fit": {"candidates": ["nonconsumptive"], "intervals": "profile", "predator_offset": 0.0005, "smoothing_days": 45},
}


def main(scratch: Path) -> bool:
    fits = pd.read_parquet(fwsim.run(CONFIG, scratch, progress=False) / "replicates")
    fits["gain"] = fits.loglik - [_true_loglik(int(row.sample_size), row.replicate) for row in fits.itertuples()]
    shown = ["n_obs", "gain", "loglik_se", "eta_lower", "eta_upper", "kappa_lower", "kappa_upper"]
    print(fits[shown].round(3).to_string(index=False))
    # At the maximum, twice the gain is χ² with a degree of freedom for each of 12 parameters.
    print(f"Gain over the truth's loglik: least {fits.gain.min():.1f}, mean {fits.gain.mean():.1f} (theory: 6)")
    passed = bool((fits.gain >= 0).all())
    for name in ("eta", "kappa"):
        truth = PlanktonSettings().values[name]
        covered = int(((fits[f"{name}_lower"] <= truth) & (truth <= fits[f"{name}_upper"])).sum())
        print(f"{name} = {truth} is covered in {covered} of {len(fits)}")
        passed &= covered >= FEWEST_COVERED
    return passed


def _true_loglik(sample_size: int, replicate: int) -> float:
    settings = PlanktonSettings(sample_size=sample_size)
    prepared = PreparedSurvey.of(simulate_survey(settings, CONFIG["seed"], replicate), PlanktonFitting(**CONFIG["fit"]))
    problem = Problem(prepared, CANDIDATES[settings.effect], 1)
    point = to_point(problem.names, settings.values)
    return estimate_likelihood(problem.model, point, 4096, 10, problem.key("truth")).loglik
