import numpy as np
from scipy import stats

from fwsim.numerics.quantiles import binomial_counts, multinomial_counts, poisson_counts

RANDOM = np.random.default_rng(0)
NORMAL = 1.5 * RANDOM.standard_normal(3000)


def test_counts_are_scipys_quantiles():
    mean, trials = np.exp(RANDOM.uniform(-8, 12, 3000)), np.rint(np.exp(RANDOM.uniform(0, 9, 3000)))
    chance, level = RANDOM.beta(0.3, 0.3, 3000), stats.norm.cdf(NORMAL)
    np.testing.assert_array_equal(poisson_counts(mean, NORMAL), stats.poisson.ppf(level, mean))
    np.testing.assert_array_equal(binomial_counts(trials, chance, NORMAL), stats.binom.ppf(level, trials, chance))


def test_edges():
    np.testing.assert_array_equal(poisson_counts(np.array([0, np.nan]), np.full(2, 5.0)), [0, np.nan])
    assert binomial_counts(np.array([0.0, 9, 9]), np.array([0.5, 0, 1]), np.full(3, 4.0)).tolist() == [0, 0, 9]


def test_multinomial_counts_have_the_right_moments():
    chances = np.array([0.2, 0.5, 0.3])
    counts = multinomial_counts(20, np.tile(chances, (20_000, 1)), RANDOM.standard_normal((20_000, 2)))
    assert (counts.sum(axis=1) == 20).all()
    np.testing.assert_allclose(counts.mean(axis=0), 20 * chances, atol=0.06)
    np.testing.assert_allclose(np.cov(counts.T), 20 * (np.diag(chances) - np.outer(chances, chances)), atol=0.15)
