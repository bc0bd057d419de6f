"""Observes what truly happened as a given series was observed: in the same rows, and with the same efforts."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb.draws import Draws
from fwsim.models.foodweb.responses import for_each_species
from fwsim.models.foodweb.running import Course
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import COUNT_DISTRIBUTIONS
from fwsim.numerics import Array
from fwsim.numerics.quantiles import beta_draws, binomial_counts, gamma_draws, poisson_counts
from fwsim.numerics.vector_math import portable_exp, portable_log

SHARE_SD = "share_sd"  # among the values, for an error that is normal in the shares themselves and not in log ratios
_DIET_REDRAWS = 100_000
_LARGEST_MEAN = 1e15
_COPIED = (
    *("diet_sd", "shared_diet_error", "count_sd", "detection_limit"),
    *("effort", "duration", "clock", "site", "survey_effort"),
)


def observe(course: Course, like: Series, counting_error: str, values: Mapping[str, float], draws: Draws) -> Series:
    """A series for each run, which has an observation wherever `like` has one.

    Args:
        like: one series, or one for each run. Its errors, efforts, numbers of items, times and covariates carry over.
        counting_error: as a fit's.
        values: the parameters of observation, by the names of their estimates. Without its q a count is of the
            abundance itself, and without its phi a sample has no overdispersion.
    """
    runs = len(course.log_abundance)

    def for_each_run(shared: Array) -> Array:
        return np.broadcast_to(shared, (runs, *shared.shape[1:])).copy()

    fields: dict[str, Any] = {}
    for name in _COPIED:
        if getattr(like, name) is not None:
            fields[name] = for_each_run(getattr(like, name))
    fields["covariates"] = {key: for_each_run(column) for key, column in like.covariates.items()}
    fields |= _counts(course, like, counting_error, values, draws)
    fields |= _diets(course, like, values, draws)
    fields |= _kills(course, like, values, draws)
    return replace(like, **fields, removed=course.removed, labels=None)


def _counts(course: Course, like: Series, error: str, values: Mapping[str, float], draws: Draws) -> dict[str, Any]:
    def of_each_species(kind: str, default: float) -> Array:
        return np.array([values.get(name, default) for name in for_each_species(kind, like.prey)])

    def errors(purpose: str) -> Array:
        return draws.normals(purpose, repeats * species).reshape(logs.shape)

    repeats, species = like.counts.shape[2:]
    logs = course.log_abundance[:, :, None]
    if ((q := of_each_species("q", 1.0)) != 1).any():
        logs = logs + portable_log(q)
    if repeats > 1 or np.isnan(like.counts).any():
        logs = np.where(np.isnan(like.counts), np.nan, logs)

    if error in COUNT_DISTRIBUTIONS:
        mean = np.where(np.isnan(logs), np.nan, portable_exp(logs))
        if like.survey_effort is not None:
            mean = mean * like.survey_effort
        if (phi := of_each_species("count_phi", 0.0)).any():
            mean = mean * gamma_draws(phi, errors("count dispersion"))
        counts = poisson_counts(np.minimum(mean, _LARGEST_MEAN), errors("counts"))
        logs = np.where(counts == 0, -np.inf, portable_log(np.where(counts > 0, counts, np.nan)))
    elif error == "estimated":
        logs = logs + of_each_species("abundance_sd", 0.0) * errors("counts")
    elif error == "known" and like.count_sd is not None:
        logs = logs + like.count_sd * errors("counts")
    if like.detection_limit is not None:
        logs = np.where(logs < like.detection_limit[:, None, None], -np.inf, logs)

    if repeats == 1 and not np.isneginf(logs).any():
        return {"log_abundance": logs[:, :, 0], "log_counts": None}
    positives = np.isfinite(logs).sum(axis=2)
    total = np.where(np.isfinite(logs), logs, 0.0).sum(axis=2)
    return {"log_abundance": total / np.where(positives > 0, positives, np.nan), "log_counts": logs}


def _kills(course: Course, like: Series, values: Mapping[str, float], draws: Draws) -> dict[str, Array]:
    if like.kills is not None:
        assert course.kill_rate is not None
        assert like.effort is not None
        mean = np.where(np.isnan(like.kills), np.nan, like.effort[..., None] * course.kill_rate)
        if phi := values.get("kill_phi"):
            mean = mean * gamma_draws(np.array(phi), draws.normals("kill dispersion", like.prey))
        return {"kills": poisson_counts(mean, draws.normals("kills", like.prey))}
    if like.rates is None:
        return {}
    # A gamma variate has the mean and the variance that the fit assumes, and is never negative.
    assert course.kill_rate is not None
    mean = np.where(np.isnan(like.rates), np.nan, course.kill_rate)
    usual = np.nan_to_num(mean).cumsum(axis=1)[:, -1:] / np.maximum(np.isfinite(mean).sum(axis=1, keepdims=True), 1)
    squared_cv = values["sigma_rate"] ** 2 * usual / np.where(mean > 0, mean, np.nan)
    return {"rates": mean * gamma_draws(squared_cv, draws.normals("kill rates", like.prey))}


def _diets(course: Course, like: Series, values: Mapping[str, float], draws: Draws) -> dict[str, Array]:
    samples = next(field for field in (like.items, like.shares, like.log_diet) if field is not None)
    is_sampled = np.broadcast_to(~np.isnan(samples[..., 0]), course.log_diet.shape[:2])
    runs, rows = np.nonzero(is_sampled)
    # Prey first: NumPy is slow along a short last axis.
    log_kills = np.array([course.log_diet[..., i][is_sampled] for i in range(like.prey)])
    if like.shared_diet_error is not None:  # each run has its own
        errors = draws.normals("shared diet error", like.prey - 1)[:, 0]
        log_kills[1:] += (like.shared_diet_error * errors[:, None]).sum(axis=2)[runs].T

    def laid_out(observed: Array) -> Array:
        whole = np.full(course.log_diet.shape, np.nan)
        for i in range(like.prey):
            whole[..., i][is_sampled] = observed[i]
        return whole

    def in_samples(per_row: Array) -> Array:
        return np.asarray(np.broadcast_to(per_row, is_sampled.shape)[is_sampled])

    unobserved = {"log_diet": np.full(course.log_diet.shape, np.nan)}
    if like.items is not None:
        sizes = np.rint(in_samples(like.items.sum(axis=2)))
        return unobserved | {"items": laid_out(_items(log_kills, sizes, values.get("diet_phi"), draws, runs, rows))}
    if like.shares is not None:
        sizes = np.full(len(runs), max(1.0, round(values["diet_dispersion"] ** -2)))
        return unobserved | {"shares": laid_out(_items(log_kills, sizes, None, draws, runs, rows) / sizes)}
    if not len(runs):
        return unobserved
    if SHARE_SD in values:
        return {"log_diet": laid_out(_shares_with_error(log_kills, values[SHARE_SD], draws, runs, rows))}
    sd: Array | float
    if like.diet_sd is None:
        sd = values["sigma_diet"]
    else:
        sd = in_samples(like.diet_sd)
    errors = draws.normals_at("diet", like.prey, runs, rows, 0).T
    return {"log_diet": laid_out(_log_shares(log_kills + sd / math.sqrt(2) * errors))}


def _items(
    log_kills: Array, sizes: Array, phi: float | None, draws: Draws, runs: NDArray[np.intp], rows: NDArray[np.intp]
) -> Array:
    """Draw the items in each diet, [prey, sample], as a chain of binomials.

    With phi, they are Dirichlet-multinomial.
    """
    prey = len(log_kills)
    shares = portable_exp(_log_shares(log_kills)).T
    errors = draws.normals_at("items", prey, runs, rows, 0)
    items = np.empty(log_kills.shape)
    left = sizes
    for i in range(prey - 1):
        remaining = shares[:, i:].sum(axis=1)
        remaining = np.where(remaining > 0, remaining, 1)
        chance = shares[:, i] / remaining
        if phi:
            chance = beta_draws(chance, phi / remaining, draws.normals_at("diet dispersion", prey, runs, rows, 0)[:, i])
        items[i] = binomial_counts(left, chance, errors[:, i])
        left = left - items[i]
    items[-1] = left
    return items


def _shares_with_error(
    log_kills: Array, sd: float, draws: Draws, runs: NDArray[np.intp], rows: NDArray[np.intp]
) -> Array:
    """Add normal errors to the shares, and return their logs as [prey, sample].

    The errors treat every prey alike. They are drawn again for a sample in which any share is not above 0.
    """
    prey, true = len(log_kills), portable_exp(_log_shares(log_kills))
    observed = np.full_like(true, np.nan)
    pending = np.flatnonzero(np.isfinite(true).all(axis=0))
    for redraw in range(_DIET_REDRAWS):
        if not len(pending):
            break
        errors = draws.normals_at("diet", prey, runs[pending], rows[pending], redraw).T
        # Centred so that the shares still sum to 1, and rescaled so that each has that SD.
        errors = (errors - sum(errors) / prey) * (sd * math.sqrt(prey / (prey - 1)))
        shares = true[:, pending] + errors
        is_valid = (shares > 0).all(axis=0)
        observed[:, pending] = np.where(is_valid, shares, np.nan)
        pending = pending[~is_valid]
    return portable_log(observed)


def _log_shares(logs: Array) -> Array:
    logs = logs - logs.max(axis=0)
    return np.asarray(logs - portable_log(sum(portable_exp(logs))))
