import numpy as np
import pytest
from scipy import stats

from fwsim.models.continuous.flat_prior import upper_limits
from fwsim.models.continuous.parameters import Name, priors_for
from fwsim.models.continuous.settings import ContinuousSettings
from fwsim.models.continuous.simulator import simulate_surveys


@pytest.mark.parametrize("uses_diet", [False, True])
def test_the_limits_are_those_of_a_regression_with_flat_priors(uses_diet):
    """With exact surveys and a known σ, the posterior of (r, c) is a normal cut off at 0, which is sampled here."""
    surveys = simulate_surveys(ContinuousSettings(sample_size=8, gaps=[1, 2], sigma=0.6, survey_cv=0), 1, 1)
    gaps, predator, log_prey = np.diff(surveys.times), surveys.predator[:-1], np.log(surveys.prey)
    draws = {"log_c": np.log([1e-9, 2e-9]), "sigma": np.full(2, 0.6), "log_prey": log_prey, "predator": predator}
    draws["eaten"] = 7 * np.exp(draws["log_c"])
    chains = {key: each[None] for key, each in draws.items()}
    found = upper_limits(chains, gaps, priors_for({"r": "0:1000"}, surveys), uses_diet)

    rates = np.array([[1, 0], [2, 0]]) if uses_diet else np.eye(2)  # [prey, coefficient]
    design = np.hstack([np.kron(np.eye(2), np.ones((7, 1))), np.kron(rates, -predator[:, None])])[:, : 4 - uses_diet]
    design, growth = design * np.tile(gaps, 2)[:, None] ** 0.5, (np.diff(log_prey, axis=0).T / gaps**0.5).ravel()
    normal = stats.multivariate_normal(np.linalg.lstsq(design, growth)[0], 0.36 * np.linalg.inv(design.T @ design))
    sampled = normal.rvs(400_000, np.random.default_rng(1))
    r1, r2, *c = np.quantile(sampled[(sampled > 0).all(axis=1)], 0.975, axis=0)
    assert found[Name("eaten", 1)] == pytest.approx(7 * np.exp(found[Name("c", 1)]), rel=1e-3)
    assert [found[Name("r", prey)] for prey in (0, 1)] == pytest.approx([r1, r2], rel=0.05)
    assert [np.exp(found[Name("c", prey)]) for prey in (0, 1)] == pytest.approx(rates[:, : len(c)] @ c, rel=0.06)
