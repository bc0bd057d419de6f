"""The hourly budget of Fiechter et al. (2016, Supplement), one animal in each SIMD lane.

For an animal of W kg and L cm at U m/s, with Δt = 1/24 day, energy in MJ and the default coefficients:

    α_i = x_i / (1 + Σ_j x_j),  x_i = B_i v_i / K_i     E_C = 0.115 W Δt Σ_i α_i E_C,i
    RMR = 0.0864 × 3.4 W^0.75 Δt                        HIF = 0.125 E_C
    FMR = 0.0864 × 2.1 exp(0.48 U) W Δt                 E_W = E_C Σ_i α_i ω_i

It nets E_R = E_C − (RMR + FMR + HIF + E_W) at sea, or −1.2 RMR hauled out. Its growth curve asks for
dW = 1.592e-5 L^2.268 ΔL kg of tissue, each kg of which costs the energy of its target shares of fat and protein.

    optimal       E_R pays for dW. What is left restores protein to its target share, and then becomes fat.
    sub-optimal   E_R pays for part of dW. Length and age advance by that part.
    negative      Fat and protein are burnt. Length and age stand still.

A `World` is a scenario as plain numbers, with rates per hour. Random numbers are drawn as they are needed, so memory
holds only the records.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.models.energetics.budget import MJ_A_DAY_PER_WATT, swimming_cost
from fwsim.models.energetics.settings import DAYS_A_YEAR, HOURS_A_DAY, MAX_PREY, EnergeticsSettings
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
from fwsim.numerics.streams import Key, four_normals, normals, stream_key
from fwsim.numerics.vector_math import clip, exp, log, maximum, minimum, portable_exp

TINY = 1e-300  # stands in for a zero that would be divided by
YEARS_AN_HOUR = 1 / (HOURS_A_DAY * DAYS_A_YEAR)

# A record sums over a cohort: first the state of the living, then what has flowed since the record before.
ALIVE, MASS, FAT, PROTEIN, LENGTH, AGE = range(6)
HOURS, SEA_HOURS, SATED_HOURS, OPTIMAL_HOURS, LOSING_HOURS, FAT_HOURS = range(6, 12)
INTAKE, METABOLISM, WASTE, APPETITE = range(12, 16)
EATEN = 16  # the first of a column for each prey


class Body(NamedTuple):
    """The animal's physiology, with rates per hour."""

    appetite: float  # kg of prey for each kg
    heat_increment: float
    resting_cost: float
    resting_exponent: float
    haul_out_factor: float
    swimming_cost: float  # MJ for each kg
    max_length: float
    growth_step: float  # the share of the way to max_length
    mass_coefficient: float
    mass_exponent: float
    fat_energy: float
    protein_energy: float
    fat_target: float
    protein_target: float
    fat_burnt: float  # kg for each MJ short
    protein_burnt: float
    starvation_fat: float
    max_fat: float


class Schedule(NamedTuple):
    """The lengths of trips and haul-outs, in hours. Each is uniform, from the shortest to that plus the spread."""

    shortest_trip: float
    trip_spread: float
    shortest_rest: float
    rest_spread: float
    key: Key


class Forage(NamedTuple):
    """Prey i's share of the appetite is x_i / (unsated + Σ_j x_j), with j over the hunted prey, which come first.

    For a hunted prey x is B v / K. For a fall-back it is its share φ, and with `unsated` at 1 it then gets φ of what
    the hunted prey leave. A fixed diet has the shares themselves as x.
    """

    days: Array
    supply: Array  # x as [day, prey], linear between the days
    hunted: int
    unsated: float
    is_seasonal: bool  # whether the days repeat each year
    start_day: float
    year_sd: float
    patch_sd: float
    energy_density: Array
    energy_loss: Array
    year_key: Key


class World(NamedTuple):
    body: Body
    schedule: Schedule
    forage: Forage
    hours: int
    record_hours: int


class Animals(NamedTuple):
    """Every cohort's animals, one cohort after another."""

    replicate: NDArray[np.int64]
    number: NDArray[np.int64]  # within its cohort
    state: Array  # [ALIVE to AGE, animal]


def build_world(settings: EnergeticsSettings, seed: int) -> World:
    schedule = Schedule(
        settings.trip_min_hours,
        settings.trip_max_hours - settings.trip_min_hours,
        settings.haul_out_min_hours,
        settings.haul_out_max_hours - settings.haul_out_min_hours,
        stream_key(seed, "energetics trips"),
    )
    return World(_body(settings), schedule, build_forage(settings, seed), settings.hours, settings.record_hours)


def _body(settings: EnergeticsSettings) -> Body:
    return Body(
        appetite=settings.max_consumption / HOURS_A_DAY,
        resting_cost=MJ_A_DAY_PER_WATT * settings.resting_rate / HOURS_A_DAY,
        swimming_cost=swimming_cost(settings, settings.swim_speed, settings.swimming_share) / HOURS_A_DAY,
        growth_step=-math.expm1(-settings.growth_rate * YEARS_AN_HOUR),
        fat_burnt=settings.fat_fuel_share / (settings.fat_efficiency * settings.fat_energy),
        protein_burnt=(1 - settings.fat_fuel_share) / (settings.protein_efficiency * settings.protein_energy),
        **settings.model_dump(include=set(Body._fields)),
    )


def build_forage(settings: EnergeticsSettings, seed: int) -> Forage:
    """Work out the supply of each prey through time, from a fixed diet, a table of biomasses or the seasons."""
    fallback = np.array(list(settings.fallback.values())) / sum(settings.fallback.values())
    is_seasonal = not (settings.fixed_diet or settings.prey_table)
    if settings.fixed_diet:
        days = settings.start_day + np.array([0.0, settings.days])
        hunted = np.tile([settings.fixed_diet[name] for name in settings.prey], (2, 1))
        unsated = max(1 - hunted[0].sum(), 0.0)
        left_over = dict(zip(settings.fallback, unsated * fallback, strict=True))
        fallback = np.array([settings.fixed_diet.get(name, left_over[name]) for name in settings.fallback])
    else:
        if settings.prey_table is None:
            days, biomass = _seasonal_biomass(settings)
        else:
            days, biomass = _tabled_biomass(settings)
        hunted = biomass * [settings.vulnerability[name] / settings.feeding_efficiency[name] for name in settings.prey]
        unsated = 1.0
    return Forage(
        days=days,
        supply=np.ascontiguousarray(np.hstack([hunted, np.tile(fallback, (len(days), 1))])),
        hunted=len(settings.prey),
        unsated=float(unsated),
        is_seasonal=is_seasonal,
        start_day=settings.start_day,
        year_sd=settings.year_sd if is_seasonal else 0.0,
        patch_sd=0.0 if settings.fixed_diet else settings.patch_sd,
        energy_density=np.array([settings.energy_density[name] for name in settings.every_prey]),
        energy_loss=np.array([settings.energy_loss[name] for name in settings.every_prey]),
        year_key=stream_key(seed, "energetics years"),
    )


def _seasonal_biomass(settings: EnergeticsSettings) -> tuple[Array, Array]:
    days = np.arange(DAYS_A_YEAR + 1.0)
    mean, amplitude, peak = (
        np.array([values[name] for name in settings.prey])
        for values in (settings.prey_biomass, settings.prey_amplitude, settings.prey_peak_day)
    )
    return days, mean * (1 + amplitude * np.cos(2 * np.pi * (days[:, None] - peak) / DAYS_A_YEAR))


def _tabled_biomass(settings: EnergeticsSettings) -> tuple[Array, Array]:
    assert settings.prey_table is not None
    curves = [settings.prey_table.curves[name] for name in settings.prey]
    ends = (settings.start_day, settings.start_day + settings.days)
    days = np.unique(np.clip(np.concatenate([ends, *(curve.day for curve in curves)]), *ends))
    return days, np.reshape([np.interp(days, curve.day, curve.biomass) for curve in curves], (-1, len(days))).T


def first_animals(settings: EnergeticsSettings, seed: int, replicates: range) -> Animals:
    replicate = np.repeat(np.array(replicates), settings.animals)
    number = np.tile(np.arange(settings.animals), len(replicates))
    sizes = normals(stream_key(seed, "energetics masses"), (replicate, number, 0), 1)[:, 0]
    mass = settings.start_mass * portable_exp(settings.start_mass_sd * sizes - settings.start_mass_sd**2 / 2)
    columns: list[ArrayLike] = [1.0, mass, settings.first_fat * mass, settings.protein_target * mass]
    return Animals(
        replicate, number, np.stack(np.broadcast_arrays(*columns, settings.first_length, settings.first_age))
    )


def simulate(world: World, animals: Animals, records: int) -> Array:
    """Run every animal through every hour. Return [cohort, record, column], with the columns from ALIVE to EATEN."""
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
    tally_array: Array,
    out: Array,
) -> None:
    """Simulate one vector of animals at a time, and add their records to `out`.

    A name is an animal's replicate and its number, which select its random numbers. Names and states are
    [column, vector, lane]. `tally` is [column, lane], and holds the record of the vector in hand.
    """
    names, states, tally, forage = lanes_of(name_array), lanes_of(state_array), lanes_of(tally_array), world.forage
    year_factor, patch_factor, supply = scratch(MAX_PREY), scratch(MAX_PREY), scratch(MAX_PREY)
    for vector in range(names.shape[1]):
        replicate, number, members = names[0, vector], names[1, vector], cohorts[vector * WIDTH : (vector + 1) * WIDTH]
        for column in range(HOURS):
            tally[column] = states[column, vector]
        _record(tally, tally_array, members, out, 0)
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
                _draw_factors(world.schedule.key, replicate, number, trip, forage.patch_sd, forage.hunted, patch_factor)
            if hour // (HOURS_A_DAY * DAYS_A_YEAR) != year:
                year += 1
                _draw_factors(
                    forage.year_key, replicate, words(0), words(year), forage.year_sd, forage.hunted, year_factor
                )

            knot = _find_supply(forage, hour, knot, year_factor, patch_factor, supply)
            is_alive = tally[ALIVE] > 0.0
            at_sea = is_alive & (trip_end > hour + 0.5)
            net = _feed(world.body, forage, supply, at_sea, tally) - _metabolise(world.body, is_alive, at_sea, tally)
            _grow(world.body, net, is_alive, tally)

            if hour + 1 == min(record * world.record_hours, world.hours):
                _record(tally, tally_array, members, out, record)
                record += 1


@inline
def _draw_trip(schedule: Schedule, replicate: Words, number: Words, trip: Words) -> tuple[Floats, Floats]:
    """Draw the hours of a trip, and of the haul-out after it. For normals a and b, exp(−(a² + b²)/2) is uniform."""
    a, b, c, d = four_normals(schedule.key, replicate, number, trip, words(0))
    return (
        schedule.shortest_trip + schedule.trip_spread * exp(-0.5 * (a * a + b * b)),
        schedule.shortest_rest + schedule.rest_spread * exp(-0.5 * (c * c + d * d)),
    )


@inline
def _draw_factors(key: Key, a: Words, b: Words, c: Words, sd: float, prey: int, factor: Floats) -> None:
    """Draw a log-normal factor with mean 1 for each prey. Block 0 of the stream is left for `_draw_trip`."""
    for first in range(0, prey, 4):
        draws = four_normals(key, a, b, c, words(1 + first // 4))
        for i in range(min(4, prey - first)):
            factor[first + i] = exp(sd * draws[i] - 0.5 * sd * sd)


@inline
def _find_supply(
    forage: Forage, hour: int, knot: int, year_factor: Floats, patch_factor: Floats, supply: Floats
) -> int:
    """Fill `supply` with each prey's x at the start of the hour.

    `knot` is the index in `forage.days` at which to start looking. Return the index that was used.
    """
    day = forage.start_day + hour / HOURS_A_DAY
    if forage.is_seasonal:
        day -= DAYS_A_YEAR * np.floor(day / DAYS_A_YEAR)
    if day < forage.days[knot]:
        knot = 0
    while knot + 2 < len(forage.days) and day >= forage.days[knot + 1]:
        knot += 1
    fraction = (day - forage.days[knot]) / (forage.days[knot + 1] - forage.days[knot])
    for i in range(forage.supply.shape[1]):
        usual = (1 - fraction) * forage.supply[knot, i] + fraction * forage.supply[knot + 1, i]
        if i < forage.hunted:
            supply[i] = usual * year_factor[i] * patch_factor[i]
        else:
            supply[i] = floats(usual)
    return knot


@inline
def _feed(body: Body, forage: Forage, supply: Floats, at_sea: Mask, tally: LaneArray) -> Floats:
    """Feed the animals for an hour, and return the energy that is left after digestion and excretion."""
    saturation = floats(forage.unsated)
    for i in range(forage.hunted):
        saturation += supply[i]
    is_sated = at_sea & (tally[FAT] > body.max_fat * tally[MASS])
    appetite = where(at_sea & ~is_sated, body.appetite * tally[MASS], 0.0)
    tally[SATED_HOURS] += where(is_sated, 1.0, 0.0)
    tally[APPETITE] += appetite
    ration_per_supply = appetite / saturation
    food, intake, lost = floats(TINY), floats(0.0), floats(0.0)
    for i in range(forage.supply.shape[1]):
        eaten = ration_per_supply * supply[i]
        tally[EATEN + i] += eaten
        food += eaten
        intake += forage.energy_density[i] * eaten
        lost += forage.energy_loss[i] * eaten
    waste = intake * (body.heat_increment + lost / food)
    tally[INTAKE] += intake
    tally[WASTE] += waste
    return intake - waste


@inline
def _metabolise(body: Body, is_alive: Mask, at_sea: Mask, tally: LaneArray) -> Floats:
    """Return the energy that the animals spend in an hour."""
    resting = body.resting_cost * exp(body.resting_exponent * log(tally[MASS]))
    hauled_out = where(is_alive, body.haul_out_factor * resting, 0.0)
    spent = where(at_sea, resting + body.swimming_cost * tally[MASS], hauled_out)
    tally[METABOLISM] += spent
    tally[HOURS] += tally[ALIVE]
    tally[SEA_HOURS] += where(at_sea, 1.0, 0.0)
    return spent


@inline
def _grow(body: Body, net: Floats, is_alive: Mask, tally: LaneArray) -> None:
    """Turn the hour's net energy into tissue, or burn tissue to make it up. The dead net nothing, and do not change."""
    gain, shortfall = maximum(net, 0.0), maximum(-net, 0.0)
    lengthening = body.growth_step * (body.max_length - tally[LENGTH])
    wanted = body.mass_coefficient * exp(body.mass_exponent * log(tally[LENGTH])) * lengthening
    cost = wanted * (body.fat_target * body.fat_energy + body.protein_target * body.protein_energy)
    part = minimum(gain / maximum(cost, TINY), 1.0)
    tissue, surplus = part * wanted, maximum(gain - cost, 0.0)
    restored = clip(body.protein_target * tally[MASS] - tally[PROTEIN], 0.0, surplus / body.protein_energy)

    fat = (surplus - restored * body.protein_energy) / body.fat_energy - shortfall * body.fat_burnt
    protein = restored - shortfall * body.protein_burnt
    tally[OPTIMAL_HOURS] += where(surplus > 0.0, 1.0, 0.0)
    tally[LOSING_HOURS] += where(net < 0.0, 1.0, 0.0)
    tally[FAT_HOURS] += where(is_alive, tally[FAT], 0.0)
    tally[MASS] += tissue + fat + protein
    tally[FAT] += body.fat_target * tissue + fat
    tally[PROTEIN] += body.protein_target * tissue + protein
    tally[LENGTH] += part * lengthening
    tally[AGE] += part * YEARS_AN_HOUR
    starves = (tally[FAT] < body.starvation_fat * tally[MASS]) | (tally[FAT] <= 0.0) | (tally[PROTEIN] <= 0.0)
    tally[ALIVE] = where(starves, 0.0, tally[ALIVE])


@inline
def _record(tally: LaneArray, tally_array: Array, cohorts: NDArray[np.int64], out: Array, record: int) -> None:
    """Adds the animals to their cohorts in order, so that a sum does not depend on how the lanes were filled."""
    for lane in range(len(cohorts)):
        first_column = 0 if tally_array[ALIVE, lane] else HOURS  # the dead add their flows, but not their state
        for column in range(first_column, len(tally)):
            out[cohorts[lane], record, column] += tally_array[column, lane]
    for column in range(HOURS, len(tally)):
        tally[column] = floats(0.0)
