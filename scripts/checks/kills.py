"""A survey study and a design, each killed 20 times at random, end as straight runs do."""

import random
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import yaml

KILLS = 20
SURVEY = {"sigma": 0.15, "abundance_sd": 0.2, "diet_items": 50, "kill_effort": 300, "burn_in": 20}
CONFIG = {
    "model": "foodweb",
    "grid": {"sample_size": list(range(12, 32))},
    "simulate": SURVEY,
    "fit": {"counting_error": "known", "data_models": "all"},
}


def main(scratch: Path) -> bool:
    (scratch / "study.yaml").write_text(yaml.safe_dump(CONFIG | {"replicates": 1000}))
    ranges = {"c1": [5e-4, 1e-3], "c2": [6e-4, 1e-3], "h1": [1, 4], "h2": [1, 4]}
    (scratch / "design.yaml").write_text(yaml.safe_dump(CONFIG | {"replicates": 100, "ranges": ranges}))
    results = []
    for name, kills in (("straight", 0), ("killed", KILLS)):
        _finish(scratch, kills, "run", "study.yaml", "--out", f"{name}/study")
        _finish(scratch, kills, "design", "design.yaml", "--store", f"{name}/design", "--out", f"{name}/answer.csv")
        results.append(
            (pd.read_parquet(scratch / name / "study/replicates"), (scratch / name / "answer.csv").read_text())
        )
    same = results[0][0].equals(results[1][0]), results[0][1] == results[1][1]
    print(f"Identical to a straight run: the study {same[0]}, the design {same[1]}")
    return all(same)


def _finish(folder: Path, kills: int, *arguments: str) -> None:
    """Every second kill comes just after something new is stored, so that they fall all through the work."""
    command, chance, landed = [sys.executable, "-m", "fwsim", *arguments, "--jobs", "1"], random.Random(1), 0
    quiet = subprocess.DEVNULL
    for attempt in range(kills):
        stored = len(list(folder.rglob("*.parquet")))
        with subprocess.Popen(command, cwd=folder, stdout=quiet, stderr=quiet) as process:
            while attempt % 2 and process.poll() is None and len(list(folder.rglob("*.parquet"))) == stored:
                time.sleep(0.05)
            time.sleep(chance.uniform(0, 0.3 if attempt % 2 else 5))
            landed += process.poll() is None
            process.kill()
    subprocess.run(command, cwd=folder, stdout=quiet, stderr=quiet, check=True)
    if kills:
        print(f"{arguments[0]}: {landed} of {kills} kills came while it was running")
