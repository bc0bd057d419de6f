import numpy as np
import pytest

from fwsim.models.feeding.responses import availability, feeding_rate


def test_the_rate_is_half_its_ceiling_where_handling_takes_half_the_time():
    a, h = 0.2, 0.5
    rates = feeding_rate(a * np.array([1 / (a * h), 1e12]), h, axis=None)
    assert rates == pytest.approx([0.5 / h, 1 / h])


def test_prey_share_the_time_that_interference_leaves():
    encounters, handling, interference = np.array([[3.0, 5.0]]), np.array([0.2, 0.7]), 1.5
    rates = feeding_rate(encounters, handling, interference)
    searching = rates[0, 0] / encounters[0, 0]
    assert searching + (rates * handling).sum() + searching * interference == pytest.approx(1)
    assert rates[0, 1] / rates[0, 0] == pytest.approx(5 / 3)


def test_availability():
    assert availability(6.0) == 6
    assert availability(6.0, 4.0, theta=2, m=0.5) == 9
