from dataclasses import replace

import numpy as np
import pytest

from fwsim.models.plankton.benchmarks import monthly_parameters
from fwsim.models.plankton.checks import check_fit
from fwsim.models.plankton.likelihood import draw_samples
from fwsim.models.plankton.remarks import any_effect, on_best
from fwsim.models.plankton.settings import PlanktonSettings

TRUTH = {"candidate": PlanktonSettings().effect, **PlanktonSettings().values}


def failures(prepared, row, prey):
    return check_fit(replace(prepared, series=replace(prepared.series, prey=prey)), row, "prey").failed_names.split()


def test_the_truth_passes_and_a_slip_of_the_decimal_point_does_not(prepared):
    prey = prepared.series.prey.copy()
    assert not failures(prepared, TRUTH, prey)
    prey[prey.argmax()] *= 1000
    assert "outlier" in failures(prepared, TRUTH, prey)


def test_a_benchmark_is_checked_too(prepared):
    series = prepared.series
    row = dict.fromkeys(monthly_parameters(series), 100.0) | {"sigma_a": 0.1, "sigma_b": 0.2}
    prey = draw_samples(np.full(len(series), 100.0), 0.1, 0.2, np.random.default_rng(1))
    assert not failures(prepared, row | {"candidate": "monthly_means"}, prey)
    assert "trend" in failures(prepared, row | {"candidate": "monthly_means"}, prey * np.linspace(0.5, 2, len(prey)))
    walk = {"candidate": "autoregressive", "ar0": 100.0, "ar1": 0.0, "ar2": 0.0, "ar_sd": 0.1}
    assert not failures(prepared, row | walk, prey)


def said(deltas, **best):
    plain = {"mc_tie": None, "search_gap": 0, "collapsed_at": None}
    rows = [{"candidate": name, "delta": delta, **plain} for name, delta in deltas.items()]
    rows[0] |= best
    return " ".join([*any_effect(rows), *on_best(rows)])


@pytest.mark.parametrize(
    ("deltas", "is_beaten"),
    [
        ({"monthly_means": 0, "autoregressive": 30}, False),
        ({"monthly_means": 0, "consumptive": 0.5}, False),
        ({"monthly_means": 0, "consumptive": 30}, True),
    ],
)
def test_only_a_mechanism_that_was_fitted_and_lost_is_dismissed(deltas, is_beaten):
    assert ("mechanism" in said(deltas)) == is_beaten


def test_an_effect_is_claimed_only_against_a_candidate_without_one():
    assert "gains 9.0 AIC units over no_effect" in said({"consumptive": 0, "no_effect": 9})
    assert "do not show that the predator" in said({"consumptive": 0, "no_effect": 9, "seasonal_mortality": 1})
    alone = said({"consumptive": 0}, alpha=0.0)
    assert "none tests whether it has one" in alone
    assert "alpha came out as 0" in alone
