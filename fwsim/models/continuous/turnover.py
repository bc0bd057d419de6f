"""The diet that a tissue records (Eq. 3). Works on NumPy's arrays and on JAX's.

Between two surveys Δ apart, a prey's abundance is taken to move exponentially from one state to the next, as it
does under Eq. 2. What is eaten at time s still counts for exp(−λ (Δ − s)) at the second survey, so the tissue holds

    c P ∫ exp(−λ (Δ − s)) N(s) ds = c P Δ N(Δ) (1 − exp(−z)) / z,    where z = λ Δ + log N(Δ) − log N(0).

P and Δ are the same for every prey, and cancel from the shares.
"""

import math
from typing import Any

from fwsim.tables.times import DAYS_IN

_SHORTEST_HALF_LIFE = 1e-12  # days; stands for 0


def turnover_rate(half_life: float, time_unit: str) -> float:
    """Return the tissue's turnover rate λ, per unit of time, from its half-life in days."""
    return math.log(2) * DAYS_IN[time_unit] / max(half_life, _SHORTEST_HALF_LIFE)


def log_mean_decay(z: Any) -> Any:
    """log((1 − exp(−z)) / z), with no overflow, and with a true value and gradient at 0."""
    xp = z.__array_namespace__()
    is_small = xp.abs(z) < 1e-4
    size = xp.where(is_small, 1.0, xp.abs(z))
    return xp.where(is_small, z * (z / 24 - 0.5), xp.maximum(-z, 0) + xp.log(-xp.expm1(-size) / size))


def tissue_shares(log_prey: Any, log_intake: Any, gaps: Any, turnover: Any) -> Any:
    """Return each prey's share of the tissue, as [survey, prey], from `log_prey` of that shape.

    `log_intake` is the log of c × digestible mass. Before the first survey, abundances are taken as steady.
    """
    xp = log_prey.__array_namespace__()
    memory = log_mean_decay(turnover * gaps[:, None] + log_prey[1:] - log_prey[:-1])
    log_eaten = log_intake + log_prey + xp.concat([xp.zeros_like(log_prey[:1]), memory])
    eaten = xp.exp(log_eaten - log_eaten.max(axis=1, keepdims=True))
    return eaten / eaten.sum(axis=1, keepdims=True)
