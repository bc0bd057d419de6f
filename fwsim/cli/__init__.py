"""The `fwsim` command: parse, call, print. Commands import what they need when they run."""

import click

from fwsim.cli import design, fit, results, studies
from fwsim.cli.frame import Program


@click.group(cls=Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="fwsim")
def main() -> None:
    """Find out what your data can tell you about who eats whom.

    Start with `fwsim init`, then `fwsim run quick.yaml` and `fwsim summarize results`.
    """


for _command in (
    studies.init,
    studies.run,
    studies.submit,
    studies.simulate,
    results.status,
    results.summarize,
    results.report,
    results.replay,
    fit.fit,
    design.design,
):
    main.add_command(_command)
