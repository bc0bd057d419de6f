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
    """Those that tell the header from a row of numbers."""
    return [_LABEL_COLUMN, *base.labels(NAME_COLUMN), *map(str, range(1, len(base) + 1))]


def read_ewe(base: Table, diet: Table) -> Ecopath:
    headings = {
        role: next((each for each in base.columns if re.match(pattern, name_key(each))), None)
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
        return amounts(table, column) if column else np.full(len(table), np.nan)

    has_numbers = np.isfinite([values(base, role) for role in headings]).any(axis=0)
    is_stanza = values(base, "Z") > 0
    is_heading = ~has_numbers & np.r_[is_stanza[1:], False]
    is_living = is_stanza | (values(base, "PB") > 0) | (values(base, "QB") > 0)
    names, living = group_names(base.take(~is_heading), NAME_COLUMN), base.take(is_living)
    biomass = values(living, "biomass" if headings["biomass"] else "biomass in the habitat")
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
    found: dict[str, Places] = {}
    species = None
    for name, heads, belongs in zip(names, is_heading, is_stanza, strict=True):
        species = name if heads else species if belongs else None
        if species and belongs:
            found[species] = (*found.get(species, ()), living.index(name))
    return found


def _diet_layout(diet: Table, names: list[str], species: list[str]) -> tuple[Table, str, dict[str, str]]:
    """The rows of prey, the column that names them, and each predator's heading with its name."""
    is_numbered = not diet.has(_LABEL_COLUMN) and diet.columns[0] == "column 1" and not diet.columns[1].isdigit()
    is_numbered = is_numbered and find_group(diet.columns[1], names) is None
    label_column = diet.heading(_LABEL_COLUMN) if diet.has(_LABEL_COLUMN) else diet.columns[int(is_numbered)]
    skipped = {"sum", "1sum"} | set(map(name_key, species)) - set(map(name_key, names))
    diet = diet.take(np.array([name_key(label) not in skipped for label in diet.labels(label_column)]))
    labels, place = diet.labels(label_column), diet.columns.index(label_column)
    diet.use("the groups' numbers", diet.columns[0] if place else None)
    numbers = diet.numbers(diet.columns[0]) if place else np.arange(1, len(names) + 1)
    by_number = {f"{number:g}": name for number, name in zip(numbers, labels if place else names, strict=True)}
    return diet, label_column, {heading: by_number.get(heading, heading) for heading in diet.columns[place + 1 :]}
