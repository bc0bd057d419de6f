"""Turns a scenario's settings into runs, and runs into what a field worker would record.

The paper's model has a tuned kernel. With any further term, the runs come from the web's own equations.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import Simulated
from fwsim.models.foodweb import fieldwork, peaks, plain, quantities
from fwsim.models.foodweb.redrawing import Runner
from fwsim.models.foodweb.running import Course
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebSettings
from fwsim.models.foodweb.simulator import Dynamics, find_survivors, replay
from fwsim.models.settings import SettingError
from fwsim.models.time_series.quantities import WhenWanted
from fwsim.numerics import Array
from fwsim.numerics.lanes import WIDTH
from fwsim.numerics.streams import stream_key
from fwsim.numerics.vector_math import portable_exp, portable_log

# A scenario is refused if a survivor costs more than about this many steps: a fifth of a second.
_AFFORDABLE_STEPS = 30_000_000
_AFFORDABLE_STEPS_WITH_TERMS = 300_000
_TRIAL_REPLICATES_WITH_TERMS = 4
_LOG_TRACE = -100.0


class _Runs(NamedTuple):
    course: Course
    attempts: NDArray[np.int64]
    survived: NDArray[np.bool_]


def dynamics(settings: FoodWebSettings, seed: int) -> Dynamics:
    return Dynamics(
        start=settings.start,
        epsilon=settings.each_prey("epsilon{}"),
        log_r=tuple(portable_log(settings.each_prey("r{}")).tolist()),
        s=settings.each_prey("s{}"),
        c=settings.each_prey("c{}"),
        h=tuple(h or 0.0 for h in settings.each_prey("h{}")),
        w=settings.w or 0.0,
        predator_survival=float(portable_exp(-settings.mu)),
        prey_power=settings.form.powers[0],
        predator_power=settings.form.powers[1],
        sigma=settings.process_sd,
        extinct_below=settings.extinct_below,
        steps=settings.steps,
        key=stream_key(seed, "foodweb process"),
    )


def check_survival(settings: FoodWebSettings, seed: int) -> None:
    if settings.extinction == "keep" or settings.redraw_limit:
        return
    attempts, survived = _trial(settings, seed)
    if survived.mean() >= 0.5:
        return
    causes = "sigma, steps or extinct_below"
    if any(settings.is_harvested):
        causes = f"the harvest, {causes}"
    raise SettingError(
        "extinction",
        f"only {survived.sum()} of {attempts.sum():,} trial runs survived {settings.steps} steps, too few to redraw. "
        f"Lower {causes}, choose parameters under which the species coexist, or set extinction: keep.",
    )


def _trial(settings: FoodWebSettings, seed: int) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """The runs that a few replicates take, and whether they find a survivor at a cost that can be afforded."""
    if not settings.is_plain:
        replicates = np.arange(1, _TRIAL_REPLICATES_WITH_TERMS + 1)
        return Runner(settings, seed).survivors(replicates, _affordable_runs(settings))[1:]
    # Within the short budget most scenarios pass, at no cost to speak of.
    for budget in (_AFFORDABLE_STEPS // 100, _AFFORDABLE_STEPS):
        attempts, origins = find_survivors(dynamics(settings, seed), np.arange(1, WIDTH + 1), budget)
        if (origins >= 0).mean() >= 0.5:
            break
    return attempts, origins >= 0


def _affordable_runs(settings: FoodWebSettings) -> float:
    """Halved, since a run that dies early costs more than the steps that it is charged for."""
    return _AFFORDABLE_STEPS_WITH_TERMS / (settings.steps * settings.site_count) / 2


def simulate(scenarios: Sequence[FoodWebSettings], seed: int, replicates: range) -> Iterator[Simulated[Series]]:
    """The scenarios must differ only in how they are observed."""
    numbers = np.array(replicates)
    find_runs = _plain_runs if scenarios[0].is_plain else _runs_with_terms
    for settings, runs in zip(scenarios, find_runs(scenarios, seed, numbers), strict=True):
        series = fieldwork.record(runs.course, settings, seed, numbers, runs.attempts - 1)
        names = [*quantities.names(settings.prey), *peaks.true_names(settings)]
        true_values = WhenWanted(names, functools.partial(_true_values, settings, runs.course, series))
        yield Simulated(series, runs.attempts, runs.survived, true_values)


def _true_values(settings: FoodWebSettings, course: Course, series: Series) -> dict[str, Array]:
    if course.kill_rate is None:
        course = course._replace(kill_rate=_kills_per_predator(settings, course.log_abundance))
    return quantities.true_values(settings, course) | peaks.true_values(settings, series)


def _runs_with_terms(scenarios: Sequence[FoodWebSettings], seed: int, replicates: NDArray[np.int64]) -> Iterator[_Runs]:
    """Samples of two sizes share no runs, since covariates are centred on the sample and lists begin with it."""
    by_size: dict[int, _Runs] = {}
    for settings in scenarios:
        if settings.sample_size not in by_size:
            is_redrawn = settings.extinction == "redraw"
            budget = (settings.redraw_limit or 100 * _affordable_runs(settings)) if is_redrawn else 0
            runs = by_size[settings.sample_size] = _Runs(*Runner(settings, seed).survivors(replicates, budget))
            if is_redrawn:
                for values in (runs.course.log_abundance, runs.course.log_diet, runs.course.kill_rate):
                    assert values is not None
                    values[~runs.survived] = np.nan
        yield by_size[settings.sample_size]


def _plain_runs(scenarios: Sequence[FoodWebSettings], seed: int, replicates: NDArray[np.int64]) -> Iterator[_Runs]:
    """A short sample is the end of a long one."""
    model = dynamics(scenarios[0], seed)
    attempts, origins = np.ones_like(replicates), np.zeros_like(replicates)
    if scenarios[0].extinction == "redraw":
        limit = scenarios[0].redraw_limit
        attempts, origins = find_survivors(
            model, replicates, limit * (model.steps + 3) if limit else 100 * _AFFORDABLE_STEPS
        )
    runs = replay(model, replicates, np.maximum(origins, 0), max(each.sample_size for each in scenarios))
    runs.log_abundance[origins < 0] = np.nan
    runs.survived[origins < 0] = False
    for settings in scenarios:
        course = Course(runs.log_abundance[:, -settings.sample_size :], runs.log_kills[:, -settings.sample_size :])
        if settings.collects.kills:
            course = course._replace(kill_rate=_kills_per_predator(settings, course.log_abundance))
        yield _Runs(course, attempts, runs.survived)


def _kills_per_predator(settings: FoodWebSettings, log_state: Array) -> Array:
    """In the step that starts at each state. A run that has all but died out is held at a trace."""
    values = {name: getattr(settings, name) for name in settings.form.parameters(settings.prey)}
    state = portable_exp(np.clip(log_state, _LOG_TRACE, -_LOG_TRACE))
    return np.minimum(plain.kills(settings.form, values, state)[0] / state[..., -1:], 1e15)
