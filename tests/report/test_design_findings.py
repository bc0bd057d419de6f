"""A design's cautions, as data and then as words. The designs are made up, so nothing is fitted."""

from dataclasses import replace

import pytest

from fwsim.planning import cautions
from fwsim.planning.answers import Answer, Design, SizesNeeded
from fwsim.planning.questions import Estimation, Requirement, Selection
from fwsim.planning.rate_curves import Curve, Tally
from fwsim.report.design_findings import answers_at_edge_of_grid, cautions_on, weak_pilot
from fwsim.report.design_tables import monte_carlo_range
from fwsim.report.designs import describe_design
from fwsim.study.config import load_study

SIZES = [10, 20, 40, 80]
STUDY = load_study({"model": "killrate", "grid": {"sample_size": SIZES}})
PRECISION = Estimation((Requirement("precision", "h", 0.3, ("h",)),))
DETECTION = Estimation((Requirement("detect", "h", 0, ("h",)),))


def design_with(successes=(100, 500, 900, 950), plan=None, answer=None, **changes):
    """Each size has 1,000 replicates. `plan` and `answer` change the fields of the answer's plan and of the answer."""
    tallies = [
        Tally(index, "observed", size, 1000, 1000, count, cost=float(size), coverage=0.95)
        for index, (size, count) in enumerate(zip(SIZES, successes, strict=True))
    ]
    curve = Curve({}, "observed", 0.8, tallies)
    vars(curve.best).update(plan or {})
    found = Answer(curve, curve.best, curve.answer is not None, SIZES, **(answer or {}))
    return replace(Design(STUDY, Selection("BIC"), "sample_size", 0.8, [found], 4000, 4000), **changes)


def null_with(positives, simulated):
    return {"null": Tally(0, "observed", 40, simulated, simulated, positives=positives)}


def words(design):
    return " ".join(describe_design(design).split())


CAUTIONED = [
    (design_with(plan={"null_successes": 900}), cautions.TruthIsSimplest(None), "succeeds only because"),
    (design_with(answer=null_with(30, 200)), cautions.ManyFalsePositives(0.15), "15% of the replicates find an effect"),
    (design_with(question=DETECTION), cautions.NullNotSimulated(), "no rate of false positives"),
    (design_with(question=PRECISION, plan={"without_interval": 1000}), cautions.NoIntervals(), "No fit gave"),
    (design_with(question=PRECISION, plan={"coverage": 0.85}), cautions.PoorCoverage(0.85), "only 85% of the time"),
    (design_with(plan={"fitted": 940}), cautions.ManyFailedFits(60, 1000), "60 of 1,000 replicates of that plan"),
    (design_with((100, 900, 700, 950)), cautions.Relapse((40,)), "again beyond the answer, at sample_size 40"),
]


@pytest.mark.parametrize(("design", "caution", "phrase"), CAUTIONED)
def test_each_caution_is_found_and_worded_only_where_it_holds(design, caution, phrase):
    assert cautions_on(design, design.answers[0]) == [caution]
    assert phrase in words(design)
    assert phrase not in words(design_with())


@pytest.mark.parametrize(
    "design",
    [
        design_with(),
        design_with(plan={"null_successes": 450}),
        design_with(answer=null_with(3, 20)),  # 15%, but within chance
        design_with(question=DETECTION, answer=null_with(50, 1000)),
        design_with(question=PRECISION, plan={"coverage": 0.89}),
        design_with(plan={"fitted": 950}),
        design_with((100, 900, 790, 950)),
        design_with(chosen_axes=("sample_size",)),
    ],
)
def test_a_sound_answer_has_no_cautions(design):
    assert cautions_on(design, design.answers[0]) == []


def test_a_cheapest_plan_that_is_barely_enough_is_given_a_safer_one():
    design = design_with((100, 500, 805, 950), chosen_axes=("sample_size",))
    [answer] = design.answers
    assert cautions_on(design, answer) == [cautions.BarelyEnough(answer.curve.tallies[-1])]
    assert "A plan that clearly reaches it has sample_size 80, and costs 80." in words(design)


@pytest.mark.parametrize(
    ("lower", "upper", "is_weak", "is_certain"),
    [
        (10, 40, False, None),
        (10, 80, True, True),
        (10, None, True, True),
        (40, None, True, False),
        (None, None, False, None),
    ],
)
def test_a_pilot_is_weak_if_its_truths_need_very_different_sizes(lower, upper, is_weak, is_certain):
    needed = SizesNeeded("prey_hyperbolic", 1.0, lower, lower, upper, Tally(0, "observed", 40))
    weakness = weak_pilot(design_with(answer={"sizes_needed": [needed]}))
    assert (weakness is not None) == is_weak
    assert (weakness and weakness.is_certain) == is_certain


def test_an_answer_at_the_edge_of_the_grid_is_noticed():
    assert answers_at_edge_of_grid(design_with((900, 900, 900, 900)))
    assert not answers_at_edge_of_grid(design_with())
    assert not answers_at_edge_of_grid(design_with((700, 600, 500, 400)))  # it is nearest there, but not enough


@pytest.mark.parametrize(
    ("successes", "expected"),
    [((100, 500, 900, 950), "40"), ((100, 790, 810, 950), "20 to 80"), ((1, 5, 9, 810), "80 or more"), ((1,) * 4, "-")],
)
def test_the_monte_carlo_range_may_be_open(successes, expected):
    design = design_with(successes)
    assert monte_carlo_range(design, design.answers[0]) == expected


def test_terms_are_explained_once_and_parameters_are_named():
    assert words(design_with()).count("A replicate is one simulated data set.") == 1
    assert "A plan succeeds if h (handling time" in words(design_with(question=PRECISION))
