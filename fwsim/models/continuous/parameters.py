"""The quantities that a fit reports: their names, their priors, and which of them the data determine.

The default priors of the rates and the process noise are Ferguson et al.'s, who measure time in years.
They are converted to a series' unit, so that the unit changes no answer.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fwsim.models.bayes.draws import prior_overlap
from fwsim.models.bayes.settings import Prior, choose_priors
from fwsim.models.continuous.settings import MAX_PREY
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.settings import SettingError
from fwsim.numerics import Array


class Name(NamedTuple):
    kind: str  # c, ratio, r, sigma or diet_scatter
    prey: int = 0  # counts from 0. A ratio is this prey's c over the first's.

    @property
    def is_log(self) -> bool:
        """Whether it is sampled and printed on the log scale. Result columns are on the natural scale."""
        return self.kind in ("c", "ratio")

    @property
    def column(self) -> str:
        if self.kind == "ratio":
            return f"c{self.prey + 1}_over_c1"
        return self.kind if self.kind == "diet_scatter" else f"{self.kind}{self.prey + 1}"

    @property
    def text(self) -> str:
        return self.column.replace("_over_", "/")

    @property
    def label(self) -> str:
        return f"log({self.text})" if self.is_log else self.text

    def pick(self, values: Mapping[str, Array]) -> Array:
        """Its draws, from those that the sampler kept."""
        if self.kind == "ratio":
            return values["log_c"][..., self.prey] - values["log_c"][..., 0]
        if self.kind == "diet_scatter":
            return values[self.kind]
        return values["log_c" if self.is_log else self.kind][..., self.prey]


def names_for(prey_count: int, uses_diet: bool) -> list[Name]:
    kinds = ("c", "ratio", "r", "sigma")
    names = [Name(kind, prey) for kind in kinds for prey in range(prey_count) if (kind, prey) != ("ratio", 0)]
    return [*names, Name("diet_scatter")] if uses_diet else names


LARGEST_LOG_C = 200.0

_GAPS_A_YEAR = 30  # the most for which the published priors reach high enough
_FOR_EACH_PREY = ("log_c", "r", "sigma")
_DEFAULTS = {
    "log_c": Prior("uniform", (-40, 0)),
    "r": Prior("exponential", (0.01,)),
    "sigma": Prior("precision_gamma", (0.01, 0.01)),
    "diet_scatter": Prior("exponential", (1,)),
}


@dataclass(frozen=True)
class Priors:
    log_c: tuple[Prior, ...]
    r: tuple[Prior, ...]
    sigma: tuple[Prior, ...]
    diet_scatter: Prior
    has_default_rates: bool


def _defaults_for(surveys: Surveys) -> dict[str, Prior]:
    """Life is faster where surveys are days apart, so the priors of c and r then reach higher, by powers of ten."""
    unit = surveys.years_in_unit
    gap = float(np.median(np.diff(surveys.times))) * unit
    pace = 10.0 ** max(math.ceil(-math.log10(_GAPS_A_YEAR * gap)), 0)
    (low, high), (rate,), (shape, spread) = (_DEFAULTS[name].arguments for name in _FOR_EACH_PREY)
    return _DEFAULTS | {
        "log_c": Prior("uniform", (low + math.log(unit), high + math.log(unit * pace))),
        "r": Prior("exponential", (rate / (unit * pace),)),
        "sigma": Prior("precision_gamma", (shape, spread * unit)),
    }


def named_priors(
    given: Mapping[str, str], prey_count: int = MAX_PREY, defaults: Mapping[str, Prior] = _DEFAULTS
) -> dict[str, Prior]:
    """The defaults, overlaid with the setting `prior`."""
    numbers = ["", *range(1, prey_count + 1)]
    known = {f"{stem}{number}": stem == "sigma" for stem in _FOR_EACH_PREY for number in numbers}
    chosen = dict(defaults) | choose_priors(given, known | {"diet_scatter": True})
    for name, prior in chosen.items():
        is_usual = prior.family in ("uniform", "normal") and max(map(abs, prior.arguments)) <= LARGEST_LOG_C
        if name.startswith("log_c") and not is_usual:
            raise SettingError(f"prior.{name}", f"give uniform or normal, with numbers within ±{LARGEST_LOG_C:g}.")
    return chosen


def priors_for(given: Mapping[str, str], surveys: Surveys) -> Priors:
    """A name with a number, such as r2, is for one prey, and outranks the name without."""
    defaults, numbers = _defaults_for(surveys), range(1, surveys.prey_count + 1)
    named = named_priors(given, surveys.prey_count, defaults)
    each = {stem: tuple(named.get(f"{stem}{number}", named[stem]) for number in numbers) for stem in _FOR_EACH_PREY}
    is_default = set(each["log_c"]) == {defaults["log_c"]}
    return Priors(**each, diet_scatter=named["diet_scatter"], has_default_rates=is_default)


_MOST_PRIOR_OVERLAP = 0.5
_NEAR_LIMIT = 0.1  # of the 95% interval's width. A normal posterior is this near when its mean is 2.35 SDs away.
_UNDETECTABLE_PREDATION = 0.1  # predation over the whole series, in SDs of the process noise over that time
_QUANTILE_LEVELS = (np.arange(500) + 0.5) / 500


@dataclass(frozen=True)
class Evidence:
    prior_overlap: float
    is_at_limit: bool  # of a uniform prior
    rests_on_prior: bool  # for a reason that the overlap need not show
    leans_on_rate: bool = False  # counts show growth less predation, so r is no better known than c

    @property
    def is_mostly_prior(self) -> bool:
        return self.prior_overlap > _MOST_PRIOR_OVERLAP

    @property
    def is_identified(self) -> bool:
        return not (self.is_mostly_prior or self.rests_on_prior or self.leans_on_rate)


def weigh_evidence(
    chains: Mapping[Name, Array], priors: Priors, surveys: Surveys, uses_diet: bool
) -> dict[Name, Evidence]:
    own = {name: _prior_of(name, priors) for name in chains if name.kind != "ratio"}
    at_limit = {name: _is_at_limit(chains[name], prior) for name, prior in own.items()}
    prior_bounded = _prior_bounded_rates(chains, at_limit, surveys, uses_diet)
    evidence = {}
    for name, draws in chains.items():
        if name.kind == "ratio":
            overlap = prior_overlap(_difference_cdf(draws, priors.log_c[name.prey], priors.log_c[0]))
            evidence[name] = Evidence(overlap, False, not uses_diet and (prior_bounded[0] or prior_bounded[name.prey]))
        else:
            overlap = prior_overlap(own[name].distribution.cdf(draws))
            evidence[name] = Evidence(overlap, at_limit[name], name.kind == "c" and prior_bounded[name.prey])
    for name in (name for name in chains if name.kind == "r"):
        evidence[name] = replace(evidence[name], leans_on_rate=not evidence[Name("c", name.prey)].is_identified)
    return evidence


def _prior_of(name: Name, priors: Priors) -> Prior:
    if name.kind == "diet_scatter":
        return priors.diet_scatter
    return {"c": priors.log_c, "r": priors.r, "sigma": priors.sigma}[name.kind][name.prey]


def _is_at_limit(draws: Array, prior: Prior) -> bool:
    (lower, upper), (low, high) = np.quantile(draws, [0.025, 0.975]), prior.support
    return bool(prior.family == "uniform" and min(lower - low, high - upper) < _NEAR_LIMIT * (upper - lower))


def _prior_bounded_rates(
    chains: Mapping[Name, Array], at_limit: Mapping[Name, bool], surveys: Surveys, uses_diet: bool
) -> list[bool]:
    """For each prey, whether an end of its rate's interval is set by a prior. A diet ties all the rates together."""
    prey, duration = range(surveys.prey_count), np.ptp(surveys.times)
    effects = [
        np.exp(chains[Name("c", i)]) * surveys.mean_predator * duration**0.5 / chains[Name("sigma", i)] for i in prey
    ]
    if uses_diet:
        effects = [np.max(effects, axis=0)] * len(prey)
    prior_bounded = [
        surveys.has_steady_predator
        or at_limit[Name("c", i)]
        or bool(np.quantile(effects[i], 0.025) < _UNDETECTABLE_PREDATION)
        for i in prey
    ]
    return [any(prior_bounded)] * len(prey) if uses_diet else prior_bounded


def _difference_cdf(values: Array, first: Prior, second: Prior) -> Array:
    """The distribution function of first − second, for independent priors."""
    differences = np.sort(
        np.subtract.outer(first.distribution.ppf(_QUANTILE_LEVELS), second.distribution.ppf(_QUANTILE_LEVELS)),
        axis=None,
    )
    return np.asarray(np.interp(values, differences, np.linspace(0, 1, differences.size)))
