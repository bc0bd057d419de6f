import numpy as np
import pytest

from fwsim.numerics.ensemble import sample


def test_two_modes_an_edge_and_a_narrow_ridge():
    def log_density(points, carried):
        x, y, z = points.T
        modes = np.logaddexp(np.log(0.75) - 8 * (x - 2) ** 2, np.log(0.25) - 8 * (x + 2) ** 2)
        return np.where(y > 0, modes - y - 0.5 * ((z - y) / 0.01) ** 2, -np.inf), x.copy()

    random = np.random.default_rng(1)
    start = np.c_[random.choice([-2.0, 2.0], 1000), np.ones((1000, 2))] + 1e-4 * random.standard_normal((1000, 3))
    points, carried = sample(log_density, start, np.zeros(1000), 400, random)
    x, y, z = points.T
    assert ((x > 0).mean(), y.mean(), np.median(y)) == pytest.approx((0.75, 1, np.log(2)), abs=0.09)
    assert (z - y).std() == pytest.approx(0.01, rel=0.1)
    assert (carried == x).all()
