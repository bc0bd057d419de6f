"""Laplace's likelihood of one series, at points that move. Each walker keeps its own mode of the hidden states.

There is no gradient, and Newton's method starts from the walker's last point, so a move costs little.
"""

import numba
import numpy as np

from fwsim.numerics import Array
from fwsim.numerics.compiling import kernel
from fwsim.numerics.lanes import WIDTH
from fwsim.statespace import controls
from fwsim.statespace.controls import CONTROLS, IS_BETTER, IS_SEEKING
from fwsim.statespace.problem import Problem
from fwsim.statespace.workspace import (
    KEEP_BEST,
    PARTS,
    PREPARE,
    TRACE,
    Workspace,
    count_flags,
    new_workspace,
    run_sweeps,
    seek_modes,
)

WALKERS = WIDTH
_TOLERANCE = 1e-3  # on the decrement: the states are then within 0.03 SD of their mode


class _TypedWorkspace(Workspace):
    """Working out its type would take Numba longer than a move does, so it carries its own."""

    _numba_type_: object


class Walkers:
    def __init__(self, problem: Problem, unit: Array, point: Array) -> None:
        """All start at `point`, in the problem's coordinates, and from its guess at the states."""
        length, columns = problem.columns.shape[1:]
        size = len(point)
        self._space = space = _TypedWorkspace(*new_workspace(problem.program, length))
        space._numba_type_ = numba.typeof(space)
        self._lanes = lanes = space.lanes.array
        self._trial = lanes[CONTROLS : CONTROLS + size]
        self._results = space.rows[:, :, columns : columns + space.result_slots]

        hidden = problem.guess[0][:, problem.is_hidden]
        space.rows[:, :, :columns] = problem.columns[0, :, :, None]
        space.rows[:, :, columns : columns + hidden.shape[1]] = hidden[..., None]
        self._trial[:] = point[:, None]
        lanes[CONTROLS + size : CONTROLS + 2 * size] = unit[:, None]
        lanes[[IS_SEEKING, controls.IS_COLD]] = 1.0
        lanes[controls.TO_BEAT] = np.inf
        lanes[controls.TOLERANCE] = _TOLERANCE
        _move(space, True)
        lanes[controls.IS_COLD] = 0.0
        self.first_cost = float(lanes[controls.COST, 0])

        # The average information at the start, [parameter, parameter].
        self.curvature = np.zeros((size, size))
        rows, others = np.tril_indices(size)
        self.curvature[rows, others] = self.curvature[others, rows] = lanes[CONTROLS + 3 * size :][: len(rows), 0]

    def move(self, points: Array, limits: Array) -> Array:
        """Move each walker whose point costs less than its limit. A limit of −inf skips a walker.

        Returns the costs. One that is above its limit may be given as infinite.
        """
        self._trial[:] = points.T
        self._lanes[controls.TO_BEAT] = limits
        self._lanes[IS_SEEKING] = limits > -np.inf
        self._lanes[controls.COST] = np.inf
        _move(self._space, False)
        return np.array(self._lanes[controls.COST])

    @property
    def results(self) -> Array:
        """[walker, row, slot], as in `Laplace`, where each now stands. The states' own variances are not among them."""
        return np.concatenate(np.moveaxis(self._results, 3, 1))


@kernel
def _move(space: Workspace, is_first: bool) -> None:
    length = space.rows.shape[1]
    for part in range(PARTS):
        if is_first:
            run_sweeps(space, PREPARE, PREPARE, part, length)
        if count_flags(space, IS_SEEKING, part):
            seek_modes(space, part, length, 0)
            if count_flags(space, IS_BETTER, part):
                run_sweeps(space, TRACE if is_first else KEEP_BEST, KEEP_BEST, part, length)
