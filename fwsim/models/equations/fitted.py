"""What one fit says of its data set: the true abundances, the predictions, and how far the data lie from them."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import OK, Row
from fwsim.models.equations.definition import Definition, users_name
from fwsim.models.equations.likelihood import problem_for
from fwsim.models.equations.series import Series
from fwsim.models.equations.settings import Fitting
from fwsim.models.ranked import ranked
from fwsim.numerics import Array
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import Expression, names_in
from fwsim.statespace.filtering import Predictions, predict
from fwsim.statespace.importance import Sampled, sampled_loglik
from fwsim.statespace.problem import hidden_states
from fwsim.statespace.smoothing import Smoothed, smooth


class Column(NamedTuple):
    """An observed column that the fit used."""

    name: str
    observed: Array  # [step, repeat]
    expected: Array  # [step, repeat], from the steps before
    residuals: Array  # [step, repeat], in SDs


class Fitted:
    """From a row of results back to the engine's equations, data and values."""

    def __init__(self, definition: Definition, series: Series, fitting: Fitting, row: Row) -> None:
        self.definition, self.series, self.fitting, self.row = definition, series, fitting, row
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
        """None if no state is hidden."""
        if not hidden_states(self.problem.data).any():
            return None
        smoother = functools.partial(smooth, self.equations, values=self._estimates)
        return sampled_loglik(self.equations, self.problem.data, self._estimates, smoother)

    def columns(self) -> Iterator[Column]:
        data, predictions = self.problem.data, self.predictions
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
        own = (each for each in self.equations.observations if self.problem.cells[each.column].column == column)
        return next((each.distribution.centre for each in own), None)

    def expected_from_states(self, column: str) -> Array:
        """[step]: the centre of a column at the smoothed states."""
        centre = self.centre(column)
        assert centre is not None
        values = {name: cells[0] for name, cells in self.problem.data.columns.items()} | self.values
        values |= zip(self.equations.state_names, np.exp(self.smoothed.mean[0].T), strict=True)
        return np.where(self._lacks_inputs(column), np.nan, evaluate([centre], values)[0])

    def _lacks_inputs(self, column: str) -> NDArray[np.bool_]:
        """[step]: where nothing can be expected of a column, as when its effort is empty."""
        [written] = [each for each in self.definition.equations().observations if users_name(each.column) == column]
        is_lacking = np.zeros(self.series.is_real.shape[1], bool)
        for name in names_in(written.distribution.arguments) - {*self.definition.bounds, *self.definition.states}:
            is_lacking |= np.isnan(self.series.step_means(users_name(name))[0])
        return is_lacking


def fullest_fits(rows: Sequence[Row]) -> list[Row]:
    """Those that succeeded, best first, of the data model with the most observations that has any."""
    rankings = [[row for row in fits if row["status"] == OK] for fits in ranked(rows).values()]
    return max(filter(None, rankings), key=lambda fits: fits[0]["n_obs"], default=[])
