"""Derived quantities in a study: each replicate's are worked out as a user's own would be."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fwsim.models.base import OK, Estimate, Fits, Model, Row
from fwsim.models.rows import fit_rows, schema_for
from fwsim.models.time_series.fitted import FittedSeries, Refit
from fwsim.numerics import Array


def with_quantities(
    model: Model[Any, Any, Any],
    fits: Sequence[Fits],
    size: int,
    names: Sequence[str],
    fitted: Callable[[int, Row], FittedSeries],
    refit: Refit,
) -> list[Fits]:
    """`fitted` takes the place of a data set in the batch, and one of its fits."""
    rows = fit_rows(model, fits, np.ones(size, np.int64), schema_for(model, fits)).to_pylist()
    found = np.full((len(fits), len(names), 3, size), np.nan)
    for number, row in enumerate(rows):
        place, position = divmod(number, len(fits))
        if row["status"] == OK:
            for name, each in fitted(place, row).quantities(refit).items():
                found[position, names.index(name), :, place] = each.value, each.lower, each.upper
    return [
        replace(each, estimates={**each.estimates, **{n: Estimate(*own) for n, own in zip(names, parts, strict=True)}})
        for each, parts in zip(fits, found, strict=True)
    ]


class WhenWanted(Mapping[str, Array]):
    """True values that are worked out only if a study reads them."""

    def __init__(self, names: Sequence[str], work_out: Callable[[], Mapping[str, Array]]) -> None:
        self._names, self._work_out = names, work_out
        self._values: Mapping[str, Array] | None = None

    def __getitem__(self, name: str) -> Array:
        if name not in self._names:
            raise KeyError(name)
        if self._values is None:
            self._values = self._work_out()
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
