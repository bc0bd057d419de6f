"""Finds which column of a user's table holds what. A long table is first made wide."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fwsim.errors import suggest
from fwsim.models.base import LookAlike
from fwsim.models.feeding.columns import companions, find_prey_and_diet, numbered, refuse_repeats, require_one_each
from fwsim.models.foodweb.options import FoodWebOptions
from fwsim.models.foodweb.responses import MAX_PREY
from fwsim.models.foodweb.settings import Uses
from fwsim.models.settings import SettingError, fold
from fwsim.tables import Table
from fwsim.tables.wide import WideTable

log = logging.getLogger(__name__)

ERRORS = ("se", "cv", "lower", "upper")
_OF_EACH_PREY = ("diet", "diet_sd", "items", "kills", "rate")

LOOK_ALIKES = [
    LookAlike("rate", r"(kill|feeding|consumption) rates?|rates?", "holds kills per predator"),
    LookAlike("kills", r"(\w+ )?(kills|killed|eaten)", "counts the kills seen", "name it with --kills, and --effort"),
    LookAlike("effort", "effort|tracking", "is the watching behind the kills"),
    LookAlike("items", r"(\w+ )?items?", "counts prey items in diet samples"),
    LookAlike("diet_n", "scats|stomachs|diet n|sample size", "is the number of items behind the diet shares"),
    LookAlike("diet", r"(\w+ )?(diet|share)s?", "holds diet shares"),
    LookAlike("prey", r"n \d+$|prey( \d+)?$", "is a further prey"),
    LookAlike(
        "prey_se",
        r"(\w+ )*(se|sd|sem|cv|stderr|lcl|ucl|lower|upper)",
        "is the error of an abundance",
        "name it with --prey-se or --predator-se, or their like for CVs and limits",
    ),
]


@dataclass(frozen=True)
class Columns:
    """Lists have a heading for each prey, or none."""

    prey: list[str]
    predator: str
    errors: dict[str, dict[str, str]]  # for each kind in ERRORS, the column of each species that has one
    diet: list[str]  # the last prey's may be left out
    diet_sd: dict[str, str]  # for each diet column that has one
    diet_n: str | None
    items: list[str]
    kills: list[str]
    effort: str | None
    rates: list[str]

    @property
    def species(self) -> list[str]:
        return [*self.prey, self.predator]

    @property
    def given(self) -> Uses:
        return Uses(diet=bool(self.diet or self.items), kills=bool(self.kills or self.rates))

    @property
    def has_errors(self) -> bool:
        return any(self.errors.values())


def find_columns(table: Table, options: FoodWebOptions) -> tuple[Table, Columns]:
    """The table that comes back is wide."""
    table.use("time", options.time)
    table.use("site", options.site)
    if options.species:
        table, options = _widened(table, options)
    elif options.count:
        raise SettingError("count", "it is for a long table. Name the column of species too, with --species.")
    prey, diet = find_prey_and_diet(table, options, MAX_PREY)
    predator = table.heading(options.predator)

    def of_each_prey(key: str, is_sought: bool = True) -> list[str]:
        named = getattr(options, key)
        require_one_each(key, named, prey, "prey")
        found = numbered(table, key) if is_sought and not named and prey == numbered(table, "N") else []
        if found and len(found) != len(prey):
            raise table.error(None, found[-1], f"there are {len(prey)} prey, so {len(prey)} such columns are needed.")
        return [table.heading(name) for name in named or found]

    items = of_each_prey("items", is_sought=not options.diet and len(prey) > 1)
    rates = of_each_prey("rate", is_sought=not options.kills)
    kills = of_each_prey("kills", is_sought=not rates)
    diet = [] if items and not options.diet else diet
    columns = Columns(
        prey=prey,
        predator=predator,
        errors={kind: _errors(table, options, prey, predator, kind) for kind in ERRORS},
        diet=diet,
        diet_sd=companions(table, diet, options.diet_sd, "_sd"),
        diet_n=_named_or_found(table, options.diet_n, "diet_n" if diet else None),
        items=items,
        kills=kills,
        effort=_named_or_found(table, options.effort, "effort" if kills else None),
        rates=rates,
    )
    _check(table, options, columns)
    _declare(table, columns)
    return table, columns


def _named_or_found(table: Table, named: str | None, usual: str | None) -> str | None:
    return table.heading(named) if named else table.heading(usual) if usual and table.has(usual) else None


def _errors(table: Table, options: FoodWebOptions, prey: Sequence[str], predator: str, kind: str) -> dict[str, str]:
    of_prey, of_predator = getattr(options, f"prey_{kind}"), getattr(options, f"predator_{kind}")
    require_one_each(f"prey_{kind}", of_prey, prey, "prey")
    found: dict[str, str] = {}
    for role, owners, named in (("prey", prey, of_prey), ("predator", [predator], of_predator and [of_predator])):
        if named or not any(getattr(options, f"{role}_{other}") for other in ERRORS):
            found |= companions(table, owners, named, f"_{kind}")
    return found


def _check(table: Table, options: FoodWebOptions, columns: Columns) -> None:
    refuse_repeats(
        table,
        [table.heading(options.time), *columns.species, *columns.diet, *columns.items, *columns.kills, *columns.rates],
    )
    faults = {
        "give the diet as --items or as --diet shares, not both.": columns.items and columns.diet,
        "give --kills or --rate, not both.": columns.kills and columns.rates,
        "one prey has no diet. Leave out --items.": columns.items and len(columns.prey) == 1,
        "--diet-n is the size of the sample behind diet shares. Add --diet.": columns.diet_n and not columns.diet,
        "--effort is the watching behind counts of kills. Add --kills.": columns.effort and not columns.kills,
        "--rate-factor converts rates, but there are none. Add --rate.": options.rate_factor != 1 and not columns.rates,
        "--mass and --digestibility describe the diet, but there is none. Add --diet.": (
            (options.mass or options.digestibility) and not columns.diet
        ),
    }
    for fault in (fault for fault, is_wrong in faults.items() if is_wrong):
        raise table.error(None, None, fault)
    if columns.kills and not columns.effort:
        message = "kills need the effort behind them, in predator-steps. Name it with --effort, or give --rate."
        raise table.error(int(np.argmax(~np.isnan(table.numbers(columns.kills[0])))), columns.kills[0], message)
    for species in columns.errors["lower"].keys() ^ columns.errors["upper"].keys():
        raise table.error(None, species, "it has only one limit of its interval. Give a lower and an upper one.")


def _declare(table: Table, columns: Columns) -> None:
    table.use("predator", columns.predator)
    table.use("prey", *columns.prey)
    for kind, role in zip(ERRORS, ("standard errors", "CVs", "95% limits", "95% limits"), strict=True):
        table.use(role, *columns.errors[kind].values())
    table.use("diet shares", *columns.diet)
    table.use("their SDs", *columns.diet_sd.values())
    table.use("items in each diet sample", columns.diet_n)
    table.use("diet items", *columns.items)
    table.use("kills", *columns.kills)
    table.use("effort", columns.effort)
    table.use("kills per predator", *columns.rates)


def _widened(table: Table, options: FoodWebOptions) -> tuple[Table, FoodWebOptions]:
    """--prey and --predator name species, and every other option names one column that serves them all."""
    assert options.species
    count, labels = options.count or "count", [fold(label) for label in table.labels(options.species)]
    names = {fold(label): label for label in reversed(table.labels(options.species))}
    if not options.prey and fold(options.predator) in names:
        options = options.model_copy(update={"prey": [names[each] for each in dict.fromkeys(labels)]})
        options.prey = [each for each in options.prey or () if fold(each) != fold(options.predator)]
    for name in (name for name in [options.predator, *(options.prey or ())] if fold(name) not in names):
        advice = suggest(name, list(names.values()))
        raise table.error(None, options.species, f"no row is of {name!r}. Name --predator and --prey. {advice}")
    prey, predator = [names[fold(name)] for name in options.prey or ()], names[fold(options.predator)]
    rows = {name: np.array(labels) == fold(name) for name in [*prey, predator]}
    if others := Counter(names[each] for each in labels if names[each] not in rows):
        rarest = ", ".join(f"{name!r} ({n:,})" for name, n in others.most_common()[:-11:-1])
        log.warning("Rows of other species were left out: %s%s.", rarest, ", and more" if len(others) > 10 else "")
    spread = {name: (table.heading(count), own) for name, own in rows.items()}
    changes: dict[str, object] = {"prey": prey, "predator": predator}

    def column_for(key: str, *usual: str) -> str | None:
        named = getattr(options, key)
        if isinstance(named, list) and len(set(named)) > 1:
            raise SettingError(key, "in a long table one column serves every species. Give it once.")
        return (named[0] if isinstance(named, list) else named) or next(filter(table.has, usual), None)

    def spread_over(owners: Sequence[str], column: str) -> list[str]:
        spread.update({f"{column} of {owner}": (column, rows[owner]) for owner in owners})
        return [f"{column} of {owner}" for owner in owners]

    for kind in ERRORS:
        shared = column_for(f"prey_{kind}", f"{count}_{kind}", kind)
        if shared:
            changes[f"prey_{kind}"] = spread_over(prey, shared)
        if own := getattr(options, f"predator_{kind}") or shared:
            [changes[f"predator_{kind}"]] = spread_over([predator], own)
    for key in _OF_EACH_PREY:
        if column := column_for(key, *([key] if key in ("kills", "rate") or len(prey) > 1 else [])):
            changes[key] = spread_over(prey, column)
    for key in ("effort", "diet_n"):
        if column := column_for(key, key):
            spread[table.heading(column)] = column, np.any(list(rows.values()), axis=0)
    table.use("species", options.species)
    sites = table.labels(options.site) if options.site else [""] * len(table)
    keys = list(zip(sites, table.labels(options.time), strict=True))
    return WideTable(table, keys, labels, spread), options.model_copy(update=changes)
