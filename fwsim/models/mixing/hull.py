"""How far consumers lie from the hull, which is the region that mixtures of their sources can reach."""

import numpy as np
from scipy.optimize import nnls

from fwsim.models.mixing.mixture import Mixture, Sources
from fwsim.numerics import Array

FAR = 2.0  # SDs of the sources


def distance_of_centre(mixture: Mixture) -> float:
    """Return the farthest that the mean of two or more consumers lies from the hull of their set of sources."""
    count, means, _ = mixture.with_only([]).cells().moments(mixture.values)
    return max(
        distance_from_hull(np.where(measured > 1, mean, np.nan), sources.only_present())
        for measured, mean, sources in zip(count, means, mixture.source_sets, strict=True)
    )


def distances_from_hull(mixture: Mixture) -> Array:
    """Return each consumer's distance from the hull of its own set of sources."""
    sets = [sources.only_present() for sources in mixture.source_sets]
    pairs = zip(mixture.values, mixture.set_of.codes, strict=True)
    return np.array([distance_from_hull(values, sets[code]) for values, code in pairs])


def distance_from_hull(values: Array, sources: Sources) -> float:
    """Return how far a consumer is from the nearest mixture of the sources' means, in the sources' typical SDs.

    Concentrations bend the hull, but a diet p still matches tracer j just when Σ p q (source − value) = 0, which is
    linear in p. So whether the distance is 0 is exact; with concentrations, its size is a close upper bound.

    With more than two tracers it is scaled down to that of an average pair, or chance alone would make it large.
    """
    is_known = np.isfinite(values)
    unit = np.sqrt((sources.spread**2).mean(axis=0))
    unit = np.where(unit > 0, unit, np.ptp(sources.corrected, axis=0) / 10)
    offsets = (sources.corrected - values) / np.where(unit > 0, unit, 1)
    weighted_offsets = (offsets * sources.concentration / sources.concentration.mean(axis=0))[:, is_known]
    # The last row keeps the amounts from all being 0. Scaled to sum to 1, they are then the best diet.
    amounts, _ = nnls(
        np.vstack([weighted_offsets.T, np.ones(len(weighted_offsets))]),
        np.r_[np.zeros(is_known.sum()), 1],
        maxiter=10_000,
    )
    if not amounts.any():
        amounts = np.ones(len(weighted_offsets))
    weights = sources.weights(amounts)
    return float(np.linalg.norm((weights * offsets).sum(axis=0)[is_known]) / np.sqrt(max(is_known.sum() / 2, 1)))
