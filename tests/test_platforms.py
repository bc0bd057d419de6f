"""What Windows, macOS and network file systems do differently, played out as nearly as any system allows."""

import errno
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import filelock
import pandas as pd
import psutil
import pytest

import fwsim
from fwsim import host, locks
from fwsim.numerics import workers
from tests.support import FWSIM, cli, small_config, write_config


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "series.csv"
    fwsim.simulate({"model": "foodweb", "simulate": {"sample_size": 20}}, path, replicates=9)
    return path


def test_a_fit_outlives_a_file_that_excel_has_open(series, tmp_path, monkeypatch):
    out, replace = tmp_path / "fits.csv", Path.replace
    out.write_text("open in Excel")

    def refuse(source, target):
        if Path(target) == out:
            raise PermissionError(errno.EACCES, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refuse)
    result = cli("fit", "foodweb", series, "--by", "series", "--intervals", "none", "--out", out)
    [kept] = set(tmp_path.iterdir()) - {out}
    assert (result.exit_code, len(pd.read_csv(kept)), out.read_text()) == (1, 36, "open in Excel")
    assert f"saved as {kept}" in result.stderr
    assert "best candidate" in result.stdout


def test_groups_give_the_same_fits_on_two_cores(series):
    short = pd.read_csv(series).query("replicate > 1 or time < 4")
    one, two = (fwsim.fit("foodweb", short, by="series", intervals="none", jobs=jobs) for jobs in (1, 2))
    assert one.equals(two)
    assert one["status"].to_pylist().count("too_few_rows") == 1


def test_redirected_output_can_hold_greek(series, tmp_path):
    pd.read_csv(series).query("replicate == 1").rename(columns={"P": "σε"}).to_csv(tmp_path / "greek.csv")
    command = [*FWSIM, "fit", "foodweb", tmp_path / "greek.csv", "--predator", "σε", "--intervals", "none"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert "σε as predator" in done.stdout.decode("utf-8")


@pytest.mark.parametrize(
    ("path", "quoted"),
    [(r"results\quick", r"results\quick"), (r"C:\My data\it's", r'''"C:\My data\it's"'''), ("$a's", "'$a''s'")],
)
def test_suggested_commands_suit_windows(monkeypatch, path, quoted):
    monkeypatch.setattr(host, "IS_WINDOWS", True)
    assert host.quoted_for_shell(path) == quoted


def test_a_folder_that_refuses_files_is_asked_once(tmp_path, monkeypatch):
    attempts = []

    def refuse(path, *_):
        attempts.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(PermissionError):
        host.try_writing_in(tmp_path)
    assert len(attempts) == 1


def test_a_worker_notices_its_parents_death_without_getppid():
    parent = psutil.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
    watch = f"import os, {workers.__name__} as w; os.getppid = None; print(flush=True); w._exit_with({parent.pid})"
    with subprocess.Popen([sys.executable, "-c", watch], stdout=subprocess.PIPE) as worker:
        worker.stdout.readline()
        time.sleep(0.5)
        assert worker.poll() is None
        parent.kill()
        assert worker.wait(30) == 1
    parent.wait()


def test_files_that_macos_leaves_change_nothing(tmp_path):
    folder = fwsim.run(small_config(), tmp_path / "study", jobs=1, progress=False)
    before = cli("summarize", folder, "--format", "csv").stdout
    for path in [each for each in folder.rglob("*") if each.is_file()]:
        path.with_name(f"._{path.name}").write_bytes(b"\x00\x05\x16\x07Mac OS X")
    assert cli("summarize", folder, "--format", "csv").stdout == before
    assert "another study" not in cli("status", folder).stdout
    assert cli("run", write_config(tmp_path / "more.yaml", small_config(replicates=25)), "--out", folder).exit_code == 0


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(locks, "_BEAT_SECONDS", 0.05)
    monkeypatch.setattr(locks, "DEAD_AFTER_SECONDS", 1.0)


@pytest.mark.skipif(host.IS_WINDOWS, reason="Windows frees a dead process's locks, and deletes no open file")
@pytest.mark.parametrize("kind", [filelock.FileLock, filelock.SoftFileLock])
def test_a_dead_nodes_lock_is_taken_over(tmp_path, monkeypatch, impatient, kind, caplog):
    monkeypatch.setattr(filelock, "FileLock", kind)
    if kind is filelock.SoftFileLock:  # all that there is without flock
        (tmp_path / ".study.lock").write_text("12345\nnode-that-died\n")
    else:
        held = kind(tmp_path / ".study.lock").acquire()  # noqa: F841 - as NFS keeps it, with nobody behind it
    fwsim.run(small_config(), tmp_path, jobs=1, progress=False)
    assert "taken over" in caplog.text


def test_a_living_holder_keeps_its_lock(tmp_path, impatient):
    order = []

    def wait_for_it():
        with locks.exclusively(tmp_path / "lock"):
            order.append("second")

    with locks.exclusively(tmp_path / "lock"):
        (waiter := threading.Thread(target=wait_for_it)).start()
        time.sleep(2)
        order.append("first")
    waiter.join()
    assert order == ["first", "second"]
