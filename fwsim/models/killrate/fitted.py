"""A row of results, back in the form that can be evaluated: its curve, residuals and confidence band."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import stdtrit

from fwsim.models.base import OK, Row
from fwsim.models.killrate import blocks
from fwsim.models.killrate.blocks import Effects, Shifts
from fwsim.models.killrate.candidates import DISPERSIONS, ON_RATES
from fwsim.models.killrate.observations import observations
from fwsim.models.killrate.parameters import coordinates, point_at
from fwsim.models.killrate.plain import Fitted, deviations
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import KillRateFitting, KillRateOptions
from fwsim.models.killrate.terms import Candidate
from fwsim.numerics import Array

_STEP = 1e-3  # for derivatives by a coordinate
_BLOCK_STEP = 0.2  # and by a block's shift
_MOST_ROUNDS = 20


def best_of(rows: Sequence[Row]) -> Row | None:
    return next((row for row in rows if row["delta"] == 0), None)


def ranked_rows(rows: Sequence[Row]) -> list[Row]:
    """List the fits that take part in the ranking, best first."""
    return sorted((row for row in rows if row["delta"] is not None), key=lambda row: row["delta"])


def fullest_of(rows: Sequence[Row]) -> Row | None:
    """The best candidate's response with all its terms. Its contrasts have not been picked for being large."""
    if (best := best_of(rows)) is None:
        return None
    response = Candidate.named(best["candidate"]).response
    kin = [row for row in rows if row["status"] == OK and Candidate.named(row["candidate"]).response == response]
    return max(kin, key=lambda row: row["k"])


def fitted_of(records: Records, row: Row, options: KillRateOptions | KillRateFitting) -> Fitted:
    return fitted_from(records, Candidate.named(row["candidate"]), row, options.likelihood, options.effects)


def fitted_from(records: Records, candidate: Candidate, row: Row, likelihood: str, random: Effects) -> Fitted:
    every = coordinates(candidate, records, likelihood, random)
    found = [each for each in every if each.is_in_the_mean]
    values = {each.name: row[each.name] for each in every}
    if likelihood in ON_RATES:  # the maximum-likelihood SD is biased low
        size = observations(records, likelihood).counts.sum()
        values |= {
            each.name: values[each.name] * (size / max(size - len(found), 1)) ** 0.5
            for each in every
            if each.stem == DISPERSIONS[likelihood]
        }
    return Fitted(candidate.response, found, values, likelihood, blocks.acting_on(random, candidate.response.stems))


def observed(records: Records, likelihood: str) -> Array:
    """Give the observations on the scale of `Fitted.mean`."""
    return np.asarray((records.rates if likelihood in ON_RATES else records.kills)[0])


def _precision(records: Records, fitted: Fitted, mean: Array) -> Array:
    """1 / SE of each row, as [prey, row], and 0 where there is no observation."""
    variance = fitted.variance(records, mean)
    return np.asarray(
        records.is_observation[0] * np.sqrt(records.arenas_in_row / np.maximum(variance, 1e-12 * variance.max()))
    )


def block_pulls(records: Records, fitted: Fitted, precision: Array, shifts: Shifts | None = None) -> sparse.csr_array:
    """[prey × row, score]: how many SEs each row's mean moves with one SD of each effect of each block."""
    shifts, total = dict(shifts or {}), 0
    for target, loadings in blocks.loadings(records, fitted.random, fitted.values).items():
        up, down = (
            fitted.mean(records, shifts | {target: shifts.get(target, np.zeros(1)) + step})
            for step in (_BLOCK_STEP, -_BLOCK_STEP)
        )
        slopes = (up - down) / (2 * _BLOCK_STEP) * precision
        total = total + sparse.vstack([sparse.diags_array(each) @ loadings for each in slopes], format="csr")
    return total


def _shrunk(pulls: sparse.csr_array, vectors: Array) -> Array:
    """(I + U'U)⁻¹ times the vectors."""
    return np.asarray(splu(sparse.csc_array(sparse.eye_array(pulls.shape[1]) + pulls.T @ pulls)).solve(vectors))


def block_shifts(records: Records, fitted: Fitted) -> Shifts:
    """Find the likeliest effects of the blocks, by Fisher scoring, and give their sum in each row."""
    if not fitted.random:
        return {}
    loadings = blocks.loadings(records, fitted.random, fitted.values)
    scores = np.zeros(sum(blocks.block_counts(records, fitted.random)))
    for _ in range(_MOST_ROUNDS):
        shifts = blocks.shifts_at(loadings, scores)
        mean = fitted.mean(records, shifts)
        precision = _precision(records, fitted, mean)
        pulls = block_pulls(records, fitted, precision, shifts)
        residuals = deviations(fitted.likelihood, observed(records, fitted.likelihood), mean) * precision
        step = _shrunk(pulls, pulls.T @ residuals.ravel() - scores)
        scores = scores + np.clip(step, -0.7, 0.7)
        if np.abs(step).max() < 0.01:
            break
    return blocks.shifts_at(loadings, scores)


def pearson_residuals(records: Records, fitted: Fitted) -> tuple[Array, Array]:
    """The mean of each row, given its blocks, and its residual in SEs, as [prey, row]. NaN is no observation."""
    mean = fitted.mean(records, block_shifts(records, fitted))
    gaps = deviations(fitted.likelihood, observed(records, fitted.likelihood), mean)
    residuals = gaps * _precision(records, fitted, mean)
    return mean, np.where(records.is_observation[0], residuals, np.nan)


def pearson_statistic(records: Records, fitted: Fitted) -> float:
    """Sum the squared Pearson residuals of every arena, with those behind a mean."""
    mean = fitted.mean(records, block_shifts(records, fitted))
    value, weight, pooled = (each[0] for each in observations(records, fitted.likelihood))
    variance = np.maximum(fitted.variance(records, mean), 1e-12)[..., None] * pooled
    return float((weight * (value - mean[..., None] * pooled) ** 2 / variance).sum())


@dataclass(frozen=True)
class Uncertain:
    """A fit, with the covariance of its mean's coordinates, for pointwise 95% limits by the delta method."""

    fitted: Fitted
    covariance: Array
    half_width: float  # in SEs

    @classmethod
    def of(cls, records: Records, fitted: Fitted) -> "Uncertain":
        """The inverse of J' V⁻¹ J, for the derivatives J of the rows' means, and their covariance V with blocks."""
        mean = fitted.mean(records)
        precision = _precision(records, fitted, mean)
        scaled = (mean_slopes(fitted, records, mean) * precision).reshape(len(fitted.coordinates), -1)
        information = scaled @ scaled.T
        freedom = max(observations(records, fitted.likelihood).counts.sum() - len(scaled), 1)
        if fitted.random:
            pulls = block_pulls(records, fitted, precision)
            shared = pulls.T @ scaled.T
            information -= shared.T @ _shrunk(pulls, shared)
            freedom = min(freedom, min(blocks.block_counts(records, fitted.random)) - 1)
        elif fitted.likelihood not in DISPERSIONS:
            freedom = np.inf
        # The ridge stands for the bounds of a coordinate that the data do not hold.
        covariance = np.linalg.inv(information + np.diag(1e-4 + 1e-12 * information.diagonal()))
        return cls(fitted, np.asarray(covariance), float(stdtrit(freedom, 0.975)))

    def _half(self, slopes: Array) -> Array:
        variance = np.einsum("u...,uv,v...->...", slopes, self.covariance, slopes)
        return np.asarray(self.half_width * np.sqrt(np.maximum(variance, 0.0)))

    def band(self, at: Records) -> tuple[Array, Array, Array]:
        """The curve of a typical block, and its limits, each as [prey, row].

        They are found on the logit of the share eaten, on a rate itself in least squares, and otherwise on the log.
        """
        fitted, curve = self.fitted, self.fitted.mean(at)
        half = self._half(mean_slopes(fitted, at, curve))
        if fitted.likelihood == "least_squares":
            return curve, np.maximum(curve - half, 0.0), curve + half
        if fitted.depletes:
            left = np.maximum(1 - curve / np.maximum(at.prey[0], 1e-300), 1e-9)
        else:
            left = 1.0
        factor = np.exp(np.minimum(half / np.maximum(curve * left, 1e-300), 20))
        return curve, curve / factor / (left + (1 - left) / factor), curve * factor / (left + (1 - left) * factor)

    def parameter(self, stem: str, prey: int, at: Records) -> tuple[Array, Array, Array]:
        """Its value in each row, and its limits."""
        found = self.fitted.coordinates
        slopes = np.array([each.column(at) * ((each.stem, each.prey) == (stem, prey)) for each in found])
        log, half = point_at(found, self.fitted.values) @ slopes, np.minimum(self._half(slopes), 20)
        return np.exp(log), np.exp(log - half), np.exp(log + half)


def mean_slopes(fitted: Fitted, records: Records, mean: Array) -> Array:
    """Find the slope of each row's mean by each coordinate, as [coordinate, prey, row]."""
    changes = []
    for coordinate in fitted.coordinates:
        moved = coordinate.value(coordinate.at(fitted.values[coordinate.name]) + _STEP)
        changes.append(replace(fitted, values={**fitted.values, coordinate.name: moved}).mean(records) - mean)
    return np.array(changes) / _STEP
