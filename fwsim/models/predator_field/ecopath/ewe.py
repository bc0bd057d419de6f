"""Reads the Basic estimates and Diet composition that Ecopath with Ecosim exports.

A row with a name alone heads a species' stanzas, which have a total mortality in place of PB. Detritus has neither.
The diets name predators by number.
"""

import re

import numpy as np

from fwsim.models.predator_field.ecopath.ages import by_age
from fwsim.models.predator_field.ecopath.diets import read_diets
from fwsim.models.predator_field.ecopath.web import Ecopath, Places, find_group, group_names, name_key
from fwsim.models.predator_field.series import amounts
from fwsim.numerics import Array
from fwsim.tables import Table

NAME_COLUMN = "Group name"
_LABEL_COLUMN = "Prey \\ predator"
# Matched to headings without their spaces and punctuation. The wording and the units vary among versions.
_HEADINGS = {
    "biomass": "biomass(?!inhab|accum)",
    "biomass in the habitat": "biomassinhab",
    "the habitat's share": "hab(itat)?area",
    "PB": "productionbiomass",
    "Z": "totalmortality|z(year)?$",
    "QB": "consumptionbiomass",
    "EE": "ecotrophiceff",
}


def diet_headings(base: Table) -> list[str]:
    """Return the headings that a table of diets may have, which tell its header from a row of numbers."""
    return [_LABEL_COLUMN, *base.labels(NAME_COLUMN), *map(str, range(1, len(base) + 1))]


def read_ewe(base: Table, diet: Table) -> Ecopath:
    headings = {
        role: next((heading for heading in base.columns if re.match(pattern, name_key(heading))), None)
        for role, pattern in _HEADINGS.items()
    }
    if headings["biomass"]:
        headings["biomass in the habitat"] = headings["the habitat's share"] = None
    biomass_column, consumption_column = headings["biomass"] or headings["biomass in the habitat"], headings["QB"]
    if not (biomass_column and consumption_column and (headings["PB"] or headings["Z"])):
        wanted = "'Biomass', 'Production / biomass' and 'Consumption / biomass'"
        raise base.error(None, None, f"it needs the columns {wanted}. Export Ecopath's Basic estimates.")
    base.use("the groups' names", NAME_COLUMN)
    for role, heading in headings.items():
        base.use(role, heading)

    def values(table: Table, role: str) -> Array:
        column = headings[role]
        if not column:
            return np.full(len(table), np.nan)
        return amounts(table, column)

    has_numbers = np.isfinite([values(base, role) for role in headings]).any(axis=0)
    is_stanza = values(base, "Z") > 0
    is_heading = ~has_numbers & np.r_[is_stanza[1:], False]
    is_living = is_stanza | (values(base, "PB") > 0) | (values(base, "QB") > 0)
    names = group_names(base.take(~is_heading), NAME_COLUMN)
    living = base.take(is_living)
    biomass = amounts(living, biomass_column)
    biomass *= np.nan_to_num(values(living, "the habitat's share"), nan=1.0)
    living.require(biomass_column, biomass > 0, "it must be above 0. Export the Basic estimates, not the Basic input")
    if not (eats := values(base, "QB")[~is_heading] > 0).any():
        raise base.error(None, consumption_column, "no group eats. Export the Basic estimates of a balanced model.")

    stanzas = _stanzas(base.labels(NAME_COLUMN), is_heading.tolist(), is_stanza.tolist(), living.labels(NAME_COLUMN))
    shares, remarks = read_diets(*_diet_layout(diet, names, list(stanzas)), base, names, eats)
    kept = is_living[~is_heading]
    groups, consumption = living.labels(NAME_COLUMN), np.nan_to_num(values(living, "QB"))
    alpha = shares[np.ix_(kept, kept)] * consumption / biomass[:, None]
    ordered = {species: by_age(places, groups, consumption) for species, places in stanzas.items()}
    stanzas |= {species: places for species, places in ordered.items() if places}
    unordered = [species for species, places in ordered.items() if not places]
    # Ecopath's own EE allows for catches and migration, which these two tables leave out.
    return Ecopath(base.name, groups, biomass, alpha, values(living, "EE"), stanzas, remarks, unordered)


def _stanzas(names: list[str], is_heading: list[bool], is_stanza: list[bool], living: list[str]) -> dict[str, Places]:
    """Collect each species' stanzas, which are the unbroken run of stanza rows under its heading."""
    stanzas: dict[str, Places] = {}
    species = None
    for row, name in enumerate(names):
        if is_heading[row]:
            species = name
        elif not is_stanza[row]:
            species = None
        elif species:
            stanzas[species] = (*stanzas.get(species, ()), living.index(name))
    return stanzas


def _diet_layout(diet: Table, names: list[str], species: list[str]) -> tuple[Table, str, dict[str, str]]:
    """Return the rows of prey, the column that names them, and the group that each predator's heading stands for."""
    label_column = _label_column(diet, names)
    # Rows of totals, and the headings of species that are split into stanzas, are not prey.
    species_headings = set(map(name_key, species)) - set(map(name_key, names))
    skipped = {"sum", "1sum"} | species_headings
    diet = diet.take(np.array([name_key(label) not in skipped for label in diet.labels(label_column)]))
    label_place = diet.columns.index(label_column)
    if label_place > 0:  # the first column then numbers the groups
        diet.use("the groups' numbers", diet.columns[0])
        numbered = zip(diet.numbers(diet.columns[0]), diet.labels(label_column), strict=True)
        by_number = {f"{number:g}": name for number, name in numbered}
    else:
        by_number = {str(number): name for number, name in enumerate(names, 1)}
    predators = {heading: by_number.get(heading, heading) for heading in diet.columns[label_place + 1 :]}
    return diet, label_column, predators


def _label_column(diet: Table, names: list[str]) -> str:
    """Find the column of prey names. It is the first, unless an unheaded column of numbers comes before it."""
    if diet.has(_LABEL_COLUMN):
        return diet.heading(_LABEL_COLUMN)
    if diet.columns[0] == "column 1":
        second = diet.columns[1]
        is_a_predator = second.isdigit() or find_group(second, names) is not None
        if not is_a_predator:
            return second
    return diet.columns[0]
