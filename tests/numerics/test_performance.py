import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from fwsim.numerics import performance
from fwsim.numerics.criteria import deltas_and_weights, information_criteria
from fwsim.numerics.profile import Z_95, profile_limits


@pytest.mark.parametrize("method", ["CC", "MI_LOGT", "MI_T"])
def test_measures_match_statas_simsum(shared, method):
    fits = pd.read_csv(shared("data/misim/misim.csv")).query("method == @method")
    stata = pd.read_csv(shared("data/misim/stata_summary.csv")).query("method == @method").set_index("stat")
    errors = fits.b.to_numpy() - 0.5
    rmse = performance.root_mean_square(errors)
    ours = {
        "bias": performance.mean(errors),
        "empse": performance.empirical_se(errors),
        "mse": (rmse.value**2, 2 * rmse.value * rmse.mcse),
        "cover": performance.proportion(np.abs(errors) <= Z_95 * fits.se.to_numpy()),
    }
    for name, measure in ours.items():
        assert tuple(measure) == pytest.approx(tuple(stata.loc[name, ["est", "mcse"]]), rel=1e-6), name


@pytest.mark.parametrize(
    "measure",
    [
        lambda rng: performance.median(rng.lognormal(size=400)),
        lambda rng: performance.success_rate(rng.geometric(0.02, 400), np.ones(400, bool)),
    ],
)
def test_other_errors_match_the_spread_over_repeats(measure):
    rng = np.random.default_rng(3)
    values, errors = np.array([measure(rng) for _ in range(1500)]).T
    assert errors.mean() == pytest.approx(values.std(), rel=0.06)


def test_too_few_replicates_give_no_error_estimate():
    assert np.isnan(performance.mean(np.array([]))).all()
    assert performance.median(np.array([2.0])).value == 2
    assert np.isnan(performance.root_mean_square(np.array([2.0])).mcse)


def test_criteria_and_weights():
    found = information_criteria(np.array([-10.0, -10.0]), np.array([3, 3]), np.array([20, 4]))
    assert found["AIC"][0] == 26
    assert found["AICc"][0] == 27.5
    assert found["BIC"][0] == pytest.approx(20 + 3 * np.log(20))
    assert np.isnan(found["AICc"][1])
    delta, weight = deltas_and_weights(np.array([5.0, np.nan, 5 + 2 * np.log(3)]))
    np.testing.assert_allclose(delta, [0, np.nan, 2 * np.log(3)])
    np.testing.assert_allclose(weight, [0.75, np.nan, 0.25])


def test_profile_limits_of_a_skewed_likelihood_and_a_flat_one():
    def deviance(which, value, start):  # of a Poisson log mean, after one event
        return np.where(which == 2, 0.0, 2 * (np.exp(value) - 1 - value)), start

    bounds = np.array([-20.0, 20, 20])
    limits = profile_limits(deviance, np.zeros(3), bounds, np.array([-2.0, 2, np.nan]), np.zeros((3, 1)))
    assert deviance(np.arange(2), limits[:2], None)[0] == pytest.approx(3.8415, abs=0.005)
    assert limits[0] < 0 < limits[1]
    assert limits[2] == 20


@pytest.mark.parametrize("successes", [0, 7, 20])
def test_wilson_interval_matches_scipy(successes):
    expected = binomtest(successes, 20).proportion_ci(method="wilson")
    assert performance.wilson_interval(successes / 20, 20) == pytest.approx(tuple(expected), abs=1e-4)
