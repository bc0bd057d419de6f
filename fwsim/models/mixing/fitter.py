"""Samples the posterior of one mixture, and reduces it to what is reported."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import softmax

from fwsim.models.base import Estimate, Fits
from fwsim.models.bayes import require_numpyro
from fwsim.models.bayes.draws import Draws, Health, Marginal, summarize
from fwsim.models.mixing.mixture import Mixture
from fwsim.models.mixing.settings import ERROR_PARAMETERS, MixingFitting, dirichlet_weights, priors_for
from fwsim.numerics import Array

CANDIDATE = "mixing"
_DRAWS_PLOTTED = 4000

Levels: TypeAlias = tuple[int | None, ...]  # one of each factor, or None where a diet leaves that factor out


@dataclass(frozen=True)
class Diet:
    labels: tuple[str | None, ...]  # as Levels
    shares: list[Marginal]
    some_draws: Array  # [draw, source]


@dataclass(frozen=True)
class Fit:
    mixture: Mixture
    diets: list[Diet]  # the overall one comes first
    errors: Mapping[str, Marginal]  # the error structure's parameter, for each tracer
    group_sds: Mapping[str, Marginal]  # for each factor
    health: Health

    def as_fits(self) -> Fits:
        """For a study, which has at most one factor."""
        marginals = {f"share{i + 1}": share for i, share in enumerate(self.diets[0].shares)}
        widths = {f"{name}_width": each.upper - each.lower for name, each in marginals.items()}
        marginals |= zip(["group_sd"], self.group_sds.values(), strict=False)
        estimates = {name: Estimate(*each.interval) for name, each in marginals.items()}
        k, n_obs = len(marginals) - 1 + len(self.errors), np.isfinite(self.mixture.values).sum()
        return Fits(CANDIDATE, np.nan, k, n_obs, estimates, self.health.status, extras=widths | self.health.columns)


def fit_mixture(
    mixture: Mixture, fitting: MixingFitting, seed: int = 1, on_steps: Callable[[int], object] | None = None
) -> Fit:
    require_numpyro()
    from fwsim.models.bayes.nuts import sample
    from fwsim.models.mixing.likelihood import Posterior, prepare

    posterior = Posterior(
        priors=priors_for(fitting, bool(mixture.factors)),
        error=fitting.error,
        shares_discrimination=fitting.discrimination_error == "shared",
        is_correlated=not mixture.factors,  # with random effects, warm-up is too short to learn the correlations
        estimates_sources=bool(np.isfinite(mixture.source_sets[0].samples).all()),
    )
    draws = sample(
        posterior, prepare(mixture, dirichlet_weights(fitting, mixture.source_names)), fitting, seed, on_steps
    )
    diets = [_diet(mixture, draws, levels) for levels in reported_levels(mixture)]
    tracers = mixture.tracers if fitting.error in ERROR_PARAMETERS else []
    errors = {tracer: summarize(draws.values["error"][..., j]) for j, tracer in enumerate(tracers)}
    group_sds = {name: summarize(draws.values[f"group_sd{i}"]) for i, name in enumerate(mixture.factors)}
    marginals = [*(share for diet in diets for share in diet.shares), *errors.values(), *group_sds.values()]
    return Fit(mixture, diets, errors, group_sds, Health.of(marginals, draws))


def reported_levels(mixture: Mixture) -> list[Levels]:
    """The overall diet, each factor's levels, and each combination that has consumers.

    A level includes the effects of any factor in which its own is nested, as a pack's includes its region's.
    """
    combinations = list(dict.fromkeys(tuple(cell[1:]) for cell in mixture.cells()[0].tolist()))
    factors = range(len(mixture.factors))

    def is_nested(inner: int, outer: int) -> bool:
        return len({(each[inner], each[outer]) for each in combinations}) == len({each[inner] for each in combinations})

    reported: list[Levels] = [(None,) * len(factors)]
    for factor in factors:
        is_included = [is_nested(factor, other) for other in factors]
        reported += [tuple(each[other] if is_included[other] else None for other in factors) for each in combinations]
    return list(dict.fromkeys(reported + combinations))


def _diet(mixture: Mixture, draws: Draws, levels: Levels) -> Diet:
    effects = [draws.values[f"effects{i}"][:, :, level] for i, level in enumerate(levels) if level is not None]
    shares = softmax(draws.values["logits"] + sum(effects), axis=-1)
    pairs = zip(mixture.factors.values(), levels, strict=True)
    return Diet(
        labels=tuple(None if level is None else factor.levels[level] for factor, level in pairs),
        shares=[summarize(each) for each in np.moveaxis(shares, -1, 0)],
        some_draws=shares.reshape(draws.count, -1)[:: math.ceil(draws.count / _DRAWS_PLOTTED)].copy(),
    )
