"""A scenario as the plain numbers that both simulators take. Rates are per hour."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.models.energetics.budget import MJ_A_DAY_PER_WATT, swimming_cost
from fwsim.models.energetics.settings import DAYS_A_YEAR, HOURS_A_DAY, EnergeticsSettings
from fwsim.numerics import Array
from fwsim.numerics.streams import Key, normals, stream_key
from fwsim.numerics.vector_math import portable_exp

YEARS_AN_HOUR = 1 / (HOURS_A_DAY * DAYS_A_YEAR)

# A record sums over a cohort: first the state of the living, then what has flowed since the record before.
ALIVE, MASS, FAT, PROTEIN, LENGTH, AGE = range(6)
HOURS, SEA_HOURS, SATED_HOURS, OPTIMAL_HOURS, LOSING_HOURS, FAT_HOURS = range(6, 12)
INTAKE, METABOLISM, WASTE, APPETITE = range(12, 16)
EATEN = 16  # the first of a column for each prey


class Body(NamedTuple):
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
    fallback = np.array(list(settings.fallback.values())) / sum(settings.fallback.values())
    is_seasonal = not (settings.fixed_diet or settings.prey_table)
    if settings.fixed_diet:
        days = settings.start_day + np.array([0.0, settings.days])
        hunted = np.tile([settings.fixed_diet[name] for name in settings.prey], (2, 1))
        unsated = max(1 - hunted[0].sum(), 0.0)
        fallback = np.array(
            [settings.fixed_diet.get(*each) for each in zip(settings.fallback, unsated * fallback, strict=True)]
        )
    else:
        days, biomass = _seasons(settings) if settings.prey_table is None else _tabled(settings)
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


def _seasons(settings: EnergeticsSettings) -> tuple[Array, Array]:
    days = np.arange(DAYS_A_YEAR + 1.0)
    mean, amplitude, peak = (
        np.array([values[name] for name in settings.prey])
        for values in (settings.prey_biomass, settings.prey_amplitude, settings.prey_peak_day)
    )
    return days, mean * (1 + amplitude * np.cos(2 * np.pi * (days[:, None] - peak) / DAYS_A_YEAR))


def _tabled(settings: EnergeticsSettings) -> tuple[Array, Array]:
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
