"""Reads Rpath's two stanza tables, which tie each stanza's biomass and consumption to the leading one's.

In a stable age structure, at an age of a months,

    numbers       l(a) = exp(−Σ_{m < a} (Z(m) + BAB) / 12)
    weight        w(a) = (1 − exp(−3 K (1 − d) a / 12)) ^ (1 / (1 − d))
    consumption   w(a) ^ d

with Z, BAB and K per year. A stanza's biomass is Σ l w over its months, and its QB is Σ l w^d / Σ l w, each up to a
factor that the leading stanza sets.
"""

from typing import NamedTuple

import numpy as np

from fwsim.errors import suggest
from fwsim.models.predator_field.ecopath.web import Places, find_group, group_names
from fwsim.numerics import Array
from fwsim.tables import Table

SPECIES_COLUMNS = ("StGroupNum", "StanzaGroup", "VBGF_Ksp", "VBGF_d")
STANZA_COLUMNS = ("StGroupNum", "Group", "First", "Last", "Z", "Leading")
_MONTHS = 6000  # the oldest stanza has no end
_USUAL_EXPONENT = 2 / 3
_TRUE, _FALSE = ("true", "t", "1", "yes"), ("false", "f", "0", "no")


class Species(NamedTuple):
    """A species that is split into stanzas.

    Each array has a value for each stanza, youngest first. Those called relative are 1 for the leading stanza.
    """

    name: str
    places: Places
    leading: int
    mortality: Array
    relative_biomass: Array
    relative_consumption: Array


def read_stanzas(species: Table, stanzas: Table, living: Table) -> list[Species]:
    """Read the two tables, which are linked by StGroupNum. `living` holds the model's living groups."""
    species = species.take(~np.isnan(species.numbers("StGroupNum")))
    stanzas = stanzas.take(~np.isnan(stanzas.numbers("StGroupNum")))
    names = group_names(species, "StanzaGroup")
    numbers = species.numbers("StGroupNum")
    is_new = [number not in numbers[:row] for row, number in enumerate(numbers)]
    species.require("StGroupNum", is_new, "it is listed twice")
    owners = stanzas.numbers("StGroupNum")
    groups = living.labels("Group")
    stanzas.require("StGroupNum", np.isin(owners, numbers), f"{species.name} has no such number")
    species.require("StGroupNum", np.isin(numbers, owners), f"{stanzas.name} has no stanza with this number")

    places = []
    for row, name in enumerate(group_names(stanzas, "Group")):
        place = find_group(name, groups)
        if place is None:
            trouble = f"{name!r} is not a living group of {living.name}. {suggest(name, groups)}"
            raise stanzas.error(row, "Group", trouble)
        places.append(place)
    by_age = np.argsort(stanzas.numbers("First"), kind="stable")
    split = []
    for row, (name, number) in enumerate(zip(names, numbers, strict=True)):
        stanza_rows = by_age[owners[by_age] == number]
        stanza_places = tuple(places[stanza] for stanza in stanza_rows)
        split.append(_species(name, stanza_places, species.take([row]), stanzas.take(stanza_rows)))
    return split


def _species(name: str, places: Places, growth: Table, stanzas: Table) -> Species:
    """Check one species' rows, and work out its stable age structure."""

    def optional(column: str, default: float) -> float:
        if not growth.has(column):
            return default
        return float(np.nan_to_num(growth.numbers(column)[0], nan=default))

    [curvature] = growth.numbers("VBGF_Ksp")
    exponent = optional("VBGF_d", _USUAL_EXPONENT)
    growth.require("VBGF_Ksp", 1e-4 <= curvature <= 100, "von Bertalanffy's K must be from 0.0001 to 100 a year")
    growth.require("VBGF_d", 0 < exponent <= 0.95, "it must be above 0, and at most 0.95")
    first, last, mortality = (stanzas.numbers(column) for column in ("First", "Last", "Z"))
    stanzas.require("First", (first >= 0) & (first < _MONTHS) & (first % 1 == 0), f"give whole months, under {_MONTHS}")
    follows = (first[1:] == last[:-1] + 1) & (np.diff(first) > 0)
    stanzas.require("First", np.r_[True, follows], "a stanza must start the month after the Last of the one before")
    losses = mortality + optional("BAB", 0.0)
    is_finite = (mortality > 0) & (np.abs(losses) <= 100) & np.r_[np.ones(len(first) - 1, bool), losses[-1] > 0]
    stanzas.require("Z", is_finite, "it must be above 0 and at most 100 a year, as must Z + BAB in the oldest stanza")
    flags = [label.casefold() for label in stanzas.labels("Leading")]
    stanzas.require("Leading", np.isin(flags, _TRUE + _FALSE), "it must be TRUE or FALSE")
    if len(leaders := np.flatnonzero(np.isin(flags, _TRUE))) != 1:
        raise stanzas.error(0, "Leading", f"{name!r} has {len(leaders)} leading stanzas. Make one of them TRUE.")

    ages = np.arange(first[0], _MONTHS)
    stanza = np.searchsorted(first, ages, side="right") - 1
    with np.errstate(all="ignore"):
        alive = np.exp(-np.r_[0, np.cumsum(losses[stanza[:-1]])] / 12)
        weight = (-np.expm1(-3 * curvature * (1 - exponent) * ages / 12)) ** (1 / (1 - exponent))
        biomass = np.bincount(stanza, alive * weight)
        consumption = np.bincount(stanza, alive * weight**exponent) / biomass
    stanzas.require("Z", np.isfinite(consumption), "this stanza has no biomass. Check Z, and that ages are in months")
    [leader] = leaders
    return Species(
        name, places, places[leader], mortality, biomass / biomass[leader], consumption / consumption[leader]
    )
