"""The consumers of one fit, the effects on their diets, and the sources that they can have eaten."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import helmert

from fwsim.models.mixing.settings import MixingFitting
from fwsim.numerics import Array

Codes: TypeAlias = NDArray[np.intp]

_MANY_SAMPLES = 1000


class Sources(NamedTuple):
    """One set of sources. Each array is [source, tracer], unless it says otherwise."""

    mean: Array
    sd: Array
    samples: Array  # infinite if the mean and SD are taken as known
    discrimination: Array
    discrimination_sd: Array
    concentration: Array
    correlation: Array | None = None  # [source, tracer, tracer], if it is fitted; NaN where samples are too few for it
    is_present: NDArray[np.bool_] | None = None  # [source], if some set lacks one. Its other values are then fillers

    @property
    def corrected(self) -> Array:
        """Where a consumer of that source alone would lie."""
        return self.mean + self.discrimination

    @property
    def spread(self) -> Array:
        return np.hypot(self.sd, self.discrimination_sd)

    @property
    def present(self) -> NDArray[np.bool_]:
        return np.ones(len(self.mean), bool) if self.is_present is None else self.is_present

    def only_present(self) -> "Sources":
        return Sources._make(None if each is None else each[self.present] for each in self)

    def weights(self, shares: Array) -> Array:
        """[..., source, tracer]: the part of each tracer that comes from each source."""
        amounts = shares[..., None] * self.concentration
        return np.asarray(amounts / amounts.sum(axis=-2, keepdims=True))


class Factor(NamedTuple):
    """A grouping of the consumers."""

    levels: list[str]  # a label recurs if the factor is nested
    codes: Codes  # [consumer]
    within: tuple[str, ...] = ()  # the columns in which it was said to be nested
    is_centred: bool = False  # of a fixed factor: its offsets are from the mean of its levels, not from the first

    @classmethod
    def of(cls, labels: Sequence[str], within: Mapping[str, Sequence[str]] | None = None) -> "Factor":
        """Levels in order of appearance. A label is a new level under each combination of the labels `within`."""
        keys = list(zip(labels, *(within or {}).values(), strict=True))
        places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
        return cls([key[0] for key in places], np.array([places[key] for key in keys]), tuple(within or ()))

    @classmethod
    def in_order(cls, labels: Sequence[str]) -> "Factor":
        """Levels in numerical order, or else alphabetical, so that the first does not depend on the rows' order."""
        levels = sorted(set(labels), key=lambda label: (label.casefold(), label))
        if all(label.removeprefix("-").replace(".", "", 1).isdecimal() for label in levels):
            levels.sort(key=float)
        places = {label: place for place, label in enumerate(levels)}
        return cls(levels, np.array([places[label] for label in labels]))

    @property
    def contrasts(self) -> Array:
        """[level, column]: each level's offset, as a sum of coefficients. Centred ones give every level one prior."""
        if self.is_centred:
            return np.asarray(helmert(len(self.levels)).T)
        return np.eye(len(self.levels))[:, 1:]

    def is_nested_in(self, other: "Factor") -> bool:
        """Whether each of its levels lies within one of the other's."""
        return len(np.unique(self.codes * len(other.levels) + other.codes)) == len(self.levels)


class Cells(NamedTuple):
    """Consumers with the same sources and diet share a cell."""

    first: Codes  # [cell]: one of its consumers
    of: Codes  # [consumer]

    def totals(self, values: Array) -> Array:
        """From [consumer, ...] to [cell, ...]. NaN counts as 0."""
        columns = np.nan_to_num(values).reshape(len(values), -1).T
        totals = np.column_stack([np.bincount(self.of, each, len(self.first)) for each in columns])
        return totals.reshape(-1, *values.shape[1:]).astype(float)

    def moments(self, values: Array) -> tuple[Array, Array, Array]:
        """[cell, tracer], three times: the count, the mean, and the sum of squares around it."""
        count = self.totals(np.isfinite(values).astype(float))
        mean = self.totals(values) / np.maximum(count, 1)
        return count, mean, self.totals((values - mean[self.of]) ** 2)


@dataclass(frozen=True)
class Mixture:
    tracers: list[str]
    source_names: list[str]
    values: Array  # [consumer, tracer]; NaN if missing
    source_sets: list[Sources]
    set_of: Factor  # which set each consumer had
    random: Mapping[str, Factor]
    fixed: Mapping[str, Factor] = field(default_factory=dict)
    covariates: Mapping[str, Array] = field(default_factory=dict)  # each [consumer]
    pool_of: Codes | None = None  # [set], if sets that differ only in their discrimination share their samples

    @property
    def factors(self) -> dict[str, Factor]:
        return {**self.fixed, **self.random}

    @property
    def effects(self) -> list[str]:
        return [*self.factors, *self.covariates]

    def with_only(self, effects: Sequence[str]) -> "Mixture":
        return replace(
            self,
            random={name: each for name, each in self.random.items() if name in effects},
            fixed={name: each for name, each in self.fixed.items() if name in effects},
            covariates={name: each for name, each in self.covariates.items() if name in effects},
        )

    def coded(self, coding: str) -> "Mixture":
        fixed = {name: factor._replace(is_centred=coding == "alike") for name, factor in self.fixed.items()}
        return replace(self, fixed=fixed)

    def cells(self, *further: NDArray[np.generic]) -> Cells:
        """`further` are [consumer] or [consumer, any], and split the cells too."""
        codes = [each.codes for each in (self.set_of, *self.factors.values())]
        keys = np.column_stack([*codes, *self.covariates.values(), *further])
        _, first, cell_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return Cells(first, cell_of.ravel())

    def groups(self, *further: NDArray[np.generic]) -> Cells:
        """The cells that there would be without the covariates."""
        return replace(self, covariates={}).cells(*further)

    def standardised(self, covariate: str, values: Array | float) -> Array:
        """In the consumers' SDs from their mean."""
        own = self.covariates[covariate]
        return np.asarray((values - own.mean()) / own.std(ddof=1))

    def design(self) -> dict[str, Array]:
        """[consumer, column] for each fixed or continuous effect: the factor's contrasts, or the covariate."""
        offsets = {name: factor.contrasts[factor.codes] for name, factor in self.fixed.items()}
        return offsets | {name: self.standardised(name, each)[:, None] for name, each in self.covariates.items()}

    def pooled_variance(self) -> Array:
        """[tracer]: of the consumers and the sources' samples together. An exact source counts as many samples."""
        one_of_each = range(len(self.source_sets)) if self.pool_of is None else np.unique(self.pool_of, True)[1]
        sets = [self.source_sets[code].only_present() for code in one_of_each]
        mean, sd, samples = (np.vstack([getattr(each, key) for each in sets]) for key in ("mean", "sd", "samples"))
        samples = np.where(np.isfinite(samples), samples, _MANY_SAMPLES)
        count = np.isfinite(self.values).sum(axis=0) + samples.sum(axis=0)
        centre = (np.nansum(self.values, axis=0) + (samples * mean).sum(axis=0)) / count
        squares = ((samples - 1) * sd**2 + samples * (mean - centre) ** 2).sum(axis=0)
        variance = (squares + np.nansum((self.values - centre) ** 2, axis=0)) / (count - 1)
        return np.where(variance > 0, variance, 1.0)

    def residuals(self) -> Array:
        """[consumer, tracer], from least squares on the sets and every effect. They are 0 where a value is missing."""
        cells = self.cells()
        count, mean, _ = cells.moments(self.values)
        columns = [indicators(each.codes[cells.first]) for each in (self.set_of, *self.random.values())]
        design = np.hstack([*columns, *(each[cells.first] for each in self.design().values())])
        fitted = [
            design @ np.linalg.lstsq(design * weight[:, None], target * weight)[0]
            for weight, target in zip(np.sqrt(count.T), mean.T, strict=True)
        ]
        return np.asarray(np.nan_to_num(self.values - np.column_stack(fitted)[cells.of]))


def indicators(codes: Codes) -> Array:
    """[item, code], 1 or 0."""
    return np.eye(codes.max() + 1)[codes]


def why_unfittable(mixture: Mixture, fitting: MixingFitting) -> str | None:
    """Why the posterior would not exist, if it would not."""
    residuals = mixture.residuals()
    for j, tracer in enumerate(mixture.tracers):
        if np.isnan(mixture.values[:, j]).all():
            return f"no consumer has a value of {tracer}. Choose the other tracers with --tracer."
        varies = np.abs(residuals[:, j]).max() > 1e-11 * np.nanmax(np.abs(mixture.values[:, j]))
        if fitting.error != "process" and not varies:
            fault = "no two consumers in a group differ in"
            fault = "the effects leave nothing over of the consumers'" if mixture.covariates else fault
            return f"{fault} {tracer}, so their scatter cannot be estimated. For single consumers, use --error process."
        spreads = (each.sd if fitting.discrimination_error == "shared" else each.spread for each in mixture.source_sets)
        if fitting.error in ("process", "multiplicative") and not all(each[:, j].any() for each in spreads):
            return f"every source's SD of {tracer} is 0, which leaves the consumers no variance. Use --error residual."
    return None
