"""`fwsim design`."""

import functools
import re
from typing import TYPE_CHECKING, Any

import click

from fwsim.cli.fit import named_values
from fwsim.cli.help import Command
from fwsim.cli.results import criterion_option
from fwsim.cli.studies import CLUSTER_FLAGS, cluster_options, jobs_option, replicates_option
from fwsim.errors import InputError
from fwsim.models.help import Help

if TYPE_CHECKING:
    from pathlib import Path

    from fwsim.planning.command import Outputs
    from fwsim.planning.options import DesignOptions
    from fwsim.study.config import Study

_CLUSTER_KEYS = [flag.removeprefix("--") for flag in CLUSTER_FLAGS]
_EQUALS_OUTSIDE_BRACKETS = re.compile(r"=(?![^\[]*\])")  # the = of a[temp=warm/cold] is part of the name

_HELP = Help(
    examples={
        "Find the sample size at which the true model wins 4 times in 5.": "fwsim design plan.yaml --target 0.8",
        "Find the size that estimates the handling time h to within 30%.": "fwsim design plan.yaml --precision h=30%",
        "Find the best plan that you can afford, at the config's prices.": "fwsim design plan.yaml --budget 800000",
        "Choose the prey densities of an experiment.": "fwsim design trials.yaml --choose prey=2:64",
    },
    groups={
        "What counts as success": ["--target", "--criterion", "--precision", "--margin", "--detect", "--truth"],
        "What to search": ["--axis", "--largest", "--budget", "--choose", "--distinct"],
        "Saving the results": ["--out", "--plans", "--plot", "--save-plan"],
        "The work": ["--replicates", "--jobs", "--store"],
        "Running on a cluster": ["--submit", *CLUSTER_FLAGS],
    },
)


def _null_values(context: click.Context, option: click.Parameter, items: tuple[str, ...]) -> dict[str, str | None]:
    """Read each NAME or NAME=NULL. A name alone gets None, which stands for its value of no effect."""
    pairs = tuple(item if _EQUALS_OUTSIDE_BRACKETS.search(item) else f"{item}=" for item in items)
    return {name: value or None for name, value in named_values(context, option, pairs).items()}


@click.command(cls=Command, command_help=_HELP)
@click.argument("config")
@click.option(
    "--target",
    type=float,
    metavar="SHARE",
    default=0.8,
    show_default=True,
    help="Ask for this chance of success, between 0 and 1.",
)
@criterion_option
@click.option(
    "--precision",
    metavar="NAME=SHARE",
    multiple=True,
    callback=named_values,
    help="Succeed if this parameter's 95% interval holds the truth, and its half-width is at most this share of the "
    "true value, as in h=30%. Repeat it for more parameters.",
)
@click.option(
    "--margin",
    metavar="NAME=VALUE",
    multiple=True,
    callback=named_values,
    help="Succeed if this parameter's 95% interval holds the truth, and its half-width is at most this amount, in the "
    "parameter's own unit.",
)
@click.option(
    "--detect",
    metavar="NAME[=NULL]",
    multiple=True,
    callback=_null_values,
    help="Succeed if this parameter's 95% interval leaves out the value NULL. Without NULL, it must leave out the "
    "value that means no effect.",
)
@click.option(
    "--choose",
    metavar="NAME[=LOW:HIGH]",
    help="Also choose the values of this setting, and how many units get each. For the prey densities of an "
    "experiment, give prey=2:64.",
)
@click.option(
    "--distinct",
    type=int,
    metavar="N",
    help="Make --choose use at least this many different values.  [default: 4, or more for a richer curve]",
)
@click.option("--truth", metavar="CANDIDATE", help="Plan only for the possible truths of this candidate model.")
@click.option(
    "--budget",
    type=float,
    metavar="AMOUNT",
    help="Find the plan with the highest chance that costs at most this, in the unit of the config's prices.",
)
@click.option(
    "--axis", metavar="NAME", default="sample_size", show_default=True, help="Search along this axis of the grid."
)
@click.option(
    "--largest", is_flag=True, help="Find the largest level that is enough, such as the most error that you can allow."
)
@replicates_option
@jobs_option
@click.option(
    "--store",
    metavar="DIR",
    help="Keep the work in this folder, and reuse what is there.  [default: results/<config's name>]",
)
@click.option("--out", metavar="FILE", help="Write a row for each answer to a .csv, .tsv, .parquet or .json file.")
@click.option("--plans", metavar="FILE", help="Write a row for every plan that was tried, in the same formats.")
@click.option("--plot", metavar="FILE", help="Draw the chance against size or cost, in a .png, .pdf or .svg file.")
@click.option("--save-plan", metavar="FILE", help="Write the chosen plan to a .yaml file, as a study for `fwsim run`.")
@click.option("--submit", is_flag=True, help="Send the design to Slurm as one job, and do not run it here.")
@click.option("--sent-code", hidden=True)
@cluster_options
def design(
    config: str, replicates: int | None, jobs: int | None, store: str | None, submit: bool, **given: Any
) -> None:
    """Find the smallest or cheapest plan that is likely to work.

    This is a power analysis by simulation. CONFIG is a study whose grid lists the sample sizes to try, such as one
    that `fwsim fit --save-config` wrote from pilot data. If it has a cost block, the cheapest plan is found.

    A plan succeeds if the model that the data were simulated from wins the comparison. To ask about a parameter
    instead, give --precision, --margin or --detect.
    """
    from fwsim.planning.command import Outputs, prepare, require_code
    from fwsim.planning.design import find_design
    from fwsim.planning.options import DesignOptions
    from fwsim.report.designs import describe_design
    from fwsim.report.fits import check_plot, save_drawing

    cluster = {key: value for key in _CLUSTER_KEYS if (value := given.pop(key))}
    if cluster and not submit:
        raise InputError(f"--{next(iter(cluster))} is for a Slurm job. Add --submit.")
    plot, sent_code = given.pop("plot"), given.pop("sent_code")
    if plot is not None:
        check_plot(plot)
    outputs = Outputs(out=given.pop("out"), plans=given.pop("plans"), plan=given.pop("save_plan"), plot=plot)
    options = DesignOptions(**given)
    study, folder = prepare(config, outputs, replicates, store)
    if submit and folder:
        return _submit(study, options, outputs, folder, cluster)
    if sent_code:
        require_code(study, sent_code)
    found = find_design(study, options, folder, jobs, progress=True)
    click.echo(describe_design(found))
    outputs.write_tables(found)
    if plot is not None:
        from fwsim.report.figures.trade_off import draw_design

        save_drawing(functools.partial(draw_design, found), plot)
    outputs.write_plan(found)


def _submit(
    study: "Study", options: "DesignOptions", outputs: "Outputs", folder: "Path", cluster_given: dict[str, Any]
) -> None:
    """Send this same command to Slurm, with a copy of the config as it is now."""
    from fwsim.planning.command import code_of
    from fwsim.planning.design import check_design
    from fwsim.planning.saving import freeze
    from fwsim.study.running import slurm

    check_design(study, options)
    cluster = slurm.override(study.cluster, cluster_given)
    slurm.require_slurm()
    arguments = ["design", *_options_for_job(), f"--store={folder}", f"--sent-code={code_of(study)}"]
    arguments += ["--", str(freeze(study, folder))]
    job, log = slurm.submit_command(folder, cluster, arguments, outputs=outputs.files)
    if log:
        click.echo(f"Sent the design as job {job}. Its answer will be at the end of {log}")
    else:
        click.echo(f"Nothing is sent: job {job} is still working on this same design.")


def _options_for_job() -> list[str]:
    """Write this command's options out again, without those that only say how to send it."""
    context = click.get_current_context()
    arguments = []
    for option in context.command.params:
        value, flag = context.params.get(str(option.name)), option.opts[0]
        if option.name in ("config", "store", "submit", "sent_code", *_CLUSTER_KEYS) or value is None or value is False:
            continue
        if isinstance(value, dict):
            arguments += [f"{flag}={name}={text or ''}" for name, text in value.items()]
        elif value is True:
            arguments.append(flag)
        else:
            arguments.append(f"{flag}={value}")
    return arguments
