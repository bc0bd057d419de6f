"""Small things that must be done differently on Windows."""

import os
import re
import shlex
import uuid
from pathlib import Path

IS_WINDOWS = os.name == "nt"


def quoted_for_shell(argument: object) -> str:
    """For a command that is suggested to the user. On Windows it suits PowerShell, and cmd too if it has no $ or `."""
    text = str(argument)
    if not IS_WINDOWS:
        return shlex.quote(text)
    if re.fullmatch(r"[\w.:\\/-]+", text):
        return text
    if re.search('[$`"]', text):
        return "'" + re.sub("(['\u2018\u2019])", r"\1\1", text) + "'"
    return f'"{text}"'


def try_writing_in(folder: Path, mode: int = 0o777) -> None:
    """Makes the folder, and raises OSError if it takes no file.

    Not with `tempfile`: on Windows it reads a refusal as a clash of names, and tries two billion more (bpo-22107).
    """
    folder.mkdir(mode=mode, parents=True, exist_ok=True)
    probe = folder / f".{uuid.uuid4().hex}.tmp"
    probe.touch(exist_ok=False)
    probe.unlink()
