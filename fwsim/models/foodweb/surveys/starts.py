"""Where the searches of a survey start, in the units of `Coordinates`. They never depend on the truth."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fwsim.models.foodweb.coordinates import Coordinates, handling_coordinate
from fwsim.models.foodweb.responses import Response, stem
from fwsim.models.foodweb.surveys import terms
from fwsim.models.foodweb.surveys.packing import Packed
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp, portable_log


class Regime(NamedTuple):
    """Pairs are for one focal prey, and for the rest. Each prey is focal in turn if they differ."""

    g: tuple[float, float]  # predation mortality at mean abundances, unless kills or diets show it
    saturation: tuple[float, float]  # c h x at mean abundances
    predator_survival: float
    crowding: float  # s N at mean abundances
    sd: tuple[float, float]  # of the process: the prey's, and the predator's


_OTHER_SD = 0.2
_INTERFERENCE = 0.3  # w P, over the rest of the response's denominator
# Two rounds for each of (has handling, has kills). They were picked from 36 for the optima that they add in a given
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
        [Regime((1, 0.05), (2, 2), 0.1, 0.1, (0.2, 0.2))],
        [
            Regime((0.3, 0.3), (0.3, 0.3), 0.1, 0.1, (0.03, 0.2)),
            Regime((0.3, 0.3), (0.3, 0.3), 0.95, 1, (0.2, 0.2)),
            Regime((0.3, 0.3), (2, 2), 0.95, 1, (0.03, 0.2)),
        ],
    ),
    (True, True): (
        [Regime((0.1, 0.1), (1, 1), 0.95, 0.1, (0.2, 0.03))],
        [Regime((0.3, 0.3), (10, 10), 0.8, 0.1, (0.03, 0.2)), Regime((0.3, 0.3), (5, 0.01), 0.95, 0.4, (0.1, 0.1))],
    ),
}


def rounds_of_starts(packed: Packed, response: Response, coordinates: Coordinates) -> Iterator[Array]:
    """Each is [series, start, parameter]. Beyond the fits that the rounds were picked on, every start is tried."""
    rounds: Sequence[list[Regime]] = _ROUNDS[response.has_handling, packed.has_kills]
    is_usual = response.name in ("typeI", "typeII") and packed.log_mean.shape[1] <= 3
    if not is_usual or "abundance_sd_P" in coordinates.names:
        rounds = [[each for kills in (False, True) for some in _ROUNDS[response.has_handling, kills] for each in some]]
    return (starts_in(regimes, packed, response, coordinates) for regimes in rounds)


def starts_in(regimes: Sequence[Regime], packed: Packed, response: Response, coordinates: Coordinates) -> Array:
    prey, starts = packed.log_mean.shape[1] - 1, []
    for regime in regimes:
        is_even = regime.g[0] == regime.g[1] and regime.saturation[0] == regime.saturation[1]
        for focal in range(1 if is_even else prey):
            g, saturation = (np.where(np.arange(prey) == focal, *pair) for pair in regime[:2])
            starts.append(
                _start(regime, _informed(packed, g), saturation * response.has_handling, response, coordinates)
            )
    return np.stack(starts, axis=1)


def _informed(packed: Packed, g: Array) -> Array:
    """[series, prey]. Kills give each prey's mortality, and diets give their ratios."""
    kills, effort, items, log_share = (
        packed.rows[:, :, field, :-1].cumsum(axis=1)[:, -1]
        for field in (terms.KILLS, terms.EFFORT, terms.ITEMS, terms.LOG_SHARE)
    )
    diets = np.count_nonzero(packed.rows[:, :, terms.SHARE_WEIGHT, :1], axis=1)
    ratios = np.where(items.any(axis=1, keepdims=True), (items + 0.5) / packed.rows[:, 0, terms.UNIT, :-1], 1.0)
    ratios = np.where(diets > 0, portable_exp(log_share / np.maximum(diets, 1)), ratios)
    from_diet = np.minimum(g.mean() * ratios / ratios.mean(axis=1, keepdims=True), 3.0)
    g = np.where(items.any(axis=1, keepdims=True) | (diets > 0), from_diet, g)
    killed = np.clip((kills + 0.5) / np.where(effort > 0, effort, 1.0), 1e-9, 0.9)
    return np.where(effort > 0, -portable_log(1 - killed), g)


def _start(regime: Regime, g: Array, saturation: Array, response: Response, coordinates: Coordinates) -> Array:
    """Every species is steady at its mean."""
    ones, prey = np.ones((len(g), 1)), g.shape[1]
    w = _INTERFERENCE * (1 + saturation.sum()) if response.has_interference else 0.0
    c = g * (1 + saturation.sum() + w)
    epsilon = (1 - regime.predator_survival) / (1 - portable_exp(-g)).sum(axis=1, keepdims=True) + 0 * g
    logged = np.c_[portable_log(c), handling_coordinate(np.c_[saturation / c, w * ones])]
    dynamics = np.c_[epsilon, regime.predator_survival * ones, regime.crowding + g, regime.crowding + 0 * g, logged]
    count = len(response.parameters(prey))
    sds = [regime.sd[name == "sigma_P"] if stem(name) == "sigma" else _OTHER_SD for name in coordinates.names]
    return np.hstack([dynamics[:, :count], coordinates.to_search(sds * ones)[:, count:]])
