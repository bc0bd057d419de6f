"""Work that could be lost, left stale or mixed without a word."""

import json
import logging
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fwsim
from fwsim.models import Estimate, Fits, Truth
from fwsim.study import progress
from fwsim.study.summaries.evidence import inestimable
from tests.study.test_derived import CONFIG, Herd
from tests.support import cli, snapshot, write_config


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(Herd, "chunk_size", 5)


def run(folder, replicates=10, **changes):
    config = write_config(folder.parent / "herd.yaml", CONFIG | {"replicates": replicates} | changes)
    return cli("run", config, "--out", folder, "--jobs", 1)


def done_in_tables(folder):
    return pd.read_parquet(folder / "scenarios.parquet").n_done.sum()


@pytest.fixture
def folder(tmp_path):
    assert run(tmp_path / "out").exit_code == 0
    fwsim.summarize(tmp_path / "out")
    return tmp_path / "out"


@pytest.mark.parametrize(("name", "message"), [("bias.parquet", "would overwrite"), ("study.json", "not written by")])
def test_a_users_own_file_is_neither_deleted_nor_called_damaged(tmp_path, name, message):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / name).write_text("{}")
    before = snapshot(tmp_path / "mine")
    assert message in run(tmp_path / "mine").stderr
    assert snapshot(tmp_path / "mine") == before


def test_tables_are_not_replaced_by_those_of_fewer_replicates(folder):
    next(folder.glob("replicates/*")).unlink()
    assert "rest on 10 data sets, and its replicate files hold only 5" in cli("summarize", folder).stderr
    assert done_in_tables(folder) == 10


def test_tables_that_outlived_their_replicates_are_kept_when_the_study_grows(folder):
    shutil.rmtree(folder / "replicates")
    assert "are kept in" in run(folder, 15).stderr
    assert done_in_tables(folder / "superseded" / "1") == 10


def test_the_tables_of_half_a_study_do_not_pass_for_those_of_the_whole(folder):
    next(folder.glob("replicates/*")).unlink()
    (folder / "scenarios.parquet").unlink()
    fwsim.summarize(folder)
    (folder / "report.html").touch()
    assert "report.html will be out of date" in run(folder).stderr
    assert not list(folder.glob("*.parquet"))


def test_a_study_names_the_versions_that_computed_it_and_no_others(folder):
    def versions():
        stored = json.loads((folder / "study.json").read_text())
        return [each["numpy"] for each in [*stored["earlier_versions"], stored["versions"]]]

    manifest = folder / "study.json"
    manifest.write_text(manifest.read_text().replace(f'"numpy": "{np.__version__}"', '"numpy": "1.0"'))
    run(folder, doubts="A new doubt.")
    assert (versions(), done_in_tables(folder)) == (["1.0"], 10)
    run(folder, 15)
    assert versions() == ["1.0", np.__version__]


def test_fits_that_come_in_another_order_are_not_swapped(folder, tmp_path, monkeypatch):
    run(tmp_path / "whole", 20)
    fit = Herd.fit
    monkeypatch.setattr(Herd, "fit", lambda *arguments: list(fit(*arguments))[::-1])
    run(folder, 20)
    mixed, whole = (fwsim.summarize(each)[0] for each in (folder, tmp_path / "whole"))
    assert (mixed.selection, mixed.bias) == (whole.selection, whole.bias)

    monkeypatch.setattr(Herd, "fit", lambda *arguments: list(fit(*arguments))[:1])
    run(folder, 30)
    with pytest.raises(fwsim.InputError, match="do not all have the same fits"):
        fwsim.summarize(folder)


def test_chunks_from_before_a_model_gained_columns_are_read_with_the_rest(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Herd, "derived", ())
        run(tmp_path / "out", 7)
    (tmp_path / "out" / "study.json").unlink()
    assert run(tmp_path / "out").exit_code == 0
    assert fwsim.summarize(tmp_path / "out")[0].bias["n_used"].to_pylist()[:2] == [10, 3]


def test_a_file_that_a_model_lacks_is_not_blamed_on_the_studys_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(Herd, "fit", lambda *_: (tmp_path / "weights.txt").read_text())
    said = run(tmp_path / "out").stderr
    assert "weights.txt" in said
    assert "Cannot write" not in said


def test_simulate_says_that_it_leaves_out_the_truths(caplog):
    fwsim.simulate(CONFIG | {"truths": [{"mean": 3}]}, replicates=1)
    assert "Only `fwsim design` uses the truths" in caplog.text


def test_slow_steps_give_their_size_and_progress_and_quick_ones_say_nothing(tmp_path, monkeypatch, caplog):
    def everything(folder):
        caplog.clear()
        run(folder, 1, grid={"site": {f"site{n}": {"mean": n} for n in range(4)}})
        cli("status", folder)
        fwsim.summarize(folder)
        fwsim.simulate(tmp_path / "herd.yaml")
        return [each.message for each in caplog.records if each.name == progress.__name__]

    caplog.set_level(logging.INFO, "fwsim")
    monkeypatch.setattr(progress, "FIRST_WORD_SECONDS", 1e6)
    assert everything(tmp_path / "quick") == []
    monkeypatch.setattr(progress, "FIRST_WORD_SECONDS", 0)
    said = everything(tmp_path / "slow")
    assert {"Reading", "Checking", "Trying", "Summarizing", "Simulating"} <= {each.split()[0] for each in said}
    assert said[1].startswith("Checking 4 scenarios: 50%, about ")


@pytest.mark.parametrize(
    ("truth", "bound", "is_flawed"),
    [(0, 0, False), (0, 1e-4, False), (2, 2, False), (0, 2, True), (2, 4, True)],
)
def test_a_truth_on_a_bound_is_not_called_inestimable(tmp_path, monkeypatch, truth, bound, is_flawed):
    """As for a variance, whose estimate is on its bound rather more than half of the time."""

    def fit(self, data, fitting):
        free = truth + stats.norm.ppf(np.linspace(0.001, 0.999, len(data))) - 0.4
        value, lower = np.maximum(free, bound), np.maximum(free - 1.96, bound)
        yield Fits("right", 0, 1, 10, {"mean": Estimate(value, lower, value + 1.96, value == bound, lower == bound)})

    monkeypatch.setattr(Herd, "fit", fit)
    monkeypatch.setattr(Herd, "chunk_size", 200)
    monkeypatch.setattr(Herd, "truth", lambda *_: Truth("right", {"mean": truth}))
    run(tmp_path / "out", 200)
    [record] = fwsim.summarize(tmp_path / "out")[0].bias.to_pylist()
    assert record["at_bound"] > 0.6
    assert (inestimable(record, 1) is not None) == is_flawed
