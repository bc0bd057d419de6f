"""Effective samples per second against JAGS (Debian: jags), on MixSIAR's mantis shrimp example of a fixed effect.

Both sample the same posterior, so their answers are compared too. Each is charged the CPU time of its whole command,
with start-up, compilation and warm-up, and is credited with the effective sample size of its worst share.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from benchmarks import _timing
from benchmarks._jags import agrees, cpu_seconds, print_rates, run_jags
from checks.mixing_examples import DATA, MANTIS, MANTIS_PRIOR, files
from fwsim.models.bayes.draws import summarize

JAGS_CHAINS, JAGS_WARMUP, JAGS_DRAWS = 3, 20_000, 200_000
WANTED_RATIO = 30
HABITATS, TRACERS = ["coral", "seagrass"], ["d13C", "d15N"]


def sample_with_jags(folder: Path) -> tuple[dict[str, np.ndarray], float]:
    consumers, sources, offsets = (pd.read_csv(each) for each in files("mantis")[::2])
    names, alpha = list(MANTIS_PRIOR), list(MANTIS_PRIOR.values())
    sources = sources.set_index(["Habitat", sources.columns[0]]).loc[HABITATS, names, :]
    offsets = offsets.set_index(offsets.columns[0]).loc[names]

    def columns(table: pd.DataFrame, stem: str) -> np.ndarray:
        return table[[stem + each for each in TRACERS]].to_numpy()

    data = {"sources": len(names), "consumers": len(consumers), "alpha": alpha, "basis": helmert(len(names))}
    data |= {"value": columns(consumers, ""), "habitat": consumers.Habitat.map(HABITATS.index) + 1}
    data |= {"discrimination": columns(offsets, "Mean"), "discrimination_sd": columns(offsets, "SD")}
    for name, stem in {"sample_mean": "Mean", "sample_sd": "SD", "concentration": "Conc"}.items():
        data[name] = columns(sources, stem).reshape(2, -1, 2)
    data["samples"] = sources.n.to_numpy().reshape(2, -1)
    starts = [{"first_diet": diet} for diet in np.random.default_rng(1).dirichlet(alpha, JAGS_CHAINS)]
    return run_jags(Path(__file__).with_suffix(".jags"), data, starts, ["diet"], JAGS_WARMUP, JAGS_DRAWS, folder)


def main(scratch: Path) -> bool:
    if not shutil.which("jags") or not DATA.exists():
        print("This needs JAGS, and ../shared/data/mixing.")
        return False
    draws, jags_time = sample_with_jags(scratch)
    command = ["fit", "mixing", *files("mantis"), *MANTIS.split(), "--as-mixsiar", "--out", scratch / "fit.csv"]
    own_time = cpu_seconds(lambda: _timing.fwsim(*command))
    fit = pd.read_csv(scratch / "fit.csv")

    print(f"{'posterior median':<24}{'JAGS':>9}{'fwsim':>9}")
    matches, sizes = [], []
    for row in fit.itertuples():
        theirs = draws[f"diet[{HABITATS.index(row.Habitat) + 1},{list(MANTIS_PRIOR).index(row.source) + 1}]"]
        sizes.append((marginal := summarize(theirs)).ess)
        matches.append(agrees(row.median, row.ess, theirs, marginal))
        label = f"{row.source} in {row.Habitat}"
        print(f"{label:<24}{marginal.median:9.3f}{row.median:9.3f}{'' if matches[-1] else '  DIFFERENT'}")
    runs = {f"JAGS, {JAGS_CHAINS} x {JAGS_DRAWS:,} draws": (min(sizes), jags_time)}
    ratio = print_rates(runs | {"fwsim, default settings": (fit.ess.min(), own_time)})
    return all(matches) and ratio >= WANTED_RATIO
