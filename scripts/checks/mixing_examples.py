"""MixSIAR's examples, from their files as saved and with default sampling, against its own results."""

import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from sections import ROOT

DATA = ROOT.parent / "shared" / "data" / "mixing"
HIGHEST_RHAT, MOST_SECONDS = 1.02, 120
MANTIS_PRIOR = {"alphworm": 0.4, "brittlestar": 0.4, "clam": 1.6, "crab": 1.6, "fish": 0.4, "snail": 1.6}
MANTIS = "--fixed Habitat " + " ".join(f"--alpha {name}={weight}" for name, weight in MANTIS_PRIOR.items())
ALLIGATOR = "--fixed habitat --fixed sex --fixed sclass --fixed sex_sclass --continuous Length --candidates "
ALLIGATOR += "none,habitat,sex,sclass,Length,sex+sclass,sex+Length,sex_sclass"
# Each example's options, and how near it must come.
EXAMPLES = [
    ("palmyra", "--fixed Taxa --correlated", 0.03),
    ("lake", "--continuous Secchi:Mixed --error residual --correlated", 0.05),
    ("isopod", "--random Site --error residual --correlated", 0.03),
    ("mantis", MANTIS, 0.05),
    ("mantis", f"{MANTIS} --as-mixsiar", 0.05),
    ("wolves", "--random Region --random Region/Pack", 0.05),
    ("killerwhale", "", 0.05),
    ("alligator", ALLIGATOR, 0.1),
]


def files(name: str) -> list[object]:
    [sources] = DATA.glob(f"{name}_source*.csv")
    [discrimination] = [*DATA.glob(f"{name}_discrimination.csv"), *DATA.glob(f"{name}_TEF.csv")]
    return [DATA / f"{name}_consumer.csv", "--sources", sources, "--discrimination", discrimination]


def ours_and_theirs(name: str, fit: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    if name == "alligator":
        return fit.groupby("candidate").weight.first(), pd.Series({"Length": 0.80, "sex+Length": 0.19})
    if name == "wolves":
        region = fit[(fit.Region == 1) & fit.Pack.isna()].set_index("source")["median"]
        return region, pd.Series({"Deer": 0.714, "Marine Mammals": 0.085, "Salmon": 0.165})
    if name == "killerwhale":
        manual = pd.read_csv(DATA / "manual_posteriors.csv").query("run == 'kw_uninf'")
        return fit.set_index("source")["mean"], manual.set_index(manual.parameter.str.split(".").str[-1])["mean"]
    theirs, ours = pd.read_csv(DATA / "jags_posteriors.csv").query("example == @name"), fit.assign(group=fit.iloc[:, 0])
    if name == "lake":
        theirs, ours = (each.assign(group=each.group.astype(float).round(5)) for each in (theirs, ours))
    return ours.set_index(["group", "source"])["mean"], theirs.set_index(["group", "source"])["mean"]


def main(scratch: Path) -> bool:
    if not DATA.exists():
        print("This needs ../shared/data/mixing.")
        return False
    print(f"{'example':<24}{'largest difference':>20}{'R-hat':>8}{'ESS':>8}{'CPU s':>8}")
    passed = []
    for name, options, tolerance in EXAMPLES:
        command = [sys.executable, "-m", "fwsim", "fit", "mixing", *files(name), *options.split()]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([*command, "--out", scratch / "fit.csv"], capture_output=True, check=True)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        fit = pd.read_csv(scratch / "fit.csv")
        ours, theirs = ours_and_theirs(name, fit)
        difference = np.abs(ours[theirs.index].to_numpy() - theirs.to_numpy()).max()
        passed.append(difference <= tolerance and fit.rhat.max() < HIGHEST_RHAT and seconds < MOST_SECONDS)
        label = name
        if "--as-mixsiar" in options:
            label += ", as MixSIAR"
        figures = f"{difference:20.3f}{fit.rhat.max():8.3f}{fit.ess.min():8,.0f}{seconds:8.0f}"
        if not passed[-1]:
            figures += "  FAILED"
        print(f"{label:<24}{figures}", flush=True)
    return all(passed)
