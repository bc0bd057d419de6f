"""Where the searches of a survey start. They never depend on the truth."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fwsim.models.foodweb.responses import Response, stem
from fwsim.models.foodweb.surveys.observations import Observations, over_rows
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


def rounds_of_starts(
    seen: Observations, response: Response, coordinates: Coordinates, is_thorough: bool
) -> Iterator[Array]:
    """Each is [series, start, parameter]. Beyond the fits that the rounds were picked on, every start is tried."""
    rounds: Sequence[list[Regime]] = _ROUNDS[response.has_handling, seen.uses.kills]
    is_usual = response.name in ("typeI", "typeII") and seen.series.prey <= 2
    if is_thorough or not is_usual or "abundance_sd_P" in coordinates.names:
        rounds = [[each for kills in (False, True) for some in _ROUNDS[response.has_handling, kills] for each in some]]
    return (starts_in(regimes, seen, response, coordinates) for regimes in rounds)


def starts_in(regimes: Sequence[Regime], seen: Observations, response: Response, coordinates: Coordinates) -> Array:
    prey, starts = seen.series.prey, []
    ratios, mortality = _diet_ratios(seen), _mortality(seen)
    for regime in regimes:
        is_even = regime.g[0] == regime.g[1] and regime.saturation[0] == regime.saturation[1]
        for focal in range(1 if is_even else prey):
            g, saturation = (np.where(np.arange(prey) == focal, *pair) for pair in regime[:2])
            g = np.where(np.isnan(ratios), g, np.minimum(g.mean() * ratios, 3.0))
            g = np.where(np.isnan(mortality), g, mortality)
            starts.append(_start(regime, g, saturation * response.has_handling, response, coordinates))
    return np.stack(starts, axis=1)


def _diet_ratios(seen: Observations) -> Array:
    """[series, prey]: each prey's mortality over the mean of all, as the diets show it. NaN if there are none."""
    series, log_prey = seen.series, seen.log_mean[:, :-1]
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


def _mortality(seen: Observations) -> Array:
    """[series, prey], at mean abundances, as the kills show it. NaN if there are none."""
    series, log_prey = seen.series, seen.log_mean[:, :-1]
    kills = series.kills if series.rates is None else series.rates
    if kills is None or not seen.uses.kills:
        return np.full(log_prey.shape, np.nan)
    effort = np.ones(kills.shape) if series.effort is None else series.effort[..., None]
    is_used = np.isfinite(kills) & (effort > 0) & seen.is_real[..., None]
    kills, effort = (over_rows(np.where(is_used, each, 0.0)) for each in (kills, effort))
    killed = (kills + 0.5 * (series.rates is None)) / effort * portable_exp(seen.log_mean[:, -1:] - log_prey)
    return np.where(effort > 0, -portable_log(1 - np.clip(killed, 1e-9, 0.9)), np.nan)


def _start(regime: Regime, g: Array, saturation: Array, response: Response, coordinates: Coordinates) -> Array:
    """Every species is steady at its mean."""
    w = _INTERFERENCE * (1 + saturation.sum()) if response.has_interference else 0.0
    c = g * (1 + saturation.sum() + w)
    epsilon = (1 - regime.predator_survival) / (1 - portable_exp(-g)).sum(axis=1)
    in_units = {"mu": -portable_log(regime.predator_survival), "w": w}
    for i, (own_g, own_c) in enumerate(zip(g.T, c.T, strict=True), 1):
        in_units |= {f"epsilon{i}": epsilon, f"r{i}": portable_exp(regime.crowding + own_g), f"s{i}": regime.crowding}
        in_units |= {f"c{i}": own_c, f"h{i}": saturation[i - 1] / own_c}
    start = np.empty(coordinates.unit.shape)
    for place, name in enumerate(coordinates.names):
        if name in in_units:
            start[:, place] = in_units[name] * coordinates.unit[:, place]
        elif stem(name) == "sigma":
            start[:, place] = regime.sd[name == "sigma_P"]
        else:
            start[:, place] = _OTHER_SD
    return start
