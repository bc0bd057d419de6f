"""The consumers of one fit, the effects on their diets, and the sources that they can have eaten."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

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
        """The tracer values of a consumer that eats only that source: its mean plus its discrimination."""
        return self.mean + self.discrimination

    @property
    def spread(self) -> Array:
        """The SD of a source and its discrimination together."""
        return np.hypot(self.sd, self.discrimination_sd)

    @property
    def present(self) -> NDArray[np.bool_]:
        """For each source, whether this set has it."""
        if self.is_present is None:
            return np.ones(len(self.mean), bool)
        return self.is_present

    def only_present(self) -> "Sources":
        return self.take(self.present)

    def take(self, index: Sequence[int] | NDArray[Any]) -> "Sources":
        """Index the first axis of every array."""
        return Sources._make(None if values is None else values[index] for values in self)

    @classmethod
    def stack(cls, sets: Sequence["Sources"]) -> "Sources":
        """Join sets of sources, so that each array gains a first axis for the set."""
        return cls._make(None if values[0] is None else np.stack(values) for values in zip(*sets, strict=True))

    def weights(self, shares: Array) -> Array:
        """Return the part of each tracer that comes from each source, as [..., source, tracer]."""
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
        """Make a factor whose levels are in order of appearance.

        If it is nested `within` other columns, a label is a new level under each combination of their labels.
        """
        keys = list(zip(labels, *(within or {}).values(), strict=True))
        places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
        return cls([key[0] for key in places], np.array([places[key] for key in keys]), tuple(within or ()))

    @classmethod
    def in_order(cls, labels: Sequence[str]) -> "Factor":
        """Make a factor whose levels are in numerical or else alphabetical order, whatever the rows' order."""
        levels = sorted(set(labels), key=lambda label: (label.casefold(), label))
        if all(label.removeprefix("-").replace(".", "", 1).isdecimal() for label in levels):
            levels.sort(key=float)
        places = {label: place for place, label in enumerate(levels)}
        return cls(levels, np.array([places[label] for label in labels]))

    @property
    def contrasts(self) -> Array:
        """Each level's offset as a sum of coefficients, [level, column]. Centring gives every level one prior."""
        if self.is_centred:
            return np.asarray(helmert(len(self.levels)).T)
        return np.eye(len(self.levels))[:, 1:]

    @property
    def origin(self) -> str:
        """What a fixed factor's offsets are measured from, in words."""
        if self.is_centred:
            return "the mean of its levels"
        return f"the level {self.levels[0]}"

    def is_nested_in(self, other: "Factor") -> bool:
        """Say whether each of this factor's levels lies within one level of the other."""
        return len(np.unique(self.codes * len(other.levels) + other.codes)) == len(self.levels)


class Cells(NamedTuple):
    """Consumers with the same sources and diet share a cell."""

    first: Codes  # [cell]: one of its consumers
    of: Codes  # [consumer]

    def totals(self, values: Array) -> Array:
        """Sum values over each cell, from [consumer, ...] to [cell, ...]. NaN counts as 0."""
        columns = np.nan_to_num(values).reshape(len(values), -1).T
        totals = np.column_stack([np.bincount(self.of, column, len(self.first)) for column in columns])
        return totals.reshape(-1, *values.shape[1:]).astype(float)

    def moments(self, values: Array) -> tuple[Array, Array, Array]:
        """Return the count, the mean, and the sum of squares around that mean, each as [cell, tracer]."""
        count = self.totals(np.isfinite(values).astype(float))
        mean = self.totals(values) / np.maximum(count, 1)
        return count, mean, self.totals((values - mean[self.of]) ** 2)


@dataclass(frozen=True)
class Mixture:
    """The data of one fit: the consumers' tracers, their sources, and the effects on their diets."""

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
        """Return the same consumers, with only these effects."""
        return replace(
            self,
            random={name: factor for name, factor in self.random.items() if name in effects},
            fixed={name: factor for name, factor in self.fixed.items() if name in effects},
            covariates={name: values for name, values in self.covariates.items() if name in effects},
        )

    def coded(self, coding: str) -> "Mixture":
        """Apply --coding to every fixed factor."""
        fixed = {name: factor._replace(is_centred=coding == "alike") for name, factor in self.fixed.items()}
        return replace(self, fixed=fixed)

    def cells(self, *further: NDArray[np.generic]) -> Cells:
        """Sort the consumers into cells. Arrays in `further` have a row for each consumer, and split the cells too."""
        codes = [factor.codes for factor in (self.set_of, *self.factors.values())]
        keys = np.column_stack([*codes, *self.covariates.values(), *further])
        _, first, cell_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return Cells(first, cell_of.ravel())

    def groups(self, *further: NDArray[np.generic]) -> Cells:
        """Return the cells that there would be without the covariates."""
        return replace(self, covariates={}).cells(*further)

    def standardised(self, covariate: str, values: Array | float) -> Array:
        """Express values of a covariate in SDs from its mean among the consumers."""
        observed = self.covariates[covariate]
        return np.asarray((values - observed.mean()) / observed.std(ddof=1))

    def design(self) -> dict[str, Array]:
        """Return each fixed or continuous effect's columns of the design matrix, as [consumer, column]."""
        offsets = {name: factor.contrasts[factor.codes] for name, factor in self.fixed.items()}
        return offsets | {name: self.standardised(name, values)[:, None] for name, values in self.covariates.items()}

    @property
    def design_columns(self) -> int:
        return sum(block.shape[1] for block in self.design().values())

    def pooled_variance(self) -> Array:
        """Return each tracer's variance among the consumers and the sources' samples together.

        An exact source counts as many samples.
        """
        sets = self.source_sets
        if self.pool_of is not None:  # count shared samples only once
            sets = [sets[code] for code in np.unique(self.pool_of, return_index=True)[1]]
        sets = [sources.only_present() for sources in sets]
        mean = np.vstack([sources.mean for sources in sets])
        sd = np.vstack([sources.sd for sources in sets])
        samples = np.vstack([sources.samples for sources in sets])
        samples = np.where(np.isfinite(samples), samples, _MANY_SAMPLES)
        count = np.isfinite(self.values).sum(axis=0) + samples.sum(axis=0)
        centre = (np.nansum(self.values, axis=0) + (samples * mean).sum(axis=0)) / count
        squares = ((samples - 1) * sd**2 + samples * (mean - centre) ** 2).sum(axis=0)
        variance = (squares + np.nansum((self.values - centre) ** 2, axis=0)) / (count - 1)
        return np.where(variance > 0, variance, 1.0)

    def residuals(self) -> Array:
        """Return the residuals from least squares on the sets and every effect, as [consumer, tracer].

        They are 0 where a value is missing.
        """
        cells = self.cells()
        count, mean, _ = cells.moments(self.values)
        columns = [indicators(factor.codes[cells.first]) for factor in (self.set_of, *self.random.values())]
        design = np.hstack([*columns, *(block[cells.first] for block in self.design().values())])
        fitted = [
            design @ np.linalg.lstsq(design * weight[:, None], target * weight)[0]
            for weight, target in zip(np.sqrt(count.T), mean.T, strict=True)
        ]
        return np.asarray(np.nan_to_num(self.values - np.column_stack(fitted)[cells.of]))


def indicators(codes: Codes) -> Array:
    """Turn codes into a matrix of 1s and 0s, as [item, code]."""
    return np.eye(codes.max() + 1)[codes]


def why_unfittable(mixture: Mixture, fitting: MixingFitting, error_option: str = "--error") -> str | None:
    """Say why the posterior would not exist, or return None if it would.

    `error_option` is how the advice spells that setting, which differs between a command and a config.
    """
    residuals = mixture.residuals()
    spreads = [sources.spread for sources in mixture.source_sets]
    if fitting.discrimination_error == "shared":
        spreads = [sources.sd for sources in mixture.source_sets]
    for j, tracer in enumerate(mixture.tracers):
        if np.isnan(mixture.values[:, j]).all():
            return f"no consumer has a value of {tracer}. Choose the other tracers with --tracer."
        varies = np.abs(residuals[:, j]).max() > 1e-11 * np.nanmax(np.abs(mixture.values[:, j]))
        if fitting.error != "process" and not varies:
            if mixture.covariates:
                fault = f"the effects explain the consumers' {tracer} exactly"
            else:
                fault = f"no two consumers in a group differ in {tracer}"
            return f"{fault}, so their scatter cannot be estimated. For single consumers, use {error_option} process."
        if fitting.error in ("process", "multiplicative") and not all(spread[:, j].any() for spread in spreads):
            return (
                f"every source's SD of {tracer} is 0, which leaves the consumers no variance. "
                f"Use {error_option} residual."
            )
    return None
