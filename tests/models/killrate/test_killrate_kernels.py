"""The kernel's closed forms and series, far from any fit, and the intervals of a fit on a plateau."""

import itertools

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from fwsim.models.killrate.problem import Experiment, pose
from fwsim.models.killrate.records import Arenas, Records
from fwsim.models.killrate.terms import Candidate
from fwsim.numerics.profile import Z_95, profile_distances
from fwsim.numerics.scalar_marquardt import Searches

OFFERED = np.array([5.0, *np.geomspace(1, 3000, 20).round()])  # more designs than there are lanes
PREDATORS = np.array([0.0] + [1.0] * 20)
EATEN = np.floor(OFFERED * np.linspace(0, 1, 21))


def evaluated(likelihood, points, rows=slice(None)):
    """The log-likelihood and each row's hazard, at each point."""
    records = Records(
        OFFERED[None, None],
        EATEN[None, None],
        PREDATORS[None],
        None,
        PREDATORS[None],
        arenas=Arenas(duration=np.ones(21)),
    ).rows(np.arange(21)[rows])
    experiment = Experiment(records, likelihood)
    problem = pose(experiment, Candidate.named("prey_hyperbolic"))
    at = problem.search(np.zeros(len(points), np.int64), Searches.untied(points, points, points[:, None]))
    return experiment.loglik_constant - at.loss, at.expected[:, 0, experiment.cell_of_row]


@pytest.mark.parametrize("mortality", [1e-10, 0.02, 4.0])
def test_depletion_with_mortality_follows_its_differential_equation(mortality):
    values = np.array([(a, h, mortality) for a, h in itertools.product([1e-7, 0.8, 40, 1e5], [1e-9, 0.011, 3e3])])
    for (a, h, _), hazards in zip(values, evaluated("binomial", np.log(values))[1], strict=True):

        def rate(z, _time, a=a, h=h):
            return PREDATORS * a / (1 + a * h * OFFERED * np.exp(-z)) + mortality

        exact = integrate.odeint(rate, np.zeros(21), [0, 1], rtol=1e-12, atol=1e-22, mxstep=100_000)[-1]
        assert hazards == pytest.approx(exact, rel=1e-6, abs=0)


def test_an_arena_does_not_depend_on_those_beside_it():
    points = np.log([[30, 0.02, 0.1], [0.3, 0.5, 0.01]])
    assert (evaluated("binomial", points, slice(3))[1] == evaluated("binomial", points)[1][:, :3]).all()


@pytest.mark.parametrize("odds", [1e-5, 0.1, 900])
def test_the_beta_binomial_agrees_with_scipy(odds):
    [loglik], [hazard] = evaluated("beta_binomial", np.log([[0.8, 0.001, 0.02, odds]]))
    exact = stats.betabinom.logpmf(EATEN, OFFERED, -np.expm1(-hazard) / odds, np.exp(-hazard) / odds).sum()
    assert loglik == pytest.approx(exact, abs=1e-6)


def test_the_beta_binomial_becomes_the_binomial():
    point = np.log([[0.8, 0.001, 0.02, 1e-16]])
    assert evaluated("beta_binomial", point)[0] == pytest.approx(evaluated("binomial", point[:, :3])[0], abs=1e-6)


def test_a_limit_at_the_end_of_a_long_plateau_is_found_closely():
    cliffs = np.linspace(10, 25, 200)

    def root_deviance(which, distance):
        rise = np.exp(0.7 * (distance - cliffs[which]))
        return np.log1p(rise), 0.7 * rise / (1 + rise)

    distance, is_open = profile_distances(root_deviance, np.full(200, 45.0), np.full(200, 1.5), 1e-5)
    beyond = optimize.brentq(lambda x: np.log1p(np.exp(0.7 * x)) - Z_95, 0, 9)
    assert not is_open.any()
    assert distance == pytest.approx(cliffs + beyond, abs=1e-4)
