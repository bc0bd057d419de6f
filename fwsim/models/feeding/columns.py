"""Finds and reads the columns of a predator, its prey and its diet, for the models of time series."""

import itertools
import logging
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.tables import Table

log = logging.getLogger(__name__)

_ROUNDING_IN_SHARES = 0.025


class Options(Protocol):
    predator: str
    prey: list[str] | None
    diet: list[str] | None
    diet_sd: list[str] | None
    mass: list[float] | None
    digestibility: list[float] | None


def numbered(table: Table, stem: str) -> list[str]:
    """The headings stem1, stem2 and so on, for as long as the table has them."""
    return [table.heading(name) for name in itertools.takewhile(table.has, (f"{stem}{i}" for i in itertools.count(1)))]


def require_one_each(key: str, given: Sequence[object] | None, owners: Sequence[str], owner: str) -> None:
    if given and len(given) != len(owners):
        raise SettingError(key, f"give it once for each {owner}: {len(owners)} times, not {len(given)}.")


def companions(table: Table, owners: Sequence[str], named: Sequence[str] | None, suffix: str) -> dict[str, str]:
    """Each owner's column of errors: the one named, or else its own heading and the suffix, if the table has that."""
    pairs = zip(owners, named or [owner + suffix for owner in owners], strict=True)
    return {owner: table.heading(name) for owner, name in pairs if named or table.has(name)}


def refuse_repeats(table: Table, headings: Sequence[str]) -> None:
    if repeated := [heading for heading in headings if headings.count(heading) > 1]:
        raise table.error(None, repeated[0], "it is named twice. Each column can play one part.")


def read_shares(table: Table, columns: Sequence[str], prey: int, allows_zero: bool = False) -> Array:
    """Read the diet, as [row, prey]. One missing share in a row is the remainder. With more, its diet is missing."""
    shares = np.full((len(table), prey), np.nan)
    for i, column in enumerate(columns):
        share = shares[:, i] = table.numbers(column)
        table.require(
            column, ~(share > 1), "a diet share cannot be above 1. Divide percentages by 100, or add a % sign"
        )
        table.require(column, ~(share < 0), "a diet share cannot be negative")
        table.require(
            column,
            ~(share < 1e-300) | (allows_zero & (share == 0)),
            "a diet share must be above 0, because the likelihood takes its log. Enter the detection limit, "
            "or leave the row's shares empty",
        )
    missing, total = np.isnan(shares).sum(axis=1), np.nansum(shares, axis=1)
    if allows_zero:
        leaves_none = total > 1 + 1e-9
    else:
        leaves_none = total >= 1
    faults = {
        "they must sum to 1": (missing == 0) & (np.abs(total - 1) > _ROUNDING_IN_SHARES),
        "some must be left for the other prey": (missing > 0) & leaves_none,
    }
    for fault, is_wrong in faults.items():
        for row in np.flatnonzero(is_wrong).tolist():
            raise table.error(row, columns[-1], f"the diet shares in this row sum to {total[row]:g}, but {fault}.")
    if partial := int(((missing > 1) & (total > 0)).sum()):
        log.warning("%s: the diet in %d rows lacks two or more shares, and is not used.", table.name, partial)
    remainder = np.where(total > 1 - 1e-12, 0, 1 - total)
    return np.where(np.isnan(shares) & (missing == 1)[:, None], remainder[:, None], shares)


def read_share_sds(table: Table, columns: Sequence[str], sd_columns: Mapping[str, str], prey: int) -> Array:
    """[row, prey], and NaN where there is none. `sd_columns` holds that of each diet column that has one."""
    sds = np.full((len(table), prey), np.nan)
    for i, column in enumerate(columns):
        if sd_column := sd_columns.get(column):
            share, sds[:, i] = table.numbers(column), table.numbers(sd_column)
            table.require(sd_column, np.isnan(share) | (sds[:, i] >= 0), "each share needs an SD of 0 or more")
            advice = "no share can have an SD above 0.5. Give the SD on the scale of the share"
            table.require(sd_column, ~(sds[:, i] > 0.5), advice)
    return sds
