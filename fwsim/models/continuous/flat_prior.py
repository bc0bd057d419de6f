"""The rates' upper limits under a prior that is flat in c, from the draws under one that is flat in log c.

Nearly all of the default prior lies on rates too small to matter. Where the data cannot rule those out, they hold most
of the posterior too, and its upper limit falls short of rates that fit just as well.

Too few draws reach those rates to reweight them directly. But given a draw's abundances, σ and ratios, Eq. 2 is a
regression of growth on the predator. With T the length of the series and P̄ the predator's mean,

    u = r − c P̄ ~ Normal(mean growth, σ² / T),      c ~ Normal(−slope, σ² / Σ Δ (P − P̄)²),      times the priors,

so each draw can be spread over a grid of c, and it is the grid that is reweighted. A diet ties the rates together, and
the grid is then of their sum. What is eaten is in proportion to c, so it moves along the grid too.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from fwsim.models.continuous.parameters import EATING, LEVEL_ALONE, Name, Priors
from fwsim.numerics import Array

MOST_DRAWS = 1000
_CELLS, _RESAMPLED = 96, 5000
_SPAN = 1e-4  # the foot of the grid, as a share of its top
_REACH = 5  # the top of the grid, in SEs above the estimate
# Equally likely values of u: a few to weigh each cell, and more for the tail of r.
_FEW_NODES, _NODES = (special.ndtri((np.arange(count) + 0.5) / count) for count in (12, 64))


def upper_limits(draws: Mapping[str, Array], gaps: Array, priors: Priors, uses_diet: bool) -> dict[Name, float]:
    """Return the upper 95% limits of log c, of r, and of what follows from them.

    Each of `draws` is [draw, ...]. The prior of log c must be uniform.
    """
    all_prey = range(len(priors.log_c))
    if uses_diet:
        return _limits(draws, gaps, priors, list(all_prey))
    limits: dict[Name, float] = {}
    for prey in all_prey:
        limits |= _limits(draws, gaps, priors, [prey])
    return limits


def _limits(draws: Mapping[str, Array], gaps: Array, priors: Priors, tied: Sequence[int]) -> dict[Name, float]:
    """Return the limits for the prey in `tied`, whose rates keep their ratios and move along one grid."""
    parts = special.softmax(draws["log_c"][:, tied], axis=1)  # [draw, prey]: each rate's part of their sum

    # Regress growth on the predator, for each draw.
    changes = np.diff(draws["log_prey"][..., tied], axis=1)
    variance = draws["sigma"][:, tied] ** 2
    mean_predator = draws["predator"] @ gaps / gaps.sum()
    anomaly = draws["predator"] - mean_predator[:, None]
    precision = np.maximum(anomaly**2 @ gaps * np.sum(parts**2 / variance, axis=1), 1e-200)
    estimate = -np.sum(np.einsum("dt,dtp->dp", anomaly, changes) * parts / variance, axis=1) / precision

    # Spread each draw over a grid of the sum of the rates.
    bounds = np.array([priors.log_c[prey].support for prey in tied]).T[:, None] - np.log(parts)
    low, high = bounds[0].max(axis=1), bounds[1].min(axis=1)
    top = np.clip(np.log(np.maximum(estimate, 0) + _REACH * precision**-0.5), np.minimum(low + 1, high), high)
    edges = np.column_stack([low, np.linspace(np.maximum(top + np.log(_SPAN), low), top, _CELLS, axis=1)])
    sums = np.exp((edges[:, 1:] + edges[:, :-1]) / 2)  # [draw, cell]
    with np.errstate(divide="ignore"):
        log_mass = np.log(np.diff(edges)) - precision[:, None] / 2 * sums * (sums - 2 * estimate[:, None])

    # Weigh each cell by the prior of the r that it implies.
    net = changes.sum(axis=1)[..., None] / gaps.sum()
    net_se = np.sqrt(variance / gaps.sum())[..., None]
    predation = (parts * mean_predator[:, None])[..., None] * sums[:, None]  # [draw, prey, cell]

    def r_density(place: int, r: Array) -> Array:
        return np.asarray(priors.r[tied[place]].distribution.pdf(r))

    mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
    for place in range(len(tied)):
        implied_r = predation[:, place, :, None] + (net + net_se * _FEW_NODES)[:, place, None]
        mass *= r_density(place, implied_r).mean(axis=2)
    weights = sums * mass / np.maximum(mass.sum(axis=1, keepdims=True), 1e-300)
    if not weights.any():
        return {}

    # Systematic resampling makes the quantiles cheap, and needs no random numbers.
    levels = (np.arange(_RESAMPLED) + 0.5) / _RESAMPLED
    draw, cell = np.divmod(np.searchsorted(weights.cumsum() / weights.sum(), levels), _CELLS)
    limits = {}
    for place, prey in enumerate(tied):
        r = predation[draw, place, cell][:, None] + net[draw, place] + net_se[draw, place] * _NODES
        density = r_density(place, r)
        shares = density / density.sum(axis=1, keepdims=True)
        log_c = np.log(sums[draw, cell] * parts[draw, place])
        limits[Name("c", prey)] = float(np.quantile(log_c, 0.975))
        for kind in draws.keys() & EATING:
            scaled = draws[kind][draw, prey] * np.exp(log_c - draws["log_c"][draw, prey])
            limits[Name(kind, prey)] = float(np.quantile(scaled, 0.975))
        limits[Name("r", prey)] = float(np.quantile(r, 0.975, weights=shares, method="inverted_cdf"))
        if "s" in draws:
            level = r / draws["s"][draw, prey, None]
            limits[Name(LEVEL_ALONE, prey)] = float(np.quantile(level, 0.975, weights=shares, method="inverted_cdf"))
    return limits
