"""Whether survey fits reach the maximum: against TMB's optima and likelihood, and against many starts."""

import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

import fwsim
from checks._surveys import varied_surveys
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting
from fwsim.models.foodweb.survey_results import report
from fwsim.models.foodweb.surveys.fitter import Solver
from fwsim.models.foodweb.surveys.starts import Regime, starts_in
from sections import REFERENCE

SURVEYS = REFERENCE / "surveys"
KEYS = ["series", "data_model", "candidate"]
CLOSE = 0.25
RANDOM_STARTS = 20


def main(scratch: Path) -> bool:
    options = {"by": "series", "counting_error": "known", "default_bounds": "paper", "intervals": "none"}
    ours = fwsim.fit("foodweb", SURVEYS / "surveys.csv", out=scratch / "fits.csv", **options).to_pandas()
    gain = ours.set_index(KEYS).loglik - pd.read_csv(SURVEYS / "optima.csv").set_index(KEYS).loglik
    print(f"Of {len(gain)} reference optima, {(gain > -CLOSE).sum()} are reached and {(gain > CLOSE).sum()} beaten.")
    passes = [(gain > -CLOSE).mean() >= 0.95, _agrees_with_tmb(scratch / "fits.csv")]
    return all([*passes, *(_reached(prey) >= 0.93 for prey in (1, 2, 3))])


def _agrees_with_tmb(fits: Path) -> bool:
    if not shutil.which("Rscript"):
        print("TMB's likelihood is not checked: it needs R, with Debian's r-cran-tmb and r-base-dev.")
        return True
    command = ["Rscript", SURVEYS / "survey.R", SURVEYS / "surveys.csv", fits]
    both = pd.read_csv(io.StringIO(subprocess.run(command, capture_output=True, text=True, check=True).stdout))
    gap = (both.loglik - both.laplace).abs()
    print(f"At fwsim's estimates, TMB's log-likelihood is within {CLOSE} in {(gap < CLOSE).sum()} of {len(gap)} fits.")
    print(f"The median gap is {gap.median():.1e}, and the largest {gap.max():.2g}.")
    return bool((gap < CLOSE).all())


def _reached(prey: int) -> float:
    surveys, random = varied_surveys(50, prey, seed=7), np.random.default_rng(prey)
    fitting, every, shares = FoodWebFitting(counting_error="known", intervals="none"), np.arange(len(surveys)), {}
    for data_model, uses in DATA_MODELS.items():
        if uses.diet and prey == 1:
            continue
        solver, gaps = Solver(surveys, data_model, fitting), []
        for candidate in fitting.chosen:
            problem, regimes = (
                solver.problem(candidate.response),
                [_random_regime(random) for _ in range(RANDOM_STARTS)],
            )
            starts = starts_in(regimes, solver.seen, problem.web, problem.log_mean, problem.box.coordinates)
            costs = problem.explore(problem.box, np.repeat(every, RANDOM_STARTS), np.concatenate(starts)).cost
            best = solver.seen.constant - costs.reshape(len(every), -1).min(axis=1)
            gaps.append(best - report(solver, candidate).loglik)
        shares[data_model] = float(np.mean(np.array(gaps) < CLOSE))
    told = ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
    print(f"{prey} prey, random parameters, against {RANDOM_STARTS} random starts: {told}")
    return float(np.mean(list(shares.values())))


def _random_regime(random: np.random.Generator) -> Regime:
    g, saturation, crowding, prey_sd, predator_sd = np.exp(
        random.normal([-1.5, 0.5, -1, -2.3, -2.3], [1, 2, 0.8, 0.8, 0.8])
    )
    return Regime((g, g), (saturation, saturation), random.uniform(0.1, 0.95), crowding, (prey_sd, predator_sd))
