"""What one fit says of its data set: the true abundances, the predictions, and how far the data lie from them."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import OK, Row
from fwsim.models.checks import seed_from
from fwsim.models.equations import data_models
from fwsim.models.equations.definition import Definition, column_symbol, users_name
from fwsim.models.equations.likelihood import problem_for
from fwsim.models.equations.series import Series
from fwsim.models.equations.settings import Fitting
from fwsim.models.ranked import ranked
from fwsim.models.time_series.fitted import FittedSeries, Future, mean_over
from fwsim.numerics import Array
from fwsim.statespace.draws import Draws, Optimum
from fwsim.statespace.equations import Equations
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import Expression, names_in, symbol
from fwsim.statespace.filtering import Predictions, predict
from fwsim.statespace.fitter import box_around
from fwsim.statespace.importance import Sampled, sampled_loglik
from fwsim.statespace.problem import hidden_states
from fwsim.statespace.smoothing import Smoothed, smooth


class Column(NamedTuple):
    """An observed column that the fit used."""

    name: str
    observed: Array  # [step, repeat]
    expected: Array  # [step, repeat], from the steps before
    residuals: Array  # [step, repeat], in SDs


class Fitted(FittedSeries):
    """One fit, rebuilt from its row of results, with the engine's equations, data and values."""

    def __init__(self, definition: Definition, series: Series, fitting: Fitting, row: Row) -> None:
        super().__init__(row, fitting.intervals, seed_from(*series.cells.values()))
        self.definition = definition
        self.series = series
        self.fitting = fitting
        self.problem = problem_for(definition, series, fitting, row["data_model"])
        self.values = self.problem.values(row)
        self.equations = self.problem.equations.holding(self.problem.candidates[row["candidate"]])
        self._estimates = {name: self.values[name] for name in self.equations.parameters}

    @functools.cached_property
    def smoothed(self) -> Smoothed:
        return smooth(self.equations, self.problem.data, self._estimates)

    @functools.cached_property
    def predictions(self) -> Predictions:
        return predict(self.equations, self.problem.data, self._estimates, self.smoothed.mean)

    def sampled_loglik(self) -> Sampled | None:
        """Check Laplace's log-likelihood by importance sampling. With no hidden state it is exact: return None."""
        if not hidden_states(self.problem.data).any():
            return None
        smoother = functools.partial(smooth, self.equations, values=self._estimates)
        return sampled_loglik(self.equations, self.problem.data, self._estimates, smoother)

    def columns(self) -> Iterator[Column]:
        data = self.problem.data
        predictions = self.predictions
        for name in self.definition.observed:
            if name in self.problem.layout.left_out:
                continue
            if state := self.definition.exact.get(name):
                place = self.equations.state_names.index(state)
                observed = [np.exp(data.known[0, :, place])]
                expected = [np.where(data.follows[0, :, place], np.exp(predictions.state_mean[0, :, place]), np.nan)]
                residuals = [predictions.residuals[state][0]]
            else:
                keys = [key for key, cell in self.problem.cells.items() if cell.column == name]
                observed = [data.columns[key][0] for key in keys]
                expected = [np.where(self._lacks_inputs(name), np.nan, predictions.expected[key][0]) for key in keys]
                residuals = [predictions.residuals[key][0] for key in keys]
            yield Column(name, np.column_stack(observed), np.column_stack(expected), np.column_stack(residuals))

    def centre(self, column: str) -> Expression | None:
        """The mean or median of a column, in its first repeat. None if it is exact."""
        for observation in self.equations.observations:
            if self.problem.cells[observation.column].column == column:
                return observation.distribution.centre
        return None

    def expected_from_states(self, column: str) -> Array:
        """Work out a column's mean or median in each step, from the states that the whole series suggests."""
        centre = self.centre(column)
        assert centre is not None
        values = {name: cells[0] for name, cells in self.problem.data.columns.items()} | self.values
        values |= zip(self.equations.state_names, np.exp(self.smoothed.mean[0].T), strict=True)
        return np.where(self._lacks_inputs(column), np.nan, evaluate([centre], values)[0])

    def _lacks_inputs(self, column: str) -> NDArray[np.bool_]:
        """Mark the steps in which a column has no expected value, as when its effort is empty."""
        distribution = self.definition.distributions[column]
        is_lacking = np.zeros(self.series.is_real.shape[1], bool)
        for name in names_in(distribution.arguments) - {*self.definition.bounds, *self.definition.states}:
            is_lacking |= np.isnan(self.series.step_means(users_name(name))[0])
        return is_lacking

    # What follows from it

    @functools.cached_property
    def optimum(self) -> Optimum:
        values = np.array([list(self._estimates.values())], np.float64)
        data = self.problem.data
        states = self.smoothed.mean
        box = box_around(self.equations, data, self.problem.bounds, values, states)
        return Optimum(self.equations, data, box, values, states[0])

    @property
    def written(self) -> Equations:
        """The equations as the file has them, without the columns that this data model leaves out."""
        return data_models.without(self.definition.equations(), self.problem.layout.left_out)

    def reported_in(self, draws: Draws) -> dict[str, Array]:
        """Each quantity under `report`, [draw, step]. NaN where it needs a cell or a parameter that the fit lacks."""
        definition, series = self.definition, self.series
        known: dict[str, Any] = dict.fromkeys(definition.bounds, np.nan) | self.values
        known |= {name: series.step_means(name)[0] for name in definition.inputs}
        known |= {column_symbol(name): series.step_means(name)[0] for name in definition.observed}
        found = draws.of(list(definition.reported.values()), self.equations.state_names, known)
        return dict(zip(definition.reported, found, strict=True))

    def quantities_in(self, draws: Draws) -> dict[str, Array]:
        """Average each quantity under `report` over the steps, which leaves one value for each draw."""
        return {name: mean_over(values, self.series.is_linked[0]) for name, values in self.reported_in(draws).items()}

    @property
    def inferred_rates(self) -> dict[str, str]:
        """The reported quantities that depend on both a state and an estimated parameter."""
        rates = {}
        for name, expression in self.definition.reported.items():
            read = names_in([expression])
            if read & self.definition.states.keys() and read & self._estimates.keys():
                rates[name] = name
        return rates

    def future(self, row: int, levers: Mapping[str, Array], shares: Mapping[str, float]) -> Future:
        """Set up a projection from this row. A column that a state reads is drawn afresh in each step."""
        assert self.draws is not None
        written = self.written.holding(self.problem.candidates[self.row["candidate"]])
        read = data_models.read_by_states(written)
        needed = tuple(observation for observation in written.observations if observation.column in read)
        states = {name: symbol(name) for name in written.state_names}
        return Future(replace(written, observations=needed), self.draws.log_states[:, row], levers, states)


def fullest_fits(rows: Sequence[Row]) -> list[Row]:
    """Return the successful fits of one data model, best first. It is the one whose fits use most observations."""
    rankings = [[row for row in fits if row["status"] == OK] for fits in ranked(rows).values()]
    return max(filter(None, rankings), key=lambda fits: fits[0]["n_obs"], default=[])
