import pytest

from fwsim.models.plankton import pilot
from fwsim.models.plankton.problem import PreparedSurvey
from fwsim.models.plankton.settings import PlanktonFitting, PlanktonSettings
from fwsim.models.plankton.simulator import simulate_survey


@pytest.fixture(scope="session")
def survey():
    """Five years at the paper's Table 2."""
    return simulate_survey(PlanktonSettings(years=5), 3, 1)


@pytest.fixture(scope="session")
def prepared(survey):
    return PreparedSurvey.of(survey, PlanktonFitting())


@pytest.fixture
def columns(survey):
    return {"date": survey.dates.astype(str), "prey": survey.prey.copy(), "predator": survey.predator.copy()}


@pytest.fixture
def hasty():
    """Options for a fit whose numbers do not matter."""
    return {
        "candidates": "nonconsumptive",
        "intervals": "none",
        "starts": 1,
        "particles": 32,
        "iterations": 2,
        "jobs": 1,
    }


@pytest.fixture
def few_truths(monkeypatch):
    """Each truth of --save-config costs a fit, so a test that does not look at their spread asks for a handful."""
    monkeypatch.setattr(pilot, "_FEWER_TRUTHS", 10)
