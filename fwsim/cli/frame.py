"""What every command shares: messages on standard error, signals, and exit codes."""

import errno
import io
import os
import signal
import sys
from typing import Any

import click

from fwsim.errors import FwsimError, InputError

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Program(click.Group):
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
        errors.extend([record] * (record.levelno >= logging.ERROR))
        return True

    handler.addFilter(note_error)
    logger.addHandler(handler)
    context.call_on_close(lambda: logger.removeHandler(handler))
    return errors
