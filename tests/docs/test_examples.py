"""The manual's examples, run as a reader would paste them."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.support import ROOT, cli_process, write_config


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def run_shell(page, folder, count=None):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "".join(blocks(page, "sh")[:count])
    done = subprocess.run(
        ["bash", "-e", "-c", script], cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_users_own_model_gets_every_command(tmp_path):
    (tmp_path / "two_sites.py").write_text(blocks("docs/reference/own-model.md", "python")[0])
    printed = run_shell("docs/reference/own-model.md", tmp_path)
    assert "Estimates for different" in printed
    assert (tmp_path / "results/sites/figures/selection.pdf").exists()
    bias = pd.read_parquet(tmp_path / "results/sites/bias.parquet")
    assert bias.coverage.iloc[-1] == pytest.approx(0.95, abs=0.025)


def test_a_users_own_table_fit_gets_groups_and_files(tmp_path):
    (tmp_path / "two_sites.py").write_text("".join(blocks("docs/reference/own-model.md", "python")))
    (tmp_path / "days.csv").write_text("wood,second\noak,2\nash,3\noak,5\n")
    arguments = ["fit", "two_sites:CountingSites", "days.csv", "--by", "wood", "--out", "totals.csv"]
    assert "Kills at the second" in cli_process(*arguments, cwd=tmp_path, env={"PYTHONPATH": f".:{ROOT}"}).stdout
    assert pd.read_csv(tmp_path / "totals.csv").to_dict("list") == {"wood": ["oak", "ash"], "total": [7, 3]}


def test_a_model_is_found_through_its_entry_point(tmp_path):
    (tmp_path / "two_sites.py").write_text(blocks("docs/reference/own-model.md", "python")[0])
    installed = tmp_path / "two_sites-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: two-sites\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text("[fwsim.models]\ntwo-sites = two_sites:TwoSites\n")
    config = write_config(tmp_path / "study.yaml", {"model": "two-sites", "replicates": 7})
    done = cli_process("run", config, "--out", tmp_path / "out", env={"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 0, done.stderr
    assert len(pd.read_parquet(tmp_path / "out/replicates")) == 14
