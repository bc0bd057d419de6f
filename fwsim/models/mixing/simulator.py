"""Simulates consumers and samples of their sources."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import expit, logit, softmax

from fwsim.models.mixing.mixture import Codes, Factor, Mixture, Sources
from fwsim.models.mixing.settings import CONSUMER, MixingFitting, MixingSettings, SourceSettings
from fwsim.models.mixing.source_table import sample_correlation
from fwsim.numerics import Array
from fwsim.numerics.streams import replicate_generator


@dataclass(frozen=True)
class Specimens:
    """One simulated data set."""

    mixture: Mixture
    source_values: Array  # [source, sample, tracer]
    changing: int  # the source whose share is to be compared between levels, or along the covariate
    numbers: list[int]  # of each source in the scenario, from 1

    def to_fit(self, fitting: MixingFitting) -> Mixture:
        """Return the mixture as a fit with these settings should see it."""
        mixture = self.mixture.coded(fitting.coding)
        if not fitting.fits_covariance:
            return mixture
        correlation = np.array([sample_correlation(samples) for samples in self.source_values])
        return replace(mixture, source_sets=[mixture.source_sets[0]._replace(correlation=correlation)])

    def columns(self) -> dict[str, ArrayLike]:
        """Return the columns of one table, with the consumers first and then the sources' samples."""
        mixture = self.mixture
        [sources] = mixture.source_sets
        consumers = len(mixture.values)
        samples = self.source_values.shape[1]
        values = np.vstack([mixture.values, *self.source_values])
        columns: dict[str, ArrayLike] = {"sample": np.arange(len(values)) + 1}
        columns["source"] = [CONSUMER] * consumers + [name for name in mixture.source_names for _ in range(samples)]
        labels = {name: [factor.levels[code] for code in factor.codes] for name, factor in mixture.factors.items()}
        for name, cells in ({"group": ["1"] * consumers} | labels).items():
            columns[name] = np.array(cells + [None] * (len(values) - consumers), object)
        for name, covariate in mixture.covariates.items():
            columns[name] = np.r_[covariate, np.full(len(values) - consumers, np.nan)]
        columns |= dict(zip(mixture.tracers, values.T, strict=True))
        known = {
            "discr_mean": sources.discrimination,
            "discr_sd": sources.discrimination_sd,
            "conc": sources.concentration,
        }
        for stem, table in known.items():
            for tracer, by_source in zip(mixture.tracers, table.T, strict=True):
                columns[f"{stem}_{tracer}"] = np.r_[np.full(consumers, np.nan), by_source.repeat(samples)]
        return columns


def simulate_specimens(settings: MixingSettings, seed: int, replicate: int) -> Specimens:
    """Simulate one data set. Each source of chance has its own stream, so a larger sample extends a smaller one."""

    def normals(purpose: str, *shape: int) -> Array:
        return replicate_generator(seed, f"mixing/{purpose}", replicate).normal(size=shape)

    stated = {key: settings.of_sources(key) for key in SourceSettings.model_fields}
    truth = Sources(samples=np.full(stated["mean"].shape, float(settings.source_samples)), **stated)  # type: ignore[arg-type]
    count, tracers = truth.mean.shape
    errors = normals("sources", settings.source_samples, count, tracers)
    source_values = truth.mean + truth.sd * _correlated(errors, settings.correlation)
    sampled = truth._replace(mean=source_values.mean(axis=0), sd=source_values.std(axis=0, ddof=1))
    if settings.discrimination_bias is not None:
        sampled = sampled._replace(discrimination=sampled.discrimination + settings.discrimination_bias)
    if settings.discrimination_error == "shared":
        offsets = truth.discrimination + truth.discrimination_sd * normals("discrimination", count, tracers)
        truth = truth._replace(discrimination=offsets, discrimination_sd=np.zeros_like(offsets))

    layout = _layout(settings)
    logits = np.tile(np.log(np.asarray(settings.shares)), (len(layout.level), 1))
    logits[:, settings.changing] += _changes(settings, layout.level, layout.covariate)
    groups = settings.levels * settings.groups
    if settings.groups > 1:
        logits += settings.group_sd * normals("groups", groups, count)[layout.group]
    if settings.subgroups > 1:
        effects = normals("subgroups", groups, settings.subgroups, count)
        logits += settings.subgroup_sd * effects[layout.group, layout.subgroup]
    weights = truth.weights(softmax(logits, axis=1))
    noise = [normals(f"consumers/{i}", settings.sample_size, tracers) for i in range(groups * settings.subgroups)]

    kept = settings.sampled
    random, fixed, covariates = _effects(settings, layout)
    mixture = Mixture(
        tracers=settings.tracers,
        source_names=[list(settings.sources)[index] for index in kept],
        values=(weights * truth.corrected).sum(axis=1) + _scatter(settings, truth, weights, np.vstack(noise)),
        source_sets=[sampled.take(kept)],
        set_of=Factor.of([""] * len(layout.level)),
        random=random,
        fixed=fixed,
        covariates=covariates,
    )
    changing = 0
    if settings.changing in kept:
        changing = kept.index(settings.changing)
    return Specimens(mixture, source_values.swapaxes(0, 1)[kept], changing, [index + 1 for index in kept])


class _Layout(NamedTuple):
    """Where each consumer stands in the design. Each array is [consumer], and codes count from 0."""

    level: Codes
    group: Codes  # counted across all the levels
    subgroup: Codes  # counted within its group
    covariate: Array  # from 0 to 1 in each of the smallest groups


def _layout(settings: MixingSettings) -> _Layout:
    sizes = (settings.levels, settings.groups, settings.subgroups)
    level, group, subgroup = np.indices(sizes).reshape(3, -1).repeat(settings.sample_size, axis=1)
    covariate = np.tile(np.linspace(0, 1, settings.sample_size), math.prod(sizes))
    return _Layout(level, level * settings.groups + group, subgroup, covariate)


def _effects(
    settings: MixingSettings, layout: _Layout
) -> tuple[dict[str, Factor], dict[str, Factor], dict[str, Array]]:
    """Return the random effects, the fixed effects and the covariates that the scenario has."""

    def labels(codes: Codes) -> list[str]:
        return [str(code + 1) for code in codes.tolist()]

    random, fixed, covariates = {}, {}, {}
    if settings.groups > 1:
        random["group"] = Factor.of(labels(layout.group))
    if settings.subgroups > 1:
        random["subgroup"] = Factor.of(labels(layout.subgroup), {"group": labels(layout.group)})
    if settings.levels > 1:
        fixed["level"] = Factor.in_order(labels(layout.level))
    if settings.gradient is not None:
        covariates["covariate"] = layout.covariate
    return random, fixed, covariates


def _correlated(normals: Array, correlation: float) -> Array:
    """Give independent standard normals this correlation between every two entries of their last axis."""
    if not correlation:
        return normals
    size = normals.shape[-1]
    root = np.linalg.cholesky(np.full((size, size), correlation) + (1 - correlation) * np.eye(size))
    return normals @ root.T


def _scatter(settings: MixingSettings, truth: Sources, weights: Array, noise: Array) -> Array:
    """Turn standard normal `noise`, [consumer, tracer], into each consumer's distance from its expected tracers."""
    variance = settings.variance_factor * ((weights * truth.spread) ** 2).sum(axis=1) + settings.residual_sd**2
    if not settings.correlation:
        return np.asarray(np.sqrt(variance) * noise)
    weighted_sds = weights * truth.sd
    shared = settings.variance_factor * np.einsum("nki,nkj->nij", weighted_sds, weighted_sds) + settings.residual_sd**2
    covariance = np.where(np.eye(noise.shape[1], dtype=bool), variance[:, None], settings.correlation * shared)
    values, axes = np.linalg.eigh(covariance)
    return np.asarray(((axes * np.sqrt(np.maximum(values, 0))[:, None]) @ axes.mT @ noise[..., None])[..., 0])


def _changes(settings: MixingSettings, level: Codes, covariate: Array) -> Array:
    """Return each consumer's change in the logit of the changing source's share. The others give way in proportion.

    The share moves by `shift` in equal steps from the first level to the last. Its logit is linear in the covariate,
    with the slope that moves the first level's share by `gradient` from 0 to 1.
    """
    share = settings.diet[settings.changing]
    changes = logit(share + settings.shift * level / max(settings.levels - 1, 1)) - logit(share)
    if gradient := settings.gradient:
        slope = brentq(lambda b: expit(logit(share) + b / 2) - expit(logit(share) - b / 2) - gradient, -2000, 2000)
        changes += slope * (covariate - 0.5)
    return np.asarray(changes)
