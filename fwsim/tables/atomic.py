"""Writing a file so that readers see all of it or none of it."""

import contextlib
import os
import uuid
from pathlib import Path

from fwsim.errors import InputError


def atomic_write(path: Path, data: bytes) -> None:
    """Replace `path` with `data` in one step. A failure leaves the old file and raises OSError."""
    # Random, because hosts that share a disk reuse process numbers. Hidden, so that Parquet readers skip
    # it. Cut short, so that it fits wherever the real name does.
    temporary = path.parent / f".{path.name[:40]}.{uuid.uuid4().hex}.tmp"
    try:
        # Not tempfile: its files are private whatever the umask, which locks out a shared project's group.
        with temporary.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(path)
    except BaseException:
        with contextlib.suppress(OSError):
            temporary.unlink()
        raise


def write_file(path: Path, data: bytes) -> None:
    """`atomic_write` to a place that the user chose: its folder is made, and a failure is explained."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        atomic_write(path, data)
    except OSError as error:
        raise unwritable(path, error.strerror or str(error)) from None


def unwritable(target: Path, cause: str) -> InputError:
    return InputError(f"Cannot write {target}: {cause}. Choose another place.")
