"""The `fwsim` command: parse, call, print. Commands import what they need when they run."""

import click

from fwsim.cli import design, fit, results, studies
from fwsim.cli.frame import Program


@click.group(cls=Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="fwsim")
def main() -> None:
    """Find out what your data can tell you about who eats whom.

    To analyse data that you have, start with `fwsim fit --help`. To find out how much data you need, use
    `fwsim design`. The other commands run simulation studies, which show how often a method gets the right answer.

    \b
    Example of a first study:
      fwsim init
      fwsim run quick.yaml
      fwsim summarize results

    `fwsim COMMAND --help` explains a command, and gives an example.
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
