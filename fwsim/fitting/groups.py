"""Reads and fits the groups of --by, so that one with too little in it does not stop the rest."""

import contextlib
import functools
import inspect
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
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
    steps: TableFit[Any, Any]
    keys: list[Key] = field(default_factory=list)  # of all, in the table's order
    data_sets: dict[Key, Any] = field(default_factory=dict)
    fitted: list[Group[Any, Any]] = field(default_factory=list)
    failed: dict[Key, InputError] = field(default_factory=dict)

    def title(self, key: Key) -> str:
        return title(self.steps.request.by, key)

    def read(self) -> None:
        """Every group is read before any is fitted, so that a fault in the table wastes no time."""
        for key, rows in self.steps.split().items():
            self.keys.append(key)
            with self._setting_aside(key):
                self.data_sets[key] = self.steps.read(rows, key)
        self._require_some()

    def fit(self, jobs: int = 1) -> None:
        steps, data_sets = self.steps, self.data_sets
        total, done, results = sum(map(steps.steps, data_sets.values())), 0, {}
        with tqdm(total=total, unit=f" {steps.progress_unit}", delay=2, leave=False, disable=total == 1 or None) as bar:
            finished: Iterator[tuple[Key, Any]]
            if (jobs := min(jobs, len(data_sets))) > 1:
                pairs, size = list(data_sets.items()), -(-len(data_sets) // (_PIECES_FOR_A_WORKER * jobs))
                pieces = [dict(pairs[first : first + size]) for first in range(0, len(pairs), size)]
                finished = itertools.chain.from_iterable(
                    in_parallel(functools.partial(_fit_piece, steps), pieces, jobs)
                )
            else:
                steps.advance, finished = bar.update, _fit_each(steps, data_sets)
            for key, result in finished:
                results[key] = result
                done += steps.steps(data_sets[key])
                bar.update(max(done - bar.n, 0))
        for key, data in data_sets.items():
            with self._setting_aside(key):
                if isinstance(results[key], InputError):
                    raise results[key]
                self.fitted.append(Group(key, self.title(key), data, results[key]))
        self._require_some()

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
        if self.failed and len(self.failed) == len(self.keys):
            first, *others = (self._naming(*each) for each in self.failed.items())
            faults = [str(each) for each in others if isinstance(each, RowError)]
            raise InputError("\n".join([str(first), *faults[:_MOST_FAULTS]])) if faults else first

    def _naming(self, key: Key, error: InputError) -> InputError:
        kind = RowError if isinstance(error, RowError) else InputError
        return kind(f"{error} (This is where {self.title(key)}.)") if key else error

    def table(self) -> pa.Table:
        """The rows of --out. A group that was not fitted has one, with its `status` and `reason`."""
        parts = {group.key: self.steps.tabulate(group) for group in self.fitted}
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
        return with_labels(table, self.steps.request.by, [self.keys[place] for place in places])

    def remarks(self) -> Iterator[str]:
        """Each group's, or with many groups each kind once, counted."""
        about = {group.title: list(self.steps.remarks(group)) for group in self.fitted}
        for key, error in self.failed.items():
            status = status_of(error)
            kind = status if isinstance(error, UnfitError) else _without_numbers(str(error))
            if isinstance(error, RowError):  # each names its own rows, so no two are counted together
                kind = str(error)
            about[self.title(key)] = [Remark(f"Not fitted ({status}). {error}", kind)]
        if len(about) <= self.steps.most_in_full:
            return (titled(heading, remark) for heading, remarks in about.items() for remark in remarks)
        return _gathered(about)


def _fit_each(steps: TableFit[Any, Any], data_sets: Mapping[Key, Any]) -> Iterator[tuple[Key, Any]]:
    """Each group's result, or the error that costs only that group."""
    waiting = list(data_sets.values())
    results = steps.fit_all(waiting)
    for place, key in enumerate(data_sets, 1):
        try:
            yield key, next(results)
        except SettingError:
            raise
        except InputError as error:
            yield key, error
            if inspect.isgenerator(results):  # the error has ended it
                results = steps.fit_all(waiting[place:])


def _fit_piece(steps: TableFit[Any, Any], data_sets: Mapping[Key, Any]) -> list[tuple[Key, Any]]:
    return list(_fit_each(steps, data_sets))


def status_of(error: InputError) -> str:
    if isinstance(error, RowError):
        return "bad_rows"
    return error.status if isinstance(error, UnfitError) else "not_fitted"


def _without_numbers(text: str) -> str:
    return re.sub(r"(?<![\w.])-?\d([\d,.]*\d)?(e[+-]?\d+)?", "#", text)


def _gathered(about: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """The commonest kind first. Remarks that differ only in their numbers are of one kind."""
    kinds: dict[str, dict[str, str]] = {}
    for heading, remarks in about.items():
        for remark in remarks:
            kind = remark.kind if isinstance(remark, Remark) else _without_numbers(remark)
            kinds.setdefault(kind, {}).setdefault(heading, remark)
    for texts in sorted(kinds.values(), key=len, reverse=True):
        (first, text), *_ = texts.items()
        more = f"; and {len(texts) - _MOST_NAMED:,} more" if len(texts) > _MOST_NAMED else ""
        where = f"{len(texts):,} of {counted(len(about), 'group')} ({'; '.join(list(texts)[:_MOST_NAMED])}{more})"
        where = f"all {len(about):,} groups" if len(texts) == len(about) else where
        yield f"In {where}: {text}" if len(set(texts.values())) == 1 else f"In {where}, as where {first}: {text}"
