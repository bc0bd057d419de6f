from dataclasses import replace

import numpy as np
import pytest

from fwsim.statespace.distributions import BetaBinomial, Binomial, Lognormal, NegativeBinomial, Normal, Poisson
from fwsim.statespace.equations import State
from fwsim.statespace.expressions import constant, exp, symbol
from fwsim.statespace.simulator import Fault
from tests.statespace.systems import GOMPERTZ, PREDATION, N, System, harvest, r

DRAWS = 20_000


def assert_mean(sample, expected):
    """Within four standard errors."""
    assert abs(sample.mean() - expected) < 4 * sample.std() / np.sqrt(sample.size)


@pytest.mark.parametrize(
    ("distribution", "mean", "variance"),
    [
        (Normal(N, constant(3)), 20, 9),
        (Lognormal(N, constant(0.3)), 20 * np.exp(0.045), 400 * np.exp(0.09) * np.expm1(0.09)),
        (Poisson(N / 10), 2, 2),
        (NegativeBinomial(N, constant(0.2)), 20, 100),
        (Binomial(N, constant(0.3)), 6, 4.2),
        (BetaBinomial(N, constant(0.3), constant(0.1)), 6, 4.2 * 3 / 1.1),
    ],
)
def test_the_moments_of_observations(distribution, mean, variance):
    y = replace(GOMPERTZ, observed={"y": distribution}).run(1, range(DRAWS)).observed["y"]
    assert_mean(y, mean)
    assert_mean((y - mean) ** 2, variance)


def test_the_moments_of_states_and_the_independence_of_their_noise():
    run = GOMPERTZ.run(4, range(DRAWS))
    x, mean, variance = run.log_states[..., 0], np.log(20), 0.0
    for step in range(1, 4):
        mean, variance = np.log(5) + 0.6 * mean, 0.36 * variance + 0.09
        assert_mean(x[:, step], mean)
        assert_mean((x[:, step] - mean) ** 2, variance)
    noise = np.c_[x[:, 1:] - 0.6 * x[:, :-1], np.log(run.observed["y"]) - x]
    assert np.abs(np.corrcoef(noise.T) - np.eye(7)).max() < 4 / np.sqrt(DRAWS)


def test_a_draw_depends_only_on_its_address():
    whole, part = PREDATION.run(12, range(20)), PREDATION.run(7, [13, 2])
    assert (part.log_states == whole.log_states[[13, 2], :7]).all()
    assert (part.observed["kills"] == whole.observed["kills"][[13, 2], :7]).all()
    fewer = replace(PREDATION, states=PREDATION.states[::-1], observed={"kills": PREDATION.observed["kills"]})
    assert (fewer.run(12, range(20)).observed["kills"] == whole.observed["kills"]).all()
    assert (PREDATION.run(12, range(20), seed=2).log_states[:, 1:] != whole.log_states[:, 1:]).all()


def test_a_state_reads_the_observation_of_its_own_row():
    observed = {"base": Normal(r, constant(0.1)), "rate": Normal(symbol("base"), constant(0.1))}
    run = System([State("N", N * exp(symbol("rate")), constant(0))], observed, {"r": 0.2}, {"N": 5}).run(6)
    assert np.diff(run.log_states[0, :, 0]) == pytest.approx(run.observed["rate"][0, :-1])


def test_a_state_that_goes_negative_is_reported_with_its_step():
    system = System([State("N", N - harvest, constant(0))], {"y": Poisson(N)}, {}, {"N": 25}, {"harvest": [10]})
    run = system.run(6, [7])
    assert run.faults == [Fault(7, 2, "N")]
    np.testing.assert_allclose(np.exp(run.log_states[0, :, 0]), [25, 15, 5, np.nan, np.nan, np.nan])
