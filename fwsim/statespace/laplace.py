"""Laplace's approximation and its exact gradient, written out as sweeps for one set of equations.

With J(x, θ) the joint cost, x̂ the hidden log states that minimise it, and H its Hessian there, the cost is

    L(θ) = J(x̂, θ) + φ(x̂, θ),        φ = ½ log det (H / 2π)
    dL/dθ = J_θ + φ_θ − J_θx H⁻¹ φ_x

A row's cost C(x, x') involves only its own states and the next row's, so H is block-tridiagonal. Below its diagonal
lies B = C_x'x, and C_x'x' is the diagonal precision W of the move. Eliminating from the last row back gives

    D = C_xx + W_before − Bᵀ D'⁻¹ B,        log det H = Σ log det D

Under the normal approximation, x' given x then moves by A δx, for A = −D'⁻¹ B, with covariance D'⁻¹. So φ's slopes
are those of ½ Σ tr(covariance × Hessian) over the rows, with each covariance held. Every sweep is linear in the rows.

Where two modes of a poorly seen state merge, a pivot of D goes to 0, and L to minus infinity: a false peak that would
draw any search. So a pivot counts for no less than a share of Gauss and Newton's, which is never 0. While any is on
that floor, φ is left out of the gradient.

The search's curvature is the average information (Gilmour, Thompson & Cullis 1995): Gauss and Newton's matrix for
the states and parameters together, with the states eliminated.
"""

import functools
import itertools
import operator
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fwsim.numerics.criteria import LOG_2PI
from fwsim.statespace import algebra
from fwsim.statespace.controls import (
    CORRECTION,
    DECREMENT,
    FLOORED_PIVOTS,
    FRACTION,
    FROM_BEST,
    FROM_CURRENT,
    HALF_LOG_DETERMINANT,
    IS_BETTER,
    IS_EXACT,
    JOINT,
    LEAST_PIVOT,
    CommonSlots,
)
from fwsim.statespace.derivatives import Direction, gradient, jacobian, summed_curvature
from fwsim.statespace.expressions import (
    ONE,
    ZERO,
    Expression,
    Expressions,
    depending_on,
    in_order,
    log,
    maximum,
    minimum,
    total,
    where,
    zeros,
)
from fwsim.statespace.sweeps import Assignments, Slots, Sweep, assign
from fwsim.statespace.terms import Terms, given_state, is_pinned, log_state, next_log_state

MODEL_SWEEPS = ("prepare", "roll_out", "factorise", "trace", "solve", "follow", "keep_best")

_FARTHEST = 60.0  # of a log abundance from its guess
_LEAST_CURVATURE = 0.2  # of a state, as a share of Gauss and Newton's
_VAGUE_PRECISION = 0.25  # of a log state in a first row
_choose: Any = np.frompyfunc(where, 3, 1)


class _Path(NamedTuple):
    """States, and all that is needed to follow them when they or the parameters move."""

    state: Expressions
    expected: Expressions
    gain: Expressions  # D'⁻¹ W: near I where the dynamics are surer than the observations, and near 0 where not
    skew: Expressions  # what A has besides gain × slope, if an SD depends on a state
    precision: Expressions  # W, unless an SD depends on a state


class Laplace:
    """Builds the sweeps. Lane slots begin with those of `CommonSlots`.

    Row slots begin with `columns`, and then the results: the best path, each state's variance, and D'⁻¹.
    """

    def __init__(self, terms: Terms, parameters: Sequence[Expression]) -> None:
        self.lanes = lanes = Slots("lane")
        self.rows = rows = Slots("row")
        size = len(terms.hidden)
        common = CommonSlots(lanes, parameters)
        self._control, self._parameters = common.control, common.parameters
        self._gradient, self._curvature = common.gradient, common.curvature

        self._x = np.array([log_state(name) for name in terms.hidden], object)
        self._next_x = np.array([next_log_state(name) for name in terms.hidden], object)
        self._is_pinned = np.array([is_pinned(name) for name in terms.hidden], object)
        self._given = np.array([given_state(name) for name in terms.hidden], object)
        self._cost, self._expected = terms.cost, np.array(terms.expected, object)
        self._forms = [term.normal_form for term in [*terms.moves, *terms.others]]
        self._precision = np.array([form.weight for form in self._forms[:size]], object)
        used = in_order([self._cost, *self._is_pinned, *self._given, *itertools.chain(*self._forms)])
        not_columns = {*parameters, *self._x, *self._next_x}
        self.columns = [node for node in used if node.operation == "symbol" and node not in not_columns]
        rows.adopt(self.columns)

        self._is_skewed = not depending_on(self._x, self._precision).isdisjoint(self._precision)
        self._best = self._new_path(rows.array(size))
        self._best_variance, self._best_next_covariance = rows.array(size), rows.symmetric(size)
        self.result_slots = len(rows) - len(self.columns)
        self._base, self._current = self._new_path(rows.array(size)), self._new_path(rows.adopt(self._x))
        rows.adopt(self._next_x)
        self._move, self._newton, self._pull = rows.array(size), rows.array(size), rows.array(size)
        self._precision_before, self._pull_before = rows.array(size), rows.array(size)
        self._next_covariance, self._carry = rows.symmetric(size), rows.array(size, size)
        self._variance, self._shift = rows.array(size), rows.array(size)
        # These two end a backward sweep at the first row, where the next forward one takes them up.
        self._covariance, self._whole_pull = lanes.symmetric(size), lanes.array(size)

    def _new_path(self, state: Expressions) -> _Path:
        size, rows = len(state), self.rows
        expected, gain = rows.array(size), rows.array(size, size)
        if self._is_skewed:
            return _Path(state, expected, gain, skew=rows.array(size, size), precision=zeros(size))
        return _Path(state, expected, gain, skew=zeros(size, size), precision=rows.array(size))

    def sweeps(self) -> dict[str, Sweep]:
        """Each costly value is worked out once: when the data are loaded if it can be, or else in `roll_out`."""
        derived = {
            "trace": self._trace(),
            "follow": self._follow().together_with(self._inform()),
            "factorise": self._factorise(),
        }
        values = [value for sweep in derived.values() for value in sweep.expressions]
        of_states = depending_on(self._x, values)
        costly = [node for node in in_order(values) if node in of_states and node.operation in ("exp", "expm1", "log")]
        of_this_row = set(costly) - depending_on(
            self._slots_besides([*self.columns, *self._parameters, *self._x]), costly
        )
        cached = {node: self.rows.one() for node in costly if node in of_this_row}
        cached_expectations = {
            node: slot
            for node, slot in zip(self._expected, self._current.expected, strict=True)
            if node in of_states and node.operands
        }
        sweeps = {name: replace(sweep, recalled=cached | cached_expectations) for name, sweep in derived.items()}
        sweeps |= {"roll_out": self._roll_out(cached), "solve": self._solve(), "keep_best": self._keep_best()}
        prepared = {node: self.rows.one() for node in self._of_data_alone(sweeps.values())}
        sweeps = {name: replace(sweep, recalled={**sweep.recalled, **prepared}) for name, sweep in sweeps.items()}
        return sweeps | {"prepare": Sweep([{slot: node for node, slot in prepared.items()}])}

    def _slots_besides(self, slots: Sequence[Expression]) -> set[Expression]:
        return {*self.lanes.place, *self.rows.place} - set(slots)

    def _of_data_alone(self, sweeps: Iterable[Sweep]) -> list[Expression]:
        """The largest subexpressions that depend on the columns and on nothing else."""
        values = [value for sweep in sweeps for step in sweep.each_row for value in step.values()]
        of_data = depending_on(self.columns, values) - depending_on(self._slots_besides(self.columns), values)
        return [node for node in in_order(values, of_data.__contains__) if node in of_data and node.operands]

    def _keep_best(self) -> Sweep:
        """Copy the path and its variances in the lanes whose trial is the best so far."""
        pairs = [
            *zip(self._best, self._current, strict=True),
            (self._best_variance, self._variance),
            (self._best_next_covariance, self._next_covariance),
        ]
        is_better = self._control[IS_BETTER]
        return Sweep([assign(*((kept, _choose(is_better, new, kept)) for kept, new in pairs))])

    def _new_base(self) -> Assignments:
        """A new trial sets out from the best point's path, and a pass after a good one from the current path."""
        from_best, from_current = self._control[FROM_BEST], self._control[FROM_CURRENT]
        sources = [*zip(self._base, self._best, self._current, strict=True), (self._move, ZERO, self._newton)]
        chosen = [(base, _choose(from_best, best, _choose(from_current, now, base))) for base, best, now in sources]
        return assign(*chosen)

    def _roll_out(self, cached: dict[Expression, Expression]) -> Sweep:
        """Take a fraction of the Newton step from the base path.

        Each state also follows the change in its expectation, by the gain. To first order that is Newton's step, but
        it keeps to the curved valley of a small SD, and it carries the states along when the parameters change. If an
        SD has shrunk, the state is also drawn towards its expectation, as by an observation with the added precision.
        """
        base, x = self._base, self._x
        nudge, expected, precision, tightening = (self.lanes.array(len(x)) for _ in range(4))
        wanted = base.state - self._move * self._control[FRACTION] + nudge
        wanted = wanted + _choose(tightening, tightening * (expected - wanted), ZERO)
        allowed = [
            minimum(maximum(state, given - _FARTHEST), given + _FARTHEST)
            for state, given in zip(wanted, self._given, strict=True)
        ]
        results = assign(
            (self._precision_before, precision),
            (self._pull_before, precision * (x - expected)),
            (list(cached.values()), list(cached)),
            (self._current.expected, self._expected),
            (nudge, base.gain @ (self._expected - base.expected) + base.skew @ (x - base.state)),
            (expected, self._expected),
            (precision, self._precision),
            (self._current.precision, self._precision),
            (tightening, self._tightening()),
        )
        moved = assign((x, _choose(self._is_pinned, self._given, allowed)))
        return Sweep(
            [self._new_base(), moved, results], before=assign(([nudge, expected, precision, tightening], ZERO))
        )

    def _tightening(self) -> Expressions:
        """The share of each next state's residual that goes, for the precision that its move has gained."""
        if self._is_skewed:
            return zeros(len(self._x))
        base = self._base
        gained = base.gain.diagonal() * (self._precision - base.precision)
        return np.asarray(_choose(gained, gained / (base.precision + gained), ZERO))

    def _factorise(self) -> Sweep:
        """J, φ, and the Newton step. Without exactness, Gauss and Newton's positive definite Hessian stands in."""
        x, control, size = self._x, self._control, len(self._x)
        next_x, next_pull, next_covariance = self.lanes.array(size), self.lanes.array(size), self._covariance
        slope = gradient(self._cost, x)
        gaps = jacobian([form.gap for form in self._forms], x)
        rough = algebra.weighted_products(gaps, [form.weight for form in self._forms])
        # Under a flat prior it would be singular where the next row does not depend on a state, as atop a Ricker curve.
        rough += algebra.diagonal(_choose(self._precision_before, ZERO, _VAGUE_PRECISION))
        hessian = _choose(control[IS_EXACT], jacobian(slope, x), rough)

        residual = self._next_x - self._expected
        skew = _choose(control[IS_EXACT], jacobian(self._precision, x) * residual[:, None], ZERO)
        below = skew - gaps[:size] * self._precision[:, None]
        carry = -(next_covariance @ below)
        block = hessian + algebra.diagonal(self._precision_before) + below.T @ carry
        covariance, pivots = algebra.inverse(block, self._is_pinned)
        pull = slope + self._pull_before + carry.T @ next_pull
        newton = covariance @ pull

        least_pivot = control[LEAST_PIVOT]
        for pivot in pivots:
            least_pivot = minimum(pivot, least_pivot)
        rough_covariance, rough_below = self.lanes.symmetric(size), gaps[:size] * self._precision[:, None]
        rough_block = (
            rough + algebra.diagonal(self._precision_before) - rough_below.T @ (rough_covariance @ rough_below)
        )
        rough_inverse, rough_pivots = algebra.inverse(rough_block, self._is_pinned)
        floors = [_LEAST_CURVATURE * pivot for pivot in rough_pivots]
        floored = total(where(floor - pivot, 1, 0) for pivot, floor in zip(pivots, floors, strict=True))
        pivots = list(map(maximum, pivots, floors))
        hidden = total(1 - flag for flag in self._is_pinned)
        half_log_determinant = 0.5 * (log(functools.reduce(operator.mul, pivots, ONE)) - hidden * LOG_2PI)
        results = assign(
            (control[JOINT], control[JOINT] + self._cost),
            (self._next_covariance, next_covariance),
            (self._current.gain, next_covariance * self._precision),
            (self._current.skew, -(next_covariance @ skew)),
            (self._carry, carry),
            ([self._pull, next_pull], pull),
            (self._newton, newton),
            (next_covariance, covariance),
            (rough_covariance, rough_inverse),
            (next_x, x),
            (control[DECREMENT], control[DECREMENT] + total(pull * newton)),
            (control[LEAST_PIVOT], least_pivot),
            (control[FLOORED_PIVOTS], control[FLOORED_PIVOTS] + floored),
            (control[HALF_LOG_DETERMINANT], control[HALF_LOG_DETERMINANT] + half_log_determinant),
        )
        sums = control[[JOINT, FLOORED_PIVOTS, DECREMENT, HALF_LOG_DETERMINANT]]
        before = assign(
            ([next_x, next_pull], ZERO),
            ([next_covariance, rough_covariance], ZERO),
            (sums, ZERO),
            (control[LEAST_PIVOT], ONE),
        )
        return Sweep([assign((self._next_x, next_x)), results], before, is_backward=True)

    def _along(self, change: Expressions, next_change: Expressions) -> Direction:
        return Direction(assign((self._x, change), (self._next_x, next_change)))

    def _trace(self) -> Sweep:
        """J_θ + φ_θ, and φ_x into `shift`. The covariance of each row's states follows from that of the row before."""
        size = len(self._x)
        covariance, shift_before = self.lanes.symmetric(size), self.lanes.array(size)
        changes = algebra.square_root(covariance)
        next_changes = self._carry @ changes
        directions = [self._along(changes[:, k], next_changes[:, k]) for k in range(size)]
        trace = summed_curvature(self._cost, directions) + total(self._precision * self._next_covariance.diagonal())
        half = where(self._control[FLOORED_PIVOTS], 0, 0.5)
        in_states = gradient(half * trace, [*self._x, *self._next_x])
        in_parameters = gradient(half * trace, self._parameters)
        results = assign(
            (self._variance, covariance.diagonal()),
            (covariance, self._next_covariance + next_changes @ next_changes.T),
            (self._shift, shift_before + in_states[:size]),
            (shift_before, in_states[size:]),
            (self._gradient, self._gradient + in_parameters),
        )
        return Sweep([results], assign((covariance, self._covariance), (shift_before, ZERO), (self._gradient, ZERO)))

    def _solve(self) -> Sweep:
        """The backward half of H⁻¹ (φ_x + J_x), and the change in L that one more Newton step would make through φ."""
        next_pull, correction = self.lanes.array(len(self._x)), self._control[CORRECTION]
        pull = self._shift + self._carry.T @ next_pull
        results = assign(
            (self._shift, self._whole_pull),  # each row keeps that of the next
            (next_pull, pull),
            (self._whole_pull, pull + self._pull),
            (correction, correction - total(pull * self._newton)),
        )
        return Sweep([results], assign(([next_pull, self._whole_pull], ZERO), (correction, ZERO)), is_backward=True)

    def _follow(self) -> Sweep:
        """The mode moves with θ, which adds −J_θx H⁻¹ φ_x. Taking J_x along makes up for a mode not quite reached."""
        change = self.lanes.array(len(self._x))
        next_change = self._carry @ change + self._next_covariance @ self._shift
        slopes = gradient(self._cost - self._along(change, next_change).slope(self._cost), self._parameters)
        return Sweep(
            [assign((change, next_change), (self._gradient, self._gradient + slopes))],
            before=assign((change, self._covariance @ self._whole_pull)),
        )

    def _inform(self) -> Sweep:
        """The average information. For a parameter of a variance, √2 times each residual stands in for a slope."""
        size, count, forms = len(self._x), len(self._parameters), self._forms
        slopes = jacobian([form.gap for form in forms], [*self._x, *self._next_x, *self._parameters])
        spreads = jacobian([form.dispersion for form in forms], self._parameters)
        slopes[:, 2 * size :] += spreads * np.array([form.leverage for form in forms], object)[:, None]
        of_states, with_parameters = self.lanes.symmetric(size), self.lanes.array(count, size)

        joint = algebra.weighted_products(slopes, [form.weight for form in forms])
        joint[:size, :size] += of_states
        joint[2 * size :, :size] += with_parameters
        left = algebra.eliminate(joint, self._is_pinned)
        results = assign(
            (of_states, left[:size, :size]),
            (with_parameters, left[size:, :size]),
            (self._curvature, self._curvature + left[size:, size:]),
        )
        return Sweep(
            [results],
            before=assign((of_states, ZERO), (with_parameters, ZERO), (self._curvature, ZERO)),
        )
