"""Commands that take a config."""

from typing import Any

import click

from fwsim.host import quoted_for_shell

_out = click.option("--out", metavar="DIR", help="The study's folder.  [default: results/<config's name>]")
replicates_option = click.option("--replicates", type=int, metavar="N", help="Override the config's replicates.")
jobs_option = click.option("--jobs", type=int, metavar="N", help="Worker processes.  [default: every core allowed]")
_trust_edits = click.option(
    "--trust-edits", is_flag=True, help="Go on after an edit to a plug-in's code that changes no number."
)


def cluster_options(command: Any) -> Any:
    options = [
        click.option("--partition", metavar="NAME"),
        click.option("--account", metavar="NAME"),
        click.option("--qos", metavar="NAME"),
        click.option("--time", metavar="TIME", help="Limit for each task: minutes, 2h or HH:MM:SS.  [default: 60]"),
        click.option("--memory", metavar="SIZE", help="For each task, such as 4G.  [default: 1G a CPU, plus 1G]"),
        click.option("--cpus", metavar="N", help="For each task.  [default: 1]"),
        click.option("--setup", metavar="LINE", multiple=True, help="A shell line to run first; repeatable."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def _parse_shard(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    index, _, count = text.partition("/")
    try:
        return int(index), int(count)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not of the form I/N, such as 1/4.") from None


@click.command()
@click.argument("example", default="quick")
@click.option("--out", metavar="FILE", help="Where to write it.  [default: EXAMPLE.yaml]")
@click.option("--list", "list_only", is_flag=True, help="List the examples instead.")
def init(example: str, out: str | None, list_only: bool) -> None:
    """Write a commented example config."""
    from pathlib import Path

    from fwsim.study.config.examples import examples, write_example

    if list_only:
        for name, path in examples().items():
            title = path.read_text("utf-8").splitlines()[0].lstrip("# ")
            click.echo(click.wrap_text(title, 80, f"{name:<19}", " " * 19))
        return
    written, *equations = write_example(example, Path(out) if out else None)
    click.echo(written)
    for path in equations:
        click.echo(f"Its equations are in {path}", err=True)
    click.echo(f"Next: fwsim run {quoted_for_shell(written)}", err=True)


@click.command()
@click.argument("config")
@_out
@replicates_option
@jobs_option
@click.option("--shard", metavar="I/N", callback=_parse_shard, help="Do only part I of N, counting from 1.")
@_trust_edits
def run(
    config: str,
    out: str | None,
    replicates: int | None,
    jobs: int | None,
    shard: tuple[int, int] | None,
    trust_edits: bool,
) -> None:
    """Run a study, or resume or extend it."""
    from pathlib import Path

    from fwsim.study.running.runner import run_study

    folder = run_study(config, Path(out) if out else None, replicates, jobs, shard, True, trust_edits)
    click.echo(folder)
    click.echo(f"Next: fwsim {'status' if shard else 'summarize'} {quoted_for_shell(folder)}", err=True)


@click.command()
@click.argument("config")
@click.option("--out", metavar="FILE", required=True, help="A .csv, .tsv, .parquet or .json file.")
@replicates_option
def simulate(config: str, out: str, replicates: int | None) -> None:
    """Write a study's simulated data, in the form that `fit --by series` reads."""
    from fwsim.study.running.data import write_simulated

    table, is_written = write_simulated(config, out, replicates)
    if is_written:
        click.echo(f"Wrote {len(table['series'].unique()):,} series, {len(table):,} rows, to {out}.", err=True)


@click.command()
@click.argument("config")
@_out
@replicates_option
@cluster_options
@click.option("--tasks", metavar="N", help="The most tasks to split the work into.  [default: 20]")
@click.option("--dry-run", is_flag=True, help="Show what would be sent, and send nothing.")
@_trust_edits
def submit(
    config: str, out: str | None, replicates: int | None, dry_run: bool, trust_edits: bool, **given: Any
) -> None:
    """Send what a study lacks to Slurm. Options override its cluster block."""
    from fwsim.report.progress import describe_submission
    from fwsim.study.running import slurm
    from fwsim.study.running.runner import load_for_folder, prepare

    study, folder = load_for_folder(config, out, replicates)
    cluster = slurm.override(study.cluster, {key: value for key, value in given.items() if value})
    if not dry_run:
        slurm.require_slurm()
    work = prepare(study, folder, trust_edits=trust_edits)
    submission, ids = (slurm.plan_submission(work, cluster), []) if dry_run else slurm.submit(work, cluster)
    click.echo(describe_submission(submission, ids))
