import click
import pytest

from fwsim.cli import main
from fwsim.models.registry import BUILT_IN
from tests.support import REFERENCE, cli

COMMANDS = [[name] for name in main.commands if name != "fit"]
COMMANDS += [["fit", str(name)] for name in (*BUILT_IN, REFERENCE / "equations/chain.yaml")]


@pytest.mark.parametrize("words", COMMANDS, ids=lambda words: words[-1].split("/")[-1])
def test_every_option_takes_several_values_or_refuses_a_second(words, monkeypatch):
    command = main.commands[words[0]]
    if words[0] == "fit":
        built = command.get_command(None, words[1])
        monkeypatch.setattr(command, "get_command", lambda *_: built)
        command = built
    for option in (each for each in command.params if isinstance(each, click.Option) and not each.multiple):
        flag = option.opts[0]
        if option.secondary_opts:
            done = cli(*words, "input", flag, option.secondary_opts[0])
            assert (done.exit_code, "are both given" in done.stderr) == (2, True), flag
        elif not option.is_flag:
            done = cli(*words, flag, "1", "input", f"{flag}=2")
            assert (done.exit_code, f"{flag} takes one value" in done.stderr) == (2, True), flag


def test_the_same_value_twice_is_taken_and_a_value_is_not_mistaken_for_an_option(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("init", "--out", "a.yaml", "--out=a.yaml").exit_code == 0
    done = cli("fit", "foodweb", "absent.csv", "--prey", "--predator", "--predator", "lynx")
    assert "absent.csv does not exist" in done.stderr
