import math

import jax
import numpy as np
import pytest
from scipy import integrate

from fwsim.models.continuous.turnover import log_mean_decay, tissue_shares, turnover_rate

INTAKE = np.array([2.0, 0.5, 1.0])
START, GROWTH, GAP = np.array([30.0, 400.0, 90.0]), np.array([0.7, -1.5, 0.0]), 2.0


def shares(turnover):
    log_prey = np.log(START) + np.outer([0, GAP], GROWTH)
    return tissue_shares(log_prey, np.log(INTAKE), np.array([GAP]), turnover)


def normalised(amounts):
    return np.divide(amounts, np.sum(amounts))


# At 0 and 1.5, growth and turnover cancel for one prey, and the closed form is 0 / 0.
@pytest.mark.parametrize("turnover", [0, 1e-9, 4e-5, 6e-5, 0.3, 1.5, 1.5 + 1e-7, 18.0, 500.0])
def test_shares_are_the_integral_of_equation_3(turnover):
    def eaten(start, growth):
        integrand = lambda s: math.exp(-turnover * (GAP - s)) * start * math.exp(growth * s)  # noqa: E731
        return integrate.quad(integrand, 0, GAP, epsabs=0, epsrel=1e-12)[0]

    assert shares(turnover)[1] == pytest.approx(normalised(INTAKE * list(map(eaten, START, GROWTH))), rel=1e-10)


def test_a_tissue_with_no_memory_records_the_moment_of_the_survey():
    first, second = shares(turnover_rate(0, "days"))
    assert first == pytest.approx(normalised(INTAKE * START))
    assert second == pytest.approx(normalised(INTAKE * START * np.exp(GROWTH * GAP)))


def test_half_of_the_tissue_is_left_after_a_half_life():
    assert math.exp(-turnover_rate(7, "years") * 7 / 365.25) == pytest.approx(0.5)
    assert math.exp(-turnover_rate(7, "weeks")) == pytest.approx(0.5)


def test_the_sampler_gets_true_gradients_at_zero_and_far_out():
    with jax.enable_x64(True):
        slopes = jax.jit(jax.vmap(jax.grad(log_mean_decay)))(np.array([0.0, 1e-3, 1e6, -1e6]))
    assert np.asarray(slopes) == pytest.approx([-0.5, -0.5 + 1e-3 / 12, -1e-6, -1 + 1e-6])
