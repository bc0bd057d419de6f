"""Which parameters the data determine, and which come from the prior."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fwsim.models.bayes.draws import prior_overlap
from fwsim.models.bayes.priors import Prior
from fwsim.models.continuous.names import Name
from fwsim.models.continuous.priors import Priors
from fwsim.models.continuous.surveys import Surveys
from fwsim.numerics import Array

_MOSTLY = 0.5
_NEAR_LIMIT = 0.1  # of the 95% interval's width. A normal posterior is this near when its mean is 2.35 SDs away.
_INVISIBLE = 0.1  # predation over the whole series, in SDs of the process noise over that time
_GRID = (np.arange(500) + 0.5) / 500


@dataclass(frozen=True)
class Evidence:
    prior_overlap: float
    is_at_limit: bool  # of a uniform prior
    rests_on_prior: bool  # for a reason that the overlap need not show

    @property
    def is_mostly_prior(self) -> bool:
        return self.prior_overlap > _MOSTLY

    @property
    def is_identified(self) -> bool:
        return not (self.is_mostly_prior or self.rests_on_prior)


def weigh_evidence(
    chains: Mapping[Name, Array], priors: Priors, surveys: Surveys, uses_diet: bool
) -> dict[Name, Evidence]:
    own = {name: _prior_of(name, priors) for name in chains if name.kind != "ratio"}
    at_limit = {name: _is_at_limit(chains[name], prior) for name, prior in own.items()}
    loose = _loose_rates(chains, at_limit, surveys, uses_diet)
    evidence = {}
    for name, draws in chains.items():
        if name.kind == "ratio":
            overlap = prior_overlap(_difference_cdf(draws, priors.log_c[name.prey], priors.log_c[0]))
            evidence[name] = Evidence(overlap, False, not uses_diet and (loose[0] or loose[name.prey]))
        else:
            overlap = prior_overlap(own[name].distribution.cdf(draws))
            evidence[name] = Evidence(overlap, at_limit[name], name.kind == "c" and loose[name.prey])
    return evidence


def _prior_of(name: Name, priors: Priors) -> Prior:
    if name.kind == "diet_scatter":
        return priors.diet_scatter
    return {"c": priors.log_c, "r": priors.r, "sigma": priors.sigma}[name.kind][name.prey]


def _is_at_limit(draws: Array, prior: Prior) -> bool:
    (lower, upper), (low, high) = np.quantile(draws, [0.025, 0.975]), prior.support
    return bool(prior.family == "uniform" and min(lower - low, high - upper) < _NEAR_LIMIT * (upper - lower))


def _loose_rates(
    chains: Mapping[Name, Array], at_limit: Mapping[Name, bool], surveys: Surveys, uses_diet: bool
) -> list[bool]:
    """For each prey, whether an end of its rate's interval is set by a prior. A diet ties all the rates together."""
    prey, duration = range(surveys.prey_count), np.ptp(surveys.times)
    effects = [
        np.exp(chains[Name("c", i)]) * surveys.mean_predator * duration**0.5 / chains[Name("sigma", i)] for i in prey
    ]
    if uses_diet:
        effects = [np.max(effects, axis=0)] * len(prey)
    loose = [
        surveys.has_steady_predator or at_limit[Name("c", i)] or bool(np.quantile(effects[i], 0.025) < _INVISIBLE)
        for i in prey
    ]
    return [any(loose)] * len(prey) if uses_diet else loose


def _difference_cdf(values: Array, first: Prior, second: Prior) -> Array:
    """The distribution function of first − second, for independent priors."""
    differences = np.sort(np.subtract.outer(first.distribution.ppf(_GRID), second.distribution.ppf(_GRID)), axis=None)
    return np.asarray(np.interp(values, differences, np.linspace(0, 1, differences.size)))
