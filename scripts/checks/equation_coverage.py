"""How often 95% profile intervals hold the truth, in series of 40 rows from the reference equations."""

from pathlib import Path

import yaml

import fwsim
from sections import REFERENCE

EQUATIONS = REFERENCE / "equations"
TRUE_CANDIDATES = {"chain": "both", "weather": "typeII"}
REPLICATES = 1000


def main(scratch: Path) -> bool:
    passes = []
    for name, candidate in TRUE_CANDIDATES.items():
        config = yaml.safe_load((EQUATIONS / f"{name}_study.yaml").read_text())
        config |= {"model": str(EQUATIONS / f"{name}.yaml"), "replicates": REPLICATES}
        config["fit"] = {"candidates": candidate, "intervals": "profile"}
        [summary] = fwsim.summarize(fwsim.run(config, scratch / name, jobs=1, progress=False))
        bias = summary.bias.to_pandas().set_index("parameter")
        print(f"{name}, {REPLICATES} replicates")
        print(bias[["coverage", "coverage_mcse"]].T.round(3).to_string())
        passes.append((bias.coverage >= 0.9).all())
    return all(passes)
