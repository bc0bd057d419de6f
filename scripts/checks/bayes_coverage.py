"""How often the Bayesian models' 95% intervals cover the truth.

With a fixed truth, coverage is near 95% only if the data outweigh the prior, so the studies have plenty. With truths
drawn from the prior it is 95% however weak the data are, and the last check does that with short series.
"""

import math
from pathlib import Path

import numpy as np
import pandas as pd

import fwsim
from fwsim.models.continuous.model import Continuous
from fwsim.models.continuous.parameters import named_priors
from fwsim.models.continuous.settings import ContinuousFitting, ContinuousSettings
from fwsim.models.continuous.simulator import simulate_surveys

REPLICATES = 200
SAMPLING = {"chains": 2, "warmup": 400, "draws": 800}
UNEQUAL_SOURCES = {
    "deer": {"mean": [-27, 3], "concentration": [0.5, 0.14], "discrimination": 2, "discrimination_sd": 0.4},
    "corn": {"mean": [-12, 2], "concentration": [0.45, 0.07], "discrimination": 3, "discrimination_sd": 0.4},
    "salmon": {"mean": [-18, 12], "concentration": [0.55, 0.12], "discrimination": 1, "discrimination_sd": 0.4},
}
STUDIES = {
    "mixing": ("mixing", {"shares": [0.5, 0.3, 0.2], "variance_factor": 2, "source_samples": 8}, {}),
    "mixing, additive error, concentrations": (
        "mixing",
        {"sources": UNEQUAL_SOURCES, "shares": [0.2, 0.5, 0.3], "residual_sd": 0.7, "discrimination_error": "shared"},
        {"error": "additive", "discrimination_error": "shared"},
    ),
    "mixing, 8 groups": ("mixing", {"shares": [0.5, 0.3, 0.2], "groups": 8, "sample_size": 5}, {}),
    "continuous, 25 surveys": (
        "continuous",
        {"sample_size": 25, "gaps": [1, 1, 2], "predator_cv": 0.8, "diet_scatter": 0.2},
        {},
    ),
}
PRIORS = {
    "log_c": "uniform(-10, -5.5)",
    "r": "normal(0.2, 0.15)",
    "sigma": "lognormal(-1.7, 0.4)",
    "diet_scatter": "exponential(10)",
}


def study_coverage(model: str, simulate: dict, fit: dict, folder: Path) -> pd.DataFrame:
    config = {"model": model, "replicates": REPLICATES, "simulate": simulate, "fit": SAMPLING | fit}
    [summary] = fwsim.summarize(fwsim.run(config, folder, progress=False))
    return summary.bias.to_pandas()


def coverage_over_the_prior() -> pd.DataFrame:
    model, fitting = Continuous(), ContinuousFitting(prior=PRIORS, **SAMPLING)
    generator, priors, rows = np.random.default_rng(1), named_priors(PRIORS), []
    for replicate in range(REPLICATES):
        log_c, r, sigma, scatter = (priors[name].distribution.rvs(2, generator).tolist() for name in PRIORS)
        drawn = {"c": np.exp(log_c).tolist(), "r": r, "sigma": sigma, "diet_scatter": scatter[0]}
        settings = ContinuousSettings(sample_size=7, gaps=[1, 2], predator_cv=0.3, half_life=60, **drawn)
        truth = model.truth(settings).parameters
        for fits in model.fit([simulate_surveys(settings, 1, replicate)], fitting):
            if fits.status != "ok":
                continue
            for name, estimate in fits.estimates.items():
                if name in truth:  # a derived quantity's truth differs among replicates
                    rows.append((fits.data_model, name, (estimate.lower <= truth[name] <= estimate.upper).item()))
    covered = pd.DataFrame(rows, columns=["data_model", "parameter", "covered"])
    by_parameter = covered.groupby(["data_model", "parameter"], sort=False).covered
    return by_parameter.agg(coverage="mean", n_used="size").reset_index()


def is_calibrated(name: str, table: pd.DataFrame) -> bool:
    """No parameter may be far below 95%, and their mean must be near it."""
    error = math.sqrt(0.95 * 0.05 / REPLICATES)
    print(f"\n{name}: mean coverage {table.coverage.mean():.3f}; each has a Monte Carlo SE of {error:.3f}")
    print(table[["data_model", "parameter", "coverage", "n_used"]].round(3).to_string(index=False), flush=True)
    is_near = table.coverage.min() > 0.95 - 3.5 * error and abs(table.coverage.mean() - 0.95) < 2 * error
    return bool(is_near and table.n_used.min() >= 0.95 * REPLICATES)


def main(scratch: Path) -> bool:
    passed = [
        is_calibrated(name, study_coverage(*study, scratch / str(number)))
        for number, (name, study) in enumerate(STUDIES.items())
    ]
    return all([*passed, is_calibrated("continuous, 7 surveys, truths from the prior", coverage_over_the_prior())])
