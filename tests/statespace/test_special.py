import numpy as np
import pytest
from scipy import special, stats

from fwsim.statespace.derivatives import gradient
from fwsim.statespace.distributions import BetaBinomial, Binomial, NegativeBinomial, Poisson
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import ONE, symbol
from fwsim.statespace.special import log_gamma, log_upper_tail, log_ways

x, y, p, phi = map(symbol, ("x", "y", "p", "phi"))


def with_three_derivatives(expression, points):
    orders = [expression]
    for _ in range(3):
        orders.append(gradient(orders[-1], [x])[0])
    return evaluate(orders, {"x": points})


def test_log_gamma_and_its_derivatives():
    points = np.geomspace(1e-8, 1e12, 400)
    value, *slopes = with_three_derivatives(log_gamma(x), points)
    assert value == pytest.approx(special.gammaln(points), rel=1e-13, abs=1e-12)
    for order, found in enumerate(slopes):
        assert found == pytest.approx(special.polygamma(order, points), rel=1e-10, abs=0)
    assert np.isnan(evaluate([log_gamma(x)], {"x": [0, -0.5, -1.5, -20]})).all()


def test_the_binomial_coefficient():
    [found] = evaluate([log_ways(x, y)], {"x": 30, "y": np.arange(31)})
    assert np.exp(found) == pytest.approx(special.comb(30, np.arange(31)), rel=1e-11)


def test_the_normal_tail_and_its_derivatives():
    points = np.r_[np.linspace(-30, 30, 601), 0.0]
    value, slope, bend, _ = with_three_derivatives(log_upper_tail(x), points)
    hazard = np.exp(stats.norm.logpdf(points) - stats.norm.logsf(points))
    assert value == pytest.approx(stats.norm.logsf(points), abs=1e-10)
    assert slope == pytest.approx(-hazard, abs=1e-8)
    assert bend == pytest.approx(hazard * (points - hazard), abs=1e-6)


@pytest.mark.parametrize(
    ("distribution", "values"),
    [
        (Poisson(x), {"x": 0, "y": 0}),
        (NegativeBinomial(x, phi), {"x": 0, "y": 0, "phi": 0.1}),
        (Binomial(x, p), {"x": 5, "y": 0, "p": 0}),
        (Binomial(x, p), {"x": 5, "y": 5, "p": 1}),
        (Binomial(x, p), {"x": 0, "y": 0, "p": 0.3}),
    ],
)
def test_a_count_that_is_certain_costs_nothing(distribution, values):
    assert evaluate([distribution.cost(y, ONE)], values)[0] == pytest.approx(0, abs=1e-11)


@pytest.mark.parametrize(
    ("distribution", "values"),
    [
        (Poisson(x), {"x": 0, "y": 1}),
        (Poisson(x), {"x": -1, "y": 0}),
        (NegativeBinomial(x, phi), {"x": -1, "y": 0, "phi": 0.1}),
        (Binomial(x, p), {"x": 5, "y": 6, "p": 0.5}),
        (Binomial(x, p), {"x": 5, "y": 5, "p": 1.2}),
        (Binomial(x, p), {"x": 5, "y": 0, "p": -0.2}),
        (BetaBinomial(x, p, phi), {"x": 5, "y": 6, "p": 0.5, "phi": 0.1}),
    ],
)
def test_a_count_that_is_impossible_has_no_finite_cost(distribution, values):
    assert not np.isfinite(evaluate([distribution.cost(y, ONE)], values)[0])
