"""How often intervals for the predation rate, and the bands of a projection five steps on, hold the truth.

Each survey is simulated five steps further than it is fitted. Both types I and II are fitted, and what is judged is the
answer that a user gets: their average by weight. The true rate is worked out here, from the true abundances.
"""

import logging
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd

import fwsim
from fwsim.models.foodweb import plain
from fwsim.models.foodweb.model import FoodWeb
from fwsim.models.foodweb.settings import FoodWebSettings

AHEAD, SEED = 5, 11
REPLICATES = int(os.environ.get("REPLICATES", "200"))
LINEAR = {"response": "typeI", "prey": 1, "c1": 1e-3, "epsilon1": 0.6, "mu": 0.2, "sigma": 0.15, "burn_in": 50}
WEAK = LINEAR | {
    "c1": 6e-4,
    "epsilon1": 0.4,
    "mu": 0.15,
}  # kills about 5% of the prey in a step, and the others 10 to 25%
SATURATING = LINEAR | {"response": "typeII", "c1": 1.2e-3, "h1": 1.5, "epsilon1": 0.5, "mu": 0.15}
TWO_PREY = {"response": "typeII", "c1": 7e-4, "c2": 8e-4, "h1": 2.5, "h2": 2, "sigma": 0.15, "burn_in": 50}
NOISY, KILLS = {"abundance_sd": 0.2}, {"kill_effort": 100}
# Each has its truth, how it is observed, its length, and the options of its fit.
SURVEYS = {
    "I, exact counts, 15": (LINEAR, {}, 15, {}),
    "I, weak, exact counts, 15": (WEAK, {}, 15, {}),
    "I, weak, exact counts, 60": (WEAK, {}, 60, {}),
    "II, exact counts, 20": (SATURATING, {}, 20, {}),
    "II, exact counts, 60": (SATURATING, {}, 60, {}),
    "II, exact counts with gaps, kills, 30": (SATURATING, KILLS | {"missing": 0.15}, 30, {"data_models": "kills"}),
    "I, noisy counts, 20": (LINEAR, NOISY, 20, {}),
    "I, weak, noisy counts, 20": (WEAK, NOISY, 20, {}),
    "II, noisy counts, 40": (SATURATING, NOISY, 40, {}),
    "I, noisy counts, kills, 15": (LINEAR, NOISY | KILLS, 15, {"data_models": "kills"}),
    "II, noisy counts, kills, 40": (SATURATING, NOISY | KILLS, 40, {"data_models": "kills"}),
    "I, Poisson counts, 30": (LINEAR, {"survey_effort": 0.05}, 30, {"counting_error": "poisson"}),
    "II, two prey, exact counts, diet, 40": (TWO_PREY, {"diet_sd": 0.03}, 40, {"data_models": "integrated"}),
    "II, two prey, noisy counts, diet, 25": (TWO_PREY, NOISY | {"diet_items": 50}, 25, {"data_models": "integrated"}),
}


def hits(truth: dict, observed: dict, rows: int, options: dict, replicates: int) -> dict[str, float]:
    model, numbers = FoodWeb(), range(1, replicates + 1)
    settings = FoodWebSettings.model_validate(truth | {"sample_size": rows + AHEAD})
    states = np.exp(model.simulate(settings, SEED, numbers).data.log_abundance)
    values = {name: getattr(settings, name) for name in settings.form.parameters(settings.prey)}
    true_rates = (plain.kills(settings.form, values, states)[0] / states[..., :-1])[:, : rows - 1].mean(axis=1)
    surveys = model.simulate(
        FoodWebSettings.model_validate(truth | observed | {"sample_size": rows + AHEAD}), SEED, numbers
    )

    held: dict[str, list[bool]] = {"predation rate": [], "prey": [], "predator": []}
    for place, columns in enumerate(model.write(surveys.data)):
        table = pd.DataFrame(columns).head(rows)
        result = fwsim.analyse("foodweb", table, project=AHEAD, checks="none", intervals="wald", **options)
        row, ahead = result.table.to_pylist()[-1], result.predictions.to_pandas().query("kind == 'projection'")
        for i, rate in enumerate(true_rates[place], 1):
            lower, upper = (row[f"predation_rate{i}_averaged_{end}"] for end in ("lower", "upper"))
            held["predation rate"].append(lower is not None and lower <= rate <= upper)
        for i, (name, own) in enumerate(ahead.groupby("variable")):
            end = own.iloc[-1]
            held["predator" if name == "P" else "prey"].append(
                end.lower <= states[place, int(end.time) - 1, i] <= end.upper
            )
    return {name: float(np.mean(own)) for name, own in held.items()}


def main(scratch: Path) -> bool:
    logging.disable(logging.WARNING)
    found = {}
    for name, survey in SURVEYS.items():
        if os.environ.get("ONLY", "") in name:
            started = time.process_time()
            found[name] = hits(*survey, REPLICATES)
            shares = "  ".join(f"{key} {share:.1%}" for key, share in found[name].items())
            print(f"{name:40} {shares}  ({time.process_time() - started:.0f} s)", flush=True)
    print(f"From {REPLICATES} surveys each, so an SE is about {np.sqrt(0.05 * 0.95 / REPLICATES):.1%}.")
    return all(share >= 0.9 for own in found.values() for share in own.values())
