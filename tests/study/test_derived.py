"""Derived quantities in studies, on a model whose bias and coverage are known exactly."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fwsim
from fwsim.models import Estimate, Fits, Model, Settings, Simulated, Truth, replicate_generator
from fwsim.models.meanings import Meaning
from tests.support import cli, replicate_rows, write_config


class Scenario(Settings):
    mean: float = 50


class Herd(Model):
    """A herd's size differs among replicates, and is counted once with an SD of 1. `short` misses two animals."""

    settings = Scenario
    fit_settings = Settings
    chunk_size = 1000
    criterion = "AIC"
    derived = ("herd", "twice_mean")

    def simulate(self, settings, seed, replicates):
        draws = np.array([replicate_generator(seed, "herd", each).normal(size=2) for each in replicates])
        herd = settings.mean + 5 * draws[:, 0]
        return Simulated(herd + draws[:, 1], true_values={"herd": herd})

    def fit(self, data, fitting):
        for candidate, count, loglik in (("right", data, data - 50), ("short", data - 2, 0)):
            estimates = {"mean": Estimate(count), "herd": Estimate(count, count - 1.96, count + 1.96)}
            estimates["twice_mean"] = Estimate(np.where(count > 55, np.inf, 2 * count), 0, np.inf)
            yield Fits(candidate, loglik, 1, 10, {name: estimates[name] for name in ("mean", *self.derived)})

    def truth(self, settings):
        return Truth("right", {"mean": settings.mean, "twice_mean": 2 * settings.mean})

    def parameters(self, settings, fitting):
        return ["mean", *self.derived]

    def meaning(self, name):
        return Meaning(name, is_derived=name != "mean")

    def write(self, data):
        return ({"count": [each]} for each in data)


CONFIG = {"model": f"{__name__}:Herd", "replicates": 2000}


@pytest.fixture(scope="module")
def summary(tmp_path_factory):
    return fwsim.summarize(fwsim.run(CONFIG, tmp_path_factory.mktemp("herd"), jobs=1, progress=False))[0]


def test_each_estimate_is_set_against_its_own_replicates_truth(summary):
    herd = summary.bias.to_pandas().set_index("parameter").loc["herd"]
    assert herd.is_derived
    assert (herd.true_value, herd.sd_of_truth) == pytest.approx((50, 5), abs=0.35)
    assert herd.coverage == pytest.approx(0.95, abs=0.015)  # against the mean truth it would be 0.30
    assert herd.bias == pytest.approx(0, abs=0.07)
    assert herd.bias_mcse == pytest.approx(2000**-0.5, rel=0.05)


def test_wrong_candidates_and_the_best_are_judged_too(summary):
    table = summary.derived.to_pandas().query("parameter == 'herd'")
    assert table.estimated_by.tolist() == ["candidate", "candidate", "best", "averaged"]
    assert table.is_true.tolist() == [True, False, False, False]
    _, short, best, averaged = table.itertuples()
    assert short.bias == pytest.approx(-2, abs=0.07)
    assert short.coverage == pytest.approx(stats.norm.cdf(1.96 - 2), abs=0.035)
    winners = replicate_rows(summary.folder).query("delta == 0")
    assert best.bias == pytest.approx((winners.herd - winners.herd_true).mean())
    rows = replicate_rows(summary.folder).query("replicate <= 500 and delta <= 10")
    errors = [np.average(own.herd - own.herd_true, weights=own.weight) for _, own in rows.groupby("replicate")]
    assert (averaged.n_used, averaged.bias) == (500, pytest.approx(np.mean(errors)))
    assert short.coverage < averaged.coverage
    assert not summary.bias.to_pandas().duplicated(["data_model", "parameter"]).any()


def test_an_infinite_estimate_is_counted_and_kept_out_of_means(summary):
    row = summary.bias.to_pandas().set_index("parameter").loc["twice_mean"]
    infinite = np.isinf(replicate_rows(summary.folder).query("candidate == 'right'").twice_mean).sum()
    assert (row.true_value, row.sd_of_truth, row.coverage, row.unidentified) == (100, 0, 1, 1)
    assert (row.n_infinite, row.n_used) == (infinite, 2000 - infinite)
    assert infinite > 0
    assert np.isfinite(row.bias)


def test_a_study_begun_before_the_model_gave_them_goes_on_with_its_own_columns(tmp_path, monkeypatch):
    config, folder = write_config(tmp_path / "herd.yaml", CONFIG | {"replicates": 10}), tmp_path / "old"
    with monkeypatch.context() as patch:
        patch.setattr(Herd, "derived", ())
        fwsim.run(config, folder, jobs=1, progress=False)
    before = replicate_rows(folder)
    done = cli("run", config, "--out", folder, "--replicates", 1010, "--jobs", 1)
    assert "was begun before the model gave herd and twice_mean" in done.stderr
    assert {tuple(pd.read_parquet(path)) for path in folder.glob("replicates/*")} == {tuple(before)}
    pd.testing.assert_frame_equal(replicate_rows(folder)[:20], before)
    assert "They equal the stored" in cli("replay", folder, "--replicate", 3).stderr
    assert fwsim.summarize(folder)[0].bias["n_used"].to_pylist() == [1010]

    shutil.rmtree(folder / "replicates")
    (folder / "derived.parquet").unlink()
    assert len(fwsim.summarize(folder)[0].derived) == 0


def test_true_values_of_an_ordinary_parameter_are_refused_and_not_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(Herd, "meaning", lambda self, name: None)
    with pytest.raises(fwsim.FwsimError, match="must say `is_derived`"):
        fwsim.run(CONFIG, tmp_path, replicates=2, jobs=1, progress=False)
