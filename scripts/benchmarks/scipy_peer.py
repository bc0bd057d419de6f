"""The fitter against SciPy's L-BFGS-B on a compiled likelihood and gradient, at the same accuracy."""

import math
import time
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize

from benchmarks._timing import best_seconds
from fwsim.models.foodweb.bounds import PAPER_BOUNDS
from fwsim.models.foodweb.parameters import kind_of
from fwsim.models.foodweb.routing import fit
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting
from sections import REFERENCE

Array = NDArray[np.float64]
NAMES = ["epsilon1", "epsilon2", "mu", "r1", "r2", "s1", "s2", "c1", "c2", "h1", "h2"]
BOUNDS = np.log([PAPER_BOUNDS[kind_of(name)] for name in NAMES])
MOST_STARTS = 40


@numba.njit(error_model="numpy")
def cost_and_gradient(logs: Array, states: Array, observed: Array, with_diet: bool) -> tuple[float, Array]:
    """Minus the log-likelihood with its SDs profiled out. `observed` is log N1, log N2, log P and logit diet."""
    p = np.zeros(11)
    p[: len(logs)] = np.exp(logs)
    squares, slopes, slope, by_log_g = np.zeros(4), np.zeros((4, 11)), np.zeros(11), np.zeros(2)
    busy, g, killed, elasticity = np.zeros(2), np.zeros(2), np.zeros(2), np.zeros(2)
    survival = math.exp(-p[2])
    for t in range(len(states) - 1):
        total = 1 + p[7] * p[9] * states[t, 0] + p[8] * p[10] * states[t, 1]
        for i in range(2):
            busy[i], g[i] = p[7 + i] * p[9 + i] * states[t, i] / total, p[7 + i] * states[t, 2] / total
            caught = -math.expm1(-g[i])
            killed[i], elasticity[i] = states[t, i] * caught, g[i] * (1 - caught) / caught
        for block in range(3 + with_diet):
            slope[:], by_log_g[:] = 0, 0
            if block < 2:
                mean = logs[3 + block] + observed[t, block] - p[5 + block] * states[t, block] - g[block]
                slope[3 + block], slope[5 + block], by_log_g[block] = 1, -p[5 + block] * states[t, block], -g[block]
            elif block == 2:
                recruits = p[0] * killed[0] + p[1] * killed[1] + states[t, 2] * survival
                mean, slope[2] = math.log(recruits), -p[2] * states[t, 2] * survival / recruits
                for i in range(2):
                    slope[i] = p[i] * killed[i] / recruits
                    by_log_g[i] = slope[i] * elasticity[i]
            else:
                mean, by_log_g[0], by_log_g[1] = math.log(killed[0] / killed[1]), elasticity[0], -elasticity[1]
            for i in range(2):
                slope[9 + i] = -(by_log_g[0] + by_log_g[1]) * busy[i]
                slope[7 + i] = by_log_g[i] + slope[9 + i]
            error = observed[t + 1, block] - mean
            squares[block] += error * error
            for j in range(11):
                slopes[block, j] -= error * slope[j]
    n, cost, gradient = len(states) - 1, 0.0, np.zeros(11)
    for block in range(3 + with_diet):
        cost += n / 2 * (math.log(2 * math.pi * squares[block] / n) + 1)
        gradient += n * slopes[block] / squares[block]
    return cost, gradient[: len(logs)]


def random_start(states: Array, size: int, rng: np.random.Generator) -> Array:
    """Spread over the plausible range, in the data's own units."""
    prey, predator = states[:, :2].mean(axis=0), states[:, 2].mean()
    saturation = np.exp(rng.uniform(-4, 7, 2)) * (size == 11)
    c = np.exp(rng.uniform(-3.5, 0.5, 2)) * (1 + saturation.sum()) / predator
    values = [*rng.uniform(0.1, 1, 2), rng.uniform(0.05, 1), 2, 2, *(0.5 / prey), *c, *(saturation / c / prey)]
    return np.clip(np.log(values[:size]), *BOUNDS[:size].T)


def main(_scratch: Path) -> None:
    optima = pd.read_csv(REFERENCE / "optima.csv").set_index(["series", "data_model", "candidate"]).loglik
    tables = dict(list(pd.read_csv(REFERENCE / "series.csv").groupby("series")))
    inputs = {}
    for name, table in tables.items():
        states = np.ascontiguousarray(table[["N1", "N2", "P"]])
        inputs[name] = states, np.column_stack([np.log(states), np.log(table.diet1 / (1 - table.diet1))])
    cost_and_gradient(BOUNDS.mean(axis=1), *inputs["s000"], True)

    # Each round adds a start to whichever kind of fit misses most, until 99% of all fits are within 0.05.
    rng, seconds, best = np.random.default_rng(1), 0.0, pd.Series(-np.inf, optima.index)
    starts = dict.fromkeys(optima.index.droplevel("series").unique(), 0)
    while (missed := best < optima - 0.05).mean() > 0.01 and max(starts.values()) < MOST_STARTS:
        kind = missed.groupby(["data_model", "candidate"]).sum().idxmax()
        starts[kind], size = starts[kind] + 1, 9 if kind[1] == "typeI" else 11
        for name, data in inputs.items():
            start, began = random_start(data[0], size, rng), time.perf_counter()
            arguments = (*data, kind[0] == "integrated")
            found = minimize(cost_and_gradient, start, arguments, "L-BFGS-B", jac=True, bounds=BOUNDS[:size])
            seconds += time.perf_counter() - began
            best[name, *kind] = np.fmax(best[name, *kind], -found.fun)
    print(f"L-BFGS-B: {len(best) / seconds:.0f} fits/s, {1 - missed.mean():.1%} within 0.05, with these starts:")
    print("  " + ", ".join(f"{candidate} {data_model} {count}" for (data_model, candidate), count in starts.items()))

    copies, batches = 16, []  # a study's batches hold about this many series
    for length in {len(table) for table in tables.values()}:
        same = [table for table in tables.values() if len(table) == length] * copies
        logs = np.log([table[["N1", "N2", "P"]] for table in same])
        batches.append(Series(logs, np.log([np.column_stack([table.diet1, 1 - table.diet1]) for table in same])))
    ours = best_seconds(lambda: [list(fit(batch, FoodWebFitting())) for batch in batches]) / copies
    print(f"fwsim: {len(best) / ours:,.0f} fits/s on the same series, a ratio of {seconds / ours:.0f}")
