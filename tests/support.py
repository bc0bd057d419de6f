"""Small helpers that several test modules share."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import yaml
from click.testing import CliRunner

from fwsim.cli import main

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT / "tests" / "reference"
CASES = ROOT / "tests" / "cases"
FWSIM = [sys.executable, "-m", "fwsim"]


def small_config(**changes):
    grid = {"response": ["typeI", "typeII"], "sample_size": [10, 15]}
    return {"model": "foodweb", "seed": 5, "replicates": 20, "grid": grid} | changes


def write_config(path, config):
    path.write_text(yaml.safe_dump(config, sort_keys=False))
    return path


def cli(*arguments):
    """Runs a command in this process. An exception that would reach the user as a traceback fails the test."""
    return CliRunner().invoke(main, [str(each) for each in arguments], catch_exceptions=False)


def cli_process(*arguments, env=None, **options):
    command = [*FWSIM, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | (env or {}), **options)


def replicate_rows(folder):
    """Read as a user would, and put in a standard order."""
    rows = pd.read_parquet(folder / "replicates")
    keys = list(rows.columns[: rows.columns.get_loc("candidate") + 1])
    return rows.sort_values(keys, ignore_index=True)


def assert_same_results(one, other):
    pd.testing.assert_frame_equal(replicate_rows(one), replicate_rows(other), check_exact=True)


def snapshot(folder):
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("[!.]*") if path.is_file()}
