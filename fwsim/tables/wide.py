"""A long table, with a row for each species and time, seen as a wide one with a column for each species."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import InputError
from fwsim.tables.table import Table


class WideTable(Table):
    """A view in which rows that share a key are one row, and a repeat starts another.

    Errors name the cells of the long table. `keys` and `names` give each long row's key, such as its site and time, and
    its species. `spread` maps each new heading to a column of the long table, and to the rows that supply it.
    """

    def __init__(
        self,
        long: Table,
        keys: Sequence[Hashable],
        names: Sequence[str],
        spread: Mapping[str, tuple[str, NDArray[np.bool_]]],
    ) -> None:
        repeats: Counter[Hashable] = Counter()
        places: dict[Hashable, int] = {}
        wide_row = np.zeros(len(long), np.intp)
        for row, (key, name) in enumerate(zip(keys, names, strict=True)):
            repeats[key, name] += 1
            wide_row[row] = places.setdefault((key, repeats[key, name]), len(places))
        _, first_long_rows = np.unique(wide_row, return_index=True)
        super().__init__(long._contents, long._rows[first_long_rows])
        self._long, self._wide_row, self._names = long, wide_row, np.array(names)
        self._sources: dict[str, tuple[str, NDArray[np.intp]]] = {}  # the long row behind each cell, or −1
        for heading, (column, supplies) in spread.items():
            rows = np.full(len(places), -1)
            for chosen in (supplies, supplies & ~np.isnan(long.numbers(column))):  # a filled cell wins
                rows[wide_row[chosen]] = np.flatnonzero(chosen)
            self._sources[heading] = column, rows

    def has(self, column: str) -> bool:
        return column in self._sources or super().has(column)

    def heading(self, column: str) -> str:
        if column in self._sources:
            return column
        return super().heading(column)

    def source_of(self, column: str) -> str:
        if column in self._sources:
            column = self._sources[column][0]
        return self._long.heading(column)

    def as_saved(self) -> tuple[Table, NDArray[np.intp]]:
        return self._long, self._wide_row

    def parts(self) -> Iterator[tuple[Table, NDArray[np.intp]]]:
        for name in dict.fromkeys(self._names):
            is_species = self._names == name
            yield self._long.take(is_species), self._wide_row[is_species]

    def use(self, role: str, *columns: str | None) -> None:
        self._long.use(role, *(self.source_of(column) for column in columns if column))

    def numbers(self, column: str) -> NDArray[np.float64]:
        if column not in self._sources:
            return super().numbers(column)
        source, rows = self._sources[column]
        return np.where(rows >= 0, self._long.numbers(source)[rows], np.nan)

    def error(self, row: int | None, column: str | None, message: str) -> InputError:
        if cell := self._long_cell(row, column):
            return self._long.error(*cell, message)
        return super().error(row, column, message)

    def _long_cell(self, row: int | None, column: str | None) -> tuple[int, str] | None:
        """Return the row and the column of the long table that a spread cell came from, if there is such a row."""
        if row is None or column is None or column not in self._sources:
            return None
        source, rows = self._sources[column]
        if rows[row] < 0:
            return None
        return int(rows[row]), source

    def _place_in_file(self, row: int, column: str) -> int:
        if cell := self._long_cell(row, column):
            return self._long._place_in_file(*cell)
        return super()._place_in_file(row, column)

    def _quote(self, row: int, column: str) -> str:
        if column not in self._sources:
            return super()._quote(row, column)
        if cell := self._long_cell(row, column):
            return self._long._quote(*cell)
        return "no row for it"
