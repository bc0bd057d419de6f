"""Every fit here has two sources and two tracers, so that the sampler is compiled once."""

import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.errors import InputError
from fwsim.study.config import load_study
from tests.support import cli

SOURCES = {
    "$fish^$": {"mean": [-16, 14], "discrimination": [1, 3], "concentration": [1, 2]},
    "krill": {"mean": [-24, 5], "discrimination": 2, "discrimination_sd": 0.5},
}
QUICK = {"chains": 2, "warmup": 200, "draws": 400, "mode_starts": 0}
QUICK_OPTIONS = [part for key, value in QUICK.items() for part in ("--" + key.replace("_", "-"), value)]


def config(**changes):
    simulate = {"sources": SOURCES, "shares": [0.7, 0.3], "source_samples": 100} | changes
    return {"model": "mixing", "replicates": 1, "simulate": simulate, "fit": QUICK}


def test_simulated_consumers_have_the_stated_mean_and_variance():
    table = fwsim.simulate(config(sample_size=10_000, variance_factor=2, residual_sd=0.5)).to_pandas()
    nitrogen, fish = table[table.source == "consumer"].d15N, 1.4 / 1.7
    assert nitrogen.mean() == pytest.approx(fish * 17 + (1 - fish) * 7, abs=0.04)
    assert nitrogen.var() == pytest.approx(2 * (fish**2 + (1 - fish) ** 2 * 1.25) + 0.25, rel=0.05)


def test_a_study_finds_the_truth(tmp_path):
    [summary] = fwsim.summarize(fwsim.run(config(), tmp_path, replicates=8, jobs=1, progress=False))
    bias = summary.bias.to_pandas().set_index("parameter")
    assert bias.true_value.to_dict() == {"share1": 0.7, "share2": 0.3}
    assert abs(bias.bias["share1"]) < 0.02

    # Eight replicates say little of coverage, which scripts/verify measures. They do fix the intervals' width, which
    # the delta method gives if the variances are known. Estimating them widens it a little.
    fish = np.array([0.7, 1.4 / 1.7])  # its part of each tracer
    slope = np.array([7, 10 * 2 / 1.7**2])  # of the consumers' mean against its share
    variance = (fish**2 + 1.25 * (1 - fish) ** 2) / 20 + (fish**2 + (1 - fish) ** 2) / 100
    width = summary.outcomes.to_pandas().set_index("outcome")["mean"]["share1_width"]
    assert 0.95 < width / (2 * 1.96 / np.sqrt(np.sum(slope**2 / variance))) < 1.2


def test_simulated_groups_differ_by_the_stated_sd():
    sources = {"a": {"mean": 1, "sd": 0}, "b": {"mean": 0, "sd": 0}}  # so a consumer's value is its share of a
    table = fwsim.simulate(config(sources=sources, groups=300, sample_size=1, group_sd=0.5)).to_pandas()
    share = table[table.source == "consumer"].d13C
    assert (np.log(share / (1 - share)) / np.sqrt(2)).std() == pytest.approx(0.5, rel=0.12)


def test_many_groups_get_one_table_that_keeps_the_warnings(tmp_path):
    fwsim.simulate(config(groups=13, variance_factor=100), tmp_path / "data.csv")
    result = cli("fit", "mixing", tmp_path / "data.csv", *QUICK_OPTIONS, "--by", "group", "--out", tmp_path / "out.csv")
    last = pd.read_csv(tmp_path / "out.csv").iloc[-1]
    row = ["13", "krill", *(f"{last[column]:.3f}" for column in ("median", "lower", "upper"))]
    assert row in [line.split()[:5] for line in result.stdout.splitlines()]
    assert "near the top of its prior" in " ".join(result.stderr.split())


def test_a_fit_is_drawn_and_becomes_a_study(tmp_path):
    fwsim.simulate(config(), tmp_path / "data.csv")
    outputs = ["--plot", tmp_path / "fit.svg", "--save-config", tmp_path / "study.yaml", "--out", tmp_path / "out.csv"]
    assert cli("fit", "mixing", tmp_path / "data.csv", *QUICK_OPTIONS, *outputs).exit_code == 0
    columns = ["source", "mean", "sd", "median", "lower", "upper", "rhat", "ess", "divergences", "status", "check_p"]
    assert list(pd.read_csv(tmp_path / "out.csv")) == [*columns, "p_fit", "failed_checks"]
    settings = load_study(tmp_path / "study.yaml").scenarios[0].settings
    assert settings.shares == pytest.approx([0.7, 0.3], abs=0.05)
    assert settings.sources["$fish^$"].concentration == [1, 2]


def test_the_diet_table_is_read_by_the_other_models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fwsim.simulate(config(groups=5), "isotopes.csv")
    surveys = fwsim.simulate({"model": "continuous", "simulate": {"sample_size": 6}}, replicates=1).to_pandas()
    surveys.drop(columns="series")[::-1].to_csv("surveys.csv", sep=";", decimal=",", index=False)
    options = {"diet_out": "diets.csv", "abundances": "surveys.csv", "prey": ["krill", "$fish^$"]}
    shares = fwsim.fit("mixing", "isotopes.csv", by="group", **options, **QUICK).to_pandas().query("source == 'krill'")

    diets = pd.read_csv("diets.csv").sort_values("time")
    np.testing.assert_allclose(diets.N2, surveys.N2)
    np.testing.assert_allclose(diets[["diet1", "diet1_sd"]], [*shares[["mean", "sd"]].to_numpy(), [np.nan] * 2])
    sds = ["diet1_sd", "diet2_sd"]
    foodweb = fwsim.fit("foodweb", "diets.csv", candidates="typeI", diet_sd=sds, intervals="wald")
    assert np.diff(foodweb["n_obs"]) == 4 + 1  # the diets that end a step, and their shared error
    continuous = fwsim.fit("continuous", "diets.csv", data_models="integrated", chains=2, draws=100, checks="none")
    assert continuous["n_obs"].to_pylist() == [2 * 6 + 5 + 5]  # counts of the prey, counts of the predator, and diets


def test_a_missing_source_and_a_bias_change_only_what_the_fit_is_told():
    sources = {"crab": {"mean": [-12, 2]}} | SOURCES
    whole, told = (
        fwsim.simulate(config(sources=sources, shares=[0.2, 0.5, 0.3], **changes)).to_pandas()
        for changes in ({}, {"missing_source": "crab", "discrimination_bias": [0.5, -1]})
    )
    expected = whole[whole.source != "crab"].reset_index(drop=True).drop(columns="sample")
    expected[["discr_mean_d13C", "discr_mean_d15N"]] += [0.5, -1]
    pd.testing.assert_frame_equal(told.drop(columns="sample"), expected)


def test_a_study_records_the_check_and_judges_the_shares_that_were_fitted(tmp_path):
    study = config(sources={"crab": {"mean": [-12, 3]}} | SOURCES, shares=[0.2, 0.4, 0.4], missing_source="crab")
    folder = fwsim.run(study | {"fit": QUICK | {"checks": "all"}}, tmp_path, replicates=2, jobs=1, progress=False)
    [summary] = fwsim.summarize(folder)
    assert summary.bias["parameter"].to_pylist() == ["share2", "share3"]
    assert summary.outcomes.to_pandas().set_index("outcome")["mean"]["found[misfit]"] == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"missing_source": "kril"}, "there is no source"),
        ({"missing_source": "krill"}, "needs two sources besides"),
        ({"discrimination_bias": [1, 2, 3]}, "one for each of the 2 tracers"),
    ],
)
def test_impossible_mistakes_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load_study(config(**changes))
