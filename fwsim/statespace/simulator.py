"""Runs equations forward, and observes them.

Each draw is addressed by its replicate, its step, and the name of what it is for. So a replicate is the same in any
batch, a longer run begins as a shorter one does, and observing one more column changes no other.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.numerics import Array
from fwsim.numerics.streams import normals, stream_key
from fwsim.numerics.vector_math import EXP_LIMIT, portable_exp, portable_log
from fwsim.statespace.distributions import NORMALS_IN_A_DRAW
from fwsim.statespace.equations import Equations
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import exp, log, names_in, substitute, symbol


class Fault(NamedTuple):
    """The first value of a run that is negative, undefined or out of range. Such a state is NaN from then on."""

    replicate: int
    step: int  # counting from 0: the one whose values gave it
    name: str  # of a state or a column


@dataclass(frozen=True)
class Simulated:
    log_states: Array  # [replicate, step, state]
    observed: dict[str, Array]  # each [replicate, step]
    faults: list[Fault]  # at most one for each replicate, in order

    @property
    def fault(self) -> Fault | None:
        """That of the first replicate that has one."""
        return next(iter(self.faults), None)


def simulate(
    equations: Equations,
    values: Mapping[str, ArrayLike],
    start: Mapping[str, ArrayLike],
    inputs: Mapping[str, Array],
    steps: int,
    seed: int,
    replicates: NDArray[np.int64],
    settled: Callable[[Array], Array] | None = None,
) -> Simulated:
    """Parameters and starting abundances are numbers, or arrays with one for each replicate.

    `settled` is given each step's log states in turn, [replicate, state], and returns those to go on from.
    """
    names, count = equations.state_names, len(replicates)
    parameters = {name: np.broadcast_to(np.asarray(value, np.float64), count) for name, value in values.items()}
    columns = {name: np.broadcast_to(column, (count, steps)) for name, column in inputs.items()}

    def noise(purpose: str, draws: int) -> Array:
        return normals(stream_key(seed, purpose), (np.asarray(replicates)[:, None], np.arange(steps), 0), draws)

    distributions = {observation.column: observation.distribution for observation in equations.observations}
    errors = {name: noise(f"observe {name}", NORMALS_IN_A_DRAW) for name in distributions}
    shocks = np.concatenate([noise(f"state {name}", 1) for name in names], axis=-1)
    # In logs, so that a population that is dying out does not underflow.
    in_logs = {name: exp(symbol(f"log {name}")) for name in names}
    moves = substitute([part for state in equations.states for part in (log(state.next), state.sd)], in_logs)
    feeding_back = _feeding_back(equations)
    stepwise = [name for name in distributions if name in feeding_back]

    log_states, observed = np.empty((count, steps, len(names))), {name: np.empty((count, steps)) for name in errors}
    log_states[:, 0] = np.column_stack([np.broadcast_to(portable_log(start[name]), count) for name in names])
    for step in range(steps):
        if settled:
            log_states[:, step] = settled(log_states[:, step])
        row = parameters | {name: column[:, step] for name, column in columns.items()}
        row |= {f"log {name}": log_states[:, step, i] for i, name in enumerate(names)}
        if stepwise:
            row |= dict(zip(names, portable_exp(log_states[:, step]).T, strict=True))
        for name in stepwise:
            row[name] = observed[name][:, step] = distributions[name].draw(row, errors[name][:, step])
        if step + 1 < steps:
            results = evaluate(moves, row)
            for i, (median, sd) in enumerate(zip(results[::2], results[1::2], strict=True)):
                with np.errstate(invalid="ignore"):
                    moved = median + sd * shocks[:, step, i]
                is_sound = np.isfinite(moved) & (moved < EXP_LIMIT) & (sd >= 0)
                log_states[:, step + 1, i] = np.where(is_sound, moved, np.nan)

    whole = {name: value[:, None] for name, value in parameters.items()} | columns | observed
    whole |= {name: portable_exp(log_states[..., i]) for i, name in enumerate(names)}
    for name, distribution in distributions.items():
        if name not in stepwise:
            observed[name][...] = distribution.draw(whole, errors[name])
    return Simulated(log_states, observed, _faults(replicates, names, log_states, observed))


def _feeding_back(equations: Equations) -> set[str]:
    """The names that a step depends on. An observation can read those that come before it."""
    needed = names_in(part for state in equations.states for part in (state.next, state.sd))
    for observation in reversed(equations.observations):
        if observation.column in needed:
            needed |= names_in(observation.distribution.arguments)
    return needed


def _faults(
    replicates: NDArray[np.int64], names: list[str], log_states: Array, observed: Mapping[str, Array]
) -> list[Fault]:
    """Within a step, observations come before the move to the next."""
    following = np.concatenate([log_states[:, 1:], log_states[:, -1:]], axis=1)
    is_faulty = np.isnan(np.dstack([*observed.values(), following])).reshape(len(replicates), -1)
    labels, faults = [*observed, *names], []
    for run in np.flatnonzero(is_faulty.any(axis=1)):
        step, place = divmod(int(is_faulty[run].argmax()), len(labels))
        faults.append(Fault(int(replicates[run]), step, labels[place]))
    return faults
