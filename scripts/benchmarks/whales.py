"""Effective samples per second against JAGS (Debian: jags), on the integrated whale model.

Both sample the same posterior, so their answers are compared too. Each is charged the CPU time of its whole command,
with start-up, compilation and warm-up, and is credited with the effective sample size of its worst parameter.
"""

import math
import resource
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import _timing
from fwsim.models.bayes.draws import Marginal, summarize
from sections import ROOT

WHALES = ROOT.parent / "shared" / "data" / "whales" / "whales.csv"
MASS, HALF_LIFE = (137e3, 15.5e-3 * 0.93), 14
JAGS_CHAINS, JAGS_WARMUP, JAGS_DRAWS = 3, 2_000, 60_000
WANTED_RATIO = 10
COMPARED = {"log_c[1]": "log_c1", "log_c[2]": "log_c2", "log_ratio": "log_c2_over_c1"}
COMPARED |= {"r[1]": "r1", "r[2]": "r2", "sigma[1]": "sigma1", "sigma[2]": "sigma2", "diet_scatter": "diet_scatter"}


def cpu_seconds(run_child: Callable[[], object]) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    run_child()
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def r_dump(values: dict[str, object]) -> str:
    lines = []
    for name, value in values.items():
        array = np.asarray(value, float)
        text = f"c({', '.join(map(repr, array.ravel('F').tolist()))})"
        lines.append(f'"{name}" <- ' + (f"structure({text}, .Dim = c{array.shape})" if array.ndim == 2 else text))
    return "\n".join(lines) + "\n"


def write_jags_files(folder: Path) -> None:
    whales = pd.read_csv(WHALES)
    variance, prey = whales.diet1_sd**2, whales[["N1", "N2"]]
    data = {"surveys": len(whales), "gap": np.diff(whales.time), "P": whales.P, "P_se": whales.P_se, "N": prey}
    data |= {"N_se": whales[["N1_se", "N2_se"]], "mass": MASS, "lambda": math.log(2) * 365.25 / HALF_LIFE}
    data |= {"diet": whales.diet1, "known_dispersion": variance / (whales.diet1 * (1 - whales.diet1) - variance)}
    (folder / "data.R").write_text(r_dump(data))
    shutil.copy(Path(__file__).with_suffix(".jags"), folder)
    script = ["model in whales.jags", "data in data.R", f"compile, nchains({JAGS_CHAINS})"]
    for chain in range(1, JAGS_CHAINS + 1):
        log_c = -40 + 5 * chain + np.array([0, math.log(MASS[0] / MASS[1])])
        start = r_dump({"log_c": log_c, "r": [0.5, 0.5], "x": np.log(prey), ".RNG.seed": chain})
        (folder / f"start{chain}.R").write_text(start + '".RNG.name" <- "base::Mersenne-Twister"\n')
        script.append(f"parameters in start{chain}.R, chain({chain})")
    script += ["initialize", f"update {JAGS_WARMUP}"]
    script += [f"monitor {name}" for name in dict.fromkeys(each.split("[")[0] for each in COMPARED)]
    (folder / "run.cmd").write_text("\n".join([*script, f"update {JAGS_DRAWS}", "coda *", "exit", ""]))


def read_coda(folder: Path) -> dict[str, np.ndarray]:
    chains = np.array([np.loadtxt(folder / f"CODAchain{i + 1}.txt", usecols=1) for i in range(JAGS_CHAINS)])
    index = (line.split() for line in (folder / "CODAindex.txt").read_text().splitlines())
    return {name: chains[:, int(first) - 1 : int(last)] for name, first, last in index}


def agrees(median: float, ess: float, draws: np.ndarray, marginal: Marginal) -> bool:
    """Whether half of JAGS's draws lie below fwsim's median, within four Monte Carlo SEs."""
    return bool(abs((draws < median).mean() - 0.5) < 4 * 0.5 * math.sqrt(1 / ess + 1 / marginal.ess))


def main(scratch: Path) -> bool:
    if not shutil.which("jags") or not WHALES.exists():
        print("This needs JAGS, and ../shared/data/whales/whales.csv.")
        return False
    write_jags_files(scratch)
    jags_time = cpu_seconds(lambda: subprocess.run(["jags", "run.cmd"], cwd=scratch, capture_output=True, check=True))
    draws = read_coda(scratch)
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
    jags_rate = jags_ess / jags_time
    print(f"\n{'':<28}{'ESS':>8}{'CPU s':>8}{'ESS/s':>8}{'ratio':>8}")
    for name, ess, seconds in [
        (f"JAGS, {JAGS_CHAINS} x {JAGS_DRAWS:,} draws", jags_ess, jags_time),
        ("fwsim, default settings", fit.ess, own_time),
    ]:
        print(f"{name:<28}{ess:8,.0f}{seconds:8.1f}{ess / seconds:8.1f}{ess / seconds / jags_rate:8.1f}")
    return all(matches) and fit.ess / own_time >= WANTED_RATIO * jags_rate
