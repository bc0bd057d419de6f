"""The consumers of one fit, and the sources that they can have eaten."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.mixing.settings import MixingFitting
from fwsim.numerics import Array


class Sources(NamedTuple):
    """One set of sources. Each array is [source, tracer]."""

    mean: Array
    sd: Array
    samples: Array  # infinite if the mean and SD are taken as known
    discrimination: Array
    discrimination_sd: Array
    concentration: Array

    @property
    def corrected(self) -> Array:
        """Where a consumer of that source alone would lie."""
        return self.mean + self.discrimination

    @property
    def spread(self) -> Array:
        return np.hypot(self.sd, self.discrimination_sd)

    def weights(self, shares: Array) -> Array:
        """[source, tracer]: the part of each tracer that comes from each source."""
        amounts = shares[:, None] * self.concentration
        return np.asarray(amounts / amounts.sum(axis=0))


class Factor(NamedTuple):
    """A grouping of the consumers."""

    levels: list[str]
    codes: NDArray[np.intp]  # [consumer]

    @classmethod
    def of(cls, labels: list[str]) -> "Factor":
        places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
        return cls(list(places), np.array([places[label] for label in labels]))


@dataclass(frozen=True)
class Mixture:
    tracers: list[str]
    source_names: list[str]
    values: Array  # [consumer, tracer]; NaN if missing
    source_sets: list[Sources]
    set_of: Factor  # which set each consumer had
    factors: Mapping[str, Factor]  # those with random effects

    def cells(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Consumers with the same sources and diet share a cell.

        Returns each cell's codes, [cell, its set and then each factor], and each consumer's cell.
        """
        codes = np.column_stack([each.codes for each in (self.set_of, *self.factors.values())])
        cells, cell_of = np.unique(codes, axis=0, return_inverse=True)
        return cells, cell_of.ravel()

    def moments(self) -> tuple[Array, Array, Array]:
        """[cell, tracer], three times: the count, the mean, and the sum of squares around it."""
        cells, cell_of = self.cells()

        def totals(values: Array) -> Array:
            return np.column_stack([np.bincount(cell_of, np.nan_to_num(each), len(cells)) for each in values.T])

        count = totals(np.isfinite(self.values).astype(float))
        mean = totals(self.values) / np.maximum(count, 1)
        return count, mean, totals((self.values - mean[cell_of]) ** 2)


def why_unfittable(mixture: Mixture, fitting: MixingFitting) -> str | None:
    """Why the posterior would not exist, if it would not."""
    count, mean, squares = mixture.moments()
    for j, tracer in enumerate(mixture.tracers):
        if not count[:, j].any():
            return f"no consumer has a value of {tracer}. Choose the other tracers with --tracer."
        varies = (squares[:, j] > (1e-12 * mean[:, j]) ** 2 * count[:, j]).any()
        if fitting.error != "process" and not varies:
            return (
                f"no two consumers in a group differ in {tracer}, so their scatter cannot be estimated. For single "
                "consumers, use --error process."
            )
        spreads = (each.sd if fitting.discrimination_error == "shared" else each.spread for each in mixture.source_sets)
        if fitting.error in ("process", "multiplicative") and not all(each[:, j].any() for each in spreads):
            return f"every source's SD of {tracer} is 0, which leaves the consumers no variance. Use --error residual."
    return None
