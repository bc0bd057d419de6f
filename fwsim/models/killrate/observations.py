"""What enters the likelihood: each arena's kills, or stand-ins for the arenas behind a published mean.

A mean m of n arenas, with standard error s, becomes two values whose weights add up to n. They have the arenas' mean,
their variance v = s² (n − 1), and the skew of a beta-binomial or negative binomial with those two moments:

    m − below, m + above        below × above = v,        above − below = third moment / v

Least squares, Poisson and binomial fits depend on the arenas only through m and v, so theirs equal the fits to the raw
data, but for a constant in the log-likelihood. A mean with no SE is one observation: the total of its arenas.
"""

from typing import NamedTuple

import numpy as np

from fwsim.models.killrate.candidates import DEPLETING, ON_RATES
from fwsim.models.killrate.records import Records
from fwsim.numerics import Array


class Observations(NamedTuple):
    """Arrays of [set, prey, row, stand-in]."""

    value: Array  # a rate or a count
    weight: Array
    pooled: Array  # how many arenas the value is the total of

    @property
    def counts(self) -> Array:
        """[set, prey]."""
        return np.asarray(self.weight.sum(axis=(2, 3)).round())


def observations(records: Records, likelihood: str) -> Observations:
    mean, is_used = records.rates if likelihood in ON_RATES else records.kills, records.is_observation
    count = records.arenas.count
    if count is None:
        return Observations(mean[..., None], is_used[..., None].astype(np.float64), np.ones((*mean.shape, 1)))
    if records.se is None:
        se = np.full(mean.shape, np.nan)
    else:
        se = records.se
    if likelihood == "least_squares" and records.effort is not None:
        se = se / records.effort[:, None]
    has_se = ~np.isnan(se)
    below, above = _gaps(mean, np.where(has_se, se**2 * (count - 1), 0.0), records.prey, likelihood)
    upper_share = np.divide(below, below + above, out=np.zeros_like(below), where=below > 0)
    pooled = np.where(has_se, 1.0, count)[..., None].repeat(2, axis=-1)
    value = np.stack([mean - below, mean + above], axis=-1)
    if likelihood in DEPLETING:
        value = np.minimum(value, records.prey[..., None])  # against rounding
    weight = np.stack([1 - upper_share, upper_share], axis=-1) * (np.where(has_se, count, 1.0) * is_used)[..., None]
    return Observations(value * pooled, weight, pooled)


def _gaps(mean: Array, variance: Array, offered: Array, likelihood: str) -> tuple[Array, Array]:
    """Both values stay between none and all. If no counts could have the variance, it is cut to the most they could."""
    if likelihood == "least_squares":
        return np.sqrt(variance), np.sqrt(variance)
    with np.errstate(all="ignore"):
        if likelihood in DEPLETING:
            room = offered - mean
            variance = np.minimum(variance, mean * room)
            rho = np.clip((variance * offered / (mean * room) - 1) / np.maximum(offered - 1, 1), -0.5, 1)
            lean = (room - mean) / offered * (1 + (2 * offered - 1) * rho) / (1 + rho)
        else:
            room, lean = np.full(mean.shape, np.inf), 2 * variance / mean - 1
        below = np.clip((np.sqrt(lean**2 + 4 * variance) - lean) / 2, variance / room, mean)
        varies = (variance > 0) & (below > 0)
        return np.where(varies, below, 0.0), np.where(varies, variance / below, 0.0)
