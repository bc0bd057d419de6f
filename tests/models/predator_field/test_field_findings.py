"""What is decided about a field, before any of it is put into words."""

import numpy as np
import pytest

from fwsim.models.predator_field.field import Field
from fwsim.models.predator_field.findings import (
    Caveat,
    Finding,
    Response,
    Steadiness,
    caveats,
    response_to_field,
    steadiness,
    tally_of,
)
from fwsim.models.predator_field.portfolio import Interval, Portfolio
from fwsim.models.predator_field.remarks import remarks
from fwsim.models.predator_field.series import Series
from fwsim.models.predator_field.settings import PredatorFieldOptions

STEADY = Interval(0.6, 0.4, 0.9)


def finding(effect=STEADY, signals=(1.0, 2.0), times=10, gaps=0):
    is_filled = np.zeros((times, len(signals)), bool)
    is_filled[:gaps, 0] = True
    series = Series(np.arange(float(times)), list(map(str, signals)), np.tile(signals, (times, 1)), is_filled)
    return Finding(Field(series), Portfolio(effect))


@pytest.mark.parametrize(
    ("p_value", "predation", "response"),
    [(0.049, 1, Response.FALLS), (0.049, -1, Response.RISES), (0.05, 1, Response.UNCLEAR)],
)
def test_a_response_is_claimed_only_below_the_level(p_value, predation, response):
    assert response_to_field({"p_value": p_value, "predation": predation}) is response


@pytest.mark.parametrize(
    ("effect", "verdict"),
    [
        (STEADY, Steadiness.STEADIER),
        (Interval(0.6, 0.4, 1.0), Steadiness.UNCLEAR),
        (Interval(1.5, 1.1, 2.0), Steadiness.MORE_VARIABLE),
        (Interval(0.6), Steadiness.NO_INTERVAL),
        (Interval(), Steadiness.UNDEFINED),
    ],
)
def test_inverting_a_portfolio_effect_does_not_change_its_verdict(effect, verdict):
    assert steadiness(finding(effect), is_inverted=False) is verdict
    assert steadiness(finding(effect.inverted()), is_inverted=True) is verdict


def test_only_fields_with_an_interval_are_judged():
    lone = finding(Interval(1.0), signals=(1.0, 0.0))
    assert steadiness(lone, is_inverted=False) is Steadiness.ONE_PREDATOR
    counts = tally_of([finding(), finding(Interval(0.9, 0.5, 1.4)), lone], is_inverted=False)
    assert (counts.fields, counts.judged, counts.steadier, counts.tested) == (3, 2, 1, 0)


@pytest.mark.parametrize(
    ("changes", "detrend", "expected"),
    [
        ({}, "none", []),
        ({"gaps": 4}, "none", [Caveat.SOME_GAPS]),
        ({"gaps": 5}, "none", [Caveat.MANY_GAPS]),
        ({"times": 9, "effect": Interval()}, "loess", [Caveat.TOO_SHORT]),
        ({"effect": Interval()}, "none", [Caveat.NO_VARIATION]),
        ({"effect": Interval()}, "linear", [Caveat.NO_VARIATION_ABOUT_TREND]),
        ({"signals": (1.0, 2.0, 0.0)}, "none", [Caveat.ABSENT_PREDATOR]),
    ],
)
def test_each_caveat_has_its_own_cause_and_its_own_remark(changes, detrend, expected):
    options = PredatorFieldOptions(detrend=detrend)
    assert caveats(finding(**changes), options) == expected
    assert len(list(remarks([finding(**changes)], options))) == len(expected)
