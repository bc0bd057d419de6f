"""`design --choose`: forecasts against closed forms, the search against a full one, and the answer against a run."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import fwsim
from fwsim.errors import InputError
from fwsim.models.killrate.densities import Densities
from fwsim.planning.design import find_design
from fwsim.planning.mixes import Rules, best_mixes, ladder_of_values
from fwsim.planning.options import DesignOptions
from fwsim.planning.rate_curves import Stream
from fwsim.report.designs import describe_design
from fwsim.study.config import load_study
from tests.support import cli, write_config

COUNTS = {"sampling": "counts", "prey": [30, 40, 50, 60], "duration": 1, "a": 0.5, "h": 0.1}
POISSON = {"likelihood": "poisson", "candidates": ["prey_linear", "prey_hyperbolic"]}
STUDY = {"model": "killrate", "replicates": 100, "grid": {"sample_size": [150]}, "simulate": COUNTS, "fit": POISSON}
VALUES = np.array([2.0, 8, 32, 64])
MEAN = 0.5 * VALUES / (1 + 0.05 * VALUES)


def densities(**changes):
    [scenario] = load_study(STUDY | {"simulate": COUNTS | changes}).scenarios
    return Densities(scenario.settings, scenario.fitting)


def test_information_is_that_of_poisson_counts():
    found = densities().information(VALUES.tolist())
    slopes = np.array([MEAN**2 / (0.25 * VALUES), -(MEAN**2)])  # by a and by h
    covariance = np.linalg.inv(slopes / MEAN @ slopes.T)
    expected = {"a": covariance[0, 0], "h": covariance[1, 1], "max_rate": covariance[1, 1] / 0.1**4}
    for name, variance in expected.items():
        own = found.slopes[name]
        assert own @ np.linalg.solve(found.matrices.sum(axis=0), own) == pytest.approx(variance, rel=0.01)


def test_the_gap_to_a_rival_is_its_least_chi_squared():
    [rival] = densities().rivals(VALUES.tolist(), dict.fromkeys(VALUES.tolist(), 3))
    least = optimize.minimize_scalar(lambda a: ((MEAN - a * VALUES) ** 2 / MEAN).sum()).fun
    assert 1 / np.linalg.inv(rival.matrices.sum(axis=0))[0, 0] == pytest.approx(least, rel=1e-3)
    assert (rival.k, rival.true_k) == (1, 2)


def test_controls_inform_only_by_their_share():
    found = densities(controls=0.2, mortality=0.01, a=1e-9).information(VALUES.tolist())
    # With no feeding, an arena and a quarter of a control count deaths alone.
    assert found.matrices[:, 2, 2] == pytest.approx(1.25 * 0.01 * VALUES, rel=0.01)


def test_the_search_finds_the_best_layout_that_keeps_the_rules():
    rules = Rules.among("prey", ladder_of_values("prey", "2:30", [], are_whole=True), None, 4)
    x = np.array(rules.values)
    slopes = np.array([x / (1 + 0.2 * x), -((x / (1 + 0.2 * x)) ** 2)])

    def score(shares):
        return np.linalg.det(np.einsum("lx,ux,vx->luv", shares, slopes, slopes))

    supports = [each for each in itertools.combinations(range(len(x)), 4) if rules.allows(each)]
    parts = [each for each in itertools.product(range(2, 15), repeat=4) if sum(each) == 20]
    every = [tuple(zip(places, own, strict=True)) for places in supports for own in parts]
    mixes = best_mixes(rules, score)
    assert score(rules.shares(mixes[:1])) == pytest.approx(score(rules.shares(every)).max())
    for layout in (rules.layout(mix, 31, 1) for mix in mixes):
        own = np.array(list(layout))
        assert (len(own) >= 4, sum(layout.values()), min(layout.values()) >= 3) == (True, 31, True)
        assert min(own[1:] / own[:-1]) >= rules.spacing >= max(own[0] / 2, 30 / own[-1])


@pytest.mark.parametrize(
    "changes",
    [
        {"treatments": {"temp": ["cold", "warm"], "light": [0, 1]}, "controls": 0.25, "block_size": 6},
        {"prey": [5, 5, 9, 9, 9, 9], "predator": [1, 0, 0, 1, 1, 0], "covariates": {"sex": list("fmmffm")}},
    ],
)
def test_the_printed_layout_is_the_one_that_is_simulated(changes):
    own, layout = densities(**changes), {2.0: 3, 10.0: 1, 50.0: 2}
    config = {"model": "killrate", "simulate": COUNTS | changes | own.changes(layout)}
    arenas = fwsim.simulate(config, replicates=1).to_pandas()
    fed = arenas[arenas.predator > 0]
    for _, treatment in fed.groupby([each for each in ("temp", "light", "sex") if each in fed]):
        assert Counter(treatment.prey) == layout
    [scenario] = load_study(config).scenarios
    *rows, total = Densities(scenario.settings, scenario.fitting).sheet().rows
    assert {float(row[0]): int(row[-1]) for row in rows} == Counter(arenas.prey)
    assert total[-2:] == [str(len(arenas) - len(fed)), str(own.size_of(6))]


HARD = STUDY | {"simulate": COUNTS | {"h": 0.03}}


def test_a_chosen_layout_beats_a_poor_list_and_holds_up_in_a_run(tmp_path):
    files = ["--out", "a.csv", "--plans", "all.csv", "--save-plan", "plan.yaml", "--plot", "a.svg", "--jobs", 1]
    result = cli("design", write_config(tmp_path / "study.yaml", HARD), "--choose", "prey=2:60", *files)
    chosen, own = pd.read_csv("a.csv").itertuples()
    assert f"The chosen layout needs {chosen.sample_size} arenas" in " ".join(result.stdout.split())
    assert chosen.sample_size < 0.6 * own.sample_size
    assert pd.read_csv("all.csv").query("chosen").stage.tolist() == ["report"]
    folder = fwsim.run("plan.yaml", tmp_path / "run", replicates=500, jobs=1, progress=False)
    [rate] = fwsim.summarize(folder)[0].selection.to_pandas().query("is_true and criterion == 'AICc'").rate
    assert rate == pytest.approx(0.82, abs=0.1)


def test_dear_prey_move_arenas_to_lower_densities_within_a_budget():
    def mean_density(price):
        config = HARD | {"replicates": 20, "cost": {"fixed": 10, "step": 1, "prey": price}}
        found = find_design(load_study(config), DesignOptions(choose="prey=2:60", budget=100), jobs=1)
        plan = found.answers[0].plan
        prey = found.study.scenarios[plan.scenario].settings.prey
        assert plan.cost == pytest.approx(10 + len(prey) + price * sum(prey))
        assert 85 < plan.cost <= 100
        assert (plan.stream, plan in found.answers[0].raced) == (Stream.REPORT, False)
        assert "within that budget" in " ".join(describe_design(found).split())
        return np.mean(prey)

    assert mean_density(0.2) < mean_density(0)


@pytest.mark.parametrize(
    ("simulate", "options", "message"),
    [
        ({"prey": None}, {}, "is for an experiment"),
        ({"more_prey": [1, 2, 3, 4]}, {}, "is for one prey"),
        ({"duration": [1, 1, 2, 2]}, {}, "duration: .*go with particular densities"),
        ({}, {"choose": "duration"}, "give prey"),
        ({}, {"choose": "prey=64:2"}, "HIGH must be above LOW"),
        ({}, {"choose": "prey=0:9"}, "above 0"),
        ({}, {"choose": "prey=few"}, "give a range"),
        ({}, {"choose": "prey=2:4"}, "only 3 from 2 to 4"),
        ({"sampling": "trials"}, {"choose": {"prey": (1.5, 9)}}, "whole numbers"),
        ({}, {"distinct": 1}, "from 2 to 12"),
        ({}, {"largest": True}, "--largest does not go with --choose"),
    ],
)
def test_what_cannot_be_chosen_is_refused(simulate, options, message):
    settings = {key: value for key, value in (COUNTS | simulate).items() if value}
    with pytest.raises(InputError, match=message):
        fwsim.design(STUDY | {"simulate": settings}, **{"choose": "prey"} | options)


def test_an_unbalanced_pilot_has_its_treatments_crossed_with_the_chosen_densities():
    pilot = densities(prey=[2, 2, 2, 8, 8, 32, 32, 64], covariates={"sex": list("ffmfmfmm")})
    assert pilot.changes({5: 1, 9: 1}) == {"prey": [5, 5, 9, 9], "sample_size": 4, "covariates": {"sex": list("fmfm")}}
