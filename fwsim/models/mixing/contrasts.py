"""Differences between two shares: of two sources in one diet, or of one source in two diets."""

import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from fwsim.models.mixing.diets import Place, at_means, levels_of, main_levels
from fwsim.models.mixing.fitter import Fit
from fwsim.numerics import Array

MOST_GROUPS = 40  # that are compared in pairs


class Contrast(NamedTuple):
    """The share of `source` in `group`, minus that of `other_source` in `other_group`."""

    group: str
    source: str
    other_group: str
    other_source: str
    median: float
    lower: float
    upper: float
    probability: float  # that it is positive

    @classmethod
    def of(cls, group: str, source: str, other_group: str, other_source: str, difference: Array) -> "Contrast":
        median, lower, upper = np.quantile(difference, [0.5, 0.025, 0.975]).tolist()
        return cls(group, source, other_group, other_source, median, lower, upper, float((difference > 0).mean()))

    @property
    def is_clear(self) -> bool:
        return self.lower > 0 or self.upper < 0

    def stands_out(self, pairs: int) -> bool:
        """Among many pairs of levels, some interval leaves out 0 by chance. So each is widened by Bonferroni's rule."""
        widening = special.ndtri(0.025 / pairs) / special.ndtri(0.025)
        reach = abs(self.median - min(self.lower, self.upper, key=abs))
        return self.is_clear and bool(abs(self.median) >= widening * reach)


def between_sources(group: str, shares: Mapping[str, Array]) -> Iterator[Contrast]:
    for one, other in itertools.combinations(shares, 2):
        yield Contrast.of(group, one, group, other, shares[one] - shares[other])


def between_diets(
    group: str, shares: Mapping[str, Array], other: str, others: Mapping[str, Array]
) -> Iterator[Contrast]:
    """Of the sources that both had, unless each had only the one."""
    common = [name for name in shares if name in others and len(shares) + len(others) > 2]
    return (Contrast.of(group, name, other, name, shares[name] - others[name]) for name in common)


def along_effect(fit: Fit, effect: str) -> list[Contrast]:
    mixture, shares = fit.mixture, functools.cache(fit.draws.shares)
    return [
        contrast
        for one, other in _pairs(fit, effect)
        for contrast in between_diets(one.title(mixture), shares(one), other.title(mixture), shares(other))
    ]


def _pairs(fit: Fit, effect: str) -> Iterator[tuple[Place, Place]]:
    """Each level against each earlier one in the same larger group, or a covariate's highest value and lowest."""
    mixture = fit.mixture
    if effect in mixture.covariates:
        own = list(mixture.covariates).index(effect)
        for levels in main_levels(mixture):
            places = [each.place for each in fit.diets if each.is_printed and each.place.levels == levels]
            if len(places := [each for each in places if each.values[own] is not None]) > 1:
                yield places[-1], places[0]
    elif len(every := levels_of(mixture, effect)) <= MOST_GROUPS:
        own = mixture.effects.index(effect)
        for earlier, later in itertools.combinations(every, 2):
            if earlier[:own] + earlier[own + 1 :] == later[:own] + later[own + 1 :]:
                yield at_means(mixture, later), at_means(mixture, earlier)


def between_fits(fits: Mapping[str, Fit]) -> Iterator[Contrast]:
    """Between the main diets of the groups of --by, whose posteriors are independent."""
    diets = [
        (name, each.place.title(fit.mixture), fit.draws.shares(each.place))
        for name, fit in (fits.items() if 1 < len(fits) <= MOST_GROUPS else ())
        for each in fit.main_diets
    ]
    for (earlier, place, others), (later, same, shares) in itertools.combinations(diets, 2):
        if place == same:
            yield from between_diets(joined(later, place), shares, joined(earlier, place), others)


def every_contrast(fits: Mapping[str, Fit]) -> Iterator[Contrast]:
    """`fits` is by the title of each group of --by."""
    yield from between_fits(fits)
    for name, fit in fits.items():
        for each in (each for effect in fit.mixture.effects for each in along_effect(fit, effect)):
            yield each._replace(group=joined(name, each.group), other_group=joined(name, each.other_group))
        for diet in (each for each in fit.diets if each.is_printed):
            yield from between_sources(joined(name, diet.place.title(fit.mixture)), fit.draws.shares(diet.place))


def joined(*titles: str) -> str:
    return ", ".join(filter(None, titles))
