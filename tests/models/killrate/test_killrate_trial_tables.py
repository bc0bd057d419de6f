"""Tables of feeding trials: what is refused, what is said, and the study that is saved from them."""

import numpy as np
import pandas as pd
import pytest
import yaml

import fwsim
from tests.support import ROOT, cli

CASES = ROOT / "tests" / "cases" / "trials"
OPTIONS = {"likelihood": "binomial", "duration": 24, "candidates": "prey_hyperbolic"}


@pytest.fixture
def trials():
    table = pd.read_csv(CASES / "treatments.csv").rename(columns={"offered": "prey", "eaten": "kills"})
    return table.assign(mass=1 + np.arange(60) % 7, tank=np.arange(60) % 5)


@pytest.fixture
def controlled():
    table = pd.read_csv(CASES / "controls.csv").set_axis(["predator", "prey", "kills"], axis=1)
    return table.assign(species=np.where(table.predator, np.resize(["crab", "fish"], 50), "control"))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"mass": 3}, {"vary": "a=mass"}, "column 'mass': it never varies: it is 3. Leave out --vary a=mass"),
        ({"temp": "cold"}, {"vary": "h=temp"}, "it never varies: it is cold"),
        ({"mass": [10] * 30 + [20] * 30}, {"vary": ["a=mass", "a=temp"]}, "cannot be told apart"),
        ({"mass": ["1", "2", "2O"] * 20}, {"vary": "a=mass"}, r"row 3, column 'mass'.*write a=factor\(mass\)"),
        ({"mass": range(60)}, {"vary": "a=log(mass)"}, r"row 1, column 'mass': log\(mass\) needs numbers above 0"),
        ({"mass": range(60)}, {"vary": "a=factor(mass)"}, "60 levels.*use --random"),
        ({"kills": 3}, {"likelihood": "beta_binomial"}, "row 1, column 'kills': more prey are eaten"),
        ({"kills": 60}, {"n": 5}, "more prey are eaten"),
        ({"predator": 0}, {}, "every row is a control"),
        ({"predator": [0.5, 2] * 30}, {"candidates": "crowley_martin"}, "--predator-unit density"),
        ({}, {"vary": "a=tmep"}, "Did you mean 'temp'"),
        ({}, {"vary": "q=temp"}, "PARAMETER=COLUMN"),
        ({}, {"vary": "w=temp"}, "no candidate has w"),
        ({}, {"vary": "mortality=temp"}, "needs controls"),
        ({}, {"random": "temp"}, "2 blocks"),
        ({}, {"se": "mass"}, "Add --n"),
        ({}, {"n": "tank"}, "row 1, column 'tank': a mean needs"),
        ({}, {"candidates": "switching"}, "two or more prey"),
        ({}, {"candidates": "interference"}, "density of the predator"),
        ({}, {"candidates": "prey_hyperbolic + a:temp"}, "that vary does not list"),
    ],
)
def test_faults_are_named(fit, trials, change, options, message):
    with pytest.raises(fwsim.InputError, match=message):
        fit(trials.assign(**change), **OPTIONS | options)


def test_a_level_with_no_kills_is_named_and_its_contrast_left_open(fit, trials, caplog):
    for level in ("cold", "warm"):
        fits = fit(trials.assign(kills=trials.kills * (trials.temp != level)), vary="a=temp", **OPTIONS)
        assert f"no kills where temp is {level}" in caplog.text
        assert "a[temp=warm/cold]" in fits["prey_hyperbolic + a:temp"]["unidentified"].split()


def test_a_stray_label_is_pointed_out(fit, trials, caplog):
    trials.loc[3, "temp"] = "Cold"
    fit(trials, vary="a=temp", **OPTIONS)
    assert "differs from 'cold' only in case or spacing" in caplog.text
    assert "Only one row has temp = 'Cold'" in caplog.text


def test_overdispersion_gets_advice(fit, simulated, caplog):
    data = simulated(sampling="trials", prey=[4, 16, 64], sample_size=60, duration=24, a=0.06, h=1, rho=0.15)
    fit(data, **OPTIONS | {"likelihood": "beta_binomial"})
    assert "times the" not in caplog.text
    for likelihood, remedy in (("binomial", "beta_binomial"), ("poisson", "negative_binomial")):
        fit(data, **OPTIONS | {"likelihood": likelihood})
        assert f"Use --likelihood {remedy}" in caplog.text


def test_further_responses_run_only_when_named(fit, trials):
    data, options = trials.assign(predator=[1, 2, 3] * 20), {"likelihood": "binomial", "intervals": "none"}
    default, extended = fit(data, **options), fit(data, candidates="extended", **options)
    assert default == fit(data, candidates="all", **options)
    assert extended.keys() - default.keys() == {
        "beddington_deangelis",
        "crowley_martin",
        "free_exponent",
        "dome",
        "hassell",
    }
    assert all(extended[name]["loglik"] == row["loglik"] for name, row in default.items())


def test_a_number_acts_log_linearly_about_its_mean(fit, trials):
    as_factor = fit(trials, vary="a=temp", **OPTIONS)["prey_hyperbolic + a:temp"]
    degrees = trials.assign(temp=np.where(trials.temp == "cold", 10, 20))
    linear, power = (fit(degrees, vary=f"a={x}", **OPTIONS)[f"prey_hyperbolic + a:{x}"] for x in ("temp", "log(temp)"))
    for end in ("", "_lower", "_upper"):
        ratio = as_factor["a[temp=warm/cold]" + end]
        assert (np.exp(10 * linear["a[temp]" + end]), 2 ** power["a[log(temp)]" + end]) == pytest.approx(
            (ratio, ratio), rel=1e-3
        )
    assert (linear["centre[temp]"], linear["a"]) == pytest.approx(
        (15, np.sqrt(as_factor["a"] * as_factor["a[temp=warm]"])), rel=1e-4
    )


def test_controls_need_no_predator_traits_and_are_no_level(fit, controlled):
    table = controlled.assign(mass=np.where(controlled.predator, 1 + np.arange(50) % 3, np.nan))
    row = fit(table, vary=["a=species", "h=mass"], **OPTIONS)["prey_hyperbolic + a:species + h:mass"]
    assert (row["n_obs"], row["k"]) == (50, 5)


def test_groups_share_the_controls(controlled):
    fits = fwsim.fit("killrate", controlled, by="species", **OPTIONS).to_pandas()
    alone = fwsim.fit("killrate", controlled[controlled.species != "crab"], **OPTIONS).to_pandas()
    assert list(fits.species) == ["crab", "fish"]
    assert fits.loglik[1] == alone.loglik[0]


def test_impossible_and_bare_means_are_reported(fit, caplog):
    means = {"prey": [2, 4, 8, 16, 32, 64], "kills": [2.01, 13, 6, 10, 14, 17], "se": [0, 0.2, None, 1, 1.5, 2]}
    assert fit(means, se="se", n=5, **OPTIONS)["prey_hyperbolic"]["n_obs"] == 4 * 5 + 1
    assert "row 1, column 'kills': a mean of 2.01 eaten is more than the 2 offered. It is taken" in caplog.text
    assert "row 2, column 'kills': a mean of 13 eaten is more than the 4 offered. The row is left out" in caplog.text
    assert "There is no standard error for 1 mean." in caplog.text


def test_a_saved_study_carries_the_whole_experiment(tmp_path, simulated):
    pytest.importorskip("matplotlib")
    truth = {"sampling": "trials", "prey": [4, 16, 64, 16], "more_prey": [16, 4, 16, 64], "more_values": {"a2": 0.03}}
    truth |= {"duration": 24, "a": 0.06, "h": 1, "rho": 0.05, "controls": 0.25, "mortality": 0.005}
    truth |= {"treatments": {"temp": ["cold", "$warm"]}, "effects": {"a=temp": 3}, "sample_size": 64}
    pd.DataFrame(simulated(**truth)).to_csv(tmp_path / "in.csv", index=False)
    outputs = ["--out", tmp_path / "fits.csv", "--plot", tmp_path / "fit.svg", "--save-config", tmp_path / "study.yaml"]
    options = [
        "--likelihood",
        "beta_binomial",
        "--vary",
        "a=temp",
        "--candidates",
        "prey_hyperbolic",
        "--intervals",
        "none",
    ]
    done = cli("fit", "killrate", tmp_path / "in.csv", *options, *outputs)
    assert "a depends on temp (p " in " ".join(done.stdout.split())
    config, best = yaml.safe_load((tmp_path / "study.yaml").read_text()), pd.read_csv(tmp_path / "fits.csv").iloc[1]
    config |= {"replicates": 2, "grid": {"sample_size": [16]}}
    for _, small in fwsim.simulate(config).to_pandas().groupby("replicate"):
        assert small.groupby(small.temp.where(small.predator > 0, "none")).size().to_dict() == {
            "cold": 6,
            "$warm": 6,
            "none": 4,
        }
    [summary] = fwsim.summarize(fwsim.run(config, tmp_path / "study", jobs=1, progress=False))
    truths = summary.bias.to_pandas().set_index("parameter").true_value
    assert {"a1", "h2", "mortality2", "rho1", "a2[temp=$warm/cold]", "a1[temp=$warm]"} <= set(truths.index)
    assert truths.tolist() == pytest.approx(best[truths.index].tolist(), rel=1e-4)


def test_a_saved_study_carries_blocks_within_treatments(tmp_path, trials):
    trials.assign(animal=trials.temp + trials.tank.astype(str)).to_csv(tmp_path / "in.csv", index=False)
    options = [
        "--likelihood",
        "binomial",
        "--vary",
        "a=temp",
        "--random",
        "a=animal",
        "--candidates",
        "prey_hyperbolic",
    ]
    assert (
        cli("fit", "killrate", tmp_path / "in.csv", *options, "--save-config", tmp_path / "study.yaml").exit_code == 0
    )
    config = yaml.safe_load((tmp_path / "study.yaml").read_text()) | {"replicates": 1, "grid": {"sample_size": [120]}}
    blocks = fwsim.simulate(config).to_pandas().groupby("block")
    assert (config["fit"]["random"], len(blocks), blocks.temp.nunique().max()) == ("a=block", 20, 1)


def test_a_saved_study_has_truths_that_spread_as_the_interval_does(tmp_path, trials):
    trials.to_csv(tmp_path / "in.csv", index=False)
    options = ["--likelihood", "binomial", "--vary", "a=temp", "--save-config", tmp_path / "study.yaml"]
    assert cli("fit", "killrate", tmp_path / "in.csv", *options).exit_code == 0
    ratios = [each["effects"]["a=temp"][0] for each in yaml.safe_load((tmp_path / "study.yaml").read_text())["truths"]]
    assert np.std(np.log(ratios)) == pytest.approx(np.log(4.14 / 1.99) / 3.92, rel=0.35)
