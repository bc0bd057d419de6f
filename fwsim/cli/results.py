"""Commands that take a study's folder."""

from typing import TYPE_CHECKING

import click

from fwsim.cli.help import Command
from fwsim.errors import FwsimError, InputError
from fwsim.models.help import Help

if TYPE_CHECKING:
    from fwsim.report.summaries import Chosen

_MOST_DIFFERENCES = 3  # that a replay quotes

_where = click.option(
    "--where",
    metavar="AXIS=VALUE",
    multiple=True,
    help="Keep only the scenarios with this level of an axis of the grid. Repeat it for more levels or axes.",
)
criterion_option = click.option(
    "--criterion",
    type=click.Choice(["BIC", "AIC", "AICc"], case_sensitive=False),
    help="Rank the candidates by this information criterion.  [default: the model's own]",
)


@click.command(cls=Command, command_help=Help(examples={"See how far a study has got.": "fwsim status results/quick"}))
@click.argument("path")
def status(path: str) -> None:
    """Show what is done, missing and failed in a study.

    PATH is a study's folder, or a folder that holds several studies.
    """
    from pathlib import Path

    from fwsim.report.progress import describe_status
    from fwsim.report.studies import each_study
    from fwsim.study.running.status import study_status

    told: list[str] = []
    faults = each_study(Path(path), (), lambda folder, _: told.append(describe_status(study_status(folder))))
    if told:
        click.echo("\n\n".join(told))
    if faults:
        raise InputError(faults)


@click.command(
    cls=Command,
    command_help=Help(
        examples={
            "Read what a study found.": "fwsim summarize results/quick",
            "Print one table as CSV, for R.": "fwsim summarize results/quick --table selection --format csv",
        },
        groups={"What to describe": ["--where", "--criterion"], "What to print": ["--full", "--table", "--format"]},
    ),
)
@click.argument("path")
@_where
@click.option(
    "--format",
    "style",
    type=click.Choice(["text", "csv", "markdown", "latex"], case_sensitive=False),
    default="text",
    help="Print the tables in this format. Any but text gives whole tables, with no findings.  [default: text]",
)
@click.option(
    "--table",
    "tables",
    type=click.Choice(["scenarios", "selection", "bias", "coverage", "outcomes", "differences", "derived"]),
    multiple=True,
    help="Print only this table, in full. Repeat it for more tables.",
)
@criterion_option
@click.option("--full", is_flag=True, help="Print the findings, and then every table in full.")
def summarize(
    path: str, where: tuple[str, ...], style: str, tables: tuple[str, ...], criterion: str | None, full: bool
) -> None:
    """Say what a study found, and write its tables.

    PATH is a study's folder, or a folder that holds several studies. The tables are saved there as Parquet files.
    """
    from pathlib import Path

    from fwsim.report.printing import in_brief, in_full
    from fwsim.report.studies import each_study
    from fwsim.study.summaries.summary import Summary, summarize_study

    studies: list[tuple[Summary, Chosen]] = []

    def take(folder: Path, chosen: "Chosen") -> None:
        if full or tables or style != "text":
            click.echo(in_full(summarize_study(folder), chosen, style, tables, criterion, full))
        else:
            studies.append((summarize_study(folder), chosen))

    faults = each_study(Path(path), where, take, by_age=style == "text")
    if studies:
        click.echo(in_brief(studies, criterion))
    if faults:
        raise InputError(faults)


@click.command(
    cls=Command,
    command_help=Help(
        examples={"Write results/quick/report.html.": "fwsim report results/quick"},
        groups={"What to describe": ["--where", "--criterion"], "Saving the results": ["--out"]},
    ),
)
@click.argument("path")
@_where
@criterion_option
@click.option(
    "--out", metavar="DIR", help="Write the page and its figures in this folder.  [default: the study's folder]"
)
def report(path: str, where: tuple[str, ...], criterion: str | None, out: str | None) -> None:
    """Write a study's findings and figures as a web page.

    PATH is a study's folder, or a folder that holds several studies. Each gets a report.html, and a folder of figures
    as PDF, SVG and PNG.
    """
    from pathlib import Path

    from fwsim.report.studies import write_reports

    write_reports(Path(path), Path(out) if out else None, where, criterion, announce=click.echo)


@click.command(
    cls=Command,
    command_help=Help(
        examples={
            "Look at the third replicate of one scenario.": "fwsim replay results/quick --replicate 3 "
            "--where response=typeII --where sample_size=30"
        },
        groups={"Which replicate": ["--replicate", "--where"], "Saving the results": ["--out"]},
    ),
)
@click.argument("folder", metavar="DIR")
@click.option(
    "--replicate", type=int, metavar="N", required=True, help="Rebuild the replicate with this number, counting from 1."
)
@_where
@click.option("--out", metavar="FILE", help="Save the replicate's data, in the form that `fit` reads.")
def replay(folder: str, replicate: int, where: tuple[str, ...], out: str | None) -> None:
    """Rebuild one replicate's data and fits.

    DIR is a study's folder. If the study has several scenarios, choose one with --where.
    """
    from pathlib import Path

    from fwsim.models.ranked import ranking_sheets
    from fwsim.report.fits import describe_sheets
    from fwsim.study.running import data
    from fwsim.study.store.manifest import read_manifest
    from fwsim.tables import check_output, write_table
    from fwsim.tables.guard import Guard
    from fwsim.tables.sheet import Sheet, number

    if out:
        check_output(out)
    with Guard(out or None):
        replayed = data.replay(Path(folder), replicate, where)
    # Each fit's derived quantities are listed among its estimates, as the study stored them, and are not averaged.
    stored = read_manifest(Path(folder)).meanings
    meanings = {name: meaning._replace(is_derived=False) for name, meaning in stored.items()}
    sheets = list(ranking_sheets(replayed.fits.to_pylist(), replayed.criterion, {}, meanings))
    if replayed.outcomes:
        rows = [[label, number(replayed.fits[name][0].as_py(), 4)] for name, label in replayed.outcomes.items()]
        sheets = [Sheet("", ["outcome", "value"], rows)]
    click.echo(describe_sheets([Sheet(replayed.description, [], []), *sheets]))
    if out:
        write_table(replayed.data, out)
    if replayed.older_revision:
        click.echo(replayed.older_revision, err=True)
    if not replayed.differences:
        click.echo(replayed.agreement or "The study has not stored them yet.", err=True)
        return
    differ = f"These fits differ from the stored ones: {'; '.join(replayed.differences[:_MOST_DIFFERENCES])}."
    if len(replayed.differences) > _MOST_DIFFERENCES:
        differ += f" In all, there are {len(replayed.differences):,} differences."
    if not replayed.older_revision:
        raise FwsimError(f"{differ} That is more than another machine would explain. Has the model's code changed?")
    click.echo(differ, err=True)
