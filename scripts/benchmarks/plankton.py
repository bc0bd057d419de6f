"""The plankton filter against pypomp's, a whole fit on two cores, and memory over iterations.

pypomp needs an environment of its own:

    python -m venv peer && peer/bin/pip install pypomp
    FWSIM_PYPOMP_PYTHON=peer/bin/python scripts/benchmark plankton

The fit is of the Lake Michigan survey if that lies beside the checkout, and otherwise of a simulated one.
"""

import json
import os
import subprocess
import time
from pathlib import Path

import numpy as np

from benchmarks._timing import fwsim
from fwsim.models.plankton.candidates import to_point
from fwsim.models.plankton.forcing import RISK, daily_drivers
from fwsim.models.plankton.likelihood import Dynamics
from fwsim.models.plankton.problem import PreparedSurvey
from fwsim.models.plankton.settings import PlanktonFitting, PlanktonSettings
from fwsim.models.plankton.simulator import simulate_survey
from fwsim.numerics.particle_filter import Noise, Swarm, log_mean_exp, repeated
from sections import ROOT

LAKE = ROOT.parent / "shared" / "data" / "lake_michigan" / "offshore_110m_1994_2012.csv"
PEER = "FWSIM_PYPOMP_PYTHON"
PARTICLES, PASSES = 4096, 20
WANTED_RATIO = 6.7  # with AVX2 alone. With AVX-512 it is 10


def main(scratch: Path) -> bool:
    survey = [LAKE, "--prey", "daphnia", "--predator", "bythotrephes"]
    if not LAKE.exists():
        survey = [scratch / "survey.csv", "--by", "series"]
        config = scratch / "survey.yaml"
        config.write_text("model: plankton\nreplicates: 1\n")
        fwsim("simulate", config, "--out", survey[0])
    ratios = [against_pypomp(scratch) for _ in range(3)] if PEER in os.environ else []
    if ratios:
        print(f"median ratio {np.median(ratios):.1f} (target {WANTED_RATIO})")
    else:
        print(f"No peer. Install pypomp in an environment of its own, and set {PEER} to its Python.")
    return all([not ratios or np.median(ratios) >= WANTED_RATIO, memory(survey), whole_fit(survey)])


def against_pypomp(scratch: Path) -> float:
    """On one simulated survey at the paper's Table 2. Times are of the CPU, and leave out compiling.

    The ratio of speeds, or NaN if the likelihoods differ.
    """
    values = PlanktonSettings().values
    prepared = PreparedSurvey.of(simulate_survey(PlanktonSettings(), 1, 1), PlanktonFitting())
    model = Dynamics(prepared.series, prepared.predator, list(values))
    swarm = Swarm(model, repeated(to_point(list(values), values)), PARTICLES)
    seconds, logliks = [], []
    for sweep in range(PASSES):
        start = time.process_time()
        logliks.append(swarm.filter(Noise((1, 2), sweep)).logliks.sum())
        seconds.append(time.process_time() - start)
    loglik, se = _show("fwsim", seconds, logliks)

    (scratch / "task.json").write_text(json.dumps(_peer_task(prepared, values)))
    command = [os.environ[PEER], Path(__file__).with_name("_pypomp_peer.py"), scratch / "task.json"]
    core = sorted(os.sched_getaffinity(0))[:1]
    output = subprocess.check_output(command, preexec_fn=lambda: os.sched_setaffinity(0, core))
    peer = json.loads(output.splitlines()[-1])
    peer_loglik, peer_se = _show(f"pypomp {peer['version']}", peer["seconds"], peer["logliks"])
    ratio, distance = min(peer["seconds"]) / min(seconds), abs(loglik - peer_loglik) / np.hypot(se, peer_se)
    print(f"fwsim is {ratio:.1f} times as fast; the logliks are {distance:.1f} SEs apart")
    return ratio if distance < 3 else np.nan


def _show(name: str, seconds: list[float], logliks: list[float]) -> tuple[float, float]:
    loglik, se = log_mean_exp(np.array(logliks))
    print(f"{name:13} {min(seconds) * 1000:4.0f} ms a pass of {PARTICLES} particles, loglik {loglik:.2f} ({se:.2f})")
    return loglik, se


def _peer_task(prepared: PreparedSurvey, values: dict[str, float]) -> dict[str, object]:
    series = prepared.series
    days, steps, times = daily_drivers(prepared.predator)[series.steps], [], []
    for drivers, is_first in zip(np.split(days, np.cumsum(series.gaps)[:-1]), series.is_first, strict=True):
        if is_first:
            steps.append([0, 0, 0, 0, 0, 1])
        steps += [[*today[:4], today[RISK], 0] for today in drivers]
        times.append(len(steps))
    names = ["basis1", "basis2", "basis3", "basis4", "risk", "pulse"]
    covariates = dict(zip(names, np.transpose([*steps, steps[-1]]).tolist(), strict=True))
    task = {"prey": series.prey.tolist(), "times": times, "covariates": covariates, "parameters": values}
    return task | {"particles": PARTICLES, "passes": PASSES}


def memory(survey: list[object]) -> bool:
    options = ["fit", "plankton", *survey, "--candidates", "no_effect", "--intervals", "none", "--starts", 1]
    fwsim(*options, "--particles", 32, "--iterations", 2)  # compiling takes memory of its own
    short, long = (fwsim(*options, "--particles", 256, "--iterations", count).megabytes for count in (40, 400))
    print(f"Peak memory: {short:.0f} MB at 40 iterations, {long:.0f} MB at 400")
    return long < 1.03 * short


def whole_fit(survey: list[object]) -> bool:
    cost = fwsim("fit", "plankton", *survey, "--candidates", "a,b,c,d", cores=2)
    print(f"Four candidates and their intervals, on two cores: {cost.seconds:.0f} s (target 600)")
    return cost.seconds < 600
