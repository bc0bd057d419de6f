"""Effective samples per second against JAGS (Debian: jags), on the integrated whale model.

Both sample the same posterior, so their answers are compared too. Each is charged the CPU time of its whole command,
with start-up, compilation and warm-up, and is credited with the effective sample size of its worst parameter.
"""

import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import _timing
from benchmarks._jags import agrees, cpu_seconds, print_rates, run_jags
from fwsim.models.bayes.draws import summarize
from sections import ROOT

WHALES = ROOT.parent / "shared" / "data" / "whales" / "whales.csv"
MASS, HALF_LIFE = (137e3, 15.5e-3 * 0.93), 14
JAGS_CHAINS, JAGS_WARMUP, JAGS_DRAWS = 3, 2_000, 60_000
WANTED_RATIO = 10
COMPARED = {"log_c[1]": "log_c1", "log_c[2]": "log_c2", "log_ratio": "log_c2_over_c1"}
COMPARED |= {"r[1]": "r1", "r[2]": "r2", "sigma[1]": "sigma1", "sigma[2]": "sigma2", "diet_scatter": "diet_scatter"}


def sample_with_jags(folder: Path) -> tuple[dict[str, np.ndarray], float]:
    whales = pd.read_csv(WHALES)
    variance, prey = whales.diet1_sd**2, whales[["N1", "N2"]]
    data = {"surveys": len(whales), "gap": np.diff(whales.time), "P": whales.P, "P_se": whales.P_se, "N": prey}
    data |= {"N_se": whales[["N1_se", "N2_se"]], "mass": MASS, "lambda": math.log(2) * 365.25 / HALF_LIFE}
    data |= {"diet": whales.diet1, "known_dispersion": variance / (whales.diet1 * (1 - whales.diet1) - variance)}
    log_c = np.array([0, math.log(MASS[0] / MASS[1])]) - 35
    starts = [{"log_c": log_c + 5 * chain, "r": [0.5, 0.5], "x": np.log(prey)} for chain in range(JAGS_CHAINS)]
    monitored = dict.fromkeys(each.split("[")[0] for each in COMPARED)
    return run_jags(Path(__file__).with_suffix(".jags"), data, starts, monitored, JAGS_WARMUP, JAGS_DRAWS, folder)


def main(scratch: Path) -> bool:
    if not shutil.which("jags") or not WHALES.exists():
        print("This needs JAGS, and ../shared/data/whales/whales.csv.")
        return False
    draws, jags_time = sample_with_jags(scratch)
    marginals = {name: summarize(each) for name, each in draws.items()}

    command = ["fit", "continuous", WHALES, "--data-models", "integrated", "--half-life", HALF_LIFE]
    command += ["--mass", MASS[0], "--mass", MASS[1], "--out", scratch / "fit.csv"]
    own_time = cpu_seconds(lambda: _timing.fwsim(*command))
    fit = pd.read_csv(scratch / "fit.csv").iloc[0]

    print(f"{'posterior median':<18}{'JAGS':>9}{'fwsim':>9}")
    matches = [agrees(fit[ours], fit.ess, draws[theirs], marginals[theirs]) for theirs, ours in COMPARED.items()]
    for (theirs, ours), match in zip(COMPARED.items(), matches, strict=True):
        print(f"{ours:<18}{marginals[theirs].median:9.3f}{fit[ours]:9.3f}{'' if match else '  DIFFERENT'}")

    jags_ess = min(each.ess for each in marginals.values())
    runs = {f"JAGS, {JAGS_CHAINS} x {JAGS_DRAWS:,} draws": (jags_ess, jags_time)}
    ratio = print_rates(runs | {"fwsim, default settings": (fit.ess, own_time)})
    return all(matches) and ratio >= WANTED_RATIO
