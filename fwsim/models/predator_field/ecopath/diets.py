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

_EXACT, _ROUNDING, _MOST_ROUNDING = 1e-3, 0.02, 0.05


class Diets(NamedTuple):
    shares: Array  # [prey, predator], over all the groups
    remarks: list[str]


def read_diets(
    diet: Table, label_column: str, predators: dict[str, str], base: Table, names: list[str], eats: NDArray[np.bool_]
) -> Diets:
    """`predators` gives each heading's group, and `eats` says which of the groups are consumers."""

    def places(given: Sequence[str], is_row: bool) -> list[int]:
        found: list[int] = []
        for position, name in enumerate(given):
            place = len(names) if is_row and name_key(name) in ("import", "imports") else find_group(name, names)
            if place is None or place in found:
                unknown = f"{name!r} is not a group of {base.name}. {suggest(name, names)}"
                row, column = (position, label_column) if is_row else (None, list(predators)[position])
                raise diet.error(row, column, unknown if place is None else f"{name!r} is listed twice. Keep one.")
            found.append(place)
        return found

    rows, columns = places(diet.labels(label_column), is_row=True), places(list(predators.values()), is_row=False)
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

    totals, rescaled = shares.sum(axis=0), []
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
    """How far from 1 rounding can take the sum. Whole percentages can each be off by half of one."""
    is_coarse = np.allclose(shares, shares.round(2), rtol=0, atol=1e-9)
    return float(np.clip(is_coarse * np.count_nonzero(shares) / 200, _ROUNDING, _MOST_ROUNDING))
