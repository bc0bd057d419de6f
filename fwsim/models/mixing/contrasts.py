"""Differences between two shares: of two sources in one diet, or of one source in two diets."""

import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from fwsim.models.mixing.diets import Place, at_means, levels_of, main_levels
from fwsim.models.mixing.fitter import Fit
from fwsim.models.mixing.mixture import Mixture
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
        """Whether the 95% interval leaves out 0."""
        return self.lower > 0 or self.upper < 0

    def stands_out(self, pairs: int) -> bool:
        """Say whether the difference is still clear after Bonferroni's correction for this many pairs."""
        widening = special.ndtri(0.025 / pairs) / special.ndtri(0.025)
        reach = abs(self.median - min(self.lower, self.upper, key=abs))
        return self.is_clear and bool(abs(self.median) >= widening * reach)


def between_sources(group: str, shares: Mapping[str, Array]) -> Iterator[Contrast]:
    for one, other in itertools.combinations(shares, 2):
        yield Contrast.of(group, one, group, other, shares[one] - shares[other])


def between_diets(
    group: str, shares: Mapping[str, Array], other: str, others: Mapping[str, Array]
) -> Iterator[Contrast]:
    """Compare two diets in each source that both have, unless each has only one source."""
    common = [name for name in shares if name in others and len(shares) + len(others) > 2]
    return (Contrast.of(group, name, other, name, shares[name] - others[name]) for name in common)


def along_effect(fit: Fit, effect: str) -> list[Contrast]:
    """List the differences in diet that go with one effect."""
    mixture, shares = fit.mixture, functools.cache(fit.draws.shares)
    return [
        contrast
        for one, other in _pairs(fit, effect)
        for contrast in between_diets(one.title(mixture), shares(one), other.title(mixture), shares(other))
    ]


def _pairs(fit: Fit, effect: str) -> Iterator[tuple[Place, Place]]:
    if effect in fit.mixture.covariates:
        return _ends_of_covariate(fit, effect)
    return _pairs_of_levels(fit.mixture, effect)


def _ends_of_covariate(fit: Fit, covariate: str) -> Iterator[tuple[Place, Place]]:
    """Pair the highest printed value of a covariate with the lowest, in each main diet."""
    index = list(fit.mixture.covariates).index(covariate)
    for levels in main_levels(fit.mixture):
        places = [diet.place for diet in fit.printed_diets]
        places = [place for place in places if place.levels == levels and place.values[index] is not None]
        if len(places) > 1:
            yield places[-1], places[0]


def _pairs_of_levels(mixture: Mixture, factor: str) -> Iterator[tuple[Place, Place]]:
    """Pair each level of a factor with each earlier level that lies in the same larger group."""
    levels = levels_of(mixture, factor)
    if len(levels) > MOST_GROUPS:
        return
    index = mixture.effects.index(factor)
    for earlier, later in itertools.combinations(levels, 2):
        if earlier[:index] + earlier[index + 1 :] == later[:index] + later[index + 1 :]:
            yield at_means(mixture, later), at_means(mixture, earlier)


def between_fits(fits: Mapping[str, Fit]) -> Iterator[Contrast]:
    """Compare the main diets of the groups of --by, whose posteriors are independent."""
    if not 1 < len(fits) <= MOST_GROUPS:
        return
    diets = [
        (group, diet.place.title(fit.mixture), fit.draws.shares(diet.place))
        for group, fit in fits.items()
        for diet in fit.main_diets
    ]
    for earlier, later in itertools.combinations(diets, 2):
        earlier_group, earlier_title, earlier_shares = earlier
        group, title, shares = later
        if title == earlier_title:
            yield from between_diets(joined(group, title), shares, joined(earlier_group, title), earlier_shares)


def every_contrast(fits: Mapping[str, Fit]) -> Iterator[Contrast]:
    """Yield the rows of --contrasts-out. The keys of `fits` are the titles of the groups of --by."""
    yield from between_fits(fits)
    for name, fit in fits.items():
        for effect in fit.mixture.effects:
            for found in along_effect(fit, effect):
                yield found._replace(group=joined(name, found.group), other_group=joined(name, found.other_group))
        for diet in fit.printed_diets:
            yield from between_sources(joined(name, diet.place.title(fit.mixture)), fit.draws.shares(diet.place))


def joined(*titles: str) -> str:
    """Join the titles that are not empty."""
    return ", ".join(filter(None, titles))
