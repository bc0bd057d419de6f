"""Commands that take a study's folder."""

from typing import TYPE_CHECKING

import click

from fwsim.errors import FwsimError, InputError

if TYPE_CHECKING:
    from collections.abc import Callable
    from pathlib import Path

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
    from fwsim.study.running.status import study_status
    from fwsim.study.store.manifest import find_studies

    click.echo("\n\n".join(describe_status(study_status(folder)) for folder in find_studies(Path(path))))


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
    type=click.Choice(["scenarios", "selection", "bias", "coverage", "outcomes", "differences"]),
    multiple=True,
    help="Print only this table; repeatable.",
)
@criterion_option
@click.option("--full", is_flag=True, help="Print every table in full.")
def summarize(
    path: str, where: tuple[str, ...], style: str, tables: tuple[str, ...], criterion: str | None, full: bool
) -> None:
    """Say what each study under PATH found, and write its tables."""
    from fwsim.report.printing import in_brief, in_full
    from fwsim.study.summaries.summary import Summary, summarize_study

    studies: list[tuple[Summary, Chosen]] = []

    def take(folder: "Path", chosen: "Chosen") -> None:
        if full or tables or style != "text":
            click.echo(in_full(summarize_study(folder), chosen, style, tables, criterion, full))
        else:
            studies.append((summarize_study(folder), chosen))

    faults = _each_study(path, where, take, by_age=style == "text")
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

    from fwsim.report.style import require_matplotlib

    require_matplotlib("fwsim report")
    from fwsim.report.page import write_report

    def write(folder: Path, chosen: "Chosen") -> None:
        click.echo(write_report(folder, chosen, criterion, Path(out) / folder.relative_to(path) if out else folder))

    if faults := _each_study(path, where, write):
        raise InputError(faults)


def _each_study(path: str, where: tuple[str, ...], act: "Callable[[Path, Chosen], None]", by_age: bool = False) -> str:
    """Returns what went wrong, because one broken study should not hide the others."""
    from pathlib import Path

    from fwsim.study.store.chunks import newest_first
    from fwsim.study.store.manifest import find_studies
    from fwsim.study.store.where import studies_where

    faults, folders = [], find_studies(Path(path))
    for folder, chosen in studies_where(newest_first(folders) if by_age else folders, where):
        try:
            act(folder, chosen)
        except InputError as error:
            faults.append(str(error))
    return "\n".join(faults)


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
    from fwsim.tables.sheet import Sheet, number

    if out:
        check_output(out)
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
