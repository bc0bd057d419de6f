"""The slow twin of the engine: the same equations in plain NumPy, for one short series.

Densities are SciPy's, derivatives are finite differences, and the Hessian is a dense matrix. With J the joint cost, x̂
the hidden log states that minimise it, and H its Hessian there,

    log-likelihood = −J(x̂) − ½ log det (H / 2π)

It has no floor under the pivots of H, so it parts from the engine where H is nearly singular.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from fwsim.numerics import Array
from fwsim.statespace import distributions
from fwsim.statespace.equations import Data, Equations
from fwsim.statespace.expressions import Expression, in_order

_STEP = 2e-3  # of the finite differences, in a log state
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "negate": np.negative,
    "reciprocal": np.reciprocal,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "sqrt": np.sqrt,
    "where": lambda test, chosen, otherwise: np.where(test > 0, chosen, otherwise),
}


class Approximation(NamedTuple):
    loglik: float
    mean: Array  # [row, state], in logs
    sd: Array


def value_of(expression: Expression, values: Mapping[str, ArrayLike]) -> Array:
    results: dict[Expression, Array] = {}
    for node in in_order([expression]):
        if node.operands:
            results[node] = _OPERATIONS[node.operation](*(results[operand] for operand in node.operands))
        elif node.value is None:
            results[node] = np.asarray(values[node.name], np.float64)
        else:
            results[node] = np.asarray(node.value)
    return results[expression]


def log_density(distribution: distributions.Distribution, y: Array, values: Mapping[str, ArrayLike]) -> Any:
    match distribution, [value_of(argument, values) for argument in distribution.arguments]:
        case distributions.Normal(), [mean, sd]:
            return stats.norm.logpdf(y, mean, sd)
        case distributions.Lognormal(), [median, sd]:
            return stats.norm.logpdf(np.log(y), np.log(median), sd)
        case distributions.Poisson(), [mean]:
            return stats.poisson.logpmf(y, mean)
        case distributions.NegativeBinomial(), [mean, phi]:
            return stats.nbinom.logpmf(y, 1 / phi, 1 / (1 + phi * mean))
        case distributions.Binomial(), [trials, chance]:  # through the beta, since the trials need not be whole
            return stats.beta.logpdf(chance, y + 1, trials - y + 1) - np.log(trials + 1)
        case distributions.BetaBinomial(), [trials, chance, phi]:
            return stats.betabinom.logpmf(y, trials, chance / phi, (1 - chance) / phi)
        case distributions.Censored(), [median, sd, limit]:
            return y * stats.norm.logcdf(np.log(limit), np.log(median), sd)
    raise NotImplementedError(f"{type(distribution).__name__} has no plain density.")


def log_joint(equations: Equations, data: Data, parameters: Mapping[str, float], log_states: Array) -> Array:
    """The joint log density of one series' observations and its log states, which are [..., row, state]."""
    [is_real], [is_linked], [follows] = data.is_real, data.is_linked, data.follows
    columns = {name: column[0] for name, column in data.columns.items()}
    abundances = {name: np.exp(log_states[..., i]) for i, name in enumerate(equations.state_names)}
    values: dict[str, ArrayLike] = {**parameters, **columns, **abundances}
    in_rows = np.zeros(log_states.shape[:-1])
    with np.errstate(all="ignore"):
        for i, state in enumerate(equations.states):
            following = np.roll(abundances[state.name], -1, axis=-1)
            move = log_density(distributions.Lognormal(state.next, state.sd), following, values)
            in_rows += np.where(is_linked[:, i], move, 0)
            if state.start:
                prior = log_density(state.start, abundances[state.name], values)
                in_rows += np.where(is_real & ~follows[:, i], prior, 0)
        for observation in equations.observations:
            y = columns[observation.column]
            in_rows += np.where(is_real & ~np.isnan(y), log_density(observation.distribution, y, values), 0)
    return np.asarray(in_rows.sum(axis=-1))


def approximate(equations: Equations, data: Data, parameters: Mapping[str, float], guess: Array) -> Approximation:
    """Laplace's approximation for one series. The search for the mode starts at `guess`, which is [row, state]."""
    [known], [is_real] = data.known, data.is_real
    is_hidden = np.isnan(known) & is_real[:, None]
    mean, sd = np.where(is_real[:, None], known, np.nan), np.where(is_real[:, None], np.zeros(known.shape), np.nan)

    def cost(hidden: Array) -> Array:
        log_states = np.tile(mean, (*hidden.shape[:-1], 1, 1))
        log_states[..., is_hidden] = hidden
        return np.nan_to_num(-log_joint(equations, data, parameters, log_states), nan=np.inf)

    mode, slope = guess[is_hidden], _differentiated(cost)
    hessian = _differentiated(slope)
    if len(mode):
        mode = optimize.minimize(cost, mode, jac=slope, method="BFGS").x
    for _ in range(2):  # BFGS stops short, and the determinant is sensitive to that
        mode = mode - np.linalg.solve(hessian(mode), slope(mode))
    curvature = hessian(mode)
    half_log_determinant = np.log(np.linalg.cholesky(curvature / (2 * np.pi)).diagonal()).sum()
    mean[is_hidden], sd[is_hidden] = mode, np.sqrt(np.linalg.inv(curvature).diagonal())
    return Approximation(float(-cost(mode) - half_log_determinant), mean, sd)


def _differentiated(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Central differences of the fourth order, in each entry of the last axis. All the points are worked on at once."""

    def slopes(x: Array) -> Array:
        here, step = x[..., None, :], _STEP * np.eye(x.shape[-1])
        near, far = function(here + step) - function(here - step), function(here + 2 * step) - function(here - 2 * step)
        return (8 * near - far) / (12 * _STEP)

    return slopes
