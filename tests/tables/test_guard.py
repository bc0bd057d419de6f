"""No output lands on an input, on another output or on a study: first the guard, then every option of every command."""

import os
import re
import shutil
from pathlib import Path

import click
import pytest

import fwsim
from fwsim.cli import main
from fwsim.models.registry import BUILT_IN
from fwsim.study.store.columns import TABLES
from fwsim.tables import atomic, read_table
from fwsim.tables.guard import Guard
from tests.support import REFERENCE, ROOT, cli, snapshot

RELEASE = ROOT / "tests" / "promises" / "releases" / "bb51be0"
CONFIG = '{"model": "tests.study.test_derived:Herd", "replicates": 2}'


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("é.csv").write_text("a,b\n1,2\n")


@pytest.mark.parametrize(
    "name", ["é.csv", "É.CSV", "e\u0301.csv", "new/../é.csv", "soft.csv", "hard.csv", "here/é.csv"]
)
def test_a_file_is_known_by_any_of_its_names(name):
    Path("soft.csv").symlink_to("é.csv")
    Path("here").symlink_to(".")
    os.link("é.csv", "hard.csv")
    with pytest.raises(fwsim.InputError, match="is an input file"), Guard(name):
        read_table("é.csv")
    with pytest.raises(fwsim.InputError, match="two outputs"):
        Guard("é.csv", name)
    with Guard() as guard:
        read_table("é.csv")
    with pytest.raises(fwsim.InputError, match="is an input file"):
        guard.add_output(name)


def test_other_files_pass_and_nothing_is_noted_after_the_block():
    with Guard("other/é.csv", "é.tsv", None) as guard:
        read_table("é.csv")
    Path("é.tsv").write_text("a\tb\n1\t2\n")
    read_table("é.tsv")
    assert [each.name for each in guard.inputs] == ["é.csv"]


def test_a_studys_own_files_are_kept_and_others_may_lie_beside_them():
    shutil.copytree(RELEASE / "studies" / "plugin", "old")
    own = ["study.json", "Replicates/a.parquet", "design/a.parquet", *(f"{name}.parquet" for name in TABLES)]
    for name in own:
        with pytest.raises(fwsim.InputError, match="files of the study"):
            Guard(f"old/{name}")
        with pytest.raises(fwsim.InputError, match="files of the study"):
            Guard(f"new/{name}").add_study(Path("new"))
    Path("study.json").write_text(CONFIG)
    Guard("old/answers.csv", "bias.parquet")
    assert "is an input file" in cli("run", "study.json", "--out", ".").stderr


def test_what_a_config_draws_in_is_an_input_too():
    Path("prey.csv").write_text("day,krill\n0,1\n1000,1\n")
    with pytest.raises(fwsim.InputError, match=r"prey\.csv is an input file"):
        fwsim.simulate({"model": "energetics", "simulate": {"prey_table": "prey.csv"}}, "prey.csv")
    os.link(shutil.copy(REFERENCE / "equations" / "chain.yaml", "."), "chain.json")
    with pytest.raises(fwsim.InputError, match="another name for"):
        fwsim.simulate({"model": "chain.yaml"}, "chain.json")


@pytest.mark.parametrize("function", [fwsim.simulate, fwsim.design])
def test_python_functions_keep_their_config(function):
    Path("q.json").write_text(CONFIG)
    with pytest.raises(fwsim.InputError, match="is an input file"):
        function("q.json", "q.json")


def test_nothing_is_said_to_be_written_that_was_not(monkeypatch):
    def is_open_elsewhere(new, path):
        if path.name == "data.csv":
            raise PermissionError(13, "Permission denied")
        new.replace(path)

    monkeypatch.setattr(atomic, "_replace", is_open_elsewhere)
    Path("q.json").write_text(CONFIG)
    done = cli("simulate", "q.json", "--out", "data.csv")
    assert (done.exit_code, "Wrote" in done.output, "Nothing is lost" in done.stderr) == (1, False, True)


# An option that takes a FILE is an output, unless its help opens as that of an input does.
OPENS_AS_INPUT = re.compile(r"(The|A|\w+'s) (config )?file (of|with)|Some of")
SUFFIXES = (".csv", ".yaml", ".svg", ".html")
EQUATIONS = str(REFERENCE / "equations" / "chain.yaml")
DATA = {name: RELEASE / "data" / f"{name.replace('-', '_')}.csv" for name in BUILT_IN}
DATA |= {"plankton": RELEASE / "data" / "plankton_1.csv", EQUATIONS: REFERENCE / "equations" / "chain.csv"}
DATA |= {"energetics": RELEASE.parents[1] / "tables" / "diet.csv", "foodweb": RELEASE / "data" / "foodweb_1.csv"}


def outputs_of(words):
    command = main
    for word in words:
        command = command.get_command(click.Context(command), word)
    files = [each for each in command.params if isinstance(each, click.Option) and each.metavar == "FILE"]
    return [each.opts[0] for each in files if not each.hidden and not OPENS_AS_INPUT.match(each.help)]


COMMANDS = [[name] for name in main.commands if name != "fit"] + [["fit", model] for model in DATA]


@pytest.mark.parametrize("words", COMMANDS, ids=lambda words: Path(words[-1]).stem)
def test_every_output_of_every_command_is_guarded(words, tmp_path):
    shutil.copytree(RELEASE / "studies" / "foodweb", "study")
    if words[0] == "fit":
        arguments = [shutil.copy(DATA[words[1]], "input.txt")]
    else:
        Path("input.txt").write_text(CONFIG)
        arguments = {"replay": ["study", "--replicate", 1], "init": []}.get(words[0], ["input.txt"])
    for suffix in SUFFIXES:
        Path(f"link{suffix}").symlink_to("study/study.json" if words == ["replay"] else "input.txt")
    before = snapshot(tmp_path)

    def refusals(*options, name):
        """With each suffix, since every option has its own."""
        said = {}
        for suffix in SUFFIXES:
            done = cli(*words, *arguments, *(word for each in options for word in (each, name + suffix)))
            assert (done.exit_code, snapshot(tmp_path)) == (2, before), (options, suffix)
            said[suffix] = done.stderr
        return said

    outputs = outputs_of(words)
    for option in outputs:
        said = "".join(refusals(option, name="link").values())
        assert re.search("is an input file|files of the study|exists, and", said), option
    for option in set(outputs) - {"--out"}:
        assert re.search("two outputs|must end in", refusals("--out", option, name="both")[".csv"]), option


def test_the_walk_finds_outputs_and_only_them():
    assert {"--out", "--plans", "--plot", "--save-plan"} <= set(outputs_of(["design"]))
    assert {"--draws-out", "--sources"} & set(outputs_of(["fit", "mixing"])) == {"--draws-out"}
