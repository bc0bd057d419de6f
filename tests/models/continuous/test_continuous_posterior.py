import dataclasses

import numpy as np
import pytest
from scipy import stats

from fwsim.models.continuous.dynamics import Rates, expected_path
from fwsim.models.continuous.likelihood import Posterior, prepare
from fwsim.models.continuous.parameters import Form, priors_for
from fwsim.models.continuous.settings import ContinuousSettings
from fwsim.models.continuous.simulator import simulate_surveys
from fwsim.models.continuous.turnover import tissue_shares
from fwsim.models.feeding.responses import feeding_rate
from tests.models.bayes.densities import assert_same_posterior

PRIORS = {"log_c": "-12:-5", "log_c2": "normal(-7, 2)", "r3": "normal(0, 1)", "sigma1": "0.05:2"}


def gappy_surveys():
    settings = ContinuousSettings(
        c=[1e-3, 2e-3, 5e-4], r=0.3, mass=[1, 2, 3], sample_size=4, gaps=[1, 3], half_life=200
    )
    surveys = simulate_surveys(settings, 1, 1)
    prey, diet = surveys.prey.copy(), surveys.diet.copy()
    prey[0, 1] = prey[2, 0] = diet[1] = np.nan
    return dataclasses.replace(surveys, prey=prey, diet=diet)


@pytest.mark.parametrize(("uses_diet", "survey_error"), [(True, "normal"), (False, "lognormal")])
def test_the_coordinates_leave_the_posterior_as_the_manual_states_it(uses_diet, survey_error):
    surveys = gappy_surveys()
    data, gaps = prepare(surveys, survey_error), np.diff(surveys.times)
    predator_cv = (surveys.predator_se / surveys.predator)[:-1]

    def to_parameters(free, kept):
        log_predator = np.log(surveys.predator[:-1]) + predator_cv * free["P"]
        scatter = [kept["diet_scatter"]] if uses_diet else []
        return np.r_[kept["log_c"], kept["r"], kept["sigma"], log_predator, kept["log_prey"].ravel(), scatter]

    def plain(parameters):
        log_c, r, sigma, log_predator, x, scatter = np.split(parameters, [3, 6, 9, 12, 24])
        x = x.reshape(4, 3)
        total = stats.uniform.logpdf(log_c[[0, 2]], -12, 7).sum() + stats.norm.logpdf(log_c[1], -7, 2)
        total += stats.expon.logpdf(r[:2], scale=100).sum() + stats.norm.logpdf(r[2])
        total += stats.uniform.logpdf(sigma[0], 0.05, 1.95)
        total += (stats.gamma.logpdf(sigma[1:] ** -2, 0.01, scale=100) - 3 * np.log(sigma[1:])).sum()
        total += stats.norm.logpdf(log_predator, np.log(surveys.predator[:-1]), predator_cv).sum()
        for t, gap in enumerate(gaps):
            kills = feeding_rate(np.exp(log_c + x[t])) * np.exp(log_predator[t])
            expected = x[t] + (r - kills / np.exp(x[t])) * gap
            total += stats.norm.logpdf(x[t + 1], expected, sigma * gap**0.5).sum()
        for t, i in np.argwhere(np.isfinite(surveys.prey)):
            seen, se = surveys.prey[t, i], surveys.prey_se[t, i]
            if survey_error == "lognormal" or np.isnan(surveys.prey[:t, i]).all():
                total += stats.norm.logpdf(np.log(seen), x[t, i], se / seen)
            else:
                total += stats.norm.logpdf(seen, np.exp(x[t, i]), se)
        if uses_diet:
            shares = tissue_shares(x, log_c + np.log([1, 2, 3]), gaps, surveys.turnover)
            precision = 1 / (1 / (0.25 / 0.05**2 - 1) + scatter**2)
            total += sum(stats.dirichlet.logpdf(surveys.diet[t], precision * shares[t]) for t in (0, 2, 3))
            total += stats.expon.logpdf(scatter[0])
        return total

    assert_same_posterior(
        Posterior(priors_for(PRIORS, surveys), Form("integrated" if uses_diet else "abundance")),
        data,
        to_parameters,
        plain,
    )


@pytest.mark.parametrize("prior", [{}, {"h": "gamma(3, 10)"}])
def test_so_do_those_of_handling_crowding_and_a_shared_error(prior):
    settings = ContinuousSettings(sample_size=3, gaps=[1, 2], survey_error="lognormal", diet_shared_sd=0.4)
    surveys = simulate_surveys(settings, 1, 1)
    gaps, typical = np.diff(surveys.times), surveys.prey.mean(axis=0)

    def to_parameters(free, kept):
        each_prey = [kept[key] for key in ("log_c", "h", "r", "s", "sigma")]
        return np.r_[
            *each_prey, free["shared"], np.log(kept["predator"]), kept["log_prey"].ravel(), kept["diet_scatter"]
        ]

    def plain(parameters):
        log_c, h, r, s, sigma, shared, log_predator, *x = parameters[:-1].reshape(-1, 2)
        x, c, scatter = np.array(x), np.exp(log_c), parameters[-1]
        handling = stats.gamma(3, scale=0.1) if prior else stats.lognorm(2, scale=1 / (2 * c * typical))
        expected = expected_path(Rates(r, c, h, s), x[:-1], np.exp(log_predator), gaps)[-1]
        shares = tissue_shares(x, log_c + shared * 0.4 / np.sqrt(2), gaps, surveys.turnover)
        precision = 1 / (1 / (0.25 / 0.05**2 - 1) + scatter**2)
        parts = [
            handling.logpdf(h),
            stats.expon.logpdf(r, scale=100),
            stats.expon.logpdf(s * typical * 1.5),
            stats.gamma.logpdf(sigma**-2, 0.01, scale=100) - 3 * np.log(sigma),
            stats.norm.logpdf(shared),
            stats.expon.logpdf(scatter),
            stats.norm.logpdf(log_predator, np.log(surveys.predator[:-1]), 0.1),
            stats.norm.logpdf(x, np.log(surveys.prey), 0.1),
            stats.norm.logpdf(x[1:], expected, sigma * gaps[:, None] ** 0.5),
            stats.beta.logpdf(surveys.diet[:, 0], *(precision * shares).T),
        ]
        return sum(map(np.sum, parts))

    target = Posterior(priors_for(prior, surveys, saturates=True), Form("integrated", "typeII", True))
    assert_same_posterior(target, prepare(surveys, "lognormal"), to_parameters, plain)
