import pandas as pd
import pytest

import fwsim
from fwsim.planning.design import find_design
from fwsim.planning.rate_curves import Curve, Design, Tally
from fwsim.report.designs import describe_design
from fwsim.study.config import load_study
from tests.support import cli, small_config, write_config

STUDY = small_config(replicates=2000, grid={"response": ["typeI", "typeII"], "sample_size": [60, 10, 20, 30, 40, 50]})


@pytest.fixture(scope="module")
def whole_study(tmp_path_factory):
    [summary] = fwsim.summarize(fwsim.run(STUDY, tmp_path_factory.mktemp("whole"), jobs=1, progress=False))
    return summary.selection.to_pandas().query("is_true")


@pytest.mark.parametrize(("target", "criterion"), [(0.1, "BIC"), (0.6, "BIC"), (0.75, "AIC"), (0.99, "BIC")])
def test_the_answer_is_that_of_the_whole_study(whole_study, target, criterion):
    found = find_design(load_study(STUDY), target, "sample_size", criterion, 1)
    enough = whole_study[(whole_study.criterion == criterion) & (whole_study.rate >= target)]
    expected = enough.groupby(["response", "data_model"]).sample_size.min().to_dict()
    table = found.table.to_pandas().set_index(["response", "data_model"])
    assert len(table) == 4
    assert table.sample_size.dropna().to_dict() == expected
    assert not ((table.sample_size_lower > table.sample_size) | (table.sample_size_upper < table.sample_size)).any()
    assert found.fits_in_full == 2000 * 12 * 4
    if target == 0.6:
        assert found.fits < found.fits_in_full / 5


def test_workers_change_nothing_and_the_table_is_saved(tmp_path):
    config = write_config(tmp_path / "study.yaml", STUDY | {"replicates": 200})
    one, two = (cli("design", config, "--jobs", jobs, "--out", tmp_path / f"{jobs}.csv") for jobs in (1, 2))
    assert (one.exit_code, one.stdout) == (0, two.stdout)
    assert max(map(len, one.stdout.splitlines())) <= 80
    assert "no level is enough" in one.stdout
    assert pd.read_csv(tmp_path / "1.csv").sample_size.isna().any()


def test_the_largest_error_that_will_do():
    study = small_config(replicates=300, grid={"diet_sd": [0.001, 0.003, 0.1]}, fit={"data_models": "integrated"})
    study["simulate"] = {"sample_size": 30, "diet_scale": "logit"}
    [row] = find_design(load_study(study), 0.6, "diet_sd", None, 1, largest=True).table.to_pylist()
    assert row["diet_sd_lower"] <= row["diet_sd"] == 0.003


def curve(*rights, done=1000, used=1000):
    tallies = [Tally(0, "observed", 10 * (i + 1), done, used, right) for i, right in enumerate(rights)]
    return Curve({}, "observed", 0.8, tallies)


def test_a_rate_that_falls_again_is_pointed_out():
    dipping = curve(500, 790, 810, 700, 900)
    assert (dipping.answer.size, dipping.limits, dipping.relapses) == (30, (20, 50), [40])
    assert "falls short at 40" in describe_design(Design("sample_size", "BIC", 0.8, [dipping], 1, 1))


def test_only_sizes_that_could_be_the_answer_get_more_replicates():
    assert [each.size for each in curve(500, 790, 810, 805, 900).in_doubt(10_000)] == [20, 30]
    assert list(curve(500, 790, 810).in_doubt(1000)) == []


def test_fits_that_always_fail_give_no_answer():
    failing = curve(0, 0, used=0)
    assert list(failing.in_doubt(10_000)) == []
    text = describe_design(Design("sample_size", "BIC", 0.8, [failing], 1, 1))
    assert "1,000 of 1,000 replicates had a failed fit" in " ".join(text.split())


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, ["--target", "80"], "such as 0.8"),
        ({}, ["--target", "nan"], "such as 0.8"),
        ({}, ["--axis", "response"], "must be numbers"),
        ({"grid": {"sigma": [0.1]}}, [], "no axis 'sample_size'"),
        ({"fit": {"candidates": ["typeII", "typeIII"]}}, [], "the generating model, typeI,"),
    ],
)
def test_questions_without_an_answer_are_refused(tmp_path, changes, options, message):
    result = cli("design", write_config(tmp_path / "study.yaml", small_config(**changes)), *options)
    assert (result.exit_code, message in result.stderr) == (2, True)
