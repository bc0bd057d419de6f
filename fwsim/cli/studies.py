"""Commands that take a config."""

from typing import Any

import click

from fwsim.cli.help import Command
from fwsim.host import quoted_for_shell
from fwsim.models.help import Help

_out_option = click.option(
    "--out", metavar="DIR", help="Keep the study in this folder.  [default: results/<config's name>]"
)
replicates_option = click.option(
    "--replicates",
    type=int,
    metavar="N",
    help="Simulate this many data sets for each scenario, in place of the number in the config.",
)
jobs_option = click.option(
    "--jobs", type=int, metavar="N", help="Work on this many cores at once.  [default: every core allowed]"
)
_trust_edits_option = click.option(
    "--trust-edits",
    is_flag=True,
    help="Resume even though your own model's Python code was edited. Use it only if the edit changes no number.",
)

_CLUSTER_OPTIONS = [
    ("--partition", "NAME", "Send the job to this Slurm partition (queue)."),
    ("--account", "NAME", "Charge the job to this Slurm account."),
    ("--qos", "NAME", "Ask Slurm for this quality of service."),
    ("--time", "TIME", "Allow each task this long: a number of minutes, or 2h, or HH:MM:SS.  [default: 60]"),
    ("--memory", "SIZE", "Give each task this much memory, such as 4G.  [default: 1G for each CPU, plus 1G]"),
    ("--cpus", "N", "Give each task this many CPUs.  [default: 1]"),
    ("--setup", "LINE", "Run this shell line first, such as one that loads a module. Repeat it for more lines."),
]
CLUSTER_FLAGS = [flag for flag, _, _ in _CLUSTER_OPTIONS]


def cluster_options(command: Any) -> Any:
    for flag, placeholder, description in reversed(_CLUSTER_OPTIONS):
        command = click.option(flag, metavar=placeholder, help=description, multiple=flag == "--setup")(command)
    return command


def _parse_shard(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    index, _, count = text.partition("/")
    try:
        return int(index), int(count)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not of the form I/N, such as 1/4.") from None


@click.command(
    cls=Command,
    command_help=Help(
        examples={
            "See which examples there are.": "fwsim init --list",
            "Write a feeding experiment to trials.yaml.": "fwsim init killrate_trials --out trials.yaml",
        },
        groups={"Choosing and saving the example": ["--list", "--out"]},
    ),
)
@click.argument("example", default="quick")
@click.option("--out", metavar="FILE", help="Write the config to this file.  [default: EXAMPLE.yaml]")
@click.option("--list", "list_only", is_flag=True, help="List the examples, and write nothing.")
def init(example: str, out: str | None, list_only: bool) -> None:
    """Write an example config for you to edit.

    A config is a YAML file that describes a study: what to simulate, what to fit, and how many times.
    EXAMPLE names one of the examples that come with fwsim. The default is quick.
    """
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


@click.command(
    cls=Command,
    command_help=Help(
        examples={
            "Run the study that `fwsim init` wrote.": "fwsim run quick.yaml",
            "Extend it to 1,000 data sets for each scenario.": "fwsim run quick.yaml --replicates 1000",
        },
        groups={"The study": ["--out", "--replicates", "--trust-edits"], "Sharing out the work": ["--jobs", "--shard"]},
    ),
)
@click.argument("config")
@_out_option
@replicates_option
@jobs_option
@click.option(
    "--shard",
    metavar="I/N",
    callback=_parse_shard,
    help="Split the work into N parts, and do only part I. The first part is 1.",
)
@_trust_edits_option
def run(
    config: str,
    out: str | None,
    replicates: int | None,
    jobs: int | None,
    shard: tuple[int, int] | None,
    trust_edits: bool,
) -> None:
    """Run a simulation study, or resume or extend one.

    fwsim simulates data sets from each scenario in CONFIG, fits the candidate models to each data set, and stores the
    fits. If the run is stopped, the same command goes on from where it was.
    """
    from pathlib import Path

    from fwsim.study.running.runner import run_study

    folder = run_study(config, Path(out) if out else None, replicates, jobs, shard, True, trust_edits)
    click.echo(folder)
    next_command = "status" if shard else "summarize"
    click.echo(f"Next: fwsim {next_command} {quoted_for_shell(folder)}", err=True)


@click.command(
    cls=Command,
    command_help=Help(
        examples={"Write one data set for each scenario.": "fwsim simulate quick.yaml --replicates 1 --out data.csv"},
        groups={"The data": ["--out", "--replicates"]},
    ),
)
@click.argument("config")
@click.option(
    "--out", metavar="FILE", required=True, help="Write the data to this file (.csv, .tsv, .parquet or .json)."
)
@replicates_option
def simulate(config: str, out: str, replicates: int | None) -> None:
    """Write a study's simulated data to a table.

    The column `series` tells the data sets apart, so `fwsim fit MODEL FILE --by series` can fit each of them.
    """
    from fwsim.study.running.data import write_simulated

    table, is_written = write_simulated(config, out, replicates)
    if is_written:
        click.echo(f"Wrote {len(table['series'].unique()):,} series, {len(table):,} rows, to {out}.", err=True)


@click.command(
    cls=Command,
    command_help=Help(
        examples={
            "See how a study would be split into tasks.": "fwsim submit paper.yaml --dry-run",
            "Send it as 10 tasks of at most two hours each.": "fwsim submit paper.yaml --tasks 10 --time 2h",
        },
        groups={
            "The study": ["--out", "--replicates", "--trust-edits"],
            "The Slurm job": ["--dry-run", "--tasks", *CLUSTER_FLAGS],
        },
    ),
)
@click.argument("config")
@_out_option
@replicates_option
@cluster_options
@click.option("--tasks", metavar="N", help="Split the work into at most this many tasks.  [default: 20]")
@click.option("--dry-run", is_flag=True, help="Show what would be sent, and send nothing.")
@_trust_edits_option
def submit(
    config: str, out: str | None, replicates: int | None, dry_run: bool, trust_edits: bool, **given: Any
) -> None:
    """Run a study on a Slurm cluster.

    fwsim sends only the work that is not yet done. The options for Slurm override the `cluster` block of CONFIG.
    """
    from fwsim.report.progress import describe_submission
    from fwsim.study.running import slurm
    from fwsim.study.running.runner import load_for_folder, prepare

    study, folder = load_for_folder(config, out, replicates)
    cluster = slurm.override(study.cluster, {key: value for key, value in given.items() if value})
    if dry_run:
        work = prepare(study, folder, trust_edits=trust_edits)
        click.echo(describe_submission(slurm.plan_submission(work, cluster), []))
        return
    slurm.require_slurm()
    submission, job_ids = slurm.submit(prepare(study, folder, trust_edits=trust_edits), cluster)
    click.echo(describe_submission(submission, job_ids))
