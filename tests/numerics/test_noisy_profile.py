import math

import numpy as np
import pytest
from scipy.optimize import brentq

from fwsim.numerics.noisy_profile import Profile, walk
from fwsim.numerics.profile import profile_limits


def skewed(x):
    """The log-likelihood of a Poisson count of 4, against the log of its mean over 4."""
    return 4 * x - 4 * math.expm1(x)


EXACT = [brentq(lambda x: skewed(x) + 1.9207, *side) for side in ((-5, 0), (0, 5))]


def interval(profile, se, bounds=(-30, 30)):
    points = [point for bound in bounds for point in walk(profile, 0.0, se, bound)]
    return Profile.through(*np.reshape(points, (-1, 2)).T).interval()


@pytest.mark.parametrize("se", [0.02, 0.5, 20])
def test_limits_are_found_whatever_the_first_guess(se):
    assert interval(skewed, se) == pytest.approx(EXACT, abs=0.04)


def test_noise_and_a_common_shortfall_leave_the_limits_unbiased():
    generator = np.random.default_rng(2)
    limits = np.array([interval(lambda x: skewed(x) - generator.normal(1, 0.25), 0.5) for _ in range(100)])
    assert limits.mean(axis=0) == pytest.approx(EXACT, abs=0.04)
    assert limits.std(axis=0).max() < 0.1


def test_a_noisier_profile_has_a_lower_cutoff():
    x = np.linspace(-3, 3, 200)
    curve = Profile.through(x, np.random.default_rng(3).normal(-(x**2) / 2, 0.8))
    assert curve.scatter == pytest.approx(0.8, rel=0.2)
    assert curve.logliks.max() - curve.cutoff == pytest.approx(1.92 + 0.32, abs=0.15)


def test_a_side_that_levels_off_or_meets_its_bound_is_open():
    assert interval(lambda x: max(skewed(x), -1) if x > 0 else skewed(x), 0.5)[1] == math.inf
    assert interval(skewed, 0.5, bounds=(0, 30)) == pytest.approx((-math.inf, EXACT[1]), abs=0.04)


def test_without_points_nothing_is_ruled_out():
    assert interval(lambda _: -math.inf, 0.5, bounds=(0, 30)) == (-math.inf, math.inf)


def by_root_finding(profile):
    """As `interval`, by the finder for exact likelihoods, with its first guesses at 1.96 of the same SE."""
    top = profile(0.0)

    def deviance(_, values, starts):
        return np.array([2 * (top - profile(value)) for value in values]), starts

    return profile_limits(deviance, np.zeros(2), np.array([-30.0, 30]), np.array([-0.98, 0.98]), np.zeros((2, 1)))


def error_and_cost(finder, noise, repeats=100):
    """The root mean square error of the limits, in SEs, and the mean number of evaluations for an interval."""
    generator, evaluated = np.random.default_rng(4), []

    def profile(x):
        evaluated.append(x)
        return skewed(x) + generator.normal(0, noise)

    errors = (np.array([finder(profile) for _ in range(repeats)]) - EXACT) / 0.5
    return np.sqrt(np.mean(errors**2)), len(evaluated) / repeats


def test_under_noise_smoothing_beats_root_finding():
    """The reason for a second finder. Without noise, the shared one is the better."""
    assert error_and_cost(by_root_finding, 0, repeats=1)[0] < 0.001
    assert error_and_cost(by_root_finding, 0.3) == pytest.approx((0.19, 43), rel=0.05)
    assert error_and_cost(lambda profile: interval(profile, 0.5), 0.3) == pytest.approx((0.15, 12), rel=0.05)
