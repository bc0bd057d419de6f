"""What fits show, as data."""

import numpy as np
import pytest

from fwsim.models.feeding.contrasts import Described, conclusions, evidence
from fwsim.models.killrate import diagnosis
from fwsim.models.killrate.diagnosis import Ending, Start
from fwsim.models.killrate.terms import Term


@pytest.mark.parametrize(
    ("low", "high", "start", "endings"),
    [
        ([0.9], [0.1], Start.RISES, [Ending.LEVELS_OFF]),
        ([1.9], [0.5], Start.ACCELERATES, [Ending.SLOWS]),
        ([2.0], [2.0], Start.RISES, [Ending.ACCELERATES]),
        ([0.05], [0.0], Start.STAYS_FLAT, [Ending.LEVELS_OFF]),
        ([-0.3], [-0.9], Start.FALLS, [Ending.FALLS]),
        ([0.9, 1.0], [-0.5, 1.0], Start.RISES, [Ending.FALLS, Ending.PROPORTIONAL]),
    ],
)
def test_a_shape_is_read_from_the_slopes_at_both_ends(low, high, start, endings):
    assert diagnosis.shape_from(np.array(low), np.array(high))[:2] == (start, endings)


def ranked(**weights):
    return [{"candidate": name, "weight": weight, "delta": 1 - weight} for name, weight in weights.items()]


def test_a_dependence_needs_the_weight_and_a_rival_without_it():
    assert diagnosis.dependence(ranked(ratio_hyperbolic=0.95, prey_hyperbolic=0.05)) == (None, 0.95)
    assert diagnosis.dependence(ranked(ratio_hyperbolic=0.8, prey_hyperbolic=0.2)) == (None, None)
    assert diagnosis.dependence(ranked(ratio_hyperbolic=0.95, prey_linear=0.05)) == (None, None)
    assert diagnosis.dependence(ranked(prey_inverse1=0.95, constant=0.05)) == (0.95, None)
    assert diagnosis.dependence(ranked(prey_inverse1=0.95, prey_linear=0.05)) == (None, None)


def test_only_a_clear_lead_on_aic_counts_as_overruled():
    best = {"delta": 0, "aic": 50.0}
    assert diagnosis.overruled([best, {"delta": 1, "aic": 48.5}, {"delta": None, "aic": 0}]) is None
    assert diagnosis.overruled([best, {"delta": 1, "aic": 47.0}]).lead == 3


def test_a_column_on_two_parameters_is_tested_jointly_and_first():
    terms = [Described(Term.parse(text), [], {}, None, True) for text in ("a=sex", "a=temp", "h=temp")]
    row = {"p[a:sex]": 0.01, "p[a:temp]": 0.2, "p[h:temp]": 0.3, "p[temp]": 0.002}
    joint, alone = evidence(row, terms)
    assert (joint.joint_p, joint.clear, [test.p for test in joint.unclear]) == (0.002, [], [0.2, 0.3])
    assert (alone.joint_p, [test.described.term.name for test in alone.clear]) == (None, ["a:sex"])
    said = " ".join(conclusions(row, terms, names={"a": "attack rate"}))
    assert "the attack rate a depends on sex (p = 0.01)" in said
    assert "no clear sign" not in said
