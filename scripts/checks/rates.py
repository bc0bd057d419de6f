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
    spread, largest = np.sqrt((z**2).mean()), z.abs().max()
    print(f"  {name}: {len(z)} values, root mean square z {spread:.2f}, largest {largest:.2f} (limit {limit:.2f})")
    return bool(z.abs().max() < limit)


def median_z(errors: pd.Series, reference: pd.Series) -> float:
    """A sign test: half of our errors should lie below the reference's median.

    Differences between medians are far from normal where estimates have two modes, as those of h do.
    """
    rounding = 5e-4 * abs(reference.value)  # it is printed to four figures, and fits on a bound all tie
    below, up_to = (errors < reference.value - rounding).mean(), (errors <= reference.value + rounding).mean()
    return float((np.clip(0.5, below, up_to) - 0.5) / np.sqrt(0.25 / len(errors) + 0.25 / reference.replicates))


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
        truth = summary.bias.to_pandas()[[*keys, "parameter", "true_value"]]
        fits = pd.read_parquet(scratch / name / "replicates").query("candidate == response and status == 'ok'")
        groups = fits.groupby(keys)
        z = [
            median_z(np.log(groups.get_group(tuple(row[keys]))[row.parameter] / row.true_value), row)
            for _, row in medians.merge(truth, on=[*keys, "parameter"], validate="1:1").iterrows()
        ]
        results.append(len(z) == len(medians) and agrees("median log-bias", pd.Series(z)))
    return all(results)
