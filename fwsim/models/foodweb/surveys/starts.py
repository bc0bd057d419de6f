"""Where the searches of a survey start. They never depend on the truth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fwsim.models.foodweb.responses import stem
from fwsim.models.foodweb.surveys.observations import Observations, over_rows
from fwsim.models.foodweb.web import Web
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp, portable_log
from fwsim.statespace.coordinates import Coordinates


class Regime(NamedTuple):
    """Pairs are for one focal prey, and for the rest. Each prey is focal in turn if they differ."""

    g: tuple[float, float]  # predation mortality at mean abundances, unless kills or diets show it
    saturation: tuple[float, float]  # c h x at mean abundances
    predator_survival: float
    crowding: float  # s N at mean abundances
    sd: tuple[float, float]  # of the process: the prey's, and the predator's


_OTHER_SD = 0.2
_INTERFERENCE = 0.3  # w P, over the rest of the response's denominator
# Two rounds for each of (has handling, has kills). They were picked for the optima that they add in a given
# time, on surveys with random parameters. Without kills there are more optima, each with another SD near zero.
_ROUNDS = {
    (False, False): (
        [Regime((0.03, 0.03), (0, 0), 0.8, 0.4, (0.03, 0.2)), Regime((0.3, 0.3), (0, 0), 0.5, 1, (0.2, 0.2))],
        [
            Regime((0.03, 0.03), (0, 0), 0.5, 0.4, (0.03, 0.03)),
            Regime((0.1, 0.1), (0, 0), 0.95, 0.4, (0.2, 0.03)),
            Regime((0.1, 0.1), (0, 0), 0.8, 1, (0.1, 0.1)),
        ],
    ),
    (False, True): (
        [Regime((0.1, 0.1), (0, 0), 0.95, 0.4, (0.2, 0.03)), Regime((1, 1), (0, 0), 0.8, 0.4, (0.1, 0.1))],
        [Regime((1, 1), (0, 0), 0.95, 0.1, (0.2, 0.2)), Regime((0.1, 0.1), (0, 0), 0.5, 0.4, (0.03, 0.2))],
    ),
    (True, False): (
        [Regime((0.1, 0.1), (1, 1), 0.8, 0.4, (0.1, 0.1)), Regime((0.1, 0.1), (3, 3), 0.1, 0.1, (0.2, 0.2))],
        [
            Regime((1, 0.05), (2, 2), 0.1, 0.1, (0.2, 0.2)),
            Regime((0.3, 0.3), (0.3, 0.3), 0.1, 0.1, (0.03, 0.2)),
            Regime((0.3, 0.3), (0.3, 0.3), 0.95, 1, (0.2, 0.2)),
            Regime((0.3, 0.3), (2, 2), 0.95, 1, (0.03, 0.2)),
        ],
    ),
    (True, True): (
        [Regime((0.1, 0.1), (3, 3), 0.8, 0.4, (0.03, 0.2))],
        [
            Regime((0.1, 0.1), (1, 1), 0.95, 0.1, (0.2, 0.03)),
            Regime((0.3, 0.3), (10, 10), 0.8, 0.1, (0.03, 0.2)),
            Regime((0.3, 0.3), (5, 0.01), 0.95, 0.4, (0.1, 0.1)),
        ],
    ),
}
_OVERCOMPENSATING = Regime((0.1, 0.1), (1, 1), 0.5, 1.8, (0.03, 0.2))  # counts that swing from step to step


def rounds_of_starts(seen: Observations, web: Web, is_thorough: bool) -> Sequence[list[Regime]]:
    """Beyond the fits that the rounds were picked on, every start is tried."""
    has_handling = web.response.has_handling
    is_usual = web.response.name not in ("typeIII", "ratio", "predator") and web.prey <= 2
    if is_usual and not is_thorough and seen.fitting.counting_error not in ("estimated", "negative_binomial"):
        return _ROUNDS[has_handling, seen.uses.kills]
    usual = [each for kills in (False, True) for some in _ROUNDS[has_handling, kills] for each in some]
    return [[*usual, _OVERCOMPENSATING]]


def starts_in(
    regimes: Sequence[Regime], seen: Observations, web: Web, log_mean: Array, coordinates: Coordinates
) -> Array:
    """[series, start, parameter]. `log_mean` is that of the true abundances."""
    prey, starts = web.prey, []
    ratios, mortality = _diet_ratios(seen, log_mean), _mortality(seen, log_mean)
    for regime in regimes:
        is_even = regime.g[0] == regime.g[1] and regime.saturation[0] == regime.saturation[1]
        for focal in range(1 if is_even else prey):
            g, saturation = (np.where(np.arange(prey) == focal, *pair) for pair in regime[:2])
            g = np.where(np.isnan(ratios), g, np.minimum(g.mean() * ratios, 3.0))
            g = np.where(np.isnan(mortality), g, mortality)
            starts.append(_start(regime, g, saturation * web.response.has_handling, web, coordinates))
    return np.stack(starts, axis=1)


def _diet_ratios(seen: Observations, log_mean: Array) -> Array:
    """[series, prey]: each prey's mortality over the mean of all, as the diets show it. NaN if there are none."""
    series, log_prey = seen.series, log_mean[:, :-1]
    if not seen.uses.diet:
        return np.full(log_prey.shape, np.nan)
    amounts = series.shares if series.items is None else series.items
    if amounts is None:
        logs = seen.starting(series.log_diet)
        log_eaten = over_rows(np.nan_to_num(logs)) / np.isfinite(logs).sum(axis=1)
    else:
        log_eaten = portable_log(over_rows(np.nan_to_num(seen.starting(amounts))) + 0.5)
    ratios = portable_exp(log_eaten - log_prey)
    return np.asarray(ratios / ratios.mean(axis=1, keepdims=True))


def _mortality(seen: Observations, log_mean: Array) -> Array:
    """[series, prey], at mean abundances, as the kills show it. NaN if there are none."""
    killed = portable_exp(seen.log_kill_rate + log_mean[:, -1:] - log_mean[:, :-1])
    return -portable_log(1 - np.clip(killed, 1e-9, 0.9))


def _start(regime: Regime, g: Array, saturation: Array, web: Web, coordinates: Coordinates) -> Array:
    """Every species is steady at its mean, and no covariate has any effect."""
    response = web.response
    w = _INTERFERENCE * (1 + saturation.sum()) if response.has_interference else 0.0
    c, b = g * (1 + saturation.sum() + w), regime.crowding if web.limits_itself else 0.0
    survival = regime.predator_survival if response.feeds_predator else 1.0
    epsilon = portable_exp(b) * (1 - survival) / (1 - portable_exp(-g)).sum(axis=1)
    in_units = {"mu": -portable_log(survival) - b, "w": w, "b": b} | {f"q_{name}": 1.0 for name in web.indices}
    in_units |= {effect.name: effect.nil for effect in web.effects}
    for i, (own_g, own_c) in enumerate(zip(g.T, c.T, strict=True), 1):
        losses = regime.crowding + own_g if response.lowers_prey else regime.crowding
        in_units |= {f"epsilon{i}": epsilon, f"r{i}": portable_exp(losses), f"s{i}": regime.crowding}
        in_units |= {f"c{i}": own_c, f"h{i}": saturation[i - 1] / own_c}
    start = np.empty(coordinates.unit.shape)
    for place, name in enumerate(coordinates.names):
        if name in in_units:
            start[:, place] = in_units[name] * coordinates.unit[:, place]
        elif stem(name) == "diet_bias":
            start[:, place] = 1.0
        elif stem(name) == "sigma":
            start[:, place] = regime.sd[name == "sigma_P"]
        else:
            start[:, place] = _OTHER_SD**2 if stem(name).endswith("_phi") else _OTHER_SD
    return start
