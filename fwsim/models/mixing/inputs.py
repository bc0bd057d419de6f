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


class Room(NamedTuple):
    """Sizes to pad to, with empty cells and idle columns, so that several mixtures share one compiled sampler."""

    cells: int = 0
    columns: int = 0


def cells_of(mixture: Mixture, is_correlated: bool) -> Cells:
    return mixture.cells(np.isnan(mixture.values)) if is_correlated else mixture.cells()


def prepare(
    mixture: Mixture, alpha: Array | None, priors: Priors, is_correlated: bool = False, room: Room | None = None
) -> Inputs:
    cells, room = cells_of(mixture, is_correlated), room or Room()
    spare = max(room.cells - len(cells.first), 0)
    first = np.pad(cells.first, (0, spare), "edge")

    def padded(values: Array) -> Array:
        return np.concatenate([values, np.zeros((spare, *values.shape[1:]))])

    fields = zip(*mixture.source_sets, strict=True)
    sources = Sources._make(None if each[0] is None else np.stack(each) for each in fields)
    every_value = np.vstack([mixture.values, *sources.corrected])
    set_of, discrimination = mixture.set_of.codes[first], None
    if mixture.pool_of is not None:
        discrimination = Discrimination(indicators(set_of), sources.discrimination, sources.discrimination_sd)
        set_of, (_, one_of_each) = mixture.pool_of[set_of], np.unique(mixture.pool_of, return_index=True)
        sources = Sources._make(None if each is None else each[one_of_each] for each in sources)
        sources = sources._replace(discrimination=0 * sources.mean, discrimination_sd=0 * sources.mean)

    count, mean, squares = cells.moments(mixture.values)
    covariation = None
    if is_correlated:
        deviations, residuals = mixture.values - mean[cells.of], mixture.residuals()
        covariation = Covariation(
            padded(cells.totals(deviations[:, :, None] * deviations[:, None])),
            padded((count > 0).astype(float)) if np.isnan(mixture.values).any() else None,
            pooled := mixture.pooled_variance(),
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
        design=_design(mixture, first, priors, room.columns),
        discrimination=discrimination,
        covariation=covariation,
    )


def prior_sds(mixture: Mixture, priors: Priors) -> Array:
    """[column of the design]"""
    offsets = sum(len(factor.levels) - 1 for factor in mixture.fixed.values())
    return np.array([priors.offset_sd] * offsets + [priors.slope_sd] * len(mixture.covariates))


def _design(mixture: Mixture, rows: Codes, priors: Priors, columns: int) -> Design | None:
    sds = prior_sds(mixture, priors)
    idle = max(columns - len(sds), 0)
    matrix = np.hstack([*(each[rows] for each in mixture.design().values()), np.zeros((len(rows), idle))])
    return Design(matrix, np.r_[sds, np.ones(idle)]) if matrix.size else None


def _source_roots(correlation: Array | None) -> tuple[Array | None, Array | None]:
    if correlation is None:
        return None, None
    has_root = np.isfinite(correlation[..., 0, 0])
    filled = np.where(has_root[..., None, None], correlation, np.eye(correlation.shape[-1]))
    return np.linalg.cholesky(filled), has_root.astype(float)
