"""Reads a diet matrix, with prey in rows and predators in columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import suggest
from fwsim.models.predator_field.ecopath.web import find_group, name_key
from fwsim.models.predator_field.series import amounts
from fwsim.numerics import Array
from fwsim.tables import Table
from fwsim.tables.sheet import counted

# How far from 1 a diet's sum may be.
_EXACT = 1e-3  # up to this, it is used as it is
_ROUNDING = 0.02  # up to this, it is rescaled
_MOST_ROUNDING = 0.05  # the same, for a long diet in whole percentages


class Diets(NamedTuple):
    shares: Array  # [prey, predator], over all the groups
    remarks: list[str]


def read_diets(
    diet: Table, label_column: str, predators: dict[str, str], base: Table, names: list[str], eats: NDArray[np.bool_]
) -> Diets:
    """Read the diets, and rescale those that miss a sum of 1 only by rounding.

    `predators` gives the group that each heading stands for. `names` are the groups of the table `base`, and `eats`
    says which of them are consumers.
    """

    def new_place(name: str, place: int | None, earlier: Sequence[int], row: int | None, column: str) -> int:
        if place is None:
            raise diet.error(row, column, f"{name!r} is not a group of {base.name}. {suggest(name, names)}")
        if place in earlier:
            raise diet.error(row, column, f"{name!r} is listed twice. Keep one.")
        return place

    rows: list[int] = []
    for row, name in enumerate(diet.labels(label_column)):
        if name_key(name) in ("import", "imports"):  # food from outside the web has a place after all the groups
            rows.append(new_place(name, len(names), rows, row, label_column))
        else:
            rows.append(new_place(name, find_group(name, names), rows, row, label_column))
    columns: list[int] = []
    for heading, name in predators.items():
        columns.append(new_place(name, find_group(name, names), columns, None, heading))
    diet.use("the prey's names", label_column)
    diet.use("diets", *predators)
    for place in np.flatnonzero(eats).tolist():
        if place not in columns:
            raise diet.error(None, None, f"{names[place]!r}, a consumer in {base.name}, has no column. Add its diet.")
    shares = np.zeros((len(names) + 1, len(names)))
    for heading, place in zip(predators, columns, strict=True):
        shares[rows, place] = np.nan_to_num(amounts(diet, heading))
    if np.median(shares.sum(axis=0)[eats]) > 50:  # percentages
        shares /= 100

    totals = shares.sum(axis=0)
    rescaled = []
    for heading, place in zip(predators, columns, strict=True):
        miss = round(abs(totals[place] - 1), 12)
        if not eats[place] and totals[place] > 0:
            raise diet.error(None, heading, f"it has a diet, but is not a consumer in {base.name}. Correct one table.")
        if eats[place] and miss > (allowed := _rounding(shares[:, place])):
            trouble = f"the diet of {names[place]!r} sums to {totals[place]:.6g}"
            raise diet.error(None, heading, f"{trouble}. With the Import row, it must be within {allowed:g} of 1.")
        if eats[place] and miss > _EXACT:
            shares[:, place] /= totals[place]
            rescaled.append(place)
    if not rescaled:
        return Diets(shares[:-1], [])
    worst = max(rescaled, key=lambda place: abs(totals[place] - 1))
    remark = (
        f"{diet.name}: rescaled {counted(len(rescaled), 'diet')} to sum to 1. That of {names[worst]} was furthest "
        f"off, at {totals[worst]:.4g}."
    )
    return Diets(shares[:-1], [remark])


def _rounding(shares: Array) -> float:
    """Return how far from 1 rounding can take the sum. Whole percentages can each be off by half a point."""
    if not np.allclose(shares, shares.round(2), rtol=0, atol=1e-9):
        return _ROUNDING
    return float(np.clip(np.count_nonzero(shares) / 200, _ROUNDING, _MOST_ROUNDING))
