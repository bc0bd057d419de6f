"""Finds which column of a user's table holds what. A long table is first made wide."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fwsim.errors import suggest
from fwsim.models.feeding.columns import companions, numbered, refuse_repeats, require_one_each
from fwsim.models.feeding.diets import DietColumns, find_diet, find_prey
from fwsim.models.foodweb.covariates import declare_covariates
from fwsim.models.foodweb.long_table import widened
from fwsim.models.foodweb.options import ERRORS, FoodWebOptions, is_no_column
from fwsim.models.foodweb.responses import MAX_PREY, species_names
from fwsim.models.foodweb.settings import Uses
from fwsim.models.settings import SettingError, fold
from fwsim.tables import Table
from fwsim.tables.sheet import listed
from fwsim.tables.time_columns import time_columns

ONCE_OR_FOR_EACH_SPECIES = "give it once, or for each prey and then the predator."


@dataclass(frozen=True)
class Columns:
    """The heading of each column that the fit uses. Unless a comment says otherwise, a list has one for each prey."""

    prey: list[str]
    predator: str
    errors: dict[str, dict[str, str]]  # for each kind in ERRORS, the column of each species that has one
    diet: DietColumns
    diet_n: str | None
    items: list[str]
    kills: list[str]
    effort: str | None
    rates: list[str]
    removed: dict[str, str]  # for each species that has a column of removals
    survey_effort: list[str]  # for each prey and the predator, or none
    indices: list[str]  # those of `species` that are an unknown multiple of the abundance

    @property
    def species(self) -> list[str]:
        return [*self.prey, self.predator]

    @property
    def given(self) -> Uses:
        return Uses(diet=bool(self.diet.shares or self.items), kills=bool(self.kills or self.rates))

    @property
    def has_errors(self) -> bool:
        return any(self.errors.values())

    def in_the_model(self, species: str) -> str:
        """Return the model's name for the species with this heading: N1, N2, … or P."""
        return species_names(len(self.prey))[self.species.index(species)]


def find_columns(table: Table, options: FoodWebOptions) -> tuple[Table, Columns]:
    """Decide what each column holds, from the options and the default names. The table that is returned is wide."""
    options = options.model_copy(update={"time": time_columns(table, options.time, options.site or ())})
    table.use("time", *(options.time or ()))
    table.use("site", *(options.site or ()))
    if options.species:
        table, options = widened(table, options)
    elif options.count:
        raise SettingError("count", "it is for a long table. Name the column of species too, with --species.")
    prey = find_prey(table, options, MAX_PREY)
    predator = table.heading(options.predator)

    def of_each_prey(key: str, is_sought: bool = True) -> list[str]:
        """Return the columns that the option names. Failing that, look for `key1`, `key2`, … if `is_sought`."""
        named = getattr(options, key)
        require_one_each(key, named, prey, "prey")
        if named or not is_sought or prey != numbered(table, "N"):
            return [table.heading(name) for name in named or ()]
        found = [heading for heading in table.columns if re.fullmatch(rf"{key}[1-9]", fold(heading))]
        if found and not len(found) == len(numbered(table, key)) == len(prey):
            fault = f"there are {len(prey)} prey, so such columns must be numbered from 1 to {len(prey)}"
            raise table.error(None, found[-1], f"{fault}. Or name them with --{key}.")
        return numbered(table, key)

    items = of_each_prey("items", is_sought=not options.diet and len(prey) > 1)
    rates = of_each_prey("rate", is_sought=not options.kills)
    kills = of_each_prey("kills", is_sought=not rates)
    diet = DietColumns()
    if options.diet or not items:
        diet = find_diet(table, options, prey)
    diet_n = _named_or_found(table, options.diet_n, "diet_n", is_sought=bool(diet.shares) and not options.diet_sd)
    if diet_n:
        diet = replace(diet, sds={})  # the size of the sample sets the error
    columns = Columns(
        prey=prey,
        predator=predator,
        errors={kind: _errors(table, options, prey, predator, kind) for kind in ERRORS},
        diet=diet,
        diet_n=diet_n,
        items=items,
        kills=kills,
        effort=_named_or_found(table, options.effort, "effort", is_sought=bool(kills)),
        rates=rates,
        removed=_removals(table, options, prey, predator),
        survey_effort=_survey_effort(table, options, len(prey) + 1),
        indices=_indices(options, [*prey, predator]),
    )
    _check(table, options, columns)
    _refuse_idle_options(options, columns)
    _declare(table, options, columns)
    return table, columns


def _named_or_found(table: Table, named: str | None, usual: str, is_sought: bool = True) -> str | None:
    """Return the column that the user named. Failing that, return the one with the usual name, if `is_sought`."""
    if named:
        return table.heading(named)
    if is_sought and table.has(usual):
        return table.heading(usual)
    return None


def _errors(table: Table, options: FoodWebOptions, prey: Sequence[str], predator: str, kind: str) -> dict[str, str]:
    """Find each species' column of one kind of error.

    Naming any kind for the prey or the predator turns off the rest.
    """
    of_prey, of_predator = getattr(options, f"prey_{kind}"), getattr(options, f"predator_{kind}")
    require_one_each(f"prey_{kind}", of_prey, prey, "prey")
    if options.has_counts:
        return {}
    found: dict[str, str] = {}
    for role, owners, named in (("prey", prey, of_prey), ("predator", [predator], of_predator and [of_predator])):
        if named or not any(getattr(options, f"{role}_{other}") for other in ERRORS):
            found |= companions(table, owners, named, f"_{kind}")
    return found


def _removals(table: Table, options: FoodWebOptions, prey: Sequence[str], predator: str) -> dict[str, str]:
    if options.prey_removed and len(options.prey_removed) != len(prey):
        message = f"give it once for each of the {len(prey)} prey, with none for a prey that is not harvested."
        raise SettingError("prey_removed", message)
    of_prey = options.prey_removed or [""] * len(prey)
    named = [*of_prey, options.predator_removed]
    found = {}
    for species, name in zip([*prey, predator], named, strict=True):
        if name and is_no_column(table, name):
            continue
        if column := _named_or_found(table, name, f"{species}_removed"):
            found[species] = column
    return found


def _survey_effort(table: Table, options: FoodWebOptions, species: int) -> list[str]:
    named = options.survey_effort or []
    if not named and options.has_counts and table.has("survey_effort"):
        named = ["survey_effort"]
    if len(named) == 1:
        named = [named[0] for _ in range(species)]
    if named and len(named) != species:
        raise SettingError("survey_effort", ONCE_OR_FOR_EACH_SPECIES)
    return [table.heading(name) for name in named]


def _indices(options: FoodWebOptions, species: Sequence[str]) -> list[str]:
    found = set()
    for name in options.index or ():
        matches = [heading for heading in species if heading == name] or [
            heading for heading in species if fold(heading) == fold(name)
        ]
        if not matches:
            raise SettingError("index", f"{name!r} is neither a prey nor the predator. {suggest(name, species)}")
        found.add(matches[0])
    return [heading for heading in species if heading in found]


def _check(table: Table, options: FoodWebOptions, columns: Columns) -> None:
    samples = [*columns.diet.shares, *columns.items, *columns.kills, *columns.rates]
    terms = [*columns.removed.values(), *set(columns.survey_effort)]
    refuse_repeats(table, [*map(table.heading, options.time or ()), *columns.species, *samples, *terms])
    if fault := _fault_in_samples(options, columns):
        raise table.error(None, None, fault)
    if columns.kills and not columns.effort:
        first_row = int(np.argmax(~np.isnan(table.numbers(columns.kills[0]))))
        message = (
            "kills need the effort behind them, which is the number of predators watched times the steps for which "
            "they were watched. Name it with --effort, or give --rate."
        )
        raise table.error(first_row, columns.kills[0], message)
    for species in columns.errors["lower"].keys() ^ columns.errors["upper"].keys():
        raise table.error(None, species, "it has only one limit of its interval. Give a lower and an upper one.")


def _fault_in_samples(options: FoodWebOptions, columns: Columns) -> str | None:
    """Say what is wrong, if the columns of diets and kills contradict each other or lack a partner."""
    has_shares = bool(columns.diet.shares)
    if columns.items and has_shares:
        return "give the diet as --items or as --diet shares, not both."
    if columns.kills and columns.rates:
        return "give --kills or --rate, not both."
    if columns.items and len(columns.prey) == 1:
        return "with only one prey, a diet says nothing. Leave out --items."
    if columns.diet_n and not has_shares:
        return "--diet-n is the size of the sample behind diet shares. Add --diet."
    if columns.effort and not columns.kills:
        return "--effort is the time spent watching for kills, but the table has no counts of kills. Add --kills."
    if options.rate_factor != 1 and not columns.rates:
        return "--rate-factor converts kill rates, but there are none. Add --rate."
    if (options.mass or options.digestibility) and not has_shares:
        return "--mass and --digestibility describe the diet, but there is none. Add --diet."
    return None


def _refuse_idle_options(options: FoodWebOptions, columns: Columns) -> None:
    if options.has_counts:
        counts = f"{options.counting_error} counts"
        if options.detection_limit:
            raise SettingError("detection_limit", f"{counts} can be 0, so they have no limit. Leave it out.")
        for key in (f"{role}_{kind}" for role in ("prey", "predator") for kind in ERRORS):
            if getattr(options, key):
                raise SettingError(key, f"{counts} have their own error. Leave it out, or give --counting-error known.")
    elif options.survey_effort:
        raise SettingError("survey_effort", "it is for counts. Add --counting-error poisson or negative_binomial.")
    if options.removal_timing == "end" and not columns.removed:
        raise SettingError("removal_timing", "nothing is removed. Add --prey-removed or --predator-removed.")
    if options.diet_sd and (columns.items or columns.diet_n):
        raise SettingError("diet_sd", "the number of items in each sample sets the diet's error. Leave one out.")
    overdispersed = options.overdispersed or ()
    if "kills" in overdispersed and not columns.kills:
        message = "there are no counts of kills. Add --kills and --effort. The scatter of a --rate is always estimated."
        raise SettingError("overdispersed", message)
    if "diet" in overdispersed and not (columns.items or columns.diet_n):
        raise SettingError("overdispersed", "there are no counts of diet items. Add --items, or --diet and --diet-n.")


def _declare(table: Table, options: FoodWebOptions, columns: Columns) -> None:
    """Record the role of each column, for the note that says how the table was read."""
    if options.species:
        prey = listed(columns.prey, MAX_PREY)
        table.use(f"abundances of {columns.predator} (predator) and of {prey} (prey)", columns.predator)
    else:
        table.use("predator", columns.predator)
        table.use("prey", *columns.prey)
    for kind, role in zip(ERRORS, ("standard errors", "CVs", "95% limits", "95% limits"), strict=True):
        table.use(role, *columns.errors[kind].values())
    columns.diet.declare(table)
    table.use("items in each diet sample", columns.diet_n)
    table.use("diet items", *columns.items)
    table.use("kills", *columns.kills)
    table.use("effort", columns.effort)
    table.use("kills per predator", *columns.rates)
    table.use("removals", *columns.removed.values())
    table.use("survey effort", *columns.survey_effort)
    declare_covariates(table, options.terms)
