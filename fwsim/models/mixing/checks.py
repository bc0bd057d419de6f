"""What can be said of a mixture before any sampling."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import nnls

from fwsim.models.mixing.mixture import Mixture, Sources
from fwsim.models.mixing.settings import MixingFitting
from fwsim.numerics import Array

_FAR = 2.0  # SDs of the sources
_ON_THE_HULL = 1e-6
_FEW_LEVELS = 5


def obstacle(mixture: Mixture, fitting: MixingFitting) -> str | None:
    """Why the posterior would not exist, if it would not."""
    count, mean, squares = mixture.moments()
    for j, tracer in enumerate(mixture.tracers):
        if not count[:, j].any():
            return f"no consumer has a value of {tracer}. Choose the other tracers with --tracer."
        varies = (squares[:, j] > (1e-12 * mean[:, j]) ** 2 * count[:, j]).any()
        if fitting.error != "process" and not varies:
            return (
                f"no two consumers in a group differ in {tracer}, so their scatter cannot be estimated. For single "
                "consumers, use --error process."
            )
        spreads = (each.sd if fitting.discrimination_error == "shared" else each.spread for each in mixture.source_sets)
        if fitting.error in ("process", "multiplicative") and not all(each[:, j].any() for each in spreads):
            return f"every source's SD of {tracer} is 0, which leaves the consumers no variance. Use --error residual."
    return None


def cautions(mixture: Mixture) -> Iterator[str]:
    sources, tracers = len(mixture.source_names), len(mixture.tracers)
    if sources > tracers + 1:
        yield (
            f"There are too many sources for the tracers: {tracers} can separate at most {tracers + 1}, not {sources}. "
            "Many diets fit equally well, so the shares depend on the prior. Pool similar sources, or add a tracer."
        )
    for name, factor in mixture.factors.items():
        if len(factor.levels) < _FEW_LEVELS:
            yield (
                f"{name} has only {len(factor.levels)} groups, so the SD among them and the overall diet depend on "
                "the prior for group_sd."
            )


def hull_remarks(mixture: Mixture) -> Iterator[str]:
    sets = [mixture.source_sets[code] for code in mixture.set_of.codes]
    distances = np.array([distance_from_hull(*pair) for pair in zip(mixture.values, sets, strict=True)])
    outside, far = (distances > _ON_THE_HULL).sum(), (distances > _FAR).sum()
    has_volume = len(mixture.source_names) > len(mixture.tracers)  # every consumer misses a line in a plane
    if far:
        yield (
            f"{far:,} of {len(distances):,} consumers lie outside the hull of the sources, by more than {_FAR:g} of "
            "their SDs. A source may be missing, or the discrimination wrong: look at --plot before using the shares."
        )
    elif outside and has_volume:
        yield (
            f"{outside:,} of {len(distances):,} consumers lie outside the hull of the sources, though within "
            f"{_FAR:g} of their SDs, which chance can explain. See --plot."
        )


def distance_from_hull(values: Array, sources: Sources) -> float:
    """From a consumer to the nearest mixture of the sources' means, in their typical SD of each tracer.

    Concentrations bend the hull, but a diet p still matches tracer j just when Σ p q (source − value) = 0, which is
    linear in p. So whether the distance is 0 is exact; with concentrations, its size is a close upper bound.
    """
    is_known = np.isfinite(values)
    unit = np.sqrt((sources.spread**2).mean(axis=0))
    unit = np.where(unit > 0, unit, np.ptp(sources.corrected, axis=0) / 10)
    offsets = (sources.corrected - values) / np.where(unit > 0, unit, 1)
    pulls = (offsets * sources.concentration / sources.concentration.mean(axis=0))[:, is_known]
    # The last row keeps the amounts from all being 0. Scaled to sum to 1, they are then the best diet.
    amounts, _ = nnls(np.vstack([pulls.T, np.ones(len(pulls))]), np.r_[np.zeros(is_known.sum()), 1], maxiter=10_000)
    weights = sources.weights(amounts if amounts.any() else np.ones(len(pulls)))
    return float(np.linalg.norm((weights * offsets).sum(axis=0)[is_known]))
