"""Help lists every option in a titled group, and gives examples that the command would accept."""

import re
import shlex

import click
import pytest

from fwsim.cli import main
from fwsim.cli.help import Command
from fwsim.models.help import Help
from fwsim.models.registry import BUILT_IN, load_model
from fwsim.models.validation import option_error, validate
from tests.fitting import sites
from tests.support import REFERENCE, cli

_EQUATIONS = str(REFERENCE / "equations/chain.yaml")
_COMMANDS = [[name] for name in main.commands if name != "fit"] + [["fit", name] for name in (*BUILT_IN, _EQUATIONS)]
each_command = pytest.mark.parametrize("words", _COMMANDS, ids=lambda words: words[-1].split("/")[-1])


def command_of(words):
    if words[0] == "fit":
        return main.commands["fit"].get_command(None, words[1])
    return main.commands[words[0]]


def declared_help(words):
    """This is what the command's author wrote, without the stand-ins that a plug-in gets."""
    if words[0] == "fit":
        return load_model(words[1]).table_options.command_help
    return command_of(words).command_help


@each_command
def test_every_option_is_described_in_a_group(words):
    command = command_of(words)
    options = {each.opts[0]: each for each in command.params if isinstance(each, click.Option) and not each.hidden}
    grouped = {flag for flags in command.command_help.groups.values() for flag in flags}
    assert grouped == set(options)
    assert [flag for flag, option in options.items() if not option.help] == []
    declared = declared_help(words)
    assert declared.groups or not options
    listed = [flag for flags in declared.groups.values() for flag in flags]
    assert len(listed) == len(set(listed))
    assert set(declared.placeholders) <= set(options)


@each_command
def test_every_command_has_an_example_that_parses(words):
    examples = declared_help(words).examples.values()
    assert examples
    for example in examples:
        program, *arguments = shlex.split(example)
        assert program == "fwsim"
        if words[-1] == _EQUATIONS:
            assert arguments[1].endswith(".yaml")
        else:
            assert arguments[: len(words)] == words
        given = command_of(words).make_context(words[-1], arguments[len(words) :]).params
        if words[0] == "fit":
            options = load_model(words[1]).table_options
            values = {key: given[key] for key in options.model_fields if given[key] not in (None, (), {})}
            validate(options, values, option_error)


def test_the_help_of_fit_says_what_each_model_is_for():
    printed = cli("fit", "--help").stdout
    for name in (*BUILT_IN, "FILE.yaml"):
        assert re.search(rf"^  {name}  +[A-Z]\w+ \w+", printed, re.MULTILINE), name


def test_a_plug_in_that_declares_no_help_gets_groups_and_an_example():
    printed = cli("fit", sites.NAME, "--help").stdout
    own_options = printed.partition("This model's options:")[2].partition("Choosing rows:")[0]
    assert "--day" in own_options
    assert "--by" not in own_options
    assert f"fwsim fit {sites.NAME} data.csv" in printed


def test_a_long_example_can_be_pasted_and_an_option_in_no_group_is_still_listed():
    example = "tool " + " ".join(f"--first 'value {number}'" for number in range(12))
    options = [click.Option(["--first"]), click.Option(["--second"])]
    command = Command("tool", params=options, command_help=Help({"Try it.": example}, {"Main": ["--first"]}))
    printed = command.get_help(click.Context(command, terminal_width=60))
    shown = printed.partition("Try it.\n")[2].partition("Main:")[0]
    assert 30 < max(map(len, shown.splitlines())) <= 60
    assert shlex.split(shown.replace("\\\n", "")) == shlex.split(example)
    assert "--second" in printed.partition("Other options:")[2]
