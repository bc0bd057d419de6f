"""Submission to a real one-node Slurm, whose MaxArraySize is 4 and which has no sacct."""

import contextlib
import os
import shutil
import socket
import subprocess
import time

import pandas as pd
import pytest

import fwsim
from fwsim.study.config.cluster import Cluster
from fwsim.study.running.slurm import submit_command
from fwsim.study.running.status import study_status
from tests.models.equations.ricker import RICKER
from tests.models.equations.ricker import study as ricker_study
from tests.support import ROOT, assert_same_results, cli, cli_process, small_config, write_config


def free_ports(count):
    with contextlib.ExitStack() as stack:
        return [str(stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]) for _ in range(count)]


@pytest.fixture(scope="module")
def slurm():
    if not all(map(shutil.which, ["slurmctld", "slurmd", "sbatch", "munged"])) or os.geteuid() != 0:
        pytest.skip("needs root, and Debian's slurmctld, slurmd, slurm-client and munge")
    ports = dict(zip(["SLURMCTLD_PORT", "SLURMD_PORT"], free_ports(2), strict=True))
    command = [ROOT / "scripts" / "with-slurm", "sh", "-c", "echo $SLURM_CONF; cat"]
    with (
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=os.environ | ports
        ) as holder,
        pytest.MonkeyPatch.context() as patch,
    ):
        conf = holder.stdout.readline().strip()
        assert conf, "Slurm did not start"
        patch.setenv("SLURM_CONF", conf)
        yield


SLOW_MODEL = """
import os, time
from two_sites import TwoSites

class Slow(TwoSites):
    chunk_size = 5
    observation_settings = frozenset({"sample_size"})

    def simulate_together(self, *arguments):
        time.sleep(3 * ("SLURM_JOB_ID" in os.environ))  # long enough to interrupt, on any machine
        return super().simulate_together(*arguments)
"""


@pytest.fixture
def slow_study(tmp_path, monkeypatch):
    (tmp_path / "slow_model.py").write_text(SLOW_MODEL)
    shutil.copy(ROOT / "tests" / "promises" / "plugins" / "two_sites.py", tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), str(ROOT)]))
    return {"model": "slow_model:Slow"}


def queue(*options):
    return subprocess.check_output(["squeue", "--noheader", "--array", "--format=%i", *options], text=True).split()


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def test_a_cancelled_task_is_sent_again_and_the_result_equals_a_local_run(slurm, slow_study, tmp_path):
    study = slow_study | {"replicates": 60, "grid": {"sample_size": [30, 40, 50]}}
    local = fwsim.run(study, tmp_path / "local", jobs=1, progress=False)
    cluster = {"partition": "debug", "tasks": 6, "time": "0:10:00", "setup": [f"echo set up >> {tmp_path}/setup.log"]}
    config = write_config(tmp_path / "study.yaml", study | {"cluster": cluster})
    folder = tmp_path / "a study; $(touch oops) & more"

    def submit(*options):
        result = cli_process("submit", config, "--out", folder, *options, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        return result.stdout

    assert "array 1: 4 tasks\n  array 2: 2 tasks" in submit("--dry-run")
    assert (folder.exists(), queue()) == (False, [])
    assert "Sent 36 chunks" in submit()
    # The first task has two blocks. It is cancelled once the first of them is stored.
    wait_until(lambda: list(folder.glob("replicates/*-00000001.parquet")))
    subprocess.run(["scancel", min(queue("--states=RUNNING"))], check=True)
    assert "not sent again" in submit("--dry-run")
    wait_until(lambda: not queue())

    missing = 36 - len(list(folder.glob("replicates/*.parquet")))
    assert 0 < missing < 6
    assert "unfinished" in cli("status", folder).stdout
    assert f"Sent {missing} chunks" in submit("--cpus", "2")
    assert "Nothing to send" in submit()
    wait_until(lambda: not queue())

    assert_same_results(folder, local)
    assert pd.read_parquet(folder / "scenarios.parquet").n_done.tolist() == [60] * 3
    assert "is finished" in submit()
    assert len((tmp_path / "setup.log").read_text().splitlines()) == 6 + 1 + 1 + 1
    assert not list(tmp_path.rglob("oops"))


def test_a_preempted_task_is_requeued_whatever_the_users_variables_say(slurm, slow_study, tmp_path):
    study = slow_study | {"replicates": 30, "grid": {"sample_size": [30]}}
    config, folder = write_config(tmp_path / "study.yaml", study), tmp_path / "out"
    variables = {"SBATCH_PARTITION": "nowhere", "SBATCH_JOB_NAME": "mine", "SBATCH_TIMELIMIT": "1"}
    variables |= {"SBATCH_NO_REQUEUE": "1", "SQUEUE_PARTITION": "urgent", "SQUEUE_NAMES": "mine"}
    variables |= {"SBATCH_EXPORT": "NONE", "SLURM_EXPORT_ENV": "NONE", "SBATCH_INPUT": "/no/such/file"}
    arguments = ["submit", config, "--out", folder, "--tasks", 1, "--partition", "debug", "--time", 30]
    assert "Sent 6 chunks" in cli_process(*arguments, env=variables).stdout
    assert "Nothing to send" in cli_process(*arguments, env=variables).stdout

    wait_until(lambda: list(folder.glob("replicates/*.parquet")))
    [task] = queue("--states=RUNNING")
    subprocess.run(["sbatch", "-p", "urgent", "-c", "2", "-o", os.devnull, "--wrap", "true"], check=True)

    def record():
        return subprocess.check_output(["scontrol", "-o", "show", "job", task], text=True)

    wait_until(lambda: "JobState=PENDING" in record())
    assert ("Restarts=1" in record(), "TimeLimit=00:30:00" in record()) == (True, True)
    assert len(list(folder.glob("replicates/*.parquet"))) < 6
    subprocess.run(["scontrol", "update", f"job={task}", "StartTime=now"], check=True)  # Slurm would wait two minutes
    wait_until(lambda: not queue())
    assert pd.read_parquet(folder / "scenarios.parquet").n_done.tolist() == [30]


def test_a_design_runs_as_a_job(slurm, tmp_path):
    write_config(tmp_path / "study.yaml", small_config())
    arguments = ["design", "study.yaml", "--precision", "r=60%", "--target", 0.3, "--out", "sent.csv"]
    assert "Sent the design" in cli_process(*arguments, "--submit", "--time", 10, cwd=tmp_path).stdout
    wait_until(lambda: not queue())
    assert "came from earlier runs" in " ".join(cli_process(*arguments[:-1], "here.csv", cwd=tmp_path).stdout.split())
    assert (tmp_path / "sent.csv").read_text() == (tmp_path / "here.csv").read_text()


def test_a_users_equations_run_as_they_were_when_sent(slurm, tmp_path):
    (tmp_path / "ricker.yaml").write_text(RICKER)
    config = write_config(tmp_path / "study.yaml", ricker_study(tmp_path / "ricker.yaml"))
    local = fwsim.run(config, tmp_path / "local", jobs=2, progress=False)
    assert "Sent" in cli_process("submit", config, "--out", tmp_path / "out", "--time", 10).stdout
    (tmp_path / "ricker.yaml").unlink()
    wait_until(lambda: not queue())
    assert_same_results(local, tmp_path / "out")


@contextlib.contextmanager
def nothing_starts():
    subprocess.run(["scontrol", "update", "PartitionName=debug", "State=DOWN"], check=True)
    try:
        yield
    finally:
        subprocess.run(["scancel", *queue()], check=True)
        subprocess.run(["scontrol", "update", "PartitionName=debug", "State=UP"], check=True)
        wait_until(lambda: not queue())


def test_replicates_that_are_added_while_a_job_waits_are_sent_too(slurm, tmp_path):
    config = write_config(tmp_path / "study.yaml", small_config(grid={}))
    with nothing_starts():
        said = [cli("submit", config, "--out", tmp_path, "--replicates", n).stdout for n in (20, 20, 500, 600)]
        assert ["Sent 1 chunk" in each for each in said] == [True, False, True, True]
        assert study_status(tmp_path).notes == ["Slurm has 3 tasks of this study, queued or running."]


def test_only_the_same_question_is_held_back_and_two_never_share_an_output(slurm, tmp_path):
    def send(key, output):
        return submit_command(tmp_path, Cluster(), ["--version"], key, [tmp_path / output])

    with nothing_starts():
        first, again, other = send("one", "a.csv"), send("one", "a.csv"), send("two", "b.csv")
        assert (again, len(queue())) == ((first[0], None), 2)
        assert other[1] is not None
        with pytest.raises(fwsim.InputError, match=f"Job {first[0]} is still to write"):
            send("three", "A.csv")


def test_status_tells_why_a_job_died(slurm, tmp_path):
    config = write_config(tmp_path / "study.yaml", small_config(grid={}))
    assert cli("submit", config, "--out", tmp_path, "--setup", "no_such_module || exit").exit_code == 0
    wait_until(lambda: not queue())
    gone, why = study_status(tmp_path).notes
    assert "no task of yours left" in gone
    assert "no_such_module: command not found" in why


def test_slurms_refusal_is_passed_on(slurm, tmp_path):
    config = write_config(tmp_path / "study.yaml", small_config())
    result = cli_process("submit", config, "--out", tmp_path / "out", "--partition", "nowhere")
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    assert "invalid partition" in result.stderr.lower()


def test_without_slurm_nothing_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    arguments = ["submit", write_config(tmp_path / "study.yaml", small_config()), "--out", tmp_path / "out"]
    result = cli(*arguments)
    assert (result.exit_code, "not on the PATH" in result.stderr) == (2, True)
    assert "Would send 4 chunks" in cli(*arguments, "--dry-run").stdout
    assert not (tmp_path / "out").exists()
    assert cli(*arguments[:3], tmp_path / "100%j", "--dry-run").exit_code == 2
    assert cli(*arguments, "--dry-run", "--account", "a\n#SBATCH --exclusive").exit_code == 2


@pytest.mark.parametrize(
    ("text", "minutes"),
    [("90", 90), ("1.5h", 90), ("10:30", 11), ("02:00:00", 120), ("1-12", 2160), ("2-00:30:00", 2910)],
)
def test_times_mean_what_they_mean_to_slurm(text, minutes):
    assert Cluster(time=text).time == minutes
