from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import fwsim
from fwsim.models.plankton.candidates import CANDIDATES, to_point
from fwsim.models.plankton.likelihood import Dynamics, draw_samples
from fwsim.models.plankton.model import Plankton
from fwsim.models.plankton.predictions import run_filter
from fwsim.models.plankton.problem import PreparedSurvey
from fwsim.models.plankton.remarks import what_is_taken
from fwsim.models.plankton.settings import PlanktonFitting, PlanktonSettings
from fwsim.models.plankton.simulator import simulate_survey
from fwsim.numerics.streams import stream_key


def test_states_hold_the_truth_and_residuals_are_standard_normal():
    settings = PlanktonSettings(years=30, sigma_a=0.02, sigma_b=0.25)
    prepared, values = (
        PreparedSurvey.of(simulate_survey(settings, 1, 1), PlanktonFitting(pulse_day=145)),
        settings.values,
    )
    model = Dynamics(prepared.series, prepared.predator, list(values))
    true = model.simulate(to_point(list(values), values), 1, stream_key(1, "test"))[:, 0]
    seen = draw_samples(true, 0.02, 0.25, np.random.default_rng(1))
    prepared = replace(prepared, series=replace(prepared.series, prey=seen))
    found = run_filter(prepared, values | {"candidate": settings.effect}, 1)
    for (_, lower, upper), target in ((found.states, true), (found.forecasts, seen)):
        assert np.mean((lower <= target) & (target <= upper)) == pytest.approx(0.95, abs=0.04)
    assert np.median(found.states[2] / found.states[1]) < 3  # a sample alone would give 2.9
    assert stats.kstest(found.residuals, "norm").pvalue > 0.01


def test_the_residuals_of_monthly_means_have_a_closed_form(columns):
    found = fwsim.analyse("plankton", columns, candidates="e", checks="none")
    [fit], rows = found.table.to_pylist(), found.predictions.to_pandas().query("variable == 'prey'")
    fitted, residuals = rows[rows.kind == "fitted"], rows[rows.kind == "residual"].estimate.to_numpy()
    means = np.array([fit[f"mean_{date:%b}".lower()] for date in fitted.time])
    z = (fitted.observed - means) / np.sqrt(fit["sigma_a"] ** 2 * means + fit["sigma_b"] ** 2 * means**2)
    assert residuals[fitted.observed > 0] == pytest.approx(z[fitted.observed > 0].to_numpy(), abs=1e-6)


def test_a_fit_says_what_is_taken_and_draws_it(columns, hasty):
    found = fwsim.analyse("plankton", columns, **hasty, checks="none")
    [fit], curve = found.table.to_pylist(), found.predictions.to_pandas().query("kind == 'curve'")
    assert f"cuts the peak density of the prey by {fit['peak_reduction']:.0%}" in found.conclusion
    assert curve.estimate.iloc[0] == pytest.approx(0, abs=1e-12)
    assert curve.estimate.iloc[-1] >= fit["birth_reduction"]


def test_the_share_eaten_is_alpha_times_the_peak_and_is_told_only_of_a_plausible_fit(survey, prepared):
    peak = prepared.predator.mean_peak
    row = {"candidate": "consumptive", "delta": 1, "peak_reduction": 0.4, "unidentified": "alpha"}
    row |= {"alpha": 0.2 / peak, "alpha_lower": 0.015 / peak, "alpha_upper": 0.5 / peak}
    said = " ".join(what_is_taken(survey, prepared, [row]))
    assert said.startswith("If consumptive is right")
    assert "eats 20% of the prey a day (95% interval 1.5% to 50%)" in said
    assert "do not rely on its size" in said
    assert not list(what_is_taken(survey, prepared, [row | {"delta": 9}]))


def test_every_estimate_has_a_meaning():
    assert all(Plankton().meaning(name) for each in CANDIDATES.values() for name in each.parameters)


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ({"tows": "mean", "pulse_lead": 3}, ["--tows"]),
        ({"pulse_day": 140, "pulse_lead": 3}, ["--pulse-lead"]),
        ({"profile": "eta", "risk_intercept": 8}, ["--profile"]),
        ({"candidates": "consumptive", "risk_intercept": 8, "control": "other"}, ["--control", "--risk-intercept"]),
    ],
)
def test_options_with_no_effect_are_named(columns, hasty, options, idle):
    found = fwsim.analyse("plankton", columns | {"other": columns["predator"]}, **hasty | options, checks="none")
    assert sorted(each.split()[0] for each in found.remarks if "has no effect here" in each) == idle
