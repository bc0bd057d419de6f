"""A fit's abundances, what it expects of each observation, and its functional response."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fwsim.models.continuous.dynamics import expected_path, kills_per_prey
from fwsim.models.continuous.fitter import Fit
from fwsim.models.continuous.parameters import Name
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.predictions import Kind, Prediction
from fwsim.numerics import Array
from fwsim.numerics.profile import Z_95

_FILTERS = 400  # posterior draws for which a Kalman filter is run
_CURVES = 2000  # posterior draws of the functional response
_POINTS = 50  # along that response
_MEDIAN_AND_LIMITS = (0.5, 0.025, 0.975)
_NUDGE = 1e-5  # in a log abundance


def predictions(surveys: Surveys, fit: Fit, survey_error: str) -> Iterator[Prediction]:
    """Yield the rows of --predictions for one fit."""
    labels, times = surveys.labels, surveys.shown_times

    def over_time(
        kind: Kind,
        variable: str,
        rows: Any,
        estimate: Array,
        lower: Any = np.nan,
        upper: Any = np.nan,
        observed: Any = np.nan,
    ) -> Prediction:
        at = {"time": times[rows], "data_model": fit.form.data_model}
        return Prediction(kind, variable, fit.form.candidate, at, estimate, lower, upper, observed)

    expected, sd = _forecasts(surveys, fit, survey_error)
    for i, name in enumerate(labels.prey):
        lower, median, upper = np.exp(fit.bands["log_prey"][..., i])
        yield over_time("state", name, slice(None), median, lower, upper)
        rows = np.isfinite(surveys.prey[:, i])
        seen, centre = surveys.prey[rows, i], expected[rows, i]
        residuals, spread = _errors(surveys, i, rows, centre, sd[rows, i], survey_error)
        forecast, lower, upper = np.exp([centre, centre - spread, centre + spread])
        yield over_time("fitted", name, rows, forecast, lower, upper, observed=seen)
        yield over_time("residual", name, np.flatnonzero(rows)[1:], residuals[1:])
    lower, median, upper = fit.bands["predator"]
    yield over_time("state", labels.predator, slice(-1), median, lower, upper)
    yield over_time("fitted", labels.predator, slice(-1), median, lower, upper, observed=surveys.predator[:-1])

    if fit.form.uses_diet:
        rows = surveys.has_diet
        dispersion = surveys.known_dispersion[rows] + fit.marginals[Name("diet_scatter")].median ** 2
        for i, name in enumerate(labels.prey):
            lower, median, upper = fit.bands["diet"][:, rows, i]
            seen = surveys.diet[rows, i]
            yield over_time("fitted", diet_variable(name), rows, median, lower, upper, observed=seen)
            variance = np.maximum(median * (1 - median), 1e-300) * dispersion / (1 + dispersion)
            yield over_time("residual", diet_variable(name), rows, (seen - median) / np.sqrt(variance))
    for i in range(surveys.prey_count):
        if fit.evidence[Name("c", i)].shows_predation:  # if not, the draws would show only the prior
            yield _response(surveys, fit, i)


def diet_variable(prey: str) -> str:
    return f"share of {prey} in the diet"


def _errors(surveys: Surveys, prey: int, rows: Any, centre: Array, sd: Array, survey_error: str) -> tuple[Array, Array]:
    """Return each count's residual, and half the width of its 95% interval on the log scale."""
    seen, se = surveys.prey[rows, prey], surveys.prey_se[rows, prey]
    log_seen, cv = _as_lognormal(seen, se, survey_error)
    total = np.hypot(sd, cv)
    return (log_seen - centre) / total, Z_95 * total


def _as_lognormal(seen: Array, se: Array, survey_error: str) -> tuple[Array, Array]:
    """Return the logs of counts, and their SDs. With a normal error, a count below its SE is taken as about that SE."""
    level = seen
    if survey_error == "normal":
        level = np.maximum(seen, se)
    return np.log(level), se / level


def _forecasts(surveys: Surveys, fit: Fit, survey_error: str) -> tuple[Array, Array]:
    """Return the mean and SD of each log N given the counts before it, as [survey, prey]. NaN precedes a first count.

    The posterior's states have seen each count, and would hide its error. So each draw runs an extended Kalman filter.
    """
    rates = fit.rates(_FILTERS)
    sigma = fit.draws_of("sigma", _FILTERS)
    gaps = np.diff(surveys.times)
    log_seen, cv = _as_lognormal(surveys.prey, surveys.prey_se, survey_error)
    predator_cv, is_seen = surveys.predator_se / surveys.predator, np.isfinite(log_seen)

    def advance(start: Array, t: int, log_factor: float = 0.0) -> Array:
        predator = surveys.predator[t : t + 1] * np.exp(log_factor)
        return np.asarray(expected_path(rates, start[:, None], predator, gaps[t : t + 1])[-1][:, 0])

    means, sds = np.full(log_seen.shape, np.nan), np.full(log_seen.shape, np.nan)
    mean, variance = np.zeros_like(sigma), np.zeros_like(sigma)
    for t in range(len(log_seen)):
        is_started = is_seen[:t].sum(axis=0) > 0
        means[t, is_started] = mean.mean(axis=0)[is_started]
        sds[t, is_started] = np.sqrt(variance.mean(axis=0) + mean.var(axis=0))[is_started]
        for i in range(surveys.prey_count):
            if not is_started[i]:
                if is_seen[t, i]:
                    mean[:, i] = log_seen[t, i]
                else:
                    mean[:, i] = fit.bands["log_prey"][1, t, i]
                variance[:, i] = np.nan_to_num(cv[t, i] ** 2)
            elif is_seen[t, i]:
                gain = variance[:, i] / (variance[:, i] + cv[t, i] ** 2)
                mean[:, i] += gain * (log_seen[t, i] - mean[:, i])
                variance[:, i] *= 1 - gain
        if t < len(gaps):
            ahead = advance(mean, t)
            by_prey = (advance(mean + _NUDGE, t) - ahead) / _NUDGE
            by_predator = (advance(mean, t, _NUDGE) - ahead) / _NUDGE
            mean = ahead
            variance = by_prey**2 * variance + (by_predator * predator_cv[t]) ** 2 + sigma**2 * gaps[t]
    return means, sds


def _response(surveys: Surveys, fit: Fit, prey: int) -> Prediction:
    """Return the kill rate against one prey's abundance, with the other prey at their geometric means."""
    states, name = fit.bands["log_prey"][1], surveys.labels.prey[prey]
    grid = np.linspace(0, np.exp(states[:, prey].max()), _POINTS)
    log_prey = np.tile(states.mean(axis=0), (_POINTS, 1))
    log_prey[1:, prey] = np.log(grid[1:])
    kills = kills_per_prey(fit.rates(_CURVES), log_prey)[..., prey] * grid
    median, lower, upper = np.quantile(kills, _MEDIAN_AND_LIMITS, axis=0)
    at: Mapping[str, Any] = {name: grid, "data_model": fit.form.data_model}
    variable = f"{name} killed per predator per {surveys.one_unit}"
    return Prediction("curve", variable, fit.form.candidate, at, median, lower, upper)
