"""What each harvest and input is taken to be after the last row, if no scenario sets it.

Holding the weather at its mean would leave its share of the variation out of the bands. So each step of each run takes
its values from a past step, chosen at random. Only what plainly follows a rule goes on by that rule.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from fwsim.models.time_series.scenarios import Lever
from fwsim.numerics import Array

_FEWEST_IN_A_TREND = 4
_LONGEST_CYCLE = 366
_SAME = 1e-3  # of the values' range


class Rule(Enum):
    CONSTANT = auto()
    TREND = auto()
    CYCLE = auto()
    RANDOM = auto()


class Assumption(NamedTuple):
    """How one harvest or input goes on after the last row."""

    lever: Lever
    rule: Rule
    value: float = 0.0  # the constant, the change in each step, or the mean of the values that are drawn from
    steps: int = 0  # the length of the cycle, or the number of values that are drawn from

    @property
    def goes_without_saying(self) -> bool:
        """A species that was never harvested is not harvested in future."""
        return self.lever.kind == "harvest" and self.lever.is_always_zero


class Continued(NamedTuple):
    values: Array  # [run, step], from the last row on
    assumption: Assumption


def continued(lever: Lever, rows: slice, chances: Array) -> Continued:
    """Carry a harvest or an input on into the future.

    Args:
        rows: those of one site, up to the row that the runs start from.
        chances: uniform random numbers, [run, step]. All levers get the same ones, so that those with the same
            memory are drawn from the same past step.
    """
    past, ahead = lever.past[rows], np.arange(chances.shape[1])
    if np.isnan(past).all():  # the site has no values, so it borrows those of all sites
        past = lever.past
    last_known = np.flatnonzero(~np.isnan(past))[-1]
    history = past[: last_known + 1]
    steps_since = len(past) - 1 - last_known
    recent = history[~np.isnan(history)][-(lever.memory or len(history)) :]
    if not np.ptp(recent):
        values = np.full(len(ahead), recent[0])
        assumption = Assumption(lever, Rule.CONSTANT, recent[0])
    elif not lever.levels and (slope := _trend(history)) is not None:
        values = history[-1] + slope * (ahead + steps_since)
        assumption = Assumption(lever, Rule.TREND, slope)
    elif period := _period(history):
        values = history[-period:][(ahead + steps_since - 1) % period]
        assumption = Assumption(lever, Rule.CYCLE, steps=period)
    else:
        values = recent[(chances * len(recent)).astype(int)]
        assumption = Assumption(lever, Rule.RANDOM, recent.mean(), len(recent))
    values = np.array(np.broadcast_to(values, chances.shape))
    if not steps_since:
        values[:, 0] = history[-1]
    return Continued(values, assumption)


def _trend(values: Array) -> float | None:
    """Return the slope of the values if they lie on a line, as times do."""
    line = np.linspace(values[0], values[-1], len(values))
    if len(values) < _FEWEST_IN_A_TREND or not _are_same(values, line):
        return None
    return float(line[1] - line[0])


def _period(values: Array) -> int | None:
    """Return the length of the shortest cycle that the values have gone through exactly, twice or more."""
    for period in range(2, min(len(values) // 2, _LONGEST_CYCLE) + 1):
        if _are_same(values[period:], values[:-period]):
            return period
    return None


def _are_same(values: Array, others: Array) -> bool:
    return bool((np.abs(values - others) <= _SAME * np.ptp(values)).all())
