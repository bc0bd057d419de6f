"""Whether fits of the reference equations reach TMB's optima, and have TMB's likelihood."""

import io
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

import fwsim
from sections import REFERENCE

EQUATIONS = REFERENCE / "equations"
MODELS = ("weather", "index", "chain")
KEYS = ["series", "candidate"]
CLOSE = 0.25  # to an optimum
SAME = 0.05  # at the same estimates


def main(scratch: Path) -> bool:
    passes = []
    for intervals in ("wald", "profile"):  # a study's quick search, and a table's thorough one
        fits = {name: _fit(name, intervals, scratch) for name in MODELS}
        gain = pd.concat([_gain(name, path) for name, path in fits.items()])
        reached, beaten = (gain > -CLOSE).sum(), (gain > CLOSE).sum()
        print(f"With {intervals} intervals, {reached} of {len(gain)} optima are reached, and {beaten} beaten.")
        passes += [reached >= 0.95 * len(gain), _agrees_with_tmb(fits)]
    return all(passes)


def _fit(name: str, intervals: str, scratch: Path) -> Path:
    out = scratch / f"{name}_{intervals}.csv"
    table = fwsim.fit(EQUATIONS / f"{name}.yaml", EQUATIONS / f"{name}.csv", by="series", intervals=intervals)
    # tmb.py echoes its input without quotes, so lists of names are left out.
    table.to_pandas().set_index(KEYS).select_dtypes("number").to_csv(out)
    return out


def _gain(name: str, fits: Path) -> pd.Series:
    ours, theirs = (pd.read_csv(path).set_index(KEYS).loglik for path in (fits, EQUATIONS / f"{name}_optima.csv"))
    return ours - theirs


def _agrees_with_tmb(fits: dict[str, Path]) -> bool:
    if not shutil.which("Rscript"):
        print("TMB's likelihood is not checked: it needs R, with Debian's r-cran-tmb and r-base-dev.")
        return True
    gaps = []
    for name, path in fits.items():
        files = [EQUATIONS / "tmb.py", EQUATIONS / f"{name}_study.yaml", EQUATIONS / f"{name}.csv", path]
        printed = subprocess.run([sys.executable, *files], capture_output=True, text=True, check=True).stdout
        both = pd.read_csv(io.StringIO(printed))
        gaps.append((both.loglik - both.laplace).abs())
    gap = pd.concat(gaps)
    print(f"  At those estimates, TMB's log-likelihood is within {SAME} in {(gap < SAME).sum()} of {len(gap)} fits.")
    print(f"  The median gap is {gap.median():.1e}, and the largest {gap.max():.2g}.")
    return bool((gap < SAME).all())
