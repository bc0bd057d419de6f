"""Samples the posterior of one series, and reduces it to what is reported."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from fwsim.models.base import Estimate, Fits
from fwsim.models.bayes import require_numpyro
from fwsim.models.bayes.draws import Health, Marginal, summarize
from fwsim.models.checks import Checked
from fwsim.models.continuous.flat_prior import upper_limits
from fwsim.models.continuous.parameters import Evidence, Name, Priors, names_for, priors_for, weigh_evidence
from fwsim.models.continuous.settings import DATA_MODELS, ContinuousFitting
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.settings import SettingError
from fwsim.numerics import Array

CANDIDATE = "typeI"
_MOST_DRAWS_PLOTTED = 8000


@dataclass(frozen=True)
class Fit:
    data_model: str
    n_obs: int
    marginals: Mapping[Name, Marginal]  # on the log scale, if the name says so
    evidence: Mapping[Name, Evidence]
    health: Health
    priors: Priors
    raised: tuple[Name, ...]  # those whose upper limit is that under a flat prior
    some_draws: Mapping[Name, Array]  # on the same scales
    bands: Mapping[str, Array]  # [lower, median and upper; survey; prey], of log_prey and diet
    checked: Checked | None = None  # only a user's own fits are checked

    def as_fits(self) -> Fits:
        estimates, extras = {}, self.health.columns
        for name, marginal in self.marginals.items():
            evidence, limits = self.evidence[name], marginal.interval
            value, lower, upper = np.exp(limits) if name.is_log else limits
            estimates[name.column] = Estimate(value, lower, upper, evidence.is_at_limit, not evidence.is_identified)
            extras[f"{name.column}_prior_overlap"] = evidence.prior_overlap
            if name.is_log:
                extras[f"log_{name.column}"] = marginal.median
                extras[f"log_{name.column}_width"] = marginal.upper - marginal.lower
        k = sum(name.kind != "ratio" for name in self.marginals)
        return Fits(CANDIDATE, np.nan, k, self.n_obs, estimates, self.health.status, self.data_model, extras)


def data_models_for(has_diet: bool, fitting: ContinuousFitting) -> list[str]:
    if not has_diet and "integrated" in (fitting.data_models or ()):
        raise SettingError(
            "data_models", "integrated needs diet shares of two or more prey. Give some, or use abundance."
        )
    return fitting.data_models or (list(DATA_MODELS) if has_diet else ["abundance"])


def fit_surveys(
    surveys: Surveys,
    data_model: str,
    fitting: ContinuousFitting,
    seed: int = 1,
    on_steps: Callable[[int], object] | None = None,
) -> Fit:
    require_numpyro()
    from fwsim.models.bayes.nuts import sample
    from fwsim.models.continuous.likelihood import Posterior, prepare

    uses_diet, priors = data_model == "integrated", priors_for(fitting.prior, surveys)
    draws = sample(Posterior(priors, uses_diet), prepare(surveys, fitting.survey_error), fitting, seed, on_steps)
    chains = {name: name.pick(draws.values) for name in names_for(surveys.prey_count, uses_diet)}
    marginals = {name: summarize(each) for name, each in chains.items()}
    evidence, raised = weigh_evidence(chains, priors, surveys, uses_diet), []
    vague = [name for name, each in evidence.items() if name.kind in ("c", "r") and not each.is_identified]
    if vague and priors.has_default_rates and fitting.intervals == "robust":
        limits = upper_limits(draws.values, np.diff(surveys.times), priors, uses_diet)
        raised = [name for name in vague if limits.get(name, -np.inf) > marginals[name].upper]
        marginals |= {name: marginals[name]._replace(upper=limits[name]) for name in raised}
    thinning = math.ceil(draws.count / _MOST_DRAWS_PLOTTED)
    shares = surveys.has_diet.sum() * (surveys.prey_count - 1) if uses_diet else 0
    return Fit(
        data_model=data_model,
        n_obs=int(np.isfinite(surveys.prey).sum() + np.isfinite(surveys.predator[:-1]).sum() + shares),
        marginals=marginals,
        evidence=evidence,
        health=Health.of(marginals.values(), draws),
        priors=priors,
        raised=tuple(raised),
        some_draws={name: each.ravel()[::thinning].copy() for name, each in chains.items()},
        bands={
            key: np.quantile(draws.values[key], [0.025, 0.5, 0.975], axis=(0, 1))
            for key in ("log_prey", "diet")
            if key in draws.values
        },
    )
