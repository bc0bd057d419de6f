"""The hidden states, given all of a series, at given values of the parameters."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fwsim.numerics import Array
from fwsim.statespace.coordinates import Box, Coordinates
from fwsim.statespace.equations import Data, Equations
from fwsim.statespace.guessing import guess_states
from fwsim.statespace.problem import Problem
from fwsim.statespace.starts import Space

# A tiny SD makes a narrow, curved valley. Shrinking the SDs by stages leads the states down it.
_LEAST_SDS = (0.1, 0.03, 0.01, 0.003, 0.0)


class Smoothed(NamedTuple):
    """Laplace's normal approximation. Arrays are [series, row, state], in logs, and NaN if there is no mode."""

    loglik: Array  # [series]
    mean: Array
    sd: Array
    expected: Array  # the median of the next row's state, from `mean`. These three are 0 for a state that is known
    gain: Array  # [series, row, state, state]: how far the next row's states follow a change in `expected`
    next_covariance: Array  # [series, row, state, state]: of the next row's states, given this row's


def smooth(equations: Equations, data: Data, values: Mapping[str, ArrayLike]) -> Smoothed:
    """Find the states at these parameters. Each value is a number, or an array with one for each series."""
    parameters = {
        name: np.broadcast_to(np.asarray(values[name], np.float64), len(data)) for name in equations.parameters
    }
    table = np.array(list(parameters.values())).reshape(-1, len(data)).T
    lowest, highest = np.fmin.reduce(table, axis=0), np.fmax.reduce(table, axis=0)
    space = Space(equations, dict(zip(parameters, zip(lowest, highest, strict=True), strict=True)))
    problem = Problem(equations, data, space.scales, guess_states(equations, data, parameters))
    return smooth_at(problem, Coordinates(space.names, space.scales, np.ones(table.shape)), table, space.is_process_sd)


def smooth_at(problem: Problem, coordinates: Coordinates, values: Array, is_process_sd: ArrayLike) -> Smoothed:
    """`values` is [series, parameter]."""
    every, states = np.arange(len(values)), problem.guess
    for least in _LEAST_SDS:
        staged = np.where(is_process_sd, np.maximum(values, least), values)
        box = Box.between(coordinates, staged, staged)
        jobs, states, results = problem.search(every, box, box.lower, states, in_full=True)

    is_shown = (np.isfinite(jobs.cost)[:, None] & problem.data.is_real)[..., None]
    found = unpacked(problem, results)
    mean = np.where(is_shown, states, np.nan)
    sd = np.where(is_shown, np.sqrt(np.maximum(found.variance, 0)), np.nan)
    loglik = np.where(np.isfinite(jobs.cost), -jobs.cost, np.nan)
    return Smoothed(loglik, mean, sd, found.expected, found.gain, found.next_covariance)


class Results(NamedTuple):
    """A program's results, with a place for every state. Those of a state that is always known are 0."""

    mode: Array
    expected: Array
    variance: Array
    gain: Array
    next_covariance: Array


def unpacked(problem: Problem, results: Array) -> Results:
    """Name the parts of `results`, which is [job, row, slot] as in `Laplace`."""
    hidden = np.flatnonzero(problem.is_hidden)
    shape, count = (*results.shape[:2], len(problem.is_hidden)), len(hidden)
    rows, columns = np.tril_indices(count)
    # The first slots and the last have fixed places. Those between them differ from program to program.
    found_mode, found_expected, found_gain, _ = np.split(results, [count, 2 * count, count * (count + 2)], axis=2)
    last = results.shape[2] - len(rows)
    _, found_variance, found_covariance = np.split(results, [last - count, last], axis=2)

    mode, expected, variance = np.zeros((3, *shape))
    gain, covariance = np.zeros((2, *shape, shape[2]))
    mode[..., hidden] = found_mode
    expected[..., hidden] = found_expected
    variance[..., hidden] = found_variance
    gain[..., hidden[:, None], hidden] = found_gain.reshape(*shape[:2], count, count)
    covariance[..., hidden[rows], hidden[columns]] = found_covariance
    covariance[..., hidden[columns], hidden[rows]] = found_covariance
    return Results(mode, expected, variance, gain, covariance)
