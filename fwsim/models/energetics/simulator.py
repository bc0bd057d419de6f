"""The hourly budget of Fiechter et al. (2016, Supplement), one animal in each SIMD lane.

Each hour an animal nets E_R = E_C − (RMR + FMR + HIF + E_W) at sea, or −1.2 RMR hauled out. Its growth curve asks
for dW kg of tissue, each kg of which costs the energy of its target shares of fat and protein.

    optimal       E_R pays for dW. What is left restores protein to its target share, and then becomes fat.
    sub-optimal   E_R pays for part of dW. Length and age advance by that part.
    negative      Fat and protein are burnt. Length and age stand still.

Random numbers are drawn as they are needed, so memory holds only the records.
"""

import numpy as np
from numpy.typing import NDArray

from fwsim.models.energetics.settings import DAYS_A_YEAR, HOURS_A_DAY, MAX_PREY
from fwsim.models.energetics.world import (
    AGE,
    ALIVE,
    APPETITE,
    EATEN,
    FAT,
    FAT_HOURS,
    HOURS,
    INTAKE,
    LENGTH,
    LOSING_HOURS,
    MASS,
    METABOLISM,
    OPTIMAL_HOURS,
    PROTEIN,
    SATED_HOURS,
    SEA_HOURS,
    WASTE,
    YEARS_AN_HOUR,
    Animals,
    Body,
    Forage,
    Schedule,
    World,
)
from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, kernel
from fwsim.numerics.lanes import (
    WIDTH,
    Floats,
    LaneArray,
    Mask,
    Words,
    any_of,
    floats,
    lane_zeros,
    lanes_of,
    scratch,
    where,
    words,
)
from fwsim.numerics.streams import Key, four_normals
from fwsim.numerics.vector_math import clip, exp, log, maximum, minimum

TINY = 1e-300  # stands in for a zero that would be divided by


def simulate(world: World, animals: Animals, records: int) -> Array:
    """[cohort, record, column], with the columns of `world`."""
    count, columns = len(animals.number), EATEN + len(world.forage.energy_density)
    vectors = -(-count // WIDTH)
    names, states = lane_zeros(2, vectors, dtype=np.uint64), lane_zeros(HOURS, vectors)
    names.reshape(2, -1)[:, :count] = animals.replicate, animals.number
    states.reshape(HOURS, -1)[:, :count] = animals.state
    cohorts = animals.replicate - animals.replicate[0]
    out = np.zeros((cohorts[-1] + 1, records, columns))
    _simulate(world, names, states, cohorts, lane_zeros(columns), out)
    return out


@kernel
def _simulate(
    world: World,
    name_array: NDArray[np.uint64],
    state_array: Array,
    cohorts: NDArray[np.int64],
    own_array: Array,
    out: Array,
) -> None:
    names, states, own, forage = lanes_of(name_array), lanes_of(state_array), lanes_of(own_array), world.forage
    year_luck, patch_luck, supply = scratch(MAX_PREY), scratch(MAX_PREY), scratch(MAX_PREY)
    for vector in range(names.shape[1]):
        replicate, number, members = names[0, vector], names[1, vector], cohorts[vector * WIDTH : (vector + 1) * WIDTH]
        for column in range(HOURS):
            own[column] = states[column, vector]
        _record(own, own_array, members, out, 0)
        trip, trip_end, rest_end = words(0), floats(0.0), floats(0.0)
        year, knot, record = -1, 0, 1
        for hour in range(world.hours):
            # An hour is spent wherever its midpoint falls.
            sets_out = rest_end <= hour + 0.5
            if any_of(sets_out):
                trip = where(sets_out, trip + 1, trip)
                trip_hours, rest_hours = _draw_trip(world.schedule, replicate, number, trip)
                trip_end = where(sets_out, rest_end + trip_hours, trip_end)
                rest_end = where(sets_out, trip_end + rest_hours, rest_end)
                _draw_luck(world.schedule.key, replicate, number, trip, forage.patch_sd, forage.hunted, patch_luck)
            if hour // (HOURS_A_DAY * DAYS_A_YEAR) != year:
                year += 1
                _draw_luck(forage.year_key, replicate, words(0), words(year), forage.year_sd, forage.hunted, year_luck)

            knot = _find_supply(forage, hour, knot, year_luck, patch_luck, supply)
            is_alive = own[ALIVE] > 0.0
            at_sea = is_alive & (trip_end > hour + 0.5)
            net = _feed(world.body, forage, supply, at_sea, own) - _metabolise(world.body, is_alive, at_sea, own)
            _grow(world.body, net, is_alive, own)

            if hour + 1 == min(record * world.record_hours, world.hours):
                _record(own, own_array, members, out, record)
                record += 1


@inline
def _draw_trip(schedule: Schedule, replicate: Words, number: Words, trip: Words) -> tuple[Floats, Floats]:
    """The hours of a trip, and of the haul-out after it. For two normals, exp(−r²/2) is uniform."""
    a, b, c, d = four_normals(schedule.key, replicate, number, trip, words(0))
    return (
        schedule.shortest_trip + schedule.trip_spread * exp(-0.5 * (a * a + b * b)),
        schedule.shortest_rest + schedule.rest_spread * exp(-0.5 * (c * c + d * d)),
    )


@inline
def _draw_luck(key: Key, a: Words, b: Words, c: Words, sd: float, prey: int, luck: Floats) -> None:
    """A log-normal factor with mean 1 for each prey. Block 0 of the stream is left for `_draw_trip`."""
    for first in range(0, prey, 4):
        draws = four_normals(key, a, b, c, words(1 + first // 4))
        for i in range(min(4, prey - first)):
            luck[first + i] = exp(sd * draws[i] - 0.5 * sd * sd)


@inline
def _find_supply(forage: Forage, hour: int, knot: int, year_luck: Floats, patch_luck: Floats, supply: Floats) -> int:
    """Fills `supply` with each prey's x at the start of the hour. Returns where in the days that falls."""
    day = forage.start_day + hour / HOURS_A_DAY
    if forage.is_seasonal:
        day -= DAYS_A_YEAR * np.floor(day / DAYS_A_YEAR)
    if day < forage.days[knot]:
        knot = 0
    while knot + 2 < len(forage.days) and day >= forage.days[knot + 1]:
        knot += 1
    onward = (day - forage.days[knot]) / (forage.days[knot + 1] - forage.days[knot])
    for i in range(forage.supply.shape[1]):
        usual = (1 - onward) * forage.supply[knot, i] + onward * forage.supply[knot + 1, i]
        supply[i] = usual * year_luck[i] * patch_luck[i] if i < forage.hunted else floats(usual)
    return knot


@inline
def _feed(body: Body, forage: Forage, supply: Floats, at_sea: Mask, own: LaneArray) -> Floats:
    """Returns the energy that is left after digestion and excretion."""
    saturation = floats(forage.unsated)
    for i in range(forage.hunted):
        saturation += supply[i]
    is_sated = at_sea & (own[FAT] > body.max_fat * own[MASS])
    appetite = where(at_sea & ~is_sated, body.appetite * own[MASS], 0.0)
    own[SATED_HOURS] += where(is_sated, 1.0, 0.0)
    own[APPETITE] += appetite
    bite = appetite / saturation
    food, intake, lost = floats(TINY), floats(0.0), floats(0.0)
    for i in range(forage.supply.shape[1]):
        eaten = bite * supply[i]
        own[EATEN + i] += eaten
        food += eaten
        intake += forage.energy_density[i] * eaten
        lost += forage.energy_loss[i] * eaten
    waste = intake * (body.heat_increment + lost / food)
    own[INTAKE] += intake
    own[WASTE] += waste
    return intake - waste


@inline
def _metabolise(body: Body, is_alive: Mask, at_sea: Mask, own: LaneArray) -> Floats:
    resting = body.resting_cost * exp(body.resting_exponent * log(own[MASS]))
    hauled_out = where(is_alive, body.haul_out_factor * resting, 0.0)
    spent = where(at_sea, resting + body.swimming_cost * own[MASS], hauled_out)
    own[METABOLISM] += spent
    own[HOURS] += own[ALIVE]
    own[SEA_HOURS] += where(at_sea, 1.0, 0.0)
    return spent


@inline
def _grow(body: Body, net: Floats, is_alive: Mask, own: LaneArray) -> None:
    """The dead net nothing, and so do not change."""
    gain, shortfall = maximum(net, 0.0), maximum(-net, 0.0)
    lengthening = body.growth_step * (body.max_length - own[LENGTH])
    wanted = body.mass_coefficient * exp(body.mass_exponent * log(own[LENGTH])) * lengthening
    cost = wanted * (body.fat_target * body.fat_energy + body.protein_target * body.protein_energy)
    part = minimum(gain / maximum(cost, TINY), 1.0)
    tissue, spare = part * wanted, maximum(gain - cost, 0.0)
    restored = clip(body.protein_target * own[MASS] - own[PROTEIN], 0.0, spare / body.protein_energy)

    fat = (spare - restored * body.protein_energy) / body.fat_energy - shortfall * body.fat_burnt
    protein = restored - shortfall * body.protein_burnt
    own[OPTIMAL_HOURS] += where(spare > 0.0, 1.0, 0.0)
    own[LOSING_HOURS] += where(net < 0.0, 1.0, 0.0)
    own[FAT_HOURS] += where(is_alive, own[FAT], 0.0)
    own[MASS] += tissue + fat + protein
    own[FAT] += body.fat_target * tissue + fat
    own[PROTEIN] += body.protein_target * tissue + protein
    own[LENGTH] += part * lengthening
    own[AGE] += part * YEARS_AN_HOUR
    starves = (own[FAT] < body.starvation_fat * own[MASS]) | (own[FAT] <= 0.0) | (own[PROTEIN] <= 0.0)
    own[ALIVE] = where(starves, 0.0, own[ALIVE])


@inline
def _record(own: LaneArray, own_array: Array, cohorts: NDArray[np.int64], out: Array, record: int) -> None:
    """Adds the animals to their cohorts in order, so that a sum does not depend on how the lanes were filled."""
    for lane in range(len(cohorts)):
        for column in range(0 if own_array[ALIVE, lane] else HOURS, len(own)):
            out[cohorts[lane], record, column] += own_array[column, lane]
    for column in range(HOURS, len(own)):
        own[column] = floats(0.0)
