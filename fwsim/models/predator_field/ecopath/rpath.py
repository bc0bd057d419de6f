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
    """Read an Rpath model. `stanza_tables` are the table of split species, and that of their stanzas."""
    names, types = group_names(base, "Group"), base.numbers("Type")
    is_known = ((types >= 0) & (types <= _PRODUCER)) | np.isin(types, [_DETRITUS, _FLEET])
    base.require("Type", is_known, "it must be 0 (consumer), 1 (producer), between those, 2 (detritus) or 3 (fleet)")
    is_living = types <= _PRODUCER
    living = base.take(is_living)
    eats = types[is_living] < _PRODUCER
    if not eats.any():
        raise base.error(None, "Type", "no group is a consumer, which is type 0.")

    biomass = amounts(living, "Biomass")
    production, consumption = _rates(living)
    living.require("Biomass", biomass != 0, "it must be above 0, or empty to be solved for")
    split_species = []
    if stanza_tables:
        split_species = read_stanzas(*stanza_tables, living)
    for species in split_species:
        for column, values in (("Biomass", biomass), ("QB", consumption)):
            is_given = (np.arange(len(living)) != species.leading) | (values > 0)
            living.require(column, is_given, f"this stanza leads {species.name!r}, so it needs a value above 0")
        stanzas = list(species.places)
        biomass[stanzas] = biomass[species.leading] * species.relative_biomass
        consumption[stanzas] = consumption[species.leading] * species.relative_consumption
        production[stanzas] = np.where(np.isnan(production[stanzas]), species.mortality, production[stanzas])
    living.require(
        "QB", ~eats | (consumption > 0), f"a consumer needs a QB above 0, or else PB and ProdCons. {_STANZA}"
    )

    label_column = diet.heading(diet.columns[0])
    if diet.has("Group"):
        label_column = diet.heading("Group")
    predators = {heading: heading for heading in diet.columns if heading != label_column}
    shares, remarks = read_diets(diet, label_column, predators, base, names, types < _PRODUCER)
    eaten = shares[np.ix_(is_living, is_living)] * np.where(eats, consumption * (1 - types[is_living]), 0)
    removals = _removals(living, types, is_needed=bool(np.isnan(biomass).any()))
    if np.isnan(biomass).any():
        biomass = _balance(living, biomass, production, eaten, removals)
    efficiency = (eaten @ biomass + removals) / (biomass * np.where(production == 0, np.nan, production))
    by_species = {species.name: species.places for species in split_species}
    return Ecopath(
        base.name, living.labels("Group"), biomass, eaten / biomass[:, None], efficiency, by_species, remarks
    )


def _optional(table: Table, column: str) -> Array:
    if not table.has(column):
        return np.full(len(table), np.nan)
    return amounts(table, column)


def _rates(living: Table) -> tuple[Array, Array]:
    """Return PB and QB. The table may leave either to follow from the other and their ratio, ProdCons."""
    production, consumption, ratio = _optional(living, "PB"), amounts(living, "QB"), _optional(living, "ProdCons")
    ratio[ratio == 0] = np.nan
    return (
        np.where(np.isnan(production), consumption * ratio, production),
        np.where(np.isnan(consumption), production / ratio, consumption),
    )


def _removals(living: Table, types: Array, is_needed: bool) -> Array:
    """Return each group's catch plus its accumulation of biomass.

    After DetInput, the table has a column for each detritus group, and then two for each fleet.
    """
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
    accumulation = np.zeros(len(living))
    if living.has("BioAcc"):
        accumulation = living.numbers("BioAcc")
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
