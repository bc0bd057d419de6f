"""One time step's terms in the cost (minus the log-likelihood), and their first three derivatives.

The state x holds the true log abundances, prey first, in units of the data's means. Over a step of duration Δ:

    b_j = log(c_j h_j N_j^θ / P^mθ),  and log(w P) for the predator     π_j = e^b_j / (1 + Σ e^b)     time spent busy
    u_i = log g_i,  g_i = Δ c_i N_i^(θ−1) P^(1−mθ) / (1 + Σ e^b)                                      mortality
    z_i = log q_i,  q_i = N_i (1 − e^−g_i) / P                           e_i = dz_i / du_i            kills per predator
    F_i = x_i + Δ (log r_i − s_i N_i) − g_i
    F_P = x_P + log(Σ ε_i q_i + e^−μΔ)                                   κ_j = each term's share of that sum

    process   ½ (x' − F)² / Δ       for the next state x'
    items     −Σ n_i log p_i        p_i is prey i's share of the kills
    shares    ½ ω Σ (d_i − d̄)²      d_i = z_i − log share_i
    kills     E q_i − y_i z_i       for y_i kills in an effort E

Each term is divided by the variance of its block. The cost's slope in every state and parameter is a sum of a few
products, its `adjoints`. `perturb` gives their first two derivatives along a change in the states: the first make the
Hessian, and the second the slope of its determinant.

Arrays of a step are [field, species], and scratch vectors are [species]. `each_prey` has a length that is part of its
type, so loops over prey unroll.
"""

from typing import NamedTuple

from fwsim.numerics.buffers import Buffer
from fwsim.numerics.compiling import inline
from fwsim.numerics.lanes import Floats, floats, scratch
from fwsim.numerics.laplace import MAX_SIZE
from fwsim.numerics.vector_math import exp, exp_and_expm1, log

# The data of a step. UNIT turns q into numbers of prey, up to a factor that all prey share.
COUNT, PRECISION, ANCHOR, ZEROS, DETECTION_LIMIT, ZERO_SD, ITEMS, LOG_SHARE, KILLS, EFFORT, UNIT = range(11)
DURATION, IS_LINKED, ALL_ITEMS, SHARE_WEIGHT = range(11, 15)  # these are the same for every species
DATA_FIELDS = 15
# Parameters. The predator's EPSILON is e^−μ, and its HANDLING is w; a prey's HANDLING is c h.
EPSILON, LOG_R, S, C, HANDLING = range(5)
PARAMETER_FIELDS = 5
# What `predict` works out: F, Δ s N, g, e, π, κ, p, E q, and the slopes in z of the diet's and the kills' terms.
EXPECTED, CROWDING, MORTALITY, ELASTICITY, BUSY, RECRUITS, DIET, MEAN_KILLS, DIET_SLOPE, KILL_SLOPE = range(10)
RESIDUAL = 10  # x' − F
PREDICTED_FIELDS = 11
# Adjoints: the cost's slope in x', log s, log ε, z, u and b. Then the process terms, and the diet's and the kills'.
BY_NEXT, BY_CROWDING, BY_RECRUITS, BY_KILLS, BY_MORTALITY, BY_BUSY, PROCESS_COST, SAMPLE_COST = range(8)
CHANGE_IN_EXPECTED, CHANGE_IN_KILLS = 8, 9  # `perturb` also gives the first derivatives of F and z
ADJOINT_FIELDS = 10


class Form(NamedTuple):
    prey_power: int  # θ
    predator_power: int  # m θ
    parameters: int  # of the dynamics, in the order of `Response.parameters`
    has_diet: bool
    has_kills: bool


@inline
def predict(
    each_prey: tuple[int, ...], form: Form, values: Buffer, data: Buffer, x: Buffer, out: Buffer
) -> tuple[Floats, Floats]:
    """Fills `out` from the state x. Returns the diet's term and the kills'."""
    prey = len(each_prey)
    abundance, exposure, kills, log_kills = scratch(MAX_SIZE), scratch(MAX_SIZE), scratch(MAX_SIZE), scratch(MAX_SIZE)
    predators, duration = exp(x[prey]), data[DURATION, 0]
    per_predator = 1.0 / predators
    crowded = predators if form.predator_power == 0 else floats(1.0) if form.predator_power == 1 else per_predator
    out[BUSY, prey] = values[HANDLING, prey] * predators
    total = 1.0 + out[BUSY, prey]
    for i in range(prey):
        abundance[i] = exp(x[i])
        exposure[i] = crowded * abundance[i] if form.prey_power == 2 else crowded
        out[BUSY, i] = values[HANDLING, i] * exposure[i] * abundance[i] * per_predator
        total += out[BUSY, i]
    searching = 1.0 / total
    growth = out[RECRUITS, prey] = exp(duration * values[LOG_R, prey])  # the predator's LOG_R is −μ
    for i in range(prey):
        g = out[MORTALITY, i] = duration * values[C, i] * exposure[i] * searching
        escapes, minus_killed = exp_and_expm1(-g)
        kills[i], out[ELASTICITY, i] = -minus_killed * abundance[i] * per_predator, -g * escapes / minus_killed
        out[CROWDING, i] = duration * values[S, i] * abundance[i]
        out[EXPECTED, i] = x[i] + duration * values[LOG_R, i] - out[CROWDING, i] - g
        out[RECRUITS, i] = values[EPSILON, i] * kills[i]
        growth += out[RECRUITS, i]
    out[EXPECTED, prey], per_growth = x[prey] + log(growth), 1.0 / growth
    for j in range(prey + 1):
        out[BUSY, j] *= searching
        out[RECRUITS, j] *= per_growth
    if not (form.has_diet or form.has_kills):
        return floats(0.0), floats(0.0)

    all_kills, mean_gap, kill_cost = floats(0.0), floats(0.0), floats(0.0)
    for i in range(prey):
        log_kills[i] = log(kills[i])
        all_kills += data[UNIT, i] * kills[i]
        mean_gap += (log_kills[i] - data[LOG_SHARE, i]) * (1 / prey)
    diet_cost, per_kill = data[ALL_ITEMS, 0] * log(all_kills), 1.0 / all_kills
    for i in range(prey):
        gap = log_kills[i] - data[LOG_SHARE, i] - mean_gap
        out[DIET, i], out[MEAN_KILLS, i] = data[UNIT, i] * kills[i] * per_kill, data[EFFORT, i] * kills[i]
        out[DIET_SLOPE, i] = data[ALL_ITEMS, 0] * out[DIET, i] - data[ITEMS, i] + data[SHARE_WEIGHT, 0] * gap
        out[KILL_SLOPE, i] = out[MEAN_KILLS, i] - data[KILLS, i]
        diet_cost += 0.5 * data[SHARE_WEIGHT, 0] * gap * gap - data[ITEMS, i] * log_kills[i]
        kill_cost += out[MEAN_KILLS, i] - data[KILLS, i] * log_kills[i]
    return diet_cost, kill_cost


@inline
def adjoints(each_prey: tuple[int, ...], at: Buffer, precision: Buffer, scale: Buffer, out: Buffer) -> None:
    """`at` comes from `predict`. `precision` is the process's, and `scale` is 1 / variance for diet and for kills."""
    prey, total = len(each_prey), floats(0.0)
    for j in range(prey + 1):
        out[BY_NEXT, j] = precision[j] * at[RESIDUAL, j]
    for i in range(prey):
        out[BY_CROWDING, i] = out[BY_NEXT, i] * at[CROWDING, i]
        out[BY_KILLS, i] = (
            scale[0] * at[DIET_SLOPE, i] + scale[1] * at[KILL_SLOPE, i] - out[BY_NEXT, prey] * at[RECRUITS, i]
        )
        out[BY_MORTALITY, i] = out[BY_NEXT, i] * at[MORTALITY, i] + out[BY_KILLS, i] * at[ELASTICITY, i]
        total += out[BY_MORTALITY, i]
    out[BY_MORTALITY, prey] = total
    for j in range(prey + 1):
        out[BY_RECRUITS, j], out[BY_BUSY, j] = -out[BY_NEXT, prey] * at[RECRUITS, j], -total * at[BUSY, j]


@inline
def slope_in_state(each_prey: tuple[int, ...], form: Form, by: Buffer, out: Floats) -> None:
    """From adjoints, or from a derivative of them."""
    prey = len(each_prey)
    out[prey] = by[BY_BUSY, prey] - by[BY_NEXT, prey] + (1 - form.predator_power) * by[BY_MORTALITY, prey]
    for i in range(prey):
        out[i] = by[BY_CROWDING, i] - by[BY_NEXT, i] + by[BY_KILLS, i]
        out[i] += (form.prey_power - 1) * by[BY_MORTALITY, i] + form.prey_power * by[BY_BUSY, i]
        out[prey] -= by[BY_KILLS, i] + form.predator_power * by[BY_BUSY, i]


@inline
def add_slope_in_parameters(
    each_prey: tuple[int, ...], form: Form, by: Buffer, duration: Floats, weight: float, out: Buffer
) -> None:
    """The same for the logs of ε, e^−μ, r, s, c, h and w."""
    prey = len(each_prey)
    out[prey] += weight * duration * by[BY_RECRUITS, prey]
    for i in range(prey):
        out[i] += weight * by[BY_RECRUITS, i]
        out[prey + 1 + i] -= weight * duration * by[BY_NEXT, i]
        out[2 * prey + 1 + i] += weight * by[BY_CROWDING, i]
        out[3 * prey + 1 + i] += weight * (by[BY_MORTALITY, i] + by[BY_BUSY, i])
    for j in range(form.parameters - (4 * prey + 1)):
        out[4 * prey + 1 + j] += weight * by[BY_BUSY, j]


@inline
def _log_sum(count: int, shares: Buffer, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Two derivatives of the log of a sum, from each term's share of it and the two derivatives of its log."""
    mean, square = floats(0.0), floats(0.0)
    for j in range(count):
        mean += shares[j] * first[j]
        square += shares[j] * (first[j] * first[j] + second[j])
    return mean, square - mean * mean


@inline
def _exponential(value: Floats, first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
    """A value and its two derivatives, from those of its log."""
    return value, value * first, value * (first * first + second)


@inline
def _product(a: tuple[Floats, Floats, Floats], b: tuple[Floats, Floats, Floats]) -> tuple[Floats, Floats]:
    return a[1] * b[0] + a[0] * b[1], a[2] * b[0] + 2.0 * a[1] * b[1] + a[0] * b[2]


@inline
def perturb(
    each_prey: tuple[int, ...],
    form: Form,
    step: tuple[Buffer, Buffer, Buffer, Buffer, Buffer],
    change: Floats,
    next_change: Floats,
    exactness: Floats,
    order: int,
    out: Buffer,
) -> None:
    """The first or second derivative of the adjoints, as x and x' move along the given changes.

    `step` holds the step's data, predictions, adjoints, process precisions and sample scales. Where `exactness` is 0,
    the terms that multiply a residual are dropped, which leaves Gauss and Newton's positive definite Hessian.
    A name that ends in 1 or 2 is that derivative of the quantity in this page's equations.
    """
    prey, (data, at, by, _, scale), which = len(each_prey), step, order - 1
    b1, b2, u1, z1, z2 = scratch(MAX_SIZE), scratch(MAX_SIZE), scratch(MAX_SIZE), scratch(MAX_SIZE), scratch(MAX_SIZE)
    for j in range(prey + 1):
        b1[j] = change[j] if j == prey else form.prey_power * change[j] - form.predator_power * change[prey]
        b2[j] = floats(0.0)
    busy1, busy2 = _log_sum(prey + 1, at[BUSY], b1, b2)
    u2, mean_z1, mean_z2 = -busy2, floats(0.0), floats(0.0)
    for i in range(prey):
        e = at[ELASTICITY, i]
        u1[i] = (form.prey_power - 1) * change[i] + (1 - form.predator_power) * change[prey] - busy1
        z1[i] = change[i] - change[prey] + e * u1[i]
        z2[i] = e * ((1.0 - at[MORTALITY, i] - e) * u1[i] * u1[i] + u2)
        mean_z1, mean_z2 = mean_z1 + z1[i] * (1 / prey), mean_z2 + z2[i] * (1 / prey)
    growth1, growth2 = _log_sum(prey, at[RECRUITS], z1, z2)
    diet1, diet2 = _log_sum(prey, at[DIET], z1, z2)

    out[CHANGE_IN_EXPECTED, prey] = change[prey] + growth1
    predator = _process(prey, step, next_change[prey] - change[prey] - growth1, -growth2, exactness, which, out)
    out[BY_RECRUITS, prey] = -_product(predator, _exponential(at[RECRUITS, prey], -growth1, -growth2))[which]
    total1, total2, diet_cost, kill_cost = floats(0.0), floats(0.0), floats(0.0), floats(0.0)
    for i in range(prey):
        g, crowding = _exponential(at[MORTALITY, i], u1[i], u2), _exponential(at[CROWDING, i], change[i], floats(0.0))
        out[CHANGE_IN_EXPECTED, i], out[CHANGE_IN_KILLS, i] = change[i] - crowding[1] - g[1], z1[i]
        residual1 = next_change[i] - out[CHANGE_IN_EXPECTED, i]
        own = _process(i, step, residual1, crowding[2] + g[2], exactness, which, out)
        recruits = _product(predator, _exponential(at[RECRUITS, i], z1[i] - growth1, z2[i] - growth2))
        kills1, kills2 = -recruits[0], -recruits[1]
        if form.has_diet or form.has_kills:
            share = _exponential(data[ALL_ITEMS, 0] * at[DIET, i], z1[i] - diet1, z2[i] - diet2)
            diet_slope1 = share[1] + data[SHARE_WEIGHT, 0] * (z1[i] - mean_z1)
            diet_slope2 = share[2] + data[SHARE_WEIGHT, 0] * (z2[i] - mean_z2)
            mean = _exponential(at[MEAN_KILLS, i], z1[i], z2[i])
            kills1 += scale[0] * diet_slope1 + scale[1] * mean[1]
            kills2 += scale[0] * diet_slope2 + scale[1] * mean[2]
            diet_cost += (at[DIET_SLOPE, i] * z1[i], diet_slope1 * z1[i] + at[DIET_SLOPE, i] * z2[i])[which]
            kill_cost += (at[KILL_SLOPE, i] * z1[i], mean[1] * z1[i] + at[KILL_SLOPE, i] * z2[i])[which]
        e, bend = at[ELASTICITY, i], 1.0 - g[0] - at[ELASTICITY, i]  # de / du = e × bend
        elasticity = _exponential(e, bend * u1[i], bend * u2 - (g[0] + e * bend) * u1[i] * u1[i])
        direct, through_kills = _product(own, g), _product((exactness * by[BY_KILLS, i], kills1, kills2), elasticity)
        total1, total2 = total1 + direct[0] + through_kills[0], total2 + direct[1] + through_kills[1]
        out[BY_CROWDING, i], out[BY_RECRUITS, i] = _product(own, crowding)[which], -recruits[which]
        out[BY_KILLS, i], out[BY_MORTALITY, i] = (kills1, kills2)[which], direct[which] + through_kills[which]
    out[BY_MORTALITY, prey] = (total1, total2)[which]
    out[SAMPLE_COST, 0], out[SAMPLE_COST, 1] = scale[0] * diet_cost, scale[1] * kill_cost
    total = exactness * by[BY_MORTALITY, prey], total1, total2
    for j in range(prey + 1):
        out[BY_BUSY, j] = -_product(total, _exponential(at[BUSY, j], b1[j] - busy1, -busy2))[which]


@inline
def _process(
    j: int,
    step: tuple[Buffer, Buffer, Buffer, Buffer, Buffer],
    residual1: Floats,
    residual2: Floats,
    exactness: Floats,
    which: int,
    out: Buffer,
) -> tuple[Floats, Floats, Floats]:
    """Writes species j's process term and its slope in x'. Returns that slope, with its two derivatives."""
    _, _, by, precision, _ = step
    pull, pull1, pull2 = by[BY_NEXT, j], precision[j] * residual1, precision[j] * residual2
    out[BY_NEXT, j] = (pull1, pull2)[which]
    out[PROCESS_COST, j] = (pull * residual1, pull1 * residual1 + pull * residual2)[which]
    return exactness * pull, pull1, pull2


@inline
def slopes_in_parameters(
    each_prey: tuple[int, ...], form: Form, at: Buffer, duration: Floats, jacobian: Buffer
) -> None:
    """Those of F and z, as [species, parameter], for the same logs. Entries that are always 0 are left alone."""
    prey = len(each_prey)
    first = prey + 1  # each row starts with the slopes in the state
    jacobian[prey, first + prey] = duration * at[RECRUITS, prey]
    for i in range(prey):
        jacobian[prey, first + i] = at[RECRUITS, i]
        jacobian[i, first + prey + 1 + i], jacobian[i, first + 2 * prey + 1 + i] = duration, -at[CROWDING, i]
    for a in range(form.parameters - (3 * prey + 1)):  # c, then h, then w
        column, recruits = first + 3 * prey + 1 + a, floats(0.0)
        for i in range(prey):
            slope = (1.0 if a == i else 0.0) - at[BUSY, a if a < prey else a - prey]
            jacobian[i, column], jacobian[first + i, column] = -at[MORTALITY, i] * slope, at[ELASTICITY, i] * slope
            recruits += at[RECRUITS, i] * jacobian[first + i, column]
        jacobian[prey, column] = recruits
