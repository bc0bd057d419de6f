import numpy as np
import pytest

from fwsim.models.continuous.evidence import weigh_evidence
from fwsim.models.continuous.parameters import Name, priors_for
from fwsim.models.continuous.settings import ContinuousSettings
from fwsim.models.continuous.simulator import simulate_surveys

GENERATOR = np.random.default_rng(1)
PEAK, PLATEAU = GENERATOR.normal(-6, 0.2, 4000), GENERATOR.uniform(-40, -7, 4000)
SOME_PLATEAU = np.r_[PEAK[:3700], PLATEAU[:300]]


def unidentified(first, second, uses_diet=False, prior=None, predator_cv=0.5):
    chains = {Name("c", 0): first, Name("c", 1): second, Name("ratio", 1): second - first}
    chains |= {Name("sigma", i): np.full(4000, 0.2) for i in (0, 1)}
    surveys = simulate_surveys(ContinuousSettings(predator_cv=predator_cv, survey_cv=0), 1, 1)
    evidence = weigh_evidence(chains, priors_for(prior or {}, surveys), surveys, uses_diet)
    return [name.text for name, each in evidence.items() if not each.is_identified]


@pytest.mark.parametrize(
    ("arguments", "flagged"),
    [
        ({"first": PEAK, "second": PEAK[::-1]}, []),
        ({"first": PEAK, "second": PLATEAU}, ["c2", "c2/c1"]),
        ({"first": SOME_PLATEAU, "second": PEAK[::-1]}, ["c1", "c2/c1"]),
        ({"first": SOME_PLATEAU, "second": SOME_PLATEAU + PEAK[::-1] + 6, "uses_diet": True}, ["c1", "c2"]),
        ({"first": PEAK - 15, "second": PEAK[::-1], "uses_diet": True}, []),
        ({"first": PEAK, "second": PEAK[::-1], "prior": {"log_c1": "normal(-6, 0.25)"}}, ["c1"]),
        ({"first": -6 - abs(PEAK + 6), "second": PEAK, "prior": {"log_c1": "-40:-6"}}, ["c1", "c2/c1"]),
        ({"first": PEAK, "second": PEAK[::-1], "predator_cv": 0, "uses_diet": True}, ["c1", "c2"]),
    ],
    ids=["peaks", "plateau", "long tail", "tied", "known through its ratio", "echo", "cut off", "steady predator"],
)
def test_what_comes_from_the_prior_is_flagged(arguments, flagged):
    assert unidentified(**arguments) == flagged


@pytest.mark.parametrize(
    ("kind", "scaled", "draws", "flagged"),
    [
        ("h", "saturation", np.exp(PEAK + 7), []),
        ("h", "saturation", GENERATOR.uniform(0, 0.2, 4000), ["h1"]),
        ("h", "saturation", np.exp(PEAK + 9.2), ["c1"]),
        ("s", "crowding", np.exp(PEAK + 5), []),
        ("s", "crowding", GENERATOR.normal(0.1, 0.04, 4000).clip(0), ["s1"]),
    ],
    ids=["sated at times", "perhaps never sated", "always sated", "regulated", "perhaps a random walk"],
)
def test_handling_and_crowding_are_flagged_where_they_may_be_absent(kind, scaled, draws, flagged):
    chains = {Name("c"): PEAK + 2, Name("r"): np.exp(PEAK + 5), Name("sigma"): np.full(4000, 0.2)}
    surveys = simulate_surveys(ContinuousSettings(c=0.002, r=0.4), 1, 1)
    evidence = weigh_evidence(
        chains | {Name(kind): draws, Name(scaled): draws}, priors_for({}, surveys), surveys, False
    )
    assert [name.text for name, each in evidence.items() if not each.is_identified] == flagged


def test_growth_is_no_better_known_than_the_predation_that_offsets_it():
    chains = {Name("c", 0): PEAK, Name("c", 1): PLATEAU}
    chains |= {Name(kind, i): np.exp(PEAK + 4.5) for kind in ("r", "sigma") for i in (0, 1)}
    surveys = simulate_surveys(ContinuousSettings(), 1, 1)
    evidence = weigh_evidence(chains, priors_for({}, surveys), surveys, False)
    assert [name.text for name, each in evidence.items() if not each.is_identified] == ["c2", "r2"]
