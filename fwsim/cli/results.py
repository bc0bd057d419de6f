"""Commands that take a study's folder."""

from typing import TYPE_CHECKING

import click

from fwsim.errors import FwsimError, InputError

if TYPE_CHECKING:
    from fwsim.report.summaries import Chosen

_where = click.option("--where", metavar="AXIS=VALUE", multiple=True, help="Choose scenarios; repeatable.")
criterion_option = click.option(
    "--criterion", type=click.Choice(["BIC", "AIC", "AICc"], case_sensitive=False), help="[default: the model's own]"
)


@click.command()
@click.argument("path")
def status(path: str) -> None:
    """Show what is done, missing and failed in each study under PATH."""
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


@click.command()
@click.argument("path")
@_where
@click.option(
    "--format",
    "style",
    type=click.Choice(["text", "csv", "markdown", "latex"], case_sensitive=False),
    default="text",
    help="How to print the tables.",
)
@click.option(
    "--table",
    "tables",
    type=click.Choice(["scenarios", "selection", "bias", "coverage", "outcomes", "differences", "derived"]),
    multiple=True,
    help="Print only this table; repeatable.",
)
@criterion_option
@click.option("--full", is_flag=True, help="Print every table in full.")
def summarize(
    path: str, where: tuple[str, ...], style: str, tables: tuple[str, ...], criterion: str | None, full: bool
) -> None:
    """Say what each study under PATH found, and write its tables."""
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


@click.command()
@click.argument("path")
@_where
@criterion_option
@click.option("--out", metavar="DIR", help="Where to write them.  [default: the study's folder]")
def report(path: str, where: tuple[str, ...], criterion: str | None, out: str | None) -> None:
    """Write report.html and its figures for each study under PATH."""
    from pathlib import Path

    from fwsim.report.studies import write_reports

    write_reports(Path(path), Path(out) if out else None, where, criterion, announce=click.echo)


@click.command()
@click.argument("folder", metavar="DIR")
@click.option("--replicate", type=int, metavar="N", required=True, help="Counting from 1.")
@_where
@click.option("--out", metavar="FILE", help="Save the replicate's data, in the form that `fit` reads.")
def replay(folder: str, replicate: int, where: tuple[str, ...], out: str | None) -> None:
    """Rebuild one replicate's data and fits."""
    from pathlib import Path

    from fwsim.models.ranked import ranking_sheets
    from fwsim.report.findings.words import listed
    from fwsim.report.fits import describe_sheets
    from fwsim.study.running import data
    from fwsim.tables import check_output, write_table
    from fwsim.tables.guard import Guard
    from fwsim.tables.sheet import Sheet, number

    if out:
        check_output(out)
    with Guard(out or None):
        replayed = data.replay(Path(folder), replicate, where)
    sheets = list(ranking_sheets(replayed.fits.to_pylist(), replayed.criterion, {}))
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
    differ = f"These fits differ from the stored ones: {listed(replayed.differences, 2)}."
    if not replayed.older_revision:
        raise FwsimError(f"{differ} That is more than another machine would explain. Has the model's code changed?")
    click.echo(differ, err=True)
