"""Equations with a batch of data: the likelihood that searches, profiles and samplers all call."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.multistart import Jobs, new_jobs
from fwsim.statespace.coordinates import Box, Scale
from fwsim.statespace.equations import Data, Equations
from fwsim.statespace.program import program_for
from fwsim.statespace.search import Tasks, maximise
from fwsim.statespace.terms import column_values


class Found(NamedTuple):
    jobs: Jobs
    states: Array  # [job, row, state], in logs
    results: Array  # [job, row, slot], as in `Laplace`


def hidden_states(data: Data) -> NDArray[np.bool_]:
    """[state]: whether it is unknown in any row of any series."""
    return np.asarray((np.isnan(data.known) & data.is_real[..., None]).any(axis=(0, 1)))


class Problem:
    """To fit as it would alone, to the bit, a series must have the same `hidden_states` as the rest of its batch."""

    def __init__(self, equations: Equations, data: Data, scales: Sequence[Scale], guess: Array) -> None:
        """`guess` is [series, row, state], in logs."""
        self.equations, self.data = equations, data
        self.guess = np.where(np.isnan(data.known), guess, data.known)
        self.is_hidden = hidden_states(data)
        hidden = [name for name, is_hidden in zip(equations.state_names, self.is_hidden, strict=True) if is_hidden]
        self.program = program_for(equations, hidden, scales)
        values = column_values(equations, data, guess)
        self.columns = np.empty((*data.is_real.shape, len(self.program.columns)))
        for place, name in enumerate(self.program.columns):
            self.columns[..., place] = values[name]
        self._lengths = data.lengths

    def search(
        self,
        series: NDArray[np.int64],
        box: Box,
        start: Array,
        states: Array | None = None,
        polish_to: float = 0.0,
        in_full: bool = False,
        wants_errors: bool = True,
    ) -> Found:
        """One search for each entry of `series`, and for each row of the other arguments.

        `start` is in the box's coordinates, and `states` are where the hidden ones start: by default, at the guess.
        With `in_full`, the results hold the variances and gains of the states as well as their mode.
        """
        if states is None:
            states = self.guess[series]
        else:
            states = states.copy()
        hidden = np.ascontiguousarray(states[..., self.is_hidden])
        slots = self.program.result_slots if in_full else hidden.shape[2]
        results = np.zeros((*states.shape[:2], slots))
        jobs = new_jobs(start[:, None], box.lower, box.upper, 1, polish_to, wants_errors)
        unit = np.array(box.coordinates.unit, order="C")
        tasks = Tasks(self.columns, self._lengths, np.array(series), unit, hidden, results)
        maximise(self.program, tasks, jobs)
        states[..., self.is_hidden] = results[..., : hidden.shape[2]]
        return Found(jobs, states, results)
