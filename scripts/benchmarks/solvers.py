"""The two Levenberg–Marquardt solvers on the kill-rate likelihood, from the same starts."""

import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from fwsim.models.killrate.candidates import Layout
from fwsim.models.killrate.fitter import starting_points
from fwsim.models.killrate.likelihood import evaluate, minimise, pose
from fwsim.models.killrate.model import KillRate
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import KillRateSettings
from fwsim.numerics.lanes import WIDTH, floats, lane_zeros, lanes_of
from fwsim.numerics.marquardt import new_search
from fwsim.numerics.multistart import IDLE, new_jobs, new_queue, step_jobs, take_job
from fwsim.numerics.scalar_marquardt import Searches

REPLICATES = 300
DESIGNS: dict[str, dict[str, Any]] = {
    "least_squares": {},
    "poisson": {"sampling": "counts"},
    "binomial": {"sampling": "trials", "prey": [2, 4, 8, 16, 32, 64] * 4, "predator": [1, 2, 4, 8] * 6, "a": 0.05},
}


@numba.njit(error_model="numpy", _nrt=False)
def in_lanes(form, sample, jobs, queue, search, cost, work, fitted):  # type: ignore[no-untyped-def]
    point, local, running = work[0, 0], work[1], 0
    for lane in range(WIDTH):
        running += take_job(queue, jobs, search, lane) != IDLE
    while running:
        for lane in range(WIDTH):
            if queue.job[lane] == IDLE:
                continue
            for u in range(len(point)):
                point[u] = search.trial[u, lane]
            cost[0, lane] = evaluate((form, sample, queue.job[lane], work[2], fitted), point, local)
            for u in range(len(point)):
                search.trial_gradient[u, lane] = local[len(point), u]
                for v in range(u + 1):
                    search.trial_curvature[u, v, lane] = local[u, v]
        done = step_jobs(queue, jobs, search, lanes_of(cost)[0], floats(1.0) > 0.0)
        for lane in range(WIDTH):
            if done >> lane & 1:
                running -= take_job(queue, jobs, search, lane) == IDLE


def compare(label: str, batches: Iterable[Records], likelihood: str) -> None:
    gaps, seconds = [], np.zeros(2)
    for records in batches:
        sets, prey, rows = records.prey.shape
        layout = Layout(likelihood, prey, records.other_prey is not None, records.predator is not None)
        for response in layout.choose(None):
            problem, size = pose(response, records, likelihood), 3 * prey
            starts = starting_points(problem)
            for _ in range(2):  # the first pass may compile
                jobs = new_jobs(starts, problem.lower, problem.upper, enough_agreeing=0)
                memory = new_search(size, 6), lane_zeros(1), np.zeros((3, size + 5, size)), np.zeros((prey, rows))
                began = time.process_time()
                scalar = minimise(problem, np.arange(sets), Searches.untied(problem.lower, problem.upper, starts))
                between = time.process_time()
                in_lanes(problem.form, problem.sample, jobs, new_queue(), *memory)
            seconds += between - began, time.process_time() - between
            gaps.append(jobs.cost - scalar.loss)
    gap = np.concatenate(gaps)
    print(
        f"{label}: of {len(gap)} log-likelihoods, lanes change {(gap != 0).sum()}. By over 0.001, "
        f"{(gap > 1e-3).sum()} are worse (at most {gap.max():.2g}) and {(gap < -1e-3).sum()} better "
        f"(at most {-gap.min():.2g}). Lanes take {seconds[1] / seconds[0]:.2f} times as long."
    )


def main(_scratch: Path) -> None:
    for likelihood, design in DESIGNS.items():
        simulated = KillRate().simulate(KillRateSettings(**design), 1, range(1, REPLICATES + 1))
        compare(likelihood, [simulated.data], likelihood)
