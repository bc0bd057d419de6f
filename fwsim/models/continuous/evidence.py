"""Which of a fit's quantities the data determine, and which come from the priors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fwsim.models.bayes.draws import prior_overlap
from fwsim.models.bayes.settings import Prior
from fwsim.models.continuous.parameters import CROWDING_PRIOR, SATURATION_LOG_SD, Name, Priors
from fwsim.models.continuous.surveys import Surveys
from fwsim.numerics import Array

_MOST_PRIOR_OVERLAP = 0.5
# An interval is near a limit if the gap is under this part of its width. For a normal posterior that is 2.35 SDs.
_NEAR_LIMIT = 0.1
# The same for s and 0, at 2.94 SDs: a random walk seems to be regulated more often than normal theory says.
_NEAR_NO_CROWDING = 0.25
_UNDETECTABLE_PREDATION = 0.1  # predation over the whole series, in SDs of the process noise over that time
_HARDLY_SATED, _WHOLLY_SATED = 0.1, 20  # time spent handling, for each unit spent searching
_QUANTILE_LEVELS = (np.arange(500) + 0.5) / 500


@dataclass(frozen=True)
class Evidence:
    """What the data, as against the prior, say about one parameter."""

    prior_overlap: float
    is_at_limit: bool  # of a uniform prior
    rests_on_prior: bool  # for a reason that the overlap need not show
    leans_on_rate: bool = False  # counts show growth less predation, so r is no better known than c
    is_sated: bool = False  # the predator may always be full. Its kills then set no upper limit on c

    @property
    def is_mostly_prior(self) -> bool:
        return self.prior_overlap > _MOST_PRIOR_OVERLAP

    @property
    def shows_predation(self) -> bool:
        """For a consumption rate, whether the data determine how much is eaten."""
        return not (self.is_mostly_prior or self.rests_on_prior)

    @property
    def is_identified(self) -> bool:
        return self.shows_predation and not (self.leans_on_rate or self.is_sated)


def weigh_evidence(
    chains: Mapping[Name, Array], priors: Priors, surveys: Surveys, uses_diet: bool
) -> dict[Name, Evidence]:
    """Decide for each parameter whether the data determine it.

    `chains` includes each prey's `saturation` if the fit is of type II, and its `crowding` if it is self-limited.
    """
    prior_of = {name: prior for name in chains if (prior := _prior_of(name, priors))}
    at_limit = {name: _is_at_limit(chains[name], prior) for name, prior in prior_of.items()}
    saturation = sum((draws for name, draws in chains.items() if name.kind == "saturation"), np.zeros(1))
    prior_bounded = _prior_bounded_rates(chains, at_limit, surveys, uses_diet, 1 / (1 + saturation))
    evidence = {}
    for name, draws in chains.items():
        if name.kind == "ratio":
            overlap = prior_overlap(_difference_cdf(draws, priors.log_c[name.prey], priors.log_c[0]))
            rests_on_prior = not uses_diet and (prior_bounded[0] or prior_bounded[name.prey])
            evidence[name] = Evidence(overlap, False, rests_on_prior)
        elif name in prior_of:
            overlap = prior_overlap(prior_of[name].distribution.cdf(draws))
            evidence[name] = Evidence(overlap, at_limit[name], name.kind == "c" and prior_bounded[name.prey])
        elif name.kind == "h":
            evidence[name] = _handling_evidence(chains[Name("saturation", name.prey)], surveys.prey_count)
        elif name.kind == "s":
            evidence[name] = _crowding_evidence(chains[Name("crowding", name.prey)])
    is_sated = not priors.h and bool(np.quantile(saturation, 0.975) > _WHOLLY_SATED)
    for name, found in evidence.items():
        if name.kind == "c":
            evidence[name] = replace(found, is_sated=is_sated)
        elif name.kind in ("r", "h"):
            evidence[name] = replace(found, leans_on_rate=not evidence[Name("c", name.prey)].shows_predation)
    return evidence


def _prior_of(name: Name, priors: Priors) -> Prior | None:
    """Return the prior that is set on this quantity itself, or None if its prior follows from others."""
    if name.kind == "diet_scatter":
        return priors.diet_scatter
    each_prey = {"c": priors.log_c, "r": priors.r, "sigma": priors.sigma, "h": priors.h}.get(name.kind)
    if not each_prey:
        return None
    return each_prey[name.prey]


def _handling_evidence(saturation: Array, prey_count: int) -> Evidence:
    overlap = prior_overlap(special.ndtr(np.log(saturation * prey_count) / SATURATION_LOG_SD))
    return Evidence(overlap, False, bool(np.quantile(saturation, 0.025) < _HARDLY_SATED))


def _crowding_evidence(crowding: Array) -> Evidence:
    lower, upper = np.quantile(crowding, [0.025, 0.975])
    overlap = prior_overlap(CROWDING_PRIOR.distribution.cdf(crowding))
    return Evidence(overlap, False, bool(lower < _NEAR_NO_CROWDING * (upper - lower)))


def _is_at_limit(draws: Array, prior: Prior) -> bool:
    lower, upper = np.quantile(draws, [0.025, 0.975])
    low, high = prior.support
    return bool(prior.family == "uniform" and min(lower - low, high - upper) < _NEAR_LIMIT * (upper - lower))


def _prior_bounded_rates(
    chains: Mapping[Name, Array], at_limit: Mapping[Name, bool], surveys: Surveys, uses_diet: bool, searching: Array
) -> list[bool]:
    """Say for each prey whether a prior sets an end of its rate's interval. A diet ties all the rates together."""
    prey = range(surveys.prey_count)
    exposure = searching * surveys.mean_predator * np.ptp(surveys.times) ** 0.5
    effects = [np.exp(chains[Name("c", i)]) * exposure / chains[Name("sigma", i)] for i in prey]
    if uses_diet:
        effects = [np.max(effects, axis=0)] * len(prey)
    prior_bounded = [
        surveys.has_steady_predator
        or at_limit[Name("c", i)]
        or bool(np.quantile(effects[i], 0.025) < _UNDETECTABLE_PREDATION)
        for i in prey
    ]
    if uses_diet:
        return [any(prior_bounded)] * len(prey)
    return prior_bounded


def _difference_cdf(values: Array, first: Prior, second: Prior) -> Array:
    """Return the distribution function of first − second, for independent priors."""
    differences = np.sort(
        np.subtract.outer(first.distribution.ppf(_QUANTILE_LEVELS), second.distribution.ppf(_QUANTILE_LEVELS)),
        axis=None,
    )
    return np.asarray(np.interp(values, differences, np.linspace(0, 1, differences.size)))
