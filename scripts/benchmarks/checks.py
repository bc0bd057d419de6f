"""What the checks cost: `fwsim fit foodweb` on a survey of 40 steps, with them and with --checks none."""

import statistics
from pathlib import Path

import yaml

from benchmarks._timing import fwsim
from sections import ROOT

MOST = 2.0
SURVEYS = {
    "exact counts": ["--data-models", "abundance", "--counting-error", "none"],
    "counts with error": ["--data-models", "abundance"],
    "counts, diets and kills, in four data models": [],
}


def main(scratch: Path) -> bool:
    config = yaml.safe_load((ROOT / "configs" / "field_survey.yaml").read_text())
    simulate = config["simulate"] | {"response": "typeI", "sample_size": 40}
    (scratch / "survey.yaml").write_text(yaml.safe_dump({"model": "foodweb", "simulate": simulate}))
    fwsim("simulate", scratch / "survey.yaml", "--replicates", 1, "--out", scratch / "survey.csv")
    ratios = []
    for name, options in SURVEYS.items():
        command = ["fit", "foodweb", scratch / "survey.csv", *options, "--checks"]
        fwsim(*command, "all")  # compiles
        pairs = [[fwsim(*command, checks).cpu_seconds for checks in ("all", "none")] for _ in range(3)]
        ratios.append(statistics.median(checked / plain for checked, plain in pairs))
        print(f"{name}: {min(pair[0] for pair in pairs):.1f} s of CPU, {ratios[-1]:.2f} times that without checks")
    return max(ratios) <= MOST
