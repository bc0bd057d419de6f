"""Simulates consumers and samples of their sources."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from fwsim.models.mixing.mixture import Factor, Mixture, Sources
from fwsim.models.mixing.settings import CONSUMER, MixingSettings
from fwsim.numerics import Array
from fwsim.numerics.streams import replicate_generator


@dataclass(frozen=True)
class Specimens:
    """One simulated data set."""

    mixture: Mixture
    source_values: Array  # [source, sample, tracer]
    group_of: list[str]  # [consumer]

    def columns(self) -> dict[str, ArrayLike]:
        """One table: the consumers, and then the sources' samples."""
        mixture, [sources] = self.mixture, self.mixture.source_sets
        consumers, samples = len(mixture.values), self.source_values.shape[1]
        values = np.vstack([mixture.values, *self.source_values])
        columns: dict[str, ArrayLike] = {"sample": np.arange(len(values)) + 1}
        columns["source"] = [CONSUMER] * consumers + [name for name in mixture.source_names for _ in range(samples)]
        columns["group"] = np.array(self.group_of + [None] * (len(values) - consumers), object)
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

    known = {key: settings.of_sources(key) for key in Sources._fields if key != "samples"}
    truth = Sources(samples=np.full(known["mean"].shape, float(settings.source_samples)), **known)
    (count, tracers), groups = truth.mean.shape, settings.groups
    source_values = truth.mean + truth.sd * normals("sources", settings.source_samples, count, tracers)
    sampled = truth._replace(mean=source_values.mean(axis=0), sd=source_values.std(axis=0, ddof=1))
    if settings.discrimination_error == "shared":
        offsets = truth.discrimination + truth.discrimination_sd * normals("discrimination", count, tracers)
        truth = truth._replace(discrimination=offsets, discrimination_sd=np.zeros_like(offsets))

    group_sd = settings.group_sd if groups > 1 else 0
    logits = np.log(np.asarray(settings.shares)) + group_sd * normals("groups", groups, count)
    values = []
    for group, shares in enumerate(softmax(logits, axis=1)):
        weights = truth.weights(shares)
        variance = settings.variance_factor * ((weights * truth.spread) ** 2).sum(axis=0) + settings.residual_sd**2
        noise = normals(f"consumers/{group}", settings.sample_size, tracers)
        values.append((weights * truth.corrected).sum(axis=0) + np.sqrt(variance) * noise)

    group_of = [str(group + 1) for group in range(groups) for _ in range(settings.sample_size)]
    factors = {"group": Factor.of(group_of)} if groups > 1 else {}
    one_set = Factor.of([""] * len(group_of))
    mixture = Mixture(settings.tracers, list(settings.sources), np.vstack(values), [sampled], one_set, factors)
    return Specimens(mixture, source_values.swapaxes(0, 1), group_of)
