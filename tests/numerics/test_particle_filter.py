import numpy as np
import pytest

from fwsim.errors import FwsimError
from fwsim.numerics.particle_filter import choose_ancestors, estimate_likelihood, log_mean_exp, particle_zeros
from tests.numerics.linear_gaussian import TRUTH, LinearGaussian

KEY = (1, 2)


def plain_ancestors(log_weights, offset):
    weights = np.exp(log_weights - log_weights.max())
    draws = (np.arange(len(weights)) + offset) / len(weights)
    ancestors = np.searchsorted(np.cumsum(weights) / weights.sum(), draws, side="right")
    return ancestors, log_weights.max() + np.log(weights.mean()), weights.sum() ** 2 / (weights**2).sum()


@pytest.mark.parametrize("spread", [0.1, 3, 2000])
@pytest.mark.parametrize("offset", [0.0, 0.37, 0.999])
def test_resampling_matches_numpy(spread, offset):
    log_weights = np.random.default_rng(1).normal(-5000, spread, 160)
    log_weights[[0, 1, 77, -1]] = -np.inf
    lanes, ancestors = particle_zeros(1, 160)[0], np.zeros(160, np.uint32)
    lanes.flat = log_weights
    found = choose_ancestors(lanes, offset, ancestors)
    expected, *summaries = plain_ancestors(log_weights, offset)
    assert ancestors.tolist() == expected.tolist()
    assert found == pytest.approx(summaries)


@pytest.mark.parametrize("point", [TRUTH, [0.5, 1.5, 0.6, 0.0]])
@pytest.mark.parametrize("stretch", [20, 160])
def test_the_likelihood_is_kalmans(point, stretch):
    model = LinearGaussian(stretch=stretch)
    found = estimate_likelihood(model, point, 2048, 30, KEY)
    assert found.se < 0.12
    assert abs(found.loglik - model.kalman(point)) < 3 * found.se


def test_the_se_is_the_scatter_of_repeated_estimates():
    model = LinearGaussian(size=20)
    found = [estimate_likelihood(model, TRUTH, 256, 6, (seed, 0)) for seed in range(60)]
    errors = np.array([each.loglik for each in found]) - model.kalman(TRUTH)
    assert np.sqrt(np.mean(errors**2) / np.mean([each.se**2 for each in found])) == pytest.approx(1, abs=0.25)


def test_likelihoods_are_averaged_and_not_their_logs():
    assert log_mean_exp(np.log([1.0, 2, 6]) - 900)[0] == pytest.approx(np.log(3) - 900)
    assert log_mean_exp(np.array([0, -np.inf])) == (pytest.approx(np.log(0.5)), np.inf)


@pytest.mark.parametrize(("value", "is_finite"), [(40, True), (np.inf, False)])
def test_a_collapse_points_at_its_observation(value, is_finite):
    model = LinearGaussian()
    model.observed[31] = value
    found = estimate_likelihood(model, TRUTH, 256, 2, KEY)
    assert (found.weakest, np.isfinite(found.loglik)) == (31, is_finite)
    assert found.effective_size < 1.5


def test_nan_is_an_error_that_says_where():
    model = LinearGaussian()
    model.observed[31] = np.nan
    with pytest.raises(FwsimError, match=r"observation 31 .* state \[.*\] and the parameters \[0.9, 0.5"):
        estimate_likelihood(model, TRUTH, 64, 2, KEY)
