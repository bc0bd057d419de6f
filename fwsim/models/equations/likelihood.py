"""Sets the engine its problem: the equations and the data of one data model, for series that are laid out alike.

    problem = problem_for(definition, series, fitting, row["data_model"])
    smooth(problem.equations, problem.data, problem.values(row))

The engine takes one cell of each column in a step. So each repeat of a time gets a copy of every observation.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fwsim.models.base import Row
from fwsim.models.equations import data_models
from fwsim.models.equations.definition import Definition, column_symbol, users_name
from fwsim.models.equations.series import Series
from fwsim.models.equations.settings import Fitting
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_log
from fwsim.statespace.distributions import Binomial, Distribution, NegativeBinomial, Poisson
from fwsim.statespace.equations import Data, Equations, Observation
from fwsim.statespace.expressions import Expression, names_in, substitute, symbol, where

COUNTS = (Poisson, NegativeBinomial, Binomial)


class Layout(NamedTuple):
    """Which columns a series lacks, in whole or in part. Series of one layout give the engine the same equations."""

    left_out: frozenset[str]  # by the data model, or for having no values
    with_gaps: frozenset[str]  # columns that a state reads, and that have empty cells


class Cell(NamedTuple):
    column: str
    repeat: int


@dataclass(frozen=True)
class Problem:
    equations: Equations
    data: Data
    bounds: dict[str, tuple[float, float]]
    candidates: dict[str, dict[str, float]]  # what each holds, with --fixed
    layout: Layout
    cells: dict[str, Cell]  # the place in the user's table of each of the engine's observed columns

    def values(self, row: Row) -> dict[str, float]:
        """The value of every parameter in one fit, whether it was estimated or held."""
        held = self.candidates[row["candidate"]]
        return {name: row[name] for name in self.equations.parameters if name not in held} | held


def bounds_in(definition: Definition, fitting: Fitting) -> dict[str, tuple[float, float]]:
    return definition.bounds | fitting.bounds


def held_by(definition: Definition, fitting: Fitting, candidate: str) -> dict[str, float]:
    """The values that are held in a candidate's fit. Its own values define it, so they override `fixed`."""
    return fitting.fixed | definition.candidates[candidate]


def free_parameters(definition: Definition, fitting: Fitting, candidate: str, left_out: Collection[str]) -> list[str]:
    held = held_by(definition, fitting, candidate)
    return [name for name in data_models.without(definition.equations(), left_out).parameters if name not in held]


def efforts(definition: Definition, distribution: Distribution) -> list[str]:
    """Find the inputs that act as sampling effort: where one of them is 0, the expected count is 0."""
    if not isinstance(distribution, COUNTS):
        return []
    read = names_in([distribution.centre])
    inputs = [name for name in definition.inputs if name in read]
    return [name for name in inputs if substitute([distribution.centre], {name: 0})[0].value == 0]


def observed_cells(definition: Definition, series: Series) -> dict[str, Array]:
    """Each observed column, as [series, step, repeat]. A count of 0 that was made with no effort is made empty."""
    cells = {column: series.cells[column] for column in definition.observed}
    for column, distribution in definition.distributions.items():
        for effort in efforts(definition, distribution):
            cells[column] = np.where((series.cells[effort] == 0) & (cells[column] == 0), np.nan, cells[column])
    return cells


def layouts(definition: Definition, series: Series, data_model: str) -> Iterator[Layout]:
    """Give each series its own layout, so that its fit does not depend on the other series in its batch."""
    lacking = data_models.left_out(definition, data_model)
    read = data_models.read_by_states(definition.equations())
    is_empty: dict[str, Any] = {}
    has_gaps: dict[str, Any] = {}
    for column, cells in observed_cells(definition, series).items():
        is_empty[column] = np.isnan(cells).all(axis=(1, 2))
        if column_symbol(column) in read:
            has_gaps[column] = (np.isnan(series.step_means(column)) & series.is_real).any(axis=1)
    for i in range(len(series)):
        left_out = lacking | {column for column, flags in is_empty.items() if flags[i]}
        yield Layout(left_out, frozenset(column for column, flags in has_gaps.items() if flags[i]) - left_out)


def problem_for(definition: Definition, series: Series, fitting: Fitting, data_model: str) -> Problem:
    """Put the equations and the data in the engine's form. The series must all have the same layout."""
    layout = next(layouts(definition, series, data_model))
    bounds = bounds_in(definition, fitting)
    every_hold = [fitting.fixed, *definition.candidates.values()]
    positive = [name for name in bounds if bounds[name][0] > 0 and all(held.get(name, 1) > 0 for held in every_hold)]
    written = data_models.without(definition.equations(positive), layout.left_out)
    observed = observed_cells(definition, series)
    equations, columns, cells = _with_engine_columns(definition, written, series, observed, layout)

    known = np.full((*series.is_real.shape, len(definition.states)), np.nan)
    for column, state in definition.exact.items():
        if column not in layout.left_out:
            values = series.step_means(column)
            known[..., equations.state_names.index(state)] = np.where(values > 0, portable_log(values), np.nan)
    is_linked = np.repeat(series.is_linked[..., None], len(definition.states), axis=2)

    candidates = {}
    for candidate in fitting.candidates or definition.candidates:
        held = held_by(definition, fitting, candidate)
        candidates[candidate] = {name: held[name] for name in equations.parameters if name in held}
    used_bounds = {name: bounds[name] for name in equations.parameters}
    return Problem(equations, Data(columns, known, is_linked, series.is_real), used_bounds, candidates, layout, cells)


def inputs_of_steps(definition: Definition) -> set[str]:
    """Find the inputs that a state reads. Each has one value in a step, while other inputs have one in each repeat."""
    return names_in(data_models.state_expressions(definition.equations())).intersection(definition.inputs)


def _with_engine_columns(
    definition: Definition, written: Equations, series: Series, observed: Mapping[str, Array], layout: Layout
) -> tuple[Equations, dict[str, Array], dict[str, Cell]]:
    """The equations with a symbol for each column of numbers that the engine is to read, and those columns."""
    readable = [*definition.inputs, *(observation.column for observation in definition.equations().observations)]
    step_inputs = inputs_of_steps(definition)
    columns = {}

    def reading(name: str, repeat: int | None = None) -> Expression:
        """Add a column of this name's values for the engine, and return the symbol that stands for it."""
        if repeat is None or series.repeats == 1 or name in step_inputs:
            key = f"value of {name}"
            values = series.step_means(users_name(name))
        else:
            key = f"value of {name} in repeat {repeat + 1}"
            values = series.cells[users_name(name)][..., repeat]
        # The 1 never reaches the likelihood: the reader refuses a table in which an empty cell is needed.
        columns[key] = np.where(np.isnan(values), 1.0, values)
        return symbol(key)

    in_states = {name: reading(name) for name in readable}
    for observation in written.observations:
        if users_name(observation.column) in layout.with_gaps:
            flag = f"{observation.column} is filled"
            columns[flag] = np.where(np.isnan(series.step_means(users_name(observation.column))), 0.0, 1.0)
            [expected] = substitute([observation.distribution.centre], in_states)
            in_states[observation.column] = where(symbol(flag), in_states[observation.column], expected)
    states = Equations((), written.states, ()).substituted(in_states).states

    observations = []
    cells = {}
    for repeat in range(series.repeats):
        in_repeat = {name: reading(name, repeat) for name in readable}
        for observation in written.observations:
            key = observation.column
            if repeat:
                key = f"repeat {repeat + 1} of {observation.column}"
            cells[key] = Cell(users_name(observation.column), repeat)
            columns[key] = observed[users_name(observation.column)][..., repeat]
            observations.append(Observation(key, observation.distribution.substituted(in_repeat)))
    equations = Equations(written.parameters, states, tuple(observations))
    return equations, {name: columns[name] for name in equations.columns}, cells
