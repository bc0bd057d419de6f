import json
import shutil

import pandas as pd
import pytest

import fwsim
from fwsim.models.foodweb.model import FoodWeb
from fwsim.numerics.workers import available_cpus
from tests.support import (
    ROOT,
    assert_same_results,
    cli,
    cli_process,
    replicate_rows,
    small_config,
    snapshot,
    write_config,
)

LONGER = small_config(replicates=620)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return fwsim.run(LONGER, tmp_path_factory.mktemp("whole"), jobs=1, progress=False)


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "copy")


@pytest.fixture
def fitted(monkeypatch):
    """The size of each batch that is fitted in this process, apart from warming up."""
    sizes, fit = [], FoodWeb.fit
    monkeypatch.setattr(FoodWeb, "warm_up", lambda *_: None)
    monkeypatch.setattr(FoodWeb, "fit", lambda self, data, fitting: sizes.append(len(data)) or fit(self, data, fitting))
    return sizes


def test_the_folder_holds_a_row_for_each_fit(whole):
    rows = replicate_rows(whole)
    assert list(rows.columns[:12]) == [
        *("response", "sample_size", "replicate", "data_model", "candidate", "status"),
        *("loglik", "k", "n_obs", "aic", "aicc", "bic"),
    ]
    assert len(rows) == 4 * 620 * 4
    assert rows[rows.candidate == "typeI"].h1.isna().all()
    stored = json.loads((whole / "study.json").read_text())
    assert stored["format_version"] == 1
    assert stored["config"]["simulate"]["steps"] == 500
    assert {"fwsim", "numba"} <= stored["versions"].keys()


def test_workers_change_nothing(whole, tmp_path):
    assert_same_results(fwsim.run(LONGER, tmp_path, jobs=2, progress=False), whole)


def test_chunk_and_batch_sizes_change_nothing(whole, tmp_path, monkeypatch):
    monkeypatch.setattr(FoodWeb, "chunk_size", 250)
    monkeypatch.setattr(FoodWeb, "batch_size", lambda *_: 111)
    assert_same_results(fwsim.run(LONGER, tmp_path, jobs=1, progress=False), whole)


def test_a_cpu_without_avx_gets_the_same_bits(whole, tmp_path):
    config = write_config(tmp_path / "study.yaml", LONGER)
    assert (
        cli_process("run", config, "--out", tmp_path / "out", "--jobs", 1, env={"NUMBA_CPU_NAME": "generic"}).returncode
        == 0
    )
    assert_same_results(tmp_path / "out", whole)


def test_a_slice_is_an_exact_subset_of_the_paper(tmp_path):
    part, paper = (
        replicate_rows(fwsim.run(ROOT / "configs" / f"{name}.yaml", tmp_path / name, replicates=8, jobs=1))
        for name in ("typeII_high", "paper")
    )
    subset = paper.query("response == 'typeII' and sigma == 0.5").reset_index(drop=True)
    pd.testing.assert_frame_equal(part, subset, check_exact=True)


def test_extending_computes_only_what_is_new(whole, tmp_path, fitted):
    fwsim.run(small_config(replicates=130, grid={"response": ["typeII"], "sample_size": [15]}), tmp_path, jobs=1)
    fwsim.summarize(tmp_path)
    fwsim.run(LONGER, tmp_path, jobs=1)
    assert sum(fitted) == 4 * 620
    assert_same_results(tmp_path, whole)
    assert not (tmp_path / "selection.parquet").exists()  # it described the smaller study
    before = snapshot(tmp_path)
    fwsim.run(LONGER, tmp_path, jobs=1)
    assert snapshot(tmp_path) == before


def test_shards_in_separate_folders_can_be_copied_together(whole, tmp_path, fitted):
    for index in (1, 2, 3):
        folder = fwsim.run(LONGER, tmp_path / str(index), jobs=1, shard=(index, 3))
        assert not fwsim.summarize(folder)[0].is_finished
        shutil.copytree(folder, tmp_path / "all", dirs_exist_ok=True)
    assert sum(fitted) == 4 * 620
    assert_same_results(tmp_path / "all", whole)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 6}, "seed was 5 and is now 6"),
        ({"replicates": 10}, "replicates was 620 and is now 10"),
        ({"simulate": {"mu": 0.11}}, "mu was 0.1 and is now 0.11"),
        ({"fit": {"bounds": {"mu": [0.01, 1]}}}, "fit.bounds.mu was not set"),
        ({"grid": {"response": ["typeI", "typeII"], "sample_size": [10]}}, "no longer has sample_size=15"),
        ({"grid": LONGER["grid"] | {"sigma": [0.1]}}, "grid.sigma was added"),
    ],
)
def test_any_other_change_is_refused(copy, change, message):
    before = snapshot(copy)
    with pytest.raises(fwsim.InputError, match=f"{message}.* another --out"):
        fwsim.run(LONGER | change, copy)
    assert snapshot(copy) == before


def test_spelling_out_a_default_or_reordering_levels_is_no_change(copy, fitted):
    grid = {"sample_size": ["15", 10], "response": {"type II": {"h1": 5}, "typeI": None}}
    fwsim.run(LONGER | {"grid": grid, "simulate": {"mu": "1e-1"}, "cluster": {"cpus": 4}}, copy, jobs=1)
    assert not fitted


def test_another_revision_or_study_is_never_mixed_in(copy, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(FoodWeb, "revision_for", lambda *_: 99)
        other = fwsim.run(small_config(), tmp_path / "other", jobs=1)
    with pytest.raises(fwsim.InputError, match="numbers differ"):
        fwsim.run(small_config(), other)
    intruder = next((other / "replicates").glob("*.parquet"))
    shutil.copy(intruder, copy / "replicates")
    with pytest.raises(fwsim.InputError, match=f"{intruder.name} came from another config"):
        fwsim.run(LONGER, copy)
    assert not fwsim.summarize(copy)[0].is_finished


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-50], lambda b: b[:900] + bytes([b[900] ^ 1]) + b[901:]]
)
def test_a_damaged_chunk_is_named_and_computed_again(whole, copy, tmp_path, fitted, damage):
    chunk = next((copy / "replicates").glob("*-00000501.parquet"))
    chunk.write_bytes(damage(chunk.read_bytes()))
    status = cli("status", copy).stdout
    assert f"Damaged: {chunk}" in status
    assert "120 missing" in " ".join(status.split())
    summary = cli("summarize", copy)
    assert "UNFINISHED" in summary.stdout
    assert chunk.name in summary.stderr
    assert chunk.name in cli("run", write_config(tmp_path / "c.yaml", LONGER), "--out", copy, "--jobs", 1).stderr
    assert fitted == [120]
    assert_same_results(copy, whole)


def test_a_parameter_as_an_axis_keeps_both_its_true_value_and_its_estimate(tmp_path):
    folder = fwsim.run(small_config(grid={"mu": [0.1, 0.12]}, replicates=3), tmp_path, jobs=1)
    rows = replicate_rows(folder)
    assert set(rows.true_mu) == {0.1, 0.12}
    assert rows.mu.nunique() > 2
    assert set(fwsim.summarize(folder)[0].bias["mu"].to_pylist()) == {0.1, 0.12}


def test_replay_rebuilds_the_stored_fits_from_data_that_fit_reads(whole, tmp_path):
    where = ["--where", "response=type II", "--where", "sample_size=15"]
    result = cli("replay", whole, "--replicate", 555, *where, "--out", tmp_path / "data.csv")
    assert "They equal the stored fits." in result.stderr
    stored = replicate_rows(whole).query("response == 'typeII' and sample_size == 15 and replicate == 555")
    refitted = fwsim.fit("foodweb", tmp_path / "data.csv", default_bounds="paper", intervals="wald")
    assert refitted["loglik"].to_pylist() == pytest.approx(stored.loglik.tolist(), abs=1e-3)
    assert "--where sample_size=10" in cli("replay", whole, "--replicate", 1, *where[:2]).stderr
    assert cli("replay", whole, "--replicate", 621, *where).exit_code == 2


def test_the_default_worker_count_follows_the_scheduler(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 8)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert available_cpus() == 3
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "64")
    assert available_cpus() == 8


def test_chunks_that_are_fitted_in_one_batch_are_those_of_separate_batches(tmp_path, fitted, monkeypatch):
    config = small_config(grid={"sample_size": [10, 15]})
    monkeypatch.setattr(FoodWeb, "chunk_size", 10)
    together = fwsim.run(config | {"replicates": 13}, tmp_path / "together", jobs=1, progress=False)
    fitted.clear()
    fwsim.run(config | {"replicates": 95}, together, jobs=1, progress=False)
    assert fitted == [17, 17, 20, 20, 20, 20, 20, 20, 5, 5]

    monkeypatch.setattr(FoodWeb, "chunks_in_a_batch", lambda *_: 1)
    apart = fwsim.run(config | {"replicates": 95}, tmp_path / "apart", jobs=1, progress=False)
    assert_same_results(together, apart)
    for chunk in (apart / "replicates").glob("*.parquet"):
        pd.testing.assert_frame_equal(pd.read_parquet(together / "replicates" / chunk.name), pd.read_parquet(chunk))
