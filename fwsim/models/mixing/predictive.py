"""How well a fit predicts its consumers: a posterior predictive check, and each one's density when it is left out.

Given a draw of the parameters, write the sources' means as their samples' means plus F u, with u standard normal. A
consumer's tracers, whitened by its own covariance, are then z = X u + e, with e standard normal too. So u can be
integrated out exactly, and every statistic below has a known distribution in replicated data.

Arrays are [draw, block, consumer, tracer in the block]: a block is one tracer, or all of them if they are correlated.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

from fwsim.models.checks import LEVEL
from fwsim.models.mixing.fitter import Sampled
from fwsim.models.mixing.hull import distance_of_centre
from fwsim.models.mixing.inputs import cells_of
from fwsim.models.mixing.mixture import Codes, Mixture
from fwsim.numerics import Array

_DRAWS_CHECKED, _FEWEST_DRAWS = 400, 20
_NUMBERS_AT_ONCE, _NUMBERS_CHECKED = 2_000_000, 40_000_000  # in X


class _Whitened(NamedTuple):
    """The consumers of one set of sources. Where a value is missing, z and X are 0."""

    rows: Codes
    is_known: Array  # [block, consumer, tracer]
    z: Array
    x: Array  # with a last axis for u
    log_scale: Array  # [draw, block, consumer]: half the log determinant of its covariance
    whitener: Array  # with a last axis for the other tracer


class Scores(NamedTuple):
    """The slopes of the log-likelihood in the data, each per SD of that datum's error."""

    draws: Codes  # places in the chains, laid end to end
    consumers: Array  # [draw, value]
    sources: Array  # [draw, set, source, tracer], in their means


class Fitted(NamedTuple):
    """Each is [consumer, tracer], and means nothing where a value is missing."""

    mean: Array
    error: Array  # the posterior SD of that mean
    sd: Array  # of a consumer around it


@dataclass(frozen=True)
class Check:
    """Posterior predictive p-values: the chance that new data from the fitted model would lie as far from it."""

    mean: float  # of the mean of all the consumers of each set of sources
    groups: float  # of the means of each group, and of each third of a covariate's values
    scatter: float  # of every consumer
    outlier: float  # of the one that the others predict worst
    worst: int  # that consumer
    hull: float
    """The chance that even one consumer who scatters as the sources do would lie as far outside them as the mean does.

    A few consumers can pass the other checks however far out they lie, as their variance grows to reach them.
    """
    has_effects: bool  # if not, the check of the groups is that of the mean again

    @property
    def p_values(self) -> dict[str, float]:
        p_values = {"mean": self.mean, "groups": self.groups, "scatter": self.scatter, "outlier": self.outlier}
        if not self.has_effects:
            del p_values["groups"]
        return p_values

    @property
    def adjusted(self) -> dict[str, float]:
        """The p-values after Šidák's correction for their number. That of the hull is conservative already."""
        count = len(self.p_values)
        return {name: float(stats.binom.sf(0, count, p)) for name, p in self.p_values.items()} | {"hull": self.hull}

    @property
    def p_fit(self) -> float:
        return min(self.adjusted.values())

    @property
    def failures(self) -> list[str]:
        return [name for name, p_value in self.adjusted.items() if p_value < LEVEL]

    @property
    def misses_sources(self) -> bool:
        return "hull" in self.failures or "mean" in self.failures

    @property
    def has_failed(self) -> bool:
        return bool(self.failures)


def check_fit(sampled: Sampled) -> Check:
    """Run the posterior predictive check, on evenly spaced draws."""
    mixture = sampled.mixture
    consumers = len(mixture.values)
    count = _affordable_draws(sampled, _DRAWS_CHECKED)
    binnings = [mixture.set_of.codes, mixture.groups(*_thirds(mixture)).of, np.arange(consumers)]
    p_values, tails = [], []
    for sets in _in_chunks(sampled, count):
        p_values.append([_p_of_means(sets, bins) for bins in binnings])
        tails.append(_outlier_tails(sets))
    tail = np.concatenate(tails)
    # A mean would be ruled by the few draws that stray toward the outlier.
    outlier = np.median(1 - (1 - tail.min(axis=(1, 2))) ** tail[0].size)
    mean, groups, scatter = np.concatenate(p_values, axis=1).mean(axis=1).tolist()
    worst_in_each_draw = tail.min(axis=1).argmin(axis=1)
    return Check(
        mean=mean,
        groups=groups,
        scatter=scatter,
        outlier=float(outlier),
        worst=int(np.bincount(worst_in_each_draw).argmax()),
        hull=float(2 * stats.norm.sf(distance_of_centre(mixture))),
        has_effects=bool(mixture.effects),
    )


def _p_of_means(sets: list[_Whitened], bins: Codes) -> Array:
    """Return, for each draw, the chance that the means of these bins would lie as far from what is expected."""
    distances, dfs = zip(*(_distance(whitened, bins[whitened.rows]) for whitened in sets), strict=True)
    return np.asarray(stats.chi2.sf(sum(distances), sum(dfs)))


def _affordable_draws(sampled: Sampled, wanted: int) -> int:
    """Return `wanted`, or fewer draws if the consumers are very many."""
    return int(np.clip(_NUMBERS_CHECKED // _size(sampled), _FEWEST_DRAWS, wanted))


def leave_one_out_densities(sampled: Sampled, count: int) -> Array:
    """Return each consumer's log density given all the others, as [draw, consumer], for about `count` draws."""
    chunks = []
    for sets in _in_chunks(sampled, count):
        chunks.append(np.empty((len(sets[0].z), len(sampled.mixture.values))))
        for whitened in sets:
            chunks[-1][:, whitened.rows] = _left_out(whitened)[1]
    return np.concatenate(chunks)


def scores(sampled: Sampled, count: int) -> Scores:
    """Return the slopes of the log-likelihood in the data, for about `count` draws."""
    count = _affordable_draws(sampled, count)
    sources = len(sampled.mixture.source_names)
    of_consumers, of_sources = [], []
    for sets in _in_chunks(sampled, count):
        means = [_ridge(whitened.z, whitened.x)[0] for whitened in sets]
        residuals = [
            np.einsum("dbniu,dbu->dbni", whitened.x, u) - whitened.z for whitened, u in zip(sets, means, strict=True)
        ]
        of_consumers.append(np.hstack([block.reshape(len(block), -1) for block in residuals]))
        of_sources.append(np.stack([_unblocked(u.reshape(*u.shape[:2], sources, -1)) for u in means], axis=1))
    return Scores(_chunks(sampled, count).ravel(), np.concatenate(of_consumers), np.concatenate(of_sources))


def fitted_tracers(sampled: Sampled) -> Fitted:
    """Return each consumer's expected tracers, with the sources' means updated by the consumers too."""
    values, count = sampled.mixture.values, 0
    sums = np.zeros((3, *values.shape))  # of the misfit, its square, and the consumer's variance
    for sets in _in_chunks(sampled, _affordable_draws(sampled, _DRAWS_CHECKED)):
        count += len(sets[0].z)
        for whitened in sets:
            u, covariance = _ridge(whitened.z, whitened.x)
            root = np.asarray(np.linalg.inv(whitened.whitener), float)
            x = _times(root, whitened.x)
            misfit = _times(root, whitened.z[..., None])[..., 0] - np.einsum("dbniu,dbu->dbni", x, u)
            doubt = np.einsum("dbniu,dbuv,dbniv->dbni", x, covariance, x, optimize=True)
            parts = misfit, misfit**2 + doubt, (root**2).sum(axis=-1)
            sums[:, whitened.rows] += [_unblocked(part).sum(axis=0) for part in parts]
    misfit, squares, variance = sums / count
    return Fitted(values - misfit, np.sqrt(np.maximum(squares - misfit**2, 0)), np.sqrt(variance))


def _unblocked(values: Array) -> Array:
    """Reshape [draw, block, any, tracer in the block] into [draw, any, tracer]."""
    return np.moveaxis(values, 1, 2).reshape(len(values), values.shape[2], -1)


def _outlier_tails(sets: list[_Whitened]) -> Array:
    """Return the tail probability of each consumer, as [draw, block, consumer].

    Each is set against the scatter of the others, because an outlier inflates the fitted variance.
    """
    order = np.concatenate([whitened.rows for whitened in sets]).argsort()
    distance = np.concatenate([_left_out(whitened)[0] for whitened in sets], axis=-1)[..., order]
    df = np.concatenate([whitened.is_known.sum(axis=-1) for whitened in sets], axis=-1)[..., order]
    others = distance.sum(axis=-1, keepdims=True) - distance
    others_df = df.sum(axis=-1, keepdims=True) - df
    with np.errstate(divide="ignore", invalid="ignore"):  # a missing value, or a lone consumer
        return np.asarray(np.nan_to_num(stats.f.sf(distance / df / (others / others_df), df, others_df), nan=1))


def _thirds(mixture: Mixture) -> Iterator[Codes]:
    """Say, for each covariate, which third of its values each consumer is in."""
    return (np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values) for values in mixture.covariates.values())


def _size(sampled: Sampled) -> int:
    """Return how many numbers X holds in one draw."""
    mixture = sampled.mixture
    size = mixture.values.size * len(mixture.source_names)
    if sampled.inputs.covariation:
        size *= len(mixture.tracers)
    return size


def _chunks(sampled: Sampled, count: int) -> Codes:
    """Choose evenly spaced draws, as [chunk, draw]. Chunks have one size, so that they share a compiled program."""
    count = min(count, sampled.draws.count)
    size = int(np.clip(_NUMBERS_AT_ONCE // _size(sampled), 1, min(count, 200)))
    draws = np.linspace(0, sampled.draws.count - 1, count // size * size).round().astype(int)
    return draws.reshape(-1, size)


def _in_chunks(sampled: Sampled, count: int) -> Iterator[list[_Whitened]]:
    return (list(_whiten(sampled, chunk)) for chunk in _chunks(sampled, count))


def _whiten(sampled: Sampled, draws: Codes) -> Iterator[_Whitened]:
    """Yield the whitened consumers of each set of sources, at these draws."""
    mixture, is_correlated = sampled.mixture, sampled.inputs.covariation is not None
    weights, mean, variance, mean_variance = map(np.asarray, sampled.predict(draws))
    cell_of = cells_of(mixture, is_correlated).of
    set_of = sampled.inputs.in_set.argmax(axis=1)[cell_of]

    def blocked(values: Array, is_variance: bool = False) -> Array:
        """Reshape [draw, ..., tracer] into [draw, block, ..., tracer in the block]. A variance gets a further axis."""
        if is_correlated:
            return values[:, None]
        by_tracer = np.moveaxis(values, -1, 1)
        if is_variance:
            return by_tracer[..., None, None]
        return by_tracer[..., None]

    if not is_correlated and variance.ndim != 3:  # a residual variance alone has no axis for the cell
        variance = variance[:, None]
    variance = np.broadcast_to(variance, (*mean.shape[:2], *variance.shape[2:]))
    for code in range(set_of.max() + 1):
        rows = np.flatnonzero(set_of == code)
        cells = cell_of[rows]
        [is_known] = blocked(np.isfinite(mixture.values[None, rows]))
        is_pair = is_known[..., :, None] & is_known[..., None, :]
        known_variance = np.where(is_pair, blocked(variance[:, cells], True), np.eye(is_known.shape[-1]))
        whitener, log_scale = _whitener(known_variance)
        misfit = np.nan_to_num(blocked(mixture.values[rows] - mean[:, cells]))
        values, axes = np.linalg.eigh(blocked(mean_variance[:, code], True))
        roots = axes * np.sqrt(np.maximum(values, 0))[..., None, :] @ axes.mT  # F, which may be singular
        x = np.einsum("dbnki,dbkij->dbnikj", blocked(weights[:, cells]) * is_known[:, :, None], roots)
        x = _times(whitener, x.reshape(*misfit.shape, -1))
        yield _Whitened(rows, is_known, _times(whitener, misfit[..., None])[..., 0], x, log_scale, whitener)


def _whitener(covariance: Array) -> tuple[Array, Array]:
    """Return the inverse of Cholesky's factor, and the log of the factor's determinant."""
    if covariance.shape[-1] == 1:
        return 1 / np.sqrt(covariance), np.log(covariance[..., 0, 0]) / 2
    root = np.linalg.cholesky(covariance)
    return np.asarray(np.linalg.inv(root), float), np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)


def _times(matrices: Array, others: Array) -> Array:
    """Multiply batches of matrices, with a short cut for those of size 1."""
    if matrices.shape[-1] == 1:
        return matrices * others
    return matrices @ others


def _ridge(z: Array, x: Array) -> tuple[Array, Array]:
    """Return the mean of u given z, [draw, block, u], and its covariance."""
    x, z = x.reshape(*x.shape[:2], -1, x.shape[-1]), z.reshape(*z.shape[:2], -1, 1)
    covariance = np.linalg.inv(np.eye(x.shape[-1]) + x.mT @ x)
    return (covariance @ (x.mT @ z))[..., 0], np.asarray(covariance, float)


def _distance(whitened: _Whitened, bins: Codes) -> tuple[Array, int]:
    """Return how far the bins' means are from what is expected, for each draw, and the degrees of freedom.

    The distance is a squared Mahalanobis distance, which is χ² in replicated data.
    """
    _, bins = np.unique(bins, return_inverse=True)
    summing = sparse.csr_array((np.ones(len(bins)), (bins, np.arange(len(bins)))))

    def totals(values: Array) -> Array:
        values = np.moveaxis(values, 2, 0)
        return np.moveaxis(np.asarray(summing @ values.reshape(len(bins), -1)).reshape(-1, *values.shape[1:]), 0, 2)

    count = totals(whitened.is_known[None].astype(float))
    scale = np.sqrt(np.maximum(count, 1))
    z, x = totals(whitened.z) / scale, totals(whitened.x) / scale[..., None]
    u, _ = _ridge(z, x)
    residuals = z - np.einsum("dbniu,dbu->dbni", x, u)
    return (residuals**2).sum(axis=(1, 2, 3)) + (u**2).sum(axis=(1, 2)), int((count > 0).sum())


def _left_out(whitened: _Whitened) -> tuple[Array, Array]:
    """Return each consumer's squared Mahalanobis distance from what the others predict, [draw, block, consumer], and
    its log density, [draw, consumer].

    With residual r and leverage H from all the consumers, its own error of prediction is (I − H)⁻¹ r, with covariance
    (I − H)⁻¹.
    """
    u, covariance = _ridge(whitened.z, whitened.x)
    residuals = whitened.z - np.einsum("dbniu,dbu->dbni", whitened.x, u)
    spread = (whitened.x.reshape(*u.shape[:2], -1, u.shape[-1]) @ covariance).reshape(whitened.x.shape)
    leverage = np.einsum("dbniu,dbnju->dbnij", spread, whitened.x)
    whitener, log_scale = _whitener(np.eye(leverage.shape[-1]) * (1 + 1e-12) - leverage)
    distance = (_times(whitener, residuals[..., None]) ** 2).sum(axis=(3, 4))
    constant = whitened.is_known.sum(axis=(0, 2)) * np.log(2 * np.pi) / 2
    return distance, (log_scale - whitened.log_scale - distance / 2).sum(axis=1) - constant
