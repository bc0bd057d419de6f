"""Simulates a fished stock under productivity regimes and a drifting predator field.

    B_t+1 = B_t (1 + productivity[S_t] − density_dependence B_t − predation (P_t − mean_field) + sigma ε_t − harvest)

A step is a year, ε is a standard normal AR(1) series, and S is a Markov chain on two regimes. The field P is the sum of
the predators' signals, whose logs are stationary AR(1) series with a common correlation.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.models.predator_field.fitter import Production, surplus_production
from fwsim.models.predator_field.settings import PredatorFieldSettings
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.numerics.streams import replicate_generator

_BURN_IN = 20
_MOST_ATTEMPTS = 200
_COLLAPSE = 1e-6  # of the starting biomass


@dataclass(frozen=True)
class Stock:
    """What is observed in each year, and the true regime."""

    signals: Array  # [year, predator]
    biomass: Array
    catch: Array
    is_high: NDArray[np.bool_] | None  # None if there are no regimes
    attempts: int

    @property
    def years(self) -> Array:
        return np.arange(1.0, len(self.biomass) + 1)

    def production(self) -> Production:
        surplus = surplus_production(self.biomass, self.catch)
        return Production(self.years[:-1], surplus, self.biomass[:-1], self.signals[:-1].sum(axis=1))


def mean_signals(settings: PredatorFieldSettings) -> Array:
    """Return each predator's mean signal. The j-th predator matters 1/j as much as the first."""
    shares = 1 / np.arange(1.0, settings.predators + 1)
    return settings.mean_field * shares / float(shares.sum())


def simulate_signals(settings: PredatorFieldSettings, years: int, random: np.random.Generator) -> Array:
    shocks = random.standard_normal((years, settings.predators + 1))
    shared = settings.predator_correlation
    logs = np.sqrt(shared) * shocks[:, :1] + np.sqrt(1 - shared) * shocks[:, 1:]
    return mean_signals(settings) * _lognormal_with_mean_1(
        _autocorrelated(logs, settings.predator_autocorrelation), settings.predator_sd
    )


def _autocorrelated(normals: Array, autocorrelation: float) -> Array:
    """Turn independent standard normals into an AR(1) series along their first axis, in place."""
    for year in range(1, len(normals)):
        normals[year] = autocorrelation * normals[year - 1] + np.sqrt(1 - autocorrelation**2) * normals[year]
    return normals


def simulate_stock(settings: PredatorFieldSettings, seed: int, replicate: int) -> Stock:
    """Simulate one stock, and draw it again if it collapses.

    Each source of noise has its own stream, so a longer series begins with the same years as a shorter one.
    """
    years = _BURN_IN + settings.sample_size + 1
    kept = slice(_BURN_IN, None)
    for attempt in range(1, _MOST_ATTEMPTS + 1):
        predators, regimes, growth, surveys = replicate_generator(seed, f"predator field {attempt}", replicate).spawn(4)
        signals = simulate_signals(settings, years, predators)
        is_high = _regimes(settings, regimes.random(years))
        rates = np.where(is_high, settings.productivity_high, settings.productivity_low) - settings.harvest_rate
        rates += settings.sigma * _autocorrelated(growth.standard_normal(years), settings.noise_autocorrelation)
        rates -= settings.predation * (signals.sum(axis=1) - settings.mean_field)
        biomass = _grow(settings, rates)
        if biomass is None:
            continue
        errors = surveys.standard_normal((years, settings.predators + 1))
        return Stock(
            signals=(signals * _lognormal_with_mean_1(errors[:, 1:], settings.signal_error))[kept],
            biomass=(biomass * _lognormal_with_mean_1(errors[:, 0], settings.biomass_error))[kept],
            catch=settings.harvest_rate * biomass[kept],
            is_high=is_high[kept] if settings.has_regimes else None,
            attempts=attempt,
        )
    likeliest_cause = "predation" if settings.predation else "sigma"
    raise SettingError(
        likeliest_cause,
        f"the stock collapsed in each of {_MOST_ATTEMPTS} runs. Lower predation, sigma, harvest_rate or "
        "productivity_high.",
    )


def _lognormal_with_mean_1(normals: Array, sd: float) -> Array:
    return np.exp(sd * normals - sd**2 / 2)


def _regimes(settings: PredatorFieldSettings, uniforms: Array) -> NDArray[np.bool_]:
    is_high = np.empty(len(uniforms), bool)
    high_probability = settings.share_high
    for year, uniform in enumerate(uniforms):
        is_high[year] = uniform < high_probability
        high_probability = settings.stay_high if is_high[year] else 1 - settings.stay_low
    return is_high


def _grow(settings: PredatorFieldSettings, rates: Array) -> Array | None:
    """Return the biomass in each year, starting from its equilibrium, or None if the stock collapses."""
    biomass = [(settings.mean_productivity - settings.harvest_rate) / settings.density_dependence]
    for rate in rates[:-1].tolist():
        biomass.append(biomass[-1] * (1 + rate - settings.density_dependence * biomass[-1]))
        if biomass[-1] < _COLLAPSE * biomass[0]:
            return None
    return np.array(biomass)
