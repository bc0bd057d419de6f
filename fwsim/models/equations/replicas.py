"""Series that are simulated from a fit and observed as its data were, with the same candidate fitted to each."""

import functools
from collections.abc import Mapping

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
    """Its candidate's fits to series in which these values are true, by one search from them. None if no run lasts."""
    replicas = Replicas(fitted, REFITS, fitted.values | dict(values))
    if not (count := len(replicas.tame.replicates)):
        return None
    equations, data, box = fitted.equations, replicas.problem.data, fitted.optimum.box.take(np.zeros(count, np.int64))
    guess = guess_states(equations, data, {name: np.full(count, value) for name, value in values.items()})
    problem = engine.Problem(equations, data, box.coordinates.scales, guess)
    return Refitted.of(problem, box, np.array([values[name] for name in equations.parameters]))


class Replicas:
    """Each run starts where its site was estimated to, and has the site's own inputs, gaps and repeats."""

    def __init__(self, fitted: Fitted, wanted: int | None = None, truth: Mapping[str, float] | None = None) -> None:
        """The `truth` is the fit's own estimates, by default."""
        self._truth = truth or fitted.values
        self.fitted, series = fitted, fitted.series
        self._rows = int(series.is_real[0].sum())
        self._wanted = wanted or simulations_for(self._rows)
        self._seed = fitted.seed
        self._written = fitted.written
        # The reader has seen to it that nothing that counts reads an empty input.
        self._inputs = {name: np.nan_to_num(series.step_means(name)[0], nan=1.0) for name in fitted.definition.inputs}
        self._tried: list[Simulated] = []  # of replicates 1, 2, …, in batches

    @functools.cached_property
    def tame(self) -> Tame:
        def log_states(replicates: NDArray[np.int64]) -> Array:
            self._tried.append(self._run(replicates))
            return self._tried[-1].log_states

        return tame_runs(log_states, self.fitted.smoothed.mean[0], self._wanted)

    def _tame_runs(self) -> Simulated:
        kept = self.tame.replicates - 1
        observed = {
            name: np.concatenate([each.observed[name] for each in self._tried])[kept]
            for name in self._tried[0].observed
        }
        return Simulated(np.concatenate([each.log_states for each in self._tried])[kept], observed, [])

    @functools.cached_property
    def series(self) -> Series:
        like, definition, replicates = self.fitted.series, self.fitted.definition, self.tame.replicates
        runs, every = self._tame_runs(), np.zeros(len(replicates), np.int64)
        drawn = {users_name(name): own for name, own in self._in_repeats(runs, replicates).items()}
        for column, state in definition.exact.items():
            drawn[column] = np.exp(runs.log_states[..., self._written.state_names.index(state), None])
        cells = {name: own[every] for name, own in like.cells.items()}
        for name, observed in observed_cells(definition, like).items():
            cells[name] = np.where(np.isnan(observed), np.nan, drawn.get(name, np.nan)) + np.zeros(cells[name].shape)
        return Series(cells, like.is_linked[every], like.is_real[every], like.is_sound[every])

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
        """A run that goes wrong has no states from then on."""
        fitted, names = self.fitted, self._written.state_names
        logs = np.full((len(replicates), fitted.series.is_real.shape[1], len(names)), np.nan)
        observed = {each.column: np.full(logs.shape[:2], np.nan) for each in self._written.observations}
        firsts = np.flatnonzero(fitted.series.is_first[0]).tolist()
        for first, end in zip(firsts, [*firsts[1:], self._rows], strict=True):
            start = dict(zip(names, np.exp(fitted.smoothed.mean[0, first]), strict=True))
            inputs = {name: own[first:end] for name, own in self._inputs.items()}
            found = simulate(self._written, self._truth, start, inputs, end - first, self._seed + first, replicates)
            logs[:, first:end] = found.log_states
            for name, own in found.observed.items():
                observed[name][:, first:end] = own
            logs[np.isin(replicates, [fault.replicate for fault in found.faults])] = np.nan
        return Simulated(logs, observed, [])

    def _in_repeats(self, runs: Simulated, replicates: NDArray[np.int64]) -> dict[str, Array]:
        """Each observed column, [run, step, repeat]. One that the states read keeps the value that they read."""
        like, drawn = self.fitted.series, {name: own[..., None] for name, own in runs.observed.items()}
        if like.repeats == 1:
            return drawn
        known = {name: np.nan_to_num(like.cells[name], nan=1.0) for name in self._inputs}
        known |= {name: np.exp(runs.log_states[..., i, None]) for i, name in enumerate(self._written.state_names)}
        counters = replicates[:, None, None], np.arange(like.is_real.shape[1])[:, None], np.arange(like.repeats)
        for each in self._written.observations:
            if each.column not in data_models.read_by_states(self._written):
                errors = normals(stream_key(self._seed, f"repeat {each.column}"), counters, NORMALS_IN_A_DRAW)
                drawn[each.column] = each.distribution.draw({**self._truth, **known, **drawn}, errors)
        return drawn
