"""The likelihood, its gradient and the smoothed states, against the plain twin."""

from dataclasses import replace

import numpy as np
import pytest

from fwsim.statespace import plain, search
from fwsim.statespace.coordinates import Box, Coordinates, Scale
from fwsim.statespace.distributions import Censored
from fwsim.statespace.equations import Data
from fwsim.statespace.expressions import constant
from fwsim.statespace.problem import Problem
from fwsim.statespace.smoothing import smooth
from fwsim.statespace.starts import Space
from tests.statespace.systems import GOMPERTZ, NEAR_THE_MODE, PREDATION, SYSTEMS, N, tau

ROWS = 7


def with_gaps(system, data, states):
    first = next(iter(system.observed))
    data.columns[first][0, [0, 3, ROWS - 1]] = np.nan
    return system, data, states


def known_in(rows, which, system, data, states):
    data.known[0][np.ix_(rows, which)] = states[0][np.ix_(rows, which)]
    return system, data, states


def in_two_sites(system, data, states):
    data.is_linked[0, 2] = False
    return system, data, states


def with_one_link_cut(system, data, states):
    data.is_linked[0, 2, 1] = False
    return system, data, states


def padded(system, data, states):
    longer, more_states = system.drawn(ROWS + 3)
    return system, Data.join([data, longer]).take([0]), more_states


def censored(system, data, states):
    is_low = data.columns["y"] < 45
    assert 0 < is_low.sum() < ROWS
    columns = {"y": np.where(is_low, np.nan, data.columns["y"]), "low": np.where(is_low, 1.0, np.nan)}
    observed = system.observed | {"low": Censored(N, tau, constant(45))}
    return replace(system, observed=observed), replace(data, columns=columns), states


def drawn(system):
    return system, *system.drawn(ROWS)


SKEWED, UNSEEN = SYSTEMS["SDs that depend on states"], SYSTEMS["a state that is never observed"]
CASES = {name: lambda system=system: drawn(system) for name, system in SYSTEMS.items()} | {
    "gaps": lambda: with_gaps(*drawn(PREDATION)),
    "censored": lambda: censored(*drawn(GOMPERTZ)),
    "all states known": lambda: known_in(range(ROWS), [0, 1], *drawn(PREDATION)),
    "one state known": lambda: known_in(range(ROWS), [0], *drawn(SKEWED)),
    "one known in some rows": lambda: known_in([0, 2, 3], [1], *drawn(PREDATION)),
    "both known in some rows": lambda: known_in([1, 2, 6], [0, 1], *drawn(SKEWED)),
    "a known state with a prior": lambda: known_in([0], [1], *drawn(UNSEEN)),
    "two sites": lambda: in_two_sites(*drawn(SKEWED)),
    "two sites with priors": lambda: in_two_sites(*drawn(UNSEEN)),
    "one link cut": lambda: with_one_link_cut(*drawn(PREDATION)),
    "padding": lambda: padded(*drawn(SYSTEMS["a harvest and a power"])),
}


@pytest.mark.parametrize("case", CASES)
def test_likelihood_and_states_match_the_twin(case):
    system, data, states = CASES[case]()
    found = smooth(system.equations, data, system.truth)
    expected = plain.approximate(system.equations, data, system.truth, states[0])
    assert found.loglik[0] == pytest.approx(expected.loglik, abs=1e-5)
    assert (np.isnan(found.mean[0]) == np.isnan(expected.mean)).all()
    assert not (np.abs(found.mean[0] - expected.mean) > NEAR_THE_MODE * expected.sd).any()
    np.testing.assert_allclose(found.sd[0], expected.sd, rtol=NEAR_THE_MODE)


def cost_and_gradient(problem, coordinates, points, monkeypatch):
    """The costs at all the points, and the gradient that a search of the first one alone leaves in its lane."""
    searches, make = [], search.new_search

    def new_search(*arguments, **options):
        searches.append(make(*arguments, **options))
        return searches[-1]

    monkeypatch.setattr(search, "new_search", new_search)
    series, values = np.zeros(len(points), int), coordinates.to_natural(points)
    box = Box(coordinates.take(series), values, values, points, points)
    jobs = problem.search(series, box, points).jobs
    problem.search(series[:1], box.take(np.arange(1)), points[:1])
    return jobs.cost, searches[-1].gradient.array[:, 0]


def assert_exact_gradient(system, data, states, scales, monkeypatch):
    values, step = np.array([list(system.truth.values())], float), 1e-5
    coordinates = Coordinates(system.equations.parameters, scales, 0.7 * values)
    moves = step * np.eye(len(scales))
    points = coordinates.to_search(values) + np.r_[np.zeros((1, len(scales))), moves, -moves]
    mode = plain.approximate(system.equations, data, system.truth, states[0]).mean
    problem = Problem(system.equations, data, scales, np.nan_to_num(mode[None], nan=5.0))
    costs, gradient = cost_and_gradient(problem, coordinates, points, monkeypatch)
    above, below = costs[1:].reshape(2, -1)
    assert gradient == pytest.approx((above - below) / (2 * step), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_the_gradient_matches_finite_differences(case, monkeypatch):
    system, data, states = CASES[case]()
    scales = Space(system.equations, {name: (value, value) for name, value in system.truth.items()}).scales
    assert_exact_gradient(system, data, states, scales, monkeypatch)


def test_the_gradient_on_the_other_scales(monkeypatch):
    assert_exact_gradient(*drawn(GOMPERTZ), (Scale.LOG, Scale.LINEAR, Scale.SURVIVAL, Scale.SD), monkeypatch)


def test_a_series_that_the_equations_rule_out_has_no_likelihood():
    system, data, states = known_in(range(ROWS), [0], *drawn(SYSTEMS["a harvest and a power"]))
    data.columns["harvest"][0, 2] = 2 * np.exp(states[0, 2, 0])
    found = smooth(system.equations, data, system.truth)
    assert np.isnan(found.loglik).all()
    assert np.isnan(found.mean).all()
