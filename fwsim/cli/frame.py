"""What every command shares: the rule for repeated options, messages on standard error, signals, and exit codes."""

import errno
import gc
import io
import logging
import os
import signal
import sys
from typing import Any, TextIO

import click

from fwsim.errors import FwsimError, InputError

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


ARGUMENTS = "fwsim.arguments"  # in a context's `meta`: the command's name, and all that follows it


class Commands(click.Group):
    """A group that records the arguments as they were typed, and refuses an option that is given twice."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        ctx.meta.setdefault(ARGUMENTS, list(args))
        name, command, rest = super().resolve_command(ctx, args)
        if command and not isinstance(command, click.Group) and not ctx.resilient_parsing:
            _refuse_repeats(command, rest)
        return name, command, rest


def _refuse_repeats(command: click.Command, arguments: list[str]) -> None:
    """Refuse an option that is given two different values. Click would keep the last, and drop the other unseen."""
    options = [parameter for parameter in command.params if isinstance(parameter, click.Option)]
    given = _every_value_given(options, arguments)
    for place, option in enumerate(options):
        flag = option.opts[0]
        values = list(dict.fromkeys(value for value in given[f"on_{place}"] or () if value is not None))
        if values and given.get(f"off_{place}"):
            raise InputError(f"{flag} and {option.secondary_opts[0]} are both given. Keep one.")
        if len(values) > 1 and not option.multiple:
            raise InputError(f"{flag} takes one value, but is given both {values[0]!r} and {values[1]!r}. Keep one.")


def _every_value_given(options: list[click.Option], arguments: list[str]) -> dict[str, Any]:
    """Parse the arguments with copies of the options that all accept repeats.

    For the option at place 3, `on_3` holds its values, and `off_3` says whether its --no- form was given.
    """
    copies: list[click.Parameter] = []
    for place, option in enumerate(options):
        copies.append(click.Option([f"on_{place}", *option.opts], multiple=True, is_flag=option.is_flag))
        if option.secondary_opts:
            copies.append(click.Option([f"off_{place}", *option.secondary_opts], is_flag=True))
    command = click.Command(None, params=copies, add_help_option=False)
    lenient = {"resilient_parsing": True, "ignore_unknown_options": True, "allow_extra_args": True}
    return command.make_context(None, list(arguments), None, **lenient).params


class Program(Commands):
    """The `fwsim` command itself."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order that they are used

    def invoke(self, ctx: click.Context) -> Any:
        """Run the command, and turn each failure that is no bug into a message and an exit code."""
        _set_up_process(ctx)
        messages = _print_log_messages(ctx)
        try:
            result = super().invoke(ctx)
            if messages.has_printed_an_error:  # a script must not go on to read a file that was not written
                ctx.exit(1)
            return result
        except FwsimError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except KeyboardInterrupt:
            message = "\nStopped."
            if ctx.invoked_subcommand in ("run", "design"):
                message += " Finished work is kept: the same command goes on from here."
            click.echo(message, err=True)
            ctx.exit(1)
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise  # Click ends quietly when a pager or `head` closes the pipe
            message = f"Error: {error.strerror or error}"
            if error.filename:
                message += f": {error.filename}"
            click.echo(message, err=True)
            ctx.exit(1)


def _set_up_process(context: click.Context) -> None:
    """Limit threads and garbage collection, write UTF-8 to files and pipes, and treat SIGTERM as Ctrl-C."""
    for name in _THREAD_LIMITS:  # fwsim works in parallel with processes, so threads would only compete
        os.environ.setdefault(name, "1")
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)  # importing and compiling make many lasting objects, which Python would keep rescanning
    context.call_on_close(lambda: gc.set_threshold(*thresholds))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows would write a file or a pipe in its code page, which has no σ or ε.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    context.call_on_close(lambda: signal.signal(signal.SIGTERM, previous_handler))


class _LogPrinter(logging.StreamHandler[TextIO]):
    """Prints log messages on standard error, and remembers whether any of them was an error."""

    has_printed_an_error = False

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR:
            self.has_printed_an_error = True
        super().emit(record)


def _print_log_messages(context: click.Context) -> _LogPrinter:
    logger = logging.getLogger("fwsim")
    logger.setLevel(logging.INFO)
    printer = _LogPrinter()
    logger.addHandler(printer)
    context.call_on_close(lambda: logger.removeHandler(printer))
    return printer
