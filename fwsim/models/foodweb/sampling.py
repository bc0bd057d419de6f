"""Turns a scenario's settings into runs, and runs into what a field worker would record."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import Simulated
from fwsim.models.feeding.responses import availability
from fwsim.models.foodweb import plain
from fwsim.models.foodweb.responses import RESPONSES
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebSettings
from fwsim.models.foodweb.simulator import Dynamics, Runs, find_survivors, replay
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.numerics.lanes import WIDTH
from fwsim.numerics.quantiles import multinomial_counts, poisson_counts
from fwsim.numerics.streams import normals, stream_key
from fwsim.numerics.vector_math import portable_exp, portable_log

# A scenario is refused if a survivor costs more than about this many steps: a fifth of a second.
_AFFORDABLE_STEPS = 30_000_000
_DIET_REDRAWS = 100_000
_LOG_TRACE = -100.0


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
    # Within the short budget most scenarios pass, at no cost to speak of.
    for budget in (_AFFORDABLE_STEPS // 100, _AFFORDABLE_STEPS):
        attempts, origins = find_survivors(dynamics(settings, seed), np.arange(1, WIDTH + 1), budget)
        if (origins >= 0).mean() >= 0.5:
            return
    raise SettingError(
        "extinction",
        f"only {(origins >= 0).sum()} of {attempts.sum():,} trial runs survived {settings.steps} steps, too "
        "few to redraw. Lower sigma, steps or extinct_below, choose parameters under which the species "
        "coexist, or set extinction: keep.",
    )


def simulate(scenarios: Sequence[FoodWebSettings], seed: int, replicates: range) -> Iterator[Simulated[Series]]:
    """The scenarios must differ only in how they are observed."""
    model, numbers = dynamics(scenarios[0], seed), np.array(replicates)
    attempts, origins = np.ones_like(numbers), np.zeros_like(numbers)
    if scenarios[0].extinction == "redraw":
        limit = scenarios[0].redraw_limit
        attempts, origins = find_survivors(
            model, numbers, limit * (model.steps + 3) if limit else 100 * _AFFORDABLE_STEPS
        )
    runs = replay(model, numbers, np.maximum(origins, 0), max(each.sample_size for each in scenarios))
    runs.log_abundance[origins < 0] = np.nan
    runs.survived[origins < 0] = False
    for settings in scenarios:
        yield Simulated(_observe(runs, settings, seed, numbers), attempts, runs.survived)


def _observe(runs: Runs, settings: FoodWebSettings, seed: int, replicates: NDArray[np.int64]) -> Series:
    """Errors are addressed by the step, so a short sample is the end of a long one, errors and all."""
    rows, prey = settings.sample_size, settings.prey
    steps = np.arange(settings.steps - rows, settings.steps)
    true, sd = runs.log_abundance[:, -rows:], np.array(settings.counting_sd)
    fields: dict[str, Any] = {}

    def errors(purpose: str, count: int) -> Array:
        return normals(stream_key(seed, f"foodweb {purpose}"), (replicates[:, None], steps, 0), count)

    if sd.any():
        fields["count_sd"] = np.broadcast_to(sd, true.shape)[:, :, None]
    if (effort := settings.kill_effort) is not None:
        fields["kills"] = poisson_counts(effort * _kills_per_predator(settings, true), errors("kills", prey))
        fields["effort"] = np.full(true.shape[:2], effort)
    log_diet = np.full((len(replicates), rows, prey), np.nan)
    sampled = np.arange(rows - 1, 0, -settings.diet_every)
    # Prey first: NumPy is slow along a short last axis.
    log_kills = np.moveaxis(runs.log_kills[:, -rows:][:, sampled], -1, 0).reshape(prey, -1)
    if settings.diet_items is not None:
        shares = portable_exp(_log_shares(log_kills)).T.reshape(len(replicates), len(sampled), prey)
        fields["items"] = log_diet.copy()
        fields["items"][:, sampled] = multinomial_counts(settings.diet_items, shares, errors("items", prey)[:, sampled])
    elif prey > 1:
        counters = np.repeat(replicates, len(sampled)), np.tile(steps[sampled], len(replicates))
        observed = _observe_diet(log_kills, settings, seed, *counters)
        log_diet[:, sampled] = observed.T.reshape(len(replicates), len(sampled), prey)
    return Series(true + sd * errors("counts", prey + 1) if sd.any() else true, log_diet, labels=None, **fields)


def _kills_per_predator(settings: FoodWebSettings, log_state: Array) -> Array:
    """In the step that starts at each state. A run that has all but died out is held at a trace."""
    values = {name: getattr(settings, name) for name in settings.form.parameters(settings.prey)}
    state = portable_exp(np.clip(log_state, _LOG_TRACE, -_LOG_TRACE))
    return np.minimum(plain.kills(settings.form, values, state)[0] / state[..., -1:], 1e15)


def _observe_diet(
    log_kills: Array,
    settings: FoodWebSettings,
    seed: int,
    replicate: NDArray[np.int64],
    step: NDArray[np.int64],
) -> Array:
    """Log shares, [prey, observation]. The error treats every prey alike."""
    prey, key = settings.prey, stream_key(seed, "foodweb diet")
    if settings.diet_scale == "logit":
        errors = normals(key, (replicate, step, 0), prey).T
        return _log_shares(log_kills + settings.diet_sd / math.sqrt(2) * errors)

    true = portable_exp(_log_shares(log_kills))
    observed = np.full_like(true, np.nan)
    pending = np.flatnonzero(np.isfinite(true).all(axis=0))
    for redraw in range(_DIET_REDRAWS):
        if not len(pending):
            break
        errors = normals(key, (replicate[pending], step[pending], redraw), prey).T
        # Centred so that the shares still sum to 1, and rescaled so that each has SD diet_sd.
        errors = (errors - sum(errors) / prey) * (settings.diet_sd * math.sqrt(prey / (prey - 1)))
        shares = true[:, pending] + errors
        is_valid = (shares > 0).all(axis=0)
        observed[:, pending] = np.where(is_valid, shares, np.nan)
        pending = pending[~is_valid]
    return portable_log(observed)


def _log_shares(logs: Array) -> Array:
    logs = logs - logs.max(axis=0)
    return np.asarray(logs - portable_log(sum(portable_exp(logs))))


def as_response(settings: FoodWebSettings, name: str) -> dict[str, Any]:
    """The changes that give another response, with the same kills at this scenario's usual abundances."""
    response, prey = RESPONSES[name], range(1, settings.prey + 1)
    own = settings.model_copy(update={"redraw_limit": settings.redraw_limit or 1000})
    logs = next(simulate([own], 0, range(1, WIDTH + 1))).data.log_abundance.reshape(-1, settings.prey + 1)
    state = np.exp(np.nanmedian(logs, axis=0)) if np.isfinite(logs).any() else np.array(settings.start)
    state = np.maximum(state, settings.extinct_below)
    values = {each: getattr(settings, each) for each in settings.form.parameters(settings.prey)}
    rate = plain.kills(settings.form, values, state)[1] * state[:-1] / state[-1]
    handling = np.array([values.get(f"h{i}", 0.0) * response.has_handling for i in prey])
    c = rate / (1 - rate @ handling) / availability(state[:-1], state[-1], response.theta, response.m)
    return {"response": name} | {f"c{i}": float(f"{c[i - 1]:.4g}") for i in prey}
