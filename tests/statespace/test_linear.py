"""A model that is linear in the logs, for which the Kalman filter is exact, and so is Laplace's approximation."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import optimize, stats

from fwsim.statespace.distributions import Lognormal
from fwsim.statespace.equations import State
from fwsim.statespace.expressions import constant, exp, log
from fwsim.statespace.filtering import predict
from fwsim.statespace.fitter import fit_candidates
from fwsim.statespace.smoothing import smooth
from tests.statespace.systems import GOMPERTZ, NEAR_THE_MODE, N, P, System, b, sigma, tau

SLOPES, DRIFT = np.array([[0.7, -0.3], [0.4, 0.5]]), np.array([2.0, 0.0])
LOADINGS, FIRST = np.array([[1.0, 0.0], [0.5, 1.0]]), np.array([50.0, 20.0])
PAIR = System(
    [
        State("N", exp(2 + 0.7 * log(N) + b * log(P)), sigma, Lognormal(constant(50), constant(0.5))),
        State("P", N**0.4 * P**0.5, constant(0.1), Lognormal(constant(20), constant(0.5))),
    ],
    {"u": Lognormal(N, tau), "v": Lognormal(N**0.5 * P, tau)},
    {"b": -0.3, "sigma": 0.25, "tau": 0.15},
    {"N": 40, "P": 25},
)


class Kalman(NamedTuple):
    loglik: float
    predicted: list  # each row's mean and covariance
    smoothed: list


def kalman(y):
    mean, covariance, loglik, predicted, filtered = np.log(FIRST), 0.25 * np.eye(2), 0.0, [], []
    for row in y:
        predicted.append((mean, covariance))
        seen = ~np.isnan(row)
        if seen.any():
            spread = LOADINGS[seen] @ covariance @ LOADINGS[seen].T + 0.15**2 * np.eye(seen.sum())
            loglik += stats.multivariate_normal.logpdf(row[seen], LOADINGS[seen] @ mean, spread)
            gain = covariance @ LOADINGS[seen].T @ np.linalg.inv(spread)
            mean, covariance = mean + gain @ (row[seen] - LOADINGS[seen] @ mean), covariance - gain @ spread @ gain.T
        filtered.append((mean, covariance))
        mean, covariance = DRIFT + SLOPES @ mean, SLOPES @ covariance @ SLOPES.T + np.diag([0.25**2, 0.1**2])
    smoothed = [filtered[-1]]
    for (mean, covariance), (ahead, spread) in zip(filtered[-2::-1], predicted[:0:-1], strict=True):
        gain, (later, later_spread) = covariance @ SLOPES.T @ np.linalg.inv(spread), smoothed[0]
        smoothed.insert(0, (mean + gain @ (later - ahead), covariance + gain @ (later_spread - spread) @ gain.T))
    return Kalman(loglik, predicted, smoothed)


def means_and_sds(rows):
    return np.array([mean for mean, _ in rows]), np.sqrt([covariance.diagonal() for _, covariance in rows])


@pytest.fixture(scope="module")
def pair():
    data, _ = PAIR.drawn(30)
    data.columns["u"][0, [4, 5, 11]] = data.columns["v"][0, [5, 20, 29]] = np.nan
    y = np.log(np.column_stack([data.columns["u"][0], data.columns["v"][0]]))
    return data, y, kalman(y)


def test_the_likelihood_and_the_smoother(pair):
    data, _, exact = pair
    found = smooth(PAIR.equations, data, PAIR.truth)
    assert found.loglik[0] == pytest.approx(exact.loglik, abs=1e-9)
    mean, sd = means_and_sds(exact.smoothed)
    assert (np.abs(found.mean[0] - mean) < NEAR_THE_MODE * sd).all()
    np.testing.assert_allclose(found.sd[0], sd, atol=1e-9)


def test_predictions_one_step_ahead(pair):
    """The filter takes a variance of 10⁴ for a flat prior, which moves the first rows by some 10⁻⁵."""
    data, y, exact = pair
    found, (mean, sd) = predict(PAIR.equations, data, PAIR.truth), means_and_sds(exact.predicted)
    np.testing.assert_allclose((found.state_mean[0, 1:], found.state_sd[0, 1:]), (mean[1:], sd[1:]), atol=1e-5)
    spread = np.sqrt([(LOADINGS @ covariance @ LOADINGS.T).diagonal() + 0.15**2 for _, covariance in exact.predicted])
    for k, column in enumerate("uv"):
        centre = mean @ LOADINGS[k]
        np.testing.assert_allclose(np.log(found.expected[column][0, 1:]), centre[1:], atol=1e-5)
        np.testing.assert_allclose(found.residuals[column][0, 1:], ((y[:, k] - centre) / spread[:, k])[1:], atol=1e-4)
        assert np.isnan(found.residuals[column][0, 0])


def test_predictions_of_a_known_state_start_afresh_at_each_site():
    data, states = GOMPERTZ.drawn(12)
    data.known[...], data.is_linked[0, 5] = states, False
    residuals = np.r_[np.nan, (states[0, 1:, 0] - np.log(5) - 0.6 * states[0, :-1, 0]) / 0.3]
    residuals[6] = np.nan
    np.testing.assert_allclose(
        predict(GOMPERTZ.equations, data, GOMPERTZ.truth).residuals["N"][0], residuals, atol=1e-6
    )


BOUNDS = {"r": (0.01, 1000), "b": (-2, 2), "sigma": (0.001, 3), "tau": (0.001, 3)}


def gompertz_loglik(y, log_r, b, log_sigma, tau=0.15):
    """With a flat prior, the first count only sets the state."""
    mean, variance, loglik = y[0], tau**2, 0.0
    for count in y[1:]:
        mean, variance = log_r + b * mean, b * b * variance + np.exp(2 * log_sigma)
        spread = variance + tau**2
        loglik -= 0.5 * ((count - mean) ** 2 / spread + np.log(2 * np.pi * spread))
        mean, variance = mean + variance / spread * (count - mean), variance * tau**2 / spread
    return loglik


def test_estimates_and_profile_limits():
    data, _ = GOMPERTZ.drawn(40)
    y, (steps, freedom) = np.log(data.columns["y"][0]), (39, 37)
    [fit] = fit_candidates(GOMPERTZ.equations, data, BOUNDS, {"only": {"tau": 0.15}}, "profile")
    best = optimize.minimize(lambda point: -gompertz_loglik(y, *point), [1.6, 0.6, -1.2])
    assert fit.loglik[0] == pytest.approx(-best.fun, abs=1e-6)
    assert (fit.k, fit.n_obs[0], fit.transitions[0], fit.status[0]) == (3, 39, 39, "ok")

    fall = steps / 2 * np.log1p(stats.t.ppf(0.975, freedom) ** 2 / freedom)
    scales = {"r": np.log, "b": np.asarray, "sigma": np.log}
    for place, (name, scale) in enumerate(scales.items()):
        value, *limits = np.ravel(fit.estimates[name][:3])
        assert scale(value) == pytest.approx(best.x[place], abs=1e-3)
        assert limits[0] < value < limits[1]
        if name == "sigma":
            limits = np.array(limits) * np.sqrt(freedom / steps)
        for limit in scale(limits):

            def cost(others, place=place, limit=limit):
                return -gompertz_loglik(y, *np.insert(others, place, limit))

            assert optimize.minimize(cost, np.delete(best.x, place)).fun - best.fun == pytest.approx(fall, abs=0.01)


def test_wald_limits_of_known_states_are_those_of_a_regression():
    data, states = GOMPERTZ.drawn(25)
    data.known[...] = states
    [fit] = fit_candidates(GOMPERTZ.equations, data, BOUNDS, {"only": {"tau": 0.15}}, "wald")
    line = stats.linregress(states[0, :-1, 0], states[0, 1:, 0])
    expected = line.slope + np.array([0, -1, 1]) * stats.t.ppf(0.975, 22) * line.stderr
    assert np.ravel(fit.estimates["b"][:3]) == pytest.approx(expected, abs=2e-3)
