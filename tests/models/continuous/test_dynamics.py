"""Against SciPy's solution of the equations as the manual states them."""

import numpy as np
import pytest
from scipy import integrate

from fwsim.models.continuous.consumption import as_type_one, consumption
from fwsim.models.continuous.dynamics import Rates, expected_path
from fwsim.models.continuous.model import Continuous
from fwsim.models.continuous.settings import ContinuousSettings
from fwsim.models.continuous.simulator import simulate_surveys, true_rates
from fwsim.models.feeding.responses import feeding_rate

QUIET = {"sigma": 1e-12, "survey_cv": 0, "gaps": [0.5, 2], "sample_size": 4}
SATED, CROWDED = {"response": "typeII", "h": [0.3, 0.1]}, {"s": [2e-4, 5e-4]}


def solve(rates, start, predator, gap):
    """The prey at the end, and the integrals of f and of f / N."""

    def slopes(_, state):
        prey = state[: len(start)]
        kills = feeding_rate(rates.c * prey, 0 if rates.h is None else rates.h)
        growth = rates.r - (0 if rates.s is None else rates.s * prey)
        return np.r_[growth * prey - kills * predator, kills, kills / prey]

    path = integrate.solve_ivp(slopes, (0, gap), np.r_[start, 0 * start, 0 * start], rtol=1e-10, atol=1e-12)
    return np.split(path.y[:, -1], 3)


@pytest.mark.parametrize("changes", [{}, SATED, CROWDED, SATED | CROWDED])
def test_without_noise_the_prey_and_what_is_eaten_solve_the_equations(changes):
    settings = ContinuousSettings(**QUIET, **changes)
    simulated = Continuous().simulate(settings, 1, range(1, 2))
    [surveys], rates = simulated.data, true_rates(settings)
    gaps, predator = np.diff(surveys.times), surveys.predator[:-1]
    parts = [solve(rates, *each) for each in zip(surveys.prey, predator, gaps, strict=False)]
    ends, kills, risks = np.swapaxes(parts, 0, 1)
    assert surveys.prey[1:] == pytest.approx(ends, rel=1e-4)

    sums = {"kill_rate": kills.sum(axis=0), "eaten": predator @ kills, "predation_rate": predator @ risks}
    as_fitted = consumption(rates, np.log(surveys.prey), predator, gaps)
    for kind, total in sums.items():
        assert [simulated.true_values[f"{kind}{i}"][0] for i in (1, 2)] == pytest.approx(total / 3, rel=2e-4)
        assert as_fitted[kind] == pytest.approx(total / 3, rel=2e-3)


def test_however_fast_a_prey_grows_it_settles_at_its_level():
    rates = Rates(*np.array([[500.0], [1e-9], [0.1], [0.25]]))
    assert np.exp(expected_path(rates, np.zeros((1, 1)), np.ones(1), np.ones(1))[-1]) == pytest.approx(2000)


def test_a_replicate_does_not_depend_on_its_batch():
    settings = ContinuousSettings(**SATED, **CROWDED, diet_shared_sd=0.3)
    together, alone = Continuous().simulate(settings, 1, range(1, 6)).data[3], simulate_surveys(settings, 1, 4)
    assert np.array_equal(together.prey, alone.prey)
    assert np.array_equal(together.diet, alone.diet)


def test_a_sated_predator_can_be_put_as_fewer_that_search():
    settings = ContinuousSettings(**QUIET, **SATED, **CROWDED)
    surveys, rates = simulate_surveys(settings, 1, 1), true_rates(settings)
    draws = rates._asdict() | {"log_c": np.log(rates.c), "log_prey": np.log(surveys.prey)}
    draws, gaps = draws | {"predator": surveys.predator[:-1]}, np.diff(surveys.times)
    plain = as_type_one({key: each[None] for key, each in draws.items()}, gaps)
    growth = np.diff(plain["log_prey"][0], axis=0) / gaps[:, None]
    assert growth == pytest.approx(rates.r - np.outer(plain["predator"], rates.c), abs=1e-3)
    assert (plain["predator"] < 0.9 * surveys.predator[:-1]).all()
