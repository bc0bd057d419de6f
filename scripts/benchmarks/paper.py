"""The paper's whole grid on two cores: time, memory and disk, and what `design` saves."""

from pathlib import Path

import pandas as pd

from benchmarks._timing import fwsim
from fwsim.planning.design import find_design
from fwsim.planning.options import DesignOptions
from fwsim.study.config import load_study
from sections import ROOT

CONFIG = ROOT / "configs" / "paper.yaml"
KEYS = ["response", "sigma", "data_model"]


def main(scratch: Path) -> bool:
    folder = scratch / "paper"
    run = ("run", CONFIG, "--out", folder)
    steps = {"run": run, "run again, finished": run, "summarize": ("summarize", folder), "report": ("report", folder)}
    for name, arguments in steps.items():
        cost = fwsim(*arguments, cores=2)
        print(f"{name:<22}{cost.seconds:7.1f} s, largest process {cost.megabytes:4.0f} MB")
    files = [path for path in folder.rglob("*") if path.is_file()]
    print(f"{len(files):,} files, {sum(path.stat().st_size for path in files) / 1e6:.0f} MB")

    selection = pd.read_parquet(folder / "selection.parquet").query("criterion == 'BIC' and is_true")
    agree = True
    for target in (0.5, 0.8, 0.95):
        design = find_design(load_study(CONFIG), DesignOptions(target), jobs=2)
        found = design.table.to_pandas().set_index(KEYS).sample_size.dropna().to_dict()
        same = found == selection[selection.rate >= target].groupby(KEYS).sample_size.min().to_dict()
        verdict = "the same answers" if same else "DIFFERENT answers"
        print(f"design at {target}: {design.fits / design.fits_in_full:.1%} of the fits, and {verdict}")
        agree &= same
    return agree
