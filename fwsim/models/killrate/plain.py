"""The model in plain NumPy, for the simulator, plots and remarks. Tests hold the kernels to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln, gammaln, logsumexp, softmax, xlogy

from fwsim.models.feeding.responses import availability, feeding_rate
from fwsim.models.killrate import blocks
from fwsim.models.killrate.blocks import POWERS, Effects, Shifts
from fwsim.models.killrate.candidates import DEPLETING, DISPERSIONS, ON_LOGS, ON_RATES, Response, numbered
from fwsim.models.killrate.observations import observations
from fwsim.models.killrate.parameters import Coordinate
from fwsim.models.killrate.records import Records
from fwsim.numerics import Array

_EFFECTS = np.linspace(-8, 8, 129)  # of a block, in SDs


def _each_prey(values: Mapping[str, Any], stem: str, prey: int) -> Array:
    """[prey, row or 1]."""
    if prey == 1:
        return np.reshape(values[stem], (1, -1))
    each = [np.atleast_1d(values[numbered(stem, i, prey)]) for i in range(prey)]
    return np.stack(np.broadcast_arrays(*each))


def _feeding(records: Records, response: Response, values: Mapping[str, Any], density: Array) -> tuple[Array, Any]:
    """The rates of encounter and the handling times, with interference folded into them."""
    prey = len(density)
    predator = None
    if records.predator is not None and response.uses_predator and not response.extra:
        predator = np.where(records.is_fed, records.predator, 1.0)
    m: Array | float = 1.0
    if response.estimates_m:
        m = _each_prey(values, "m", prey)
    if response.extra == "theta":
        theta = values["theta"]
    else:
        theta = response.theta
    x = availability(density, predator, theta, m)
    if response.is_inverse:
        return np.asarray(values["c"] / (1 + values["d"] * x)), 0.0
    if response.extra == "b":
        preference = density ** values["b"]
        x = density.sum(axis=0) * preference / np.maximum(preference.sum(axis=0), 1e-300)
    encounters = _each_prey(values, response.stems[0], prey) * x
    handling: Array | float = 0.0
    if response.saturates:
        handling = _each_prey(values, "h", prey)
    if response.extra == "w":
        crowding = 1 + values["w"] * records.competitors()[0]
        if response.name == "crowley_martin":
            handling = handling * crowding
        return encounters / crowding, handling
    if response.extra == "d":
        felt = density
        if response.is_from_frair:  # the attack rate stays as it was at the start
            felt = records.prey[0]
            encounters = values["a"] * felt * density
        return encounters / (1 + values["d"] * felt ** (3 - response.theta)), handling
    return encounters, handling


def expected_rates(records: Records, response: Response, values: Mapping[str, Any], depletes: bool) -> Array:
    """Kills per predator per unit of time, as [prey, row], for the first data set. A value may be one for each row.

    An inverse response is c / (1 + d x), with x of the other prey. The rest are cases of `feeding.responses`.
    With depletion of one prey, the rate is the mean over a trial of effort E in which N are offered. Integrating gives
    g(p) + a x h p = a x E / N for the share eaten, where g(p) is −ln(1 − p) if θ = 1 (Rogers) and p / (1 − p) if θ = 2.
    """
    density = records.driver(response)[0]
    encounters, handling = _feeding(records, response, values, density)
    if not depletes:
        return np.asarray(feeding_rate(encounters, handling, axis=0))
    assert records.effort is not None
    low, high = np.zeros_like(encounters), np.ones_like(encounters)
    for _ in range(52):  # bisection, to the last bit that keeps p below 1
        p = (low + high) / 2
        if response.theta == 1:
            searching = -np.log1p(-p)
        else:
            searching = p / (1 - p)
        is_short = searching + encounters * handling * p < encounters * records.effort / density
        low, high = np.where(is_short, p, low), np.where(is_short, high, p)
    return np.asarray((low + high) / 2 * density / records.effort)


def expected_kills(records: Records, response: Response, values: Mapping[str, Any], depletes: bool) -> Array:
    """Prey that are eaten or die, as [prey, row], or the rate if there is no effort. dN/dt = −P f − mortality × N."""
    from scipy.integrate import odeint

    offered = records.prey[0]
    if records.effort is None:
        effort = 1.0
    else:
        effort = records.effort[0]
    prey, has_mortality = len(offered), numbered("mortality", 0, len(offered)) in values
    if has_mortality:
        dying = _each_prey(values, "mortality", prey) * np.asarray(records.arenas.duration)
    else:
        dying = 0.0
    if depletes and response.name == "frair_typeI":
        eaten = np.minimum(_each_prey(values, "a", prey) * effort, 1.0)
        return np.asarray(offered * (1 - (1 - eaten) * np.exp(-dying)))
    has_closed_form = prey == 1 and not has_mortality and response.extra not in ("theta", "d") and records.is_fed.all()
    if not depletes or (has_closed_form and offered.all()):
        return np.asarray(expected_rates(records, response, values, depletes) * effort + dying * offered)

    def change(shares: Array, _time: float) -> Array:
        left = np.maximum(shares.reshape(-1, prey).T, 0.0) * offered
        lost = effort * feeding_rate(*_feeding(records, response, values, left), axis=0) + dying * left
        return np.asarray(-lost / np.where(offered > 0, offered, 1.0)).T.ravel()

    band = {"ml": prey - 1, "mu": prey - 1}  # arenas do not affect each other
    left = odeint(change, np.ones(offered.size), [0, 1], rtol=1e-9, atol=1e-11, mxstep=200_000, **band)[-1]
    return np.asarray(offered * (1 - np.clip(left.reshape(-1, prey).T, 0, 1)))


@dataclass(frozen=True)
class Fitted:
    """A candidate with values for its coordinates: an estimate, or a study's truth."""

    response: Response
    coordinates: list[Coordinate]
    values: Mapping[str, Any]
    likelihood: str
    random: Effects = ()

    @property
    def depletes(self) -> bool:
        return self.likelihood in DEPLETING

    def mean(self, records: Records, shifts: Shifts | None = None) -> Array:
        """[prey, row]: a rate or a count, or a lognormal rate's median. With no `shifts`, it is a typical block's."""
        prey = records.prey.shape[1]
        values = {each.name: self.values[each.name] for each in self.coordinates if each.term is None}
        for each in self.coordinates:
            base = numbered(each.stem, each.prey, prey)
            if each.term:
                values[base] = values[base] * np.exp(each.at(self.values[each.name]) * each.column(records))
                continue
            for target, shift in (shifts or {}).items():
                values[base] = values[base] * np.exp(POWERS[target].get(each.stem, 0) * shift)
        if self.likelihood in ON_RATES:
            return expected_rates(records, self.response, values, depletes=False)
        return expected_kills(records, self.response, values, self.depletes)

    def dispersion(self, prey: int) -> Array:
        """[prey, 1]: σ, c, φ or ρ, and 0 if the likelihood has none."""
        stem = DISPERSIONS.get(self.likelihood)
        if stem:
            return _each_prey(self.values, stem, prey)
        return np.zeros((prey, 1))

    def variance(self, records: Records, mean: Array) -> Array:
        """Of one arena, given its block."""
        return variance_of(self.likelihood, mean, records.prey[0], self.dispersion(len(mean)))

    def _row_logliks(self, records: Records, shifts: Shifts | None = None) -> Array:
        y, weight, pooled = (each[0] for each in observations(records, self.likelihood))
        mean, offered = self.mean(records, shifts)[..., None] * pooled, records.prey[0][..., None]
        dispersion, total = self.dispersion(len(mean))[..., None], offered * pooled
        with np.errstate(all="ignore"):
            if self.likelihood == "least_squares":
                terms = (
                    -((y - mean) ** 2) / (2 * pooled * dispersion**2) - np.log(2 * np.pi * dispersion**2 / pooled) / 2
                )
            elif self.likelihood == "lognormal":
                terms = -(np.log(y / mean) ** 2) / (2 * dispersion**2) - np.log(2 * np.pi * dispersion**2) / 2
            elif self.likelihood == "gamma":
                shape = dispersion**-2
                terms = shape * (np.log(shape * y / mean) - y / mean) - gammaln(shape)
            elif self.likelihood == "poisson":
                terms = xlogy(y, mean) - mean
            elif self.likelihood == "negative_binomial":
                size = pooled / dispersion
                terms = (
                    gammaln(y + size) - gammaln(size) - size * np.log1p(mean / size) + xlogy(y, mean / (size + mean))
                )
            elif self.likelihood == "binomial":
                terms = xlogy(y, mean / total) + xlogy(total - y, np.maximum(1 - mean / total, 1e-300))
            else:
                rho = dispersion * np.where(pooled > 1, np.maximum((offered - 1) / (total - 1), 1e-6), 1.0)
                shapes = np.maximum([mean / total, 1 - mean / total], 1e-100) * (1 / rho - 1)
                terms = betaln(y + shapes[0], total - y + shapes[1]) - betaln(*shapes)
            terms = terms + log_constant(self.likelihood, y, total)
        return np.asarray((np.where(weight > 0, terms, 0.0) * weight).sum(axis=(0, 2)))

    def loglik(self, records: Records) -> float:
        if len(self.random) > 1:
            return self.laplace_loglik(records)
        if self.random:
            return self._loglik_on_a_grid(records)
        return float(self._row_logliks(records).sum())

    def _loglik_on_a_grid(self, records: Records) -> float:
        [effect], size = self.random, records.prey.shape[2]
        repeated = records.rows(np.tile(np.arange(size), len(_EFFECTS)))
        shifts = {effect.target: np.repeat(_EFFECTS, size) * self.values[effect.name]}
        rows = self._row_logliks(repeated, shifts).reshape(-1, size)
        in_blocks = np.array([np.bincount(records.arenas.blocks[effect.column], each) for each in rows])
        return float(logsumexp(in_blocks + np.log(softmax(-(_EFFECTS**2) / 2))[:, None], axis=0).sum())

    def laplace_loglik(self, records: Records) -> float:
        from scipy.optimize import minimize

        loadings = blocks.loadings(records, self.random, self.values)

        def loss(scores: Array) -> float:
            return float(scores @ scores / 2 - self._row_logliks(records, blocks.shifts_at(loadings, scores)).sum())

        steps = 0.01 * np.eye(sum(blocks.block_counts(records, self.random)))
        mode = minimize(loss, 0 * steps[0], jac="3-point", options={"gtol": 1e-4}).x
        hessian = [
            [loss(mode + u + v) + loss(mode - u - v) - loss(mode + u - v) - loss(mode - u + v) for v in steps]
            for u in steps
        ]
        return float(-loss(mode) - np.linalg.slogdet(np.array(hessian) / 0.02**2)[1] / 2)


def deviations(likelihood: str, observed: Array, mean: Array) -> Array:
    """Observed less expected, with the variance that `variance_of` gives. A lognormal rate's is from the logs."""
    if likelihood != "lognormal":
        return observed - mean
    is_there = (observed > 0) & (mean > 0)
    return np.asarray(mean * np.log(np.where(is_there, observed, 1.0) / np.where(is_there, mean, 1.0)))


def variance_of(likelihood: str, mean: Array, offered: Array, dispersion: Array | float) -> Array:
    if likelihood == "least_squares":
        return np.broadcast_to(dispersion**2, mean.shape)
    if likelihood in ON_LOGS:
        return np.asarray((dispersion * mean) ** 2)
    if likelihood in DEPLETING:
        return np.asarray(mean * (1 - mean / np.maximum(offered, 1e-300)) * (1 + (offered - 1) * dispersion))
    return np.asarray(mean + dispersion * mean**2)


def log_constant(likelihood: str, y: Array, offered: Array) -> Array:
    """The part of a log-likelihood that has no parameters. Γ extends it to counts that are not whole."""
    if likelihood in ON_LOGS:
        return -np.log(np.where(y > 0, y, 1.0))
    if likelihood in DEPLETING:
        return np.asarray(gammaln(offered + 1) - gammaln(y + 1) - gammaln(offered - y + 1))
    if likelihood == "least_squares":
        return np.zeros_like(y)
    return np.asarray(-gammaln(y + 1))
