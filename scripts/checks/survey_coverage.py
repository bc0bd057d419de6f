"""How often 95% intervals hold r, s and c in surveys of 50 steps with a counting error of 20%."""

from pathlib import Path

import fwsim

SURVEY = {
    "response": "typeI",
    "sigma": 0.15,
    "sample_size": 50,
    "abundance_sd": 0.2,
    "diet_items": 50,
    "kill_effort": 300,
}
FITS = {
    "error ignored": {"counting_error": "none", "intervals": "wald"},
    "Wald": {"counting_error": "known", "intervals": "wald"},
    "profile": {"counting_error": "known", "intervals": "profile", "data_models": ["integrated", "all"]},
}
CONFIG = {
    "model": "foodweb",
    "replicates": 400,
    "grid": {"fitted": FITS},
    "simulate": SURVEY,
    "fit": {"candidates": "typeI"},
}


def main(scratch: Path) -> bool:
    [summary] = fwsim.summarize(fwsim.run(CONFIG, scratch, progress=False))
    bias = summary.bias.to_pandas().query("parameter.str.match('[rsc][12]')")
    print(bias.pivot(index=["fitted", "data_model"], columns="parameter", values="coverage").round(3).to_string())
    print(f"The largest Monte Carlo SE is {bias.coverage_mcse.max():.3f}.")
    return bool((bias.query("data_model == 'all' and fitted != 'error ignored'").coverage >= 0.9).all())
