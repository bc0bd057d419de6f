"""Draws of parameters and states, against cases whose distributions are known exactly."""

import numpy as np
import pytest
from scipy import stats

from fwsim.statespace.draws import THOROUGH, Optimum, draw
from fwsim.statespace.fitter import box_around
from fwsim.statespace.smoothing import smooth
from tests.statespace.systems import GOMPERTZ
from tests.statespace.test_linear import PAIR, kalman, means_and_sds


def draws_of(equations, data, values, bounds):
    table, states = np.array([list(values.values())], float), smooth(equations, data, values).mean
    box = box_around(equations, data, bounds, table, states)
    return draw(Optimum(equations, data, box, table, states[0]), THOROUGH, 1)


def test_paths_have_the_kalman_smoothers_means_sds_and_correlations():
    data, _ = PAIR.drawn(30)
    data.columns["u"][0, [4, 5, 11]] = data.columns["v"][0, [5, 20, 29]] = np.nan
    exact = kalman(np.log(np.column_stack([data.columns["u"][0], data.columns["v"][0]])))
    paths = draws_of(PAIR.equations.holding(PAIR.truth), data, {}, {}).log_states
    mean, sd = means_and_sds(exact.smoothed)
    assert np.abs((paths.mean(axis=0) - mean) / sd).max() < 4.5 / np.sqrt(len(paths))
    np.testing.assert_allclose(paths.std(axis=0), sd, rtol=0.1)
    # With no observation in row 5, its second state is 0.4 N + 0.5 P of the row before, and little else.
    assert np.corrcoef(paths[:, 5, 1], paths[:, 4] @ [0.4, 0.5])[0, 1] > 0.4


@pytest.mark.parametrize("highest", [2.0, 0.55])
def test_a_slope_is_normal_within_its_bounds_even_when_its_estimate_is_on_one(highest):
    data, states = GOMPERTZ.drawn(12)
    data.known[...], x = states, states[0, :, 0]
    slope, error = x[:-1] @ (x[1:] - np.log(5)) / (x[:-1] @ x[:-1]), 0.3 / np.sqrt(x[:-1] @ x[:-1])
    assert slope > 0.55
    equations = GOMPERTZ.equations.holding({"r": 5, "sigma": 0.3, "tau": 0.15})
    found = draws_of(equations, data, {"b": min(slope, highest)}, {"b": (-2, highest)})
    exact = stats.truncnorm((-2 - slope) / error, (highest - slope) / error, slope, error)
    assert found.effective > THOROUGH.effective
    np.testing.assert_allclose(
        exact.cdf(np.quantile(found.values["b"], [0.025, 0.5, 0.975])), [0.025, 0.5, 0.975], atol=0.05
    )
    assert found.values["b"].std() == pytest.approx(exact.std(), rel=0.15)
