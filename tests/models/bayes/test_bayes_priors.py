import numpy as np
import pytest
from scipy import integrate, stats

from fwsim.models.bayes.settings import choose_priors, parse_prior
from fwsim.models.settings import SettingError


@pytest.mark.parametrize(
    "text",
    [
        "uniform(0.1, 4)",
        "Normal(1,2)",
        "half-normal(3)",
        "lognormal(-1, 0.5)",
        "exponential(0.01)",
        "gamma(3, 0.06)",
        "precision_gamma(0.01, 0.01)",
    ],
)
def test_the_sampled_density_is_that_of_the_distribution_used_for_overlap(text):
    prior, x = parse_prior(text), np.array([0.2, 0.9, 3.5])
    assert np.ptp(prior.log_kernel(x, np.log) - prior.distribution.logpdf(x)) < 1e-10
    assert prior.support == pytest.approx(prior.distribution.support())
    assert parse_prior(str(prior)) == prior


def test_gamma_priors_take_a_rate_and_precision_gamma_is_the_prior_of_an_sd():
    assert parse_prior("gamma(3, 0.06)").distribution.mean() == pytest.approx(50)
    below, _ = integrate.quad(parse_prior("precision_gamma(2, 3)").distribution.pdf, 0, 1.5)
    assert below == pytest.approx(stats.gamma(2, scale=1 / 3).sf(1 / 1.5**2))


def test_a_range_is_a_uniform_prior():
    assert parse_prior("−60:0") == parse_prior("uniform(-60, 0)")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("sgima", "gamma(1, 1)", "Did you mean 'sigma'"),
        ("sigma", "gama(1, 1)", "Did you mean 'gamma'"),
        ("sigma", "gamma(1)", r"gamma\(shape, rate\)"),
        ("sigma", "gamma(1, nan)", "rate must lie within"),
        ("sigma", "uniform(2, 1)", "low must be below high"),
        ("sigma", "normal(0, 1)", "cannot be negative"),
        ("sigma", "3", "is not a prior"),
    ],
)
def test_bad_priors_are_refused(name, text, message):
    with pytest.raises(SettingError, match=message):
        choose_priors({name: text}, {"sigma": True})
