"""Tests the field against surrogates: series that wander as it does, but have nothing to do with the prey.

Two series that drift are often correlated by chance, and the F test does not allow for it. Each surrogate is the field
with the signs of its cosine coefficients flipped at random. Those coefficients are nearly independent in any
autocorrelated series, so a surrogate keeps the field's spectrum. It is as likely as the field to explain a prey that
depends on neither.

P is the share of these series, the field included, that fit production at least as well as the field does. Nothing is
assumed of the prey's own noise. The interval holds the slopes c for which the test accepts y − c × field.

Series are standardized, as in `likelihood`: y is [time], and x is [time, (biomass, field)].
"""

import functools
from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage, optimize

from fwsim.models.predator_field.likelihood import likeliest_regimes
from fwsim.models.predator_field.settings import STAY_RANGE
from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, kernel
from fwsim.numerics.lanes import WIDTH, Floats, LaneArray, floats, lane_zeros, lanes_of, where
from fwsim.numerics.vector_math import clip, exp, log, maximum

FIELDS = 65 * WIDTH  # the real one, and its surrogates
EM_ROUNDS = 12
_LEVEL = 0.05
_FURTHEST_LIMIT = 64  # in first guesses at the interval's half-width
_SPELL, _CUTS = 3, (-0.6, 0.0, 0.6)  # a guessed regime is where a running mean of residuals is over so many SDs
_TIE, _TINY = 1e-9, 1e-12
_FIRST_STAY = 0.85
_LEAST_STAY, _MOST_STAY = STAY_RANGE


def surrogates(field: Array) -> Array:
    """Return [field, time], with the real field first. The signs never change, so P depends on the data alone."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (FIELDS, len(field)))
    signs[0] = signs[:, 0] = 1
    return np.asarray(fft.idct(signs * fft.dct(field, norm="ortho"), norm="ortho"))


class SurrogateTest:
    def __init__(self, y: Array, x: Array, with_regimes: bool) -> None:
        self.y, self.x, self.with_regimes = y, x, with_regimes
        self.basis = np.linalg.qr(np.column_stack([np.ones(len(y)), x[:, 0]])).Q
        directions = self._unexplained(surrogates(x[:, 1]))
        self.directions = directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), _TINY)
        self.logliks = functools.cache(self._logliks)

    def p_value(self, slope: float = 0.0) -> float:
        logliks = self.logliks(slope)
        return float(np.mean(logliks >= logliks[0] - _TIE))

    def limit(self, estimate: float, step: float) -> float:
        """Return the end of the 95% interval in the direction of `step`, or infinity if the test never rejects."""

        def margin(slope: float) -> float:  # at least 0 where the test accepts this slope
            logliks = self.logliks(slope)
            return float(np.sort(logliks)[-round(_LEVEL * FIELDS)] - logliks[0] + _TIE)

        # P need not fall steadily, so 0 is always tried: the interval then holds it just when the test accepts it.
        inner = estimate
        is_towards_zero = estimate * step < 0
        if is_towards_zero and margin(0.0) >= 0:
            inner, is_towards_zero = 0.0, False
        if margin(inner) >= 0:
            for multiple in 2 ** np.arange(np.log2(_FURTHEST_LIMIT) + 1):
                outer = inner + multiple * step
                if is_towards_zero and outer * step > 0:
                    outer = 0.0
                if margin(outer) < 0:
                    return float(optimize.brentq(margin, inner, outer, xtol=abs(step) * 5e-3))
                inner = outer
        return float(np.copysign(np.inf, step))

    def _unexplained(self, series: Array) -> Array:
        """Return what is left of each series after a regression on a constant and the biomass."""
        return np.asarray(series - series @ self.basis @ self.basis.T)

    def _logliks(self, slope: float) -> Array:
        """Fit y − slope × the real field to biomass and to each field in turn, and return the log-likelihoods.

        They leave out their constant.
        """
        y = self.y - slope * self.x[:, 1]
        residuals = self._unexplained(y) - self.directions * (self.directions @ y)[:, None]
        logliks = -len(y) / 2 * (np.log(np.maximum(np.mean(residuals**2, axis=1), _TINY)) + 1)
        if self.with_regimes:
            guesses = _guesses(likeliest_regimes(y, self.x[:, :1]), residuals)
            logliks = np.fmax(logliks, regime_logliks(self.basis, self.directions, residuals, guesses))
        return np.asarray(logliks)


def _guesses(without_field: Array, residuals: Array) -> Iterator[Array]:
    """Yield guesses at the regimes, each as [field, time].

    Every field is searched in the same way, so a missed peak cannot favour the real one.
    """
    yield from (np.broadcast_to(guess, residuals.shape) for guess in without_field)
    running = ndimage.uniform_filter1d(residuals, _SPELL, axis=1)
    yield from (running > cut * running.std(axis=1, keepdims=True) for cut in _CUTS)


def regime_logliks(basis: Array, directions: Array, residuals: Array, guesses: Iterator[Array]) -> Array:
    """Return, for each field, the highest log-likelihood that EM reaches from any guess.

    `basis` is [time, 2], and with a row of `directions` it makes an orthonormal design. `residuals` are from that
    design. The plain twin of the kernel is `likelihood.improve`.
    """

    def in_lanes(rows: Array) -> Array:
        lanes = lane_zeros(len(rows) // WIDTH, len(basis))
        lanes[:] = rows.reshape(-1, WIDTH, len(basis)).transpose(0, 2, 1)
        return lanes

    basis = np.ascontiguousarray(basis)
    direction_lanes, residual_lanes = in_lanes(directions), in_lanes(residuals)
    work, logliks = lane_zeros(len(basis)), lane_zeros(len(directions) // WIDTH)
    best = np.full(len(directions), -np.inf)
    for guess in guesses:
        _improve_all(basis, direction_lanes, residual_lanes, in_lanes(guess), work, logliks)
        best = np.fmax(best, logliks.ravel())
    return best


@kernel
def _improve_all(basis: Array, directions: Array, residuals: Array, guesses: Array, work: Array, out: Array) -> None:
    direction, residual, guess = lanes_of(directions), lanes_of(residuals), lanes_of(guesses)
    predicted, logliks = lanes_of(work), lanes_of(out)
    for block in range(len(logliks)):
        logliks[block] = _improve(basis, direction[block], residual[block], guess[block], predicted)


@inline
def _improve(basis: Array, direction: LaneArray, residual: LaneArray, high: LaneArray, predicted: LaneArray) -> Floats:
    """Run EM for one field in each lane, and return the log-likelihood.

    `high` is P(regime 1) at each time. It starts as a guess, and is then filtered and smoothed in turn.
    """
    size = len(high)
    stay_0 = stay_1 = floats(_FIRST_STAY)
    loglik = floats(0.0)
    for round_number in range(1, EM_ROUNDS + 1):
        # Estimate the shift between the regimes, by least squares on the expected regime.
        on_0 = on_1 = on_field = overlap = squares = share = floats(0.0)
        for t in range(size):
            on_0 += basis[t, 0] * high[t]
            on_1 += basis[t, 1] * high[t]
            on_field += direction[t] * high[t]
            overlap += residual[t] * high[t]
            squares += residual[t] * residual[t]
            share += high[t]
        shift = overlap / maximum(share - on_0 * on_0 - on_1 * on_1 - on_field * on_field, floats(_TINY))
        precision = 1.0 / maximum((squares - shift * overlap) / size, floats(_TINY))

        # Filter forwards.
        rises, memory = 1.0 - stay_0, stay_0 + stay_1 - 1.0
        ahead = rises / (1.0 - memory)
        loglik = size / 2 * log(precision)
        for t in range(size):
            error = residual[t] + shift * (basis[t, 0] * on_0 + basis[t, 1] * on_1 + direction[t] * on_field)
            log_odds = shift * (error - 0.5 * shift) * precision
            is_high = log_odds > 0.0
            lesser = exp(maximum(-abs(log_odds), floats(-200.0)))
            weight = ahead * where(is_high, 1.0, lesser)
            total = weight + (1.0 - ahead) * where(is_high, lesser, 1.0)
            predicted[t] = ahead
            high[t] = weight / total
            ahead = rises + memory * high[t]
            if round_number == EM_ROUNDS:
                loglik += log(total) + maximum(log_odds, floats(0.0)) - 0.5 * error * error * precision

        # Smooth backwards, and count how often each regime is expected to last.
        stayed_0 = stayed_1 = visits_1 = floats(0.0)
        for t in range(size - 2, -1, -1):
            before_0 = high[t] * (1.0 - stay_1) / (1.0 - predicted[t + 1])
            before_1 = high[t] * stay_1 / predicted[t + 1]
            high[t] = before_0 + (before_1 - before_0) * high[t + 1]
            stayed_0 += (1.0 - before_0) * (1.0 - high[t + 1])
            stayed_1 += before_1 * high[t + 1]
            visits_1 += high[t]
        stay_0 = clip(stayed_0 / maximum(size - 1.0 - visits_1, floats(_TINY)), floats(_LEAST_STAY), floats(_MOST_STAY))
        stay_1 = clip(stayed_1 / maximum(visits_1, floats(_TINY)), floats(_LEAST_STAY), floats(_MOST_STAY))
    return loglik
