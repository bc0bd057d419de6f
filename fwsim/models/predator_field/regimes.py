"""The hidden Markov model y_t = a[S_t] + b x_t1 + c x_t2 + σ ε_t, where S is a stationary chain on two regimes.

statsmodels filters and smooths. Its own search stops at the nearest of the likelihood's many peaks, and its
numerical gradient is slow, so the search here has its own starts, and takes the gradient from the smoother.

A point is (logit stay_0, logit stay_1, a_0, a_1, b, c, log σ), for y and x of unit variance.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from fwsim.errors import MissingExtraError
from fwsim.models.predator_field.settings import STAY_RANGE
from fwsim.models.predator_field.starts import starting_points
from fwsim.numerics import Array

STAYS, LEVELS, BIOMASS, FIELD, LOG_SIGMA = slice(0, 2), slice(2, 4), 4, 5, 6
NO_SCATTER = -13.0  # a log σ below this is on its way to −∞
_STAY_BOUNDS = tuple(special.logit(STAY_RANGE))
_BOUNDS = [_STAY_BOUNDS, _STAY_BOUNDS, *[(-1e3, 1e3)] * 4, (-14.0, 3.0)]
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
        if field_slope is None:
            return starting_points(self.y, self.x)
        points = starting_points(self.y - field_slope * self.x[:, 1], self.x[:, :1])
        return [np.insert(point, FIELD, field_slope) for point in points]
