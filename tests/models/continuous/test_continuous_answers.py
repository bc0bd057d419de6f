"""One fit of a sated predator, for all that is said of it. scripts/verify continuous_rates measures coverage."""

from dataclasses import replace

import numpy as np
import pytest

from fwsim.models.base import Estimate
from fwsim.models.continuous import findings
from fwsim.models.continuous.checks import check_fit
from fwsim.models.continuous.conclusion import on_what_is_eaten
from fwsim.models.continuous.evidence import Evidence
from fwsim.models.continuous.fitter import fit_surveys
from fwsim.models.continuous.meanings import meaning, methods
from fwsim.models.continuous.model import Continuous
from fwsim.models.continuous.parameters import Form, Name
from fwsim.models.continuous.pilot import pilot_study
from fwsim.models.continuous.predictions import predictions
from fwsim.models.continuous.settings import ContinuousFitting, ContinuousOptions, ContinuousSettings

SATED = {"response": "typeII", "c": 0.004, "h": 0.3, "r": 1.0, "s": 0.0005}
SETTINGS = ContinuousSettings(**SATED, sigma=0.08, survey_cv=0.03, sample_size=60, gaps=0.5, predator_cv=1.2)
OPTIONS = ContinuousOptions(candidates="typeII", self_limitation=True, chains=2, warmup=200, draws=300)
SIMULATED = Continuous().simulate(SETTINGS, 1, range(1, 2))
[SURVEYS] = SIMULATED.data


@pytest.fixture(scope="module")
def fit():
    return fit_surveys(SURVEYS, Form("abundance", "typeII", True), OPTIONS)


def test_the_truth_is_recovered(fit):
    truth = Continuous().truth(SETTINGS).parameters | {name: each[0] for name, each in SIMULATED.true_values.items()}
    estimates = fit.as_fits().estimates
    assert set(estimates) == set(truth) == set(Continuous().parameters(SETTINGS, ContinuousFitting()))
    assert all(meaning(name) for name in estimates)
    for name, each in estimates.items():
        assert abs(np.log(each.value / truth[name])) < 0.75 * np.log(each.upper / each.lower), name  # 3 SDs
        assert each.upper / each.lower < 3, name
    assert check_fit(SURVEYS, fit, "normal").p > 0.01


def doubting(fit, *kinds):
    return replace(fit, evidence=fit.evidence | {Name(kind): Evidence(0.9, False, True) for kind in kinds})


def test_what_is_eaten_is_known_only_as_far_as_its_parameters_are(fit):
    assert findings.kills_known(fit, 0) is findings.KillsKnown.ESTIMATE
    for upper, known in {0.4: findings.KillsKnown.UPPER_LIMIT, np.inf: findings.KillsKnown.NOTHING}.items():
        vague = replace(doubting(fit, "c"), derived={Name("predation_rate"): Estimate(0.1, 0.0, upper)})
        assert findings.kills_known(vague, 0) is known

    highest = findings.highest_kill_rate(fit, 0)
    assert highest.lower < 1 / SATED["h"] < highest.upper
    assert findings.highest_kill_rate(doubting(fit, "h"), 0) is None
    assert findings.is_determined(fit, Name("level_alone"))
    assert not any(findings.is_determined(doubting(fit, kind), Name("level_alone")) for kind in "crs")
    assert findings.unidentified(doubting(fit, "s")) == ([Name("s")], [], [], [])


def test_only_what_the_data_determine_is_told(fit):
    def said(*doubted):
        return " ".join(on_what_is_eaten(SURVEYS, doubting(fit, *doubted)))

    assert all(words in said() for words in ("a year's kills of N1 come to", "A sated predator", "would settle at"))
    assert "would settle" not in said("s")
    assert "A sated predator" not in said("h")
    assert "cannot tell how much of N1 is eaten" in said("c")


def test_predictions_follow_the_truth(fit):
    found = {(each.kind, each.variable): each for each in predictions(SURVEYS, fit, "normal")}
    curve, fitted = found["curve", "N1 killed per predator per year"], found["fitted", "N1"]
    prey = curve.at["N1"][10:]
    assert curve.estimate[10:] == pytest.approx(0.004 * prey / (1 + 0.0012 * prey), rel=0.25)
    assert np.mean(((fitted.lower < fitted.observed) & (fitted.observed < fitted.upper))[1:]) > 0.88
    assert found["residual", "N1"].estimate.std() == pytest.approx(1, abs=0.2)
    assert "Holling" in methods(SURVEYS, [fit], OPTIONS).references[-1]


def test_a_saved_study_simulates_and_fits_the_same_model(fit):
    study = pilot_study(SURVEYS, fit, OPTIONS)
    settings = ContinuousSettings(**study["simulate"] | study["truths"][0])
    assert settings.h + settings.s == pytest.approx([0.3, 0.0005], rel=0.5)
    fitting = Continuous().fitting_in(settings, ContinuousFitting(**study["fit"]))
    assert (fitting.candidates, fitting.self_limitation) == (["typeII"], True)
