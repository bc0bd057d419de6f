import json
import subprocess
import sys

import pandas as pd
import pytest

from tests.support import cli, replicate_rows, small_config, write_config


@pytest.fixture(autouse=True)
def _work_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"], ["fit", "--help"]])
def test_help_loads_no_heavy_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "fwsim", *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numpy", "numba", "scipy", "pyarrow", "pydantic", "yaml", "rich", "joblib", "matplotlib"}


def test_a_first_visit(tmp_path):
    assert cli("init").stdout == "quick.yaml\n"
    assert cli("init").exit_code == 2
    assert "typeII_high" in cli("init", "--list").stdout
    assert cli("run", "quick.yaml", "--replicates", 5, "--jobs", 1).stdout == "results/quick\n"
    assert "How often BIC picks the generating model" in cli("summarize", "results").stdout
    assert (tmp_path / "results/quick/bias.parquet").exists()


@pytest.mark.parametrize("suffix", ["csv", "parquet", "json"])
def test_simulate_then_fit_gives_the_studys_own_fits(tmp_path, suffix):
    config = write_config(tmp_path / "study.yaml", small_config(replicates=2))
    cli("run", config, "--out", "study", "--jobs", 1)
    cli("simulate", config, "--out", "data.csv")
    as_in_studies = ["--default-bounds", "paper", "--intervals", "wald", "--no-derived", "--checks", "none"]
    result = cli("fit", "foodweb", "data.csv", "--by", "series", "--out", f"fits.{suffix}", *as_in_studies)
    assert "The best candidate for each series" in result.stdout
    read = {"csv": pd.read_csv, "parquet": pd.read_parquet, "json": lambda p: pd.DataFrame(json.loads(p.read_text()))}
    fits, stored = read[suffix](tmp_path / f"fits.{suffix}"), replicate_rows(tmp_path / "study")
    assert fits.loglik.tolist() == pytest.approx(stored.loglik.tolist(), abs=1e-3)
    checks = {"p_fit", "failed_checks", "p_predation", "loglik_sampled", "loglik_sampled_se"}
    only_in_studies = {"response", "sample_size", "attempts", "survived", "particle_survival"}
    assert set(fits.columns) == {"series", *checks, *stored.columns} - only_in_studies


def test_labels_stay_text(tmp_path):
    cli("simulate", write_config(tmp_path / "study.yaml", small_config(replicates=1, grid={})), "--out", "data.csv")
    pd.read_csv("data.csv").assign(site="=1+1 [red]$\\x$").to_csv("data.csv", index=False)
    result = cli(
        "fit", "foodweb", "data.csv", "--by", "site", "--out", "fits.csv", "--plot", "fits.svg", "--no-derived"
    )
    assert "site = =1+1 [red]$\\x$" in result.stdout
    assert set(pd.read_csv("fits.csv").site) == {"'=1+1 [red]$\\x$"}
    assert max(map(len, result.stdout.splitlines())) <= 80


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run absent.yaml", "Cannot read absent.yaml"),
        ("run study.yaml --shard 0/4", "counts from 1"),
        ("run study.yaml --shard two", "I/N"),
        ("run study.yaml --jobs 0", "--jobs must be 1 or more"),
        ("run study.yaml --replicates -1", "--replicates: it must be"),
        ("run study.yaml --out study.yaml", "is a file"),
        ("simulate study.yaml --out data.xls", "must end in"),
        ("simulate study.yaml --out data.csv --replicates 1000000", "--replicates 40000 or fewer"),
        ("fit fodweb data.csv", "Did you mean 'foodweb'"),
        ("fit foodweb absent.csv", "absent.csv"),
        ("fit foodweb a.csv --out a.csv", "would be overwritten"),
        ("fit foodweb a.csv --plot a.gif", "must end in .png"),
        ("fit foodweb a.csv --bounds mu", "NAME=VALUE"),
        ("init papr", "Did you mean 'paper'"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, command, message):
    write_config(tmp_path / "study.yaml", small_config())
    result = cli(*command.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["study.yaml"]
