"""The groups' diets, as the table that `fit foodweb` and `fit continuous` read."""

import itertools
import logging
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from fwsim.errors import InputError, suggest
from fwsim.models.analysis import Request
from fwsim.models.feeding.diets import OWN_SD, SD, SOURCE, shared_sd_heading
from fwsim.models.mixing.diet_errors import FitErrors, sd_of_log_ratio, sds_of_shares, split_errors
from fwsim.models.mixing.diets import places_of_groups
from fwsim.models.mixing.fitter import Diet
from fwsim.models.mixing.reader import Tables
from fwsim.models.mixing.result import Result
from fwsim.models.mixing.settings import MixingOptions, find_source
from fwsim.models.settings import SettingError, fold
from fwsim.models.table_fit import title
from fwsim.tables import Table
from fwsim.tables.table import Key
from fwsim.tables.time_columns import USUAL_HEADINGS, time_columns

log = logging.getLogger(__name__)

_Cell: TypeAlias = float | str | None
_MOST_SURVEYS = 20_000
_DIET_HEADING = re.compile(r"diet\d+(sd|ownsd|source|vsdiet\d+sharedsd)?")
_REAL = pa.float64()


class _Row(NamedTuple):
    diet: Diet
    errors: FitErrors | None


@dataclass(frozen=True)
class DietTable:
    """The table without its diets. It is made before sampling, so that a fault in it wastes no time."""

    columns: dict[str, pa.Array]
    groups: list[Key | None]  # of each row, in the --by, --fixed and --random columns
    prey: list[str]  # the sources, in the order of the diet columns
    times: list[int]  # the places in a group's key that tell its time. The others tell one series from another

    def filled(self, results: Mapping[Key, Result]) -> pa.Table:
        """Add the fitted diets, with covariates at their means. A source that a group lacks has a share of 0."""
        sources = list(next(iter(results.values())).fit.draws.parts)
        cells: dict[Key | None, dict[str, float | None]] = {}
        for series in self._series(results):
            cells.update(self._cells(series, sources))

        columns = dict(self.columns)
        for heading in next(iter(cells.values())):
            columns[heading] = pa.array([cells.get(group, {}).get(heading) for group in self.groups], _REAL)
        for number, name in enumerate(self.prey, 1):
            columns[f"diet{number}{SOURCE}"] = pa.array([name] * len(self.groups), pa.string())
        return pa.table(columns)

    def _series(self, results: Mapping[Key, Result]) -> list[dict[Key, _Row]]:
        """Sort the diets into series. The diets of one series differ only in their time."""
        series: dict[Key, dict[Key, _Row]] = {}
        for key, result in results.items():
            mixture = result.fit.mixture
            diets = {diet.place: diet for diet in result.fit.diets}
            for place in places_of_groups(mixture):
                group = (*key, *map(str, place.labels(mixture)[: len(place.levels)]))
                series_key = tuple(label for index, label in enumerate(group) if index not in self.times)
                series.setdefault(series_key, {})[group] = _Row(diets[place], result.errors)
        return list(series.values())

    def _cells(self, series: Mapping[Key, _Row], sources: list[str]) -> Iterator[tuple[Key, dict[str, float | None]]]:
        """Yield the numbers in the diet's columns, for each time of one series."""
        index_of = {f"diet{number}": sources.index(name) for number, name in enumerate(self.prey, 1)}
        pairs = {shared_sd_heading(*pair): pair for pair in itertools.combinations(index_of, 2)}
        complete = {  # the error can be split only in the diets that have every source
            group: (errors, diet.place)
            for group, (diet, errors) in series.items()
            if errors and diet.place in errors.apart
        }
        shared: dict[str, float | None] = dict.fromkeys(pairs)
        unshared = {}
        if complete:
            split = split_errors(list(complete.values()))
            unshared = dict(zip(complete, split.unshared, strict=True))
            for heading, (one, other) in pairs.items():
                shared[heading] = sd_of_log_ratio(split.shared, index_of[one], index_of[other])

        for group, (diet, _) in series.items():
            means, sds = np.zeros((2, len(sources)))
            for name, share in diet.shares.items():
                means[sources.index(name)] = share.mean
                sds[sources.index(name)] = share.sd
            unshared_sds = sds
            if group in unshared:
                unshared_sds = np.minimum(sds_of_shares(means, unshared[group]), sds)
            cells: dict[str, float | None] = {}
            for heading, index in index_of.items():
                cells[heading] = means[index]
                cells[heading + SD] = sds[index]
            for heading, index in index_of.items():
                cells[heading + OWN_SD] = unshared_sds[index]
            yield group, cells | shared


def plan_diet_table(request: Request, tables: Tables, sources: Sequence[str]) -> DietTable | None:
    """Check the options of --diet-out, and lay out its table. Return None if it was not asked for."""
    options: MixingOptions = request.options
    if options.diet_out is None:
        for key in ("abundances", "prey"):
            if getattr(options, key) is not None:
                raise SettingError(key, "it shapes the diet table. Add --diet-out FILE.")
        return None
    if options.compares:
        raise SettingError("diet_out", "it takes one model. Compare first, and then fit the best with --diet-out.")
    request.check_output(options.diet_out)
    if not (grouping := [*tables.by, *tables.effects.factors]):
        raise SettingError(
            "diet_out", "it has a row for each time. Name the column of times with --by, --fixed or --random."
        )
    prey = _prey_order(options.prey or sources, sources)
    groups = list(tables.consumers.split(grouping))
    found = _times_of(tables.consumers)
    times = [place for place, column in enumerate(grouping) if column in found] or [len(grouping) - 1]
    if options.abundances is None:
        names = list(grouping)
        if times == [len(names) - 1] and not any(fold(column) == "time" for column in grouping):
            names[-1] = "time"
        columns = {name: pa.array(labels) for name, labels in zip(names, zip(*groups, strict=True), strict=True)}
        return DietTable(columns, list(groups), prey, times)
    surveys = request.read_table(options.abundances, [*grouping, *USUAL_HEADINGS, "P", "N1"])
    if len(surveys) > _MOST_SURVEYS:
        raise surveys.error(None, None, f"--abundances takes at most {_MOST_SURVEYS:,} rows. Split the table.")
    return DietTable(_copy(surveys), _match_rows(surveys, grouping, times, groups), prey, times)


def _times_of(table: Table) -> list[str]:
    try:
        return time_columns(table)
    except InputError:
        return []


def _prey_order(named: Sequence[str], sources: Sequence[str]) -> list[str]:
    order = []
    for name in named:
        if (place := find_source(name, sources)) is None:
            raise SettingError("prey", f"there is no source {name!r}. {suggest(name, sources)}")
        order.append(sources[place])
    if sorted(order) != sorted(sources):
        raise SettingError("prey", f"name each source once: {', '.join(sources)}.")
    return order


def _match_rows(surveys: Table, grouping: Sequence[str], times: list[int], groups: Sequence[Key]) -> list[Key | None]:
    """Return the group of consumers that each row of the surveys belongs to, or None where it has none.

    Rows are matched by the columns of the same names. A lone column of times can have another name.
    """
    names = list(grouping)
    if len(times) == 1 and not surveys.has(names[times[0]]) and len(found := _times_of(surveys)) == 1:
        names[times[0]] = found[0]
    columns = [surveys.heading(name) for name in names]
    rows = [_comparable(row) for row in zip(*(_cells(surveys, name) for name in columns), strict=True)]
    counts = Counter(rows)
    for group in groups:
        count = counts[_comparable(group)]
        if count == 0:
            advice = "Add one, with empty cells if there was no survey."
            raise surveys.error(None, None, f"no rows have {title(columns, group)}, as consumers do. {advice}")
        if count > 1:
            raise surveys.error(None, None, f"{count} rows have {title(columns, group)}, as consumers do. Keep one.")
    by_match = {_comparable(group): group for group in groups}
    if len(by_match) < len(groups):
        raise InputError(f"Among the consumers, one {grouping[-1]} is written in two ways, like 7 and 07. Use one.")
    return [by_match.get(row) for row in rows]


def _comparable(cells: Sequence[_Cell]) -> tuple[_Cell, ...]:
    """Turn labels that are numbers into numbers, so that 2004 and 2004.0 are one time."""
    return tuple(map(_as_number, cells))


def _as_number(cell: _Cell) -> _Cell:
    if isinstance(cell, str) and re.fullmatch(r"-?\d+(\.\d*)?", cell):
        return float(cell)
    return cell


def _copy(table: Table) -> dict[str, pa.Array]:
    """Copy the surveys' columns, except for any diet columns that they already have."""
    old = [name for name in table.columns if _DIET_HEADING.fullmatch(fold(name))]
    if old:
        log.warning("%s: these columns are not copied, as the diet table has its own: %s.", table.name, ", ".join(old))
    return {name: pa.array(_cells(table, name)) for name in table.columns if name not in old}


def _cells(table: Table, column: str) -> Sequence[_Cell]:
    """Return a column's cells, with None for empty ones.

    Numbers are parsed, because the file may have a decimal comma. A column with a label such as 007 stays text.
    """
    has_label = table.has_label(column)
    labels: list[str | None] = [None] * len(table)
    for row, text in zip(np.flatnonzero(has_label), table.take(has_label).labels(column), strict=True):
        labels[row] = text
    if any(label and re.fullmatch(r"0\d+", label) for label in labels):
        return labels
    try:
        numbers = table.numbers(column).tolist()
    except InputError:
        return labels
    is_whole = all(number % 1 == 0 and abs(number) < 2**53 for number in numbers if not math.isnan(number))
    convert = int if is_whole else float
    return [None if math.isnan(number) else convert(number) for number in numbers]
