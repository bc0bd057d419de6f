"""One row's cost, as a list of terms, each of which is a value with a distribution."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fwsim.numerics import Array
from fwsim.statespace.distributions import Distribution, Lognormal, NormalForm
from fwsim.statespace.equations import Data, Equations
from fwsim.statespace.expressions import Expression, Operand, exp, log, symbol, total, where


class Term(NamedTuple):
    name: str  # of the column or the state
    distribution: Distribution
    value: Expression
    is_seen: Expression

    @property
    def cost(self) -> Expression:
        return where(self.is_seen, self.distribution.cost(self.value, self.is_seen), 0)

    @property
    def normal_form(self) -> NormalForm:
        form = self.distribution.normal_form(self.value, self.is_seen)
        return form._replace(weight=where(self.is_seen, form.weight, 0))


def log_state(name: str) -> Expression:
    return symbol(f"log: {name}")


def next_log_state(name: str) -> Expression:
    return symbol(f"next log: {name}")


def is_pinned(name: str) -> Expression:
    """Whether a hidden state is known in this row. One in a row of padding is."""
    return symbol(f"pinned: {name}")


def given_state(name: str) -> Expression:
    """The log of a hidden state where it is pinned. Elsewhere, a guess."""
    return symbol(f"given: {name}")


@dataclass(frozen=True)
class Terms:
    """A state that is known in every row is no more than a column, and its move is an observation."""

    hidden: list[str]
    moves: list[Term]  # of the hidden states
    others: list[Term]

    @classmethod
    def of(cls, equations: Equations, hidden: Sequence[str]) -> "Terms":
        abundances: dict[str, Operand] = {name: exp(log_state(name)) for name in equations.state_names}
        equations = equations.substituted(abundances)
        moves, others = {}, []
        for state in equations.states:
            following, is_linked = exp(next_log_state(state.name)), symbol(f"linked: {state.name}")
            moves[state.name] = Term(state.name, Lognormal(state.next, state.sd), following, is_linked)
            if state.start:
                others.append(Term(state.name, state.start, exp(log_state(state.name)), symbol(f"first: {state.name}")))
        for observation in equations.observations:
            name = observation.column
            others.append(Term(name, observation.distribution, symbol(f"observed: {name}"), symbol(f"seen: {name}")))
        others += [move for name, move in moves.items() if name not in hidden]
        return cls(list(hidden), [moves[name] for name in hidden], others)

    @property
    def cost(self) -> Expression:
        return total(term.cost for term in [*self.moves, *self.others])

    @property
    def expected(self) -> list[Expression]:
        """The median of each hidden state in the next row, in logs."""
        return [log(move.distribution.centre, move.is_seen) for move in self.moves]


def column_values(equations: Equations, data: Data, guess: Array) -> dict[str, Array]:
    """The values of every symbol in the terms that is not a parameter, as [series, row]. All are finite.

    `guess` is [series, row, state], and is used where the state is not known.
    """
    values = {name: _filled(data.columns[name]) for name in equations.columns}
    for observation in equations.observations:
        column = data.columns[observation.column]
        is_seen = data.is_real & ~np.isnan(column)
        values[f"seen: {observation.column}"] = is_seen.astype(float)
        values[f"observed: {observation.column}"] = np.where(is_seen, column, 0.0)
    is_padding, follows = ~data.is_real, data.follows
    for i, name in enumerate(equations.state_names):
        is_known = ~np.isnan(data.known[..., i])
        given = np.where(is_known, data.known[..., i], guess[..., i])
        values[f"linked: {name}"] = data.is_linked[..., i].astype(float)
        values[f"first: {name}"] = (data.is_real & ~follows[..., i]).astype(float)
        values[is_pinned(name).name] = (is_known | is_padding).astype(float)
        values[given_state(name).name] = values[log_state(name).name] = given
        values[next_log_state(name).name] = np.roll(given, -1, axis=1)
    return values


def _filled(column: Array) -> Array:
    """A cell that no used term reads is still worked with. The last value before it is as safe as any."""
    is_missing = np.isnan(column)
    if not is_missing.any():
        return column
    latest = np.maximum.accumulate(np.where(is_missing, 0, np.arange(column.shape[1])), axis=1)
    return np.asarray(np.nan_to_num(np.take_along_axis(column, latest, axis=1), nan=1.0))
