"""How often the continuous model's intervals cover the truth with only 8 surveys."""

from pathlib import Path

import yaml

import fwsim
from sections import ROOT

REPLICATES, LEAST = 300, 0.9


def main(scratch: Path) -> bool:
    config = yaml.safe_load((ROOT / "configs" / "continuous.yaml").read_text())
    config |= {"replicates": REPLICATES, "grid": {"sample_size": [8]}}
    [summary] = fwsim.summarize(fwsim.run(config, scratch, jobs=1, progress=False))
    bias = summary.bias.to_pandas()
    print(bias[["data_model", "parameter", "coverage", "coverage_mcse", "n_used"]].round(3).to_string(index=False))
    return bool(bias[bias.parameter.isin(["c1", "c2", "r1", "r2"])].coverage.min() >= LEAST)
