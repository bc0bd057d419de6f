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

ABSENT = -200.0  # the log of what is not there
UNHINDERED, BEDDINGTON, CROWLEY, DENSITY = range(4)  # what the last term stands for
STATES = 9  # in `work`: seven stages, a trial, and room for each prey's own numbers

_EXHAUSTED = 600.0  # the z of a prey that has run out, as it can if θ < 1
_GONE = 30.0  # beyond this z, the few that are left no longer change the rates
_TOLERANCE = 1e-6  # of the fourth-order error in a step; the fifth-order result is far closer
_MOST_STEPS = 1000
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
    likelihood: int
    depletes: bool
    has_mortality: bool
    switches: bool
    hindrance: int
    variances: int  # how many of the last coordinates belong to random effects
    is_straight: bool = False  # the share eaten is A itself, as if the prey never ran low


@inline
def _width(form: Form, state: Array) -> int:
    """Of the part of a state that changes with time. The slope by ln(w Q) follows from the others at the end."""
    return int(state.shape[1] if form.hindrance == DENSITY else state.shape[1] - 1)


@subroutine
def _rates(form: Form, terms: Array, log_prey: Array, state: Array, out: Array, own: Array) -> None:
    """The right side, and its derivatives through the terms and through z. Here `terms` has A, H and M, not logs."""
    prey, switches = len(log_prey), form.switches
    exponent, by_exponent = terms[3 * prey], 1 + 3 * prey
    total, weighted, mean_log = 0.0, 0.0, 0.0
    if switches:
        for j in range(prey):
            if log_prey[j] != ABSENT:
                log_left = log_prey[j] - min(max(state[j, 0], 0.0), _GONE)
                own[j, 0], own[j, 1] = math.exp(log_left), math.exp(exponent * log_left)
                total, weighted, mean_log = total + own[j, 0], weighted + own[j, 1], mean_log + own[j, 1] * log_left
    hindered = 0.0
    if form.hindrance == DENSITY:
        hindered = math.exp(terms[-1] + (exponent - 3) * min(max(state[0, 0], 0.0), _GONE))
    busy = 1.0 + hindered
    for j in range(prey):
        z = min(max(state[j, 0], 0.0), _GONE)
        if not switches:
            r, pull, direct = 1.0 if exponent == 1 else math.exp((1 - exponent) * z), 0.0, -z
        elif log_prey[j] == ABSENT:
            r, pull, direct = 1.0, 0.0, 0.0
        else:
            r = own[j, 1] / own[j, 0] * total / weighted
            pull, direct = exponent * own[j, 1] / weighted - own[j, 0] / total, log_prey[j] - z - mean_log / weighted
        own[j, 0], own[j, 1], own[j, 2], own[j, 3] = terms[j] * r, terms[prey + j] * r * math.exp(-z), pull, direct
        own[j, 4] = 1.0 if state[j, 0] < _GONE else 0.0
        busy += own[j, 1]
    for j in range(prey):
        own[j, 0], own[j, 1] = own[j, 0] / busy, own[j, 1] / busy
        out[j, 0] = own[j, 0] + terms[2 * prey + j]
    for c in range(1, _width(form, state)):
        shared = 0.0
        by_busy = hindered / busy * ((exponent - 3) * own[0, 4] * state[0, c] + (c > by_exponent))
        for j in range(prey):
            shared += own[j, 2] * own[j, 4] * state[j, c]
        for j in range(prey):
            by_z = own[j, 4] * state[j, c]
            out[j, c] = (1 - exponent) * by_z + shared + (own[j, 3] if c == by_exponent else 0.0)  # of ln r
            by_busy += own[j, 1] * (out[j, c] - by_z + (c == 1 + prey + j))
        for j in range(prey):
            out[j, c] = own[j, 0] * (out[j, c] + (c == 1 + j) - by_busy)
    for j in range(prey):
        out[j, 1 + 2 * prey + j] += terms[2 * prey + j]


@merge
def _integrate(form: Form, terms: Array, log_prey: Array, state: Array, work: Array) -> None:
    """Adaptive Runge–Kutta from z = 0, with the first stage in work[0]. It leaves NaN if it cannot finish."""
    prey, width = len(log_prey), _width(form, state)
    trial, time, step = work[7], 0.0, 1.0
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
            _rates(form, terms, log_prey, trial, work[stage + 1], work[8])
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


@merge
def _solve(terms: Array, state: Array, own: Array) -> None:
    """With no mortality or switching, all the prey fall with the one time τ that is spent searching:

        z_i = ln(1 + (θ − 1) A_i τ) / (θ − 1),        τ + Σ_j (H_j / A_j) (1 − e^(−z_j)) = 1

    The left side is concave, so Newton's method rises to τ steadily. For one prey and θ = 1 it is Rogers' equation.
    """
    prey = len(state)
    bend, busy, handling_all = terms[3 * prey] - 1, 1.0, 0.0
    for j in range(prey):
        own[j, 0] = terms[prey + j] / terms[j]
        busy, handling_all = busy + terms[prey + j], handling_all + own[j, 0]
    searching, slope = max(1 / busy, 1 - handling_all), 1.0
    for _ in range(200):
        gap, slope = 1 - searching, searching
        for j in range(prey):
            u = terms[j] * searching
            if bend * u <= -1:
                z, by_u = _EXHAUSTED, 0.0
            else:
                z, by_u = u if bend == 0 else math.log1p(bend * u) / bend, u / (1 + bend * u)
            eaten = -math.expm1(-z)
            state[j, 0], own[j, 1], own[j, 2] = z, by_u, eaten
            gap, slope = gap - own[j, 0] * eaten, slope + own[j, 0] * (1 - eaten) * by_u
        if not gap > 1e-11 * slope + 1e-15:
            break
        searching *= 1 + gap / slope
    by_exponent = 0.0
    for j in range(prey):
        z, by_u = state[j, 0], own[j, 1]
        own[j, 3] = 0.0 if by_u == 0 else -z * z / 2 if abs(bend * z) < 1e-6 else (by_u - z) / bend
        by_exponent -= own[j, 0] * (1 - own[j, 2]) * own[j, 3] / slope
    for i in range(prey):
        for j in range(prey):
            ratio, eaten = own[j, 0] / slope, own[j, 2]
            state[i, 1 + j] = own[i, 1] * ((i == j) + ratio * (eaten - (1 - eaten) * own[j, 1]))
            state[i, 1 + prey + j] = -own[i, 1] * ratio * eaten
        state[i, 1 + 3 * prey] = own[i, 1] * by_exponent + own[i, 3]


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
def expect(form: Form, terms: Array, log_prey: Array, state: Array, work: Array) -> None:
    """Fills `state`, and overwrites `terms`. `work` is [STATES, prey, 1 + term]."""
    prey = len(log_prey)
    crowding = math.exp(terms[3 * prey + 1]) if form.hindrance in (BEDDINGTON, CROWLEY) else 0.0
    for j in range(prey):
        terms[j] = math.exp(terms[j])
        terms[prey + j] = math.exp(terms[prey + j])
        if crowding:
            terms[j] /= 1 + crowding
            terms[prey + j] /= 1 + crowding * (form.hindrance == BEDDINGTON)
        terms[2 * prey + j] = math.exp(terms[2 * prey + j]) if form.has_mortality else 0.0
        for c in range(state.shape[1]):
            state[j, c] = 0.0
    is_simple = not form.switches and form.hindrance != DENSITY
    if form.is_straight:
        _straight(terms, state)
    elif is_simple and form.depletes and not form.has_mortality:
        _solve(terms, state, work[8])
    elif is_simple and not form.depletes:
        _replaced(terms, state)
    else:
        _rates(form, terms, log_prey, state, work[0], work[8])
        if form.depletes:
            _integrate(form, terms, log_prey, state, work)
        else:
            for j in range(prey):
                for c in range(_width(form, state)):
                    state[j, c] = work[0, j, c]
    if crowding:
        for i in range(prey):
            for c in range(2 * prey if form.hindrance == BEDDINGTON else prey):
                state[i, 2 + 3 * prey] -= state[i, 1 + c] * crowding / (1 + crowding)
