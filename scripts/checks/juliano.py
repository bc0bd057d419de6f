"""Juliano's test of shape beside AICc: how often each calls a response type II or type III, rightly or wrongly."""

from pathlib import Path

import pandas as pd

import fwsim

TRUTHS = {
    "type I": {"response": "typeI", "a": 0.02},
    "type II": {"response": "typeII", "a": 0.05, "h": 1.2},
    "type III": {"response": "typeIII", "a": 0.004, "h": 1.2},
}
NOISES = {
    "binomial": (0, "binomial"),
    "rho 0.1, fitted as binomial": (0.1, "binomial"),
    "rho 0.1, fitted as beta-binomial": (0.1, "beta_binomial"),
}
DESIGN = {"sampling": "trials", "prey": [2, 4, 8, 16, 32, 64], "duration": 24, "sample_size": 36}
CALLS = {"typeII": "prey_hyperbolic", "typeIII": "prey_sigmoidal"}
REPLICATES = 2000


def main(scratch: Path) -> bool:
    print(f"Per cent called type II / type III, of {REPLICATES:,} experiments with 36 arenas. SEs are at most 1.1")
    is_sound = True
    for noise, (rho, likelihood) in NOISES.items():
        for name, truth in TRUTHS.items():
            fit = {"likelihood": likelihood, "candidates": ["typeI", "typeII", "typeIII"], "juliano": True}
            simulate = DESIGN | truth | {"rho": rho}
            config = {"model": "killrate", "replicates": REPLICATES, "simulate": simulate, "fit": fit}
            folder = fwsim.run(config, scratch / f"{rho} {likelihood} {name}", progress=False)
            best = pd.read_parquet(folder / "replicates").query("delta == 0")
            shares = {rule: [best[f"{rule}[{shape}]"].mean() for shape in CALLS] for rule in ("juliano", "frair")}
            shares["AICc"] = [(best.candidate == each).mean() for each in CALLS.values()]
            told = [f"{rule} {100 * two:.1f} / {100 * three:.1f}" for rule, (two, three) in shares.items()]
            print(f"{noise}, {name}: {'; '.join(told)}", flush=True)
            if name == "type I" and noise == "binomial":  # the share eaten is then constant, so 2.5% fall by chance
                is_sound = abs(shares["frair"][0] - 0.025) < 3 * (0.025 * 0.975 / REPLICATES) ** 0.5
    return bool(is_sound)
