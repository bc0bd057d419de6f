"""`fwsim design`."""

import functools
from typing import TYPE_CHECKING, Any

import click

from fwsim.cli.fit import named_values
from fwsim.cli.results import criterion_option
from fwsim.cli.studies import cluster_options, jobs_option, replicates_option
from fwsim.errors import InputError

if TYPE_CHECKING:
    from pathlib import Path

    from fwsim.planning.design import Brief
    from fwsim.study.config import Study

_CLUSTER_KEYS = ("partition", "account", "qos", "time", "memory", "cpus", "setup")


def _nulls(context: click.Context, option: click.Parameter, items: tuple[str, ...]) -> dict[str, str]:
    return named_values(context, option, tuple(item if "=" in item else f"{item}=0" for item in items))


_named = functools.partial(click.option, multiple=True, callback=named_values)


@click.command()
@click.argument("config")
@click.option("--target", type=float, metavar="SHARE", default=0.8, show_default=True, help="The chance wanted.")
@criterion_option
@_named("--precision", metavar="NAME=SHARE", help="Ask instead for a parameter to within a share, as in h=30%.")
@_named("--margin", metavar="NAME=VALUE", help="The same, to within an amount.")
@_named("--detect", metavar="NAME[=NULL]", callback=_nulls, help="Or to tell NAME from 0, or from NULL.")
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
@cluster_options
def design(
    config: str, replicates: int | None, jobs: int | None, store: str | None, submit: bool, **given: Any
) -> None:
    """Find the smallest or cheapest plan that succeeds often enough."""
    from fwsim.planning.design import Brief, find_design, store_for
    from fwsim.planning.saving import check_config_name, save_plan
    from fwsim.report.designs import describe_design
    from fwsim.report.fits import check_plot, save_drawing
    from fwsim.study.config import load_study
    from fwsim.tables import check_output, write_table

    cluster = {key: value for key in _CLUSTER_KEYS if (value := given.pop(key))}
    if cluster and not submit:
        raise InputError(f"--{next(iter(cluster))} is for a Slurm job. Add --submit.")
    out, plans, plot, plan = (given.pop(key) for key in ("out", "plans", "plot", "save_plan"))
    for path in filter(None, (out, plans)):
        check_output(path)
    if plot:
        check_plot(plot)
    if plan:
        check_config_name("--save-plan", plan)
    study, brief, folder = load_study(config, replicates), Brief(**given), store_for(config, store)
    if submit and folder:
        return _submit(study, brief, folder, cluster)
    found = find_design(study, brief, folder, jobs, progress=True)
    click.echo(describe_design(found))
    if out:
        write_table(found.table, out)
    if plans:
        write_table(found.plans, plans)
    if plot:
        from fwsim.report.figures.trade_off import draw_design

        save_drawing(functools.partial(draw_design, found), plot)
    if plan:
        save_plan(found, plan)


def _submit(study: "Study", brief: "Brief", folder: "Path", options: dict[str, Any]) -> None:
    """Sends this same command, less its options for Slurm."""
    from fwsim.planning.design import check_design
    from fwsim.study.running import slurm

    check_design(study, brief)
    cluster, context = slurm.override(study.cluster, options), click.get_current_context()
    slurm.require_slurm()
    arguments = []
    for option in (each for each in context.command.params if each.name not in ("config", "submit", *_CLUSTER_KEYS)):
        value = context.params.get(str(option.name))
        if isinstance(value, dict):
            arguments += [f"{option.opts[0]}={name}={each}" for name, each in value.items()]
        elif value is not None and value is not False:
            arguments.append(option.opts[0] if value is True else f"{option.opts[0]}={value}")
    job, log = slurm.submit_command(folder, cluster, ["design", *arguments, "--", context.params["config"]])
    if log:
        click.echo(f"Sent the design as job {job}. Its answer will be at the end of {log}")
    else:
        click.echo(f"Nothing is sent: job {job} is still working on a design in {folder}.")
