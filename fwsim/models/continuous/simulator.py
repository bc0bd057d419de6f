"""Simulates surveys of prey that follow `dynamics`, under a predator whose abundance is redrawn at each survey."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fwsim.models.continuous.consumption import consumption
from fwsim.models.continuous.dynamics import FINE_STEPS, Rates, run_forward
from fwsim.models.continuous.parameters import Name
from fwsim.models.continuous.settings import LARGEST, TYPE_II, ContinuousSettings
from fwsim.models.continuous.surveys import Labels, Surveys
from fwsim.models.continuous.turnover import tissue_shares, turnover_rate
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.numerics.streams import replicate_generator

_SMALLEST_SHARE = 1e-12


class Abundances(NamedTuple):
    """The true abundances, before any survey error."""

    gaps: Array
    predator: Array  # [replicate, survey]
    log_prey: Array  # [replicate, survey, prey]


def true_rates(settings: ContinuousSettings) -> Rates:
    rates = Rates(settings.each_prey("r"), settings.each_prey("c"))
    if settings.response == TYPE_II:
        rates = rates._replace(h=settings.each_prey("h"))
    if settings.s is not None:
        rates = rates._replace(s=settings.each_prey("s"))
    return rates


def _stream(seed: int, purpose: str, replicate: int) -> np.random.Generator:
    """Return the random stream of one source of chance. Each has its own, so a longer series extends a shorter one."""
    return replicate_generator(seed, f"continuous/{purpose}", replicate)


def simulate_abundances(settings: ContinuousSettings, seed: int, replicates: Sequence[int]) -> Abundances:
    size = settings.sample_size
    rates = true_rates(settings)
    start = np.log(settings.each_prey("start"))
    gaps = np.resize(np.asarray(settings.gaps, float), size - 1)
    log_sd = np.sqrt(np.log1p(settings.predator_cv**2))
    relative = [
        _stream(seed, "predator", replicate).lognormal(-(log_sd**2) / 2, log_sd, size) for replicate in replicates
    ]
    shocks = [_stream(seed, "process", replicate).normal(size=(size - 1, len(start))) for replicate in replicates]
    predator = settings.predator_mean * np.array(relative)
    noise = settings.each_prey("sigma") * np.sqrt(gaps[:, None]) * np.array(shocks)
    if rates.is_linear:
        changes = (rates.r - rates.c * predator[:, :-1, None]) * gaps[:, None] + noise
        log_prey = np.insert(changes, 0, start, axis=1).cumsum(axis=1)
    else:
        log_prey = run_forward(rates, start, predator[:, :-1], gaps, noise, FINE_STEPS)
    if not np.abs(log_prey).max() <= np.log(LARGEST) - 15:  # leaves room for the survey errors
        raise SettingError(
            "r", "a prey dies out or grows without limit. Bring each r nearer to its c × predator_mean, or lower sigma."
        )
    return Abundances(gaps, predator, log_prey)


def true_consumption(settings: ContinuousSettings, true: Abundances) -> dict[str, Array]:
    """Return what was truly eaten in each replicate, by the name of its column."""
    eaten = consumption(true_rates(settings), true.log_prey, true.predator[:, :-1], true.gaps, FINE_STEPS)
    return {Name(kind, i).column: values[:, i] for kind, values in eaten.items() for i in range(len(settings.c))}


def simulate_surveys(settings: ContinuousSettings, seed: int, replicate: int) -> Surveys:
    return observe(settings, simulate_abundances(settings, seed, [replicate]), seed, [replicate])[0]


def observe(settings: ContinuousSettings, true: Abundances, seed: int, replicates: Sequence[int]) -> list[Surveys]:
    """Add survey errors and measured diets to each replicate's true abundances."""
    series = zip(true.predator, true.log_prey, replicates, strict=True)
    return [
        _observe_one(settings, true.gaps, predator, log_prey, seed, replicate)
        for predator, log_prey, replicate in series
    ]


def _observe_one(
    settings: ContinuousSettings, gaps: Array, predator: Array, log_prey: Array, seed: int, replicate: int
) -> Surveys:
    def stream(purpose: str) -> np.random.Generator:
        return _stream(seed, purpose, replicate)

    shape = log_prey.shape
    seen_predator = predator * stream("predator survey").lognormal(0, settings.survey_cv, shape[0])
    seen_prey, prey_se = _survey(np.exp(log_prey), settings, stream("prey survey"))
    digestible_mass = settings.each_prey("mass") * settings.each_prey("digestibility")
    turnover = turnover_rate(settings.half_life, settings.time_unit)
    log_intake = np.log(settings.each_prey("c") * digestible_mass)
    shared_error = None
    if settings.diet_shared_sd and shape[1] > 1:
        shared_error = np.eye(shape[1]) * settings.diet_shared_sd / np.sqrt(2)
        log_intake += shared_error @ stream("shared diet").normal(size=shape[1])
    shares = tissue_shares(log_prey, log_intake, gaps, np.float64(turnover))
    diet, diet_sd = _measure_diet(shares, settings, stream("diet"))
    return Surveys(
        times=np.r_[1.0, 1 + gaps.cumsum()],
        predator=seen_predator,
        predator_se=settings.survey_cv * seen_predator,
        prey=seen_prey,
        prey_se=prey_se,
        diet=diet,
        diet_sd=diet_sd,
        digestible_mass=digestible_mass,
        turnover=turnover,
        time_unit=settings.time_unit,
        labels=Labels("time", "P", tuple(f"N{i + 1}" for i in range(shape[1]))),
        shared_error=shared_error,
    )


def _survey(prey: Array, settings: ContinuousSettings, generator: np.random.Generator) -> tuple[Array, Array]:
    """Return counts and their standard errors. As in the fit, the first survey's error is always lognormal."""
    errors = generator.normal(0, settings.survey_cv, prey.shape)
    is_normal = (np.arange(len(prey))[:, None] > 0) & (settings.survey_error == "normal")
    seen = prey * np.where(is_normal, np.maximum(1 + errors, 0), np.exp(errors))
    return seen, settings.survey_cv * np.where(is_normal, prey, seen)


def _measure_diet(shares: Array, settings: ContinuousSettings, generator: np.random.Generator) -> tuple[Array, Array]:
    if shares.shape[1] == 1:
        return np.full(shares.shape, np.nan), np.full(shares.shape, np.nan)
    relative_variance = 4 * settings.diet_sd**2  # diet_sd is that of a share of one half
    precision = 1 / (relative_variance / (1 - relative_variance) + settings.diet_scatter**2)
    diet = np.maximum([generator.dirichlet(precision * row) for row in shares], _SMALLEST_SHARE)
    diet /= diet.sum(axis=1, keepdims=True)
    return diet, np.sqrt(relative_variance * diet * (1 - diet))
