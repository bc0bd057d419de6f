"""Samples the posterior of one series, and reduces it to what is reported."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from fwsim.models.base import Estimate, Fits
from fwsim.models.bayes import require_numpyro
from fwsim.models.bayes.draws import Draws, Health, Marginal, summarize
from fwsim.models.checks import Checked
from fwsim.models.continuous import flat_prior
from fwsim.models.continuous.consumption import as_type_one, consumption, level_alone
from fwsim.models.continuous.dynamics import Rates
from fwsim.models.continuous.evidence import Evidence, weigh_evidence
from fwsim.models.continuous.parameters import LEVEL_ALONE, Form, Name, Priors, derived_names, names_for, priors_for
from fwsim.models.continuous.settings import DATA_MODELS, ContinuousFitting
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.settings import SettingError
from fwsim.numerics import Array

_MOST_DRAWS_KEPT = 8000
_MOST_STATES_INTEGRATED = 500_000  # draws × surveys × prey, which bounds the memory
_NEAR_TOP_OF_PRIOR = 0.5  # in log c


@dataclass(frozen=True)
class Fit:
    """One model, fitted to one series."""

    form: Form
    n_obs: int
    marginals: Mapping[Name, Marginal]  # on the log scale, if the name says so
    derived: Mapping[Name, Estimate]  # a limit that the data leave open is 0 or infinite
    evidence: Mapping[Name, Evidence]
    health: Health
    priors: Priors
    raised: tuple[Name, ...]  # those whose upper limit is that under a flat prior
    kept_draws: Mapping[Name, Array]  # on the same scales, and all from the same places in the chains
    bands: Mapping[str, Array]  # [lower, median and upper; survey; prey], of log_prey, diet, diet_offset and predator
    checked: Checked | None = None  # only a user's own fits are checked

    def draws_of(self, kind: str, count: int) -> Array:
        """Return `count` draws of one kind of parameter, as [draw, prey], spread evenly through the chains."""
        kept = np.column_stack([draws for name, draws in self.kept_draws.items() if name.kind == kind])
        return np.asarray(kept[np.linspace(0, len(kept) - 1, count).astype(int)])

    def rates(self, count: int) -> Rates:
        """Return `count` draws of the parameters that drive the prey's dynamics."""
        rates = Rates(self.draws_of("r", count), np.exp(self.draws_of("c", count)))
        if self.form.saturates:
            rates = rates._replace(h=self.draws_of("h", count))
        if self.form.is_self_limited:
            rates = rates._replace(s=self.draws_of("s", count))
        return rates

    def as_fits(self) -> Fits:
        """Return the fit as a row of results, with every estimate on its natural scale."""
        estimates = {}
        extras = self.health.columns
        for name, marginal in self.marginals.items():
            evidence = self.evidence[name]
            value, lower, upper = marginal.interval
            extras[f"{name.column}_prior_overlap"] = evidence.prior_overlap
            if name.is_log:
                value, lower, upper = np.exp(marginal.interval)
                extras[f"log_{name.column}"] = marginal.median
                extras[f"log_{name.column}_width"] = marginal.upper - marginal.lower
            estimates[name.column] = Estimate(value, lower, upper, evidence.is_at_limit, not evidence.is_identified)
        estimates |= {name.column: estimate for name, estimate in self.derived.items()}
        k = sum(name.kind != "ratio" for name in self.marginals)
        form = self.form
        return Fits(form.candidate, np.nan, k, self.n_obs, estimates, self.health.status, form.data_model, extras)


def data_models_for(has_diet: bool, fitting: ContinuousFitting) -> list[str]:
    """Return the data models that were asked for, or else all that the data allow."""
    if not has_diet and "integrated" in (fitting.data_models or ()):
        raise SettingError(
            "data_models", "integrated needs diet shares of two or more prey. Give some, or use abundance."
        )
    if fitting.data_models:
        return fitting.data_models
    if has_diet:
        return list(DATA_MODELS)
    return ["abundance"]


def forms_for(data_models: list[str], fitting: ContinuousFitting) -> list[Form]:
    """List the fits to make. The last has the most data and the most parameters."""
    return [
        Form(data_model, response, bool(fitting.self_limitation))
        for response in fitting.responses
        for data_model in data_models
    ]


def fit_surveys(
    surveys: Surveys,
    form: Form,
    fitting: ContinuousFitting,
    seed: int = 1,
    on_steps: Callable[[int], object] | None = None,
) -> Fit:
    """Sample the posterior of one series, and decide which of its quantities the data determine."""
    require_numpyro()
    from fwsim.models.bayes.nuts import sample
    from fwsim.models.continuous.likelihood import Posterior, prepare

    priors = priors_for(fitting.prior, surveys, form.saturates)
    prey = range(surveys.prey_count)
    draws = sample(Posterior(priors, form), prepare(surveys, fitting.survey_error), fitting, seed, on_steps)
    chains = {name: name.pick(draws.values) for name in names_for(surveys.prey_count, form)}
    marginals = {name: summarize(values) for name, values in chains.items()}
    scaled = [Name(kind, i) for kind in ("saturation", "crowding") if kind in draws.values for i in prey]
    chains |= {name: name.pick(draws.values) for name in scaled}
    evidence = weigh_evidence(chains, priors, surveys, form.uses_diet)

    # The default prior gives an unidentified rate too low an upper limit. `flat_prior` explains the remedy.
    is_robust = priors.has_default_rates and fitting.intervals == "robust"
    vague = [name for name in evidence if name.kind in ("c", "r") and not evidence[name].is_identified]
    limits = {}
    if vague and is_robust:
        limits = _flat_limits(draws, surveys, priors, form)
    raised = [name for name in vague if limits.get(name, -np.inf) > marginals[name].upper]
    marginals |= {name: marginals[name]._replace(upper=limits[name]) for name in raised}

    derived = _derived(draws, surveys, form)
    for name, estimate in derived.items():
        if name.kind == LEVEL_ALONE and not evidence[Name("s", name.prey)].is_identified:
            derived[name] = Estimate(estimate.value, 0.0, np.inf)
        elif is_robust and not evidence[Name("c", name.prey)].shows_predation:
            upper = np.maximum(estimate.upper, limits.get(name, np.inf))
            if surveys.has_steady_predator or _reaches_top(marginals, priors, form, name.prey):
                upper = np.inf
            if name.kind == LEVEL_ALONE:
                derived[name] = Estimate(estimate.value, estimate.lower, upper)
            else:
                derived[name] = Estimate(estimate.value, 0.0, upper)

    thinning = math.ceil(draws.count / _MOST_DRAWS_KEPT)
    n_obs = np.isfinite(surveys.prey).sum() + np.isfinite(surveys.predator[:-1]).sum()
    if form.uses_diet:
        n_obs += surveys.has_diet.sum() * (surveys.prey_count - 1)
    return Fit(
        form=form,
        n_obs=int(n_obs),
        marginals=marginals,
        derived=derived,
        evidence=evidence,
        health=Health.of(marginals.values(), draws),
        priors=priors,
        raised=tuple(raised),
        kept_draws={name: chains[name].ravel()[::thinning].copy() for name in marginals},
        bands={
            key: np.quantile(draws.values[key], [0.025, 0.5, 0.975], axis=(0, 1))
            for key in ("log_prey", "predator", "diet", "diet_offset")
            if key in draws.values
        },
    )


def _thinned(draws: Draws, most: int) -> dict[str, Array]:
    """Return at most `most` evenly spaced draws of each quantity, as [draw, ...]."""
    step = math.ceil(draws.count / most)
    return {key: values.reshape(-1, *values.shape[2:])[::step] for key, values in draws.values.items()}


def _quantities(draws: Mapping[str, Array], surveys: Surveys) -> dict[str, Array]:
    rates = Rates.of(draws)
    quantities = consumption(rates, draws["log_prey"], draws["predator"], np.diff(surveys.times))
    if rates.s is not None:
        quantities[LEVEL_ALONE] = level_alone(rates)
    return quantities


def _derived(draws: Draws, surveys: Surveys, form: Form) -> dict[Name, Estimate]:
    """Return the median and 95% interval of each quantity that is worked out from the parameters."""
    thinned = _thinned(draws, max(_MOST_STATES_INTEGRATED // surveys.prey.size, flat_prior.MOST_DRAWS))
    quantities = _quantities(thinned, surveys)
    return {
        name: Estimate(*np.quantile(name.pick(quantities), [0.5, 0.025, 0.975]).tolist())
        for name in derived_names(surveys.prey_count, form)
    }


def _flat_limits(draws: Draws, surveys: Surveys, priors: Priors, form: Form) -> dict[Name, float]:
    thinned, gaps = _thinned(draws, flat_prior.MOST_DRAWS), np.diff(surveys.times)
    return flat_prior.upper_limits(
        as_type_one(thinned, gaps) | _quantities(thinned, surveys), gaps, priors, form.uses_diet
    )


def _reaches_top(marginals: Mapping[Name, Marginal], priors: Priors, form: Form, prey: int) -> bool:
    """Say whether the prior, and not the data, keeps this prey's rate from being higher."""
    tied = [prey]
    if form.uses_diet:
        tied = list(range(len(priors.log_c)))
    return any(marginals[Name("c", i)].upper > priors.log_c[i].support[1] - _NEAR_TOP_OF_PRIOR for i in tied)
