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
from fwsim.tables.sheet import listed

_MOST_READINGS = 3

Levels: TypeAlias = tuple[int | None, ...]  # one of each factor, or None where a diet leaves that factor out
Label: TypeAlias = str | float | None


class Place(NamedTuple):
    """Whose diet is meant. A random effect that is left out is 0, a fixed one is the mean of its levels' offsets,
    and a covariate is at its mean."""

    levels: Levels
    values: tuple[float | None, ...]  # one of each covariate

    def labels(self, mixture: Mixture) -> tuple[Label, ...]:
        """One for each of `mixture.effects`."""
        pairs = zip(mixture.factors.values(), self.levels, strict=True)
        return *(None if level is None else factor.levels[level] for factor, level in pairs), *self.values

    def title(self, mixture: Mixture) -> str:
        labels = [f"{each:g}" if isinstance(each, float) else each for each in self.labels(mixture)]
        return title(mixture.effects, labels)

    def consumers(self, mixture: Mixture) -> NDArray[np.bool_]:
        """Those in its levels."""
        is_in = np.ones(len(mixture.values), bool)
        for factor, level in zip(mixture.factors.values(), self.levels, strict=True):
            is_in &= level is None or factor.codes == level
        return is_in


@dataclass(frozen=True)
class Reporting:
    combined: Mapping[str, Sequence[int]] = field(
        default_factory=dict
    )  # the sources under each name, if some are joined
    at: Mapping[str, Sequence[float]] = field(default_factory=dict)  # values of covariates
    each_consumer: bool = False  # whether to add the diet at each consumer's own covariates


def combined_sources(combine: Mapping[str, str], sources: Sequence[str]) -> dict[str, list[int]]:
    """The sources under each reported name. A combination stands where the first of its sources did."""
    name_of = dict(enumerate(sources))
    taken: set[int] = set()
    for name, text in combine.items():
        places = _sources_in(text, sources)
        if len(places) < 2 or not name:
            raise SettingError(
                "combine", f"write a name and two or more sources, as in 'both={'+'.join(sources[:2])}'."
            )
        for place in places:
            if place in taken:
                raise SettingError("combine", f"{sources[place]} is named twice, and can count only once.")
            taken.add(place)
            name_of[place] = name
    if clashes := [name for place, name in name_of.items() if place not in taken and fold(name) in map(fold, combine)]:
        raise SettingError("combine", f"{clashes[0]} is a source that stays apart. Choose another name.")
    if len(names := list(dict.fromkeys(name_of.values()))) < 2:
        raise SettingError("combine", "that joins every source, and their sum is 1. Leave one out.")
    return {name: [place for place, own in name_of.items() if own == name] for name in names}


def _sources_in(text: str, sources: Sequence[str]) -> tuple[int, ...]:
    """Pluses or commas part the names, and a name may hold either, as `cod 1+` does."""
    for mark in (",", "+"):
        readings = _readings(text.split(mark), mark, sources)
        if len(several := [each for each in readings if len(each) > 1]) == 1:
            return several[0]
        if several:
            ways = " or as ".join(listed([sources[place] for place in each]) for each in several[:2])
            raise SettingError("combine", f"{text!r} can be read as {ways}. Put commas between the names.")
    rest = text
    for source in sorted(sources, key=len, reverse=True):
        rest = re.sub(rf"(?i)(^|[+,])\s*{re.escape(source)}\s*(?=[+,]|$)", r"\1", rest)
    for part in filter(None, map(str.strip, re.split("[+,]", rest))):
        raise SettingError("combine", f"there is no source {part!r}. {suggest(part, sources)}")
    return ()


def _readings(pieces: Sequence[str], mark: str, sources: Sequence[str]) -> list[tuple[int, ...]]:
    """A few of the ways to join the pieces into the sources' names."""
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
    """One for each level of a factor. It includes any factor in which its own is nested, as a pack does its region."""
    own, factors = mixture.factors[name], mixture.factors.values()
    is_included = [own.is_nested_in(other) for other in factors]
    return [
        tuple(int(other.codes[row]) if keep else None for other, keep in zip(factors, is_included, strict=True))
        for row in np.unique(own.codes, return_index=True)[1]
    ]


def main_levels(mixture: Mixture) -> list[Levels]:
    """Each combination of the fixed factors that has consumers. Without any, the overall diet."""
    return [(*each, *[None] * len(mixture.random)) for each in _combinations(mixture.with_only(list(mixture.fixed)))]


def reported_levels(mixture: Mixture) -> list[Levels]:
    """The main diets, each factor's levels, and each combination that has consumers."""
    each_level = (levels for name in mixture.factors for levels in levels_of(mixture, name))
    return list(dict.fromkeys([*main_levels(mixture), *each_level, *_combinations(mixture)]))


def _combinations(mixture: Mixture) -> list[Levels]:
    rows = mixture.groups().first
    return sorted({tuple(int(factor.codes[row]) for factor in mixture.factors.values()) for row in rows})


def places_of_groups(mixture: Mixture) -> list[Place]:
    """Each combination of levels that has consumers, with covariates at their means."""
    return [at_means(mixture, levels) for levels in _combinations(mixture)]


def at_means(mixture: Mixture, levels: Levels) -> Place:
    return Place(levels, (None,) * len(mixture.covariates))


def along(mixture: Mixture, levels: Levels, covariate: str, value: float) -> Place:
    return Place(levels, tuple(float(value) if name == covariate else None for name in mixture.covariates))


def own_values(mixture: Mixture, levels: Levels, covariate: str) -> Array:
    return mixture.covariates[covariate][at_means(mixture, levels).consumers(mixture)]


def reported_places(mixture: Mixture, reporting: Reporting) -> list[Place]:
    """Those that are printed: the levels, and then each main diet along each covariate."""
    places = [at_means(mixture, levels) for levels in reported_levels(mixture)]
    for covariate, levels in itertools.product(mixture.covariates, main_levels(mixture)):
        values = reporting.at.get(covariate) or np.quantile(own_values(mixture, levels, covariate), [0, 0.5, 1])
        places += [along(mixture, levels, covariate, value) for value in values]
    return list(dict.fromkeys(places))


def consumers_places(mixture: Mixture) -> Iterator[Place]:
    """Each combination of levels and covariates that has a consumer, unless they are too many."""
    rows = mixture.cells().first
    for row in rows if mixture.covariates and len(rows) <= MAX_GROUPS else ():
        levels = tuple(int(factor.codes[row]) for factor in mixture.factors.values())
        yield Place(levels, tuple(float(each[row]) for each in mixture.covariates.values()))


@dataclass(frozen=True)
class DietDraws:
    mixture: Mixture
    parameters: Mapping[str, Array]  # each [chain, draw, ...], as the posterior keeps them
    combined: Mapping[str, Sequence[int]] = field(default_factory=dict)

    @property
    def parts(self) -> Mapping[str, Sequence[int]]:
        return self.combined or {name: [place] for place, name in enumerate(self.mixture.source_names)}

    def shares(self, place: Place) -> dict[str, Array]:
        """[chain, draw] for each source that some of the place's consumers can have eaten."""
        mixture, logits = self.mixture, self.parameters["logits"]
        if len(row := self._design_row(place)):
            logits = logits + row @ self.parameters["coefficients"][:, :, : len(row)]
        levels = enumerate(place.levels[len(mixture.fixed) :])
        logits = logits + sum(self.parameters[f"effects{i}"][:, :, level] for i, level in levels if level is not None)
        is_present = self._is_present(place)
        shares = softmax(np.where(is_present, logits, -np.inf), axis=-1)
        return {name: shares[..., own].sum(axis=-1) for name, own in self.parts.items() if is_present[own].any()}

    def offsets(self, name: str) -> Array:
        """[chain, draw, level, source], of a fixed factor."""
        sizes = {each: len(factor.levels) - 1 for each, factor in self.mixture.fixed.items()}
        start = sum(sizes[each] for each in itertools.takewhile(lambda each: each != name, sizes))
        coefficients = self.parameters["coefficients"][:, :, start : start + sizes[name]]
        return self.mixture.fixed[name].contrasts @ coefficients

    def _is_present(self, place: Place) -> NDArray[np.bool_]:
        """[source]. Only factors that go with the sets count, or a lacking source would pass for another's effect."""
        mixture, sets = self.mixture, self.mixture.set_of
        if mixture.source_sets[0].is_present is None:
            return mixture.source_sets[0].present
        pairs = zip(mixture.factors.values(), place.levels, strict=True)
        levels = tuple(level if sets.is_nested_in(each) or each.is_nested_in(sets) else None for each, level in pairs)
        codes = np.unique(sets.codes[place._replace(levels=levels).consumers(mixture)])
        return np.asarray(np.any([mixture.source_sets[code].present for code in codes], axis=0))

    def _design_row(self, place: Place) -> Array:
        row: list[float] = []
        for factor, level in zip(self.mixture.fixed.values(), place.levels, strict=False):
            row.extend(factor.contrasts.mean(axis=0) if level is None else factor.contrasts[level])
        for name, value in zip(self.mixture.covariates, place.values, strict=True):
            row.append(0.0 if value is None else float(self.mixture.standardised(name, value)))
        return np.array(row)


def prior_parameters(mixture: Mixture, alpha: Array | None, priors: Priors, count: int) -> dict[str, Array]:
    """Draws for `DietDraws`, as one chain."""
    generator, sources = np.random.default_rng(1), len(mixture.source_names)

    def normals(rows: int) -> Array:
        """Their ILR are independent and standard, as the softmax ignores their mean."""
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
