"""What is expected to die in one arena, with its derivatives. Time runs from 0 to 1.

Every candidate is a case of these equations, for the hazard z_i = −ln(share of prey i left):

    dz_i/dt = A_i r_i / (1 + Σ_j H_j r_j e^(−z_j) + D e^((θ − 3) z)) + M_i          r_i = e^(−(θ − 1) z_i) g_i

    A_i   a N^(θ − 1) × predator-time, at the start       M_i   mortality × duration
    H_i   a h N^θ, at the start                           g_i   1, or with switching N_i^(b − 1) Σ N / Σ N^b

D is d N^(3 − θ), for one prey: it makes a dome if θ is 1, and Hassell's type III if θ is 2.
Interference divides A by 1 + w Q, and under Beddington–DeAngelis H too. Where prey are replaced, A and M are
multiplied by N, and the right side at z = 0 is the expected count.

`terms` holds ln A, ln H and ln M for each prey, then the exponent (θ or b), then ln(w Q) or ln D. A `state` is
[prey, 1 + term]: z or the count, and its derivative by each term.
"""

import math
from typing import NamedTuple

from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, merge, subroutine
from fwsim.numerics.lanes import WIDTH, Floats, any_of, floats, lanes_of, where
from fwsim.numerics.vector_math import exp, exp_and_expm1, log, maximum, minimum

ABSENT = -200.0  # the log of what is not there
UNHINDERED, BEDDINGTON, CROWLEY, DENSITY = range(4)  # what the last term stands for
STATES = 9  # in `work`: seven Runge–Kutta stages, and then these two
_TRIAL, _NOTES = 7, 8  # the state that is being tried, and each prey's intermediate results

_EXHAUSTED = 600.0  # the z of a prey that has run out, as it can if θ < 1
_GONE = 30.0  # beyond this z, the few that are left no longer change the rates
_TOLERANCE = 1e-6  # of the fourth-order error in a step; the fifth-order result is far closer
_MOST_STEPS = 1000
_LAST_STEP = 1e-4  # Halley's method is cubic, so it leaves an error of about 1e-13
_NEARLY_ALL = 1 - 1e-6
# Dormand and Prince's pair. The last row of weights is the step itself.
_WEIGHTS = (
    (1 / 5, 0.0, 0.0, 0.0, 0.0, 0.0),
    (3 / 40, 9 / 40, 0.0, 0.0, 0.0, 0.0),
    (44 / 45, -56 / 15, 32 / 9, 0.0, 0.0, 0.0),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0.0, 0.0),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0.0),
    (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERRORS = (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)


class Form(NamedTuple):
    """Which case of the equations a candidate is, and how its counts scatter."""

    likelihood: int
    depletes: bool
    has_mortality: bool
    switches: bool
    hindrance: int
    variances: int  # how many of the last coordinates belong to random effects
    is_straight: bool = False  # the share eaten is A itself, as if the prey never ran low
    is_rogers: bool = False  # use `expect_rogers`. It needs one prey that depletes, with θ held at 1 and no D


@inline
def _width(form: Form, state: Array) -> int:
    """How many columns of a state change with time. The slope by ln(w Q) follows from the others at the end."""
    return int(state.shape[1] if form.hindrance == DENSITY else state.shape[1] - 1)


# The columns of the notes in `_rates`.
_EATEN, _HANDLED, _PULL, _BY_EXPONENT, _MOVES = range(5)


@inline
def _effective(z: float) -> float:
    return min(max(z, 0.0), _GONE)


@subroutine
def _rates(form: Form, terms: Array, log_prey: Array, state: Array, out: Array, notes: Array) -> None:
    """Fill `out` with the right side, and its derivatives through the terms and through z.

    Here `terms` has A, H and M themselves, not their logs.
    """
    prey, switches = len(log_prey), form.switches
    exponent, by_exponent = terms[3 * prey], 1 + 3 * prey
    total, weighted, mean_log = 0.0, 0.0, 0.0
    if switches:
        for j in range(prey):
            if log_prey[j] != ABSENT:
                log_left = log_prey[j] - _effective(state[j, 0])
                notes[j, 0], notes[j, 1] = math.exp(log_left), math.exp(exponent * log_left)  # N and N^b, for now
                total += notes[j, 0]
                weighted += notes[j, 1]
                mean_log += notes[j, 1] * log_left
    hindered = 0.0
    if form.hindrance == DENSITY:
        hindered = math.exp(terms[-1] + (exponent - 3) * _effective(state[0, 0]))
    busy = 1.0 + hindered
    for j in range(prey):
        z = _effective(state[j, 0])
        r, pull, direct = 1.0, 0.0, 0.0  # `pull` is how this z moves every ln r, and `direct` how the exponent does
        if not switches:
            direct = -z
            if exponent != 1:
                r = math.exp((1 - exponent) * z)
        elif log_prey[j] != ABSENT:
            left, preferred = notes[j, 0], notes[j, 1]
            r = preferred / left * total / weighted
            pull = exponent * preferred / weighted - left / total
            direct = log_prey[j] - z - mean_log / weighted
        notes[j, _EATEN] = terms[j] * r
        notes[j, _HANDLED] = terms[prey + j] * r * math.exp(-z)
        notes[j, _PULL], notes[j, _BY_EXPONENT] = pull, direct
        notes[j, _MOVES] = state[j, 0] < _GONE
        busy += notes[j, _HANDLED]
    for j in range(prey):
        notes[j, _EATEN] /= busy
        notes[j, _HANDLED] /= busy
        out[j, 0] = notes[j, _EATEN] + terms[2 * prey + j]
    for c in range(1, _width(form, state)):
        shared = 0.0
        by_busy = hindered / busy * ((exponent - 3) * notes[0, _MOVES] * state[0, c] + (c > by_exponent))
        for j in range(prey):
            shared += notes[j, _PULL] * notes[j, _MOVES] * state[j, c]
        for j in range(prey):
            by_z = notes[j, _MOVES] * state[j, c]
            out[j, c] = (1 - exponent) * by_z + shared  # the derivative of ln r, for now
            if c == by_exponent:
                out[j, c] += notes[j, _BY_EXPONENT]
            by_busy += notes[j, _HANDLED] * (out[j, c] - by_z + (c == 1 + prey + j))
        for j in range(prey):
            out[j, c] = notes[j, _EATEN] * (out[j, c] + (c == 1 + j) - by_busy)
    for j in range(prey):
        out[j, 1 + 2 * prey + j] += terms[2 * prey + j]


@merge
def _integrate(form: Form, terms: Array, log_prey: Array, state: Array, work: Array) -> None:
    """Adaptive Runge–Kutta from z = 0, with the first stage in work[0]. It leaves NaN if it cannot finish."""
    prey, width = len(log_prey), _width(form, state)
    trial, time, step = work[_TRIAL], 0.0, 1.0
    for j in range(prey):
        step = min(step, 0.5 / work[0, j, 0])
    for _ in range(_MOST_STEPS):
        step = min(step, 1 - time)
        for stage in range(6):
            for j in range(prey):
                for c in range(width):
                    slope = 0.0
                    for earlier in range(stage + 1):
                        slope += _WEIGHTS[stage][earlier] * work[earlier, j, c]
                    trial[j, c] = state[j, c] + step * slope
            _rates(form, terms, log_prey, trial, work[stage + 1], work[_NOTES])
        worst = 1e-10
        for j in range(prey):
            error = 0.0
            for stage in range(7):
                error += _ERRORS[stage] * work[stage, j, 0]
            worst = max(worst, abs(error) * step / (_TOLERANCE * (abs(trial[j, 0]) + 1e-30)))
        if worst <= 1:
            time += step
            for j in range(prey):
                for c in range(width):
                    state[j, c], work[0, j, c] = trial[j, c], work[6, j, c]
            if time > 1 - 1e-14:
                return
        step *= min(max(0.9 * worst**-0.2, 0.1), 5.0)
    state[0, 0] = math.nan


# The columns of the notes in `_solve`: H / A, the slope of z by ln(A τ), the share eaten, and the slope of z by θ.
_COST, _BY_SEARCH, _SHARE, _BY_THETA = range(4)


@merge
def _solve(terms: Array, state: Array, notes: Array) -> None:
    """With no mortality or switching, all the prey fall with the one time τ that is spent searching:

        z_i = ln(1 + (θ − 1) A_i τ) / (θ − 1),        τ + Σ_j (H_j / A_j) (1 − e^(−z_j)) = 1

    The left side is concave, so Newton's method rises to τ steadily.
    """
    prey = len(state)
    bend, busy, handling_all = terms[3 * prey] - 1, 1.0, 0.0
    for j in range(prey):
        notes[j, _COST] = terms[prey + j] / terms[j]
        busy += terms[prey + j]
        handling_all += notes[j, _COST]
    searching, slope = max(1 / busy, 1 - handling_all), 1.0
    for _ in range(200):
        gap, slope = 1 - searching, searching
        for j in range(prey):
            u = terms[j] * searching
            if bend * u <= -1:
                z, by_u = _EXHAUSTED, 0.0
            elif bend == 0:
                z, by_u = u, u
            else:
                z, by_u = math.log1p(bend * u) / bend, u / (1 + bend * u)
            eaten = -math.expm1(-z)
            state[j, 0], notes[j, _BY_SEARCH], notes[j, _SHARE] = z, by_u, eaten
            gap -= notes[j, _COST] * eaten
            slope += notes[j, _COST] * (1 - eaten) * by_u
        if not gap > 1e-11 * slope + 1e-15:
            break
        searching *= 1 + gap / slope
    by_exponent = 0.0
    for j in range(prey):
        z, by_u = state[j, 0], notes[j, _BY_SEARCH]
        if by_u == 0:
            notes[j, _BY_THETA] = 0.0
        elif abs(bend * z) < 1e-6:
            notes[j, _BY_THETA] = -z * z / 2
        else:
            notes[j, _BY_THETA] = (by_u - z) / bend
        by_exponent -= notes[j, _COST] * (1 - notes[j, _SHARE]) * notes[j, _BY_THETA] / slope
    for i in range(prey):
        by_u = notes[i, _BY_SEARCH]
        for j in range(prey):
            ratio, eaten = notes[j, _COST] / slope, notes[j, _SHARE]
            state[i, 1 + j] = by_u * ((i == j) + ratio * (eaten - (1 - eaten) * notes[j, _BY_SEARCH]))
            state[i, 1 + prey + j] = -by_u * ratio * eaten
        state[i, 1 + 3 * prey] = by_u * by_exponent + notes[i, _BY_THETA]


@inline
def _rogers(attack: Floats, handling: Floats, mortality: Floats, has_mortality: bool) -> tuple[Floats, ...]:
    """Return z for one prey with θ = 1, and its slopes by ln A, ln H and ln M. Each lane holds one arena.

    The equation integrates to Rogers', which mortality extends to

        z + (A / M) ln(1 + M w) = A + M,        w = H (1 − e^(−z)) / (A + M + M H e^(−z))

    The middle term is the hazard that is lost to handling. With no mortality it is H (1 − e^(−z)).
    Halley's method starts below the root, and the derivatives follow by implicit differentiation.
    """
    hazard = attack + mortality
    share = attack / hazard
    lowest = maximum(attack / (1.0 + handling) + mortality, hazard - share * handling)
    z, is_moving = lowest, lowest > 0.0
    for _ in range(200):
        left, minus_gone = exp_and_expm1(-z)
        over_end = 1.0 / (hazard + mortality * handling * left)
        w = -minus_gone * handling * over_end
        lost = attack * w
        if has_mortality:
            grown = 1.0 + mortality * w
            lost = where(grown > 1.0, lost * log(grown) / (grown - 1.0), lost)  # this undoes the rounding of `grown`
        excess_slope = attack * handling * left * over_end
        over_slope = 1.0 / (1.0 + excess_slope)
        if not any_of(is_moving):
            break
        newton = (hazard - z - lost) * over_slope
        bend = excess_slope * hazard * over_end * over_slope
        step = newton / maximum(1.0 - 0.5 * newton * bend, floats(0.5))
        # A lane that has settled is left alone, so that its result does not depend on its neighbours.
        z = where(is_moving, maximum(z + step, lowest), z)
        is_moving = is_moving & (abs(step) > _LAST_STEP * minimum(z, floats(1.0)))
    by_handling = attack * hazard * w / (hazard + mortality * handling)
    # This is A − lost + A² w / (A + M + M H), written so that it does not cancel when A and H are huge.
    by_attack = z - mortality + share * by_handling
    by_mortality = mortality + lost - share * by_handling
    return z, by_attack * over_slope, -by_handling * over_slope, by_mortality * over_slope


@inline
def _replaced(terms: Array, state: Array) -> None:
    """The right side at z = 0, with no switching."""
    prey, busy = len(state), 1.0
    for j in range(prey):
        busy += terms[prey + j]
    searching = 1 / busy
    for i in range(prey):
        eaten, dead = terms[i] * searching, terms[2 * prey + i]
        state[i, 0], state[i, 1 + i], state[i, 1 + 2 * prey + i] = eaten + dead, eaten, dead
        for j in range(prey):
            state[i, 1 + prey + j] = -eaten * terms[prey + j] * searching


@inline
def _straight(terms: Array, state: Array) -> None:
    """Where the share eaten would pass 1, z goes on along its tangent, so that a search is led back."""
    prey = len(state)
    for i in range(prey):
        share, dead = min(terms[i], _NEARLY_ALL), terms[2 * prey + i]
        state[i, 0] = -math.log1p(-share) + (terms[i] - share) / (1 - share) + dead
        state[i, 1 + i], state[i, 1 + 2 * prey + i] = terms[i] / (1 - share), dead


@inline
def _crowding(form: Form, terms: Array) -> float:
    """w Q, or 0 if the predators do not interfere in that way."""
    if form.hindrance in (BEDDINGTON, CROWLEY):
        return math.exp(terms[-1])
    return 0.0


@inline
def _add_crowding_slope(form: Form, crowding: float, state: Array) -> None:
    prey = len(state)
    divided = 2 * prey if form.hindrance == BEDDINGTON else prey
    for i in range(prey):
        state[i, -1] = 0.0
        for c in range(divided):
            state[i, -1] -= state[i, 1 + c] * crowding / (1 + crowding)


@inline
def expect_rogers(form: Form, terms: Array, states: Array, work: Array) -> None:
    """As `expect` if `form.is_rogers`, for many arenas at once. They are the first axis of `terms` and `states`.

    `work` comes from `lane_zeros(4)`.
    """
    lanes = lanes_of(work)
    for first in range(0, len(terms), WIDTH):
        count = min(WIDTH, len(terms) - first)
        for lane in range(WIDTH):
            cell = first + min(lane, count - 1)
            work[0, lane], work[1, lane], work[2, lane] = terms[cell, 0], terms[cell, 1], terms[cell, 2]
            work[3, lane] = terms[cell, -1]
        attack, handling, mortality = exp(lanes[0]), exp(lanes[1]), floats(0.0)
        if form.has_mortality:
            mortality = exp(lanes[2])
        if form.hindrance != UNHINDERED:
            slowed = 1.0 / (1.0 + exp(lanes[3]))
            attack *= slowed
            if form.hindrance == BEDDINGTON:
                handling *= slowed
        lanes[0], lanes[1], lanes[2], lanes[3] = _rogers(attack, handling, mortality, form.has_mortality)
        for lane in range(count):
            cell = first + lane
            for c in range(4):
                states[cell, 0, c] = work[c, lane]
            if form.hindrance != UNHINDERED:
                _add_crowding_slope(form, _crowding(form, terms[cell]), states[cell])


@inline
def expect(form: Form, terms: Array, log_prey: Array, state: Array, work: Array) -> None:
    """Fill `state` for one arena. This overwrites `terms`. `work` is [STATES, prey, 1 + term]."""
    prey, crowding = len(log_prey), _crowding(form, terms)
    for j in range(prey):
        terms[j] = math.exp(terms[j])
        terms[prey + j] = math.exp(terms[prey + j])
        if crowding:
            terms[j] /= 1 + crowding
            if form.hindrance == BEDDINGTON:
                terms[prey + j] /= 1 + crowding
        terms[2 * prey + j] = math.exp(terms[2 * prey + j]) if form.has_mortality else 0.0
        for c in range(state.shape[1]):
            state[j, c] = 0.0
    is_simple = not form.switches and form.hindrance != DENSITY
    if form.is_straight:
        _straight(terms, state)
    elif is_simple and form.depletes and not form.has_mortality:
        _solve(terms, state, work[_NOTES])
    elif is_simple and not form.depletes:
        _replaced(terms, state)
    else:
        _rates(form, terms, log_prey, state, work[0], work[_NOTES])
        if form.depletes:
            _integrate(form, terms, log_prey, state, work)
        else:
            for j in range(prey):
                for c in range(_width(form, state)):
                    state[j, c] = work[0, j, c]
    if crowding:
        _add_crowding_slope(form, crowding, state)
