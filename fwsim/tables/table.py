"""A user's table, as the models see it."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from fwsim.errors import InputError, suggest


class Table:
    def __init__(self, name: str, data: pa.Table, lines: NDArray[np.intp]) -> None:
        self.name, self._data, self._lines = name, data, lines
        self.columns: list[str] = data.column_names

    def __len__(self) -> int:
        return len(self._lines)

    def has(self, column: str) -> bool:
        return column.casefold() in map(str.casefold, self.columns)

    def heading(self, column: str) -> str:
        for heading in self.columns:
            if heading.casefold() == column.casefold():
                return heading
        raise self.error(None, None, f"there is no column {column!r}. {suggest(column, self.columns)}")

    def numbers(self, column: str) -> NDArray[np.float64]:
        return np.array(self._data[self.heading(column)].to_pylist(), dtype=np.float64)

    def labels(self, column: str) -> list[str]:
        return [str(cell) for cell in self._data[self.heading(column)].to_pylist()]

    def groups(self, column: str) -> dict[str, "Table"]:
        rows: dict[str, list[int]] = {}
        for row, label in enumerate(self.labels(column)):
            rows.setdefault(label, []).append(row)
        return {label: self.take(members) for label, members in rows.items()}

    def take(self, indices: Sequence[int] | NDArray[np.intp]) -> "Table":
        return Table(self.name, self._data.take(indices), self._lines[indices])

    def sorted_by(self, column: str) -> "Table":
        return self.take(np.argsort(self.numbers(column)))

    def error(self, row: int | None, column: str | None, message: str) -> InputError:
        line = "" if row is None else f", line {self._lines[row]}"
        return InputError(f"{self.name}{line}{f', column {column!r}' if column else ''}: {message}")

    def require(self, column: str, ok: ArrayLike, message: str) -> None:
        if not np.all(ok):
            raise self.error(int(np.argmin(ok)), column, message)
