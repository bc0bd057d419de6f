"""The hidden Markov model y_t = a[S_t] + b x_t1 + c x_t2 + σ ε_t, where S is a stationary chain on two regimes.

statsmodels filters and smooths. Its own search stops at the nearest of the likelihood's many peaks, and its
numerical gradient is slow, so the search here has several starts and takes the gradient from the smoother.

A point is (logit stay_0, logit stay_1, a_0, a_1, b, c, log σ), for y and x of unit variance.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from fwsim.errors import MissingExtraError
from fwsim.models.predator_field.settings import STAY_RANGE
from fwsim.models.predator_field.smoothing import Array

STAYS, LEVELS, BIOMASS, FIELD, LOG_SIGMA = slice(0, 2), slice(2, 4), 4, 5, 6
_STAY_BOUNDS = tuple(special.logit(STAY_RANGE))
_BOUNDS = [_STAY_BOUNDS, _STAY_BOUNDS, *[(-1e3, 1e3)] * 4, (-14.0, 3.0)]
_MOST_CUTS = 40
_SCREENED, _CLIMBED = 24, 4
_MOST_RIDGES, _HIGHER = 6, 0.01
_FURTHEST_LIMIT = 64  # in first guesses at the interval's half-width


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
        """As statsmodels takes them."""
        stay = special.expit(point[STAYS])
        return np.array([stay[0], 1 - stay[1], *point[LEVELS.start : LOG_SIGMA], np.exp(2 * point[LOG_SIGMA])])

    def chances(self, point: Array) -> Array:
        """Of each regime given all the data, as [time, regime]."""
        smoothed = self.model.smooth(self.parameters(point), return_raw=True)
        return np.transpose(smoothed.smoothed_marginal_probabilities)

    def loglik_and_score(self, point: Array) -> tuple[float, Array]:
        """The score is the expected score of the data and the regimes together (Fisher's identity)."""
        smoothed = self.model.smooth(self.parameters(point), return_raw=True)
        chances = smoothed.smoothed_marginal_probabilities.T
        moves = smoothed.smoothed_joint_probabilities[..., 1:].sum(axis=-1)  # [to, from]
        stay, sigma = special.expit(point[STAYS]), np.exp(point[LOG_SIGMA])
        errors = ((self.y - self.x @ point[BIOMASS:LOG_SIGMA])[:, None] - point[LEVELS]) / sigma
        pulls = chances * errors / sigma
        first_regime = stay * ((1 - stay) / (2 - stay.sum()) - chances[0, ::-1])
        stays = moves.diagonal() - stay * moves.sum(axis=0) + first_regime
        score = [*stays, *pulls.sum(axis=0), *(pulls.sum(axis=1) @ self.x), np.sum(chances * errors**2) - len(self.y)]
        return float(smoothed.llf_obs.sum()), np.array(score)

    def climb(self, starts: Iterable[Array], field_slope: float | None = None) -> Peak:
        """The highest peak reached from these starts, with c held at `field_slope` if that is given."""
        bounds = list(_BOUNDS)
        if field_slope is not None:
            bounds[FIELD] = (field_slope, field_slope)

        def cost(point: Array) -> tuple[float, Array]:
            loglik, score = self.loglik_and_score(point)
            return -loglik / len(self.y), -score / len(self.y)

        peaks = []
        for start in starts:
            found = optimize.minimize(
                cost, np.clip(start, *np.transpose(bounds)), jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-7
            )
            peaks.append(Peak(-float(found.fun) * len(self.y), found.x))
        return max(peaks, key=lambda peak: np.nan_to_num(peak.loglik, nan=-np.inf))

    def fit(self) -> tuple[Peak, Peak]:
        """Without the field, and with it. Each search also starts from the other's peak."""
        without = self.climb(self._starts(field_slope=0.0), field_slope=0.0)
        full = self.climb([without.point, *self._starts()])
        again = self.climb([full.point], field_slope=0.0)
        if again.loglik > without.loglik:
            without = again
            full = max(full, self.climb([again.point]), key=lambda peak: peak.loglik)
        return without, full

    def field_limit(self, peaks: Sequence[Peak], drop: float, step: float) -> float:
        """The c, in the direction of `step`, at which the profile likelihood is `drop` below the best peak."""
        peaks, floor = list(peaks), max(peak.loglik for peak in peaks) - drop
        while np.isfinite(limit := self._descend(peaks, floor, step)):
            # The ridge just followed need not be the highest there.
            rival = self.climb(self._starts(limit), limit)
            if rival.loglik < floor + _HIGHER or len(peaks) > _MOST_RIDGES:
                break
            peaks.append(rival)
        return limit

    def _descend(self, peaks: Sequence[Peak], floor: float, step: float) -> float:
        def excess(slope: float) -> float:
            return self.climb([peak.point for peak in peaks], slope).loglik - floor

        # Starting beyond every plausible peak keeps the interval from excluding what the test accepts.
        inner = max((peak.point[FIELD] for peak in peaks if peak.loglik > floor), key=lambda slope: slope * step)
        reach = 1
        while excess(outer := inner + reach * step) > 0:
            inner, reach = outer, 2 * reach
            if reach > _FURTHEST_LIMIT:
                return float(np.copysign(np.inf, step))
        return float(optimize.brentq(excess, inner, outer, xtol=abs(step) * 1e-3))

    def _starts(self, field_slope: float | None = None) -> list[Array]:
        """Least squares with the regimes taken as known, for the likeliest guesses at them. And no regimes at all."""
        y = self.y - (field_slope or 0.0) * self.x[:, 1]
        design = np.column_stack([np.ones(len(y)), self.x if field_slope is None else self.x[:, 0]])
        hat = np.linalg.pinv(design)
        slopes, left = hat @ y, y - design @ (hat @ y)
        guesses = _guesses(y, left)
        absorbed = guesses @ hat.T
        fresh = guesses - absorbed @ design.T
        shifts = fresh @ left / np.maximum(np.sum(fresh**2, axis=1), 1e-9)
        variances = np.maximum(np.mean((left - shifts[:, None] * fresh) ** 2, axis=1), 1e-12)
        switching = np.clip(np.abs(np.diff(guesses)).mean(axis=1), 0.02, 0.45)
        cost = np.log(variances) / 2 + special.entr(switching) + special.entr(1 - switching)

        def point(coefficients: Array, shift: float, variance: float, switch: float) -> Array:
            level, *rest = coefficients
            stay = special.logit(1 - switch)
            return np.array([stay, stay, level, level + shift, *[*rest, field_slope][:2], np.log(variance) / 2])

        screened = [
            point(slopes - shifts[i] * absorbed[i], shifts[i], variances[i], switching[i])
            for i in _varied(guesses, np.argsort(cost, kind="stable"))
        ]
        screened.sort(key=lambda each: -self.model.loglike(self.parameters(each)))
        return [*screened[:_CLIMBED], point(slopes, 0.0, float(left.var()), 0.1)]


def _guesses(y: Array, residuals: Array) -> Array:
    """[guess, time], 1 in one regime: every single spell, and wherever y or its residuals run high."""
    time = np.arange(len(y))
    cuts = np.unique(np.linspace(1, len(y), _MOST_CUTS).astype(int))
    guesses = [(time >= start) & (time < end) for start in cuts for end in cuts if start < end]
    for series in (y, residuals):
        for width in (1, 3, 5):
            running = np.convolve(series, np.ones(width), "same")
            guesses += [running > cut for cut in np.quantile(running, np.linspace(0.05, 0.95, 13))]
    return np.array(guesses, np.float64)


def _varied(guesses: Array, order: Iterable[int]) -> list[int]:
    """The first guesses that differ from all before them, since near twins climb to the same peak."""
    chosen: list[int] = []
    for i in order:
        differing = np.abs(guesses[chosen] - guesses[i]).mean(axis=1)
        if (np.minimum(differing, 1 - differing) > 0.1).all():
            chosen.append(i)
            if len(chosen) == _SCREENED:
                break
    return chosen
