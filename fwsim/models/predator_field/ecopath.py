"""An Ecopath model in Rpath's layout, and the weights that it gives each predator.

    α_ij = QB_j DC_ij / B_i

is the share of prey i that a unit of predator j eats in a year, so Σ_j α_ij B_j is the predation mortality of i.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import suggest
from fwsim.models.predator_field.series import amounts
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.tables import Table

BASE_COLUMNS = ("Group", "Type", "Biomass", "PB", "QB")
MAX_GROUPS = 1_000
DIET_TOLERANCE = 1e-3
_PRODUCER, _DETRITUS, _FLEET = 1, 2, 3  # types below 1 eat; a fraction is a mixotroph's share of production
_WORD = re.compile(r"[A-Z][a-z]+|[^\W\d_]+")  # also splits JuvCod
_JUVENILE, _ADULT = ("juv", "juvs", "juvenile", "juveniles"), ("ad", "adu", "adult", "adults")


@dataclass(frozen=True)
class Ecopath:
    """The living groups."""

    name: str
    groups: list[str]
    biomass: Array
    production: Array  # PB; NaN where the table does not give it
    alpha: Array  # [prey, predator]

    @property
    def predation_mortality(self) -> Array:
        return self.alpha @ self.biomass


def name_key(name: str) -> str:
    """Without punctuation, which R turns into dots in a heading. Signs stay, as in Cod <40 and Cod >40."""
    return re.sub(r"[^\w<>≤≥+]|_", "", name.casefold()) or name


def find_group(name: str, groups: Sequence[str]) -> int | None:
    if name in groups:
        return groups.index(name)
    matches = [place for place, group in enumerate(groups) if name_key(group) == name_key(name)]
    return matches[0] if len(matches) == 1 else None


def read_ecopath(base: Table, diet: Table) -> Ecopath:
    if len(base) > MAX_GROUPS:
        raise base.error(None, None, f"{len(base):,} groups are over the limit of {MAX_GROUPS:,}.")
    names, types = base.labels("Group"), base.numbers("Type")
    base.require("Group", [name not in names[:row] for row, name in enumerate(names)], "a group is listed twice")
    is_known = ((types >= 0) & (types <= _PRODUCER)) | np.isin(types, [_DETRITUS, _FLEET])
    base.require("Type", is_known, "it must be 0 (consumer), 1 (producer), between those, 2 (detritus) or 3 (fleet)")
    is_living = types <= _PRODUCER
    living, eats = base.take(is_living), types[is_living] < _PRODUCER
    if not eats.any():
        raise base.error(None, "Type", "no group is a consumer, which is type 0.")

    production, consumption = _rates(living)
    living.require("QB", ~eats | (consumption > 0), "a consumer needs a QB above 0, or else both PB and ProdCons")
    shares = _read_diet(diet, base.name, names, types)[np.ix_(is_living, is_living)]
    eaten = shares * np.where(eats, consumption * (1 - types[is_living]), 0)
    biomass = amounts(living, "Biomass")
    living.require("Biomass", biomass != 0, "it must be above 0, or empty to be solved for")
    if np.isnan(biomass).any():
        biomass = _balance(living, biomass, production, eaten, _removals(living, types))
    return Ecopath(base.name, living.labels("Group"), biomass, production, eaten / biomass[:, None])


def _optional(table: Table, column: str) -> Array:
    return amounts(table, column) if table.has(column) else np.full(len(table), np.nan)


def _rates(living: Table) -> tuple[Array, Array]:
    """PB and QB. Either can be left to follow from the other and their ratio."""
    production, consumption, ratio = _optional(living, "PB"), amounts(living, "QB"), _optional(living, "ProdCons")
    ratio[ratio == 0] = np.nan
    return (
        np.where(np.isnan(production), consumption * ratio, production),
        np.where(np.isnan(consumption), production / ratio, consumption),
    )


def _read_diet(diet: Table, base_name: str, names: list[str], types: Array) -> Array:
    """[prey, predator] over all the groups."""
    label_column = "Group" if diet.has("Group") else diet.columns[0]
    headings = [heading for heading in diet.columns if heading != diet.heading(label_column)]
    labels = diet.labels(label_column)

    def places(given: Sequence[str], is_row: bool) -> list[int]:
        found: list[int] = []
        for position, name in enumerate(given):
            place = len(names) if is_row and name_key(name) in ("import", "imports") else find_group(name, names)
            if place is None or place in found:
                unknown = f"{name!r} is not a group of {base_name}. {suggest(name, names)}"
                row, column = (position, label_column) if is_row else (None, name)
                raise diet.error(row, column, unknown if place is None else f"{name!r} is listed twice. Keep one.")
            found.append(place)
        return found

    rows, columns = places(labels, is_row=True), places(headings, is_row=False)
    shares = np.zeros((len(names) + 1, len(names)))
    for heading, place in zip(headings, columns, strict=True):
        shares[rows, place] = np.nan_to_num(amounts(diet, heading))
        total = shares[:, place].sum()
        if types[place] >= _PRODUCER and total > 0:
            raise diet.error(None, heading, f"it has a diet, but is not a consumer in {base_name}. Correct its Type.")
        if types[place] < _PRODUCER and round(abs(total - 1), 12) > DIET_TOLERANCE:
            raise diet.error(
                None,
                heading,
                f"the diet sums to {total:.6g}. With the Import row, it must be within {DIET_TOLERANCE} of 1.",
            )
    for place in np.flatnonzero(types < _PRODUCER).tolist():
        if place not in columns:
            raise diet.error(None, None, f"{names[place]!r}, a consumer in {base_name}, has no column. Add its diet.")
    return shares[:-1]


def _removals(living: Table, types: Array) -> Array:
    """Catch and accumulation. After DetInput come a column for each detritus group, and two for each fleet."""
    fates, fleets = int((types == _DETRITUS).sum()), int((types == _FLEET).sum())
    first = living.columns.index(living.heading("DetInput")) + 1 + fates
    catches = living.columns[first : first + 2 * fleets]
    if len(catches) < 2 * fleets:
        raise living.error(
            None,
            None,
            f"to solve for an empty Biomass, DetInput must be followed by {fates} columns of detritus fates and "
            f"{2 * fleets} of landings and discards. Add them, or fill in every Biomass.",
        )
    return np.asarray(np.nansum([living.numbers("BioAcc"), *(amounts(living, name) for name in catches)], axis=0))


def _balance(living: Table, biomass: Array, production: Array, eaten: Array, removals: Array) -> Array:
    """Solves B_i PB_i EE_i = removals_i + Σ_j eaten_ij B_j for the biomasses that the table leaves empty."""
    unknown: NDArray[np.bool_] = np.isnan(biomass)
    used = production * _optional(living, "EE")
    living.require(
        "Biomass",
        ~unknown | (used > 0),
        "give it, or else PB and EE. For a multi-stanza group, copy it from the balanced model",
    )
    system = np.diag(used[unknown]) - eaten[np.ix_(unknown, unknown)]
    demand = removals[unknown] + eaten[np.ix_(unknown, ~unknown)] @ biomass[~unknown]
    solved = biomass.copy()
    solved[unknown] = np.linalg.lstsq(system, demand)[0]
    balances = np.ones(len(biomass), bool)
    balances[unknown] = np.isclose(system @ solved[unknown], demand, rtol=1e-6, atol=0)
    living.require("Biomass", balances & (solved > 0), "no biomass above 0 balances this group. Fill it in")
    return solved


def _without(stage_words: Sequence[str], group: str) -> str | None:
    """The rest of a name that has one of these words."""
    for word in _WORD.finditer(group):
        if word[0].casefold() in stage_words:
            rest = (group[: word.start()] + " " + group[word.end() :]).replace("( )", "").replace("( .)", "")
            return " ".join(rest.strip(" _-.,").split()) or None
    return None


def prey_groups(groups: Sequence[str], juveniles: Mapping[str, str], all_stages: bool) -> dict[str, int]:
    """Each prey's name, and the place of the group that stands for it. For a split prey, that is its juveniles."""
    split: dict[str, int] = {}
    for place, group in enumerate([] if all_stages else groups):
        if species := _without(_JUVENILE, group):
            split[species] = place
    for species, group in juveniles.items():
        if (found := find_group(group, groups)) is None:
            raise SettingError("juvenile", f"{group!r} is not a group of the model. {suggest(group, groups)}")
        split = {name: at for name, at in split.items() if at != found and name_key(name) != name_key(species)}
        split[species] = found

    named = {place: species for species, place in split.items()}
    adults = set(map(name_key, split))
    return {
        named.get(place, group): place
        for place, group in enumerate(groups)
        if place in named or name_key(_without(_ADULT, group) or group) not in adults
    }


def choose_prey(wanted: Sequence[str], prey: Mapping[str, int], groups: Sequence[str]) -> dict[str, int]:
    """A stage that is asked for by its own name is given as it is."""
    known = {group: place for place, group in enumerate(groups) if find_group(group, list(prey)) is None} | dict(prey)
    names, chosen = list(known), {}
    for name in wanted:
        if (found := find_group(name, names)) is None:
            raise SettingError("prey", f"{name!r} is not a living group of the model. {suggest(name, names)}")
        chosen[names[found]] = known[names[found]]
    return chosen
