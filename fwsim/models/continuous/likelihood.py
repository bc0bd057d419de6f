"""The state-space model's posterior, in coordinates that the sampler moves through easily.

With x = log N, and Δ the gap from survey t to the next, Eq. 2 with process noise is

    x[t + 1, i] ~ Normal(x[t, i] + (r[i] − c[i] P[t]) Δ, σ[i]² Δ)

N is [survey, prey] and P is [interval], each in the unit of its column. With time in --time-unit, r is per time,
c is per predator per time (the type I response c N), and σ is per √time. Each of these is [prey].
With a handling time h or a self-limitation s, the mean is the solution in `dynamics`.

Surveys measure N and P with known standard errors. The diet is Dirichlet around the shares of Eq. 3, and
1 / its precision is that of the stated SDs plus diet_scatter². An error that all diets share, as from a wrong
discrimination, adds one normal vector to the log shares of every survey.

The coordinates change the speed of sampling, never the posterior:

- Abundances cannot tell a small c from 0, so the density of log c is flat up to the rate at which predation shows,
  and then falls steeply. The sampler moves in log c below that rate and in c above it, where the fall is a normal
  tail. So too for an N with a normal error.
- A diet fixes the ratios of the rates far better than their sum, so the ratios and the sum are sampled. With a shared
  error, they are the ratios as the diets show them.
- Abundances fix r − c P better than r, so that is sampled, less any crowding too.
- They fix the kills at the mean abundances better than c or h, so those kills and the saturation are sampled.
- Where surveys are vague, a small σ pins the abundances into a funnel, in which the sampler diverges. So σ is sampled
  relative to the scatter of the noise.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_softmax, softplus
from jax.scipy.special import gammaln
from numpy.typing import NDArray

from fwsim.models.bayes.coordinates import clamp, limits, log_prior, positive
from fwsim.models.continuous.dynamics import STEPS, Rates, step
from fwsim.models.continuous.parameters import CROWDING_PRIOR, LARGEST_LOG_C, SATURATION_LOG_SD, Form, Priors
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.continuous.turnover import tissue_shares
from fwsim.numerics import Array

_UNSEEN_LOG_SD = 0.5  # a first guess at the SD of a log abundance that was not surveyed
# In standard errors of c. A posterior can have both a plateau and a peak, and chains cross between them most often
# when this makes the two about equally wide.
_DETECTABLE_C = 0.1
_LEAST_CV = 0.05  # of a prey's abundance, for the scale of its crowding


class Inputs(NamedTuple):
    """A series with no NaN left in it, and rough scales for the coordinates."""

    gaps: Array  # [interval]
    log_predator: Array  # at the start of each interval
    predator_cv: Array
    rough_log_prey: Array  # [survey, prey]: a first guess at log N
    rough_log_sd: Array  # and at its SD
    is_lognormal: NDArray[np.bool_]  # or exact; the coordinate is then standard normal
    is_normal: NDArray[np.bool_]
    log_se: Array  # where the error is normal
    prey_in_se: Array
    has_diet: NDArray[np.bool_]
    log_diet: Array  # [survey, prey]
    known_dispersion: Array  # [survey]
    log_mass: Array  # [prey]: digestible
    turnover: float  # λ, per time
    mean_predator: float
    growth_scale: Array  # [prey]: about the SE of the mean growth rate
    log_detectable_c: Array  # [prey]: about the log c at which predation starts to show
    rough_log_ratios: Array  # of each later prey's c to the first's
    shared_error: Array | None  # [prey, factor]


def prepare(surveys: Surveys, survey_error: str) -> Inputs:
    """Turn a series into the arrays that the posterior reads."""
    gaps, is_seen = np.diff(surveys.times), np.isfinite(surveys.prey)
    prey, se = np.nan_to_num(surveys.prey), np.where(is_seen, surveys.prey_se, 0)
    # A normal error alone would leave the first log abundance with an improper posterior.
    is_lognormal = is_seen & ((is_seen.cumsum(axis=0) == 1) | (se == 0) | (survey_error == "lognormal"))
    is_normal = is_seen & ~is_lognormal
    typical = np.where(is_normal, np.maximum(prey, se), np.where(is_seen, prey, 1))
    rough_log_prey = np.column_stack(
        [
            np.interp(surveys.times, surveys.times[seen], np.log(values[seen]))
            for values, seen in zip(typical.T, is_seen.T, strict=True)
        ]
    )
    unit = np.where(is_normal, se, 1)
    predator = surveys.predator[:-1]
    mean_predator = surveys.mean_predator
    duration = gaps.sum()
    predator_sd = max(np.sqrt((predator - mean_predator) ** 2 @ gaps / duration), 0.1 * mean_predator)
    growth_scale = np.maximum(np.linalg.norm(np.diff(rough_log_prey, axis=0), axis=0), 0.01) / duration
    log_diet = np.log(np.nan_to_num(surveys.diet, nan=1.0))
    log_mass = np.log(surveys.digestible_mass)
    rough_log_c = (log_diet - log_mass - rough_log_prey)[surveys.has_diet].sum(axis=0) / max(surveys.has_diet.sum(), 1)
    return Inputs(
        gaps=gaps,
        log_predator=np.log(predator),
        predator_cv=surveys.predator_se[:-1] / predator,
        rough_log_prey=rough_log_prey,
        rough_log_sd=np.where(is_seen, se / typical, _UNSEEN_LOG_SD),
        is_lognormal=is_lognormal,
        is_normal=is_normal,
        log_se=np.log(unit),
        prey_in_se=np.where(is_normal, prey / unit, 0),
        has_diet=surveys.has_diet,
        log_diet=log_diet,
        known_dispersion=surveys.known_dispersion,
        log_mass=log_mass,
        turnover=surveys.turnover,
        mean_predator=mean_predator,
        growth_scale=growth_scale,
        log_detectable_c=np.log(_DETECTABLE_C * growth_scale / predator_sd),
        rough_log_ratios=rough_log_c[1:] - rough_log_c[0],
        shared_error=surveys.shared_error,
    )


@dataclass(frozen=True)
class Posterior:
    """The posterior as a `nuts.Target`. Each helper maps coordinates to parameters, and returns a log density too."""

    priors: Priors
    form: Form
    is_correlated: bool = False

    def shapes(self, data: Inputs) -> dict[str, tuple[int, ...]]:
        each_prey = data.rough_log_prey.shape[1:]
        shapes = {
            "c": each_prey,
            "r": each_prey,
            "sigma": each_prey,
            "N": data.rough_log_prey.shape,
            "P": data.gaps.shape,
        }
        if self.form.saturates:
            shapes["h"] = each_prey
        if self.form.is_self_limited:
            shapes["s"] = each_prey
        if self.form.uses_diet:
            shapes["diet_scatter"] = (1,)
        if self.form.uses_diet and data.shared_error is not None:
            shapes["shared"] = data.shared_error.shape[1:]
        return shapes

    def evaluate(self, free: Mapping[str, jax.Array], data: Inputs) -> tuple[jax.Array, dict[str, jax.Array]]:
        kept, c_density = self._feeding(free, data)
        log_c = kept["log_c"]
        c = jnp.exp(log_c)
        losses = c * data.mean_predator
        if self.form.saturates:
            losses /= 1 + kept["saturation"].sum()
        if self.form.is_self_limited:
            limitation, s_density = _self_limitation(free["s"], data)
            kept |= limitation
            losses += kept["crowding"] / data.gaps.mean()
            c_density += s_density
        r, r_density = self._growth(free["r"], losses, data)
        predator = jnp.exp(data.log_predator + data.predator_cv * free["P"])
        log_prey, survey_density = _log_prey(free["N"], data)

        gaps, rates = data.gaps[:, None], Rates(r, c, kept.get("h"), kept.get("s"))
        if rates.is_linear:
            noise = jnp.diff(log_prey, axis=0) - (r - c * predator[:, None]) * gaps
        else:
            noise = log_prey[1:] - _expected(rates, log_prey[:-1], predator, data.gaps)
        sigma, sigma_density = positive(free["sigma"] + self._likely_log_sigma(noise**2 / gaps), self.priors.sigma)
        process = -jnp.sum(noise**2 / (2 * gaps * sigma**2)) - len(gaps) * jnp.log(sigma).sum()
        density = c_density + r_density + sigma_density + process + survey_density - jnp.sum(free["P"] ** 2) / 2
        kept |= {"r": r, "sigma": sigma, "log_prey": log_prey, "predator": predator}
        if self.form.uses_diet:
            scatter, scatter_density = positive(free["diet_scatter"], [self.priors.diet_scatter])
            log_intake = log_c + data.log_mass
            if "shared" in free:
                kept["diet_offset"] = _diet_offset(free, data)
                log_intake += kept["diet_offset"]
                density -= jnp.sum(free["shared"] ** 2) / 2
            shares = tissue_shares(log_prey, log_intake, data.gaps, data.turnover)
            density += scatter_density + _diet_loglik(shares, scatter, data)
            kept |= {"diet_scatter": scatter[0], "diet": shares}
        return density, kept

    def _likely_log_sigma(self, squares: jax.Array) -> jax.Array:
        """Guess each prey's log σ from `squares`, the squared noise per time, which is [interval, prey].

        The guess is 0 where the prior is not conjugate.
        """
        is_conjugate = np.array([prior.family == "precision_gamma" for prior in self.priors.sigma])
        shape, rate = np.ones((2, len(is_conjugate)))
        for prey in np.flatnonzero(is_conjugate):
            shape[prey], rate[prey] = self.priors.sigma[prey].arguments
        return jnp.where(is_conjugate, jnp.log((squares.sum(axis=0) + 2 * rate) / (len(squares) + 2 * shape)) / 2, 0)

    def _feeding(self, free: Mapping[str, jax.Array], data: Inputs) -> tuple[dict[str, jax.Array], jax.Array]:
        """Return log c, with h and the saturation if the predator can be sated, and their log density."""
        if not self.form.saturates:
            log_c, density = self._log_consumption(free, data, data.log_detectable_c)
            return {"log_c": log_c}, density
        log_mean = _log_mean_prey(data)
        if self.priors.h:
            log_c, c_density = self._log_consumption(free, data, data.log_detectable_c)
            medians = np.array([prior.distribution.median() for prior in self.priors.h])
            h, h_density = positive(free["h"] + np.log(medians), self.priors.h)
            saturation = h * jnp.exp(log_c + log_mean)
        else:
            saturation = jnp.exp(free["h"]) / len(log_mean)
            log_detectable_c = data.log_detectable_c + jnp.log1p(saturation.sum())
            log_c, c_density = self._log_consumption(free, data, log_detectable_c)
            h = saturation * jnp.exp(-log_c - log_mean)
            h_density = -jnp.sum((free["h"] / SATURATION_LOG_SD) ** 2) / 2
        return {"log_c": log_c, "h": h, "saturation": saturation}, c_density + h_density

    def _log_consumption(
        self, free: Mapping[str, jax.Array], data: Inputs, log_detectable_c: jax.Array | Array
    ) -> tuple[jax.Array, jax.Array]:
        low, high = np.clip(limits(self.priors.log_c), -LARGEST_LOG_C, LARGEST_LOG_C)
        if self.form.uses_diet:
            ratios = free["c"][1:] + data.rough_log_ratios
            if "shared" in free:
                offset = _diet_offset(free, data)
                ratios -= offset[1:] - offset[0]
            ratios, ratio_jacobian = clamp(ratios, low[1:] - high[0], high[1:] - low[0])
            parts = log_softmax(jnp.concatenate([jnp.zeros(1), ratios]))
            log_sum, sum_jacobian = _log_rate(
                free["c"][0], log_detectable_c.mean(), (low - parts).max(), (high - parts).min()
            )
            log_c, log_jacobian = log_sum + parts, ratio_jacobian + sum_jacobian
        else:
            log_c, log_jacobian = _log_rate(free["c"], log_detectable_c, low, high)
        return log_c, log_jacobian + log_prior(log_c, self.priors.log_c)

    def _growth(self, free: jax.Array, losses: jax.Array, data: Inputs) -> tuple[jax.Array, jax.Array]:
        low, high = limits(self.priors.r)
        scale = data.growth_scale
        scaled, log_jacobian = clamp(free + losses / scale, low / scale, high / scale)
        return scaled * scale, log_jacobian + log_prior(scaled * scale, self.priors.r)


def _expected(rates: Rates, start: jax.Array, predator: jax.Array, gaps: Array) -> jax.Array:
    """Return the last state of `expected_path`, by a loop that is compiled once."""
    steps = 1 if rates.h is None else STEPS  # the logistic equation alone is solved exactly
    return jnp.asarray(jax.lax.fori_loop(0, steps, lambda _, now: step(rates, now, predator, gaps / steps), start))


def _log_mean_prey(data: Inputs) -> jax.Array:
    """Return the log of each prey's mean abundance, which sets the scales of handling and crowding.

    Both show when the prey are common. After a crash, the mean of the logs would be far too low.
    """
    return jnp.log(jnp.exp(data.rough_log_prey).mean(axis=0))


def _diet_offset(free: Mapping[str, jax.Array], data: Inputs) -> jax.Array:
    return jnp.asarray(data.shared_error) @ free["shared"]


def _self_limitation(free: jax.Array, data: Inputs) -> tuple[dict[str, jax.Array], jax.Array]:
    """Return s and the crowding, and their log density."""
    relative = jnp.exp(data.rough_log_prey - _log_mean_prey(data))
    scale = data.growth_scale / jnp.maximum(relative.std(axis=0), _LEAST_CV)
    at_mean = scale * softplus(free)
    crowding = at_mean * data.gaps.mean()
    density = log_prior(crowding, [CROWDING_PRIOR]) - softplus(-free).sum()
    return {"s": at_mean * jnp.exp(-_log_mean_prey(data)), "crowding": crowding}, density


def _log_rate(
    free: jax.Array, log_detectable_c: jax.Array | Array, low: jax.Array | Array, high: jax.Array | Array
) -> tuple[jax.Array, jax.Array]:
    """Return a log rate within (low, high), and the log Jacobian.

    The rate is the detectable rate × softplus(coordinate).
    """

    def coordinate(log_rate: jax.Array | Array) -> jax.Array:
        rate = jnp.exp(log_rate - log_detectable_c)
        return rate + jnp.log(-jnp.expm1(-rate))

    bounded, log_jacobian = clamp(free, coordinate(low), coordinate(high))
    log_rate, log_slope = _log_softplus(bounded)
    return log_rate + log_detectable_c, log_jacobian + log_slope.sum()


def _log_softplus(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return log(softplus(x)), and the log of that function's slope."""
    value = jnp.log(softplus(x))
    return value, -softplus(-x) - value


def _log_prey(free: jax.Array, data: Inputs) -> tuple[jax.Array, jax.Array]:
    """Return log N, and the log of the surveys' likelihood times the Jacobian."""
    in_se = free + data.prey_in_se
    log_in_se, log_slope = _log_softplus(in_se)
    normal = log_slope - (free + softplus(-in_se)) ** 2 / 2  # the bracket is (N − survey) / SE
    log_prey = jnp.where(data.is_normal, data.log_se + log_in_se, data.rough_log_prey + data.rough_log_sd * free)
    return log_prey, jnp.where(data.is_normal, normal, -(free**2) / 2 * data.is_lognormal).sum()


def _diet_loglik(shares: jax.Array, scatter: jax.Array, data: Inputs) -> jax.Array:
    """diet[t] ~ Dirichlet(φ[t] shares[t]), both [survey, prey], with 1 / φ = known dispersion + scatter²."""
    precision = 1 / (data.known_dispersion + scatter**2)
    weights = precision[:, None] * shares
    by_survey = gammaln(precision) + jnp.sum(weights * data.log_diet - gammaln(weights), axis=1)
    return jnp.sum(jnp.where(data.has_diet, by_survey, 0))
