"""A lock between processes that may be on different machines, and that a dead one cannot keep."""

import contextlib
import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock

log = logging.getLogger(__name__)

_BEAT_SECONDS = 1.0
DEAD_AFTER_SECONDS = 20.0


@contextlib.contextmanager
def exclusively(path: Path) -> Iterator[None]:
    """Where not even a file can stand for the lock, the work goes on without one.

    A lock can outlive its holder: NFS keeps that of a node that has crashed, and without `flock` it is only a file.
    So the holder keeps rewriting a second file, and a waiter that sees no change takes over. No clocks are compared.
    """
    pulse = path.with_name(f"{path.name}.pulse")
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):
            stack.enter_context(_acquire(path, pulse))
            stack.enter_context(_beating(pulse))
        yield


def _acquire(path: Path, pulse: Path) -> contextlib.AbstractContextManager[object]:
    with contextlib.suppress(OSError, NotImplementedError):
        return filelock.FileLock(path).acquire(timeout=0)
    kind: Callable[[Path], filelock.BaseFileLock] = filelock.FileLock
    if not _takes_locks(path.parent):
        kind, path = filelock.SoftFileLock, path.with_name(f"{path.name}.soft")
    seen, since = _read(pulse), time.monotonic()
    while True:
        with contextlib.suppress(filelock.Timeout):
            return kind(path).acquire(timeout=_BEAT_SECONDS)
        if (latest := _read(pulse)) != seen:
            seen, since = latest, time.monotonic()
        elif time.monotonic() - since > DEAD_AFTER_SECONDS:
            log.warning("Whatever held %s has stopped, so the lock is taken over.", path)
            pulse.write_text(uuid.uuid4().hex)  # other waiters start their wait again
            path.unlink(missing_ok=True)


def _takes_locks(folder: Path) -> bool:
    """Tried on a file that nobody else knows. Up to 3.20, filelock reads ENOLCK, from NFS, as a lock that is held."""
    probe = folder / f".{uuid.uuid4().hex}.lock"
    try:
        with filelock.FileLock(probe, timeout=0):
            return True
    except (OSError, NotImplementedError):
        return False
    finally:
        probe.unlink(missing_ok=True)


def _read(pulse: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        return pulse.read_bytes()
    return None


@contextlib.contextmanager
def _beating(pulse: Path) -> Iterator[None]:
    is_over = threading.Event()

    def beat() -> None:
        while not is_over.wait(_BEAT_SECONDS):
            with contextlib.suppress(OSError):
                pulse.write_text(uuid.uuid4().hex)

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield
    finally:
        is_over.set()
        heart.join()
