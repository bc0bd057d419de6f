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
    """What the form of the equations depends on."""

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
        """Of every parameter, in one fit."""
        held = self.candidates[row["candidate"]]
        return {name: row[name] for name in self.equations.parameters if name not in held} | held


def bounds_in(definition: Definition, fitting: Fitting) -> dict[str, tuple[float, float]]:
    return definition.bounds | fitting.bounds


def held_by(definition: Definition, fitting: Fitting, candidate: str) -> dict[str, float]:
    """What a candidate holds makes it that candidate, so it overrides `fixed`."""
    return fitting.fixed | definition.candidates[candidate]


def free_parameters(definition: Definition, fitting: Fitting, candidate: str, left_out: Collection[str]) -> list[str]:
    held = held_by(definition, fitting, candidate)
    return [name for name in data_models.without(definition.equations(), left_out).parameters if name not in held]


def efforts(definition: Definition, distribution: Distribution) -> list[str]:
    """The inputs which, at 0, leave nothing to be counted."""
    if not isinstance(distribution, COUNTS):
        return []
    read = names_in([distribution.centre])
    inputs = [name for name in definition.inputs if name in read]
    return [name for name in inputs if substitute([distribution.centre], {name: 0})[0].value == 0]


def observed_cells(definition: Definition, series: Series) -> dict[str, Array]:
    """Each [series, step, repeat]. A count of 0 that was made with no effort is no observation."""
    cells = {column: series.cells[column] for column in definition.observed}
    for each in definition.equations().observations:
        column = users_name(each.column)
        for effort in efforts(definition, each.distribution):
            cells[column] = np.where((series.cells[effort] == 0) & (cells[column] == 0), np.nan, cells[column])
    return cells


def layouts(definition: Definition, series: Series, data_model: str) -> Iterator[Layout]:
    """Each series' own, so that none is fitted differently for the company that it keeps."""
    lacking, read = data_models.left_out(definition, data_model), data_models.read_by_states(definition.equations())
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
    """The series must share their layout."""
    layout, bounds = next(layouts(definition, series, data_model)), bounds_in(definition, fitting)
    every_hold = [fitting.fixed, *definition.candidates.values()]
    positive = [name for name in bounds if bounds[name][0] > 0 and all(held.get(name, 1) > 0 for held in every_hold)]
    written = data_models.without(definition.equations(positive), layout.left_out)
    observed = observed_cells(definition, series)
    equations, columns, cells = _on_steps(definition, written, series, observed, layout)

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
    own_bounds = {name: bounds[name] for name in equations.parameters}
    return Problem(equations, Data(columns, known, is_linked, series.is_real), own_bounds, candidates, layout, cells)


def inputs_of_steps(definition: Definition) -> set[str]:
    """Those that have one value in a step, because a state reads them. Any other has one in each repeat."""
    return names_in(data_models.state_expressions(definition.equations())).intersection(definition.inputs)


def _on_steps(
    definition: Definition, written: Equations, series: Series, observed: Mapping[str, Array], layout: Layout
) -> tuple[Equations, dict[str, Array], dict[str, Cell]]:
    """The equations with a symbol for each column of numbers that the engine is to read, and those columns."""
    readable = [*definition.inputs, *(each.column for each in definition.equations().observations)]
    of_steps, columns = inputs_of_steps(definition), {}

    def reading(name: str, repeat: int | None = None) -> Expression:
        if repeat is None or series.repeats == 1 or name in of_steps:
            key, values = f"value of {name}", series.step_means(users_name(name))
        else:
            key, values = f"value of {name} in repeat {repeat + 1}", series.cells[users_name(name)][..., repeat]
        # The reader has seen to it that no term that counts reads an empty cell.
        columns[key] = np.where(np.isnan(values), 1.0, values)
        return symbol(key)

    in_states = {name: reading(name) for name in readable}
    for each in written.observations:
        if users_name(each.column) in layout.with_gaps:
            flag = f"{each.column} is filled"
            columns[flag] = np.where(np.isnan(series.step_means(users_name(each.column))), 0.0, 1.0)
            [expected] = substitute([each.distribution.centre], in_states)
            in_states[each.column] = where(symbol(flag), in_states[each.column], expected)
    states = Equations((), written.states, ()).substituted(in_states).states

    observations, cells = [], {}
    for repeat in range(series.repeats):
        in_repeat = {name: reading(name, repeat) for name in readable}
        for each in written.observations:
            key = each.column
            if repeat:
                key = f"repeat {repeat + 1} of {each.column}"
            cells[key] = Cell(users_name(each.column), repeat)
            columns[key] = observed[users_name(each.column)][..., repeat]
            observations.append(Observation(key, each.distribution.substituted(in_repeat)))
    equations = Equations(written.parameters, states, tuple(observations))
    return equations, {name: columns[name] for name in equations.columns}, cells
