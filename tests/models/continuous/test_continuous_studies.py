"""Six surveys of two prey, as for the whales, so that the sampler is compiled once for both."""

import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.models.continuous.settings import ContinuousSettings
from fwsim.models.continuous.simulator import simulate_surveys
from fwsim.study.config import load_study
from tests.printed import conclusion_in
from tests.support import cli

PRECISE = {"sample_size": 6, "sigma": 0.02, "survey_cv": 0.01, "predator_cv": 1, "diet_sd": 0.01, "diet_scatter": 0.02}
CONFIG = {"model": "continuous", "replicates": 3, "simulate": PRECISE, "fit": {"chains": 2, "draws": 500}}


def test_a_longer_series_extends_a_shorter_one():
    short, long = (simulate_surveys(ContinuousSettings(sample_size=size), 1, 7) for size in (5, 9))
    assert np.array_equal(short.prey, long.prey[:5])
    assert np.array_equal(short.diet, long.diet[:5])


def test_a_study_finds_the_truth(tmp_path):
    [summary] = fwsim.summarize(fwsim.run(CONFIG, tmp_path, jobs=1, progress=False))
    bias = summary.bias.to_pandas().query("data_model == 'integrated'").set_index("parameter")
    assert bias.true_value["c2_over_c1"] == pytest.approx(1.5)
    assert abs(bias.log_bias["c2_over_c1"]) < 0.05
    assert bias.bias["eaten1"] == pytest.approx(0, abs=0.2 * bias.true_value["eaten1"])

    # Three replicates say nothing of coverage, which scripts/verify measures. Each diet gives the log ratio with a
    # variance of at least 4 / precision. Uneven shares, and having to estimate the scatter, widen the interval.
    narrowest = 2 * 1.96 * np.sqrt(4 * (4 * 0.01**2 + 0.02**2) / 6)
    outcomes = summary.outcomes.to_pandas().query("data_model == 'integrated'").set_index("outcome")
    assert 1 < outcomes["mean"]["log_c2_over_c1_width"] / narrowest < 2


def test_the_variance_of_process_noise_grows_with_the_gap():
    settings = ContinuousSettings(c=[1e-12], r=0, sigma=0.1, gaps=4, survey_cv=0, sample_size=300)
    steps = np.diff(np.log(simulate_surveys(settings, 1, 1).prey[:, 0]))
    assert steps.std() == pytest.approx(0.1 * np.sqrt(4), rel=0.12)


def test_a_fit_becomes_a_study(tmp_path):
    fwsim.simulate(CONFIG, tmp_path / "data.csv", replicates=1)
    options = ["--half-life", 14, "--chains", 2, "--draws", 1000, "--data-models", "integrated"]
    assert (
        cli("fit", "continuous", tmp_path / "data.csv", *options, "--save-config", tmp_path / "s.yaml").exit_code == 0
    )
    settings = load_study(tmp_path / "s.yaml").scenarios[0].settings
    assert settings.c[1] / settings.c[0] == pytest.approx(1.5, rel=0.1)
    assert [settings.diet_sd, settings.survey_cv, settings.half_life] == pytest.approx([0.01, 0.01, 14], rel=0.05)


def test_prey_that_explode_are_refused():
    with pytest.raises(fwsim.InputError, match="grows without limit"):
        fwsim.simulate(CONFIG | {"simulate": {"r": 50}})


def test_a_fit_marks_growth_that_leans_on_a_rate_and_spares_a_short_series(tmp_path):
    steady = fwsim.simulate(CONFIG | {"simulate": {"sample_size": 6, "predator_cv": 0.05}}, replicates=1).to_pandas()
    data = pd.concat([steady.assign(bay="long"), steady[:2].assign(bay="short")])
    data.rename(columns={"N1_se": "N1 std err"}).to_csv(tmp_path / "data.csv", index=False)
    options = ["--by", "bay", "--chains", 2, "--draws", 500, "--data-models", "abundance", "--out", tmp_path / "o.csv"]
    result = cli("fit", "continuous", tmp_path / "data.csv", *options, "--half-life", 14)
    long, short = pd.read_csv(tmp_path / "o.csv").itertuples()
    assert long.r1 < 0.2  # for a true 0.4
    assert {"c1", "r1"} <= set(long.unidentified.split())
    assert long.predation_rate1_lower == 0 < 0.4 < long.predation_rate1_upper
    assert short.status == "too_few_rows"
    conclusion = conclusion_in(result.stdout)
    assert "no consumption rate can be estimated." in conclusion
    assert "The data cannot identify the consumption rates (c1 and c2), " in conclusion
    assert "(c2/c1) and the growth rates (r1 and r2)." in conclusion
    assert "kills of N1 could be anything from 0 to" in conclusion
    assert "--half-life has no effect here" in result.stderr
    assert "'N1 std err' was not used. If it is the standard error of an abundance" in result.stderr
