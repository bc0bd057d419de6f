"""A stored study, after an upgrade that changes the numbers of its longer series."""

import dataclasses
import shutil

import pandas as pd
import pytest

import fwsim
from fwsim.models.foodweb.model import FoodWeb
from fwsim.study.running.data import stored_study
from fwsim.study.store import folder as store
from tests.support import assert_same_results, cli, replicate_rows, small_config, snapshot, write_config

CONFIG = small_config(grid={"sample_size": [10, 15]}, replicates=6)


@pytest.fixture
def old(tmp_path, monkeypatch):
    folder = fwsim.run(CONFIG, tmp_path / "results" / "old", jobs=1, progress=False)
    shutil.copytree(folder, tmp_path / "before")
    fit = FoodWeb.fit

    def corrected(self, data, fitting):
        shift = len(next(iter(next(iter(self.write(data))).values()))) == 15
        return [dataclasses.replace(each, loglik=each.loglik + shift) for each in fit(self, data, fitting)]

    revision_for = FoodWeb.revision_for
    monkeypatch.setattr(FoodWeb, "fit", corrected)
    monkeypatch.setattr(FoodWeb, "revision_for", lambda m, s, f: revision_for(m, s, f) + (s.sample_size == 15))
    return folder


def run(folder, *options, **changes):
    config = write_config(folder.parents[1] / "study.yaml", CONFIG | changes)
    return cli("run", config, "--out", folder, "--jobs", 1, *options)


def test_a_finished_study_is_left_as_it_is(old):
    before = snapshot(old)
    done = run(old)
    assert done.exit_code == 0
    assert "1 of 2 scenarios (sample_size=15) was run with an older revision" in done.stderr
    assert snapshot(old) == before
    assert [cli(command, old).exit_code for command in ("status", "summarize")] == [0, 0]
    assert "older revision" in " ".join(cli("summarize", old).stdout.split())


def test_replay_names_the_older_revision_only_where_it_applies(old):
    same, changed = (cli("replay", old, "--replicate", 2, "--where", f"sample_size={n}") for n in (10, 15))
    assert (same.exit_code, changed.exit_code) == (0, 0)
    assert "older revision" not in same.stderr
    assert "older revision" in changed.stderr
    assert "differ from the stored" in changed.stderr


@pytest.mark.parametrize("changes", [{"replicates": 8}, {"grid": {"sample_size": [10, 15, 20]}}])
def test_extending_refits_what_changed_and_keeps_the_old_results(old, tmp_path, changes):
    done = run(old, **changes)
    assert "(sample_size=15)" in done.stderr
    assert str(old / "superseded" / "1") in done.stderr
    assert "already done" in done.stderr
    assert_same_results(old, fwsim.run(CONFIG | changes, tmp_path / "fresh", jobs=1, progress=False))
    assert_same_results(old / "superseded" / "1", tmp_path / "before")
    assert fwsim.summarize(old / "superseded" / "1")[0].is_finished
    assert [each.folder for each in fwsim.summarize(old.parent)] == [old]
    assert "older revision" not in run(old, **changes).stderr


def test_a_run_stopped_while_it_sets_results_aside_loses_none(old, tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(store, "atomic_write", stop)
        assert run(old, replicates=8).exit_code == 1
    assert run(old, replicates=8).exit_code == 0
    assert_same_results(old / "superseded" / "1", tmp_path / "before")


def test_shards_of_an_unfinished_study_never_mix_revisions(old, tmp_path):
    next(path for path in old.glob("replicates/*") if pd.read_parquet(path).sample_size[0] == 10).unlink()
    for shard in ("3/3", "2/3", "1/3"):
        assert run(old, "--shard", shard).exit_code == 0
    assert_same_results(old, fwsim.run(CONFIG, tmp_path / "fresh", jobs=1, progress=False))
    assert not replicate_rows(old).equals(replicate_rows(tmp_path / "before"))


def test_another_config_is_still_refused_and_so_is_a_queued_task(old):
    done = run(old, simulate={"mu": 0.11})
    assert done.exit_code == 2
    assert "mu was 0.1" in done.stderr
    with pytest.raises(fwsim.InputError, match="other numbers"):
        stored_study(old)


@pytest.fixture
def redrawn(tmp_path):
    folder = fwsim.run(CONFIG, tmp_path / "results" / "redrawn", jobs=1, progress=False)
    shutil.copytree(folder, tmp_path / "before")
    return folder


def test_a_config_that_takes_up_a_faster_method_upgrades_its_study(redrawn, tmp_path):
    faster = {"simulate": CONFIG.get("simulate", {}) | {"extinction": "resample"}}
    done = run(redrawn, **faster)
    assert done.exit_code == 0
    assert "run with `extinction: redraw`. The config now has `extinction: resample`" in done.stderr
    assert "older revision" not in done.stderr
    assert_same_results(redrawn, fwsim.run(CONFIG | faster, tmp_path / "fresh", jobs=1, progress=False))
    assert_same_results(redrawn / "superseded" / "1", tmp_path / "before")
    assert "Nothing is left to compute" in run(redrawn, **faster).stderr
    assert run(redrawn).exit_code == 2


@pytest.mark.parametrize("changes", [{"extinction": "resample", "mu": 0.11}, {"extinction": "keep"}])
def test_any_other_change_is_no_upgrade(redrawn, changes):
    before = snapshot(redrawn)
    assert run(redrawn, simulate=CONFIG.get("simulate", {}) | changes).exit_code == 2
    assert snapshot(redrawn) == before
