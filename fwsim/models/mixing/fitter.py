"""Samples the posterior of one mixture, and reduces it to what is reported."""

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fwsim.models.bayes import require_numpyro
from fwsim.models.bayes.draws import Draws, Health, Marginal, summarize
from fwsim.models.mixing.diets import DietDraws, Place, Reporting, consumers_places, main_levels, reported_places
from fwsim.models.mixing.inputs import Inputs, Padding, prepare
from fwsim.models.mixing.mixture import Codes, Mixture
from fwsim.models.mixing.settings import MixingFitting, Priors, dirichlet_weights, effect_parameters, priors_for
from fwsim.numerics import Array

if TYPE_CHECKING:
    from fwsim.models.mixing.likelihood import Posterior, Prediction

_FREE = "free/"  # starts the names of the sampler's own coordinates, which are kept to make predictions from


@dataclass(frozen=True)
class Sampled:
    """A mixture, with its posterior and all the draws from it."""

    mixture: Mixture
    posterior: "Posterior"
    inputs: Inputs
    draws: Draws

    def predict(self, draws: Codes) -> "Prediction":
        """Return the consumers' distribution at these draws, which count through the chains laid end to end.

        Each array gains a first axis for the draw.
        """
        import jax

        free = {
            name.removeprefix(_FREE): values[np.divmod(draws, values.shape[1])]
            for name, values in self.draws.values.items()
            if name.startswith(_FREE)
        }
        with jax.enable_x64(True):
            prediction: Prediction = jax.device_get(_predictor(self.posterior)(free, self.inputs))
        return prediction

    def thinned(self, count: int) -> "Sampled":
        """Return a copy with about `count` draws, which holds only what `predict` needs."""
        step = max(self.draws.count // count, 1)
        values = {
            name: chains[:, ::step].copy() for name, chains in self.draws.values.items() if name.startswith(_FREE)
        }
        return replace(self, draws=replace(self.draws, values=values))


@functools.lru_cache(maxsize=16)
def _predictor(posterior: "Posterior") -> Callable[..., Any]:
    import jax

    from fwsim.models.bayes.nuts import compiled

    return compiled(jax.vmap(lambda free, data: posterior.predict(free, data)[0], (0, None)), effort=0)


@dataclass(frozen=True)
class Diet:
    """The posterior of one reported diet."""

    place: Place
    shares: Mapping[str, Marginal]  # a source that its consumers lack has none
    is_printed: bool


@dataclass(frozen=True)
class Fit:
    """All that is reported of one mixture's posterior."""

    draws: DietDraws
    diets: list[Diet]  # the main ones come first
    errors: Mapping[str, Marginal]  # the error structure's parameter, for each tracer
    correlations: Mapping[tuple[str, str], Marginal]  # of the residuals
    group_sds: Mapping[str, Marginal]  # for each random effect
    health: Health
    peaks: int

    @property
    def mixture(self) -> Mixture:
        return self.draws.mixture

    @property
    def main_diets(self) -> list[Diet]:
        """The diet of each combination of the fixed levels, or else the overall diet."""
        return self.diets[: len(main_levels(self.mixture))]

    @property
    def printed_diets(self) -> list[Diet]:
        return [diet for diet in self.diets if diet.is_printed]


def priors_of(mixture: Mixture, fitting: MixingFitting) -> Priors:
    return priors_for(fitting, effect_parameters(mixture.fixed, mixture.random, mixture.covariates))


def has_covariance(mixture: Mixture, fitting: MixingFitting) -> bool:
    """Say whether the fit has a covariance matrix. Only raw sources and residual errors can have one."""
    has_samples = mixture.source_sets[0].correlation is not None
    return fitting.fits_covariance and (has_samples or fitting.error in ("additive", "residual"))


def posterior_of(
    mixture: Mixture, fitting: MixingFitting, priors: Priors | None = None, padding: Padding | None = None
) -> tuple["Posterior", Inputs]:
    require_numpyro()
    from fwsim.models.mixing.likelihood import Posterior

    posterior = Posterior(
        priors=priors or priors_of(mixture, fitting),
        error=fitting.error,
        shares_discrimination=fitting.discrimination_error == "shared",
        estimates_sources=bool(np.isfinite(mixture.source_sets[0].samples).all()),
        is_correlated=not mixture.random,  # with random effects, warm-up is too short to learn the correlations
        as_mixsiar=fitting.as_mixsiar,
    )
    alpha = dirichlet_weights(fitting, mixture.source_names)
    return posterior, prepare(mixture, alpha, posterior.priors, has_covariance(mixture, fitting), padding)


def sample_mixture(
    mixture: Mixture,
    fitting: MixingFitting,
    seed: int = 1,
    *,
    priors: Priors | None = None,
    padding: Padding | None = None,
    on_steps: Callable[[int], object] | None = None,
    threads: int = 1,
) -> Sampled:
    posterior, inputs = posterior_of(mixture, fitting, priors, padding)
    from fwsim.models.bayes.nuts import sample

    draws = sample(posterior, inputs, fitting, seed, on_steps, mode_starts=fitting.mode_starts, threads=threads)
    return Sampled(mixture, posterior, inputs, draws)


def reduce_draws(sampled: Sampled, reporting: Reporting | None = None) -> Fit:
    """Summarize the draws of every diet and parameter that is reported."""
    mixture = sampled.mixture
    reporting = reporting or Reporting()
    kept = {name: values for name, values in sampled.draws.values.items() if not name.startswith(_FREE)}
    draws = DietDraws(mixture, kept, reporting.combined)

    printed = reported_places(mixture, reporting)
    places = list(printed)
    if reporting.each_consumer:
        places += consumers_places(mixture)
    diets = []
    for place in dict.fromkeys(places):
        shares = {source: _summarize_share(values) for source, values in draws.shares(place).items()}
        diets.append(Diet(place, shares, place in printed))

    errors = {}
    if "error" in kept:
        errors = {tracer: summarize(kept["error"][..., j]) for j, tracer in enumerate(mixture.tracers)}
    correlations = {}
    if "correlation" in kept:
        for (i, one), (j, other) in itertools.combinations(enumerate(mixture.tracers), 2):
            correlations[one, other] = summarize(kept["correlation"][..., i, j])
    group_sds = {name: summarize(kept[f"group_sd{i}"]) for i, name in enumerate(mixture.random)}

    marginals = [share for diet in diets for share in diet.shares.values()]
    health = Health.of([*marginals, *errors.values(), *correlations.values(), *group_sds.values()], sampled.draws)
    return Fit(draws, diets, errors, correlations, group_sds, health, sampled.draws.peaks)


def _summarize_share(shares: Array) -> Marginal:
    if shares.min() > 1 - 1e-12:  # all of this group's sources were combined into one
        return Marginal(mean=1, sd=0, median=1, lower=1, upper=1, rhat=1, ess=shares.size)
    return summarize(shares)
