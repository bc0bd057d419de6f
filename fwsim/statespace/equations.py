"""A state-space model, and the data that it is fitted to.

A state is a positive abundance, whose log moves from one row to the next by a normal step:

    log N' = log next(states, parameters, columns) + sd × Z

Each observation depends on the states of its own row. A symbol that is no state and no parameter is a column.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.padding import padded
from fwsim.statespace.distributions import Distribution
from fwsim.statespace.expressions import Expression, Operand, names_in, substitute

MAX_STATES = 8
MAX_PARAMETERS = 80


@dataclass(frozen=True)
class State:
    name: str
    next: Expression
    sd: Expression
    start: Distribution | None = None  # of a row that follows from none. Without it, the prior is flat in the log


@dataclass(frozen=True)
class Observation:
    column: str
    distribution: Distribution


@dataclass(frozen=True)
class Equations:
    parameters: tuple[str, ...]
    states: tuple[State, ...]
    observations: tuple[Observation, ...]

    @property
    def state_names(self) -> list[str]:
        return [state.name for state in self.states]

    @property
    def expressions(self) -> list[Expression]:
        distributions = [observation.distribution for observation in self.observations]
        distributions += [state.start for state in self.states if state.start]
        moves = [part for state in self.states for part in (state.next, state.sd)]
        return moves + [argument for distribution in distributions for argument in distribution.arguments]

    @property
    def columns(self) -> list[str]:
        """Those that are observed, then those that are only read."""
        observed = list(dict.fromkeys(observation.column for observation in self.observations))
        return observed + sorted(names_in(self.expressions) - {*self.parameters, *self.state_names, *observed})

    def holding(self, values: Mapping[str, float]) -> "Equations":
        """The simpler model in which these parameters are constants."""
        free = tuple(name for name in self.parameters if name not in values)
        held = self.substituted(values)
        return Equations(free, held.states, held.observations)

    def substituted(self, replacements: Mapping[str, Operand]) -> "Equations":
        states = []
        for state in self.states:
            median, sd = substitute([state.next, state.sd], replacements)
            states.append(State(state.name, median, sd, state.start and state.start.substituted(replacements)))
        observations = (
            Observation(observation.column, observation.distribution.substituted(replacements))
            for observation in self.observations
        )
        return Equations(self.parameters, tuple(states), tuple(observations))


@dataclass(frozen=True)
class Data:
    """A batch of series. Sites lie end to end, and a short series is padded with rows that are not real."""

    columns: Mapping[str, Array]  # each [series, row]. NaN is no observation
    known: Array  # [series, row, state]: the log of a state that is known exactly, or NaN
    is_linked: NDArray[np.bool_]  # [series, row, state]: whether the state in the next row follows from this row
    is_real: NDArray[np.bool_]  # [series, row]

    def __len__(self) -> int:
        return len(self.known)

    @property
    def follows(self) -> NDArray[np.bool_]:
        """[series, row, state]: whether the state follows from the row before."""
        return np.concatenate([np.zeros_like(self.is_linked[:, :1]), self.is_linked[:, :-1]], axis=1)

    @property
    def lengths(self) -> NDArray[np.int64]:
        """[series]: up to the last real row."""
        return np.asarray(np.where(self.is_real, np.arange(1, self.is_real.shape[1] + 1), 1).max(axis=1))

    def take(self, which: NDArray[np.int64] | Sequence[int]) -> "Data":
        columns = {name: values[which] for name, values in self.columns.items()}
        return Data(columns, self.known[which], self.is_linked[which], self.is_real[which])

    def after_an_empty_row(self) -> "Data":
        """The data with an empty row put first. The move from it stands for the distribution of the first states."""

        def lengthened(values: NDArray[Any], first: float) -> NDArray[Any]:
            return np.concatenate([np.full_like(values[:, :1], first), values], axis=1)

        columns = {name: np.concatenate([column[:, :1], column], axis=1) for name, column in self.columns.items()}
        flags = lengthened(self.is_linked, False), lengthened(self.is_real, False)
        return Data(columns, lengthened(self.known, np.nan), *flags)

    @staticmethod
    def join(parts: Sequence["Data"]) -> "Data":
        return Data(
            {
                name: padded([np.asarray(part.columns[name], float) for part in parts], np.nan)
                for name in parts[0].columns
            },
            padded([part.known for part in parts], np.nan),
            padded([part.is_linked for part in parts], False),
            padded([part.is_real for part in parts], False),
        )
