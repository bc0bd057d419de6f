"""Series that are simulated from a fit and observed as its data were, with the same candidate fitted to each."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fwsim.models.equations import data_models
from fwsim.models.equations.definition import users_name
from fwsim.models.equations.fitted import Fitted
from fwsim.models.equations.likelihood import Problem, observed_cells, problem_for
from fwsim.models.equations.series import Series
from fwsim.models.series_checks import Tame, simulations_for, tame_runs
from fwsim.models.time_series.fitted import REFITS
from fwsim.numerics import Array
from fwsim.numerics.streams import normals, stream_key
from fwsim.statespace import problem as engine
from fwsim.statespace.distributions import NORMALS_IN_A_DRAW
from fwsim.statespace.fitter import solve
from fwsim.statespace.guessing import guess_states
from fwsim.statespace.refitting import Refitted
from fwsim.statespace.simulator import Simulated, simulate


def refit(fitted: Fitted, values: Mapping[str, float]) -> Refitted | None:
    """Simulate series in which these values are true, and fit the same candidate to each, starting from the truth.

    Return None if no simulation stays near the data.
    """
    replicas = Replicas(fitted, REFITS, fitted.values | dict(values))
    if not (count := len(replicas.tame.replicates)):
        return None
    equations = fitted.equations
    data = replicas.problem.data
    box = fitted.optimum.box.take(np.zeros(count, np.int64))
    guess = guess_states(equations, data, {name: np.full(count, value) for name, value in values.items()})
    problem = engine.Problem(equations, data, box.coordinates.scales, guess)
    return Refitted.of(problem, box, np.array([values[name] for name in equations.parameters]))


class Replicas:
    """Runs of a fit. Each starts from its site's estimated states, and has that site's inputs, gaps and repeats."""

    def __init__(self, fitted: Fitted, wanted: int | None = None, truth: Mapping[str, float] | None = None) -> None:
        """The `truth` is the fit's own estimates, by default."""
        self._truth = truth or fitted.values
        self.fitted = fitted
        series = fitted.series
        self._rows = int(series.is_real[0].sum())
        self._wanted = wanted or simulations_for(self._rows)
        self._seed = fitted.seed
        self._written = fitted.written
        # The 1 never reaches a result: the reader refuses a table in which an empty input is needed.
        self._inputs = {name: np.nan_to_num(series.step_means(name)[0], nan=1.0) for name in fitted.definition.inputs}
        self._tried: list[Simulated] = []  # of replicates 1, 2, …, in batches

    @functools.cached_property
    def tame(self) -> Tame:
        """The runs that stay near the data, and so can be compared with it."""

        def log_states(replicates: NDArray[np.int64]) -> Array:
            self._tried.append(self._run(replicates))
            return self._tried[-1].log_states

        return tame_runs(log_states, self.fitted.smoothed.mean[0], self._wanted)

    def _tame_runs(self) -> Simulated:
        kept = self.tame.replicates - 1
        observed = {
            name: np.concatenate([batch.observed[name] for batch in self._tried])[kept]
            for name in self._tried[0].observed
        }
        return Simulated(np.concatenate([batch.log_states for batch in self._tried])[kept], observed, [])

    @functools.cached_property
    def series(self) -> Series:
        """The tame runs as data sets, with empty cells wherever the real series has them."""
        real = self.fitted.series
        definition = self.fitted.definition
        replicates = self.tame.replicates
        runs = self._tame_runs()
        drawn = {users_name(name): values for name, values in self._in_repeats(runs, replicates).items()}
        for column, state in definition.exact.items():
            drawn[column] = np.exp(runs.log_states[..., self._written.state_names.index(state), None])
        copies = real.take([0] * len(replicates))
        cells = dict(copies.cells)
        for name, observed in observed_cells(definition, real).items():
            cells[name] = np.where(np.isnan(observed), np.nan, drawn.get(name, np.nan)) + np.zeros(cells[name].shape)
        return replace(copies, cells=cells)

    @functools.cached_property
    def problem(self) -> Problem:
        return problem_for(self.fitted.definition, self.series, self.fitted.fitting, self.fitted.row["data_model"])

    @functools.cached_property
    def refitted(self) -> Refitted:
        equations = self.problem.equations.holding(self.problem.candidates[self.fitted.row["candidate"]])
        solution = solve(equations, self.problem.data, self.problem.bounds)
        truth = np.array([self._truth[name] for name in equations.parameters])
        return Refitted(solution.problem, solution.box, truth, solution.explored.best())

    def _run(self, replicates: NDArray[np.int64]) -> Simulated:
        """Simulate each stretch of the series from its own start. A run that goes wrong has NaN for all its states."""
        fitted = self.fitted
        names = self._written.state_names
        logs = np.full((len(replicates), fitted.series.is_real.shape[1], len(names)), np.nan)
        observed = {observation.column: np.full(logs.shape[:2], np.nan) for observation in self._written.observations}
        firsts = np.flatnonzero(fitted.series.is_first[0]).tolist()
        for first, end in zip(firsts, [*firsts[1:], self._rows], strict=True):
            start = dict(zip(names, np.exp(fitted.smoothed.mean[0, first]), strict=True))
            inputs = {name: values[first:end] for name, values in self._inputs.items()}
            found = simulate(self._written, self._truth, start, inputs, end - first, self._seed + first, replicates)
            logs[:, first:end] = found.log_states
            for name, values in found.observed.items():
                observed[name][:, first:end] = values
            logs[np.isin(replicates, [fault.replicate for fault in found.faults])] = np.nan
        return Simulated(logs, observed, [])

    def _in_repeats(self, runs: Simulated, replicates: NDArray[np.int64]) -> dict[str, Array]:
        """Each observed column, [run, step, repeat]. One that the states read keeps the value that they read."""
        real = self.fitted.series
        drawn = {name: values[..., None] for name, values in runs.observed.items()}
        if real.repeats == 1:
            return drawn
        known = {name: np.nan_to_num(real.cells[name], nan=1.0) for name in self._inputs}
        known |= {name: np.exp(runs.log_states[..., i, None]) for i, name in enumerate(self._written.state_names)}
        counters = replicates[:, None, None], np.arange(real.is_real.shape[1])[:, None], np.arange(real.repeats)
        for observation in self._written.observations:
            if observation.column not in data_models.read_by_states(self._written):
                errors = normals(stream_key(self._seed, f"repeat {observation.column}"), counters, NORMALS_IN_A_DRAW)
                drawn[observation.column] = observation.distribution.draw({**self._truth, **known, **drawn}, errors)
        return drawn
