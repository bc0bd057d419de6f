"""The mixing model's covariance matrices: their coordinates, their priors, and the likelihood that they give.

Each is sampled through Bartlett's factor, a lower triangle A with A[i, i]² ~ χ²(df − i) and standard normals below, for
which A Aᵀ is Wishart. Scaled by a first guess at the matrix, its coordinates are nearly independent in the posterior.
"""

import jax
import jax.numpy as jnp
import numpy as np

from fwsim.models.mixing.inputs import Covariation, Inputs
from fwsim.numerics import Array

_MOST_SWEPT = 12  # rows; LAPACK is quicker for larger matrices
_VAGUE = 0.002  # with one tracer, the residual precision is gamma(0.001, 0.001)
_LEAST_SD = 1e-6  # of a source's mean, in tracer ranges; it keeps an exact one's matrix invertible


def triangle(tracers: int) -> int:
    """Return the number of entries in the lower triangle of a covariance matrix, with its diagonal."""
    return tracers * (tracers + 1) // 2


def diagonal(values: jax.Array | Array) -> jax.Array:
    """Put values on the diagonals of matrices, from [..., tracer] to [..., tracer, tracer]."""
    return jnp.asarray(values)[..., None] * np.eye(values.shape[-1])


def outer(values: jax.Array | Array) -> jax.Array:
    return jnp.multiply(values[..., :, None], values[..., None, :])


def _diagonal_of(matrices: jax.Array) -> jax.Array:
    return jnp.sum(matrices * np.eye(matrices.shape[-1]), axis=-1)


def _product(left: jax.Array | Array, right: jax.Array | Array) -> jax.Array:
    """Multiply matrices. Small ones are written out, so that XLA can fuse the product with its neighbours."""
    if left.shape[-1] > _MOST_SWEPT:
        return jnp.matmul(left, right)
    return jnp.sum(left[..., :, :, None] * right[..., None, :, :], axis=-2)


def _square(root: jax.Array) -> jax.Array:
    return _product(root, root.swapaxes(-1, -2))


@jax.custom_jvp
def invert(matrices: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the inverses of positive definite matrices, and the logs of their determinants."""
    size = matrices.shape[-1]
    if size > _MOST_SWEPT:
        root = jnp.linalg.cholesky(matrices)
        inverse = jax.scipy.linalg.cho_solve((root, True), jnp.broadcast_to(np.eye(size), matrices.shape))
        return inverse, 2 * jnp.log(_diagonal_of(root)).sum(axis=-1)

    def sweep(matrices: jax.Array, k: jax.Array) -> tuple[jax.Array, jax.Array]:
        is_k, column, pivot = jnp.arange(size) == k, matrices[..., k], matrices[..., k, k]
        others = jnp.where(is_k[:, None] | is_k, 0, matrices)
        return others - outer(jnp.where(is_k, -1, column)) / pivot[..., None, None], pivot

    swept, pivots = jax.lax.scan(sweep, matrices, jnp.arange(size))
    return -swept, jnp.log(pivots).sum(axis=0)


@invert.defjvp
def _invert_changes(
    primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]:
    (inverse, log_determinant), (change,) = invert(*primals), tangents
    changes = -_product(_product(inverse, change), inverse), jnp.sum(inverse * change, axis=(-2, -1))
    return (inverse, log_determinant), changes


@jax.custom_jvp
def log_normal_integral(precision: jax.Array, score: jax.Array) -> jax.Array:
    """Return log ∫ exp(scoreᵀ u − uᵀ precision u / 2) du, up to a constant, and summed over a batch."""
    inverse, log_determinant = invert(precision)
    return (jnp.sum(inverse * outer(score)) - log_determinant.sum()) / 2


@log_normal_integral.defjvp
def _integral_changes(primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
    """Give the derivative from the moments of u, which spares two products of matrices."""
    (precision, score), (precision_change, score_change) = primals, tangents
    inverse, log_determinant = invert(precision)
    mean = jnp.sum(inverse * score[..., None, :], axis=-1)
    change = jnp.sum(mean * score_change) - jnp.sum((inverse + outer(mean)) * precision_change) / 2
    return (jnp.sum(mean * score) - log_determinant.sum()) / 2, change


def _bartlett(free: jax.Array, df: jax.Array | Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Build Bartlett's factor A from `free`, which is [..., triangle], and `df`, which is [..., tracer].

    Return the part of A below its diagonal, the log of its diagonal, and the log density of `free` if A[i, i]² ~
    χ²(df[i]).
    """
    size = df.shape[-1]
    places = np.zeros((size, size), int)
    places[np.tril_indices(size, -1)] = np.arange(size, triangle(size))
    below = free[..., places] * np.tri(size, k=-1)
    log_ratio = free[..., :size] / jnp.sqrt(df / 2)
    density = jnp.sum(df / 2 * (log_ratio - jnp.expm1(log_ratio))) - jnp.sum(below**2) / 2
    return below, (log_ratio + jnp.log(df)) / 2, density


def source_covariances(free: jax.Array, data: Inputs) -> tuple[jax.Array, jax.Array]:
    """Return the sources' covariances, [set, source, tracer, tracer], and the log density of `free` given their
    samples.

    Under Jeffreys' prior the precision would be Wishart. This prior is 1 / σ for each SD, and uniform over correlation
    matrices R, which is Jeffreys' times |R|^((tracers + 1) / 2).
    """
    assert data.covariation
    root, has_root = data.covariation.source_root, data.covariation.has_root
    assert root is not None
    assert has_root is not None
    size, df = root.shape[-1], data.sources.samples - 1
    below, log_diagonal, density = _bartlett(free, df - has_root[..., None] * np.arange(size))
    inverse, _ = invert(_square(below * has_root[..., None, None] + diagonal(jnp.exp(log_diagonal))))
    standard = _product(_product(root, inverse), root.swapaxes(-1, -2))
    log_determinant = -2 * log_diagonal.sum() - jnp.log(_diagonal_of(standard)).sum()  # of R, up to a constant
    return standard * outer(data.sources.sd * jnp.sqrt(df)), density + (size + 1) / 2 * log_determinant


def uniform_correlation(free: jax.Array, size: int) -> tuple[jax.Array, jax.Array]:
    """Return a correlation matrix with a uniform prior, and the log density of `free`.

    The matrix is a rescaled Wishart(size + 1).
    """
    below, log_diagonal, density = _bartlett(free, size + 1.0 - jnp.arange(size))
    wishart = _square(below + diagonal(jnp.exp(log_diagonal)))
    return wishart / outer(jnp.sqrt(_diagonal_of(wishart))), density


def inverse_wishart(free: jax.Array, data: Inputs) -> tuple[jax.Array, jax.Array]:
    """Return a residual covariance, and the log density of `free`.

    In units of the pooled SDs, its inverse is Wishart(I, tracers + 1).
    """
    assert data.covariation
    size = len(data.tracer_range)
    prior_df, scale = _VAGUE, _VAGUE
    if size > 1:
        prior_df, scale = size + 1, 1.0
    below, log_diagonal, _ = _bartlett(free, data.consumers.sum(axis=0) + prior_df - np.arange(size))
    precision = _square(_product(data.covariation.residual_whitener.T, below + diagonal(jnp.exp(log_diagonal))))
    density = jnp.sum((prior_df - np.arange(size)) * log_diagonal)
    density -= scale * jnp.sum(data.covariation.pooled_variance * _diagonal_of(precision)) / 2
    return invert(precision)[0], density


def correlated_loglik(
    misfit: jax.Array, covariance: jax.Array, weights: jax.Array, mean_covariance: jax.Array, data: Inputs
) -> jax.Array:
    """Return the consumers' log-likelihood, with each source's mean integrated out.

    `misfit` (expected − observed mean) is [cell, tracer]; `covariance` V is [cell or 1, tracer, tracer]; `weights` is
    w, [cell, source, tracer]; `mean_covariance` M is [set, source, tracer, tracer]. With P = consumers × V⁻¹, and W the
    matrix that takes a set's means to a cell's, let G = Σ Wᵀ P W and b = Σ Wᵀ P misfit. The integral multiplies the
    likelihood at the samples' means by exp(bᵀ (M⁻¹ + G)⁻¹ b / 2) / √(|M| |M⁻¹ + G|).
    """
    assert isinstance(data.covariation, Covariation)
    is_known, count = data.covariation.is_known, data.consumers.max(axis=1)
    if is_known is not None:
        covariance = covariance * outer(is_known) + diagonal(1 - is_known)
    precision, log_determinant = invert(covariance)
    loglik = -jnp.sum(count * log_determinant) - jnp.sum(precision * data.covariation.products)
    precision *= outer(jnp.sqrt(data.consumers))
    pull = jnp.sum(precision * misfit[:, None], axis=-1)

    sets, sources, tracers, _ = mean_covariance.shape
    mean_precision, mean_log_determinant = invert(mean_covariance + diagonal((_LEAST_SD * data.tracer_range) ** 2))
    in_set = data.in_set[:, :, None, None] * weights[:, None]
    information = jnp.einsum("cski,cilj->skilj", in_set, precision[:, :, None] * weights[:, None])
    information += mean_precision[:, :, :, None] * np.eye(sources)[:, None, :, None]
    score = jnp.sum(in_set * pull[:, None, None], axis=0).reshape(sets, -1)
    loglik -= jnp.sum(pull * misfit) + mean_log_determinant.sum()
    return loglik / 2 + log_normal_integral(information.reshape(sets, sources * tracers, -1), score)
