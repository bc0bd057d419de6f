"""The paper's whole grid on two cores: time, memory and disk."""

from pathlib import Path

from benchmarks._timing import fwsim
from sections import ROOT


def main(scratch: Path) -> None:
    folder = scratch / "paper"
    run = ("run", ROOT / "configs" / "paper.yaml", "--out", folder)
    steps = {"run": run, "run again, finished": run, "summarize": ("summarize", folder), "report": ("report", folder)}
    for name, arguments in steps.items():
        cost = fwsim(*arguments, cores=2)
        print(f"{name:<22}{cost.seconds:7.1f} s, largest process {cost.megabytes:4.0f} MB")
    files = [path for path in folder.rglob("*") if path.is_file()]
    print(f"{len(files):,} files, {sum(path.stat().st_size for path in files) / 1e6:.0f} MB")
