"""Selection rates and median log-bias against an independent implementation's."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import fwsim
from sections import REFERENCE

REPLICATES = 4000
FALSE_ALARM = 0.01  # for each table as a whole
GRIDS = {
    "rates.csv": ["response", "sigma", "sample_size"],
    "rates_by_diet_error.csv": ["response", "sigma", "diet_scale", "diet_sd", "sample_size"],
}


def agrees(name: str, z: pd.Series) -> bool:
    limit = norm.isf(FALSE_ALARM / 2 / len(z))
    print(
        f"  {name}: {len(z)} values, root mean square z {np.sqrt((z**2).mean()):.2f}, largest {z.abs().max():.2f} (limit {limit:.2f})"
    )
    return bool(z.abs().max() < limit)


def main(scratch: Path) -> bool:
    results = []
    for name, axes in GRIDS.items():
        print(name)
        reference, keys = pd.read_csv(REFERENCE / name), [*axes, "data_model"]
        config = {"model": "foodweb", "replicates": REPLICATES}
        config["grid"] = {axis: reference[axis].unique().tolist() for axis in axes}
        [summary] = fwsim.summarize(fwsim.run(config, scratch / name, progress=False))

        ours = summary.selection.to_pandas().query("criterion == 'BIC' and is_true")
        both = reference.merge(ours, on=keys, suffixes=("_reference", ""), validate="1:1")
        pooled = (both.rate * both.n_used + both.rate_reference * both.replicates) / (both.n_used + both.replicates)
        error = np.sqrt(pooled * (1 - pooled) * (1 / both.n_used + 1 / both.replicates))
        results.append(len(both) == len(reference) and agrees("rates", (both.rate - both.rate_reference) / error))

        medians = reference.melt([*keys, "replicates"], list(reference.filter(like="median")), "parameter").dropna()
        medians["parameter"] = medians.parameter.str.removeprefix("median_log_bias_")
        both = medians.merge(summary.bias.to_pandas(), on=[*keys, "parameter"], validate="1:1")
        error = both.median_log_bias_mcse * np.sqrt(1 + both.n_used / both.replicates)
        results.append(agrees("median log-bias", (both.median_log_bias - both.value) / error))
    return all(results)
