"""Every option of every `fit` changes the result, says that it has no effect, or is refused.

Here each is tried on the plainest table of the quick models. `scripts/verify options` tries them all, on every table.
"""

from pathlib import Path

import pytest

from fwsim.models.registry import BUILT_IN
from tests.cli import options
from tests.cli.options import CHANGES, DROPPED, EVERY_CASE, IDLE, REFUSED, Case, options_of, tables_of, trials
from tests.fitting import sites

_SLOW = ("checks", "derived", "project", "save_equations", "regimes")


def test_every_model_has_a_case():
    assert {case.model for case in EVERY_CASE} == {*BUILT_IN, "ricker.yaml"}


@pytest.mark.parametrize("case", EVERY_CASE, ids=lambda case: case.model)
def test_every_option_has_a_value_to_try(case):
    with tables_of(case):
        assert options_of(case.model) == set(case.values), "see tests/cli/options.py"


@pytest.mark.parametrize("case", [options.FOODWEB, options.EQUATIONS, options.KILLRATE], ids=lambda case: case.model)
def test_no_option_is_dropped(case):
    with tables_of(case):
        found = list(trials(case, next(iter(case.settings)), _SLOW))
    assert [(name, message) for name, outcome, message in found if outcome == DROPPED] == []
    assert any(outcome == CHANGES for _, outcome, _ in found)


def test_the_trials_tell_a_dropped_option_from_the_others(monkeypatch):
    monkeypatch.setattr(sites.SitesFit, "idle_options", lambda *_: {"notes": "it is not used"})
    table = sites.kills([2, 3], [3, 4])
    values = {"day": "night", "notes": "notes.csv", "smooth": False, "checks": "some"}
    case = Case(sites.NAME, lambda: None, {"plain": {"data": table}}, values)
    with tables_of(case):
        Path("notes.csv").write_text("a,b\n1,2\n")
        found = {name: outcome for name, outcome, _ in trials(case, "plain")}
    assert found == {"day": CHANGES, "notes": IDLE, "smooth": DROPPED, "checks": REFUSED}
