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
    """Add the derived quantities to the estimates of a batch of `size` data sets.

    `fitted` rebuilds a fit from the place of its data set in the batch, and its row of results.
    """
    rows = fit_rows(model, fits, np.ones(size, np.int64), schema_for(model, fits)).to_pylist()
    found = np.full((len(fits), len(names), 3, size), np.nan)
    for number, row in enumerate(rows):
        place, position = divmod(number, len(fits))
        if row["status"] == OK:
            for name, quantity in fitted(place, row).quantities(refit).items():
                found[position, names.index(name), :, place] = quantity.value, quantity.lower, quantity.upper
    extended = []
    for fit, of_fit in zip(fits, found, strict=True):
        quantities = {name: Estimate(*interval) for name, interval in zip(names, of_fit, strict=True)}
        extended.append(replace(fit, estimates={**fit.estimates, **quantities}))
    return extended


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
