"""Laplace's likelihood of one series, at points that move. Each walker keeps its own mode of the hidden states.

There is no gradient, and Newton's method starts from the walker's last point, so a move costs little.
"""

import numba
import numpy as np

from fwsim.numerics import Array
from fwsim.numerics.compiling import kernel
from fwsim.numerics.lanes import WIDTH, any_of, floats, where
from fwsim.statespace.laplace import CHOSEN, CONTROLS
from fwsim.statespace.mode import INFORM, KEEP_BEST, PASSES, PREPARE, Work, begin_trials, find_mode, new_work, run
from fwsim.statespace.problem import Problem

WALKERS = WIDTH
_EVERY = (1 << WIDTH) - 1


class _Typed(Work):
    """Working out its type would take Numba longer than a move does, so it carries its own."""

    _numba_type_: object


class Walkers:
    def __init__(self, problem: Problem, unit: Array, point: Array) -> None:
        """All start at `point`, in the problem's coordinates, and from its guess at the states."""
        length, columns = problem.columns.shape[1:]
        work = new_work(problem.program, length)
        self._work = _Typed(*work)
        self._work._numba_type_ = numba.typeof(self._work)
        self._size, self._results = len(point), slice(columns, columns + work.result_slots)
        hidden = problem.guess[0][:, problem.is_hidden]
        work.length[:] = length
        work.rows[:, :, :columns] = problem.columns[0, :, :, None]
        work.rows[:, :, columns : columns + hidden.shape[1]] = hidden[..., None]
        work.lanes.array[CONTROLS + self._size : CONTROLS + 2 * self._size] = unit[:, None]
        self.first_cost = float(self._moved(np.tile(point, (WALKERS, 1)), np.full(WALKERS, np.inf), True)[0])
        # The average information at the start, [parameter, parameter].
        self.curvature = np.zeros((self._size, self._size))
        rows, others = np.tril_indices(self._size)
        triangle = work.lanes.array[CONTROLS + 3 * self._size :][: len(rows), 0]
        self.curvature[rows, others] = self.curvature[others, rows] = triangle

    def move(self, points: Array, limits: Array) -> Array:
        """The cost of each walker's point. It moves there if that is below its limit, and a limit of −inf skips it."""
        return self._moved(points, limits, False)

    def _moved(self, points: Array, limits: Array, is_first: bool) -> Array:
        self._work.lanes.array[CONTROLS : CONTROLS + self._size] = points.T
        costs = np.empty(WALKERS)
        _move(self._work, limits, costs, is_first)
        return costs

    @property
    def results(self) -> Array:
        """[walker, row, slot], as in `Laplace`, where each now stands. The states' own variances are not among them."""
        return np.concatenate(np.moveaxis(self._work.rows[:, :, self._results], 3, 1))


@kernel
def _move(work: Work, limits: Array, costs: Array, is_first: bool) -> None:
    if is_first:
        run(work, PREPARE, PREPARE, _EVERY)
    lanes, is_cold = work.lanes, floats(1.0 if is_first else 0.0) > 0.0
    for lane in range(WIDTH):
        lanes[CHOSEN, lane] = limits[lane]
    limit = lanes[CHOSEN]
    cost, is_pending = floats(np.inf), limit > -np.inf
    work.progress[PASSES] = floats(0.0)
    begin_trials(_EVERY, work)
    while any_of(is_pending):
        found, has_ended = find_mode(any_of(is_pending), is_cold, limit, work)
        cost = where(is_pending & has_ended, found, cost)
        is_kept = is_pending & has_ended & (found < limit)
        lanes[CHOSEN] = where(is_kept, 1.0, 0.0)
        run(work, KEEP_BEST, KEEP_BEST, any_of(is_kept))
        is_pending &= ~has_ended
    if is_first:
        run(work, INFORM, INFORM, _EVERY)
    lanes[CHOSEN] = cost
    for lane in range(WIDTH):
        costs[lane] = lanes[CHOSEN, lane]
