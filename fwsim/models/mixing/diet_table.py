"""The groups' diets, as the table that `fit foodweb` and `fit continuous` read."""

import contextlib
import logging
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pyarrow as pa

from fwsim.errors import InputError, suggest
from fwsim.models.analysis import Request
from fwsim.models.mixing.fitter import Fit
from fwsim.models.mixing.reader import Tables, label_or_none
from fwsim.models.mixing.settings import MixingOptions, find_source
from fwsim.models.settings import SettingError, fold
from fwsim.models.table_fit import title
from fwsim.tables import Table
from fwsim.tables.table import Key

log = logging.getLogger(__name__)

_Cell: TypeAlias = float | str | None
_MOST_SURVEYS = 20_000


@dataclass(frozen=True)
class DietTable:
    """The table without its diets. It is made before sampling, so that a fault in it wastes no time."""

    columns: dict[str, pa.Array]
    groups: list[Key | None]  # of each row, in the --by, --fixed and --random columns
    prey: list[str]  # the sources, in the order of the diet columns

    def filled(self, fits: Mapping[Key, Fit]) -> pa.Table:
        """Covariates are at their means. A source that a group lacks has a share of exactly 0."""
        diets: dict[Any, Any] = {
            (*key, *diet.place.labels(fit.mixture)[: len(diet.place.levels)]): diet.shares
            for key, fit in fits.items()
            for diet in fit.diets
            if all(value is None for value in diet.place.values)
        }
        columns = dict(self.columns)
        for number, name in enumerate(self.prey, 1):
            for column, moment in {f"diet{number}": "mean", f"diet{number}_sd": "sd"}.items():
                values = [getattr(diets[each].get(name), moment, 0) if each in diets else None for each in self.groups]
                columns[column] = pa.array(values, pa.float64())
        order = ", ".join(f"diet{number} is {name}" for number, name in enumerate(self.prey, 1))
        log.info("In the diet table, %s. The prey's columns must be in that order.", order)
        return pa.table(columns)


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
    if options.abundances is None:
        names = [*grouping[:-1], grouping[-1] if any(fold(each) == "time" for each in grouping) else "time"]
        columns = {name: pa.array(labels) for name, labels in zip(names, zip(*groups, strict=True), strict=True)}
        return DietTable(columns, list(groups), prey)
    surveys = request.read_table(options.abundances, [*grouping, "time", "P", "N1"])
    if len(surveys) > _MOST_SURVEYS:
        raise surveys.error(None, None, f"--abundances takes at most {_MOST_SURVEYS:,} rows. Split the table.")
    return DietTable(_copy(surveys), _match_rows(surveys, grouping, groups), prey)


def _prey_order(named: Sequence[str], sources: Sequence[str]) -> list[str]:
    order = []
    for name in named:
        if (place := find_source(name, sources)) is None:
            raise SettingError("prey", f"there is no source {name!r}. {suggest(name, sources)}")
        order.append(sources[place])
    if sorted(order) != sorted(sources):
        raise SettingError("prey", f"name each source once: {', '.join(sources)}.")
    return order


def _match_rows(surveys: Table, grouping: Sequence[str], groups: Sequence[Key]) -> list[Key | None]:
    last = "time" if surveys.has("time") and not surveys.has(grouping[-1]) else grouping[-1]
    columns = [surveys.heading(each) for each in (*grouping[:-1], last)]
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
    if old := [name for name in table.columns if re.fullmatch(r"diet\d+(sd)?", fold(name))]:
        log.warning("%s: not copied to the diet table, which has its own: %s.", table.name, ", ".join(old))
    return {name: pa.array(_cells(table, name)) for name in table.columns if name not in old}


def _cells(table: Table, column: str) -> Sequence[_Cell]:
    """Numbers where it holds them, because the file may have a decimal comma. A label such as 007 stays text."""
    labels = [label_or_none(table, row, column) for row in range(len(table))]
    if not any(label and re.fullmatch(r"0\d+", label) for label in labels):
        with contextlib.suppress(InputError):
            numbers = table.numbers(column).tolist()
            is_whole = all(each % 1 == 0 and abs(each) < 2**53 for each in numbers if not math.isnan(each))
            return [None if math.isnan(each) else int(each) if is_whole else each for each in numbers]
    return labels
