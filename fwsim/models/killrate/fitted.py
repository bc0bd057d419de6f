"""A row of results, back in the form that can be evaluated: its curve, residuals and confidence band."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from fwsim.models.base import OK, Row
from fwsim.models.killrate.candidates import DEPLETING, DISPERSIONS
from fwsim.models.killrate.observations import observations
from fwsim.models.killrate.parameters import block_target, coordinates
from fwsim.models.killrate.plain import Fitted
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import KillRateFitting, KillRateOptions
from fwsim.models.killrate.terms import Candidate
from fwsim.numerics import Array

_STEP = 1e-3  # for derivatives by a coordinate


def best_of(rows: Sequence[Row]) -> Row | None:
    return next((row for row in rows if row["delta"] == 0), None)


def fullest_of(rows: Sequence[Row]) -> Row | None:
    """The best candidate's response with all its terms. Its contrasts have not been picked for being large."""
    if (best := best_of(rows)) is None:
        return None
    response = Candidate.named(best["candidate"]).response
    kin = [row for row in rows if row["status"] == OK and Candidate.named(row["candidate"]).response == response]
    return max(kin, key=lambda row: row["k"])


def fitted_of(records: Records, row: Row, options: KillRateOptions | KillRateFitting) -> Fitted:
    return fitted_from(records, Candidate.named(row["candidate"]), row, options.likelihood, options.block_target)


def fitted_from(records: Records, candidate: Candidate, row: Row, likelihood: str, random: str | None) -> Fitted:
    every = coordinates(candidate, records, likelihood, random)
    found = [each for each in every if each.stem not in (*DISPERSIONS.values(), "block_sd")]
    values = {each.name: row[each.name] for each in every}
    if likelihood == "least_squares":  # the maximum-likelihood SD is biased low
        size = observations(records, likelihood).counts.sum()
        values |= {
            each.name: values[each.name] * (size / max(size - len(found), 1)) ** 0.5
            for each in every
            if each.stem == "rate_sd"
        }
    return Fitted(candidate.response, found, values, likelihood, block_target(candidate, random))


def observed(records: Records, likelihood: str) -> Array:
    """On the scale of `Fitted.mean`."""
    return np.asarray((records.rates if likelihood == "least_squares" else records.kills)[0])


def pearson_residuals(records: Records, fitted: Fitted) -> tuple[Array, Array]:
    """The mean of each row, given its block, and its residual in SEs, as [prey, row]. NaN is no observation."""
    mean = fitted.mean(records, fitted.block_effects(records))
    count = 1.0 if records.arenas.count is None else records.arenas.count
    residuals = (observed(records, fitted.likelihood) - mean) / np.sqrt(
        np.maximum(fitted.variance(records, mean), 1e-12) / count
    )
    return mean, np.where(records.is_observation[0], residuals, np.nan)


def pearson_statistic(records: Records, fitted: Fitted) -> float:
    """Over every arena, with those behind a mean."""
    mean = fitted.mean(records, fitted.block_effects(records))
    value, weight, pooled = (each[0] for each in observations(records, fitted.likelihood))
    variance = np.maximum(fitted.variance(records, mean), 1e-12)[..., None] * pooled
    return float((weight * (value - mean[..., None] * pooled) ** 2 / variance).sum())


def band(records: Records, fitted: Fitted, at: Records) -> tuple[Array, Array, Array]:
    """The curve of a typical block, and its pointwise 95% limits, each as [prey, row of `at`].

    By the delta method, on the logit of the share eaten, the log of a count, or a rate as it is. The covariance is the
    inverse of J' V⁻¹ J, for the derivatives J of the rows' means, and their covariance V with that within blocks.
    """
    mean, curve = fitted.mean(records), fitted.mean(at)
    slopes, curve_slopes = mean_slopes(fitted, records, mean), mean_slopes(fitted, at, curve)
    count = 1.0 if records.arenas.count is None else records.arenas.count
    weight = records.is_observation[0] * count / np.maximum(fitted.variance(records, mean), 1e-12)
    information = np.einsum("uir,ir,vir->uv", slopes, weight, slopes)
    residual_df = max(observations(records, fitted.likelihood).counts.sum() - len(slopes), 1)
    if fitted.block_target and (block := records.arenas.block) is not None:
        by_block = (fitted.mean(records, _STEP) - mean) / _STEP
        shared = np.array([np.bincount(block, (each * weight * by_block).sum(axis=0)) for each in (*slopes, by_block)])
        information -= shared[:-1] / (shared[-1] + fitted.values["block_sd"] ** -2) @ shared[:-1].T
        residual_df = min(residual_df, block.max())
    # The ridge stands for the bounds of a coordinate that the data do not hold.
    covariance = np.linalg.inv(information + (1e-4 + 1e-12 * information.diagonal()) * np.eye(len(slopes)))
    variance = np.maximum(np.einsum("uir,uv,vir->ir", curve_slopes, covariance, curve_slopes), 0.0)
    has_variance = fitted.likelihood in DISPERSIONS or fitted.block_target
    half = stdtrit(residual_df if has_variance else np.inf, 0.975) * np.sqrt(variance)
    if fitted.likelihood == "least_squares":
        return curve, np.maximum(curve - half, 0.0), curve + half
    left = np.maximum(1 - curve / np.maximum(at.prey[0], 1e-300), 1e-9) if fitted.likelihood in DEPLETING else 1.0
    factor = np.exp(np.minimum(half / np.maximum(curve * left, 1e-300), 20))
    return curve, curve / factor / (left + (1 - left) / factor), curve * factor / (left + (1 - left) * factor)


def mean_slopes(fitted: Fitted, records: Records, mean: Array) -> Array:
    """[coordinate, prey, row]."""
    moved = ({each.name: each.value(each.at(fitted.values[each.name]) + _STEP)} for each in fitted.coordinates)
    return np.array([replace(fitted, values={**fitted.values, **each}).mean(records) - mean for each in moved]) / _STEP
