"""Reads and fits the groups of --by, so that one with too little in it does not stop the rest."""

import contextlib
import functools
import inspect
import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from tqdm import tqdm

from fwsim.errors import InputError
from fwsim.models.base import OK
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import Group, Remark, TableFit, title, titled, with_labels
from fwsim.numerics.workers import in_parallel
from fwsim.tables.sheet import counted
from fwsim.tables.table import Key, RowError, UnfitError

_MOST_NAMED = 3
_MOST_FAULTS = 20
_PIECES_FOR_A_WORKER = 4


@dataclass
class Groups:
    """The groups of one call of `fwsim fit`, as they go from being read to being fitted or set aside."""

    table_fit: TableFit[Any, Any]
    keys: list[Key] = field(default_factory=list)  # of all, in the table's order
    data_sets: dict[Key, Any] = field(default_factory=dict)
    fitted: list[Group[Any, Any]] = field(default_factory=list)
    failed: dict[Key, InputError] = field(default_factory=dict)

    def title(self, key: Key) -> str:
        return title(self.table_fit.request.by, key)

    def read(self) -> None:
        """Every group is read before any is fitted, so that a fault in the table wastes no time."""
        for key, rows in self.table_fit.split().items():
            self.keys.append(key)
            with self._setting_aside(key):
                self.data_sets[key] = self.table_fit.read(rows, key)
        self._require_some()

    def fit(self, jobs: int = 1) -> None:
        lengths = {key: self.table_fit.steps(data) for key, data in self.data_sets.items()}
        total, done, results = sum(lengths.values()), 0, {}
        unit = f" {self.table_fit.progress_unit}"
        with tqdm(total=total, unit=unit, delay=2, leave=False, disable=total == 1 or None) as bar:
            for key, result in self._results(min(jobs, len(self.data_sets)), bar.update):
                results[key] = result
                done += lengths[key]
                bar.update(max(done - bar.n, 0))
        for key, data in self.data_sets.items():
            with self._setting_aside(key):
                if isinstance(results[key], InputError):
                    raise results[key]
                self.fitted.append(Group(key, self.title(key), data, results[key]))
        self._require_some()

    def _results(self, jobs: int, advance: Callable[[int], object]) -> Iterator[tuple[Key, Any]]:
        if jobs <= 1:
            self.table_fit.advance = advance  # a worker could not reach the progress bar
            return _fit_each(self.table_fit, self.data_sets)
        pairs = list(self.data_sets.items())
        size = math.ceil(len(pairs) / (_PIECES_FOR_A_WORKER * jobs))
        pieces = [dict(pairs[first : first + size]) for first in range(0, len(pairs), size)]
        return itertools.chain.from_iterable(in_parallel(functools.partial(_fit_piece, self.table_fit), pieces, jobs))

    @contextlib.contextmanager
    def _setting_aside(self, key: Key) -> Iterator[None]:
        """A fault in an option stops the command. Any other costs only its own group."""
        try:
            yield
        except SettingError:
            raise
        except InputError as error:
            self.failed[key] = error

    def _require_some(self) -> None:
        """Stop if every group has failed, with the first error and any others that name rows to mend."""
        if not self.failed or len(self.failed) < len(self.keys):
            return
        first, *others = (self._naming_group(key, error) for key, error in self.failed.items())
        if bad_rows := [str(error) for error in others if isinstance(error, RowError)]:
            raise InputError("\n".join([str(first), *bad_rows[:_MOST_FAULTS]]))
        raise first

    def _naming_group(self, key: Key, error: InputError) -> InputError:
        if not key:
            return error
        kind = RowError if isinstance(error, RowError) else InputError
        return kind(f"{error} (This is where {self.title(key)}.)")

    def table(self) -> pa.Table:
        """The rows of --out. A group that was not fitted has one, with its `status` and `reason`."""
        parts = {group.key: self.table_fit.tabulate(group) for group in self.fitted}
        widest = max(parts.values(), key=lambda part: part.num_columns)
        if self.failed:
            is_taken = "status" in widest.column_names and widest["status"].type != pa.string()
            column = "fit_status" if is_taken else "status"
            for key, part in parts.items():
                if column not in part.column_names:
                    parts[key] = part.append_column(column, pa.array([OK] * len(part), pa.string()))
            for key, error in self.failed.items():
                parts[key] = pa.table({column: [status_of(error)], "reason": [str(error)]})
        ordered = [widest.schema.empty_table(), *(parts[key] for key in self.keys)]
        table = pa.concat_tables(ordered, promote_options="default").combine_chunks()
        places = np.repeat(np.arange(len(self.keys)), [len(part) for part in ordered[1:]])
        return with_labels(table, self.table_fit.request.by, [self.keys[place] for place in places])

    def remarks(self) -> Iterator[str]:
        """Give each group's remarks. If the groups are many, give each kind of remark once, with a count."""
        about = {group.title: list(self.table_fit.remarks(group)) for group in self.fitted}
        for key, error in self.failed.items():
            about[self.title(key)] = [Remark(f"Not fitted ({status_of(error)}). {error}", _kind_of_error(error))]
        if len(about) <= self.table_fit.most_in_full:
            return (titled(heading, remark) for heading, remarks in about.items() for remark in remarks)
        return _gathered(about)


def _fit_each(table_fit: TableFit[Any, Any], data_sets: Mapping[Key, Any]) -> Iterator[tuple[Key, Any]]:
    """Yield each group's result, or the error that costs only that group."""
    waiting = list(data_sets.values())
    results = table_fit.fit_all(waiting)
    for place, key in enumerate(data_sets, 1):
        try:
            yield key, next(results)
        except SettingError:
            raise
        except InputError as error:
            yield key, error
            if inspect.isgenerator(results):  # the error has ended it
                results = table_fit.fit_all(waiting[place:])


def _fit_piece(table_fit: TableFit[Any, Any], data_sets: Mapping[Key, Any]) -> list[tuple[Key, Any]]:
    return list(_fit_each(table_fit, data_sets))


def status_of(error: InputError) -> str:
    if isinstance(error, RowError):
        return "bad_rows"
    if isinstance(error, UnfitError):
        return error.status
    return "not_fitted"


def _without_numbers(text: str) -> str:
    return re.sub(r"(?<![\w.])-?\d([\d,.]*\d)?(e[+-]?\d+)?", "#", text)


def _kind_of_error(error: InputError) -> str:
    """Errors of one kind are counted together. Those that name their own rows never are."""
    if isinstance(error, RowError):
        return str(error)
    if isinstance(error, UnfitError):
        return error.status
    return _without_numbers(str(error))


def _gathered(remarks_by_group: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """Give each kind of remark once, the commonest first. Remarks that differ only in their numbers are of one kind."""
    kinds: dict[str, dict[str, str]] = {}
    for group, remarks in remarks_by_group.items():
        for remark in remarks:
            kind = remark.kind if isinstance(remark, Remark) else _without_numbers(remark)
            kinds.setdefault(kind, {}).setdefault(group, remark)
    for text_by_group in sorted(kinds.values(), key=len, reverse=True):
        groups, texts = list(text_by_group), list(text_by_group.values())
        where = _some_groups(groups, len(remarks_by_group))
        if len(set(texts)) > 1:
            where += f", as where {groups[0]}"
        yield f"In {where}: {texts[0]}"


def _some_groups(groups: Sequence[str], total: int) -> str:
    if len(groups) == total:
        return f"all {total:,} groups"
    examples = "; ".join(groups[:_MOST_NAMED])
    if len(groups) > _MOST_NAMED:
        examples = f"such as {examples}"
    return f"{len(groups):,} of {counted(total, 'group')} ({examples})"
