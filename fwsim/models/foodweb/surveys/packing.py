"""Lays a batch of surveys out for the kernel, under one data model and one view of the counting error."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from fwsim.models.foodweb.responses import for_each_species
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.surveys import terms
from fwsim.numerics import Array
from fwsim.numerics.criteria import LOG_2PI
from fwsim.numerics.vector_math import portable_exp, portable_log

EXACT = 1e-5  # the SD that stands for a count with no error
LEAST_ZERO_SD = 0.2  # Laplace's method needs the edge of a detection limit to be soft
_UNSEEN_START = 0.01  # the precision that keeps a first state with no count from drifting: an SD of 10


class Block(NamedTuple):
    """Terms that share an SD. Arrays are [series]."""

    observations: Array
    scatter: Array | float = 0.0  # the part of the terms that no state changes
    constant: Array | float = 0.0  # in the log-likelihood, whatever the SD
    name: str | None = None  # of the SD, if it is estimated


@dataclass(frozen=True)
class Packed:
    rows: Array  # [series, row, field, species], with the fields of `terms`
    length: NDArray[np.int64]  # [series]
    log_mean: Array  # [series, species]
    blocks: list[Block]  # each species' process, each species' counts, the diet, then the kills
    constant: Array  # [series]: the log-likelihood is this minus the kernel's cost
    n_obs: NDArray[np.int64]  # [series]; as when counts are exact, each site's first row is given
    has_diet: bool
    has_kills: bool


def pack(series: Series, counting_error: str, uses_diet: bool, uses_kills: bool) -> Packed:
    count, length, size = series.log_abundance.shape
    rows, is_linked = np.zeros((count, length, terms.DATA_FIELDS, size)), series.durations > 0
    follows = np.c_[np.zeros(count, bool), is_linked[:, :-1]]
    is_real, duration = is_linked | follows, np.where(is_linked, series.durations, 1.0)
    rows[:, :, terms.DURATION], rows[:, :, terms.IS_LINKED] = duration[..., None], is_linked[..., None]
    links = is_linked.sum(axis=1).astype(np.float64)
    constant = -0.5 * (LOG_2PI * links + _total(portable_log(duration)))
    blocks = [Block(links, 0.0, constant, name) for name in for_each_species("sigma", size - 1)]

    log_mean, zeros = _log_mean(series.log_abundance, is_real), np.isneginf(series.counts) & is_real[..., None, None]
    blocks += _add_counts(rows, series, counting_error, log_mean, is_real, zeros)
    is_unseen_start = ~follows[..., None] & (rows[:, :, terms.PRECISION] == 0)
    rows[:, :, terms.ANCHOR] = np.where(is_real[..., None], _UNSEEN_START * is_unseen_start, 1.0)

    log_unit = log_mean[:, None, :-1] - log_mean[:, None, -1:]  # of q
    rows[:, :, terms.UNIT, :-1] = portable_exp(log_unit)
    nothing = Block(np.zeros(count))
    blocks.append(_add_diet(rows, series, log_unit, is_linked) if uses_diet else nothing)
    blocks.append(_add_kills(rows, series, log_unit, is_real) if uses_kills else nothing)
    observations = sum(block.observations for block in blocks[size:]) + zeros.sum(axis=(1, 2, 3))
    return Packed(
        rows=rows,
        length=np.where(is_real, np.arange(1, length + 1), 1).max(axis=1),
        log_mean=log_mean,
        blocks=blocks,
        constant=sum(block.constant for block in blocks) + 0.5 * LOG_2PI * size * is_real.sum(axis=1),
        n_obs=np.maximum(observations - size * (is_real & ~follows).sum(axis=1), 0).astype(np.int64),
        has_diet=uses_diet,
        has_kills=uses_kills,
    )


def _total(values: Array) -> Array:
    """Over all but the first axis, in order, so that padding cannot change the last bits."""
    return np.asarray(values.reshape(len(values), -1).cumsum(axis=1)[:, -1])


def _x_log_y(x: NDArray[Any], y: Array) -> Array:
    return np.asarray(x * portable_log(np.where(x > 0, y, 1.0)))


def _log_mean(logs: Array, is_real: NDArray[np.bool_]) -> Array:
    is_seen = np.isfinite(logs) & is_real[..., None]
    peak = np.where(is_seen, logs, -np.inf).max(axis=1, initial=-1e300)
    total = np.where(is_seen, portable_exp(logs - peak[:, None]), 0.0).cumsum(axis=1)[:, -1]
    return np.where(total > 0, peak + portable_log(total / np.maximum(is_seen.sum(axis=1), 1)), 0.0)


def _add_counts(
    rows: Array, series: Series, error: str, log_mean: Array, is_real: NDArray[np.bool_], zeros: NDArray[np.bool_]
) -> list[Block]:
    """Repeats reduce to their weighted mean, and their scatter around it. With no error, they are one count."""
    counts = (series.log_abundance[:, :, None] if error == "none" else series.counts) - log_mean[:, None, None]
    is_seen = np.isfinite(counts) & is_real[..., None, None]
    sd = np.full(counts.shape, 1.0 if error == "estimated" else EXACT)
    if error == "known" and series.count_sd is not None:
        sd = np.fmax(series.count_sd, EXACT)
    counts, weights = np.where(is_seen, counts, 0.0), np.where(is_seen, 1 / (sd * sd), 0.0)
    precision = rows[:, :, terms.PRECISION] = weights.sum(axis=2)
    mean = (weights * counts).sum(axis=2) / np.where(precision > 0, precision, 1.0)
    scatter, log_weights = 0.5 * weights * (counts - mean[:, :, None]) ** 2, _x_log_y(is_seen, weights)
    rows[:, :, terms.COUNT] = _filled_in(mean, precision > 0, is_real)
    if series.detection_limit is not None:
        rows[:, :, terms.ZEROS] = zeros.sum(axis=2)
        rows[:, :, terms.DETECTION_LIMIT] = (series.detection_limit - log_mean)[:, None]
        usual = np.nanmedian(np.where(is_seen, sd, np.nan), axis=(1, 2)) * (error == "known")
        rows[:, :, terms.ZERO_SD] = np.fmax(usual, LEAST_ZERO_SD)[:, None]
    blocks = []
    for j, name in enumerate(for_each_species("abundance_sd", series.prey)):
        seen = is_seen[..., j].sum(axis=(1, 2)).astype(np.float64)
        constant = 0.5 * (_total(log_weights[..., j]) - LOG_2PI * seen)
        blocks.append(Block(seen, _total(scatter[..., j]), constant, name if error == "estimated" else None))
    return blocks


def _filled_in(mean: Array, is_seen: NDArray[np.bool_], is_real: NDArray[np.bool_]) -> Array:
    """Where the search for the states starts: between the neighbouring counts."""
    filled, times = mean.copy(), np.arange(mean.shape[1])
    for i, j in np.argwhere((is_real[..., None] & ~is_seen).any(axis=1) & is_seen.any(axis=1)).tolist():
        seen = is_seen[i, :, j]
        filled[i, :, j] = np.where(is_real[i], np.interp(times, times[seen], mean[i, seen, j]), 0.0)
    return filled


def _add_diet(rows: Array, series: Series, log_unit: Array, is_linked: NDArray[np.bool_]) -> Block:
    """Items are multinomial. Shares have normal log ratios, unless one is 0.

    Then they are items in a sample of unknown size, 1 / σ², by extended quasi-likelihood (Nelder & Pregibon 1987).
    """
    prey = series.prey

    def starting(values: Array | None) -> Array:
        """Moved to the row that starts the step."""
        assert values is not None
        moved = np.roll(values, -1, axis=1)
        return np.where(is_linked.reshape(*is_linked.shape, *[1] * (values.ndim - 2)), moved, np.nan)

    if series.items is None and series.shares is None:
        log_shares = starting(series.log_diet)
        has_diet = np.asarray(np.isfinite(log_shares).all(axis=2))
        sd = np.ones(has_diet.shape) if series.diet_sd is None else np.where(has_diet, starting(series.diet_sd), 1.0)
        rows[:, :, terms.LOG_SHARE, :-1] = np.where(has_diet[..., None], log_shares - log_unit, 0.0)
        rows[:, :, terms.SHARE_WEIGHT] = (2 * has_diet / (sd * sd))[..., None]
        diets = has_diet.sum(axis=1)
        constant = -0.5 * diets * ((prey - 1) * LOG_2PI + math.log(prey / 2 ** (prey - 1)))
        constant -= (prey - 1) * _total(portable_log(sd))
        return Block(diets * (prey - 1.0), 0.0, constant, "sigma_diet" if series.diet_sd is None else None)

    items = starting(series.items if series.shares is None else series.shares)
    items = np.where(np.isfinite(items).all(axis=2, keepdims=True), items, 0.0)
    total = items.sum(axis=2, keepdims=True)
    if series.items is None:
        items, total = items / np.where(total > 0, total, 1.0), np.sign(total)
    rows[:, :, terms.ITEMS, :-1], rows[:, :, terms.ALL_ITEMS] = items, total
    observations = (total > 0).sum(axis=(1, 2)) * (prey - 1.0)
    saturated = _total(_x_log_y(items, items)) - _total(_x_log_y(total, total))
    scatter = saturated - _total(items * log_unit)
    if series.items is None:
        return Block(observations, scatter, -0.5 * LOG_2PI * observations, "diet_dispersion")
    return Block(observations, scatter, saturated + _total(gammaln(total + 1)) - _total(gammaln(items + 1)))


def _add_kills(rows: Array, series: Series, log_unit: Array, is_real: NDArray[np.bool_]) -> Block:
    """Kills are Poisson. A rate has a variance in proportion to its mean, with a CV of σ at its column's mean."""
    given = series.kills if series.rates is None else series.rates
    assert given is not None
    effort = np.ones(given.shape) if series.effort is None else series.effort[..., None]
    is_seen = np.isfinite(given) & (effort > 0) & is_real[..., None]
    kills, effort = np.where(is_seen, given, 0.0), np.where(is_seen, effort, 0.0)
    observations = is_seen.sum(axis=(1, 2)).astype(np.float64)
    if series.rates is not None:
        mean = kills.cumsum(axis=1)[:, -1:] / np.maximum(is_seen.sum(axis=1, keepdims=True), 1)
        kills, effort = (each / np.where(mean > 0, mean, 1.0) for each in (kills, effort))
    exposure = effort * portable_exp(log_unit) / rows[:, :, terms.DURATION, :1]
    rows[:, :, terms.KILLS, :-1], rows[:, :, terms.EFFORT, :-1] = kills, exposure
    saturated = _total(_x_log_y(kills, kills) - kills)
    scatter = saturated - _total(_x_log_y(kills, exposure))
    if series.rates is None:
        return Block(observations, scatter, saturated - _total(gammaln(kills + 1)))
    spread = _total(_x_log_y(kills > 0, kills)) - 2 * _total(_x_log_y(effort > 0, effort))
    return Block(observations, scatter, -0.5 * (LOG_2PI * observations + spread), "sigma_rate")
