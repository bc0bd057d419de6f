"""Reads observed diets, with a row for each prey or for each sample, and the animals that eat them."""

import contextlib

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import suggest
from fwsim.models.analysis import Request
from fwsim.models.energetics.cohorts import SHARE_PREFIX
from fwsim.models.energetics.consumption import Population
from fwsim.models.energetics.settings import EnergeticsOptions, EnergeticsSettings
from fwsim.models.settings import SettingError, fold
from fwsim.numerics import Array
from fwsim.tables.table import Key, Table

_ROUNDING = 0.02  # published shares are often whole percentages
_MOST_ANIMALS, _MOST_CLASSES = 1e15, 10_000
_TIME_COLUMNS = ("year", "date", "season", "month")
_OTHER_PREY = "For other prey, list them in a config and give --config."


def read_diets(table: Table, settings: EnergeticsSettings, options: EnergeticsOptions) -> Array:
    """Return the diet as [sample, prey]. Each row sums to that sample's weight."""
    if options.prey or options.share or table.has("prey"):
        diets = _read_row_per_prey(table, settings.every_prey, options)
    else:
        diets = _read_row_per_sample(table, settings.every_prey, options)
    totals = diets.sum(axis=0)
    for name, total in zip(settings.prey, totals, strict=False):
        if total == 0:
            raise table.unfit(
                "never_eaten",
                None,
                f"{name!r} is never eaten, and no feeding efficiency can give that. Leave it out of the config.",
            )
    if settings.fallback and not totals[len(settings.prey) :].any():
        raise table.unfit(
            "never_eaten",
            None,
            f"the fall-back ({', '.join(settings.fallback)}) is never eaten, and no feeding efficiencies can give "
            "that. In a config, set `fallback: {}`.",
        )
    return diets


def _shares(table: Table, column: str) -> Array:
    shares = table.numbers(column)
    table.require(column, ~((shares < 0) | (shares > 100)), "a share must be from 0 to 1, or a percentage")
    return shares


def _sums_to_whole(totals: Array) -> NDArray[np.bool_]:
    """Tell which totals are 1 or 100, give or take rounding."""
    return np.asarray(np.minimum(np.abs(totals - 1), np.abs(totals / 100 - 1)) <= _ROUNDING + 1e-12)


def _read_row_per_prey(table: Table, names: list[str], options: EnergeticsOptions) -> Array:
    prey, column = options.prey or "prey", options.share or "share"
    if options.weight:
        raise table.error(None, prey, "--weight is for a table with a row for each sample. Leave it out.")
    table.use("the prey's names", prey)

    table.use("diet shares", column)
    places = {fold(name): place for place, name in enumerate(names)}
    given = _shares(table, column)
    shares = np.full(len(names), np.nan)
    table.require(column, ~np.isnan(given), "every prey needs a share. Write 0 if it is not eaten")
    for row, label in enumerate(table.labels(prey)):
        if fold(label) not in places:
            raise table.error(row, prey, f"{label!r} is not a prey of the model. {suggest(label, names)} {_OTHER_PREY}")
        if not np.isnan(shares[places[fold(label)]]):
            raise table.error(row, prey, f"{label!r} is listed twice. If the table holds several diets, use --by.")
        shares[places[fold(label)]] = given[row]
    if np.isnan(shares).any():
        lacking = names[np.isnan(shares).argmax()]
        raise table.error(None, prey, f"there is no row for {lacking!r}. Add one. {_OTHER_PREY}")
    if not _sums_to_whole(shares.sum()):
        raise table.error(None, column, f"the shares sum to {shares.sum():.4g}. They must sum to 1, or to 100.")
    return np.asarray(shares[None] / shares.sum())


def _read_row_per_sample(table: Table, names: list[str], options: EnergeticsOptions) -> Array:
    columns = []
    for name in names:
        if (found := next(filter(table.has, (SHARE_PREFIX + name, name)), None)) is None:
            raise table.error(
                None,
                None,
                f"there is no column for {name!r}. Add one, or name the columns of a table with a row for each prey "
                f"with --prey and --share. {_OTHER_PREY}",
            )
        columns.append(table.heading(found))
    for column in table.columns:
        if column.startswith(SHARE_PREFIX) and column not in columns and np.nansum(table.numbers(column)):
            raise table.error(None, column, f"this is not a prey of the model. {_OTHER_PREY}")

    table.use("diet shares", *columns)

    # A row with nothing in it is a time without feeding, or an empty scat.
    shares = np.nan_to_num(np.column_stack([_shares(table, column) for column in columns]))
    filled = np.flatnonzero(shares.any(axis=1))
    table, shares = table.take(filled), shares[filled]
    if not len(table):
        raise table.unfit("too_few_rows", None, "no row has any shares. Fill them in.")
    totals = shares.sum(axis=1)
    if not _sums_to_whole(totals).all():
        row = int(_sums_to_whole(totals).argmin())
        raise table.error(
            row, None, f"the shares of {', '.join(names)} sum to {totals[row]:.4g}, not to 1 or 100. {_OTHER_PREY}"
        )
    weights = np.ones(len(table))
    if options.weight or table.has("consumption"):
        weight = options.weight or "consumption"
        table.use("weights", weight)
        weights = table.numbers(weight)
        table.require(weight, weights > 0, "every sample needs a weight above 0")
    return np.asarray(shares * (weights / weights.max() / totals)[:, None])


class Populations:
    """Reads --population, which is a number of animals of the config's mass, or a table with a row for each class."""

    def __init__(self, request: Request, settings: EnergeticsSettings) -> None:
        self.by = request.by
        self.mass = settings.start_mass
        self.count: float | None = None
        self.table: Table | None = None
        given = request.options.population
        with contextlib.suppress(TypeError, ValueError):
            self.count = float(given)
        if self.count is not None and not 0 < self.count <= _MOST_ANIMALS:
            raise SettingError("population", f"give a file, or a number above 0 and up to {_MOST_ANIMALS:g}.")
        if given is not None and self.count is None:
            self.table = request.read_table(given, ["mass", "count"])

    def of(self, key: Key) -> Population | None:
        """Return the animals that eat the diet with these --by labels, or None without --population."""
        if self.table is not None:
            return _read_classes(self._rows_of(self.table, key))
        if self.count is not None:
            return Population(np.array([self.mass], float), np.array([self.count]), np.zeros(1))
        return None

    def _rows_of(self, rows: Table, key: Key) -> Table:
        """Keep the rows with these labels, in those of the --by columns that the table has."""
        for column, label in zip(self.by, key, strict=True):
            if rows.has(column):
                rows.use("groups", column)
                groups = rows.groups(column)
                if label not in groups:
                    raise rows.unfit("no_population", column, f"no row is for {label!r}. {suggest(label, groups)}")
                rows = groups[label]
        return rows


def _read_classes(rows: Table) -> Population:
    if len(rows) > _MOST_CLASSES:
        raise rows.error(None, None, f"{len(rows):,} classes are over the limit of {_MOST_CLASSES:,}. Pool them.")
    _warn_of_several_times(rows)
    mass, count = rows.numbers("mass"), rows.numbers("count")
    rows.use("the population", *filter(rows.has, ["mass", "count", "count_se"]))
    rows.require("mass", (mass >= 1e-3) & (mass <= 1e6), "every class needs a mass, from 0.001 to a million kg")
    rows.require("count", (count >= 0) & (count <= _MOST_ANIMALS), f"it must be from 0 to {_MOST_ANIMALS:g}")
    se = np.zeros(len(rows))
    if rows.has("count_se"):
        se = rows.numbers("count_se")
        rows.require("count_se", (se >= 0) & (se <= _MOST_ANIMALS), "every count needs an SE, or 0 if it is exact")
    if not count.any():
        raise rows.unfit("no_population", "count", "there are no animals. Fill in the counts.")
    return Population(mass, count, se)


def _warn_of_several_times(rows: Table) -> None:
    for column in filter(rows.has, _TIME_COLUMNS):
        times = rows.distinct(column)
        if len(times) > 1:
            message = (
                f"{rows.name}: the counts of all {len(times)} values of {rows.heading(column)!r} are added up. "
                "If they are the same animals counted again, keep one, or give each its diet and use --by."
            )
            rows.warn_once("counts added over time", message)
