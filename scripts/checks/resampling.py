"""The paper's grid under `extinction: resample`, against exact rejection with another seed."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy.stats import norm

import fwsim
from sections import ROOT

FALSE_ALARM = 0.01  # for each kind of figure as a whole
SCENARIO = ["response", "sigma", "sample_size"]


def main(scratch: Path) -> bool:
    config = yaml.safe_load((ROOT / "configs" / "paper.yaml").read_text())
    # With one seed, the two studies would share every replicate that is soon found by rejection.
    exact = config | {"seed": config["seed"] + 1, "simulate": config["simulate"] | {"extinction": "redraw"}}
    resampled = fwsim.run(config, scratch / "resample", progress=False)
    return compare(resampled, fwsim.run(exact, scratch / "redraw", progress=False))


def compare(resampled: Path, redrawn: Path) -> bool:
    [ours], [theirs] = fwsim.summarize(resampled), fwsim.summarize(redrawn)
    scenarios = _merged(ours.scenarios.to_pandas(), theirs.scenarios.to_pandas(), SCENARIO)
    scenarios = scenarios.drop_duplicates(["response", "sigma"])  # sample sizes share their runs
    scenarios["resampled"] = scenarios.n_resampled / scenarios.n_done
    shown = ["response", "sigma", "resampled", "survival", "survival_mcse", "survival_exact", "survival_mcse_exact"]
    print(scenarios[shown].to_string(index=False, float_format="{:.3g}".format))
    errors = np.hypot(scenarios.survival_mcse, scenarios.survival_mcse_exact)
    survival_z = ((scenarios.survival - scenarios.survival_exact) / errors).fillna(0)

    keys = [*SCENARIO, "data_model", "criterion", "candidate"]
    rates = _merged(ours.selection.to_pandas(), theirs.selection.to_pandas(), keys).query("is_true")
    difference = rates.rate - rates.rate_exact
    print(f"The largest difference between two rates is {100 * difference.abs().max():.1f} points.")
    rate_z = (difference / np.hypot(rates.mcse, rates.mcse_exact)).fillna(0)

    median_z = _median_z(resampled, redrawn, sorted(set(ours.bias["parameter"].to_pylist())))
    tests = {"survival": survival_z, "selection rates": rate_z, "median log-bias": median_z}
    verdicts = [_agrees(name, z) for name, z in tests.items()]
    return all(verdicts)


def _merged(resampled: pd.DataFrame, redrawn: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return resampled.merge(redrawn, on=keys, suffixes=("", "_exact"), validate="1:1")


def _median_z(resampled: Path, redrawn: Path, parameters: list[str]) -> pd.Series:
    """Mood's test, since a median's SE is unreliable where estimates have two modes or tie on a bound."""

    def true_fits(folder: Path) -> pd.core.groupby.DataFrameGroupBy:
        columns = [*SCENARIO, "data_model", "candidate", "status", *parameters]
        fits = pd.read_parquet(folder / "replicates", columns=columns)
        return fits.query("candidate == response and status == 'ok'").groupby([*SCENARIO, "data_model"])

    exact_fits, z = true_fits(redrawn), []
    for key, fits in true_fits(resampled):
        ours, theirs = fits[parameters].dropna(axis=1, how="all"), exact_fits.get_group(key)
        for name in ours:
            median = pd.concat([ours[name], theirs[name]]).median()
            our_sides, their_sides = np.sign(ours[name] - median), np.sign(theirs[name] - median)
            z.append((our_sides.mean() - their_sides.mean()) / np.hypot(our_sides.sem(), their_sides.sem()))
    return pd.Series(z)


def _agrees(name: str, z: pd.Series) -> bool:
    limit, largest = norm.isf(FALSE_ALARM / 2 / len(z)), z.abs().max()
    print(
        f"{name}: {len(z)} values, root mean square z {np.sqrt((z**2).mean()):.2f}, "
        f"{(z.abs() > 1.96).mean():.1%} beyond 1.96, largest {largest:.2f} (limit {limit:.2f})"
    )
    return bool(largest < limit)
