"""Splits the error of a series of diets into the part that each has alone, and the part that they all share.

Errors are those of the log shares, less their mean over the sources. A fit's error has three causes: the scatter of
its consumers, the errors in the sources' means and discrimination, and whatever the data leave to the prior. Two fits
share the last, and the second as far as they have the same sources.

How a posterior mean follows a datum is its posterior covariance with that datum's score. So the draws of each fit tell
how its diet would move with each source's mean, and no fit is repeated.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fwsim.models.mixing.diets import DietDraws, Place
from fwsim.models.mixing.fitter import Sampled
from fwsim.models.mixing.predictive import scores
from fwsim.numerics import Array

_DRAWS = 2000
_LEAST_SHARE = 1e-4  # a share that is all but 0 has a log of no importance


class FitErrors(NamedTuple):
    """The errors in those diets of one fit that have every source. Covariances are [source, source]."""

    apart: Mapping[Place, Array]  # the covariance of each diet's distance from the mean of them all
    scatter: Array  # the covariance that the consumers give to that mean
    loadings: Mapping[Hashable, Array]  # [source]: how far it moves with 1 SD of each further, independent, error


class SplitErrors(NamedTuple):
    """The errors in a series of diets, as covariances of their centred log shares."""

    unshared: list[Array]  # a covariance for each diet
    shared: Array


def errors_of_fit(sampled: Sampled, diets: DietDraws, places: Sequence[Place]) -> FitErrors | None:
    """Trace the error in a fit's diets to its causes. Return None if no diet has every source."""
    logs = {}
    for place in places:
        if len(shares := diets.shares(place)) == len(diets.parts):
            log_shares = np.log(np.column_stack([draws.ravel() for draws in shares.values()]) + _LEAST_SHARE)
            logs[place] = log_shares - log_shares.mean(axis=1, keepdims=True)
    if not logs:
        return None
    mean = np.mean(list(logs.values()), axis=0)
    draws, of_consumers, of_sources = scores(sampled, _DRAWS)
    centred = mean[draws] - mean[draws].mean(axis=0)

    def sensitivity(score: Array) -> Array:
        return np.asarray(np.tensordot(score, centred, (0, 0)) / len(draws))

    by_consumer = sensitivity(of_consumers).reshape(-1, mean.shape[1])
    scatter = by_consumer.T @ by_consumer
    loadings: dict[Hashable, Array] = {}
    for cause, loading in _causes(sampled, sensitivity(of_sources)):
        loadings[cause] = loadings.get(cause, 0) + loading
    unexplained = np.cov(centred.T) - scatter - sum(np.outer(loading, loading) for loading in loadings.values())
    variances, axes = np.linalg.eigh(unexplained)
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T  # the symmetric one, whose signs agree among fits
    loadings |= {("prior", k): loading for k, loading in enumerate(root)}
    return FitErrors({place: np.cov((values - mean).T) for place, values in logs.items()}, scatter, loadings)


def _causes(sampled: Sampled, sensitivities: Array) -> Iterator[tuple[Hashable, Array]]:
    """Yield a key for each error in the sources, with how far 1 SD of it moves the log shares.

    `sensitivities` is [set, source, tracer, share]. A key holds the measured values, because equal values in two fits
    come from the same measurements.
    """
    sources = sampled.inputs.sources
    of_mean = sources.sd / np.sqrt(sources.samples)
    of_discrimination = np.zeros_like(of_mean)
    if sampled.posterior.shares_discrimination:
        of_discrimination = sources.discrimination_sd
    whole = np.hypot(of_mean, of_discrimination)
    for at in map(tuple, np.argwhere(whole > 0).tolist()):
        per_sd = sensitivities[at] / whole[at]
        yield ("mean", *at[1:], sources.mean[at], sources.sd[at]), per_sd * of_mean[at]
        yield ("discrimination", *at[1:], sources.discrimination[at]), per_sd * of_discrimination[at]


def split_errors(series: Sequence[tuple[FitErrors, Place]]) -> SplitErrors:
    """Split the errors of a series of diets. The error of their mean is shared, and the rest is each diet's own."""
    causes = list(dict.fromkeys(cause for fit, _ in series for cause in fit.loadings))
    nothing = np.zeros(len(series[0][0].scatter))
    loadings = np.array([[fit.loadings.get(cause, nothing) for cause in causes] for fit, _ in series])
    common = loadings.mean(axis=0)
    unshared = [
        fit.apart[place] + fit.scatter + beyond.T @ beyond
        for (fit, place), beyond in zip(series, loadings - common, strict=True)
    ]
    return SplitErrors(unshared, common.T @ common)


def sds_of_shares(shares: Array, covariance: Array) -> Array:
    """Return the SDs of the shares from the covariance of their logs, by the delta method."""
    slopes = np.diag(shares) - np.outer(shares, shares)
    return np.sqrt(np.maximum(np.diag(slopes @ covariance @ slopes), 0))


def sd_of_log_ratio(covariance: Array, one: int, other: int) -> float:
    return float(np.sqrt(max(covariance[one, one] + covariance[other, other] - 2 * covariance[one, other], 0)))
