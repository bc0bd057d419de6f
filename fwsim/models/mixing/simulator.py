"""Simulates consumers and samples of their sources."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import expit, logit, softmax

from fwsim.models.mixing.mixture import Factor, Mixture, Sources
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
        mixture = self.mixture.coded(fitting.coding)
        if not fitting.fits_covariance:
            return mixture
        correlation = np.array([sample_correlation(each) for each in self.source_values])
        return replace(mixture, source_sets=[mixture.source_sets[0]._replace(correlation=correlation)])

    def columns(self) -> dict[str, ArrayLike]:
        """One table: the consumers, and then the sources' samples."""
        mixture, [sources] = self.mixture, self.mixture.source_sets
        consumers, samples = len(mixture.values), self.source_values.shape[1]
        values = np.vstack([mixture.values, *self.source_values])
        columns: dict[str, ArrayLike] = {"sample": np.arange(len(values)) + 1}
        columns["source"] = [CONSUMER] * consumers + [name for name in mixture.source_names for _ in range(samples)]
        labels = {name: [factor.levels[code] for code in factor.codes] for name, factor in mixture.factors.items()}
        for name, own in ({"group": ["1"] * consumers} | labels).items():
            columns[name] = np.array(own + [None] * (len(values) - consumers), object)
        for name, covariate in mixture.covariates.items():
            columns[name] = np.r_[covariate, np.full(len(values) - consumers, np.nan)]
        columns |= dict(zip(mixture.tracers, values.T, strict=True))
        known = {
            "discr_mean": sources.discrimination,
            "discr_sd": sources.discrimination_sd,
            "conc": sources.concentration,
        }
        for stem, table in known.items():
            for tracer, each in zip(mixture.tracers, table.T, strict=True):
                columns[f"{stem}_{tracer}"] = np.r_[np.full(consumers, np.nan), each.repeat(samples)]
        return columns


def simulate_specimens(settings: MixingSettings, seed: int, replicate: int) -> Specimens:
    """Each source of chance has its own stream, so a larger sample extends a smaller one."""

    def normals(purpose: str, *shape: int) -> Array:
        return replicate_generator(seed, f"mixing/{purpose}", replicate).normal(size=shape)

    def correlated(values: Array) -> Array:
        size = values.shape[-1]
        root = np.linalg.cholesky(
            np.full((size, size), settings.correlation) + (1 - settings.correlation) * np.eye(size)
        )
        return values @ root.T if settings.correlation else values

    known = {key: settings.of_sources(key) for key in SourceSettings.model_fields}
    truth = Sources(samples=np.full(known["mean"].shape, float(settings.source_samples)), **known)  # type: ignore[arg-type]
    count, tracers = truth.mean.shape
    source_values = truth.mean + truth.sd * correlated(normals("sources", settings.source_samples, count, tracers))
    sampled = truth._replace(mean=source_values.mean(axis=0), sd=source_values.std(axis=0, ddof=1))
    if settings.discrimination_bias is not None:
        sampled = sampled._replace(discrimination=sampled.discrimination + settings.discrimination_bias)
    kept = settings.sampled
    sampled = Sources._make(None if each is None else each[kept] for each in sampled)
    if settings.discrimination_error == "shared":
        offsets = truth.discrimination + truth.discrimination_sd * normals("discrimination", count, tracers)
        truth = truth._replace(discrimination=offsets, discrimination_sd=np.zeros_like(offsets))

    size, sizes = settings.sample_size, (settings.levels, settings.groups, settings.subgroups)
    level, group, subgroup = np.indices(sizes).reshape(3, -1).repeat(size, axis=1)
    group, covariate = level * settings.groups + group, np.tile(np.linspace(0, 1, size), len(level) // size)
    logits = np.tile(np.log(np.asarray(settings.shares)), (len(level), 1))
    logits[:, settings.changing] += _changes(settings, level, covariate)
    if settings.groups > 1:
        logits += settings.group_sd * normals("groups", group.max() + 1, count)[group]
    if settings.subgroups > 1:
        effects = normals("subgroups", group.max() + 1, settings.subgroups, count)
        logits += settings.subgroup_sd * effects[group, subgroup]

    weights = truth.weights(softmax(logits, axis=1))
    noise = np.vstack([normals(f"consumers/{each}", size, tracers) for each in range(len(level) // size)])
    variance = settings.variance_factor * ((weights * truth.spread) ** 2).sum(axis=1) + settings.residual_sd**2
    scatter = np.sqrt(variance) * noise
    if settings.correlation:
        shared = (
            settings.variance_factor * np.einsum("nki,nkj->nij", *[weights * truth.sd] * 2) + settings.residual_sd**2
        )
        covariance = np.where(np.eye(tracers, dtype=bool), variance[:, None], settings.correlation * shared)
        values, axes = np.linalg.eigh(covariance)
        scatter = ((axes * np.sqrt(np.maximum(values, 0))[:, None]) @ axes.mT @ noise[..., None])[..., 0]

    level_of, group_of, subgroup_of = ([str(code + 1) for code in each.tolist()] for each in (level, group, subgroup))
    random = {"group": Factor.of(group_of)} if settings.groups > 1 else {}
    random |= {"subgroup": Factor.of(subgroup_of, {"group": group_of})} if settings.subgroups > 1 else {}
    mixture = Mixture(
        tracers=settings.tracers,
        source_names=[list(settings.sources)[place] for place in kept],
        values=(weights * truth.corrected).sum(axis=1) + scatter,
        source_sets=[sampled],
        set_of=Factor.of([""] * len(level)),
        random=random,
        fixed={"level": Factor.in_order(level_of)} if settings.levels > 1 else {},
        covariates={} if settings.gradient is None else {"covariate": covariate},
    )
    changing = kept.index(settings.changing) if settings.changing in kept else 0
    return Specimens(mixture, source_values.swapaxes(0, 1)[kept], changing, [place + 1 for place in kept])


def _changes(settings: MixingSettings, level: Array, covariate: Array) -> Array:
    """[consumer]: in the logit of the changing source's share. The other sources give way in proportion.

    The share moves by `shift` in equal steps from the first level to the last. Its logit is linear in the covariate,
    with the slope that moves the first level's share by `gradient` from 0 to 1.
    """
    share = settings.diet[settings.changing]
    changes = logit(share + settings.shift * level / max(settings.levels - 1, 1)) - logit(share)
    if gradient := settings.gradient:
        slope = brentq(lambda b: expit(logit(share) + b / 2) - expit(logit(share) - b / 2) - gradient, -2000, 2000)
        changes += slope * (covariate - 0.5)
    return np.asarray(changes)
