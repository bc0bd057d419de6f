"""A mixture, reduced to the arrays that its posterior depends on."""

from typing import NamedTuple

import numpy as np

from fwsim.models.mixing.mixture import Cells, Codes, Mixture, Sources, indicators
from fwsim.models.mixing.settings import Priors
from fwsim.numerics import Array


class Design(NamedTuple):
    """The fixed and continuous effects."""

    matrix: Array  # [cell, column]
    prior_sd: Array  # [column]


class Discrimination(NamedTuple):
    """Takes the place of the sources' own, where it differs among consumers that share a set of samples."""

    in_variant: Array  # [cell, variant], 1 or 0
    mean: Array  # [variant, source, tracer]
    sd: Array


class Covariation(NamedTuple):
    """What is needed if tracers are correlated. The consumers of a cell then have values of the same tracers."""

    products: Array  # [cell, tracer, tracer]: the sums of squares and products around the cell's mean
    is_known: Array | None  # [cell, tracer], 1 or 0, if any value is missing
    pooled_variance: Array  # [tracer]: the scale of the residuals' Wishart prior
    residual_whitener: Array  # [tracer, tracer]: L⁻¹, where L Lᵀ is about their sums of squares and products
    source_root: Array | None  # [set, source, tracer, tracer]: of the samples' correlations, if there are samples
    has_root: Array | None  # [set, source]: 1, or 0 if that source's tracers are taken as independent


class Inputs(NamedTuple):
    """The arrays that the posterior reads. Consumers enter only through the sums over each cell."""

    consumers: Array  # [cell, tracer]: how many have a value. Those in a cell share their sources and diet.
    mean: Array  # [cell, tracer]
    squares: Array  # [cell, tracer]: the sum of squares around that mean
    in_set: Array  # [cell, set], 1 or 0
    in_level: tuple[Array, ...]  # [cell, level], for each random effect
    sources: Sources  # each with a first axis for the set
    tracer_range: Array  # [tracer]
    alpha: Array | None  # [source]: the Dirichlet prior's weights
    design: Design | None = None
    discrimination: Discrimination | None = None
    covariation: Covariation | None = None


class Padding(NamedTuple):
    """Sizes to pad to, with empty cells and columns of zeros, so that several mixtures share one compiled sampler."""

    cells: int = 0
    columns: int = 0


def cells_of(mixture: Mixture, is_correlated: bool) -> Cells:
    """Sort the consumers into cells. With correlated tracers, those in a cell must also lack the same values."""
    if is_correlated:
        return mixture.cells(np.isnan(mixture.values))
    return mixture.cells()


def prepare(
    mixture: Mixture, alpha: Array | None, priors: Priors, is_correlated: bool = False, padding: Padding | None = None
) -> Inputs:
    """Reduce a mixture to the arrays that the posterior reads."""
    cells = cells_of(mixture, is_correlated)
    padding = padding or Padding()
    spare = max(padding.cells - len(cells.first), 0)
    first = np.pad(cells.first, (0, spare), "edge")

    def padded(values: Array) -> Array:
        return np.concatenate([values, np.zeros((spare, *values.shape[1:]))])

    sources = Sources.stack(mixture.source_sets)
    every_value = np.vstack([mixture.values, *sources.corrected])
    set_of = mixture.set_of.codes[first]
    discrimination = None
    if mixture.pool_of is not None:  # keep one copy of the shared samples, and the discrimination apart from it
        discrimination = Discrimination(indicators(set_of), sources.discrimination, sources.discrimination_sd)
        set_of = mixture.pool_of[set_of]
        _, one_set_of_each = np.unique(mixture.pool_of, return_index=True)
        sources = sources.take(one_set_of_each)
        sources = sources._replace(discrimination=0 * sources.mean, discrimination_sd=0 * sources.mean)

    count, mean, squares = cells.moments(mixture.values)
    covariation = None
    if is_correlated:
        deviations = mixture.values - mean[cells.of]
        residuals = mixture.residuals()
        pooled = mixture.pooled_variance()
        is_known = None
        if np.isnan(mixture.values).any():
            is_known = padded((count > 0).astype(float))
        covariation = Covariation(
            padded(cells.totals(deviations[:, :, None] * deviations[:, None])),
            is_known,
            pooled,
            np.linalg.inv(np.linalg.cholesky(residuals.T @ residuals + np.diag(pooled))),
            *_source_roots(sources.correlation),
        )
    return Inputs(
        consumers=padded(count),
        mean=padded(mean),
        squares=padded(squares),
        in_set=indicators(set_of),
        in_level=tuple(indicators(factor.codes[first]) for factor in mixture.random.values()),
        sources=sources._replace(correlation=None),
        tracer_range=np.nanmax(every_value, axis=0) - np.nanmin(every_value, axis=0),
        alpha=alpha,
        design=_design(mixture, first, priors, padding.columns),
        discrimination=discrimination,
        covariation=covariation,
    )


def prior_sds(mixture: Mixture, priors: Priors) -> Array:
    """Return the prior SD of each column of the design: first the offsets, and then the slopes."""
    offsets = sum(len(factor.levels) - 1 for factor in mixture.fixed.values())
    return np.array([priors.offset_sd] * offsets + [priors.slope_sd] * len(mixture.covariates))


def _design(mixture: Mixture, rows: Codes, priors: Priors, columns: int) -> Design | None:
    sds = prior_sds(mixture, priors)
    spare = max(columns - len(sds), 0)
    matrix = np.hstack([*(block[rows] for block in mixture.design().values()), np.zeros((len(rows), spare))])
    if not matrix.size:
        return None
    return Design(matrix, np.r_[sds, np.ones(spare)])


def _source_roots(correlation: Array | None) -> tuple[Array | None, Array | None]:
    """Return the Cholesky factors of the sources' sample correlations, and which sources have one."""
    if correlation is None:
        return None, None
    has_root = np.isfinite(correlation[..., 0, 0])
    filled = np.where(has_root[..., None, None], correlation, np.eye(correlation.shape[-1]))
    return np.linalg.cholesky(filled), has_root.astype(float)
