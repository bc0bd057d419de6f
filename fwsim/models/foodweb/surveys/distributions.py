"""The distributions that a survey needs besides the engine's own."""

import math
from dataclasses import dataclass

from fwsim.numerics.criteria import LOG_2PI
from fwsim.statespace.distributions import Distribution, NormalForm, Poisson
from fwsim.statespace.expressions import ZERO, Expression, log, maximum, sqrt, where
from fwsim.statespace.special import log_ways


def _x_log_x(x: Expression) -> Expression:
    return x * log(x, wherever=x)


@dataclass(frozen=True)
class Tether(Distribution):
    """Holds a first state with no count above 0 near a guess at its log. It is a penalty, and no density.

    Without it, a candidate would gain likelihood without limit by making that state irrelevant.
    """

    abundance: Expression
    sd: Expression

    def cost(self, y: Expression, is_seen: Expression) -> Expression:
        return 0.5 * ((log(self.abundance) - y) / self.sd) ** 2

    def normal_form(self, y: Expression, is_seen: Expression) -> NormalForm:
        return NormalForm(log(self.abundance), self.sd**-2, y - log(self.abundance))

    @property
    def centre(self) -> Expression:
        return log(self.abundance)


@dataclass(frozen=True)
class Scatter(Distribution):
    """The sum of squares of repeat counts about their mean, in logs."""

    freedom: Expression
    sd: Expression

    def cost(self, y: Expression, is_seen: Expression) -> Expression:
        return 0.5 * y / self.sd**2 + self.freedom * log(self.sd)

    def normal_form(self, y: Expression, is_seen: Expression) -> NormalForm:
        return NormalForm(ZERO, self.sd**-2, ZERO, log(self.sd), sqrt(2 * y))

    @property
    def centre(self) -> Expression:
        return self.freedom * self.sd**2


@dataclass(frozen=True)
class Split(Distribution):
    """Binomial, with the odds of `focal` to `rest`. A multinomial is a chain of these, each against the rest."""

    trials: Expression
    focal: Expression
    rest: Expression

    def cost(self, y: Expression, is_seen: Expression) -> Expression:
        return self._misfit(y, is_seen) - log_ways(self.trials, y)

    def _misfit(self, y: Expression, is_seen: Expression) -> Expression:
        of_each = y * log(self.focal, is_seen) + (self.trials - y) * log(self.rest, is_seen)
        return self.trials * log(self.focal + self.rest, is_seen) - of_each

    def normal_form(self, y: Expression, is_seen: Expression) -> NormalForm:
        weight = self.centre * self.rest / (self.focal + self.rest)
        log_odds = log(self.focal, is_seen) - log(self.rest, is_seen)
        return NormalForm(log_odds, weight, (y - self.centre) / maximum(weight, 1e-30))

    @property
    def centre(self) -> Expression:
        return self.trials * self.focal / (self.focal + self.rest)


def _quasi_cost(half_deviance: Expression, sd: Expression) -> Expression:
    """Extended quasi-likelihood (Nelder & Pregibon 1987), less the part that the observation alone decides."""
    return half_deviance / sd**2 + (log(sd) + 0.5 * LOG_2PI)


def _quasi_form(form: NormalForm, weight: Expression, sd: Expression) -> NormalForm:
    return NormalForm(form.gap, weight / sd**2, form.residual, log(sd), math.sqrt(2) * form.residual)


@dataclass(frozen=True)
class QuasiSplit(Split):
    """Shares, as items in a sample of unknown size, 1 / sd²."""

    sd: Expression

    def cost(self, y: Expression, is_seen: Expression) -> Expression:
        saturated = _x_log_x(y) + _x_log_x(self.trials - y) - _x_log_x(self.trials)
        return _quasi_cost(self._misfit(y, is_seen) + saturated, self.sd)

    def normal_form(self, y: Expression, is_seen: Expression) -> NormalForm:
        form = super().normal_form(y, is_seen)
        return _quasi_form(form, form.weight, self.sd)


@dataclass(frozen=True)
class QuasiPoisson(Distribution):
    """A rate whose variance is in proportion to its mean, with a CV of `cv` where that is `typical`."""

    mean: Expression
    cv: Expression
    typical: Expression

    def cost(self, y: Expression, is_seen: Expression) -> Expression:
        half_deviance = (self.mean - y * log(self.mean, is_seen) + (_x_log_x(y) - y)) / self.typical
        return _quasi_cost(half_deviance, self.cv) + 0.5 * log(self.typical * where(y, y, self.typical))

    def normal_form(self, y: Expression, is_seen: Expression) -> NormalForm:
        return _quasi_form(Poisson(self.mean).normal_form(y, is_seen), self.mean / self.typical, self.cv)

    @property
    def centre(self) -> Expression:
        return self.mean
