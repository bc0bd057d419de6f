"""A batch of data sets, simulated or read, with the user's own names for its columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.lanes import WIDTH
from fwsim.numerics.padding import padded
from fwsim.tables import Table
from fwsim.tables.timeline import Timeline

_ROWS_IN_A_BATCH = 30_000  # bounds the memory of a fit


def series_in_a_batch(rows: int) -> int:
    return max(WIDTH, _ROWS_IN_A_BATCH // rows)


@dataclass(frozen=True)
class Source:
    """Where one data set was read from."""

    table: Table
    time: str  # the heading
    timeline: Timeline
    spare: Mapping[str, Array]  # the unused columns of numbers, each [step]

    def place(self, step: int, repeat: int = 0) -> str:
        """A step's line in the table, or else the line before the times that the table skips."""
        if (row := self.timeline.row[step, repeat]) >= 0:
            return self.table.place(int(row))
        return f"{self.table.place(self.row_before(step))}, in the gap that follows"

    def row_before(self, step: int) -> int:
        rows = self.timeline.row[:step, 0]
        return int(rows[rows >= 0][-1])


@dataclass(frozen=True)
class Series:
    """A batch of data sets. Within each, sites lie end to end. A short one is padded with steps that are not real."""

    cells: Mapping[str, Array]  # each input and observed column: [series, step, repeat], and NaN where it is empty
    is_linked: NDArray[np.bool_]  # [series, step]: whether the next step follows from it
    is_real: NDArray[np.bool_]  # [series, step]
    is_sound: NDArray[np.bool_]  # [series]: false for a simulation in which something went negative
    source: Source | None = None

    def __len__(self) -> int:
        return len(self.is_sound)

    @property
    def repeats(self) -> int:
        return int(next(iter(self.cells.values())).shape[2])

    @property
    def is_first(self) -> NDArray[np.bool_]:
        """Mark the steps that follow from no other, as [series, step]."""
        # A last step is never linked, so it does no harm that `roll` carries it round to the front.
        return np.asarray(self.is_real & ~np.roll(self.is_linked, 1, axis=1))

    def step_means(self, column: str) -> Array:
        """Average a column over the repeats that are filled, which gives [series, step]."""
        cells = self.cells[column]
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nansum(cells, axis=2) / (~np.isnan(cells)).sum(axis=2))

    def take(self, which: Sequence[int]) -> "Series":
        cells = {name: values[which] for name, values in self.cells.items()}
        return Series(cells, self.is_linked[which], self.is_real[which], self.is_sound[which])

    @staticmethod
    def join(parts: Sequence["Series"]) -> "Series":
        """Join batches that have the same columns and the same number of repeats."""
        return Series(
            {name: padded([part.cells[name] for part in parts], np.nan) for name in parts[0].cells},
            padded([part.is_linked for part in parts], False),
            padded([part.is_real for part in parts], False),
            np.concatenate([part.is_sound for part in parts]),
        )
