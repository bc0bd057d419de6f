"""Every fit here has the shape of the first, so that the sampler is compiled once."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fwsim.models.continuous.growth import p_of_predation
from fwsim.models.continuous.settings import ContinuousSettings
from fwsim.models.continuous.simulator import simulate_surveys
from tests.printed import conclusion_in
from tests.support import cli

YEARS = np.arange(30)
PREDATOR = np.random.default_rng(1).lognormal(5, 0.4, 30)
NOISE = np.random.default_rng(2).normal(0, 0.1, 30)


def fit(tmp_path, growth, *options):
    prey = 1e6 * np.exp(np.r_[0, np.cumsum(growth[:-1])])
    pd.DataFrame({"time": YEARS, "P": PREDATOR, "N1": prey}).to_csv(tmp_path / "data.csv", index=False)
    quick = ["--chains", 2, "--warmup", 300, "--draws", 1000, "--out", tmp_path / "out.csv"]
    result = cli("fit", "continuous", tmp_path / "data.csv", *quick, *options)
    return conclusion_in(result.stdout), pd.read_csv(tmp_path / "out.csv").iloc[0]


def test_with_exact_counts_the_test_of_predation_is_that_of_least_squares():
    surveys = simulate_surveys(ContinuousSettings(survey_cv=0, sigma=0.5), 1, 1)
    line = stats.linregress(surveys.predator[:-1], np.diff(np.log(surveys.prey[:, 0])), alternative="less")
    assert p_of_predation(surveys, 0, "normal") == pytest.approx(line.pvalue)
    assert p_of_predation(replace(surveys, predator=np.full(15, 200.0)), 0, "normal") == 0.5


def test_the_fit_comes_first_then_the_effect_then_the_rate(tmp_path):
    said, row = fit(tmp_path, 0.5 - 0.003 * PREDATOR + NOISE)
    assert 0 < said.index("no misfit") < said.index("growth of N1 is slower") < said.index("consumption rate on N1")
    assert row.p_fit >= 0.05


def test_growth_that_drifts_fails_unless_checks_are_off(tmp_path):
    growth = 0.5 - 0.003 * PREDATOR + NOISE + 0.02 * (YEARS - 15)
    said, row = fit(tmp_path, growth)
    assert said.startswith("With the counts alone (abundance), the model does not fit")
    assert "trend" in row.failed_checks.split()
    said, row = fit(tmp_path, growth, "--checks", "none")
    assert "fit" not in said
    assert np.isnan(row.p_fit)


def test_a_decline_that_ignores_the_predator_is_not_passed_off_as_predation(tmp_path):
    said, row = fit(tmp_path, -0.3 + 2 * NOISE, "--checks", "none")
    assert row.c1_lower > 1e-3  # though the truth is 0
    assert "the rate on N1 depends on the prior for the growth rate" in said
