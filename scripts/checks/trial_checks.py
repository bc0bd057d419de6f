"""The checks of a fit to kills: how often a true model fails them. `trial_power` has wrong models."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fwsim
from fwsim.models.checks import LEVEL
from fwsim.numerics import Array

TRIALS = {"sampling": "trials", "prey": [2, 4, 8, 16, 32, 64], "duration": 24, "a": 0.05, "h": 1.2, "sample_size": 60}
CROSSED = {"rho": 0.05, "treatments": {"temp": [10, 20, 30], "kind": ["x", "y"]}, "sample_size": 72}
COUNTS = TRIALS | {"sampling": "counts"}
BINOMIAL, BETA = {"likelihood": "binomial"}, {"likelihood": "beta_binomial"}
# Replicates, what is simulated, and how it is fitted.
TRUE_MODELS: dict[str, tuple[int, dict[str, Any], dict[str, Any]]] = {
    "binomial trials": (800, TRIALS, BINOMIAL),
    "overdispersed trials": (800, TRIALS | {"rho": 0.1}, BETA),
    "two treatments": (400, TRIALS | CROSSED | {"effects": {"a=kind": 2}}, BETA | {"vary": ["a=temp", "a=kind"]}),
    "counts": (600, COUNTS | {"phi": 0.2}, {"likelihood": "negative_binomial"}),
    "rates": (800, COUNTS | {"sampling": "rates", "a": 0.2, "rate_sd": 0.08}, {}),
    "ten winters of lynx": (600, {}, {}),
    "means of six arenas": (400, TRIALS | {"rho": 0.1, "sample_size": 36}, BETA | {"n": "n", "se": "se"}),
    "blocks": (100, TRIALS | {"block_size": 6, "block_sd": 0.4}, BINOMIAL | {"random": "block"}),
}


def share(is_found: Any) -> str:
    mean = np.mean(is_found)
    return f"{mean:.1%} ({100 * np.sqrt(mean * (1 - mean) / len(is_found)):.1f})"


def p_fit(data: pd.DataFrame, **options: Any) -> Array:
    logging.disable(logging.WARNING)
    try:
        fits = fwsim.fit("killrate", data, by="replicate", intervals="none", **options).to_pandas()
    finally:
        logging.disable(logging.NOTSET)
    return np.asarray(fits.p_fit.dropna())


def false_alarms(name: str, replicates: int, simulate: dict[str, Any], options: dict[str, Any]) -> bool:
    data = fwsim.simulate({"model": "killrate", "replicates": replicates, "simulate": simulate}).to_pandas()
    if "se" in options:
        summaries = {"kills": ("kills", "mean"), "se": ("kills", "sem"), "n": ("kills", "size")}
        data = data.groupby(["series", "replicate", "prey", "effort"], as_index=False).agg(**summaries)
    is_found = p_fit(data.drop(columns="series"), **options) < LEVEL
    print(f"  {name}: {share(is_found)}", flush=True)
    margin = 2 * np.sqrt(LEVEL * (1 - LEVEL) / replicates)
    return bool(0.03 - margin < is_found.mean() < 0.08 + margin)


def main(_scratch: Path) -> bool:
    print("True models with p_fit < 0.05, with Monte Carlo SEs")
    calibrated = [false_alarms(name, *design) for name, design in TRUE_MODELS.items()]
    return all(calibrated)
