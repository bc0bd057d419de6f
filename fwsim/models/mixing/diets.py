"""Which diets are reported, and their shares in each draw of the parameters."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from fwsim.errors import suggest
from fwsim.models.mixing.inputs import prior_sds
from fwsim.models.mixing.mixture import Mixture
from fwsim.models.mixing.settings import MAX_GROUPS, Priors, find_source
from fwsim.models.settings import SettingError, fold
from fwsim.models.table_fit import title
from fwsim.numerics import Array
from fwsim.tables.sheet import all_listed

_MOST_READINGS = 3

Levels: TypeAlias = tuple[int | None, ...]  # one of each factor, or None where a diet leaves that factor out
Label: TypeAlias = str | float | None


class Place(NamedTuple):
    """Says whose diet is meant: a level of each factor, and a value of each covariate.

    None leaves an effect out. A random effect is then 0, a fixed one is the mean of its levels' offsets, and a
    covariate is at its mean.
    """

    levels: Levels
    values: tuple[float | None, ...]  # one of each covariate

    def labels(self, mixture: Mixture) -> tuple[Label, ...]:
        """Return a label or value for each of `mixture.effects`."""
        labels: list[Label] = []
        for factor, level in zip(mixture.factors.values(), self.levels, strict=True):
            labels.append(None if level is None else factor.levels[level])
        return *labels, *self.values

    def title(self, mixture: Mixture) -> str:
        labels = [f"{label:g}" if isinstance(label, float) else label for label in self.labels(mixture)]
        return title(mixture.effects, labels)

    def consumers(self, mixture: Mixture) -> NDArray[np.bool_]:
        """Mark the consumers that are in these levels."""
        is_in = np.ones(len(mixture.values), bool)
        for factor, level in zip(mixture.factors.values(), self.levels, strict=True):
            is_in &= level is None or factor.codes == level
        return is_in


@dataclass(frozen=True)
class Reporting:
    """What the user asked to have reported."""

    combined: Mapping[str, Sequence[int]] = field(default_factory=dict)  # the sources under each reported name
    at: Mapping[str, Sequence[float]] = field(default_factory=dict)  # values of covariates
    each_consumer: bool = False  # whether to add the diet at each consumer's own covariates


def combined_sources(combine: Mapping[str, str], sources: Sequence[str]) -> dict[str, list[int]]:
    """Read --combine, and return the sources under each reported name.

    A combination stands where the first of its sources did.
    """
    name_of = dict(enumerate(sources))
    taken: set[int] = set()
    for name, text in combine.items():
        indices = _sources_in(text, sources)
        if len(indices) < 2 or not name:
            raise SettingError(
                "combine", f"write a name and two or more sources, as in 'both={'+'.join(sources[:2])}'."
            )
        for index in indices:
            if index in taken:
                raise SettingError("combine", f"{sources[index]} is named twice, and can count only once.")
            taken.add(index)
            name_of[index] = name
    if clashes := [name for index, name in name_of.items() if index not in taken and fold(name) in map(fold, combine)]:
        raise SettingError("combine", f"{clashes[0]} is a source that stays apart. Choose another name.")
    if len(names := list(dict.fromkeys(name_of.values()))) < 2:
        raise SettingError("combine", "that joins every source, and their sum is 1. Leave one out.")
    return {name: [index for index, reported in name_of.items() if reported == name] for name in names}


def _sources_in(text: str, sources: Sequence[str]) -> tuple[int, ...]:
    """Find the sources that a text names. Pluses or commas separate names, and a name may hold either, as `cod 1+`
    does.
    """
    for mark in (",", "+"):
        readings = _readings(text.split(mark), mark, sources)
        if len(several := [reading for reading in readings if len(reading) > 1]) == 1:
            return several[0]
        if several:
            ways = " or as ".join(all_listed([sources[index] for index in reading]) for reading in several[:2])
            raise SettingError("combine", f"{text!r} can be read as {ways}. Put commas between the names.")
    rest = text
    for source in sorted(sources, key=len, reverse=True):
        rest = re.sub(rf"(?i)(^|[+,])\s*{re.escape(source)}\s*(?=[+,]|$)", r"\1", rest)
    for part in filter(None, map(str.strip, re.split("[+,]", rest))):
        raise SettingError("combine", f"there is no source {part!r}. {suggest(part, sources)}")
    return ()


def _readings(pieces: Sequence[str], mark: str, sources: Sequence[str]) -> list[tuple[int, ...]]:
    """Return a few of the ways in which the pieces can be joined by `mark` into the sources' names."""
    ending_at: list[list[tuple[int, ...]]] = [[()]]
    longest = 1 + max(source.count(mark) for source in sources)
    for end in range(1, len(pieces) + 1):
        found = []
        for start in range(max(end - longest, 0), end):
            if (place := find_source(mark.join(pieces[start:end]).strip(), sources)) is not None:
                found += [(*earlier, place) for earlier in ending_at[start]]
        ending_at.append(found[:_MOST_READINGS])
    return ending_at[-1]


def levels_of(mixture: Mixture, name: str) -> list[Levels]:
    """List the levels of one factor. Each includes the larger groups that it lies in, as a pack does its region."""
    factor = mixture.factors[name]
    is_included = [factor.is_nested_in(other) for other in mixture.factors.values()]
    _, one_consumer_of_each = np.unique(factor.codes, return_index=True)
    return [_keeping(_levels_of_consumer(mixture, row), is_included) for row in one_consumer_of_each]


def _levels_of_consumer(mixture: Mixture, row: int) -> Levels:
    return tuple(int(factor.codes[row]) for factor in mixture.factors.values())


def _keeping(levels: Levels, is_kept: Sequence[bool]) -> Levels:
    """Leave out the factors that are not marked."""
    return tuple(level if keep else None for level, keep in zip(levels, is_kept, strict=True))


def main_levels(mixture: Mixture) -> list[Levels]:
    """List each combination of the fixed factors that has consumers. Without any, there is just the overall diet."""
    no_random_effects = (None,) * len(mixture.random)
    return [levels + no_random_effects for levels in _combinations(mixture.with_only(list(mixture.fixed)))]


def reported_levels(mixture: Mixture) -> list[Levels]:
    """Return the main diets, each factor's levels, and each combination that has consumers."""
    each_level = (levels for name in mixture.factors for levels in levels_of(mixture, name))
    return list(dict.fromkeys([*main_levels(mixture), *each_level, *_combinations(mixture)]))


def _combinations(mixture: Mixture) -> list[Levels]:
    rows = mixture.groups().first
    return sorted({_levels_of_consumer(mixture, row) for row in rows})


def places_of_groups(mixture: Mixture) -> list[Place]:
    """Return each combination of levels that has consumers, with covariates at their means."""
    return [at_means(mixture, levels) for levels in _combinations(mixture)]


def at_means(mixture: Mixture, levels: Levels) -> Place:
    return Place(levels, (None,) * len(mixture.covariates))


def along(mixture: Mixture, levels: Levels, covariate: str, value: float) -> Place:
    """Return the place where one covariate has this value, and any others are at their means."""
    values: dict[str, float | None] = dict.fromkeys(mixture.covariates)
    values[covariate] = float(value)
    return Place(levels, tuple(values.values()))


def observed_values(mixture: Mixture, levels: Levels, covariate: str) -> Array:
    """Return a covariate's values among the consumers in these levels."""
    return mixture.covariates[covariate][at_means(mixture, levels).consumers(mixture)]


def reported_places(mixture: Mixture, reporting: Reporting) -> list[Place]:
    """List the diets that are printed: those of the levels, and then each main diet along each covariate."""
    places = [at_means(mixture, levels) for levels in reported_levels(mixture)]
    for covariate, levels in itertools.product(mixture.covariates, main_levels(mixture)):
        values = reporting.at.get(covariate) or np.quantile(observed_values(mixture, levels, covariate), [0, 0.5, 1])
        places += [along(mixture, levels, covariate, value) for value in values]
    return list(dict.fromkeys(places))


def consumers_places(mixture: Mixture) -> Iterator[Place]:
    """Yield each combination of levels and covariates that has a consumer, unless there are too many."""
    rows = mixture.cells().first
    if not mixture.covariates or len(rows) > MAX_GROUPS:
        return
    for row in rows:
        values = tuple(float(covariate[row]) for covariate in mixture.covariates.values())
        yield Place(_levels_of_consumer(mixture, row), values)


@dataclass(frozen=True)
class DietDraws:
    """Draws of the parameters, from which the shares of any diet can be worked out."""

    mixture: Mixture
    parameters: Mapping[str, Array]  # each [chain, draw, ...], as the posterior keeps them
    combined: Mapping[str, Sequence[int]] = field(default_factory=dict)

    @property
    def parts(self) -> Mapping[str, Sequence[int]]:
        """The fitted sources that are summed under each reported name."""
        return self.combined or {name: [place] for place, name in enumerate(self.mixture.source_names)}

    def shares(self, place: Place) -> dict[str, Array]:
        """Return the shares of one diet, as [chain, draw], for each source that its consumers can have eaten."""
        mixture, logits = self.mixture, self.parameters["logits"]
        if len(row := self._design_row(place)):
            logits = logits + row @ self.parameters["coefficients"][:, :, : len(row)]
        levels = enumerate(place.levels[len(mixture.fixed) :])
        logits = logits + sum(self.parameters[f"effects{i}"][:, :, level] for i, level in levels if level is not None)
        is_present = self._is_present(place)
        shares = softmax(np.where(is_present, logits, -np.inf), axis=-1)
        return {
            name: shares[..., members].sum(axis=-1) for name, members in self.parts.items() if is_present[members].any()
        }

    def offsets(self, name: str) -> Array:
        """Return the offsets of a fixed factor, as [chain, draw, level, source]."""
        sizes = [len(factor.levels) - 1 for factor in self.mixture.fixed.values()]
        index = list(self.mixture.fixed).index(name)
        start = sum(sizes[:index])
        coefficients = self.parameters["coefficients"][:, :, start : start + sizes[index]]
        return self.mixture.fixed[name].contrasts @ coefficients

    def _is_present(self, place: Place) -> NDArray[np.bool_]:
        """Mark the sources that some of a place's consumers can have eaten.

        Only the factors that go with the sets of sources count. Otherwise a lacking source would pass for the effect of
        another factor.
        """
        mixture, sets = self.mixture, self.mixture.set_of
        if mixture.source_sets[0].is_present is None:
            return mixture.source_sets[0].present
        goes_with_sets = [sets.is_nested_in(factor) or factor.is_nested_in(sets) for factor in mixture.factors.values()]
        levels = _keeping(place.levels, goes_with_sets)
        codes = np.unique(sets.codes[place._replace(levels=levels).consumers(mixture)])
        return np.asarray(np.any([mixture.source_sets[code].present for code in codes], axis=0))

    def _design_row(self, place: Place) -> Array:
        row: list[float] = []
        for factor, level in zip(self.mixture.fixed.values(), place.levels, strict=False):
            if level is None:
                row.extend(factor.contrasts.mean(axis=0))
            else:
                row.extend(factor.contrasts[level])
        for name, value in zip(self.mixture.covariates, place.values, strict=True):
            if value is None:
                row.append(0.0)
            else:
                row.append(float(self.mixture.standardised(name, value)))
        return np.array(row)


def prior_parameters(mixture: Mixture, alpha: Array | None, priors: Priors, count: int) -> dict[str, Array]:
    """Draw the parameters from their priors, as one chain for `DietDraws`."""
    generator, sources = np.random.default_rng(1), len(mixture.source_names)

    def normals(rows: int) -> Array:
        """Draw logits whose isometric log ratios are independent standard normals. The softmax ignores their mean."""
        return generator.normal(size=(1, count, rows, sources))

    drawn = {"logits": normals(1)[:, :, 0]}
    if alpha is not None:  # the log of a gamma variate, by a route that a small α cannot underflow
        shape = 1, count, sources
        drawn["logits"] = np.log(generator.gamma(alpha + 1, size=shape)) - generator.exponential(size=shape) / alpha
    sds = prior_sds(mixture, priors)
    drawn["coefficients"] = sds[:, None] * normals(len(sds))
    for i, factor in enumerate(mixture.random.values()):
        sd = priors.group_sd.distribution.rvs((1, count, 1, 1), generator)
        drawn[f"effects{i}"] = sd * normals(len(factor.levels))
    return drawn
