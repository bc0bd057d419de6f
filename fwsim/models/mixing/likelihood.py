"""The mixing model's posterior.

A consumer with diet p takes the part w[k, j] ∝ p[k] q[k, j] of tracer j from source k, where q is the concentration.
With source means μ and SDs σ, and discrimination means δ and SDs τ, its tracers are independent and normal, with

    mean[j] = Σ w[k, j] (μ[k, j] + δ[k, j])        process variance[j] = Σ w[k, j]² (σ[k, j]² + τ[k, j]²)

A consumer's variance is the process variance V, or V × variance_factor, V + residual_sd², or residual_sd² alone.
Values, μ, σ, δ and τ are in each tracer's unit, such as ‰. The unit of q cancels.

n samples of a source, with mean m and SD s, give (n − 1) s² / σ² ~ χ²(n − 1) and μ ~ Normal(m, σ² / n). The μ are
integrated out exactly: left in, they would confine the sampler to a thin, curved sheet when consumers are many.

Effects add to the isometric log ratios (ILR) of p: a normal offset for each contrast of a fixed factor's levels, a
normal slope for each standardised covariate, and a normal effect for each level of a random factor, with one SD.

If tracers are correlated, σ² and the residual variance become matrices, and each w² an outer product: see `covariance`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax.nn import log_softmax, logsumexp, sigmoid, softmax, softplus
from scipy.linalg import helmert

from fwsim.models.bayes.coordinates import positive
from fwsim.models.mixing import covariance
from fwsim.models.mixing.covariance import diagonal, outer, triangle
from fwsim.models.mixing.inputs import Inputs
from fwsim.models.mixing.settings import Priors
from fwsim.numerics import Array

_FINE_RESOLUTION = 0.4  # about how well the data fix the effects of the finest random factor
_COARSE_RESOLUTION = 1.5  # about how well those effects fix the effects of a coarser factor
_TINY = 1e-100

_Named: TypeAlias = Mapping[str, jax.Array]


class Prediction(NamedTuple):
    """The consumers' distribution. If tracers are correlated, each variance has a last axis for the other tracer."""

    weights: jax.Array  # [cell, source, tracer]: w
    mean: jax.Array  # [cell, tracer], with each source at its samples' mean
    variance: jax.Array  # [cell, tracer], given the sources' true means
    mean_variance: jax.Array  # [set, source, tracer]: of those means


@dataclass(frozen=True)
class Posterior:
    """The posterior as a `nuts.Target`. Each helper maps coordinates to parameters, and returns a log density too."""

    priors: Priors
    error: str
    shares_discrimination: bool  # whether its error is common to all consumers
    estimates_sources: bool
    is_correlated: bool = True  # of the coordinates, not the tracers
    as_mixsiar: bool = False

    def shapes(self, data: Inputs) -> dict[str, tuple[int, ...]]:
        sets, sources, tracers = data.sources.mean.shape
        shapes: dict[str, tuple[int, ...]] = {"shares": (sources,)}
        if self.priors.error:
            shapes["error"] = (tracers,)
        if data.covariation and self.error in ("additive", "residual"):
            shapes["residual"] = (triangle(tracers),)
        if data.covariation and data.covariation.source_root is not None:
            shapes["source_covariance"] = (sets, sources, triangle(tracers))
        elif self.estimates_sources:
            shapes["source_variance"] = data.sources.mean.shape
        if data.discrimination and self.shares_discrimination:
            shapes["discrimination"] = data.discrimination.mean.shape
        if data.design:
            shapes["coefficients"] = (len(data.design.prior_sd), sources - 1)
        for factor, levels in enumerate(data.in_level):
            shapes |= {f"group_sd{factor}": (1,), f"effects{factor}": (levels.shape[1], sources - 1)}
        return shapes

    def evaluate(self, free: _Named, data: Inputs) -> tuple[jax.Array, dict[str, jax.Array]]:
        (weights, mean, variance, mean_variance), density, kept = self.predict(free, data)
        kept |= {f"free/{name}": values for name, values in free.items()}
        misfit = mean - data.mean
        if data.covariation:
            return density + covariance.correlated_loglik(misfit, variance, weights, mean_variance, data), kept
        density -= jnp.sum(data.consumers * jnp.log(variance) + data.squares / variance) / 2
        precision = jnp.divide(data.consumers, variance)
        return density + _means_loglik(misfit, precision, weights, mean_variance, data.in_set), kept

    def predict(self, free: _Named, data: Inputs) -> tuple[Prediction, jax.Array, dict[str, jax.Array]]:
        """Return the consumers' distribution, the log prior density of `free`, and the parameters to keep."""
        cell_logits, density, kept = self._diets(free, data)
        variance, mean_variance, density = self._source_variances(free, data, density)

        def as_variance(squares: jax.Array | Array) -> jax.Array:
            if data.covariation:
                return diagonal(squares)
            return jnp.asarray(squares)

        def in_cells(values: jax.Array | Array, is_in: Array = data.in_set) -> jax.Array:
            """Give each cell the values of its own set."""
            further_axes = tuple(range(2, values.ndim + 1))
            return jnp.sum(jnp.expand_dims(is_in, further_axes) * values, axis=1)

        if self.shares_discrimination:
            mean_variance += as_variance(data.sources.discrimination_sd**2)
        else:
            variance += as_variance(data.sources.discrimination_sd**2)
        if data.sources.is_present is not None:
            cell_logits = jnp.where(in_cells(data.sources.is_present.astype(float)) > 0, cell_logits, -jnp.inf)
        shares = softmax(cell_logits)[:, :, None]
        amounts = shares * in_cells(data.sources.concentration)
        weights = amounts / amounts.sum(axis=1, keepdims=True)
        variance, means = in_cells(variance), in_cells(data.sources.corrected)
        if variants := data.discrimination:
            means += in_cells(variants.mean, variants.in_variant)
            if self.shares_discrimination:
                means += in_cells(variants.sd * free["discrimination"], variants.in_variant)
                density -= jnp.sum(free["discrimination"] ** 2) / 2
            else:
                variance += as_variance(in_cells(variants.sd**2, variants.in_variant))

        parts = shares if self.as_mixsiar else weights
        if data.covariation:
            variance = jnp.sum(outer(parts) * variance, axis=1)
        else:
            variance = jnp.sum(parts**2 * variance, axis=1)
        if self.error != "process":
            error, error_density, error_kept = self._error(free, data)
            if self.error == "multiplicative":
                variance = variance * error
            elif self.error == "additive":
                variance = variance + error
            else:
                variance = error
            density, kept = density + error_density, kept | error_kept
        return Prediction(weights, jnp.sum(weights * means, axis=1), variance, mean_variance), density, kept

    def _diets(self, free: _Named, data: Inputs) -> tuple[jax.Array, jax.Array, dict[str, jax.Array]]:
        """Return each cell's diet as logits, [cell, source], with their log density and the parameters to keep."""
        logits, density = _overall_logits(free["shares"], data.alpha)
        kept, cell_logits = {"logits": logits}, jnp.tile(logits, (len(data.consumers), 1))
        if data.design:
            coefficients, coefficient_density = _coefficients(free["coefficients"], data.design.prior_sd)
            kept["coefficients"] = jnp.sum(coefficients[:, :, None] * helmert(len(logits)), axis=1)
            cell_logits += jnp.sum(data.design.matrix[:, :, None] * kept["coefficients"], axis=1)
            density += coefficient_density
        coarse_to_fine = sorted(enumerate(data.in_level), key=lambda item: item[1].shape[1])
        for factor, levels in coarse_to_fine:
            is_finest = factor == coarse_to_fine[-1][0]
            resolution = _FINE_RESOLUTION if is_finest else _COARSE_RESOLUTION
            inherited = (levels / levels.sum(axis=0)).T @ cell_logits
            sd, sd_density = positive(free[f"group_sd{factor}"], [self.priors.group_sd])
            effects, effect_density = _effects(free[f"effects{factor}"], sd[0], inherited, resolution)
            cell_logits, density = cell_logits + levels @ effects, density + sd_density + effect_density
            kept |= {f"group_sd{factor}": sd[0], f"effects{factor}": effects}
        return cell_logits, density, kept

    def _source_variances(
        self, free: _Named, data: Inputs, density: jax.Array
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Return the variances of the sources and of their means, and `density` with what their samples add."""
        sources = data.sources
        if "source_covariance" in free:
            variance, sample_density = covariance.source_covariances(free["source_covariance"], data)
            return variance, variance / outer(jnp.sqrt(sources.samples)), density + sample_density
        variance = stated = jnp.square(sources.sd)
        if self.estimates_sources:
            half_df = (sources.samples - 1) / 2
            log_ratio = free["source_variance"] / jnp.sqrt(half_df)  # of s² to σ²
            variance /= jnp.exp(log_ratio)
            density += jnp.sum(half_df * (log_ratio - jnp.expm1(log_ratio)))
            if self.as_mixsiar:  # one more degree of freedom
                density += log_ratio.sum() / 2
        if self.as_mixsiar:
            mean_variance = stated / sources.samples
        else:
            mean_variance = variance / sources.samples
        if data.covariation:
            return diagonal(variance), diagonal(mean_variance), density
        return variance, mean_variance, density

    def _error(self, free: _Named, data: Inputs) -> tuple[jax.Array, jax.Array, dict[str, jax.Array]]:
        """Return the term that multiplies the process variance, is added to it, or takes its place."""
        if self.priors.error is None:
            residual, density = covariance.inverse_wishart(free["residual"], data)
            sd = jnp.sqrt(jnp.diagonal(residual))
            return residual[None], density, {"error": sd, "correlation": residual / outer(sd)}
        unit: Array | float = 1.0
        if self.priors.error_is_relative:
            unit = data.tracer_range
        first_guess: Array | float = 1.0
        if self.error != "multiplicative":
            first_guess = 0.1 * data.tracer_range
        value, density = positive(free["error"] + jnp.log(first_guess / unit), [self.priors.error])
        error = value * unit
        kept = {"error": error}
        if self.error == "multiplicative":
            if data.covariation:
                return outer(jnp.sqrt(error)), density, kept
            return error, density, kept
        if not data.covariation:
            return error**2, density, kept
        kept["correlation"], correlation_density = covariance.uniform_correlation(free["residual"], len(error))
        return (outer(error) * kept["correlation"])[None], density + correlation_density, kept


def _overall_logits(free: jax.Array, alpha: Array | None) -> tuple[jax.Array, jax.Array]:
    """Return the logs of numbers that are proportional to the shares, and the log density of `free`."""
    if alpha is None:
        return free, -jnp.sum(free**2) / 2
    # Under a small α, a log share has a tail of length 1 / α. This folds it into a few units of the coordinate.
    stretch = jnp.maximum(1 / alpha, 1)
    depth = -free - jnp.log(stretch)
    logits = free - (stretch - 1) * softplus(depth)
    log_jacobian = jnp.log1p((stretch - 1) * sigmoid(depth)).sum()
    # Their sum is free, and has a gamma distribution of its own, which leaves the shares Dirichlet.
    log_sum = logsumexp(logits)
    return logits, jnp.sum(alpha * log_softmax(logits)) + len(alpha) * log_sum - jnp.exp(log_sum) + log_jacobian


def _coefficients(free: jax.Array, prior_sd: Array) -> tuple[jax.Array, jax.Array]:
    """Return the offsets and slopes, as [column, ILR], and the log density of `free`.

    Under a wide prior, a gentle slope and a sudden step can both fit, and differ thirtyfold in size. So each row keeps
    its direction, while its length grows exponentially with the coordinates' from 1 up to the prior's SD.
    """
    reach, radius = jnp.maximum(prior_sd, 1), jnp.sqrt(jnp.sum(free**2, axis=1) + 1e-12)
    bent = jnp.sinh(radius) / reach
    length = prior_sd * jnp.arcsinh(bent)
    log_jacobian = jnp.log(jnp.cosh(radius)) - jnp.log1p(bent**2) / 2 + (free.shape[1] - 1) * jnp.log(length / radius)
    return free * (length / radius)[:, None], jnp.sum(log_jacobian - (length / prior_sd) ** 2 / 2)


def _effects(free: jax.Array, sd: jax.Array, inherited: jax.Array, resolution: float) -> tuple[jax.Array, jax.Array]:
    """Return a random factor's effects on the logits, as [level, source], and the log density of `free`.

    Under a small SD the coordinate is the effect in SDs. Under a large one it is the effect plus what the level
    inherits, which is what the data fix. Either alone would make a funnel at the other extreme.
    """
    basis = helmert(free.shape[1] + 1)
    scale = jnp.hypot(sd, resolution)
    standard = (resolution * free - sd / scale * inherited @ basis.T) / scale
    return sd * standard @ basis, -free.size * jnp.log(scale) - jnp.sum(standard**2) / 2


def _means_loglik(
    misfit: jax.Array, precision: jax.Array, weights: jax.Array, mean_variance: jax.Array, in_set: Array
) -> jax.Array:
    """Return the part of the likelihood that the cells' means give, with each source's mean integrated out.

    `misfit` (expected − observed mean) and `precision` (consumers / their variance) are [cell, tracer]. `weights` is w,
    [cell, source, tracer], and `mean_variance` is that of the sources' means, [set, source, tracer]. For one set and
    tracer, the cells' covariance is D + B Bᵀ, with D = diag(1 / precision) and B = w √mean_variance.
    """
    if len(misfit) == 1:  # that covariance is then one number, and a fit takes half the time
        inflation = 1 + precision * jnp.sum(weights**2 * mean_variance, axis=1)
        return -jnp.sum(jnp.log(inflation) + precision * misfit**2 / inflation) / 2
    spread = jnp.sqrt(mean_variance + _TINY).swapaxes(1, 2)  # the gradient of a root fails at 0
    parts = weights.transpose(2, 1, 0) * in_set.T[:, None, None]  # [set, tracer, source, cell]
    weighted = parts * precision.T[:, None]
    information = weighted @ parts.swapaxes(-1, -2) * outer(spread) + jnp.eye(weights.shape[1])
    score = jnp.sum(weighted * misfit.T[:, None], axis=-1) * spread
    return covariance.log_normal_integral(information, score) - jnp.sum(precision * misfit**2) / 2
