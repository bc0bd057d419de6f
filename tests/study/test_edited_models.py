"""A stored study, after its plug-in has been edited, moved, or left alone."""

import ast
import importlib
import json
import shutil
import sys

import pytest

import fwsim
from fwsim.study.config import load_study
from fwsim.study.running.data import stored_study
from fwsim.study.store import sources
from fwsim.study.store.folder import reusable_chunks
from fwsim.study.store.manifest import describe_study
from tests.support import ROOT, assert_same_results, cli, replicate_rows, snapshot, write_config

CONFIG = {"model": "edited_sites:TwoSites", "replicates": 6}
RELEASED = ROOT / "tests" / "promises"


class Plugin:
    """The released plug-in, which here takes the first site's rate from a module that it imports late."""

    def __init__(self, folder, monkeypatch):
        self.folder = folder / "code"
        self.folder.mkdir()
        text = (RELEASED / "plugins" / "two_sites.py").read_text()
        text = text.replace("means = [2,", "from edited_rates import FIRST\n\n        means = [FIRST,")
        text = text.replace("fit_settings = Settings", "class fit_settings(Settings):\n        tries: int = 1")
        (self.folder / "edited_sites.py").write_text(text)
        (self.folder / "edited_rates.py").write_text("FIRST = 2\n")
        monkeypatch.syspath_prepend(self.folder)
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        self.config, self.study = write_config(folder / "study.yaml", CONFIG), folder / "out"

    def edit(self, old, new, module="edited_sites"):
        path = self.folder / f"{module}.py"
        assert old in path.read_text()
        path.write_bytes(path.read_text().replace(old, new).encode())
        self.forget()

    def forget(self):
        for name in ("edited_sites", "edited_rates"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()

    def run(self, *options):
        return cli("run", self.config, "--out", self.study, "--jobs", 1, *options)

    def extend(self, *options):
        return self.run("--replicates", 9, *options)


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    made = Plugin(tmp_path, monkeypatch)
    assert made.run().exit_code == 0
    yield made
    made.forget()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("Field(1.5", "Field(3.0"), "the default of ratio was 1.5 and is now 3.0"),
        (("tries: int = 1", "tries: int = 2"), "the default of fit.tries was 1 and is now 2"),
        (("2 * settings.ratio", "3 * settings.ratio"), "the code of edited_sites has been edited"),
        (("2", "5", "edited_rates"), "the code of edited_rates has been edited"),
    ],
)
def test_an_edit_is_named_and_nothing_is_mixed_or_reused(plugin, edit, message):
    before = snapshot(plugin.study)
    plugin.edit(*edit)
    for done in (plugin.run(), plugin.extend(), cli("submit", plugin.config, "--out", plugin.study, "--dry-run")):
        assert done.exit_code == 2
        assert message in done.stderr
    assert plugin.extend("--trust-edits").exit_code == 2
    with pytest.raises(fwsim.InputError, match="The model has changed"):
        stored_study(plugin.study)  # as a queued task does
    assert reusable_chunks(plugin.study, describe_study(load_study(CONFIG))) is None
    assert snapshot(plugin.study) == before


def test_comments_line_endings_and_a_move_are_no_edit(plugin, tmp_path, monkeypatch):
    plugin.edit("Daily kills at two sites.", "Kills.")
    plugin.edit("# days at each site", "# days")
    plugin.edit("\n", "\r\n")
    monkeypatch.syspath_prepend(plugin.folder.rename(tmp_path / "elsewhere"))
    plugin.study = plugin.study.rename(tmp_path / "moved")
    assert "6 of 9 data sets are already done" in plugin.extend().stderr


def test_the_digest_is_the_same_in_every_python():
    code = 'class A:\n    def f(self, *a, b=None):\n        return f"{a!r:>{b}} é{b=}", {**b, 1: ""}, a[::2]\n'
    assert sources._digest(ast.parse(code)) == "1dda7d85fa8e81ed"


def test_a_harmless_edit_can_be_trusted_once_for_all(plugin, tmp_path):
    plugin.edit("    def truth(", "    def unused(self):\n        return 1\n\n    def truth(")
    assert "--trust-edits" in plugin.extend().stderr
    assert "repeats 5 data sets" in plugin.run("--trust-edits").stderr
    assert plugin.extend().exit_code == 0
    assert_same_results(plugin.study, fwsim.run(CONFIG, tmp_path / "new", replicates=9, jobs=1, progress=False))
    assert "has no effect" in plugin.extend("--trust-edits").stderr


def test_a_raised_revision_sets_the_old_results_aside(plugin):
    plugin.edit("    settings = Scenario", "    revision = 2\n    settings = Scenario")
    assert "older revision" in plugin.extend().stderr
    assert len(replicate_rows(plugin.study / "superseded" / "1")) == 12


def test_a_model_can_be_mended_before_it_has_any_result(plugin):
    shutil.rmtree(plugin.study / "replicates")
    plugin.edit("Field(1.5", "Field(3.0")
    assert plugin.run().exit_code == 0
    assert fwsim.summarize(plugin.study)[0].bias["true_value"].to_pylist() == [3]


def test_chunks_of_other_code_are_known_without_their_manifest(plugin):
    (plugin.study / "study.json").unlink()
    plugin.edit("2", "5", "edited_rates")
    assert "came from another config, or from a version of the model" in plugin.extend().stderr


def test_a_changed_default_is_seen_in_a_study_from_before_code_was_recorded(plugin):
    manifest = plugin.study / "study.json"
    manifest.write_text(json.dumps({k: v for k, v in json.loads(manifest.read_text()).items() if k != "sources"}))
    plugin.edit("Field(1.5", "Field(3.0")
    assert "the default of ratio was 1.5" in plugin.extend().stderr


def test_an_edit_that_python_has_not_loaded_is_pointed_out_and_reaches_no_chunk(plugin):
    model = load_study(CONFIG).model
    began = sources.source_digests(model)
    path = plugin.folder / "edited_sites.py"
    path.write_text(path.read_text().replace("2 * settings", "3 * settings"))
    assert "has been edited since Python loaded it" in plugin.run().stderr
    plugin.forget()  # as in a new worker
    with pytest.raises(fwsim.FwsimError, match="a worker has loaded another version"):
        sources.require_same_code(load_study(CONFIG).model, began)


def test_workers_take_up_a_model_that_has_been_reloaded(plugin, tmp_path, monkeypatch):
    def rows(name, jobs):
        config = CONFIG | {"grid": {"sample_size": [5, 6]}}
        return replicate_rows(fwsim.run(config, tmp_path / name, jobs=jobs, progress=False))

    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    before = rows("before", jobs=2)
    plugin.edit("2", "5", "edited_rates")
    assert rows("after", jobs=2).equals(rows("alone", jobs=1))
    assert not rows("after", jobs=2).equals(before)
