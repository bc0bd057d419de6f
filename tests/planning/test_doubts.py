from dataclasses import replace

import pytest

import fwsim
from fwsim.models.analysis import Analysis
from fwsim.planning.design import find_design
from fwsim.planning.options import DesignOptions
from fwsim.planning.saving import save_pilot_study
from fwsim.report.designs import cautions
from fwsim.study.config import load_study
from tests.support import snapshot

STUDY = {"model": "killrate", "replicates": 4}


@pytest.mark.parametrize("text", ["it's: {a} # *b", "“kills” & <b>", "!!python/name:os.system", "1e3", "null"])
def test_a_saved_doubt_stays_text(tmp_path, text):
    analysis = Analysis(None, [], pilot_study=lambda: STUDY, doubts=[text, "two\nlines\x1b"])
    save_pilot_study("killrate", analysis, str(tmp_path / "study.yaml"))
    plain = text.replace("“", '"').replace("”", '"')
    assert load_study(tmp_path / "study.yaml").doubts == [plain, "two lines "]


def test_deleting_a_doubt_leaves_the_study_the_same(tmp_path):
    folder = fwsim.run(STUDY | {"doubts": "It does not fit."}, tmp_path / "out", jobs=1, progress=False)
    before = snapshot(folder / "replicates")
    fwsim.run(STUDY, folder, jobs=1, progress=False)
    assert before
    assert snapshot(folder / "replicates") == before
    assert "does not fit" not in (folder / "study.json").read_text()


def test_a_chance_that_rounds_up_to_the_target_is_not_told_as_reaching_it():
    study = load_study(STUDY | {"grid": {"sample_size": [30]}})
    found = find_design(study, DesignOptions(0.99), jobs=1)
    [answer] = found.answers
    answer.plan.simulated, answer.plan.successes = 1000, 987
    found = replace(found, answers=[replace(answer, is_enough=False)])
    assert "Its chance is just under 99%" in " ".join(cautions(found))


@pytest.mark.parametrize(("sizes", "is_hedged"), [([20, 30], True), ([20, 30, 100], False)])
def test_a_short_grid_is_not_blamed_on_the_pilot(sizes, is_hedged):
    truths = [{"weight": 1, "a": 1}, {"weight": 1, "a": 1e-4, "h": 1e-4}]
    config = STUDY | {"replicates": 40, "grid": {"sample_size": sizes}, "truths": truths}
    config["simulate"] = {"response": "prey_hyperbolic", "rate_sd": 0.05}
    config["fit"] = {"candidates": ["prey_linear", "prey_hyperbolic"]}
    first, *_ = cautions(find_design(load_study(config), DesignOptions(0.8), jobs=1))
    assert first.startswith("This pilot is too weak")
    assert ("unless the grid simply stops too soon" in first) == is_hedged
