"""Warns when the kills of a step imply that more prey were eaten than were counted, which the model cannot fit."""

import numpy as np

from fwsim.models.foodweb.columns import Columns
from fwsim.models.foodweb.options import FoodWebOptions
from fwsim.models.foodweb.series import Series
from fwsim.numerics import Array
from fwsim.tables import Table
from fwsim.tables.sheet import counted

_FALSE_ALARMS = 0.05  # in a series whose predators eat every prey at every step
_UNKNOWN_COUNTING_SD = 0.3
_SDS_OF_DOUBT = 2.5
_SCATTER = 1.5  # by which a rate, or an overdispersed count of kills, may well be too high


def doubt_kills(table: Table, columns: Columns, options: FoodWebOptions, series: Series) -> None:
    """Note a doubt on the table for each prey whose kills exceed its numbers by more than error could explain."""
    if columns.indices or not (columns.kills or columns.rates):
        return

    abundance, variance = _abundances(series, options)
    if series.removed is not None and options.removal_timing == "start":
        abundance = abundance - np.nan_to_num(series.removed[0])
    abundance = np.where(abundance > 0, abundance, np.nan)
    duration = np.where(series.durations[0] > 0, series.durations[0], 1.0)
    for i, column in enumerate(columns.kills or columns.rates):
        highest_rate = abundance[:, i] / abundance[:, -1] / duration
        allowed = highest_rate * np.exp(_SDS_OF_DOUBT * np.sqrt(variance[:, i] + variance[:, -1]))
        rate, is_beyond_chance = _rates(series, i, allowed, "kills" in (options.overdispersed or ()))
        if not is_beyond_chance:
            continue
        excess = np.nan_to_num(rate / highest_rate)
        worst = int(excess.argmax())
        message = (
            f"at this kill rate the predators would eat {excess[worst] * abundance[worst, i]:,.3g} prey in a step, and "
            f"{columns.prey[i]!r} has only {abundance[worst, i]:,.3g}. Kills exceed the prey at "
            f"{counted(int((excess > 1).sum()), 'time')}, which no candidate allows. If the prey's or the predator's "
            "column is an index, name it with --index. Otherwise check the units: both must cover the same area, and "
            "kills must be per predator and per step."
        )
        table.note_doubt("excess kills", int(series.named.timeline.row[worst, 0]), column, message)


def _abundances(series: Series, options: FoodWebOptions) -> tuple[Array, Array]:
    """Return the counts as abundances, and the variances of their logs, each as [step, species]."""
    abundance = np.exp(series.log_abundance[0])
    if options.has_counts:
        counts = np.exp(series.counts[0])

        total = np.nansum(counts, axis=1)
        total[total == 0] = np.nan
        abundance = total / np.where(np.isnan(counts), 0, series.count_efforts[0]).sum(axis=1)
        if options.counting_error == "negative_binomial":
            return abundance, 1 / total + _UNKNOWN_COUNTING_SD**2
        return abundance, 1 / total
    if options.counting_error == "estimated":
        return abundance, np.full(abundance.shape, _UNKNOWN_COUNTING_SD**2)
    if series.count_sd is not None:
        return abundance, np.nan_to_num(series.count_sd[0]).max(axis=1) ** 2
    return abundance, np.zeros(abundance.shape)


def _rates(series: Series, prey: int, allowed: Array, is_overdispersed: bool) -> tuple[Array, bool]:
    """Return the kills per predator in each step, and whether they exceed `allowed` by more than their own error."""
    if series.rates is not None:
        rate = series.rates[0, :, prey]
        return rate, _are_often_above(rate, allowed)
    from scipy.special import gammainc

    assert series.kills is not None
    assert series.effort is not None
    kills, effort = series.kills[0, :, prey], np.where(series.effort[0] > 0, series.effort[0], np.nan)
    rate = kills / effort
    chance_of_so_many = gammainc(np.maximum(kills, 1), allowed * effort)
    is_beyond_chance = bool(((kills > 0) & (chance_of_so_many < _FALSE_ALARMS / len(kills))).any())
    if is_overdispersed:
        return rate, is_beyond_chance and _are_often_above(rate, allowed)
    return rate, is_beyond_chance


def _are_often_above(rate: Array, allowed: Array) -> bool:
    return bool(np.sum(rate > _SCATTER * allowed) >= max(2, np.sum(~np.isnan(rate)) / 10))
