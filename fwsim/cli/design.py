"""`fwsim design`."""

import functools
import re
from typing import TYPE_CHECKING, Any

import click

from fwsim.cli.fit import named_values
from fwsim.cli.results import criterion_option
from fwsim.cli.studies import cluster_options, jobs_option, replicates_option
from fwsim.errors import InputError

if TYPE_CHECKING:
    from pathlib import Path

    from fwsim.planning.brief import Brief
    from fwsim.planning.command import Outputs
    from fwsim.study.config import Study

_CLUSTER_KEYS = ("partition", "account", "qos", "time", "memory", "cpus", "setup")


def _nulls(context: click.Context, option: click.Parameter, items: tuple[str, ...]) -> dict[str, str | None]:
    """A name alone is tested against its value of no effect. An = within brackets is part of the name."""
    whole = tuple(item if re.search(r"=(?![^\[]*\])", item) else f"{item}=" for item in items)
    return {name: value or None for name, value in named_values(context, option, whole).items()}


_named = functools.partial(click.option, multiple=True, callback=named_values)


@click.command()
@click.argument("config")
@click.option("--target", type=float, metavar="SHARE", default=0.8, show_default=True, help="The chance wanted.")
@criterion_option
@_named("--precision", metavar="NAME=SHARE", help="Ask instead for a parameter to within a share, as in h=30%.")
@_named("--margin", metavar="NAME=VALUE", help="The same, to within an amount.")
@_named("--detect", metavar="NAME[=NULL]", callback=_nulls, help="Or to tell NAME from no effect, or from NULL.")
@click.option("--choose", metavar="NAME[=LOW:HIGH]", help="Choose a list too, such as the densities: prey=2:64.")
@click.option("--distinct", type=int, metavar="N", help="The fewest distinct values in it.  [default: 4 or more]")
@click.option("--truth", metavar="CANDIDATE", help="Plan for only this candidate's truths.")
@click.option("--budget", type=float, metavar="AMOUNT", help="Find the best plan that costs at most this.")
@click.option("--axis", metavar="NAME", default="sample_size", show_default=True, help="The grid's axis to search.")
@click.option("--largest", is_flag=True, help="Find the largest level instead, as for an error's SD.")
@replicates_option
@jobs_option
@click.option("--store", metavar="DIR", help="Where work is kept and reused.  [default: results/<config's name>]")
@click.option("--out", metavar="FILE", help="Write the answers: .csv, .tsv, .parquet or .json.")
@click.option("--plans", metavar="FILE", help="Write every plan that was tried, in the same formats.")
@click.option("--plot", metavar="FILE", help="Draw the chance against size or cost: .png, .pdf or .svg.")
@click.option("--save-plan", metavar="FILE", help="Write the chosen plan as a plain study.")
@click.option("--submit", is_flag=True, help="Run it as a Slurm job, with the cluster block and the options below.")
@click.option("--sent-code", hidden=True)
@cluster_options
def design(
    config: str, replicates: int | None, jobs: int | None, store: str | None, submit: bool, **given: Any
) -> None:
    """Find the smallest or cheapest plan that succeeds often enough."""
    from fwsim.planning.brief import Brief
    from fwsim.planning.command import Outputs, prepare, require_code
    from fwsim.planning.design import find_design
    from fwsim.report.designs import describe_design
    from fwsim.report.fits import check_plot, save_drawing

    cluster = {key: value for key in _CLUSTER_KEYS if (value := given.pop(key))}
    if cluster and not submit:
        raise InputError(f"--{next(iter(cluster))} is for a Slurm job. Add --submit.")
    plot, sent_code = given.pop("plot"), given.pop("sent_code")
    if plot is not None:
        check_plot(plot)
    outputs = Outputs(out=given.pop("out"), plans=given.pop("plans"), plan=given.pop("save_plan"), plot=plot)
    brief, (study, folder) = Brief(**given), prepare(config, outputs, replicates, store)
    if submit and folder:
        return _submit(study, brief, outputs, folder, cluster)
    if sent_code:
        require_code(study, sent_code)
    found = find_design(study, brief, folder, jobs, progress=True)
    click.echo(describe_design(found))
    outputs.write_tables(found)
    if plot is not None:
        from fwsim.report.figures.trade_off import draw_design

        save_drawing(functools.partial(draw_design, found), plot)
    outputs.write_plan(found)


def _submit(study: "Study", brief: "Brief", outputs: "Outputs", folder: "Path", options: dict[str, Any]) -> None:
    """Sends this same command, with a copy of the config as it is now, and less its options for Slurm."""
    from fwsim.planning.command import code_of
    from fwsim.planning.design import check_design
    from fwsim.planning.saving import freeze
    from fwsim.study.running import slurm

    check_design(study, brief)
    cluster = slurm.override(study.cluster, options)
    slurm.require_slurm()
    arguments = ["design", *_options_given(), f"--store={folder}", f"--sent-code={code_of(study)}"]
    arguments += ["--", str(freeze(study, folder))]
    job, log = slurm.submit_command(folder, cluster, arguments, outputs=outputs.files)
    if log:
        click.echo(f"Sent the design as job {job}. Its answer will be at the end of {log}")
    else:
        click.echo(f"Nothing is sent: job {job} is still working on this same design.")


def _options_given() -> list[str]:
    context, arguments = click.get_current_context(), []
    for option in context.command.params:
        value, flag = context.params.get(str(option.name)), option.opts[0]
        if option.name in ("config", "store", "submit", "sent_code", *_CLUSTER_KEYS) or value is None or value is False:
            continue
        if isinstance(value, dict):
            arguments += [f"{flag}={name}={'' if each is None else each}" for name, each in value.items()]
        else:
            arguments.append(flag if value is True else f"{flag}={value}")
    return arguments
