"""A food web, and the weights that it gives each predator.

    α_ij = QB_j DC_ij / B_i

is the share of prey i that a unit of predator j eats in a year, so Σ_j α_ij B_j is the predation mortality of i.
Several stanzas taken as one are averaged by their biomass, whether as prey or as predator.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from fwsim.numerics import Array
from fwsim.tables import Table

Places: TypeAlias = tuple[int, ...]  # of one group, or of the stanzas that are taken as one

MAX_GROUPS = 1_000
_MOST_EFFICIENCY = 1.01  # rounded inputs put a fully used group a little over 1


@dataclass(frozen=True)
class Ecopath:
    """The living groups of an Ecopath model."""

    name: str
    groups: list[str]
    biomass: Array
    alpha: Array  # [prey, predator]
    efficiency: Array  # EE: (predation + catch + accumulation) / production; NaN where the table does not settle it
    stanzas: Mapping[str, Places] = field(default_factory=dict)  # by species, youngest first
    remarks: Sequence[str] = ()
    unordered: Sequence[str] = ()  # species whose stanzas are as they were listed, since nothing shows their ages

    def mean(self, values: Array, places: Places) -> Array:
        """Average the values of these groups along the first axis, weighted by their biomasses."""
        weights = self.biomass[list(places)]
        return np.asarray(weights / weights.sum() @ values[list(places)])

    def is_balanced(self, places: Places) -> bool:
        return not (self.efficiency[list(places)] > _MOST_EFFICIENCY).any()

    def title(self, places: Places) -> str:
        return " + ".join(self.groups[place] for place in places)


def name_key(name: str) -> str:
    """Strip a name of its punctuation, which R turns into dots in a heading. Signs stay, as in Cod <40 and Cod >40."""
    return re.sub(r"[^\w<>≤≥+]|_", "", name.casefold()) or name


def find_group(name: str, groups: Sequence[str]) -> int | None:
    """Return the place of the one group that has this name, give or take case and punctuation, or else None."""
    if name in groups:
        return groups.index(name)
    matches = [place for place, group in enumerate(groups) if name_key(group) == name_key(name)]
    if len(matches) != 1:
        return None
    return matches[0]


def group_names(table: Table, column: str) -> list[str]:
    if len(table) > MAX_GROUPS:
        raise table.error(None, None, f"{len(table):,} groups are over the limit of {MAX_GROUPS:,}.")
    names = table.labels(column)
    table.require(column, [name not in names[:row] for row, name in enumerate(names)], "a group is listed twice")
    return names
