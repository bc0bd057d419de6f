"""A command whose `--help` gives examples, and lists its options in titled groups."""

import re
from typing import Any

import click

from fwsim.models.help import Help

_OPTION_COLUMN_WIDTH = 26


class Command(click.Command):
    """Use it as `@click.command(cls=Command, command_help=Help(...))`."""

    def __init__(self, *arguments: Any, command_help: Help, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.command_help = command_help

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_examples(self.command_help, formatter)
        unlisted = {}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (row := option.get_help_record(ctx)):
                unlisted[option.opts[0]] = row
        for title, flags in self.command_help.groups.items():
            _write_group(title, [unlisted.pop(flag) for flag in flags if flag in unlisted], formatter)
        _write_group("Other options", list(unlisted.values()), formatter)


def _write_group(title: str, rows: list[tuple[str, str]], formatter: click.HelpFormatter) -> None:
    if rows:
        with formatter.section(title):
            formatter.write_dl(rows, col_max=_OPTION_COLUMN_WIDTH)


def write_examples(command_help: Help, formatter: click.HelpFormatter) -> None:
    if not command_help.examples:
        return
    with formatter.section("Example" if len(command_help.examples) == 1 else "Examples"):
        for place, (sentence, command) in enumerate(command_help.examples.items()):
            if place:
                formatter.write_paragraph()
            formatter.write_text(sentence)
            formatter.write(_wrapped_for_shell(command, formatter.current_indent + 2, formatter.width))


def _wrapped_for_shell(command: str, indent: int, width: int) -> str:
    """Break a command only before an option, and with a backslash, so that it can still be pasted."""
    start, *options = re.split(r" (?=--)", command)
    lines = [" " * indent + start]
    for option in options:
        if len(f"{lines[-1]} {option} \\") <= width:
            lines[-1] += f" {option}"
        else:
            lines.append(" " * (indent + 2) + option)
    return " \\\n".join(lines) + "\n"
