"""Starts for any equations, from their bounds and the data alone.

Points are scattered within the bounds. From each, a quick search takes the states that were counted to be exactly at
their counts. That leaves little to integrate out, and few false optima. Its best ends start the real searches.

Bounds say little of a parameter's scale, so each search takes its coordinates from the curvature where it starts.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.streams import normals, stream_key
from fwsim.numerics.vector_math import portable_exp, portable_log
from fwsim.statespace.coordinates import SD_KNEE, Box, Coordinates, Scale
from fwsim.statespace.distributions import Lognormal, NegativeBinomial, Normal
from fwsim.statespace.equations import Data, Equations
from fwsim.statespace.expressions import names_in
from fwsim.statespace.guessing import direct_observations, guess_states
from fwsim.statespace.optima import Optima, explore
from fwsim.statespace.problem import Problem, hidden_states

_SCATTER = 0.2  # its SD, as a share of the range, or of the range of the logs
_BELOW_A_BOUND_OF_0 = 1e-6  # of the upper bound: how far down the scatter reaches
_USUAL_SD = 0.2
_KNEE_IN_SES = 3.0
_UNIT_IN_SES = 10.0


def _scale(is_signed: bool, is_sd_of_logs: bool) -> Scale:
    if is_signed:
        return Scale.LINEAR
    if is_sd_of_logs:
        return Scale.SD
    return Scale.KNEE


class Space:
    """The parameters of one set of equations, with their bounds and scales."""

    def __init__(self, equations: Equations, bounds: Mapping[str, tuple[float, float]]) -> None:
        self.names = equations.parameters
        self.lower, self.upper = np.array([bounds[name] for name in self.names], np.float64).reshape(-1, 2).T
        distributions = [observation.distribution for observation in equations.observations]
        process_sds = [state.sd for state in equations.states]
        sds_of_logs = process_sds + [found.sd for found in distributions if isinstance(found, Lognormal)]
        other_sds = [found.sd for found in distributions if isinstance(found, Normal)]
        means = [state.next for state in equations.states] + [found.centre for found in distributions]
        # A dispersion is a parameter that shapes no mean. An SD is one that is a whole SD by itself.
        self.is_dispersion = ~self._among(names_in(means)) & (self.lower >= 0)
        self.is_sd = self.is_dispersion & self._among({sd.name for sd in sds_of_logs + other_sds})
        self.is_process_sd = self.is_dispersion & self._among(names_in(process_sds))
        self._is_sd_of_logs = self.is_dispersion & self._among({sd.name for sd in sds_of_logs})
        self._is_signed = self.lower < 0
        self.scales = tuple(map(_scale, self._is_signed, self._is_sd_of_logs))
        # An SD of exactly 0 has no likelihood.
        self._least = np.where(self.lower > 0, self.lower, _BELOW_A_BOUND_OF_0 * np.abs(self.upper))
        self.lower = np.where(self.is_dispersion, self._least, self.lower)

    def _among(self, names: set[str]) -> NDArray[np.bool_]:
        return np.array([name in names for name in self.names], bool)

    def box(self, error: Array) -> Box:
        """From each parameter's SE, as [job, parameter]: a knee lies where the data begin to tell it from 0."""
        error, span = np.nan_to_num(error, nan=np.inf), self.upper - self.lower
        with np.errstate(over="ignore"):
            knee = np.maximum(np.minimum(_KNEE_IN_SES * error, self.upper / 2), self._least)
            unit = np.clip(_UNIT_IN_SES * error, 1e-9 * span, span / 2)
        units = np.select([self._is_signed, self._is_sd_of_logs], [unit, SD_KNEE], knee)
        return Box.between(Coordinates(self.names, self.scales, units), self.lower, self.upper)

    def widest_box(self, jobs: int) -> Box:
        """For a start that may be wrong by orders of magnitude."""
        return self.box(np.tile(np.where(self._is_signed, np.inf, 0.0), (jobs, 1)))

    def scattered(self, numbers: NDArray[np.int64]) -> Array:
        """[start, parameter]. Start 0 is the middle of the bounds, and no effect for a parameter that can be none."""
        if not self.names:
            return np.empty((len(numbers), 0))
        z = normals(stream_key(0, "starts"), (numbers, 0, 0), len(self.names)) * (numbers > 0)[:, None]
        with np.errstate(all="ignore"):
            low, high = portable_log(self._least), portable_log(self.upper)
            positive = portable_exp((low + high) / 2 + _SCATTER * (high - low) * z)
        # Most signed parameters are small beside their bounds, so their scatter is too, in most starts.
        middle = np.where(self.upper > 0, 0.0, (self.lower + self.upper) / 2)
        signed = middle + (self.upper - self.lower) * (z * z * z) / 50
        values = np.select([self._is_signed, self._is_sd_of_logs], [signed, _USUAL_SD], positive)
        return np.asarray(np.clip(values, self.lower, self.upper))


def rough_optima(equations: Equations, data: Data, space: Space, series: NDArray[np.int64], numbers: range) -> Optima:
    """The ends of the quick searches from these scattered starts, for each of the series."""
    owners = np.repeat(series, len(numbers))
    data, values = data.take(owners), np.tile(space.scattered(np.array(numbers)), (len(series), 1))
    guess = guess_states(equations, data, dict(zip(space.names, values.T, strict=True)))

    direct, is_hidden = direct_observations(equations), hidden_states(data)
    is_counted = np.array([name in direct for name in equations.state_names]) | ~np.isnan(data.known).all(axis=(0, 1))
    # The counts at which states are pinned would fit perfectly, so they are left out.
    used_up = [
        direct[name][0]
        for i, name in enumerate(equations.state_names)
        if name in direct and is_hidden[i] and np.isnan(data.known[..., i]).all()
    ]
    others = tuple(observation for observation in equations.observations if observation not in used_up)
    pinned = replace(data, known=np.where(is_counted, guess, data.known))
    problem = Problem(replace(equations, observations=others), pinned, space.scales, guess)
    jobs = np.arange(len(data))
    found = explore(problem, jobs, space.widest_box(len(jobs)), values)
    values = np.where(np.isnan(found.values), values, found.values)
    found = explore(problem, jobs, space.box(found.error), values, found.states)
    for observation in used_up:
        _share_the_scatter(found, space, observation.distribution, data.columns[observation.column])
    return found._replace(series=owners)


def _share_the_scatter(found: Optima, space: Space, distribution: object, y: Array) -> None:
    """The quick search says nothing of the error in the counts. It starts as a fair part of their changes."""
    if isinstance(distribution, Normal):
        name = distribution.sd.name
        changes = np.sort(np.abs(np.diff(y, axis=1)), axis=1)
        start = np.take_along_axis(changes, (~np.isnan(changes)).sum(axis=1, keepdims=True) // 3, axis=1)[:, 0]
    elif isinstance(distribution, NegativeBinomial):
        name, start = distribution.phi.name, np.full(len(y), _USUAL_SD**2)
    else:
        return
    if name in space.names and space.is_dispersion[place := space.names.index(name)]:
        is_usable = start > 0
        found.values[is_usable, place] = found.error[is_usable, place] = start[is_usable]
        found.error[is_usable, place] /= 2 * _KNEE_IN_SES
