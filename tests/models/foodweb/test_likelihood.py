"""The compiled likelihood against the plain one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fwsim.models.foodweb import plain
from fwsim.models.foodweb.coordinates import coordinates_for
from fwsim.models.foodweb.likelihood import maximise
from fwsim.models.foodweb.model import FoodWeb
from fwsim.models.foodweb.responses import RESPONSES
from fwsim.models.foodweb.scaling import scale
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting, FoodWebSettings
from fwsim.numerics.multistart import new_jobs


@given(
    name=st.sampled_from(list(RESPONSES)),
    prey=st.sampled_from([1, 2, 5]),
    rows=st.integers(6, 45),
    spread=st.sampled_from([0.1, 1, 4]),
    missing=st.sampled_from([0, 0.03]),
    diet=st.sampled_from(["none", "estimated", "known"]),
    seed=st.integers(0, 10**6),
)
def test_value_at_any_parameters_and_data(name, prey, rows, spread, missing, diet, seed):
    rng, response = np.random.default_rng(seed), RESPONSES[name]
    states = np.exp(rng.normal(rng.normal(3, 3, prey + 1), spread, (rows, prey + 1)))
    shares, with_diet = rng.dirichlet(np.ones(prey), rows), diet != "none" and prey > 1
    states[3:][rng.random((rows - 3, prey + 1)) < missing] = np.nan
    shares[3:][rng.random(rows - 3) < 10 * missing] = np.nan
    diet_sd = rng.uniform(0.01, 1, rows) if diet == "known" else None
    values = {each: np.exp(rng.normal(-3, 2 * spread)) for each in response.parameters(prey)} | {
        "mu": rng.uniform(0.01, 9)
    }

    series = Series(np.log(states)[None], np.log(shares)[None], None if diet_sd is None else diet_sd[None])
    fitting = FoodWebFitting(candidates=name, data_models="integrated" if with_diet else "abundance", fixed=values)
    [fits] = FoodWeb().fit(series, fitting)
    expected = plain.log_likelihood(response, values, states, shares if with_diet else None, diet_sd)
    assert fits.loglik[0] == pytest.approx(expected, rel=1e-9, abs=1e-7)


@pytest.mark.parametrize("name", RESPONSES)
@pytest.mark.parametrize("prey", [2, 5])
def test_the_optimum_is_stationary_in_the_plain_likelihood(name, prey):
    """A wrong term in the Jacobian would stop the search where the true slope is not zero."""
    scenario = FoodWebSettings(
        response=name,
        prey=prey,
        sigma=0.3,
        steps=40,
        sample_size=40,
        extinction="keep",
        diet_scale="logit",
        diet_sd=0.05,
    )
    series = FoodWeb().simulate(scenario, 1, range(1, 2)).data
    [fits] = FoodWeb().fit(series, FoodWebFitting(candidates=name, data_models="integrated"))
    best = {each: float(fits.estimates[each].value[0]) for each in scenario.form.parameters(prey)}

    def loglik(values):
        return plain.log_likelihood(scenario.form, values, np.exp(series.log_abundance[0]), np.exp(series.log_diet[0]))

    assert fits.loglik[0] == pytest.approx(loglik(best), abs=1e-6)
    assert fits.loglik[0] >= loglik(FoodWeb().truth(scenario).parameters)
    for each in (each for each in best if not fits.estimates[each].at_bound[0]):
        assert max(loglik(best | {each: best[each] * factor}) for factor in (0.999, 1.001)) < fits.loglik[0] + 1e-4, (
            each
        )


def test_standard_errors_come_from_the_expected_information():
    scenario = FoodWebSettings(sigma=0.25, sample_size=60, diet_scale="logit", diet_sd=0.01)
    series, response = FoodWeb().simulate(scenario, 1, range(1, 2)).data, scenario.form
    states, scaled = np.exp(series.log_abundance[0]), scale(series, response)
    coordinates, truth = (
        coordinates_for(response, scaled.log_mean, response.parameters(2)),
        FoodWeb().truth(scenario).parameters,
    )
    start = coordinates.to_search(np.array([[truth[name] for name in coordinates.names]]))
    jobs = new_jobs(start[:, None], start - 1e-9, start + 1e-9, 1)
    variance = maximise(scaled.transitions, np.arange(1), jobs, np.tile([1e-12, 1.0], (1, 4, 1)))[0]

    def means(logs):
        values = dict(zip(coordinates.names, np.exp(logs), strict=True))
        killed = plain.kills(response, values, states[:-1])[0]
        both = np.c_[plain.expected_log_state(response, values, states[:-1]), np.log(killed[:, 0] / killed[:, 1])]
        return (both / np.sqrt(variance)).ravel()

    logs = np.log([truth[name] for name in coordinates.names])
    jacobian = np.array([(means(logs + step) - means(logs - step)) / 2e-5 for step in 1e-5 * np.eye(len(logs))])
    expected = np.sqrt(np.diag(np.linalg.inv(jacobian @ jacobian.T)))
    errors = np.abs(coordinates.stretch(jobs.point)) * jobs.standard_error
    np.testing.assert_allclose(errors[0] / np.exp(logs), expected, rtol=1e-4)
