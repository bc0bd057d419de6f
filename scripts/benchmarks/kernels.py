"""The inner loops against this core's peak rate of vector arithmetic."""

import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks._timing import best_seconds
from fwsim.models.foodweb import rejection, sampling, survivors
from fwsim.models.foodweb.likelihood import maximise
from fwsim.models.foodweb.responses import RESPONSES
from fwsim.models.foodweb.scaling import scale
from fwsim.models.foodweb.settings import FoodWebSettings
from fwsim.models.foodweb.starts import standard_starts
from fwsim.numerics.compiling import kernel
from fwsim.numerics.lanes import WIDTH, lane_zeros, lanes_of
from fwsim.numerics.multistart import new_jobs

ROUNDS = 10_000_000


@kernel
def _multiply_and_add(array: NDArray[np.float64]) -> None:
    values = lanes_of(array)
    a, b, c, d, e, f = values[0], values[1], values[2], values[3], values[4], values[5]
    for _ in range(ROUNDS):
        a, b, c, d, e, f = a * 0.5 + 1.0, b * 0.5 + 1.0, c * 0.5 + 1.0, d * 0.5 + 1.0, e * 0.5 + 1.0, f * 0.5 + 1.0
    values[0] = a + b + c + d + e + f


def main(_scratch: Path) -> None:
    peak = 12 * WIDTH * ROUNDS / best_seconds(functools.partial(_multiply_and_add, lane_zeros(6))) / 1e9
    print(f"peak: {peak:.0f} multiplies and adds per ns")

    def report(name: str, nanoseconds: float) -> None:
        print(f"{name}: {nanoseconds:.1f} ns, in which the peak rate would do {nanoseconds * peak:.0f} operations")

    dynamics, replicates = survivors.dynamics_of(FoodWebSettings(sigma=0.5), 1), np.arange(1, 2001)
    search = functools.partial(rejection.find_survivors, dynamics, replicates)
    steps = 4 * search()[1].sum() + 500 * len(replicates)
    report("a simulated step", best_seconds(search, 1) / steps * 1e9)

    response, per_evaluation = RESPONSES["typeII"], {}
    for rows in (11, 101):
        [batch] = sampling.simulate([FoodWebSettings(sample_size=rows)], 1, range(1, 2001))
        data, starts = scale(batch.data, response).transitions, standard_starts(response, 2)
        lower = np.tile([1e-4, 1e-4, 1e-4, -5, -5, 0, 0, -12, -12, -9, -9], (2000, 1))
        upper = np.tile([10.0, 10, 1, 5, 5, 100, 100, 8, 8, 9, 9], (2000, 1))
        limits = np.tile([1e-12, 1e12], (2000, 4, 1))
        for _ in range(2):  # the first compiles
            jobs = new_jobs(np.broadcast_to(starts, (2000, *starts.shape)), lower, upper, 0)
            seconds = best_seconds(functools.partial(maximise, data, np.arange(2000), jobs, limits), 1)
        per_evaluation[rows] = seconds / jobs.evaluations.sum() * 1e9
    per_row = (per_evaluation[101] - per_evaluation[11]) / 90
    report("a row of the integrated type II likelihood, with its normal equations", per_row)
    report("the rest of an iteration", per_evaluation[11] - 10 * per_row)
