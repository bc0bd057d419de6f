"""Studies, designs and pilots of the food web's terms."""

import numpy as np
import pandas as pd
import pytest
import yaml

import fwsim
from fwsim.models.foodweb.model import FoodWeb
from fwsim.models.foodweb.settings import FoodWebFitting, FoodWebSettings
from fwsim.study.config import check_fittable, load_study
from tests.support import ROOT, cli, replicate_rows, write_config

PLACE = {"response": "typeI", "prey": 1, "c1": 5e-4, "sample_size": 25, "burn_in": 20, "kill_effort": 300}
FIT = {"candidates": "typeI", "data_models": "kills", "default_bounds": "scaled", "intervals": "none"}
SNOW = {"covariates": {"snow": "normal(5, 1)"}, "effects": {"r=snow": -0.15}}


def config(simulate, fit, **top):
    simulate = {key: value for key, value in (PLACE | simulate).items() if value is not None}
    return {"model": "foodweb", "seed": 2, "replicates": 6, "simulate": simulate, "fit": FIT | fit} | top


@pytest.mark.parametrize(
    ("simulate", "fit", "options"),
    [
        (
            SNOW | {"sites": 2, "effects": {"r=lag(snow,1)": -0.15, "c=site": 1.3}, "removed_share_P": [0, 0.1]},
            {"vary": ["r=lag(snow,1)", "c=site"]},
            {"site": "site"},
        ),
        ({"gaps": [0.6, 1.4, 2], "kill_effort": None, "sigma_rate": 0.2, "removed_N1": 5}, {}, {"step": 1}),
        ({"survey_effort": 0.012, "missing": 0.02}, {"counting_error": "poisson"}, {}),
        ({"survey_effort": 0.012, "missing": 0.02}, {"data_models": "abundance"}, {}),
    ],
)
def test_a_simulated_table_gets_the_fits_of_its_study(tmp_path, simulate, fit, options):
    study = config(simulate, fit | {"removals": any(key.startswith("removed") for key in simulate)})
    rows = replicate_rows(fwsim.run(study, tmp_path / "study", jobs=1, progress=False))
    fwsim.simulate(study, tmp_path / "data.csv")
    fits = fwsim.fit("foodweb", tmp_path / "data.csv", by="replicate", **FIT | fit | options).to_pandas()
    fits = fits.astype({"replicate": int}).sort_values(["replicate", "candidate"], ignore_index=True)
    assert (rows.status == "ok").all()
    assert (
        fits[["candidate", "k", "n_obs"]].to_numpy().tolist() == rows[["candidate", "k", "n_obs"]].to_numpy().tolist()
    )
    np.testing.assert_allclose(fits.loglik, rows.loglik, atol=1e-3)


def test_an_effect_is_an_axis_and_leaving_it_out_has_a_cost(tmp_path):
    grid = {"effects.r=snow": [0, -0.3], "snow": {"fitted": {"vary": "r=snow"}, "ignored": {}}}
    folder = fwsim.run(config(SNOW, {"intervals": "wald"}, grid=grid), tmp_path, jobs=1, progress=False)
    [summary] = fwsim.summarize(folder)
    sds = summary.bias.to_pandas().query("parameter == 'sigma_N1'").set_index(["effects.r=snow", "snow"]).log_bias
    assert sds[-0.3, "ignored"] > 0.8 > 0.3 > sds.drop((-0.3, "ignored")).abs().max()
    power = summary.outcomes.to_pandas().set_index("effects.r=snow")["mean"]
    assert power[0] < 0.5 < power[-0.3]
    replayed = cli("replay", folder, "--replicate", 2, "--where", "effects.r=snow=-0.3", "--where", "snow=fitted")
    assert "equal the stored" in replayed.output


def test_the_truth_has_the_names_of_the_estimates():
    effects = {"r=snow": 0.1, "r2=snow": -0.1, "c1=site": [2, 3], "h=snow": 0.1, "mu=time": 0}
    settings = FoodWebSettings(response="typeI", sites=3, covariates=SNOW["covariates"], effects=effects)
    fitting = FoodWebFitting(candidates="typeI", vary=["r=snow", "c1=site", "mu=time"])
    truth = FoodWeb().truth(settings)
    assert truth == FoodWeb().truth_as_fitted(settings, fitting)
    assert truth.candidate == "typeI + r:snow + c1:site"
    expected = {"r1[snow]": 0.1, "r2[snow]": -0.1, "c1[site=C/A]": 3, "c1[site=C/B]": 1.5, "c1[site=B]": 4e-4}
    assert {name: truth.parameters[name] for name in expected} == pytest.approx(expected)
    assert truth.parameters.keys() <= set(FoodWeb().parameters(settings, fitting))


@pytest.mark.parametrize("change", ["simplest", "no predation"])
def test_a_null_without_predation_keeps_the_usual_abundances(change):
    model, settings = FoodWeb(), FoodWebSettings(**PLACE | {"burn_in": 200, "sigma": 0.05})
    changes = model.truth_with(settings, {"c1": 0.0})
    if change == "simplest":
        changes = model.simplest_truth(
            settings, FoodWebFitting(candidates=["typeI", "independent"], self_limitation=True)
        )
        assert changes["response"] == "independent"
    null = FoodWebSettings(**settings.model_dump(exclude_none=True) | changes)
    before, after = (model.simulate(each, 1, range(1, 41)) for each in (settings, null))
    assert after.attempts.max() == 1
    medians = [np.median(each.data.log_abundance, axis=(0, 1)) for each in (before, after)]
    np.testing.assert_allclose(*medians, atol=0.15)


@pytest.mark.parametrize("question", [{"detect": {"r1[snow]": 0}}, {"detect": {"c": 0}}, {}])
def test_a_design_counts_its_false_positives(tmp_path, question):
    study = config(SNOW, {"vary": "r=snow", "intervals": "wald"}, replicates=20, grid={"sample_size": [30]})
    del study["simulate"]["sample_size"]
    [answer] = fwsim.design(study, jobs=1, store=tmp_path, **question).to_pylist()
    assert answer["rate"] > 0.8
    assert answer["false_positive_rate"] < 0.25


@pytest.mark.parametrize(
    ("simulate", "fit", "line", "words"),
    [
        ({"effects": {"r=rain": 1}}, {}, "r=rain", "'rain' is not under covariates"),
        ({"effects": {"q=time": 1}}, {}, "q=time", "PARAMETER=COLUMN"),
        ({"effects": {"r2=time": 1}}, {}, "r2=time", "there is no r2"),
        ({"effects": {"r=site": 2}}, {}, "r=site", "two or more sites"),
        ({"effects": {"r=season(12)": 0.1}}, {}, "r=season", "r1[sin(12)], r1[cos(12)]"),
        (SNOW | {"effects": {"r=log(snow)": 1}}, {}, "r=log", "above 0"),
        (SNOW | {"effects": {"r=snow": 99}}, {}, "r=snow", "Check the units"),
        ({"covariates": {"snow": [1, 1]}}, {"vary": "r=snow"}, "vary", "never varies"),
        ({"covariates": {"snow": "normal(0, -1)"}}, {}, "snow", "nothing can be drawn"),
        ({"covariates": {"snow": "gauss(0, 1)"}}, {}, "snow", "gauss"),
        ({"covariates": {"snow": {"autocorrelation": 1}}}, {}, "snow", "less than 1"),
        ({"covariates": {"effort": [1, 2]}}, {}, "effort", "taken by another column"),
        ({"mu": -0.1}, {}, "mu", "limits itself"),
        ({"removed_share_P": 20}, {}, "removed_share_P", "Write 20% as 0.2"),
        ({"count_phi": 0.1}, {}, "count_phi", "survey_effort"),
        ({"sigma_rate": 0.1}, {}, "sigma_rate", "Keep one"),
        ({}, {"counting_error": "poisson"}, "counting_error", "whole counts"),
        ({}, {"index": "N2"}, "index", "no N2"),
        ({}, {"overdispersed": "diet"}, "overdispersed", "diet_items"),
        ({"sample_size": 6}, {"recruit_lag": 3}, "sample_size", "too short"),
    ],
)
def test_an_impossible_scenario_is_refused_with_its_line(tmp_path, simulate, fit, line, words):
    path = write_config(tmp_path / "study.yaml", config(simulate, fit))
    result = cli("run", path, "--out", tmp_path / "results")
    number = next(i for i, text in enumerate(path.read_text().splitlines(), 1) if text.strip().startswith(line))
    assert result.exit_code == 2
    assert f"line {number}:" in result.stderr
    assert words in " ".join(result.stderr.split())


def test_a_pilot_carries_its_terms(tmp_path):
    snow = {"distribution": "normal(40, 10)", "autocorrelation": 0.6, "shared": True}
    simulate = {"sites": 2, "sample_size": 50, "b": 8e-4, "mu": -0.3, "removed_share_N1": 0.1, "kill_phi": 0.05}
    simulate |= {"covariates": {"snow": snow}, "effects": {"r=snow": -0.015, "c=time": 0.01}}
    table = fwsim.simulate(config(simulate, {}), replicates=1).to_pandas()
    table.assign(time=1900 + 2 * table.time).rename(columns={"time": "year", "snow": "snow depth"}).to_csv(
        tmp_path / "p.csv"
    )
    options = "--time year --site site --self-limitation --overdispersed kills --candidates typeI --data-models kills"
    options = [*options.split(), "--vary", "r=snow depth", "--vary", "c=year", "--intervals", "none"]
    assert cli("fit", "foodweb", tmp_path / "p.csv", *options, "--save-config", tmp_path / "plan.yaml").exit_code == 0
    plan = yaml.safe_load((tmp_path / "plan.yaml").read_text())
    own = plan["simulate"]
    assert plan["fit"]["vary"] == ["r=snow_depth", "c=time"]
    assert pd.Series(own["effects"]).str[0].tolist() == pytest.approx([-0.015, 0.01], rel=0.3)
    assert own["covariates"]["snow_depth"]["autocorrelation"] == pytest.approx(0.6, abs=0.25)
    assert (own["sites"], own["covariates"]["snow_depth"]["shared"], set(own["removed_share_N1"])) == (2, True, {0.1})
    assert (own["b"], own["kill_phi"], own["kill_effort"]) == pytest.approx((8e-4, 0.05, 300), rel=0.6)
    study = load_study(tmp_path / "plan.yaml")
    scenarios = [study.under(study.scenarios[-1], truth) for truth in study.truths]
    named = {study.model.truth_as_fitted(each.settings, each.fitting).candidate for each in scenarios}
    assert named <= set(scenarios[0].fitting.candidates)


def test_the_weather_config_has_no_predation():
    study = load_study(ROOT / "configs" / "weather.yaml")
    check_fittable(study)
    named = {study.model.truth_as_fitted(each.settings, each.fitting).candidate for each in study.scenarios}
    assert named == {"independent", "independent + r:snow + mu:snow"}
