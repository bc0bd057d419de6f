from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.models.killrate.model import KillRate
from fwsim.models.killrate.settings import KillRateFitting, KillRateSettings
from tests.models.killrate import independent
from tests.support import cli, write_config

LYNX = Path(__file__).parents[3] / "configs" / "killrate_lynx.yaml"
TRIALS = {"sampling": "trials", "prey": [2, 5, 10, 20, 40], "a": 1.5, "h": 0.08, "effort": 1}


def run(folder, replicates, **config):
    return fwsim.run({"model": "killrate", "replicates": replicates, **config}, folder, jobs=1, progress=False)


def test_a_replicate_ignores_its_batch():
    model, settings, fitting = KillRate(), KillRateSettings(), KillRateFitting(intervals="profile")
    together, alone = (
        model.fit(model.simulate(settings, 5, each).data, fitting) for each in (range(1, 7), range(4, 5))
    )
    for many, one in zip(together, alone, strict=True):
        assert many.loglik[3] == one.loglik[0]
        for name in (name for name, estimate in one.estimates.items() if np.ndim(estimate.value)):
            for part in ("value", "lower", "upper", "unidentified"):
                assert getattr(many.estimates[name], part)[3] == getattr(one.estimates[name], part)[0]


def test_fit_reads_what_simulate_writes_and_matches_the_study(tmp_path):
    fwsim.simulate(LYNX, tmp_path / "data.csv", replicates=2)
    fits = fwsim.fit("killrate", tmp_path / "data.csv", by="series")
    stored = pd.read_parquet(fwsim.run(LYNX, tmp_path / "study", replicates=2, jobs=1, progress=False) / "replicates")
    assert sorted(fits["loglik"].to_pylist()) == pytest.approx(sorted(stored.loglik), abs=1e-9)
    assert set(fwsim.summarize(tmp_path / "study")[0].selection["candidate_class"].to_pylist()) == {
        *("constant", "prey", "ratio", "predator")
    }


def test_a_grid_of_unlike_data_is_read_back():
    grid = {"design": {"field": {"sampling": "rates"}, "lab": TRIALS}}
    fits = fwsim.fit("killrate", fwsim.simulate({"model": "killrate", "replicates": 1, "grid": grid}), by="series")
    assert len(fits) == 16 + 4


def test_rates_have_the_stated_mean_and_sd(simulated):
    data = simulated(prey=[1000, 9000], sample_size=10_000, rate_sd=0.2)
    mean = independent.rates("prey_hyperbolic", {"a": 4e-4, "h": 0.661}, np.array([1000, 9000]))
    assert data["rate"].reshape(-1, 2).mean(axis=0) == pytest.approx(mean, abs=4 * 0.2 / np.sqrt(5000))
    assert data["rate"].reshape(-1, 2).std(axis=0) == pytest.approx(0.2, rel=0.06)


def test_the_predator_lags_its_prey(simulated):
    data = simulated(density_sd=0, predator_lag=2, prey_range=[10, 1000], predator_range=[1, 100])
    assert 10 * data["predator"][2:] == pytest.approx(data["prey"][:-2])


@pytest.mark.parametrize(
    ("likelihood", "settings"),
    [
        ("least_squares", {"response": "predator_hyperbolic", "a": 1e-3, "h": 0.6, "m": 0.5, "rate_sd": 0.1}),
        ("poisson", {"response": "prey_sigmoidal", "sampling": "counts"}),
        ("binomial", {"response": "prey_hyperbolic", **TRIALS}),
    ],
)
def test_intervals_cover(tmp_path, likelihood, settings):
    fitting = {"candidates": settings["response"], "likelihood": likelihood, "intervals": "profile"}
    [summary] = fwsim.summarize(run(tmp_path, 200, simulate=settings | {"sample_size": 100}, fit=fitting))
    assert summary.bias["coverage"].to_numpy() == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 200))


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"simulate": {"response": "ratio_linear"}}, "no default values"),
        ({"simulate": {"sample_size": 5}}, "Use 6 or more"),
        ({"simulate": {"sampling": "trials"}}, "prey offered"),
        ({"simulate": {"prey": [1, 2, 3], "predator": [1, 2]}}, "each of the 3 rows"),
        ({"simulate": {"predator": [1, 2]}}, "list under prey"),
        ({"simulate": {"response": "ratio_linear", "a": 1, "prey": [1, 2]}}, "density of the predator"),
        ({"simulate": {"response": "prey_linear", "a": 1e9}}, "Check the units"),
        ({"fit": {"likelihood": "poisson"}}, "sampling: counts"),
    ],
)
def test_impossible_studies_are_refused(tmp_path, config, message):
    with pytest.raises(fwsim.InputError, match=message):
        run(tmp_path, 1, **config)


TREATED = TRIALS | {"treatments": {"temp": ["cold", "warm"]}, "rho": 0.1, "sample_size": 60}
COMPARED = {"likelihood": "beta_binomial", "candidates": "prey_hyperbolic", "vary": "a=temp", "intervals": "profile"}


def test_overdispersed_intervals_cover_and_no_effect_is_found_at_the_nominal_rate(tmp_path):
    grid = {"effect": {"none": {"effects": {"a=temp": 1}}, "doubling": {"effects": {"a=temp": 2}}}}
    [summary] = fwsim.summarize(run(tmp_path, 200, grid=grid, simulate=TREATED, fit=COMPARED))
    margin = 3 * np.sqrt(0.95 * 0.05 / 200)
    assert summary.bias["coverage"].to_pylist() == pytest.approx([0.95] * 20, abs=margin)
    false_positives, power = summary.outcomes["mean"].to_pylist()
    assert false_positives == pytest.approx(0.05, abs=margin)
    assert power > 0.5


@pytest.mark.parametrize(("key", "sampling", "excess"), [("rho", "trials", 39 * 0.2), ("phi", "counts", None)])
def test_counts_have_the_stated_overdispersion(simulated, key, sampling, excess):
    kills = simulated(**TRIALS | {"prey": [40], "sampling": sampling, key: 0.2}, sample_size=10_000)["kills"]
    mean = kills.mean()
    assert kills.var() == pytest.approx(
        mean * (1 - mean / 40) * (1 + excess) if excess else mean + 0.2 * mean**2, rel=0.06
    )


@pytest.mark.parametrize(
    "settings", [TREATED | {"block_size": 10, "block_sd": 0.3}, {"sampling": "counts", "phi": 0.1}]
)
def test_a_replicate_of_an_experiment_ignores_its_batch(settings):
    options = COMPARED | {"random": "block"} if "prey" in settings else {"likelihood": "negative_binomial"}
    model, settings, fitting = (
        KillRate(),
        KillRateSettings(**settings),
        KillRateFitting(**options | {"intervals": "profile"}),
    )
    together, alone = (
        model.fit(model.simulate(settings, 5, each).data, fitting) for each in (range(1, 3), range(2, 3))
    )
    for many, one in zip(together, alone, strict=True):
        assert many.loglik[1] == one.loglik[0]
        for name in (name for name, estimate in one.estimates.items() if np.ndim(estimate.value)):
            assert many.estimates[name].upper[1] == one.estimates[name].upper[0]


@pytest.mark.parametrize("size", [10, 20, 45])
def test_a_smaller_experiment_keeps_its_treatments_and_controls(simulated, size):
    design = {"prey": sorted([2, 5, 10, 20, 40] * 4), "effort": 35, "duration": 1, "controls": 0.2, "sample_size": size}
    data = pd.DataFrame(simulated(**TREATED | design))
    assert (data.predator == 0).sum() == size / 5
    assert (
        data[data.predator > 0].groupby("temp").prey.agg(["size", "min", "max"]).values.tolist()
        == [[0.4 * size, 2, 40]] * 2
    )
    assert data[data.predator == 0].temp.nunique() == 2


@pytest.mark.parametrize(
    ("simulate", "fit", "message"),
    [
        ({"effects": {"a=tmep": 2}}, {}, "Did you mean 'temp'"),
        ({"effects": {"a=temp": [2, 3]}}, {}, r"a ratio above 0 for each of a\[temp=warm/cold\]"),
        ({"effects": {"temp": 2}}, {}, "PARAMETER=COLUMN"),
        ({"treatments": {"temp": ["cold"]}}, {}, "never varies"),
        ({"treatments": {"prey": [1, 2]}}, {}, "taken by another column"),
        ({"controls": 0.2}, {}, "need a duration"),
        ({"phi": 0.2}, {}, "Trials take rho"),
        ({"block_sd": 0.2}, {}, "give block_size"),
        ({"sample_size": 1}, {}, "cannot cover 2 combinations"),
        ({"sample_size": 5}, {}, "Use 6 or more"),
        ({}, {"vary": "a=mass"}, "not under treatments"),
        ({}, {"random": "block"}, "give block_size"),
    ],
)
def test_impossible_experiments_are_refused(tmp_path, simulate, fit, message):
    with pytest.raises(fwsim.InputError, match=message):
        run(tmp_path, 1, simulate=TREATED | simulate, fit=COMPARED | fit)


def test_a_design_finds_the_arenas_for_a_doubling_and_its_false_positives(tmp_path):
    simulate = {key: value for key, value in TREATED.items() if key != "sample_size"} | {"effects": {"a=temp": 2}}
    config = {"model": "killrate", "replicates": 100, "grid": {"sample_size": [10, 120]}, "simulate": simulate}
    path = write_config(tmp_path / "study.yaml", config | {"fit": COMPARED})
    outputs = ["--jobs", 1, "--store", tmp_path / "store", "--out", tmp_path / "answer.csv"]
    result = cli("design", path, "--detect", "a[temp=warm/cold]=1", *outputs)
    assert (result.exit_code, "earlier" in result.output) == (0, False)
    [answer] = pd.read_csv(tmp_path / "answer.csv").itertuples()
    assert answer.sample_size == 120
    assert answer.false_positive_rate < 0.2


def test_the_simplest_truth_has_no_effects_and_the_same_kills(simulated):
    settings = TREATED | {"effects": {"a=temp": 2}, "sample_size": 5000}
    changes = KillRate().simplest_truth(
        KillRateSettings(**settings), KillRateFitting(**COMPARED | {"candidates": None})
    )
    assert KillRate().truth(KillRateSettings(**settings | changes)).candidate == "prey_linear"
    null = {key: value for key, value in (settings | changes).items() if value is not None}
    assert simulated(**null)["kills"].mean() == pytest.approx(simulated(**settings)["kills"].mean(), rel=0.03)
