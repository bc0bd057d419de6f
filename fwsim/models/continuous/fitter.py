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
    form: Form
    n_obs: int
    marginals: Mapping[Name, Marginal]  # on the log scale, if the name says so
    derived: Mapping[Name, Estimate]  # a limit that the data leave open is 0 or infinite
    evidence: Mapping[Name, Evidence]
    health: Health
    priors: Priors
    raised: tuple[Name, ...]  # those whose upper limit is that under a flat prior
    some_draws: Mapping[Name, Array]  # on the same scales, and all from the same places in the chains
    bands: Mapping[str, Array]  # [lower, median and upper; survey; prey], of log_prey, diet, diet_offset and predator
    checked: Checked | None = None  # only a user's own fits are checked

    def draws_of(self, kind: str, count: int) -> Array:
        """[draw, prey], spread evenly through the chains."""
        every = np.column_stack([each for name, each in self.some_draws.items() if name.kind == kind])
        return np.asarray(every[np.linspace(0, len(every) - 1, count).astype(int)])

    def rates(self, count: int) -> Rates:
        h = self.draws_of("h", count) if self.form.saturates else None
        s = self.draws_of("s", count) if self.form.is_self_limited else None
        return Rates(self.draws_of("r", count), np.exp(self.draws_of("c", count)), h, s)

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
        estimates |= {name.column: each for name, each in self.derived.items()}
        k, form = sum(name.kind != "ratio" for name in self.marginals), self.form
        return Fits(form.candidate, np.nan, k, self.n_obs, estimates, self.health.status, form.data_model, extras)


def data_models_for(has_diet: bool, fitting: ContinuousFitting) -> list[str]:
    if not has_diet and "integrated" in (fitting.data_models or ()):
        raise SettingError(
            "data_models", "integrated needs diet shares of two or more prey. Give some, or use abundance."
        )
    return fitting.data_models or (list(DATA_MODELS) if has_diet else ["abundance"])


def forms_for(data_models: list[str], fitting: ContinuousFitting) -> list[Form]:
    """The last has the most data, and the most parameters."""
    return [Form(each, name, bool(fitting.self_limitation)) for name in fitting.responses for each in data_models]


def fit_surveys(
    surveys: Surveys,
    form: Form,
    fitting: ContinuousFitting,
    seed: int = 1,
    on_steps: Callable[[int], object] | None = None,
) -> Fit:
    require_numpyro()
    from fwsim.models.bayes.nuts import sample
    from fwsim.models.continuous.likelihood import Posterior, prepare

    priors, prey = priors_for(fitting.prior, surveys, form.saturates), range(surveys.prey_count)
    draws = sample(Posterior(priors, form), prepare(surveys, fitting.survey_error), fitting, seed, on_steps)
    chains = {name: name.pick(draws.values) for name in names_for(surveys.prey_count, form)}
    marginals = {name: summarize(each) for name, each in chains.items()}
    scaled = [Name(kind, i) for kind in ("saturation", "crowding") if kind in draws.values for i in prey]
    chains |= {name: name.pick(draws.values) for name in scaled}
    evidence = weigh_evidence(chains, priors, surveys, form.uses_diet)

    unshown = [i for i in prey if not evidence[Name("c", i)].shows_predation]
    is_robust = priors.has_default_rates and fitting.intervals == "robust"
    vague = [name for name, each in evidence.items() if name.kind in ("c", "r") and not each.is_identified]
    limits = _flat_limits(draws, surveys, priors, form) if vague and is_robust else {}
    raised = [name for name in vague if limits.get(name, -np.inf) > marginals[name].upper]
    marginals |= {name: marginals[name]._replace(upper=limits[name]) for name in raised}
    derived = _derived(draws, surveys, form)
    for name, own in derived.items():
        if name.kind == LEVEL_ALONE and not evidence[Name("s", name.prey)].is_identified:
            derived[name] = Estimate(own.value, 0.0, np.inf)
        elif name.prey in unshown and is_robust:
            is_open = surveys.has_steady_predator or _reaches_top(marginals, priors, form, name.prey)
            upper = np.inf if is_open else np.maximum(own.upper, limits.get(name, np.inf))
            derived[name] = Estimate(own.value, own.lower if name.kind == LEVEL_ALONE else 0.0, upper)

    thinning = math.ceil(draws.count / _MOST_DRAWS_KEPT)
    shares = surveys.has_diet.sum() * (surveys.prey_count - 1) if form.uses_diet else 0
    return Fit(
        form=form,
        n_obs=int(np.isfinite(surveys.prey).sum() + np.isfinite(surveys.predator[:-1]).sum() + shares),
        marginals=marginals,
        derived=derived,
        evidence=evidence,
        health=Health.of(marginals.values(), draws),
        priors=priors,
        raised=tuple(raised),
        some_draws={name: chains[name].ravel()[::thinning].copy() for name in marginals},
        bands={
            key: np.quantile(draws.values[key], [0.025, 0.5, 0.975], axis=(0, 1))
            for key in ("log_prey", "predator", "diet", "diet_offset")
            if key in draws.values
        },
    )


def _thinned(draws: Draws, most: int) -> dict[str, Array]:
    """Each is [draw, ...]."""
    step = math.ceil(draws.count / most)
    return {key: each.reshape(-1, *each.shape[2:])[::step] for key, each in draws.values.items()}


def _quantities(draws: Mapping[str, Array], surveys: Surveys) -> dict[str, Array]:
    rates = Rates.of(draws)
    quantities = consumption(rates, draws["log_prey"], draws["predator"], np.diff(surveys.times))
    if rates.s is not None:
        quantities[LEVEL_ALONE] = level_alone(rates)
    return quantities


def _derived(draws: Draws, surveys: Surveys, form: Form) -> dict[Name, Estimate]:
    some = _thinned(draws, max(_MOST_STATES_INTEGRATED // surveys.prey.size, flat_prior.MOST_DRAWS))
    quantities = _quantities(some, surveys)
    return {
        name: Estimate(*np.quantile(name.pick(quantities), [0.5, 0.025, 0.975]).tolist())
        for name in derived_names(surveys.prey_count, form)
    }


def _flat_limits(draws: Draws, surveys: Surveys, priors: Priors, form: Form) -> dict[Name, float]:
    some, gaps = _thinned(draws, flat_prior.MOST_DRAWS), np.diff(surveys.times)
    return flat_prior.upper_limits(as_type_one(some, gaps) | _quantities(some, surveys), gaps, priors, form.uses_diet)


def _reaches_top(marginals: Mapping[Name, Marginal], priors: Priors, form: Form, prey: int) -> bool:
    """Whether the prior, and not the data, keeps this prey's rate from being higher."""
    tied = range(len(priors.log_c)) if form.uses_diet else [prey]
    return any(marginals[Name("c", i)].upper > priors.log_c[i].support[1] - _NEAR_TOP_OF_PRIOR for i in tied)
