"""Simulates surveys of prey that follow Eq. 2, under a predator whose abundance is redrawn at each survey."""

import numpy as np

from fwsim.models.continuous.settings import LARGEST, ContinuousSettings
from fwsim.models.continuous.surveys import Labels, Surveys
from fwsim.models.continuous.turnover import tissue_shares, turnover_rate
from fwsim.models.feeding.responses import feeding_rate
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.numerics.streams import replicate_generator

_SMALLEST_SHARE = 1e-12


def simulate_surveys(settings: ContinuousSettings, seed: int, replicate: int) -> Surveys:
    """Each source of chance has its own stream, so a longer series extends a shorter one."""

    def stream(purpose: str) -> np.random.Generator:
        return replicate_generator(seed, f"continuous/{purpose}", replicate)

    shape = settings.sample_size, len(settings.c)
    gaps = np.resize(np.asarray(settings.gaps, float), shape[0] - 1)
    log_sd = np.sqrt(np.log1p(settings.predator_cv**2))
    predator = settings.predator_mean * stream("predator").lognormal(-(log_sd**2) / 2, log_sd, shape[0])
    kills_per_prey = feeding_rate(settings.each_prey("c"))  # type I is linear, so f / N is f at N = 1
    drift = (settings.each_prey("r") - kills_per_prey * predator[:-1, None]) * gaps[:, None]
    noise = settings.each_prey("sigma") * np.sqrt(gaps[:, None]) * stream("process").normal(size=drift.shape)
    log_prey = np.vstack([np.log(settings.each_prey("start")), drift + noise]).cumsum(axis=0)
    if np.abs(log_prey).max() > np.log(LARGEST) - 15:  # leaves room for the survey errors
        raise SettingError(
            "r", "a prey dies out or grows without limit. Bring each r nearer to its c × predator_mean, or lower sigma."
        )

    seen_predator = predator * stream("predator survey").lognormal(0, settings.survey_cv, shape[0])
    seen_prey, prey_se = _survey(np.exp(log_prey), settings, stream("prey survey"))
    digestible_mass = settings.each_prey("mass") * settings.each_prey("digestibility")
    turnover = turnover_rate(settings.half_life, settings.time_unit)
    shares = tissue_shares(log_prey, np.log(settings.each_prey("c") * digestible_mass), gaps, np.float64(turnover))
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
    )


def _survey(prey: Array, settings: ContinuousSettings, generator: np.random.Generator) -> tuple[Array, Array]:
    """Counts and their standard errors. As in the fit, the first survey's error is always lognormal."""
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
