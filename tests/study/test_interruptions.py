"""Real processes, stopped in every way that a long run can be."""

import contextlib
import os
import random
import signal
import subprocess
import time

import psutil
import pytest

import fwsim
from tests.support import FWSIM, assert_same_results, cli_process, small_config, write_config

CONFIG = small_config(replicates=9000, grid={"sample_size": [10, 11, 12, 13]}, fit={"data_models": "abundance"})


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return write_config(tmp_path_factory.mktemp("config") / "study.yaml", CONFIG)


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    return fwsim.run(CONFIG, tmp_path_factory.mktemp("whole"), jobs=1, progress=False)


@pytest.fixture(autouse=True)
def children_hear_ctrl_c():
    """A shell's background jobs ignore it, and would pass that on. A handler is not inherited."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def chunks(folder):
    return len(list(folder.glob("replicates/*.parquet")))


def start(config, folder, jobs):
    command = [*FWSIM, "run", config, "--out", folder, "--jobs", str(jobs)]
    return subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, start_new_session=True
    )


def wait_for_a_new_chunk(process, folder):
    before, deadline = chunks(folder), time.monotonic() + 120
    while chunks(folder) == before and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.002)


def assert_all_end(processes):
    def is_running(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    deadline = time.monotonic() + 20
    while any(map(is_running, processes)):
        assert time.monotonic() < deadline, "a worker was left behind"
        time.sleep(0.05)


def test_killed_at_twenty_random_moments(config, uninterrupted, tmp_path):
    rng = random.Random(4)
    for _ in range(20):
        process = start(config, tmp_path, jobs=1)
        if rng.random() < 0.6:
            wait_for_a_new_chunk(process, tmp_path)
            time.sleep(rng.uniform(0, 0.04))
        else:
            time.sleep(rng.uniform(0, 0.8))
        process.kill()
        process.communicate()
        assert process.returncode == -signal.SIGKILL, "the study ended before it could be killed"
    assert 0 < chunks(tmp_path) < chunks(uninterrupted)
    assert cli_process("run", config, "--out", tmp_path).returncode == 0
    assert_same_results(tmp_path, uninterrupted)


def kill_a_worker(process):
    next(each for each in psutil.Process(process.pid).children() if "LokyProcess" in " ".join(each.cmdline())).kill()


@pytest.mark.parametrize(
    ("stop", "code", "message"),
    [
        pytest.param(lambda process: os.killpg(process.pid, signal.SIGINT), 1, "Finished work is kept", id="ctrl-c"),
        pytest.param(subprocess.Popen.terminate, 1, "Finished work is kept", id="sigterm"),
        pytest.param(subprocess.Popen.kill, -signal.SIGKILL, "", id="sigkill"),
        pytest.param(kill_a_worker, 1, "A worker was killed", id="dead worker"),
    ],
)
def test_a_parallel_run_stops_cleanly_and_resumes(config, uninterrupted, tmp_path, stop, code, message):
    process = start(config, tmp_path, jobs=2)
    wait_for_a_new_chunk(process, tmp_path)
    children = psutil.Process(process.pid).children(recursive=True)
    assert len(children) >= 2
    stop(process)
    assert_all_end(children)
    said = process.communicate()[1]
    assert (process.returncode, message in said, "Traceback" in said) == (code, True, False), said
    fwsim.run(config, tmp_path, jobs=1, progress=False)
    assert_same_results(tmp_path, uninterrupted)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_write_that_fails_leaves_no_part_of_a_file(config, uninterrupted, tmp_path, jobs):
    command = [*FWSIM, "run", config, "--out", tmp_path, "--jobs", str(jobs)]
    result = subprocess.run(["bash", "-c", 'ulimit -f 49; exec "$@"', "-", *command], capture_output=True, text=True)
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    assert "Cannot write to" in result.stderr
    assert chunks(tmp_path) == 0
    fwsim.run(config, tmp_path, jobs=1, progress=False)
    assert_same_results(tmp_path, uninterrupted)


def test_two_runs_on_one_folder(config, uninterrupted, tmp_path):
    processes = [start(config, tmp_path, jobs=1) for _ in range(2)]
    assert [(process.communicate() and process.returncode) for process in processes] == [0, 0]
    assert_same_results(tmp_path, uninterrupted)


def test_of_two_different_studies_racing_for_a_folder_one_is_refused(tmp_path):
    configs = [write_config(tmp_path / f"{seed}.yaml", small_config(seed=seed)) for seed in (1, 2)]
    processes = [start(config, tmp_path / "out", jobs=1) for config in configs]
    assert sorted(process.communicate() and process.returncode for process in processes) == [0, 2]
    assert fwsim.summarize(tmp_path / "out")[0].is_finished
