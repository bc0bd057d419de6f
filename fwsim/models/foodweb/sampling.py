"""Turns a scenario's settings into runs, and runs into what a field worker would record.

The paper's model has a tuned kernel. With any further term, the runs come from the web's own equations.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import Simulated
from fwsim.models.foodweb import fieldwork, peaks, plain, quantities, survivors
from fwsim.models.foodweb.redrawing import Runner
from fwsim.models.foodweb.running import Course
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebSettings
from fwsim.models.foodweb.simulator import replay
from fwsim.models.settings import SettingError
from fwsim.models.time_series.quantities import WhenWanted
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp

# A scenario with terms is refused if a survivor costs more than about this many steps.
_AFFORDABLE_STEPS_WITH_TERMS = 300_000
_TRIAL_REPLICATES_WITH_TERMS = 4
_LOG_TRACE = -100.0


class _Runs(NamedTuple):
    course: Course
    attempts: NDArray[np.int64]
    survived: NDArray[np.bool_]
    particle_survival: Array | None = None


def check_survival(settings: FoodWebSettings, seed: int) -> None:
    """Refuse a scenario in which survivors are too rare to find."""
    if settings.extinction == "keep" or settings.redraw_limit:
        return
    if settings.is_plain:
        attempts, survived = survivors.try_few(settings, seed)
    else:
        replicates = np.arange(1, _TRIAL_REPLICATES_WITH_TERMS + 1)
        _, attempts, survived = Runner(settings, seed).survivors(replicates, _affordable_runs(settings))
    if survived.mean() < 0.5:
        raise SettingError("extinction", _too_rare(settings, int(survived.sum()), int(attempts.sum()), len(survived)))


def _too_rare(settings: FoodWebSettings, survived: int, runs: int, replicates: int) -> str:
    fault = f"only {survived} of {runs:,} trial runs survived {settings.steps} steps, too few to redraw."
    causes, other_way = "sigma, steps or extinct_below", "or set extinction: keep."
    if any(settings.is_harvested):
        causes = f"the harvest, {causes}"

    if settings.extinction == "resample" and settings.is_plain:
        fault = (
            f"runs die too fast to resample. Only {survived} of {replicates} trial replicates kept a run alive for "
            f"{settings.steps} steps."
        )
    elif settings.extinction == "resample":
        fault += " This scenario adds terms to the paper's model, so its runs can only be redrawn whole."
    elif settings.is_plain:
        other_way = "or set extinction: keep. To study survivors however rare they are, set extinction: resample."
    return f"{fault} Lower {causes}, choose parameters under which the species coexist, {other_way}"


def _affordable_runs(settings: FoodWebSettings) -> float:
    """Halved, since a run that dies early costs more than the steps that it is charged for."""
    return _AFFORDABLE_STEPS_WITH_TERMS / (settings.steps * settings.site_count) / 2


def simulate(scenarios: Sequence[FoodWebSettings], seed: int, replicates: range) -> Iterator[Simulated[Series]]:
    """The scenarios must differ only in how they are observed."""
    numbers = np.array(replicates)
    if scenarios[0].is_plain:
        runs_of_each = _plain_runs(scenarios, seed, numbers)
    else:
        runs_of_each = _runs_with_terms(scenarios, seed, numbers)
    for settings, runs in zip(scenarios, runs_of_each, strict=True):
        series = fieldwork.record(runs.course, settings, seed, numbers, runs.attempts - 1)
        names = [*quantities.names(settings.prey), *peaks.true_names(settings)]
        true_values = WhenWanted(names, functools.partial(_true_values, settings, runs.course, series))
        yield Simulated(series, runs.attempts, runs.survived, true_values, runs.particle_survival)


def _true_values(settings: FoodWebSettings, course: Course, series: Series) -> dict[str, Array]:
    if course.kill_rate is None:
        course = course._replace(kill_rate=_kills_per_predator(settings, course.log_abundance))
    return quantities.true_values(settings, course) | peaks.true_values(settings, series)


def _runs_with_terms(scenarios: Sequence[FoodWebSettings], seed: int, replicates: NDArray[np.int64]) -> Iterator[_Runs]:
    """Samples of two sizes share no runs, since covariates are centred on the sample and lists begin with it."""
    by_size: dict[int, _Runs] = {}
    for settings in scenarios:
        if settings.sample_size not in by_size:
            by_size[settings.sample_size] = _redrawn_whole(settings, seed, replicates)
        yield by_size[settings.sample_size]


def _redrawn_whole(settings: FoodWebSettings, seed: int, replicates: NDArray[np.int64]) -> _Runs:
    """`resample` too is rejection alone here, since a run's weather and lags are no part of a particle's state."""
    runner = Runner(settings, seed)
    if settings.extinction == "keep":
        return _Runs(*runner.survivors(replicates, budget=0))

    budget = settings.redraw_limit or survivors.PATIENCE * _affordable_runs(settings)
    runs = _Runs(*runner.survivors(replicates, budget))
    for values in (runs.course.log_abundance, runs.course.log_diet, runs.course.kill_rate):
        assert values is not None
        values[~runs.survived] = np.nan
    return runs


def _plain_runs(scenarios: Sequence[FoodWebSettings], seed: int, replicates: NDArray[np.int64]) -> Iterator[_Runs]:
    """A short sample is the end of a long one."""
    dynamics = survivors.dynamics_of(scenarios[0], seed)
    chosen = survivors.choose_runs(scenarios[0], dynamics, replicates)
    runs = replay(dynamics, replicates, chosen.addresses, max(settings.sample_size for settings in scenarios))
    for settings in scenarios:
        course = Course(runs.log_abundance[:, -settings.sample_size :], runs.log_kills[:, -settings.sample_size :])
        if settings.collects.kills:
            course = course._replace(kill_rate=_kills_per_predator(settings, course.log_abundance))
        yield _Runs(course, chosen.attempts, runs.survived, chosen.particle_survival)


def _kills_per_predator(settings: FoodWebSettings, log_state: Array) -> Array:
    """In the step that starts at each state. A run that has all but died out is held at a trace."""
    values = {name: getattr(settings, name) for name in settings.form.parameters(settings.prey)}
    state = portable_exp(np.clip(log_state, _LOG_TRACE, -_LOG_TRACE))
    return np.minimum(plain.kills(settings.form, values, state)[0] / state[..., -1:], 1e15)
