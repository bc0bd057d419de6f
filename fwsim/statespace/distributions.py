"""The distributions of observations. Their arguments are expressions, and so are their costs.

A cost is minus the log of a density, constants included. A new distribution is one class: no derivative is written.
"""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from fwsim.numerics import Array
from fwsim.numerics.criteria import LOG_2PI
from fwsim.numerics.quantiles import beta_draws, binomial_counts, gamma_draws, poisson_counts
from fwsim.numerics.vector_math import portable_exp
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import ZERO, Expression, Operand, exp, log, maximum, substitute, where
from fwsim.statespace.special import log_gamma, log_upper_tail, log_ways

NORMALS_IN_A_DRAW = 2
_ROOT_2 = math.sqrt(2)
_TINY = 1e-30


class NormalForm(NamedTuple):
    """An observation as a normal one, on the scale where it is nearest to normal. Searches and residuals use it."""

    gap: Expression  # expected less observed. Only its slopes are used, so it may leave out what is constant
    weight: Expression  # 1 / variance
    residual: Expression  # observed less expected, to first order
    dispersion: Expression = ZERO  # what sets the variance, other than the mean
    leverage: Expression = ZERO  # √2 × the residual × the slope of the log SD in `dispersion`


@dataclass(frozen=True)
class Distribution(ABC):
    @abstractmethod
    def cost(self, y: Expression, is_seen: Expression) -> Expression:
        """Where it is not seen, y is 0, and the cost is not used. It must still be finite."""

    @abstractmethod
    def normal_form(self, y: Expression, is_seen: Expression) -> NormalForm: ...

    @property
    @abstractmethod
    def centre(self) -> Expression:
        """The mean, or the median of a lognormal."""

    def draw(self, values: Mapping[str, ArrayLike], normals: Array) -> Array:
        """`normals` has a last axis of NORMALS_IN_A_DRAW. An impossible argument gives NaN."""
        arguments = [np.broadcast_to(value, normals.shape[:-1]) for value in evaluate(self.arguments, values)]
        with np.errstate(all="ignore"):
            return self._draw(normals[..., 0], normals[..., 1], *arguments)

    def _draw(self, first: Array, second: Array, *arguments: Array) -> Array:
        raise NotImplementedError(f"{type(self).__name__} is a way to fit data, and not to make them.")

    @property
    def arguments(self) -> list[Expression]:
        return [getattr(self, field.name) for field in dataclasses.fields(self)]

    def substituted(self, replacements: Mapping[str, Operand]) -> Self:
        return type(self)(*substitute(self.arguments, replacements))


def _where_valid(is_valid: ArrayLike, values: Array) -> Array:
    return np.where(is_valid, values, np.nan)


def _normal_cost(residual: Expression, sd: Expression, is_seen: Expression) -> Expression:
    return 0.5 * _precision(sd, is_seen) * (residual * residual) + (log(sd, is_seen) + 0.5 * LOG_2PI)


def _precision(sd: Expression, is_seen: Expression) -> Expression:
    """An SD that may be 0 is replaced by 1 where nothing is seen, so that the cost stays finite."""
    if sd.sign > 0:
        return sd**-2
    return where(is_seen, sd, 1) ** -2


def _normal_form(residual: Expression, sd: Expression, is_seen: Expression) -> NormalForm:
    return NormalForm(-residual, _precision(sd, is_seen), residual, log(sd, is_seen), _ROOT_2 * residual)


@dataclass(frozen=True)
class Normal(Distribution):
    mean: Expression
    sd: Expression

    def cost(self, y: Expression, is_seen: Expression) -> Expression:
        return _normal_cost(y - self.mean, self.sd, is_seen)

    def normal_form(self, y: Expression, is_seen: Expression) -> NormalForm:
        return _normal_form(y - self.mean, self.sd, is_seen)

    @property
    def centre(self) -> Expression:
        return self.mean

    def _draw(self, first: Array, second: Array, *arguments: Array) -> Array:
        mean, sd = arguments
        return _where_valid(sd >= 0, mean + sd * first)


@dataclass(frozen=True)
class Lognormal(Distribution):
    """The density is that of the log."""

    median: Expression
    sd: Expression

    def cost(self, y: Expression, is_seen: Expression) -> Expression:
        return _normal_cost(log(y, is_seen) - log(self.median, is_seen), self.sd, is_seen)

    def normal_form(self, y: Expression, is_seen: Expression) -> NormalForm:
        return _normal_form(log(y, is_seen) - log(self.median, is_seen), self.sd, is_seen)

    @property
    def centre(self) -> Expression:
        return self.median

    def _draw(self, first: Array, second: Array, *arguments: Array) -> Array:
        median, sd = arguments
        return _where_valid((median > 0) & (sd >= 0), median * portable_exp(sd * first))


def _log_of_mean(mean: Expression, y: Expression, is_seen: Expression) -> Expression:
    """A count of 0 can have a mean of 0, as when there was no effort."""
    if mean.sign > 0:
        return log(mean)
    return log(mean, is_seen * (y + mean * mean))


@dataclass(frozen=True)
class Poisson(Distribution):
    mean: Expression

    def cost(self, y: Expression, is_seen: Expression) -> Expression:
        return self.mean - y * _log_of_mean(self.mean, y, is_seen) + log_gamma(y + 1)

    def normal_form(self, y: Expression, is_seen: Expression) -> NormalForm:
        residual = (y - self.mean) / maximum(self.mean, _TINY)
        return NormalForm(_log_of_mean(self.mean, y, is_seen), self.mean, residual)

    @property
    def centre(self) -> Expression:
        return self.mean

    def _draw(self, first: Array, second: Array, *arguments: Array) -> Array:
        [mean] = arguments
        return poisson_counts(_where_valid(mean >= 0, mean), first)


@dataclass(frozen=True)
class NegativeBinomial(Distribution):
    """The variance is mean + phi × mean²."""

    mean: Expression
    phi: Expression

    def cost(self, y: Expression, is_seen: Expression) -> Expression:
        if self.phi is ZERO:
            return Poisson(self.mean).cost(y, is_seen)
        size, log_odds = 1 / self.phi, log(self.phi) + _log_of_mean(self.mean, y, is_seen)
        ways = log_gamma(y + size) - log_gamma(size) - log_gamma(y + 1)
        return (y + size) * log(1 + self.phi * self.mean, is_seen) - y * log_odds - ways

    def normal_form(self, y: Expression, is_seen: Expression) -> NormalForm:
        poisson, inflation = Poisson(self.mean).normal_form(y, is_seen), 1 + self.phi * self.mean
        leverage = (y - self.mean) / inflation / _ROOT_2
        return NormalForm(poisson.gap, self.mean / inflation, poisson.residual, self.phi, leverage)

    @property
    def centre(self) -> Expression:
        return self.mean

    def _draw(self, first: Array, second: Array, *arguments: Array) -> Array:
        mean, phi = arguments
        return poisson_counts(_where_valid((mean >= 0) & (phi >= 0), mean * gamma_draws(phi, second)), first)


def _whole_trials(trials: Array, chance: Array) -> Array:
    """An abundance that is not whole is rounded."""
    return _where_valid((trials >= 0) & (chance >= 0) & (chance <= 1), np.rint(trials))


@dataclass(frozen=True)
class Binomial(Distribution):
    trials: Expression
    chance: Expression

    def cost(self, y: Expression, is_seen: Expression) -> Expression:
        misses = self.trials - y
        of_hits = y * _log_of_mean(self.chance, y, is_seen)
        of_misses = misses * _log_of_mean(1 - self.chance, misses, is_seen)
        return -log_ways(self.trials, y) - of_hits - of_misses

    def normal_form(self, y: Expression, is_seen: Expression) -> NormalForm:
        return NormalForm(self.centre - y, 1 / maximum(self.centre * (1 - self.chance), _TINY), y - self.centre)

    @property
    def centre(self) -> Expression:
        return self.trials * self.chance

    def _draw(self, first: Array, second: Array, *arguments: Array) -> Array:
        trials, chance = arguments
        return binomial_counts(_whole_trials(trials, chance), chance, first)


@dataclass(frozen=True)
class BetaBinomial(Distribution):
    """The chance varies among samples, as a beta whose two shapes sum to 1 / phi."""

    trials: Expression
    chance: Expression
    phi: Expression

    def cost(self, y: Expression, is_seen: Expression) -> Expression:
        if self.phi is ZERO:
            return Binomial(self.trials, self.chance).cost(y, is_seen)
        size = 1 / self.phi
        hits, misses = self.chance * size, (1 - self.chance) * size
        rising = log_gamma(y + hits) - log_gamma(hits) + log_gamma(self.trials - y + misses) - log_gamma(misses)
        return log_gamma(self.trials + size) - log_gamma(size) - rising - log_ways(self.trials, y)

    def normal_form(self, y: Expression, is_seen: Expression) -> NormalForm:
        binomial, inflation = Binomial(self.trials, self.chance).normal_form(y, is_seen), self._inflation
        leverage = binomial.residual / inflation / _ROOT_2
        return binomial._replace(weight=binomial.weight / inflation, dispersion=inflation, leverage=leverage)

    @property
    def _inflation(self) -> Expression:
        return (1 + self.trials * self.phi) / (1 + self.phi)

    @property
    def centre(self) -> Expression:
        return self.trials * self.chance

    def _draw(self, first: Array, second: Array, *arguments: Array) -> Array:
        trials, chance, phi = arguments
        return binomial_counts(_whole_trials(trials, chance), beta_draws(chance, phi, second), first)


@dataclass(frozen=True)
class Censored(Distribution):
    """The number of lognormal observations that fell below a limit. Any others are observations of their own."""

    median: Expression
    sd: Expression
    limit: Expression

    def cost(self, y: Expression, is_seen: Expression) -> Expression:
        return -y * log_upper_tail(self._excess(is_seen))

    def normal_form(self, y: Expression, is_seen: Expression) -> NormalForm:
        excess = self._excess(is_seen)
        hazard = exp(-0.5 * (excess * excess + LOG_2PI) - log_upper_tail(excess))
        return NormalForm(excess, y * hazard * (hazard - excess), -1 / maximum(hazard - excess, _TINY))

    def _excess(self, is_seen: Expression) -> Expression:
        return (log(self.median, is_seen) - log(self.limit, is_seen)) / self.sd

    @property
    def centre(self) -> Expression:
        return self.median
