"""What a fit shows, as data. `conclusion` and `remarks` put these records into words."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from fwsim.models.bayes.draws import Humps, two_humps, weighs_humps
from fwsim.models.mixing.contrasts import Contrast, along_effect
from fwsim.models.mixing.fitter import Diet, Fit
from fwsim.models.mixing.hull import FAR, distances_from_hull
from fwsim.models.mixing.mixture import Mixture
from fwsim.models.mixing.predictive import Check
from fwsim.models.mixing.result import Rival
from fwsim.models.mixing.settings import Priors

_ON_THE_HULL = 1e-6
_NEARLY_ALL = 0.9  # chance puts consumers on both sides of an edge, so it cannot put this many outside
_FEWEST_FOR_NEARLY_ALL = 10
_SURE = 0.95
_NEAR_DELTA = 4  # in LOOIC


class MainSource(NamedTuple):
    """A source that almost surely has the largest share."""

    name: str
    depends_on_prior: bool


class Change(NamedTuple):
    """How the diet changes with one fixed or continuous effect."""

    largest: Contrast | None  # among the differences that are clear once their number is allowed for
    pairs: int  # how many pairs of diets were compared
    any_is_clear_alone: bool


class TwoModes(NamedTuple):
    """A share whose draws fall into two heaps."""

    source: str
    group: str  # the title of its diet, which is empty if the fit has no effects
    humps: Humps
    are_weighed: bool  # whether the chains crossed often enough for the humps' probabilities to be trusted


class Outsiders(NamedTuple):
    """How many consumers lie outside the hull, which is the region that mixtures of the sources can reach."""

    consumers: int
    outside: int  # 0 if the sources are too few to enclose anything, since every consumer would then be outside
    far: int  # by more than `hull.FAR` of the sources' SDs


class Misfit(Enum):
    """The ways in which consumers can disagree with the model, from the gravest to the harmless."""

    AWAY_FROM_SOURCES = auto()
    GROUPS_AWAY = auto()
    TOO_MUCH_SCATTER = auto()
    SOME_FAR_OUTSIDE = auto()
    NEARLY_ALL_OUTSIDE = auto()
    OUTSIDE_BY_CHANCE = auto()


def most_sources(mixture: Mixture) -> int:
    """Return the most sources that any consumer can have eaten."""
    return max(int(sources.present.sum()) for sources in mixture.source_sets)


def is_underdetermined(mixture: Mixture) -> bool:
    """Say whether there are too many sources for the tracers to fix a single diet."""
    return most_sources(mixture) > len(mixture.tracers) + 1


def by_share(diet: Diet) -> list[str]:
    """List a diet's sources, from the largest median share to the smallest."""
    return sorted(diet.shares, key=lambda name: -diet.shares[name].median)


def main_source(fit: Fit, diet: Diet) -> MainSource | None:
    """Return the source that has the largest share in nearly every draw, or None if no source does."""
    shares = fit.draws.shares(diet.place)
    first = by_share(diet)[0]
    if (shares[first] == np.max(list(shares.values()), axis=0)).mean() < _SURE:
        return None
    is_combined = first not in fit.mixture.source_names  # a sum of sources has the prior of all its parts
    return MainSource(first, is_combined or is_underdetermined(fit.mixture))


def change_with(fit: Fit, effect: str) -> Change | None:
    """Return None if the effect has no pair of diets to compare."""
    contrasts = along_effect(fit, effect)
    if not contrasts:
        return None
    pairs = len({(contrast.group, contrast.other_group) for contrast in contrasts})
    clear = [contrast for contrast in contrasts if contrast.stands_out(pairs)]
    largest = max(clear, key=lambda contrast: round(abs(contrast.median), 6), default=None)
    return Change(largest, pairs, any(contrast.is_clear for contrast in contrasts))


def near_rivals(ranking: Sequence[Rival]) -> list[str]:
    """Name the candidates that are not clearly worse than the best, which comes first in `ranking`."""
    return [rival.name for rival in ranking[1:] if rival.standing.delta < max(_NEAR_DELTA, 2 * rival.standing.delta_se)]


def two_modes(fit: Fit) -> TwoModes | None:
    """Find the first printed share that has two modes.

    An overall diet among random groups is skipped, because its prior alone can give it two.
    """
    for diet in fit.printed_diets:
        if None in diet.place.levels[len(fit.mixture.fixed) :]:
            continue
        for source, shares in fit.draws.shares(diet.place).items():
            if diet.shares[source].sd and (humps := two_humps(shares)):
                are_weighed = not fit.health.has_failed and weighs_humps(shares, humps)
                return TwoModes(source, diet.place.title(fit.mixture), humps, are_weighed)
    return None


def count_outsiders(mixture: Mixture) -> Outsiders:
    distances = distances_from_hull(mixture)
    outside = 0
    if all(sources.present.sum() > len(mixture.tracers) for sources in mixture.source_sets):
        outside = int((distances > _ON_THE_HULL).sum())
    return Outsiders(len(distances), outside, int((distances > FAR).sum()))


def gravest_misfit(check: Check | None, outsiders: Outsiders) -> Misfit | None:
    """Choose the one disagreement that the user should hear of. `check` is None if the fit was not checked."""
    if check and check.misses_sources:
        return Misfit.AWAY_FROM_SOURCES
    if check and "scatter" in check.failures:
        return Misfit.TOO_MUCH_SCATTER
    if check and "groups" in check.failures:
        return Misfit.GROUPS_AWAY
    if outsiders.far:
        return Misfit.SOME_FAR_OUTSIDE
    if outsiders.consumers >= _FEWEST_FOR_NEARLY_ALL and outsiders.outside > _NEARLY_ALL * outsiders.consumers:
        return Misfit.NEARLY_ALL_OUTSIDE
    if outsiders.outside and check and not check.has_failed:
        return Misfit.OUTSIDE_BY_CHANCE
    return None


def tracers_near_prior_ceiling(fit: Fit, priors: Priors) -> list[str]:
    """Name the tracers whose scatter may be held down by its prior, which would make the shares look too certain."""
    if priors.error is None:
        return []
    ceiling = priors.error.support[1]
    return [tracer for tracer, marginal in fit.errors.items() if marginal.median > ceiling / 2]


def tracers_swamped_by_wishart(fit: Fit, priors: Priors) -> list[str]:
    """Name the tracers whose residual sum of squares comes mostly from the inverse Wishart prior."""
    if priors.error is not None or not fit.correlations:
        return []
    added_by_prior = dict(zip(fit.mixture.tracers, fit.mixture.pooled_variance(), strict=True))
    count = len(fit.mixture.values)
    return [tracer for tracer, sd in fit.errors.items() if count * sd.median**2 < 2 * added_by_prior[tracer]]
