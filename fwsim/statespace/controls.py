"""The lane slots that lie at the same places in every program. The kernels steer the sweeps through them.

A flag is 1 or 0. In order, the slots are the controls below, the trial point, its units, the gradient, the lower
triangle of the curvature, and the parameters on their natural scale.
"""

from collections.abc import Sequence

from fwsim.statespace.expressions import Expression
from fwsim.statespace.sweeps import Slots

# A kernel sets these before each trial.
IS_SEEKING = 0  # the lane has a trial whose mode is still to be found. The sweeps clear it
IS_COLD = 1  # its states are a guess, and not the mode at a nearby point
TO_BEAT = 2  # a trial is kept only if it costs less than this
TOLERANCE = 3  # the decrement below which a mode counts as found
# It reads these afterwards.
COST = 4  # infinite if there is no mode, or if the trial cannot be kept
IS_BETTER = 5
# Newton's method for the states keeps these from one pass to the next.
PASSES = 6  # 0 when a new trial is due
FROM_BEST = 7  # the next pass sets out from the states of the best point
FROM_CURRENT = 8  # it sets out from the states of the last pass
FRACTION = 9  # of the Newton step that it takes
IS_EXACT = 10  # it uses the true Hessian, and not Gauss and Newton's
EXACT_BELOW = 11  # the decrement below which the true Hessian is used
LOWEST_JOINT = 12
# Each pass works these out.
JOINT = 13  # J
HALF_LOG_DETERMINANT = 14  # φ
LEAST_PIVOT = 15  # above 0 if the Hessian is positive definite
FLOORED_PIVOTS = 16
DECREMENT = 17  # twice the fall in J that a Newton step would give
CORRECTION = 18  # the change in φ that the step would make

CONTROLS = 19


class CommonSlots:
    """Takes the first slots of `lanes`."""

    def __init__(self, lanes: Slots, parameters: Sequence[Expression]) -> None:
        count = len(parameters)
        self.control = lanes.array(CONTROLS)
        self.trial = lanes.array(count)
        self.unit = lanes.array(count)
        self.gradient = lanes.array(count)
        self.curvature = lanes.symmetric(count)
        self.parameters = lanes.adopt(parameters)
