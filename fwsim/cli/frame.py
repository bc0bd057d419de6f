"""What every command shares: the rule for repeated options, messages on standard error, signals, and exit codes."""

import errno
import io
import os
import signal
import sys
from typing import Any

import click

from fwsim.errors import FwsimError, InputError

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


ARGUMENTS = "fwsim.arguments"  # in a context's `meta`: the command's name, and all that follows it


class Commands(click.Group):
    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        ctx.meta.setdefault(ARGUMENTS, list(args))
        name, command, rest = super().resolve_command(ctx, args)
        if command and not isinstance(command, click.Group) and not ctx.resilient_parsing:
            _refuse_repeats(command, rest)
        return name, command, rest


def _refuse_repeats(command: click.Command, arguments: list[str]) -> None:
    """Click would keep the last value, and drop the others. So a twin of the command first gathers them all."""
    options = [each for each in command.params if isinstance(each, click.Option)]
    twins = {}
    for place, option in enumerate(options):
        twins[f"on_{place}"] = click.Option([f"on_{place}", *option.opts], multiple=True, is_flag=option.is_flag)
        if option.secondary_opts:
            twins[f"off_{place}"] = click.Option([f"off_{place}", *option.secondary_opts], is_flag=True)
    twin = click.Command(None, params=list(twins.values()), add_help_option=False)
    lenient = {"resilient_parsing": True, "ignore_unknown_options": True, "allow_extra_args": True}
    given = twin.make_context(None, list(arguments), None, **lenient).params
    for place, option in enumerate(options):
        flag = option.opts[0]
        values = list(dict.fromkeys(each for each in given[f"on_{place}"] or () if each is not None))
        if values and given.get(f"off_{place}"):
            raise InputError(f"{flag} and {option.secondary_opts[0]} are both given. Keep one.")
        if len(values) > 1 and not option.multiple:
            raise InputError(f"{flag} takes one value, but is given both {values[0]!r} and {values[1]!r}. Keep one.")


class Program(Commands):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order that they are used

    def invoke(self, ctx: click.Context) -> Any:
        errors = _set_up_process(ctx)
        try:
            result = super().invoke(ctx)
            if errors:  # a script must not go on to read a file that was not written
                ctx.exit(1)
            return result
        except FwsimError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except KeyboardInterrupt:
            resumes = (
                " Finished work is kept: the same command goes on from here."
                if ctx.invoked_subcommand in ("run", "design")
                else ""
            )
            click.echo(f"\nStopped.{resumes}", err=True)
            ctx.exit(1)
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise  # Click ends quietly when a pager or `head` closes the pipe
            click.echo(f"Error: {error.strerror or error}{f': {error.filename}' if error.filename else ''}", err=True)
            ctx.exit(1)


def _set_up_process(context: click.Context) -> list[object]:
    """Returns a list that gains an entry for each error that is logged."""
    import logging

    for name in _THREAD_LIMITS:  # fwsim's parallelism is its workers
        os.environ.setdefault(name, "1")
    for stream in (each for each in (sys.stdout, sys.stderr) if isinstance(each, io.TextIOWrapper)):
        # Windows would write a file or a pipe in its code page, which has no σ or ε.
        stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    context.call_on_close(lambda: signal.signal(signal.SIGTERM, before))

    logger, handler = logging.getLogger("fwsim"), logging.StreamHandler()
    logger.setLevel(logging.INFO)
    errors: list[object] = []

    def note_error(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record)
        return True

    handler.addFilter(note_error)
    logger.addHandler(handler)
    context.call_on_close(lambda: logger.removeHandler(handler))
    return errors
