"""The kill-rate likelihoods written afresh with SciPy, in the user's units, sharing no code with fwsim."""

import numpy as np
from scipy import optimize, special, stats


def rates(candidate, values, prey, other_prey=None, predator=None):
    if candidate == "constant":
        return np.full(np.shape(prey), values["c"])
    dependence, shape = candidate.split("_")
    crowding = 1.0 if dependence == "prey" else predator ** values.get("m", 1.0)
    if shape.startswith("inverse"):
        return values["c"] / (1 + values["d"] * (other_prey / crowding) ** int(shape[-1]))
    power = 2 if shape == "sigmoidal" else 1
    return values["a"] * prey**power / (crowding**power + values["a"] * values.get("h", 0.0) * prey**power)


def normal_loglik(observed, mean):
    return -len(observed) / 2 * (np.log(2 * np.pi * np.mean((observed - mean) ** 2)) + 1)


def trial_loglik(candidate, values, offered, eaten, duration):
    a, h = values["a"], values.get("h", 0.0)
    if candidate == "prey_linear":
        left = offered * np.exp(-a * duration)
    elif candidate == "prey_hyperbolic":  # Lambert's W, of an argument given by its log
        left = special.wrightomega(np.log(a * h * offered) + a * (h * offered - duration)) / (a * h)
    else:
        b = duration + 1 / (a * offered) - h * offered
        left = (np.sqrt(b**2 + 4 * h / a) - b) / (2 * h)
    return stats.binom.logpmf(eaten, offered, np.clip(1 - left / offered, 0, 1)).sum()


def maximise(loglik, ranges, starts, seed=0):
    """The best of many random starts. `ranges` bounds each m, and the log of every other parameter."""
    random, (low, high) = np.random.default_rng(seed), np.transpose(list(ranges.values()))

    def values(point):
        return {name: x if name[0] == "m" else np.exp(x) for name, x in zip(ranges, point, strict=True)}

    def loss(point):
        return np.nan_to_num(-loglik(values(point)), nan=1e12, posinf=1e12)

    with np.errstate(all="ignore"):
        points = sorted(random.uniform(low, high, (20 * starts, len(low))), key=loss)[:starts]
        ends = [optimize.minimize(loss, x, method="L-BFGS-B", bounds=list(ranges.values())) for x in points]
        best = min(ends, key=lambda end: end.fun)
        best = optimize.minimize(loss, best.x, method="Nelder-Mead", bounds=list(ranges.values()), tol=1e-8)
    return -best.fun, values(best.x)


RANGES = {"a": (-30, 15), "h": (-12, 5), "m": (0, 5), "c": (-5, 12), "d": (-35, 15)}


def ranges_for(fit):
    return {name: span for name, span in RANGES.items() if fit.get(name) is not None}
