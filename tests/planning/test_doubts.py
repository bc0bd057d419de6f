import pytest

import fwsim
from fwsim.models.analysis import Analysis
from fwsim.planning.saving import save_pilot_study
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
