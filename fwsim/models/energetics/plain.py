"""The simulator in plain NumPy, written as the paper's equations are. Tests hold the compiled one to it."""

import numpy as np

from fwsim.models.energetics.settings import DAYS_A_YEAR, HOURS_A_DAY
from fwsim.models.energetics.simulator import (
    ALIVE,
    EATEN,
    FAT,
    HOURS,
    MASS,
    YEARS_AN_HOUR,
    Animals,
    Body,
    Forage,
    World,
)
from fwsim.models.feeding.responses import feeding_rate
from fwsim.numerics import Array
from fwsim.numerics.streams import normals


def simulate(world: World, animals: Animals, records: int) -> Array:
    body, schedule, forage = world.body, world.schedule, world.forage
    state, count = animals.state.copy(), len(animals.number)
    cohorts = animals.replicate - animals.replicate[0]
    out = np.zeros((cohorts[-1] + 1, records, EATEN + len(forage.energy_density)))
    np.add.at(out[:, 0, :HOURS], cohorts, state.T)
    flows = np.zeros((out.shape[2] - HOURS, count))
    trip, trip_end, rest_end = np.zeros(count, np.int64), np.zeros(count), np.zeros(count)
    year_factor, patch_factor = np.ones((2, count, forage.hunted))

    for hour in range(world.hours):
        leaving = np.flatnonzero(rest_end <= hour + 0.5)
        if len(leaving):
            trip[leaving] += 1
            names = animals.replicate[leaving], animals.number[leaving], trip[leaving]
            z = normals(schedule.key, names, 4 + forage.hunted)
            uniform = np.exp(-0.5 * (z[:, 0:4:2] ** 2 + z[:, 1:4:2] ** 2))
            trip_end[leaving] = rest_end[leaving] + schedule.shortest_trip + schedule.trip_spread * uniform[:, 0]
            rest_end[leaving] = trip_end[leaving] + schedule.shortest_rest + schedule.rest_spread * uniform[:, 1]
            patch_factor[leaving] = np.exp(forage.patch_sd * z[:, 4:] - forage.patch_sd**2 / 2)
        year, hour_of_year = divmod(hour, HOURS_A_DAY * DAYS_A_YEAR)
        if hour_of_year == 0:
            z = normals(forage.year_key, (animals.replicate, 0, year), 4 + forage.hunted)
            year_factor = np.exp(forage.year_sd * z[:, 4:] - forage.year_sd**2 / 2)

        alive = state[ALIVE] > 0
        mass = np.where(alive, state[MASS], 0)
        fat = state[ALIVE] * state[FAT]
        at_sea = alive & (trip_end > hour + 0.5)
        is_sated = at_sea & (fat > body.max_fat * mass)
        appetite = np.where(at_sea & ~is_sated, body.appetite * mass, 0)
        eaten = appetite[:, None] * _shares(forage, hour, year_factor * patch_factor)
        intake, food = eaten @ forage.energy_density, eaten.sum(axis=1)
        waste = intake * (body.heat_increment + eaten @ forage.energy_loss / np.where(food > 0, food, 1))
        resting = np.where(alive, body.resting_cost * mass**body.resting_exponent, 0)
        metabolism = np.where(at_sea, resting + body.swimming_cost * mass, body.haul_out_factor * resting)
        net = intake - metabolism - waste
        is_optimal = _grow(body, net, state)
        flows += [alive, at_sea, is_sated, is_optimal, net < 0, fat, intake, metabolism, waste, appetite, *eaten.T]

        if (hour + 1) % world.record_hours == 0 or hour + 1 == world.hours:
            np.add.at(out[:, hour // world.record_hours + 1], cohorts, np.vstack([state[ALIVE] * state, flows]).T)
            flows[:] = 0
    return out


def _shares(forage: Forage, hour: int, factor: Array) -> Array:
    """Return the diet's shares α, as [animal, prey].

    They follow a type II response in units of the ration, in which only the hunted prey take handling time.
    """
    day = forage.start_day + hour / HOURS_A_DAY
    if forage.is_seasonal:
        day %= DAYS_A_YEAR
    supply = np.tile([np.interp(day, forage.days, prey_supply) for prey_supply in forage.supply.T], (len(factor), 1))
    supply[:, : forage.hunted] *= factor
    handling = np.where(np.arange(supply.shape[1]) < forage.hunted, 1.0, 0.0)
    return np.asarray(feeding_rate(supply, handling, interference=forage.unsated - 1))


def _grow(body: Body, net: Array, state: Array) -> Array:
    """Spend the hour's net energy, changing `state` in place. Return which animals grew as fast as their curve asks."""
    alive, mass, fat, protein, length, age = state
    lengthening = body.growth_step * (body.max_length - length)
    wanted = body.mass_coefficient * length**body.mass_exponent * lengthening
    tissue_energy = body.fat_target * body.fat_energy + body.protein_target * body.protein_energy
    possible = net / tissue_energy
    is_optimal, is_negative = possible > wanted, net < 0

    tissue = np.where(is_optimal, wanted, np.where(is_negative, 0, possible))
    excess = np.where(is_optimal, net - wanted * tissue_energy, 0)
    to_protein = np.minimum(excess, body.protein_energy * np.maximum(body.protein_target * mass - protein, 0))
    more_fat = np.where(is_negative, net * body.fat_burnt, (excess - to_protein) / body.fat_energy)
    more_protein = np.where(is_negative, net * body.protein_burnt, to_protein / body.protein_energy)
    part = np.where(is_optimal, 1, tissue / np.where(wanted > 0, wanted, 1))

    mass += tissue + more_fat + more_protein
    fat += body.fat_target * tissue + more_fat
    protein += body.protein_target * tissue + more_protein
    length += part * lengthening
    age += part * YEARS_AN_HOUR
    alive *= (fat >= body.starvation_fat * mass) & (fat > 0) & (protein > 0)
    return np.asarray(is_optimal, np.float64)
