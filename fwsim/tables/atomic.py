"""Writing a file so that readers see all of it or none of it."""

import contextlib
import logging
import os
import tempfile
import time
import uuid
from pathlib import Path

from fwsim import host
from fwsim.errors import InputError

log = logging.getLogger(__name__)

_PAUSES = (0.05, 0.2, 0.75)  # seconds


def atomic_write(path: Path, data: bytes) -> None:
    """Replace `path` with `data` in one step. A failure leaves the old file and raises OSError."""
    # The temporary name is random, because hosts that share a disk reuse process numbers. It is hidden, so that
    # Parquet readers skip it, and cut short, so that it fits wherever the real name does.
    temporary = path.parent / f".{path.name[:40]}.{uuid.uuid4().hex}.tmp"
    try:
        # The tempfile module makes private files whatever the umask, which would lock out a shared project's group.
        with temporary.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        _replace(temporary, path)
    except BaseException:
        with contextlib.suppress(OSError):
            temporary.unlink()
        raise


def _replace(new: Path, path: Path) -> None:
    """Move the new file into place.

    Windows refuses while any process has either file open, as a virus scanner does for a moment. So there the move is
    tried a few times.
    """
    if host.IS_WINDOWS:
        for pause in _PAUSES:
            with contextlib.suppress(PermissionError):
                new.replace(path)
                return
            time.sleep(pause)
    new.replace(path)


def write_file(path: Path, data: bytes, rescue: bool = True) -> bool:
    """Write a file that the user named. Its folder is made if need be, and a failure is explained.

    With `rescue`, data that cannot go to `path` are saved under another name, and an error is logged. Returns whether
    the file is at `path`: only then may a caller say that it was written.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        atomic_write(path, data)
    except OSError as error:
        cause = error.strerror or str(error)
        if not rescue:
            raise unwritable(path, cause) from None
        kept = _save_elsewhere(path, data)
        if kept is None:
            raise unwritable(path, cause) from None
        hint = ""
        if isinstance(error, PermissionError):
            hint = " Is it open in another program?"
        log.error("Cannot write %s: %s.%s Nothing is lost: it is saved as %s.", path, cause, hint, kept)
        return False
    return True


def _save_elsewhere(path: Path, data: bytes) -> Path | None:
    """Try a new name in the same folder, the current folder and the temporary one. Returns the place that worked."""
    name = f"{path.stem[:60]}-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}{path.suffix}"
    for folder in (path.parent, Path(), None):
        with contextlib.suppress(OSError):
            kept = (folder or Path(tempfile.gettempdir())) / name
            atomic_write(kept, data)
            return kept
    return None


def check_writable(target: Path) -> None:
    """Refuse a place that `write_file` could not write to. Creates nothing."""
    try:
        if target.is_dir():
            raise InputError(f"{target} is a folder. Name a file in it.")
        folder = next(parent for parent in target.absolute().parents if parent.exists())
        if not folder.is_dir():
            raise unwritable(target, f"{folder} is a file, not a folder")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise unwritable(target, f"you may not write in {folder}")
        if target.exists() and not os.access(target, os.W_OK):
            raise unwritable(target, "it is read-only")
    except OSError as error:
        raise unwritable(target, error.strerror or str(error)) from error


def unwritable(target: Path, cause: str) -> InputError:
    return InputError(f"Cannot write {target}: {cause}. Choose another place.")
