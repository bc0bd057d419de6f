from dataclasses import replace

import numpy as np
import pytest

from fwsim.models.plankton.benchmarks import monthly_parameters
from fwsim.models.plankton.checks import check_fit
from fwsim.models.plankton.findings import Rival, best_without_predator, only_benchmarks_are_plausible, search_doubts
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


def ranking(deltas):
    usual = {"status": "ok", "mc_tie": None, "loglik_se": 0.1, "search_gap": 0, "collapsed_at": None}
    return [{"candidate": name, "delta": delta, **usual} for name, delta in deltas.items()]


def said(deltas, **best):
    rows = ranking(deltas)
    rows[0] |= best
    return " ".join([*any_effect(rows), *on_best(rows)])


@pytest.mark.parametrize(
    ("deltas", "rival"),
    [
        ({"consumptive": 0, "predator_anomaly": 1}, None),
        ({"no_effect": 0, "consumptive": 2}, Rival("no_effect", 0, is_best=True, is_plausible=True)),
        ({"consumptive": 0, "no_effect": 9, "control_predator": 1}, Rival("control_predator", 1, False, True)),
        ({"consumptive": 0, "no_effect": 9}, Rival("no_effect", 9, is_best=False, is_plausible=False)),
    ],
)
def test_the_predator_is_set_against_the_best_candidate_without_it(deltas, rival):
    assert best_without_predator(ranking(deltas)) == rival


@pytest.mark.parametrize(
    ("change", "doubt", "may_have_stopped_short"),
    [
        ({"mc_tie": "with best"}, "tied", False),
        ({"loglik_se": 0.6}, "noisy", False),
        ({"search_gap": 1.1}, "unsettled", True),
        ({"search_gap": None}, "unchecked", True),
        ({"collapsed_at": "a sample"}, "collapsed", True),
    ],
)
def test_each_doubt_about_a_search_has_its_own_cause(change, doubt, may_have_stopped_short):
    rows = ranking({"no_effect": 0, "consumptive": 2, "monthly_means": 50})
    rows[1] |= change
    rows[2]["search_gap"] = None  # it needs no search
    doubts = search_doubts(rows)
    assert {name: found for name, found in doubts._asdict().items() if found} == {doubt: ["consumptive"]}
    assert doubts.may_have_stopped_short == may_have_stopped_short


@pytest.mark.parametrize(
    ("deltas", "is_beaten"),
    [
        ({"monthly_means": 0, "autoregressive": 30}, False),
        ({"monthly_means": 0, "consumptive": 0.5}, False),
        ({"monthly_means": 0, "consumptive": 30}, True),
    ],
)
def test_only_a_mechanism_that_was_fitted_and_lost_is_dismissed(deltas, is_beaten):
    assert only_benchmarks_are_plausible(ranking(deltas)) == is_beaten
    assert ("No candidate with births and deaths" in said(deltas)) == is_beaten


def test_an_effect_is_claimed_only_against_a_candidate_without_one():
    assert "gains 9.0 AIC units over no_effect" in said({"consumptive": 0, "no_effect": 9})
    assert "do not show that the predator" in said({"consumptive": 0, "no_effect": 9, "seasonal_mortality": 1})
    alone = said({"consumptive": 0}, alpha=0.0)
    assert "none tests whether it has one" in alone
    assert "alpha (attack rate, per day and unit of predator) came out as 0" in alone
