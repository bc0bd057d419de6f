"""Where the searches of a survey start. They never depend on the truth."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fwsim.models.foodweb.parameters import ParameterName, kind_of
from fwsim.models.foodweb.surveys.observations import Observations, over_rows
from fwsim.models.foodweb.web import Web
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp, portable_log
from fwsim.statespace.coordinates import Coordinates


class Regime(NamedTuple):
    """A kind of food web, from which a start is made.

    `g` and `saturation` have a value for one focal prey, and one for the rest. If these differ, each prey
    is focal in turn.
    """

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
    """The regimes of each round. A fit of a kind that the rounds were not picked on tries them all at once."""
    has_handling = web.response.has_handling
    is_usual = web.response.name not in ("typeIII", "ratio", "predator") and web.prey <= 2
    if is_usual and not is_thorough and seen.fitting.counting_error not in ("estimated", "negative_binomial"):
        return _ROUNDS[has_handling, seen.uses.kills]
    usual = itertools.chain(*_ROUNDS[has_handling, False], *_ROUNDS[has_handling, True])
    return [[*usual, _OVERCOMPENSATING]]


def starts_in(
    regimes: Sequence[Regime], seen: Observations, web: Web, log_mean: Array, coordinates: Coordinates
) -> Array:
    """[series, start, parameter]. `log_mean` is that of the true abundances."""
    prey, starts = web.prey, []
    ratios, mortality = _diet_ratios(seen, log_mean), _mortality(seen, log_mean)
    for regime in regimes:
        is_even = regime.g[0] == regime.g[1] and regime.saturation[0] == regime.saturation[1]
        for focal in range(prey):
            g, saturation = (np.where(np.arange(prey) == focal, *pair) for pair in regime[:2])
            g = np.where(np.isnan(ratios), g, np.minimum(g.mean() * ratios, 3.0))
            g = np.where(np.isnan(mortality), g, mortality)
            if not web.response.has_handling:
                saturation = np.zeros(prey)
            starts.append(_start(regime, g, saturation, web, coordinates))
            if is_even:
                break
    return np.stack(starts, axis=1)


def _diet_ratios(seen: Observations, log_mean: Array) -> Array:
    """[series, prey]: each prey's mortality over the mean of all, as the diets show it. NaN if there are none."""
    series, log_prey = seen.series, log_mean[:, :-1]
    if not seen.uses.diet:
        return np.full(log_prey.shape, np.nan)
    amounts = series.items
    if amounts is None:
        amounts = series.shares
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
    """[series, parameter]: a start at which every species is steady at its mean, and no covariate has any effect."""
    in_units = _steady_values(regime, g, saturation, web)
    start = np.empty(coordinates.unit.shape)
    for place, name in enumerate(coordinates.names):
        if name in in_units:
            start[:, place] = in_units[name] * coordinates.unit[:, place]
        else:
            start[:, place] = _start_of_an_error(regime, name)
    return start


def _steady_values(regime: Regime, g: Array, saturation: Array, web: Web) -> dict[str, Array | float]:
    """The parameters of the dynamics, in the units of the search."""
    response = web.response
    interference, self_limitation, survival = 0.0, 0.0, 1.0
    if response.has_interference:
        interference = _INTERFERENCE * (1 + saturation.sum())
    if web.limits_itself:
        self_limitation = regime.crowding
    if response.feeds_predator:
        survival = regime.predator_survival
    attack = g * (1 + saturation.sum() + interference)
    epsilon = portable_exp(self_limitation) * (1 - survival) / (1 - portable_exp(-g)).sum(axis=1)

    values: dict[str, Array | float] = {"w": interference, "b": self_limitation}
    values["mu"] = -portable_log(survival) - self_limitation
    values |= {f"q_{name}": 1.0 for name in web.indices}
    values |= {effect.name: effect.nil for effect in web.effects}
    for i in range(web.prey):
        losses: Array | float = regime.crowding
        if response.lowers_prey:
            losses = regime.crowding + g[:, i]
        of_prey = {
            "epsilon": epsilon,
            "r": portable_exp(losses),
            "s": regime.crowding,
            "c": attack[:, i],
            "h": saturation[i] / attack[:, i],
        }
        values |= {f"{kind}{i + 1}": value for kind, value in of_prey.items()}
    return values


def _start_of_an_error(regime: Regime, name: str) -> float:
    """The start of an SD, an overdispersion or a bias."""
    prey_sd, predator_sd = regime.sd
    if name == "sigma_P":
        return predator_sd
    if kind_of(name) == "sigma":
        return prey_sd
    if kind_of(name) == "diet_bias":
        return 1.0
    if ParameterName.of(name).is_overdispersion:
        return _OTHER_SD**2
    return _OTHER_SD
