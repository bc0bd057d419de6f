"""The decisions of Newton's method for the hidden states, written as sweeps that have no rows.

A trial is one point in the space of parameters. `begin` sets it up. Passes of `roll_out`, `factorise` and `judge` then
seek the mode of the states, and `finish` puts the derivatives in terms of the search's coordinates. These sweeps depend
on the scales of the parameters, and those of `laplace` on the model, so neither is compiled again for the other's sake.

Steps shorten until J falls. Far from the mode, or where H is not positive definite, Gauss and Newton's Hessian stands
in. A lane that has ended repeats its last pass, to the bit, while it waits. So no result depends on the other lanes.
"""

import math
from collections.abc import Sequence

import numpy as np

from fwsim.statespace import controls
from fwsim.statespace.coordinates import Scale
from fwsim.statespace.derivatives import gradient
from fwsim.statespace.expressions import (
    Expression,
    Expressions,
    Operand,
    as_expression,
    maximum,
    minimum,
    sqrt,
    symbol,
    total,
    where,
)
from fwsim.statespace.sweeps import Assignments, Slots, Sweep, assign

STEERING_SWEEPS = ("begin", "judge", "finish")

_ROUNDING = 1e-7  # of J. The cost of a count in the billions is a difference of far larger numbers
_WARM_PASSES = 14
_COLD_PASSES = 80
_FIRST_EXACT_BELOW = 30.0
_SHORTENING = 0.3
# A trial is given up once it is this far behind. With Gauss and Newton's Hessian, φ is only a rough guide.
_HOPELESS_IF_EXACT = 0.5
_HOPELESS_OTHERWISE = 30.0
_MOST_CORRECTION = 0.02  # a larger one means that H is all but singular, and is no guide


class Steering:
    def __init__(self, scales: Sequence[Scale]) -> None:
        self.lanes = Slots("lane")
        parameters = [symbol(f"parameter: {place}") for place in range(len(scales))]
        self._slots = controls.CommonSlots(self.lanes, parameters)
        self._control = self._slots.control
        self._natural = [
            scale.natural(trial, unit)
            for scale, trial, unit in zip(scales, self._slots.trial, self._slots.unit, strict=True)
        ]

    def sweeps(self) -> dict[str, Sweep]:
        steps = self._begin(), self._judge(), self._finish()
        return {name: Sweep([], before=step) for name, step in zip(STEERING_SWEEPS, steps, strict=True)}

    def _set_where(self, flag: Expression, values: dict[int, Operand]) -> Assignments:
        """Assignments to controls that change only the lanes with this flag."""
        return {self._control[place]: where(flag, value, self._control[place]) for place, value in values.items()}

    def _begin(self) -> Assignments:
        """The lanes that have made no pass yet set out from the states of their best point."""
        is_new = 1 - _is_above(self._control[controls.PASSES], 0)
        fresh: dict[int, Operand] = {
            controls.COST: math.inf,
            controls.IS_BETTER: 0,
            controls.FROM_BEST: 1,
            controls.FROM_CURRENT: 0,
            controls.FRACTION: 0,
            controls.IS_EXACT: 1,
            controls.EXACT_BELOW: _FIRST_EXACT_BELOW,
            controls.LOWEST_JOINT: math.inf,
        }
        return {**assign((self._slots.parameters, self._natural)), **self._set_where(is_new, fresh)}

    def _judge(self) -> Assignments:
        """After a pass, decide whether each lane has settled, has failed, or needs another pass, and of what kind."""
        control = self._control
        joint, lowest = control[controls.JOINT], control[controls.LOWEST_JOINT]
        decrement, passes = control[controls.DECREMENT], control[controls.PASSES]
        is_cold, is_exact, to_beat = control[controls.IS_COLD], control[controls.IS_EXACT], control[controls.TO_BEAT]
        cost = joint + control[controls.HALF_LOG_DETERMINANT] - 0.5 * decrement

        is_lower = _is_above(lowest + _ROUNDING * (1 + _absolute(lowest)), joint)
        is_first = is_cold * (1 - _is_above(passes, 0))
        is_far = is_first * (1 - _is_above(control[controls.EXACT_BELOW], decrement))
        is_definite = _is_above(control[controls.LEAST_PIVOT], 0) * _is_finite(decrement)
        can_go_on = is_lower * is_definite * (1 - is_far)

        has_settled = can_go_on * is_exact * _is_above(control[controls.TOLERANCE], decrement)
        margin = where(is_exact, _HOPELESS_IF_EXACT + sqrt(decrement), _HOPELESS_OTHERWISE)
        is_hopeless = can_go_on * _is_above(cost - 1.5 * decrement, to_beat + margin)
        is_lost = (1 - _is_finite(joint)) * (1 - _is_finite(lowest))
        is_out_of_passes = _is_above(passes + 1, where(is_cold, _COLD_PASSES, _WARM_PASSES))
        goes_on = (1 - has_settled) * (1 - is_hopeless) * (1 - is_lost) * (1 - is_out_of_passes)
        may_win = has_settled * _is_above(to_beat + _MOST_CORRECTION, cost)

        is_indefinite = is_lower * (1 - can_go_on)  # the same states get another pass, with the other Hessian
        exact_below = control[controls.EXACT_BELOW] * where(is_indefinite * (1 - is_first), 0.1, 1)
        fraction = control[controls.FRACTION]
        next_fraction = where(can_go_on, 1, where(is_lower, fraction, _SHORTENING * fraction))
        decided: dict[int, Operand] = {
            controls.IS_SEEKING: goes_on,
            controls.COST: where(may_win, cost, math.inf),
            controls.IS_BETTER: has_settled * _is_above(to_beat, cost),
            controls.PASSES: goes_on * (passes + 1),
            controls.FROM_BEST: 0,
            controls.FROM_CURRENT: goes_on * can_go_on,
            controls.FRACTION: where(goes_on, next_fraction, fraction),
            controls.IS_EXACT: where(goes_on * is_lower, can_go_on * _is_above(exact_below, decrement), is_exact),
            controls.EXACT_BELOW: exact_below,
            controls.LOWEST_JOINT: where(can_go_on, joint, lowest),
        }
        return self._set_where(control[controls.IS_SEEKING], decided)

    def _finish(self) -> Assignments:
        """Correct the cost for the Newton step that was not taken, and refuse a trial with no finite derivatives."""
        control, slots = self._control, self._slots
        correction, stretch = control[controls.CORRECTION], self._stretch()
        cost = control[controls.COST] + minimum(maximum(correction, -_MOST_CORRECTION), _MOST_CORRECTION)
        slopes = slots.gradient * stretch
        curvature = slots.curvature * stretch * stretch[:, None]
        is_sound = _is_finite(total([cost, *map(_absolute, slopes), *curvature.diagonal()]))
        cost = where(is_sound, cost, math.inf)
        return assign(
            (slots.gradient, slopes),
            (slots.curvature, curvature),
            (control[controls.IS_BETTER], _is_above(control[controls.TO_BEAT], cost)),
            (control[controls.COST], cost),
        )

    def _stretch(self) -> Expressions:
        """The slope of each parameter in its coordinate."""
        pairs = zip(self._natural, self._slots.trial, strict=True)
        return np.array([gradient(natural, [trial])[0] for natural, trial in pairs], object)


def _is_above(a: Operand, b: Operand) -> Expression:
    """A flag, which is 0 if either is NaN."""
    return where(as_expression(a) - b, 1, 0)


def _absolute(a: Expression) -> Expression:
    return where(a, a, -a)


def _is_finite(a: Expression) -> Expression:
    return _is_above(math.inf, _absolute(a))
