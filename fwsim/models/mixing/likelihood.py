"""The mixing model's posterior.

A consumer with diet p takes the part w[k, j] ∝ p[k] q[k, j] of tracer j from source k, where q is the concentration.
With source means μ and SDs σ, and discrimination means δ and SDs τ, its tracers are independent and normal, with

    mean[j] = Σ w[k, j] (μ[k, j] + δ[k, j])        process variance[j] = Σ w[k, j]² (σ[k, j]² + τ[k, j]²)

A consumer's variance is the process variance V, or V × variance_factor, V + residual_sd², or residual_sd² alone.
Values, μ, σ, δ and τ are in each tracer's unit, such as ‰. The unit of q cancels.

n samples of a source, with mean m and SD s, give (n − 1) s² / σ² ~ χ²(n − 1) and μ ~ Normal(m, σ² / n). The μ are
integrated out exactly: left in, they would confine the sampler to a thin, curved sheet when consumers are many.

Random effects are normal on the isometric log ratios of p, with one SD for each factor.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_softmax, logsumexp, sigmoid, softmax, softplus
from numpy.typing import NDArray
from scipy.linalg import helmert

from fwsim.models.bayes.coordinates import positive
from fwsim.models.mixing.mixture import Mixture, Sources
from fwsim.models.mixing.settings import Priors
from fwsim.numerics import Array

# About how well data fix the effects of the finest factor, and how well those fix the effects of a coarser one.
_FINE_RESOLUTION, _COARSE_RESOLUTION = 0.4, 1.5


class Inputs(NamedTuple):
    consumers: Array  # [cell, tracer]: how many have a value. Those in a cell share their sources and diet.
    mean: Array  # [cell, tracer]
    squares: Array  # [cell, tracer]: the sum of squares around that mean
    in_set: Array  # [cell, set], 1 or 0
    in_level: tuple[Array, ...]  # [cell, level], for each factor
    sources: Sources  # each [set, source, tracer]
    tracer_range: Array  # [tracer]
    alpha: Array | None  # [source]: the Dirichlet prior's weights


def prepare(mixture: Mixture, alpha: Array | None) -> Inputs:
    cells, _ = mixture.cells()
    in_set, *in_level = (_indicators(codes) for codes in cells.T)
    sources = Sources(*map(np.stack, zip(*mixture.source_sets, strict=True)))
    every_value = np.vstack([mixture.values, *sources.corrected])
    tracer_range = np.nanmax(every_value, axis=0) - np.nanmin(every_value, axis=0)
    return Inputs(*mixture.moments(), in_set, tuple(in_level), sources, tracer_range, alpha)


def _indicators(codes: NDArray[np.intp]) -> Array:
    return np.eye(codes.max() + 1)[codes]


@dataclass(frozen=True)
class Posterior:
    priors: Priors
    error: str
    shares_discrimination: bool  # whether its error is common to all consumers
    estimates_sources: bool
    is_correlated: bool = True

    def shapes(self, data: Inputs) -> dict[str, tuple[int, ...]]:
        _, sources, tracers = data.sources.mean.shape
        shapes: dict[str, tuple[int, ...]] = {"shares": (sources,)}
        if self.priors.error:
            shapes["error"] = (tracers,)
        if self.estimates_sources:
            shapes["source_variance"] = data.sources.mean.shape
        for factor, levels in enumerate(data.in_level):
            shapes |= {f"group_sd{factor}": (1,), f"effects{factor}": (levels.shape[1], sources - 1)}
        return shapes

    def evaluate(self, free: Mapping[str, jax.Array], data: Inputs) -> tuple[jax.Array, dict[str, jax.Array]]:
        logits, density = _overall_logits(free["shares"], data.alpha)
        kept, cell_logits = {"logits": logits}, jnp.tile(logits, (len(data.consumers), 1))
        coarse_to_fine = sorted(enumerate(data.in_level), key=lambda each: each[1].shape[1])
        for factor, levels in coarse_to_fine:
            resolution = _FINE_RESOLUTION if factor == coarse_to_fine[-1][0] else _COARSE_RESOLUTION
            inherited = (levels / levels.sum(axis=0)).T @ cell_logits
            sd, sd_density = positive(free[f"group_sd{factor}"], [self.priors.group_sd])
            effects, effect_density = _effects(free[f"effects{factor}"], sd[0], inherited, resolution)
            cell_logits, density = cell_logits + levels @ effects, density + sd_density + effect_density
            kept |= {f"group_sd{factor}": sd[0], f"effects{factor}": effects}

        sources = data.sources
        variance = jnp.square(sources.sd)
        if self.estimates_sources:
            half_df = (sources.samples - 1) / 2
            log_ratio = free["source_variance"] / jnp.sqrt(half_df)  # of s² to σ²
            variance /= jnp.exp(log_ratio)
            density += jnp.sum(half_df * (log_ratio - jnp.expm1(log_ratio)))
        discrimination_variance = sources.discrimination_sd**2
        mean_variance = variance / sources.samples
        if self.shares_discrimination:
            mean_variance += discrimination_variance
        else:
            variance += discrimination_variance

        def in_cells(values: jax.Array | Array) -> jax.Array:
            return jnp.sum(data.in_set[:, :, None, None] * values, axis=1)

        amounts = softmax(cell_logits)[:, :, None] * in_cells(sources.concentration)
        weights = amounts / amounts.sum(axis=1, keepdims=True)
        consumer_variance = jnp.sum(weights**2 * in_cells(variance), axis=1)
        if self.priors.error:
            error, error_density = self._error_parameter(free["error"], data)
            consumer_variance = {
                "multiplicative": consumer_variance * error,
                "additive": consumer_variance + error**2,
            }.get(self.error, error**2)
            density, kept["error"] = density + error_density, error
        misfit = jnp.sum(weights * in_cells(sources.corrected), axis=1) - data.mean
        density -= jnp.sum(data.consumers * jnp.log(consumer_variance) + data.squares / consumer_variance) / 2
        precision = jnp.divide(data.consumers, consumer_variance)
        return density + _means_loglik(misfit, precision, weights, mean_variance, data.in_set), kept

    def _error_parameter(self, free: jax.Array, data: Inputs) -> tuple[jax.Array, jax.Array]:
        assert self.priors.error
        unit = data.tracer_range if self.priors.error_is_relative else 1.0
        first_guess = 1.0 if self.error == "multiplicative" else 0.1 * data.tracer_range
        value, density = positive(free + jnp.log(first_guess / unit), [self.priors.error])
        return value * unit, density


def _overall_logits(free: jax.Array, alpha: Array | None) -> tuple[jax.Array, jax.Array]:
    """The logs of numbers that are proportional to the shares, and the log density of `free`."""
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


def _effects(free: jax.Array, sd: jax.Array, inherited: jax.Array, resolution: float) -> tuple[jax.Array, jax.Array]:
    """[level, source], on the logit scale, and the log density of `free`.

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
    """The part of the likelihood that the cells' means give, with each source's mean integrated out.

    `misfit` (expected − observed mean) and `precision` (consumers / their variance) are [cell, tracer]. `weights` is
    w, [cell, source, tracer], and `mean_variance` is that of the sources' means, [set, source, tracer].
    For one set and tracer, the cells' covariance is D + B Bᵀ, with D = diag(1 / precision) and B = w √mean_variance.
    By Woodbury's identity, the pivots of I + [B, misfit]ᵀ D⁻¹ [B, misfit] give the ratio of its determinant to D's,
    and then 1 + the quadratic form.
    """
    if len(misfit) == 1:
        inflation = 1 + precision * jnp.sum(weights**2 * mean_variance, axis=1)
        return -jnp.sum(jnp.log(inflation) + precision * misfit**2 / inflation) / 2
    columns = jnp.concatenate([weights, misfit[:, None]], axis=1)
    products = jnp.einsum("cs,cj,caj,cbj->sjab", in_set, precision, columns, columns)
    mean_variance = jnp.concatenate([mean_variance, jnp.ones_like(mean_variance[:, :1])], axis=1).swapaxes(1, 2)
    size = columns.shape[1]

    def eliminate(matrix: jax.Array, k: jax.Array) -> tuple[jax.Array, jax.Array]:
        pivot = matrix[..., k, k]
        return matrix - matrix[..., :, k, None] * (matrix[..., None, k, :] / pivot[..., None, None]), pivot

    # Scaling the rows by a variance gives the same pivots as scaling both sides by an SD, whose gradient fails at 0.
    _, pivots = jax.lax.scan(eliminate, jnp.eye(size) + mean_variance[..., None] * products, jnp.arange(size))
    return -(jnp.log(pivots[:-1]).sum() + jnp.sum(pivots[-1] - 1)) / 2
