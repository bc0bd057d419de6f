import tracemalloc

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize

from fwsim.numerics.iterated_filtering import Effort, Space, climb, iterated_filter, perturb
from fwsim.numerics.particle_filter import Noise, repeated
from fwsim.numerics.streams import normals
from tests.numerics.linear_gaussian import TRUTH, LinearGaussian

KEY = (3, 4)
MODEL = LinearGaussian()
# Deliberately rough: that of a regression of each observation on the one before.
REGRESSORS = np.array([MODEL.observed, np.ones(len(MODEL))])
INFORMATION = block_diag(REGRESSORS @ REGRESSORS.T / np.diff(MODEL.observed).var(), np.eye(2) * len(MODEL) / 2)
SPACE = Space(np.array([-2, -5, -3, -3.0]), np.array([2, 5, 3, 3.0]), lambda _: INFORMATION)


def exact_maximum(space):
    return -minimize(lambda x: -MODEL.kalman(x), TRUTH, bounds=list(zip(space.lower, space.upper, strict=True))).fun


def test_perturbation_is_the_factor_times_normals_of_its_own():
    def perturbed(start, factor, lower, upper):
        parameters = repeated(start, 4096)
        perturb(parameters, factor, np.full((2, 6), [[lower], [upper]]), Noise(KEY, 5), 9)
        return parameters.reshape(6, -1)

    shocks = perturbed(np.zeros(6), np.eye(6), -np.inf, np.inf)
    a_models_own = normals(KEY, (np.arange(4096), 5, 9), 6).T
    np.testing.assert_allclose(np.cov(shocks, a_models_own), np.eye(12), atol=0.07)
    factor = np.tril(np.random.default_rng(0).normal(size=(6, 6)))
    expected = np.clip(np.arange(6)[:, None] + factor @ shocks, -1, 6)
    np.testing.assert_allclose(perturbed(np.arange(6), factor, -1.0, 6.0), expected, atol=1e-12)


@pytest.mark.parametrize("start", [[-0.5, -2, 1, 1], [0.0, 3, -1.5, 0.5]])
def test_if2_reaches_kalmans_maximum_from_afar(start):
    top = exact_maximum(SPACE)
    assert MODEL.kalman(start) < top - 50
    found = iterated_filter(MODEL, SPACE, np.array(start), Effort(2048, 45), KEY)
    assert top - MODEL.kalman(found) < 0.3


@pytest.mark.parametrize(
    "space",
    [SPACE, SPACE.holding(0, 0.7), Space(SPACE.lower, np.array([0.75, 5, 3, 3]), SPACE.information)],
    ids=["free", "held", "bounded"],
)
def test_climbing_ends_closer_still(space):
    start = np.array([0.7, 0.8, 0.3, 0.2])
    found = climb(MODEL, space, start, MODEL.restarts, Effort(4096, 40), KEY)
    assert ((space.lower <= found) & (found <= space.upper)).all()
    assert 0 < exact_maximum(space) - MODEL.kalman(found) < 0.1
    assert (found[0] == space.upper[0]) == (space is not SPACE)


def test_the_nearest_point_stays_on_a_ridge():
    information = np.linalg.inv([[1, 9.0], [9, 100]])
    space = Space(np.array([0, -50.0]), np.array([5, 50.0]), lambda _: information)
    assert space.nearest(np.array([-1, 2.0]), information) == pytest.approx([0, 11])
    assert space.holding(1, 12).nearest(np.array([1, 2.0]), information) == pytest.approx([1.9, 12])


def test_memory_does_not_grow_with_iterations():
    def peak(iterations):
        tracemalloc.start()
        iterated_filter(LinearGaussian(size=10), SPACE, TRUTH, Effort(1024, iterations), KEY)
        _, highest = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return highest

    peak(2)  # compiles
    assert peak(200) < 1.1 * peak(5)
