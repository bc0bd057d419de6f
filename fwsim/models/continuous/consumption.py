"""What the predator eats along a path of abundances, as means over the time from the first survey to the last.

    kill_rate        f          prey for each predator, per time
    eaten            f P        prey, per time
    predation_rate   f P / N    kills for each prey, per time. Like r, it is instantaneous, and can exceed 1

Between surveys the prey follow their expected path, and that interval's noise builds up evenly.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from fwsim.models.continuous.dynamics import STEPS, Rates, expected_path, kills_per_prey
from fwsim.models.continuous.turnover import log_mean_decay
from fwsim.numerics import Array


def consumption(rates: Rates, log_prey: Array, predator: Array, gaps: Array, steps: int = STEPS) -> dict[str, Array]:
    """Return the kill rate, the predation rate and the amount eaten, each as [..., prey].

    `log_prey` is [..., survey, prey], and `predator` is [..., interval].
    """
    expected = expected_path(rates, log_prey[..., :-1, :], predator, gaps, steps)
    noise = log_prey[..., 1:, :] - expected[-1]
    elapsed = np.linspace(0, 1, len(expected))
    path = [state + share * noise for state, share in zip(expected, elapsed, strict=True)]
    log_risks = [np.log(kills_per_prey(rates, state)) for state in path]
    kills = _mean_of_exp([risk + state for risk, state in zip(log_risks, path, strict=True)])
    per_interval = {
        "kill_rate": kills,
        "predation_rate": _mean_of_exp(log_risks) * predator[..., None],
        "eaten": kills * predator[..., None],
    }
    return {kind: np.average(values, axis=-2, weights=gaps) for kind, values in per_interval.items()}


def level_alone(rates: Rates) -> Array:
    """Return the abundance at which a prey that limits itself settles when there is no predator."""
    return np.asarray(np.maximum(rates.r, 0) / rates.s)


def as_type_one(draws: Mapping[str, Array], gaps: Array) -> dict[str, Array]:
    """Rewrite the draws as a case of Eq. 2, which has neither handling nor crowding.

    The predator becomes the number of predators that are searching, and the prey grow as they would with no crowding.
    """
    rates = Rates.of(draws)
    if rates.is_linear:
        return dict(draws)
    path = expected_path(rates, draws["log_prey"][:, :-1], draws["predator"], gaps)
    risk = _mean_of_exp([np.log(kills_per_prey(rates, state)) for state in path]) * draws["predator"][..., None]
    changes = draws["log_prey"][:, 1:] - path[-1] + (rates.r[:, None] - risk) * gaps[:, None]
    log_prey = np.pad(changes.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    return dict(draws) | {"predator": risk[..., 0] / rates.c[:, :1], "log_prey": log_prey}


def _mean_of_exp(logs: list[Array]) -> Array:
    """Return the mean of exp(x) over an interval, where x runs in straight lines between evenly spaced values."""
    parts = [np.exp(later + log_mean_decay(later - earlier)) for earlier, later in itertools.pairwise(logs)]
    return np.asarray(sum(parts) / len(parts))
