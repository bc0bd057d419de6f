"""Simulates one replicate: densities from a cycle or from lists, and then kills."""

import dataclasses

import numpy as np

from fwsim.models.killrate.plain import expected_rates
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.rows import Indices
from fwsim.models.killrate.settings import MAX_COUNT, KillRateSettings
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.numerics.streams import replicate_generator


def _listed(given: float | list[float], rows: Indices) -> Array:
    return np.take(np.array(given, np.float64, ndmin=1), rows, mode="wrap")[None]


def _densities(settings: KillRateSettings, rows: Indices, seed: int, replicate: int) -> list[Array | None]:
    """The prey, the other prey and the predator, each as [1, row]."""
    if settings.prey:
        lists = (settings.prey, settings.other_prey, settings.predator)
        return [_listed(given, rows) if given else None for given in lists]
    random = replicate_generator(seed, "killrate densities", replicate)
    time = random.random() * settings.period + np.arange(settings.rows)[:, None]
    lags = np.array([0.0, settings.other_prey_lag, settings.predator_lag])
    low, high = np.log([settings.prey_range, settings.other_prey_range, settings.predator_range]).T
    height = (1 + np.sin(2 * np.pi * (time - lags) / settings.period)) / 2
    logs = low + (high - low) * height + settings.density_sd * random.standard_normal(height.shape)
    return [np.exp(column)[None] for column in logs.T]


def simulate(settings: KillRateSettings, seed: int, replicates: range) -> Records:
    rows = settings.listed_rows()
    return Records.join([_simulate_replicate(settings, rows, seed, replicate) for replicate in replicates])


def _simulate_replicate(settings: KillRateSettings, rows: Indices, seed: int, replicate: int) -> Records:
    prey, other_prey, predator = _densities(settings, rows, seed, replicate)
    assert prey is not None
    effort = _listed(settings.effort, rows)
    design = Records(prey[None], np.zeros_like(prey[None]), effort, other_prey, predator)
    rate = expected_rates(design, settings.form, settings.values, depletes=settings.sampling == "trials")
    if (rate * effort).max() > MAX_COUNT / 2:
        key = str(settings.form.slots[0])
        raise SettingError(key, f"a predator would kill {rate.max():.3g} prey per unit of time. Check the units.")

    random = replicate_generator(seed, "killrate kills", replicate)
    if settings.sampling == "rates":
        # A gamma variate has the mean and the constant SD that least squares assumes, and is never negative.
        rates = random.standard_gamma((rate / settings.rate_sd) ** 2) * settings.rate_sd**2 / np.maximum(rate, 1e-300)
        return dataclasses.replace(design, kills=rates[None], effort=None)
    if settings.sampling == "counts":
        kills = random.poisson(rate * effort)
    else:
        kills = random.binomial(prey.astype(np.int64), np.minimum(rate * effort / prey, 1.0))
    return dataclasses.replace(design, kills=kills[None].astype(np.float64))
