import numpy as np
import pandas as pd
import pytest
import yaml

import fwsim
from tests.support import cli, write_config


def pilot(tmp_path, model, *options, change=lambda table: table, **settings):
    table = fwsim.simulate({"model": model, "seed": 1, "replicates": 1, "simulate": settings}).to_pandas()
    change(table).to_csv(tmp_path / "pilot.csv", index=False)
    outputs = ["--out", tmp_path / "fits.csv", "--save-config", tmp_path / "plan.yaml"]
    result = cli("fit", model, tmp_path / "pilot.csv", *outputs, *options)
    assert result.exit_code == 0, result.stderr
    best = pd.read_csv(tmp_path / "fits.csv").query("delta == 0").iloc[-1]
    config = yaml.safe_load((tmp_path / "plan.yaml").read_text())
    shortened = config | {"grid": config["grid"] | {"sample_size": config["grid"]["sample_size"][:2]}, "replicates": 4}
    assert cli("design", write_config(tmp_path / "short.yaml", shortened), "--jobs", 1).exit_code == 0
    return config, best, result.stderr


def test_the_truth_is_the_best_fit_in_the_users_units(tmp_path):
    def as_densities(table):
        return table.assign(**{name: table[name] / 1e4 for name in ("P", "N1", "N2")})

    config, best, stderr = pilot(tmp_path, "foodweb", change=as_densities, response="typeI", diet_every=3)
    truth = config["simulate"]
    assert (truth["response"], truth["diet_every"], best.data_model) == (best.candidate, 3, "integrated")
    for name in ("c1", "s2", "mu", "sigma_P"):
        assert truth[name] == pytest.approx(best[name], rel=1e-5)
    assert min(config["grid"]["sample_size"]) == 15  # ten rows would hold three diets
    assert "simplest candidate" in stderr
    again = fwsim.simulate(config | {"replicates": 20})
    assert np.median(again["N1"]) == pytest.approx(pd.read_csv(tmp_path / "pilot.csv").N1.median(), rel=0.3)


def test_every_sample_starts_from_the_pilots_last_row(tmp_path):
    config, _, _ = pilot(tmp_path, "foodweb", change=lambda table: table.round({"P": 0, "N1": 0, "N2": 0}))
    firsts = fwsim.simulate(config | {"replicates": 2}).to_pandas().query("time == 1")
    assert len(firsts) == 2 * len(config["grid"]["sample_size"])
    np.testing.assert_allclose(firsts.P, pd.read_csv(tmp_path / "pilot.csv").P.iloc[-1])
    assert config["simulate"]["extinct_below"] == 1


def test_a_candidate_fitted_alone_is_given_rivals(tmp_path):
    config, _, _ = pilot(tmp_path, "foodweb", "--candidates", "typeII", "--data-models", "abundance")
    assert (config["simulate"]["response"], config["fit"]["candidates"]) == ("typeII", ["typeI", "typeII"])


@pytest.mark.parametrize(
    ("likelihood", "settings"),
    [
        ("least_squares", {"rate_sd": 0.05}),
        ("poisson", {"sampling": "counts"}),
        ("binomial", {"sampling": "trials", "prey": [2, 4, 8, 16, 32], "sample_size": 10, "a": 0.01, "h": 1.5}),
    ],
)
def test_kill_rate_studies_repeat_the_pilots_design(tmp_path, likelihood, settings):
    options = ["--likelihood", likelihood, "--candidates", "prey_linear,prey_hyperbolic"]
    config, best, _ = pilot(tmp_path, "killrate", *options, **settings)
    assert config["simulate"]["a"] == pytest.approx(best.a, rel=1e-5)
    saved, seen = config["simulate"]["prey"], pd.read_csv(tmp_path / "pilot.csv").prey
    np.testing.assert_allclose(sorted(saved), sorted(seen), rtol=1e-5)
    assert {5, 10, 20} <= set(config["grid"]["sample_size"])


def test_an_existing_config_is_not_overwritten(tmp_path):
    (tmp_path / "plan.yaml").write_text("mine")
    result = cli("fit", "foodweb", tmp_path / "pilot.csv", "--save-config", tmp_path / "plan.yaml")
    assert (result.exit_code, "it exists" in result.stderr, (tmp_path / "plan.yaml").read_text()) == (2, True, "mine")


def test_a_long_pilots_truths_spread_as_its_intervals_do(tmp_path):
    settings = {"response": "typeI", "sigma": 0.2, "sample_size": 200, "diet_scale": "logit", "diet_sd": 0.05}
    config, best, _ = pilot(tmp_path, "foodweb", "--candidates", "typeI", **settings)
    truths = pd.DataFrame(config["truths"])
    assert (len(truths), truths.weight.sum()) == (40, pytest.approx(1))
    for name in ("r1", "s2", "c1", "sigma_P", "diet_sd"):
        own = name.replace("diet_sd", "sigma_diet")
        se = (best[f"{own}_upper"] - best[f"{own}_lower"]) / 3.92
        assert truths[name].mean() == pytest.approx(best[own], abs=0.7 * se)
        assert truths[name].std() == pytest.approx(se, rel=0.35)


def test_a_weak_pilot_keeps_both_candidates(tmp_path):
    settings = {"c1": 7e-4, "c2": 8e-4, "h1": 2.5, "h2": 2, "sigma": 0.15, "sample_size": 20, "diet_sd": 0.02}
    config, best, _ = pilot(tmp_path, "foodweb", "--intervals", "none", **settings)
    weights = pd.DataFrame(config["truths"]).groupby("response").weight.agg(["sum", "size"])
    assert weights["size"].to_dict() == {"typeI": 10, "typeII": 40}
    assert weights["sum"][best.candidate] == pytest.approx(best.weight, abs=1e-3)
