"""Reads Rpath's tables, and solves for what they leave empty."""

import numpy as np
from numpy.typing import NDArray

from fwsim.models.predator_field.ecopath.diets import read_diets
from fwsim.models.predator_field.ecopath.stanzas import read_stanzas
from fwsim.models.predator_field.ecopath.web import Ecopath, group_names
from fwsim.models.predator_field.series import amounts
from fwsim.numerics import Array
from fwsim.tables import Table

BASE_COLUMNS = ("Group", "Type", "Biomass", "PB", "QB")
_STANZA = "For a stanza, give --ecopath-stanza-groups and --ecopath-stanzas"
_PRODUCER, _DETRITUS, _FLEET = 1, 2, 3  # types below 1 eat; a fraction is a mixotroph's share of production


def read_rpath(base: Table, diet: Table, stanza_tables: tuple[Table, Table] | None) -> Ecopath:
    """`stanza_tables` are those of the species and of their stanzas."""
    names, types = group_names(base, "Group"), base.numbers("Type")
    is_known = ((types >= 0) & (types <= _PRODUCER)) | np.isin(types, [_DETRITUS, _FLEET])
    base.require("Type", is_known, "it must be 0 (consumer), 1 (producer), between those, 2 (detritus) or 3 (fleet)")
    is_living = types <= _PRODUCER
    living, eats = base.take(is_living), types[is_living] < _PRODUCER
    if not eats.any():
        raise base.error(None, "Type", "no group is a consumer, which is type 0.")

    biomass, (production, consumption) = amounts(living, "Biomass"), _rates(living)
    living.require("Biomass", biomass != 0, "it must be above 0, or empty to be solved for")
    species = read_stanzas(*stanza_tables, living) if stanza_tables else []
    for each in species:
        for column, values in (("Biomass", biomass), ("QB", consumption)):
            is_given = (np.arange(len(living)) != each.leading) | (values > 0)
            living.require(column, is_given, f"this stanza leads {each.name!r}, so it needs a value above 0")
        stanzas = list(each.places)
        biomass[stanzas] = biomass[each.leading] * each.relative_biomass
        consumption[stanzas] = consumption[each.leading] * each.relative_consumption
        production[stanzas] = np.where(np.isnan(production[stanzas]), each.mortality, production[stanzas])
    living.require(
        "QB", ~eats | (consumption > 0), f"a consumer needs a QB above 0, or else PB and ProdCons. {_STANZA}"
    )

    label_column = diet.heading("Group" if diet.has("Group") else diet.columns[0])
    predators = {heading: heading for heading in diet.columns if heading != label_column}
    shares, remarks = read_diets(diet, label_column, predators, base, names, types < _PRODUCER)
    eaten = shares[np.ix_(is_living, is_living)] * np.where(eats, consumption * (1 - types[is_living]), 0)
    removals = _removals(living, types, is_needed=bool(np.isnan(biomass).any()))
    if np.isnan(biomass).any():
        biomass = _balance(living, biomass, production, eaten, removals)
    efficiency = (eaten @ biomass + removals) / (biomass * np.where(production == 0, np.nan, production))
    by_species = {each.name: each.places for each in species}
    return Ecopath(
        base.name, living.labels("Group"), biomass, eaten / biomass[:, None], efficiency, by_species, remarks
    )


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


def _removals(living: Table, types: Array, is_needed: bool) -> Array:
    """Catch and accumulation. After DetInput come a column for each detritus group, and two for each fleet."""
    fates, fleets = int((types == _DETRITUS).sum()), int((types == _FLEET).sum())
    catches = []
    if living.has("DetInput"):
        first = living.columns.index(living.heading("DetInput")) + 1 + fates
        catches = living.columns[first : first + 2 * fleets]
    if len(catches) < 2 * fleets:
        if is_needed:
            raise living.error(
                None,
                None,
                f"to solve for an empty Biomass, DetInput must be followed by {fates} columns of detritus fates and "
                f"{2 * fleets} of landings and discards. Add them, or fill in every Biomass.",
            )
        catches = []
    accumulation = living.numbers("BioAcc") if living.has("BioAcc") else np.zeros(len(living))
    return np.asarray(np.nansum([accumulation, *(amounts(living, name) for name in catches)], axis=0))


def _balance(living: Table, biomass: Array, production: Array, eaten: Array, removals: Array) -> Array:
    """Solves B_i PB_i EE_i = removals_i + Σ_j eaten_ij B_j for the biomasses that the table leaves empty."""
    unknown: NDArray[np.bool_] = np.isnan(biomass)
    used = production * _optional(living, "EE")
    living.require("Biomass", ~unknown | (used > 0), f"give it, or else PB and EE. {_STANZA}")
    system = np.diag(used[unknown]) - eaten[np.ix_(unknown, unknown)]
    demand = removals[unknown] + eaten[np.ix_(unknown, ~unknown)] @ biomass[~unknown]
    solved = biomass.copy()
    solved[unknown] = np.linalg.lstsq(system, demand)[0]
    balances = np.ones(len(biomass), bool)
    balances[unknown] = np.isclose(system @ solved[unknown], demand, rtol=1e-6, atol=0)
    living.require("Biomass", balances & (solved > 0), "no biomass above 0 balances this group. Fill it in")
    return solved
