"""The hidden Markov model y_t = a[S_t] + b x_t1 + c x_t2 + σ ε_t, where S is a stationary chain on two regimes.

    L = δ D_1 Γ D_2 … Γ D_n 1

Γ has each regime's probability of staying on its diagonal, δ is its stationary distribution, and D_t is diagonal with
the normal density of y_t in each regime. y is [time] and x is [time, (biomass, field)], all standardized and so without
units. A point is (logit stay_0, logit stay_1, a_0, a_1, b, c, log σ).

statsmodels filters and smooths. Its own search stops at the nearest of the likelihood's many peaks, and its
numerical gradient is slow, so the search here has its own starts, and takes the gradient from the smoother.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from fwsim.errors import MissingExtraError
from fwsim.models.predator_field.settings import STAY_RANGE
from fwsim.numerics import Array

STAYS, LEVELS, BIOMASS, FIELD, LOG_SIGMA = slice(0, 2), slice(2, 4), 4, 5, 6
NO_SCATTER = -13.0  # a log σ below this is on its way to −∞
_STAY_BOUNDS = tuple(special.logit(STAY_RANGE))
_BOUNDS = [_STAY_BOUNDS, _STAY_BOUNDS, *[(-1e3, 1e3)] * 4, (-14.0, 3.0)]
_HIGHER = 0.01  # a gain in log-likelihood that shows that a search had not finished
_EM_ROUNDS = 12
_CUTS = 12  # the times at which a guessed spell may start or end
_SPELLS = (1, 2, 4)  # the widths of the running sums from which regimes are guessed
_SCRAMBLES = 30  # arbitrary guesses
_KEPT = 3  # guesses from which to climb
_ALIKE = 0.05  # the mean difference in probabilities below which two guesses climb to the same peak
_TINY = 1e-12
_FLAT = 0.05  # a score below this is that of a peak


class Peak(NamedTuple):
    loglik: float
    point: Array


def markov_regression() -> Any:
    try:
        from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
    except ImportError:
        raise MissingExtraError("The regime model", "statsmodels", "regimes") from None
    return MarkovRegression


class RegimeModel:
    def __init__(self, y: Array, x: Array) -> None:
        self.y, self.x = y, x
        self.model = markov_regression()(y, k_regimes=2, exog=x, switching_exog=False)

    @staticmethod
    def parameters(point: Array) -> Array:
        """Put a point in the form that statsmodels takes."""
        stay = special.expit(point[STAYS])
        return np.array([stay[0], 1 - stay[1], *point[LEVELS.start : LOG_SIGMA], np.exp(2 * point[LOG_SIGMA])])

    def probabilities(self, point: Array) -> Array:
        """Return the probability of each regime given all the data, as [time, regime]."""
        smoothed = self.model.smooth(self.parameters(point), return_raw=True)
        return np.transpose(smoothed.smoothed_marginal_probabilities)

    def loglik_and_score(self, point: Array) -> tuple[float, Array]:
        """Return the log-likelihood and its gradient.

        By Fisher's identity, the gradient is the expected score of the data and the regimes together.
        """
        smoothed = self.model.smooth(self.parameters(point), return_raw=True)
        probabilities = smoothed.smoothed_marginal_probabilities.T
        moves = smoothed.smoothed_joint_probabilities[..., 1:].sum(axis=-1)  # [to, from]
        stay, sigma = special.expit(point[STAYS]), np.exp(point[LOG_SIGMA])
        errors = ((self.y - self.x @ point[BIOMASS:LOG_SIGMA])[:, None] - point[LEVELS]) / sigma
        level_scores = probabilities * errors / sigma
        first_regime = stay * ((1 - stay) / (2 - stay.sum()) - probabilities[0, ::-1])
        stays = moves.diagonal() - stay * moves.sum(axis=0) + first_regime
        score = [
            *stays,
            *level_scores.sum(axis=0),
            *(level_scores.sum(axis=1) @ self.x),
            np.sum(probabilities * errors**2) - len(self.y),
        ]
        return float(smoothed.llf_obs.sum()), np.array(score)

    def climb(self, starts: Iterable[Array], field_slope: float | None = None) -> Peak:
        """Return the highest peak reached from these starts, with c held at `field_slope` if that is given."""
        bounds = list(_BOUNDS)
        if field_slope is not None:
            bounds[FIELD] = (field_slope, field_slope)

        # The best point seen is kept, because a step far into the tails can make the filter return NaN.
        best = Peak(-np.inf, np.zeros(len(bounds)))

        def cost(point: Array) -> tuple[float, Array]:
            nonlocal best
            loglik, score = self.loglik_and_score(point)
            if loglik > best.loglik:
                best = Peak(loglik, point.copy())
            return -loglik / len(self.y), -score / len(self.y)

        for start in starts:
            inside = np.clip(start, *np.transpose(bounds))
            with np.errstate(all="ignore"):
                optimize.minimize(cost, inside, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-7)
        return best

    def is_peak(self, peak: Peak, field_slope: float | None = None) -> bool:
        """Whether the search that ended here had finished: the likelihood is flat, or another climb gains nothing."""
        score = self.loglik_and_score(peak.point)[1]
        if field_slope is not None:
            score[FIELD] = 0.0
        step = np.clip(peak.point + score, *np.transpose(_BOUNDS)) - peak.point
        return bool(np.abs(step).max() < _FLAT or self.climb([peak.point], field_slope).loglik < peak.loglik + _HIGHER)

    def fit(self) -> tuple[Peak, Peak]:
        """Return the peaks without the field and with it. Each search also starts from the other's peak."""
        without = self.climb(self._starts(field_slope=0.0), field_slope=0.0)
        full = self.climb([without.point, *self._starts()])
        again = self.climb([full.point], field_slope=0.0)
        if again.loglik > without.loglik:
            without = again
            full = max(full, self.climb([again.point]), key=lambda peak: peak.loglik)
        return without, full

    def _starts(self, field_slope: float | None = None) -> list[Array]:
        if field_slope is None:
            return starting_points(self.y, self.x)
        points = starting_points(self.y - field_slope * self.x[:, 1], self.x[:, :1])
        return [np.insert(point, FIELD, field_slope) for point in points]


def starting_points(y: Array, x: Array) -> list[Array]:
    """Return a few points from which to climb, each with a slope for every column of x. The last has no regimes."""
    regression = _least_squares(y, x)
    logliks, probabilities, points = improve(y, x, _guesses(y, regression.residuals), _EM_ROUNDS)
    intercept = regression.coefficients[0]
    log_sigma = np.log(max(regression.residuals.var(), _TINY)) / 2
    static = np.array([2.0, 2.0, intercept, *regression.coefficients, log_sigma])
    return [*points.T[_best_unlike(logliks, probabilities)], static]


def likeliest_regimes(y: Array, x: Array) -> Array:
    """Return P(regime 1) near each of the few highest peaks, as [guess, time]."""
    logliks, probabilities, _ = improve(y, x, _guesses(y, _least_squares(y, x).residuals), _EM_ROUNDS)
    return probabilities.T[_best_unlike(logliks, probabilities)]


def improve(y: Array, x: Array, probabilities: Array, rounds: int) -> tuple[Array, Array, Array]:
    """Run the EM algorithm from many guesses at the regimes, which are [time, guess].

    Return the log-likelihoods without their constant, the improved guesses, and their points as [parameter, guess].
    """
    design, inverse, coefficients, residuals = _least_squares(y, x)
    stays = np.full((2, probabilities.shape[1]), 0.85)
    for _ in range(rounds):
        # Least squares on the expected regimes, after taking out what the design explains (Frisch–Waugh).
        absorbed = inverse @ probabilities
        explained = design @ absorbed
        overlap = residuals @ probabilities
        shift = overlap / np.maximum(np.sum(probabilities * (1 - explained), axis=0), _TINY)
        variance = np.maximum((residuals @ residuals - shift * overlap) / len(y), _TINY)
        errors = residuals[:, None] + shift * explained
        densities = -0.5 * (np.stack([errors, errors - shift]) ** 2 / variance + np.log(variance))
        logliks, probabilities, stays = _expect(densities, stays)
    level, *slopes = coefficients[:, None] - shift * absorbed
    return (
        logliks,
        probabilities,
        np.array([*special.logit(stays), level, level + shift, *slopes, np.log(variance) / 2]),
    )


class _Regression(NamedTuple):
    design: Array
    inverse: Array  # the design's pseudo-inverse
    coefficients: Array
    residuals: Array


def _least_squares(y: Array, x: Array) -> _Regression:
    design = np.column_stack([np.ones(len(y)), x])
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ y
    return _Regression(design, inverse, coefficients, y - design @ coefficients)


def _guesses(y: Array, residuals: Array) -> Array:
    """Guess at the regimes, as [time, guess].

    The guesses are one spell anywhere, the times when y or its residuals run high, and some arbitrary sequences.
    """
    time = np.arange(len(y))
    cuts = np.unique(np.linspace(1, len(y), _CUTS).astype(int))
    guesses = [(time >= start) & (time < end) for start in cuts for end in cuts if start < end]
    for series in (y, residuals):
        for width in _SPELLS:
            running = np.convolve(series, np.ones(width), "same")
            guesses += [running > cut for cut in np.quantile(running, [0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])]
    switches = np.random.default_rng(0).random((_SCRAMBLES, len(y))) < 0.25
    return np.array([*guesses, *np.cumsum(switches, axis=1) % 2], np.float64).T


def _expect(densities: Array, stays: Array) -> tuple[Array, Array, Array]:
    """Do the forward and backward passes of EM, from the log densities in each regime.

    Return the log-likelihoods, the smoothed P(regime 1), and better probabilities of staying in each regime.
    """
    odds = np.exp(np.clip(densities[1] - densities[0], -200, 200))
    rises, memory = 1 - stays[0], stays[0] + stays[1] - 1
    predicted, filtered = np.empty((2, *odds.shape))
    ahead = rises / (1 - memory)
    for t in range(len(odds)):
        predicted[t] = ahead
        weight = ahead * odds[t]
        filtered[t] = weight / (weight + 1 - ahead)
        ahead = rises + memory * filtered[t]
    logliks = np.logaddexp(densities[0] + np.log1p(-predicted), densities[1] + np.log(predicted)).sum(axis=0)

    # The probability of regime 1 now, if the next time is in regime 0, and if it is in regime 1.
    before_0 = filtered[:-1] * (1 - stays[1]) / (1 - predicted[1:])
    before_1 = filtered[:-1] * stays[1] / predicted[1:]
    gap = before_1 - before_0
    probabilities = filtered  # smoothed in place, from the end
    for t in reversed(range(len(gap))):
        probabilities[t] = before_0[t] + gap[t] * probabilities[t + 1]
    stayed = np.stack([(1 - before_0) * (1 - probabilities[1:]), before_1 * probabilities[1:]]).sum(axis=1)
    visits = np.stack([1 - probabilities[:-1], probabilities[:-1]]).sum(axis=1)
    return logliks, probabilities, np.clip(stayed / np.maximum(visits, _TINY), *STAY_RANGE)


def _best_unlike(logliks: Array, probabilities: Array) -> list[int]:
    """Choose the likeliest few guesses that differ from each other, even with the regimes' labels swapped."""
    chosen: list[int] = []
    for guess in np.argsort(-logliks, kind="stable").tolist():
        others, candidate = probabilities[:, chosen], probabilities[:, [guess]]
        distance = np.minimum(np.abs(others - candidate).mean(axis=0), np.abs(1 - others - candidate).mean(axis=0))
        if (distance > _ALIKE).all():
            chosen.append(guess)
            if len(chosen) == _KEPT:
                break
    return chosen
