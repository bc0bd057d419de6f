"""`fwsim fit MODEL`: a subcommand for each model, with options made from the model's own declaration."""

import re
import typing
from typing import Any

import click

from fwsim.cli.frame import ARGUMENTS, Commands

_SHARED_OPTIONS = [
    ("--by", "COLUMN", "Fit each group of rows on its own; repeatable."),
    ("--where", "COLUMN=VALUE", "Keep only the rows with this value; repeat it for other values, or other columns."),
    ("--jobs", "N", "Worker processes for the groups of --by.  [default: 1]"),
    ("--checks", "TEXT", "all, to test each best fit against simulations from it, or none.  [default: all]"),
    ("--out", "FILE", "Write the results: .csv, .tsv, .parquet or .json."),
    ("--predictions", "FILE", "Write the states, fitted values, residuals and curves as one long table."),
    ("--report", "FILE", "Write one page for a thesis: .html."),
    ("--figure", "FILE", "Draw the data, the curve and its band for a journal: .png, .pdf or .svg."),
    ("--x-label", "[NAME=]TEXT", "The x axis of --figure and --report; repeat it for each panel."),
    ("--y-label", "[NAME=]TEXT", "The same, for the y axis."),
    ("--panel", "VARIABLE", "Keep only this variable's panels in --figure; repeatable."),
    ("--plot", "FILE", "Draw the data and the fits, to judge them: .png, .pdf or .svg."),
    ("--save-config", "FILE", "Write a study of the truths that the fit supports, for `fwsim design`."),
    ("--sheet", "NAME", "The sheet of an Excel file."),
    ("--encoding", "NAME", "The file's encoding, if it is guessed wrongly."),
    ("--decimal", "MARK", "The decimal mark, . or , if the file is ambiguous."),
]
_REPEATABLE = ("--by", "--where", "--x-label", "--y-label", "--panel")


class _Models(Commands):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from fwsim.models.registry import available_models

        with formatter.section("Models"):  # by name only: loading each one would take seconds
            formatter.write_text(", ".join(available_models()) + ", or a .yaml file of your own equations")

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return None if cmd_name.startswith("-") else _command_for(cmd_name)


@click.group(cls=_Models, subcommand_metavar="MODEL DATA [OPTIONS]")
def fit() -> None:
    """Fit a model's candidates to your own table.

    `fwsim fit MODEL --help` lists a model's options.
    """


def _command_for(name: str) -> click.Command:
    from fwsim.models.registry import load_model

    model = load_model(name)

    def run(data: str, by: tuple[str, ...], _style: str = "text", **given: Any) -> None:
        from fwsim.fitting.path import log_remarks
        from fwsim.fitting.record import shell_command
        from fwsim.report.result import Outputs, Result, find

        options = {key: value for key, value in given.items() if value not in (None, (), {})}
        outputs = Outputs.taken_from(options, model.table_options.model_fields)
        command = shell_command(click.get_current_context().meta.get(ARGUMENTS, ()))
        findings = find(name, data, by, options, outputs, command)
        click.echo(Result(findings).text(_style))
        log_remarks(findings)
        outputs.write(findings)

    own = [_option_for(key, field) for key, field in model.table_options.model_fields.items()]
    shared = [
        click.Option([flag], metavar=metavar, help=text, multiple=flag in _REPEATABLE)
        for flag, metavar, text in _SHARED_OPTIONS
        if flag[2:].replace("-", "_") not in model.table_options.model_fields
    ]
    if "format" not in model.table_options.model_fields:
        styles = click.Choice(["text", "markdown", "latex"], case_sensitive=False)
        shared.append(
            click.Option(["--format", "_style"], type=styles, default="text", help="How to print the tables.")
        )
    return click.Command(name, params=[click.Argument(["data"]), *own, *shared], callback=run, help=type(model).__doc__)


def _option_for(key: str, field: Any) -> click.Option:
    """Values pass through as text, for the model's own settings class to check."""
    flag, kinds, text = "--" + key.replace("_", "-"), _kinds(field.annotation), field.description or ""
    if field.annotation in (bool, bool | None):
        return click.Option([f"{flag}/--no-{flag[2:]}"], default=None, help=text)
    if not field.is_required() and field.default not in (None, [], {}):
        shown = ",".join(map(str, field.default)) if isinstance(field.default, list) else field.default
        text += f"  [default: {shown}]"
    if dict in kinds:
        return click.Option([flag], multiple=True, metavar="NAME=VALUE", callback=named_values, help=text)
    return click.Option([flag], multiple=list in kinds, metavar=_metavar(kinds, text), help=text)


def _metavar(kinds: set[Any], description: str) -> str:
    if kinds & {int, float}:
        return "VALUE" if str in kinds else "NUMBER"
    opening = description.split(".")[0][:20]
    return next((word.upper() for word in ("column", "file") if re.search(rf"\b{word}s?\b(?!')", opening)), "TEXT")


def _kinds(annotation: Any) -> set[Any]:
    """The types that an annotation is built from."""
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _kinds(parts[0])
    return {origin or annotation}.union(*map(_kinds, parts))


def named_values(_context: click.Context, _option: click.Parameter, items: tuple[str, ...]) -> dict[str, str]:
    values: dict[str, str] = {}
    for item in items:
        name, *rest = (part.strip() for part in re.split(r"=(?![^\[]*\])", item, maxsplit=1))  # a[temp=warm] is a name
        if not rest or name in values:
            raise click.BadParameter(f"{name} is given twice." if rest else f"write {item!r} as NAME=VALUE.")
        values[name] = rest[0]
    return values
