import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from fwsim.models import derived
from fwsim.models.averaging import Average, average

Z = stats.norm.ppf(0.975)
INF, NAN = math.inf, math.nan


@pytest.mark.parametrize("scale", [np.positive, np.exp, lambda x: -np.exp(-x)], ids=["plain", "log", "mirrored"])
def test_limits_are_the_model_averaged_tail_areas_of_wald_intervals(scale):
    weights, centres, errors = np.array([[0.5, 0.3, 0.2], [0.1, 1.2, -0.4], [0.2, 0.9, 0.5]])
    limits = [
        optimize.brentq(lambda x, tail: weights @ stats.norm.cdf(x, centres, errors) - tail, -9, 9, args=tail)
        for tail in (0.025, 0.975)
    ]
    found = average(weights, scale(centres), scale(centres - Z * errors), scale(centres + Z * errors))
    assert found == pytest.approx([weights @ scale(centres), *scale(np.array(limits))], rel=1e-7)


def test_candidates_that_lack_the_quantity_leave_their_weight_to_the_others():
    both = average([0.3, 0.1], [1, 2], [0.5, 1], [2, 4])
    assert average([0.6, 0.3, 0.1], [None, 1, 2], [None, 0.5, 1], [None, 2, 4]) == pytest.approx(both)
    assert np.isnan(average([1], [NAN], [0], [1])).all()


def test_an_open_limit_opens_the_average_only_if_it_has_weight():
    assert average([0.7, 0.3], [10, 1e6], [8, 9], [13, INF])[::2] == (10, INF)
    assert 13 < average([0.99, 0.01], [10, 1e6], [8, 9], [13, INF]).upper < 14


def test_an_infinite_estimate_keeps_its_lower_limit():
    value, lower, upper = average([0.6, 0.4], [INF, INF], [20, 20], [INF, INF])
    assert (value, lower, upper) == (INF, pytest.approx(20), INF)
    assert average([0.5, 0.5], [INF, 10], [INF, 8], [INF, 13])[1:] == (pytest.approx(8.27, abs=0.05), INF)


def test_a_limit_that_was_not_worked_out_is_not_made_up():
    assert average([0.5, 0.5], [1, 3], [None, 2], [None, 4]) == pytest.approx([2, NAN, NAN], nan_ok=True)


def test_limits_come_from_the_candidates_that_have_them_if_those_hold_most_of_the_weight():
    assert average([0.2, 0.8], [2.5, 3], [None, 2], [None, 4]) == pytest.approx([2.9, 2, 4])


def test_one_wild_value_does_not_swamp_the_estimate():
    assert average([0.4, 0.3, 0.3], [10, 12, 1e6], [None] * 3, [None] * 3).value == 12


def test_a_limit_that_all_share_is_kept_exactly():
    assert average([0.88, 0.12], [8.2, 7.8], [0, 0], [12.2, 10.9]).lower == 0


def test_an_estimate_on_its_bound_pins_the_limit():
    assert average([0.5, 0.5], [0, 1], [0, 0.5], [1, 2]).lower == 0


_REACH = st.one_of(st.floats(1e-6, 1e6), st.sampled_from([0.0, INF]))


@given(st.lists(st.tuples(st.floats(0.001, 1), st.floats(-1e3, 1e3), _REACH, _REACH), min_size=1, max_size=4))
def test_the_average_lies_among_the_candidates(candidates):
    weights, values, below, above = np.array(candidates).T
    lowers, uppers = values - below, values + above
    value, lower, upper = average(*(each.tolist() for each in (weights, values, lowers, uppers)))
    slack = 1e-6 * (1 + np.abs(values).max())
    assert lower - slack <= value <= upper + slack
    assert lowers.min() - slack <= lower <= lowers.max() + slack + 1e-6 * np.nan_to_num(below, posinf=0).max()
    assert uppers.min() - slack - 1e-6 * np.nan_to_num(above, posinf=0).max() <= upper <= uppers.max() + slack


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((0.091, 0.072, 0.11), "9.1% (7.2% to 11%)"),
        ((0.5, 0.2, INF), "50% (20% or more, with no upper limit)"),
        ((0.5, 0.2, NAN), "50% (lower limit 20%; the upper was not found)"),
        ((INF, 0.2, INF), "20% or more, with no upper limit"),
        ((8e5, 0.2, INF), "20% or more, with no upper limit"),
        ((0.5, NAN, NAN), "50%"),
    ],
)
def test_in_words(numbers, text):
    assert Average(*numbers).told(percent=True) == text


def test_the_words_say_when_a_likely_candidate_lacks_the_quantity():
    common = {"status": "ok", "unidentified": ""}
    fits = [
        {"candidate": "linear", "delta": 0, "weight": 0.7, "top": None, **common},
        {"candidate": "curved", "delta": 1.7, "weight": 0.3, "top": 5, **common},
    ]
    assert "does not fit" in list(derived.on_averaging([fits[0] | {"p_fit": 0.01}, fits[1]], ["top"], "AICc"))[-1]
    [sentence] = derived.on_averaging(fits, ["top"], "AICc")
    assert sentence.startswith("There is no top under linear (70% of the weight)")
