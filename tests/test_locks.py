"""File systems that have no locks."""

import errno
import threading
import time

import filelock
import pytest

from fwsim import locks


class AlwaysBusy(filelock.SoftFileLock):
    """What filelock 3.16 to 3.20 make of ENOLCK."""

    def _acquire(self):
        pass


class Refused(filelock.SoftFileLock):
    def _acquire(self):
        raise OSError(errno.ENOLCK, "No locks available")


@pytest.mark.parametrize("kind", [AlwaysBusy, Refused])
def test_without_locks_nobody_waits_for_ever_and_work_still_takes_turns(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(filelock, "FileLock", kind)
    order = []

    def work():
        with locks.exclusively(tmp_path / "lock"):
            order.append("in")
            time.sleep(0.1)
            order.append("out")

    threads = [threading.Thread(target=work, daemon=True) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(15)
    assert order == ["in", "out"] * 2
