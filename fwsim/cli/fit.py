"""`fwsim fit MODEL`: a subcommand for each model, with options made from the model's own declaration."""

import re
import typing
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import click

from fwsim.cli.frame import ARGUMENTS, Commands
from fwsim.cli.help import Command, write_examples
from fwsim.models.help import Help

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo

    from fwsim.models.settings import Settings


def _option(flag: str, placeholder: str, description: str, repeats: bool = False) -> click.Option:
    return click.Option([flag], metavar=placeholder, help=description, multiple=repeats)


# Every model has these options, unless it declares one of the same name itself.
_SHARED_OPTIONS = {
    "Choosing rows": [
        _option(
            "--by",
            "COLUMN",
            "Make a separate fit for each value of this column. Repeat it to split by several columns.",
            repeats=True,
        ),
        _option(
            "--where",
            "COLUMN=VALUE",
            "Keep only the rows with this value. Repeat it to keep other values, or to filter by other columns.",
            repeats=True,
        ),
        _option("--jobs", "N", "Fit this many of the groups of --by at once, each on its own core.  [default: 1]"),
    ],
    "Checking the fit": [
        _option(
            "--checks",
            "all|none",
            "With all, fwsim simulates data from each best fit, and tests whether your data look like them. "
            "With none, it skips those tests, which is quicker.  [default: all]",
        ),
        _option("--plot", "FILE", "Draw the data and the fits, so that you can judge them (.png, .pdf or .svg)."),
    ],
    "Saving the results": [
        _option("--out", "FILE", "Write the table of fits and estimates (.csv, .tsv, .parquet or .json)."),
        _option("--predictions", "FILE", "Write the states, fitted values, residuals and curves as one long table."),
        _option("--report", "FILE", "Write a web page with the findings, tables, figures and methods (.html)."),
        _option("--save-config", "FILE", "Write a study based on this fit, to plan further work with `fwsim design`."),
        click.Option(
            ["--format", "_style"],
            type=click.Choice(["text", "markdown", "latex"], case_sensitive=False),
            default="text",
            help="Print the tables in this format.  [default: text]",
        ),
    ],
    "A figure for a paper": [
        _option("--figure", "FILE", "Draw the data, the fitted curve and its uncertainty (.png, .pdf or .svg)."),
        _option(
            "--x-label",
            "[NAME=]TEXT",
            "Label the x axis of --figure and --report. To label one panel, put its name first, and repeat the option.",
            repeats=True,
        ),
        _option("--y-label", "[NAME=]TEXT", "Label the y axis, in the same way as --x-label.", repeats=True),
        _option(
            "--panel", "VARIABLE", "Keep only this variable's panels in --figure. Repeat it to keep more.", repeats=True
        ),
    ],
    "Reading the file": [
        _option("--sheet", "NAME", "Read this sheet of an Excel file."),
        _option("--encoding", "NAME", "Read the file in this encoding, such as latin-1, if fwsim guesses wrongly."),
        _option("--decimal", "MARK", "Take this as the decimal mark (. or ,) if the file could be read either way."),
    ],
}

_HELP = Help(
    examples={
        "List the options of one model.": "fwsim fit killrate --help",
        "Fit a survey of wolves and moose.": "fwsim fit foodweb survey.csv --predator wolves --prey moose",
    }
)


class _Models(Commands):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from fwsim.models.registry import purposes

        with formatter.section("Models"):
            formatter.write_dl(list(purposes().items()))
        write_examples(_HELP, formatter)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name.startswith("-"):
            return None
        return _command_for(cmd_name)


@click.group(cls=_Models, options_metavar="", subcommand_metavar="MODEL DATA [OPTIONS]")
def fit() -> None:
    """Fit a model to your own table of data.

    MODEL is one of the models below, and DATA is your table, such as a CSV or Excel file. Most models have several
    rival forms, which are called candidates. fwsim fits each candidate, and says which one the data support.
    """


def _command_for(name: str) -> Command:
    from fwsim.models.registry import load_model

    model = load_model(name)
    fields = model.table_options.model_fields

    def run(data: str, by: tuple[str, ...], _style: str = "text", **given: Any) -> None:
        from fwsim.fitting.path import log_remarks
        from fwsim.fitting.record import shell_command
        from fwsim.report.result import Outputs, Result, find

        options = {key: value for key, value in given.items() if value not in (None, (), {})}
        outputs = Outputs.taken_from(options, fields)
        command = shell_command(click.get_current_context().meta.get(ARGUMENTS, ()))
        findings = find(name, data, by, options, outputs, command)
        click.echo(Result(findings).text(_style))
        log_remarks(findings)
        outputs.write(findings)

    model_flags = [_flag_of(key) for key in fields]
    command_help = _help_for(name, model.table_options, model_flags)
    parameters: list[click.Parameter] = [click.Argument(["data"])]
    for flag, field in zip(model_flags, fields.values(), strict=True):
        parameters.append(_option_for(flag, field, command_help.placeholders.get(flag)))
    for options in _SHARED_OPTIONS.values():
        parameters += [option for option in options if option.opts[0] not in model_flags]
    return Command(name, params=parameters, callback=run, help=type(model).__doc__, command_help=command_help)


def _flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def _help_for(name: str, options: "type[Settings]", model_flags: Collection[str]) -> Help:
    """The model's own groups come first, and then the shared ones. A model that declares no help gets a plain one."""
    declared: Help = getattr(options, "command_help", Help())
    groups = {title: list(flags) for title, flags in declared.groups.items()}
    if not groups:
        groups["This model's options"] = list(model_flags)
    for title, shared in _SHARED_OPTIONS.items():
        groups.setdefault(title, []).extend(option.opts[0] for option in shared)
    examples = declared.examples or {"Fit a table, and save the results.": f"fwsim fit {name} data.csv --out fits.csv"}
    return Help(examples, groups, declared.placeholders)


def _option_for(flag: str, field: "FieldInfo", placeholder: str | None) -> click.Option:
    """Make the option for one field of a model. Its value passes through as text, for the model to check."""
    description = field.description or ""
    if field.annotation in (bool, bool | None):
        return click.Option([f"{flag}/--no-{flag.removeprefix('--')}"], default=None, help=description)
    if not field.is_required() and field.default not in (None, [], {}):
        description += f"  [default: {_as_typed(field.default)}]"
    types = _types_in(field.annotation)
    if dict in types:
        placeholder = placeholder or "NAME=VALUE"
        return click.Option([flag], multiple=True, metavar=placeholder, callback=named_values, help=description)
    return _option(flag, placeholder or _guess_placeholder(types, description), description, repeats=list in types)


def _as_typed(default: Any) -> str:
    if isinstance(default, list):
        return ",".join(map(str, default))
    return str(default)


def _guess_placeholder(types: set[Any], description: str) -> str:
    """An option takes a column or a file if its description opens by speaking of one."""
    if types & {int, float}:
        return "VALUE" if str in types else "NUMBER"
    opening = description.split(".")[0][:20]
    for word in ("column", "file"):
        if re.search(rf"\b{word}s?\b(?!')", opening):
            return word.upper()
    return "TEXT"


def _types_in(annotation: Any) -> set[Any]:
    """The types that an annotation is built from: `list[str] | None` has list and str among them."""
    origin = typing.get_origin(annotation)
    parts = typing.get_args(annotation)
    if origin is typing.Annotated:
        return _types_in(parts[0])
    return {origin or annotation}.union(*map(_types_in, parts))


def named_values(_context: click.Context, _option: click.Parameter, items: tuple[str, ...]) -> dict[str, str]:
    """Read the values of a repeated NAME=VALUE option. An = within brackets is part of a name, as in a[temp=warm]."""
    values: dict[str, str] = {}
    for item in items:
        parts = re.split(r"=(?![^\[]*\])", item, maxsplit=1)
        if len(parts) == 1:
            raise click.BadParameter(f"write {item!r} as NAME=VALUE.")
        name, value = (part.strip() for part in parts)
        if name in values:
            raise click.BadParameter(f"{name} is given twice.")
        values[name] = value
    return values
