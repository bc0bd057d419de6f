"""The standard starts against 200 random ones, on series and parameters that played no part in choosing them."""

from pathlib import Path
from unittest import mock

import numpy as np

from fwsim.models.foodweb import fitter
from fwsim.models.foodweb.model import FoodWeb
from fwsim.models.foodweb.responses import RESPONSES, Response
from fwsim.models.foodweb.settings import FoodWebFitting, FoodWebSettings
from fwsim.models.foodweb.starts import Effort
from fwsim.statespace.coordinates import Scale

REPLICATES = 48
SCENARIOS = {
    "the paper's grid": [
        {"response": response, "sigma": sigma} for response in ("typeI", "typeII") for sigma in (0.1, 0.25, 0.5)
    ],
    "other parameters": [
        {"response": "typeI", "c1": 5e-4, "c2": 1e-4, "r1": 3, "mu": 0.15, "sigma": 0.2, "diet_sd": 0.03},
        {"response": "typeII", "c1": 6e-4, "c2": 6e-4, "h1": 1, "h2": 3, "r2": 2.5, "sigma": 0.15, "abundance_sd": 0.1},
    ],
    "other responses": [{"response": name, "sigma": 0.2} for name in ("typeIII", "ratio", "predator")],
    "three prey": [{"response": name, "prey": 3, "sigma": 0.15} for name in ("typeI", "typeIII")],
}


def every_random_start(response: Response, prey: int, *_: object) -> Effort:
    rng, count = np.random.default_rng(0), 200
    saturation = np.exp(rng.uniform(-6, 8, (count, prey + 1))) * response.has_handling
    saturation[:, -1] *= response.has_interference
    log_c = rng.uniform(-4, 1.5, (count, prey)) + np.log1p(saturation.sum(axis=1, keepdims=True))
    handling = Scale.KNEE.to_search(np.c_[saturation[:, :-1] / np.exp(log_c), saturation[:, -1]])
    parts = [np.exp(rng.uniform(-4, 1, (count, prey))), rng.uniform(0.05, 1, (count, 1)), np.zeros((count, 2 * prey))]
    return Effort(np.hstack([*parts, log_c, handling])[:, : len(response.parameters(prey))], count)


def main(_scratch: Path) -> bool:
    model, passed = FoodWeb(), True
    for name, scenarios in SCENARIOS.items():
        fitting = FoodWebFitting(candidates=["typeI", "typeII"] if name == "the paper's grid" else list(RESPONSES))
        gaps = []
        for settings in scenarios:
            for size in (10, 30, 100):
                scenario = FoodWebSettings(**settings, sample_size=size)
                series = model.simulate(scenario, 777, range(1, REPLICATES + 1)).data
                standard = [fits.loglik for fits in model.fit(series, fitting)]
                with mock.patch.object(fitter, "effort_for", every_random_start):
                    gaps.append(np.subtract([fits.loglik for fits in model.fit(series, fitting)], standard))
        reached = np.mean(np.array(gaps) <= 0.05)
        print(f"{name}: {reached:.2%} of {np.size(gaps):,} fits within 0.05; the worst is {np.max(gaps):.2f} short")
        passed &= bool(reached >= 0.99)
    return passed
