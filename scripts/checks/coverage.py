"""How often 95% profile-likelihood intervals cover the truth, at 100 time points."""

from pathlib import Path

import pandas as pd

import fwsim

CONFIG = {
    "model": "foodweb",
    "replicates": 1000,
    "grid": {"response": ["typeI", "typeII"]},
    "simulate": {"sigma": 0.25, "sample_size": 100, "diet_scale": "logit", "diet_sd": 0.001},
    "fit": {"data_models": ["integrated"], "intervals": "profile"},
}


def main(scratch: Path) -> bool:
    [summary] = fwsim.summarize(fwsim.run(CONFIG, scratch, progress=False))
    fits = pd.read_parquet(scratch / "replicates").query("candidate == response")
    bias = summary.bias.to_pandas()
    bias["identified"] = [
        1 - fits[fits.response == row.response].unidentified.str.contains(rf"\b{row.parameter}\b").mean()
        for row in bias.itertuples()
    ]
    print(bias[["response", "parameter", "identified", "coverage", "coverage_mcse"]].round(3).to_string(index=False))
    # An interval that is open on one side is conservative, so only the others have an upper limit.
    return bool((bias.coverage > 0.925).all() and (bias[bias.identified > 0.9].coverage < 0.98).all())
