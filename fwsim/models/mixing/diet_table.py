"""The groups' diets, as the table that `fit foodweb` and `fit continuous` read."""

import contextlib
import itertools
import logging
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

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
        """Covariates are at their means. A source that a group lacks has a share of exactly 0."""
        rows: dict[Any, _Row] = {}
        for key, result in results.items():
            diets = {diet.place: diet for diet in result.fit.diets}
            for place in places_of_groups(result.fit.mixture):
                labels = place.labels(result.fit.mixture)[: len(place.levels)]
                rows[*key, *labels] = _Row(diets[place], result.errors)
        series: dict[Key, dict[Key, _Row]] = {}
        for group, row in rows.items():
            others = tuple(label for place, label in enumerate(group) if place not in self.times)
            series.setdefault(others, {})[group] = row
        sources = list(next(iter(results.values())).fit.draws.parts)
        cells = {group: own for each in series.values() for group, own in self._cells(each, sources)}

        columns = dict(self.columns)
        for heading in next(iter(cells.values())):
            columns[heading] = pa.array(
                [cells[each][heading] if each in cells else None for each in self.groups], _REAL
            )
        for number, name in enumerate(self.prey, 1):
            columns[f"diet{number}{SOURCE}"] = pa.array([name] * len(self.groups), pa.string())
        return pa.table(columns)

    def _cells(self, series: Mapping[Key, _Row], sources: list[str]) -> Iterator[tuple[Key, dict[str, float | None]]]:
        """The diet's columns of numbers, for each time of one series."""
        whole = {
            group: (errors, diet.place)
            for group, (diet, errors) in series.items()
            if errors and diet.place in errors.apart
        }
        split = split_errors(list(whole.values())) if whole else None
        own_errors = dict(zip(whole, split.own if split else (), strict=True))
        places = {f"diet{number}": sources.index(name) for number, name in enumerate(self.prey, 1)}
        shared: dict[str, float | None] = {}
        for (one, i), (other, j) in itertools.combinations(places.items(), 2):
            shared[shared_sd_heading(one, other)] = sd_of_log_ratio(split.shared, i, j) if split else None
        for group, (diet, _) in series.items():
            means, sds = np.transpose([diet.shares[name][:2] if name in diet.shares else (0, 0) for name in sources])
            own_sds = np.minimum(sds_of_shares(means, own_errors[group]), sds) if group in own_errors else sds
            cells: dict[str, float | None] = {}
            for heading, place in places.items():
                cells |= {heading: means[place], heading + SD: sds[place]}
            yield group, cells | {heading + OWN_SD: own_sds[place] for heading, place in places.items()} | shared


def plan_diet_table(request: Request, tables: Tables, sources: Sequence[str]) -> DietTable | None:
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
        if times == [len(names) - 1] and not any(fold(each) == "time" for each in grouping):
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
    """By the columns of the same names. A lone column of times can have another."""
    names = list(grouping)
    if len(times) == 1 and not surveys.has(names[times[0]]) and len(found := _times_of(surveys)) == 1:
        names[times[0]] = found[0]
    columns = [surveys.heading(each) for each in names]
    rows = [_comparable(row) for row in zip(*(_cells(surveys, each) for each in columns), strict=True)]
    counts = Counter(rows)
    for group in groups:
        if (count := counts[_comparable(group)]) != 1:
            advice = "Keep one." if count else "Add one, with empty cells if there was no survey."
            raise surveys.error(
                None, None, f"{count or 'no'} rows have {title(columns, group)}, as consumers do. {advice}"
            )
    by_match = {_comparable(group): group for group in groups}
    if len(by_match) < len(groups):
        raise InputError(f"Among the consumers, one {grouping[-1]} is written in two ways, like 7 and 07. Use one.")
    return [by_match.get(row) for row in rows]


def _comparable(cells: Sequence[_Cell]) -> tuple[_Cell, ...]:
    """2004 and 2004.0 are one time."""
    return tuple(float(e) if isinstance(e, str) and re.fullmatch(r"-?\d+(\.\d*)?", e) else e for e in cells)


def _copy(table: Table) -> dict[str, pa.Array]:
    if old := [
        name for name in table.columns if re.fullmatch(r"diet\d+(sd|ownsd|source|vsdiet\d+sharedsd)?", fold(name))
    ]:
        log.warning("%s: not copied to the diet table, which has its own: %s.", table.name, ", ".join(old))
    return {name: pa.array(_cells(table, name)) for name in table.columns if name not in old}


def _cells(table: Table, column: str) -> Sequence[_Cell]:
    """Numbers where it holds them, because the file may have a decimal comma. A label such as 007 stays text."""
    has_label = table.has_label(column)
    filled = iter(table.take(has_label).labels(column))
    labels = [next(filled) if each else None for each in has_label]
    if not any(label and re.fullmatch(r"0\d+", label) for label in labels):
        with contextlib.suppress(InputError):
            numbers = table.numbers(column).tolist()
            is_whole = all(each % 1 == 0 and abs(each) < 2**53 for each in numbers if not math.isnan(each))
            return [None if math.isnan(each) else int(each) if is_whole else each for each in numbers]
    return labels
