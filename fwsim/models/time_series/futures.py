"""What each harvest and input is taken to be after the last row, if no scenario sets it.

Holding the weather at its mean would leave its share of the variation out of the bands. So each step of each run takes
its values from a past step, chosen at random. Only what plainly follows a rule goes on by that rule.
"""

from typing import NamedTuple

import numpy as np

from fwsim.models.time_series.scenarios import Lever
from fwsim.numerics import Array
from fwsim.tables.sheet import counted, number

_FEWEST_IN_A_TREND = 4
_LONGEST_CYCLE = 366
_SAME = 1e-3  # of the values' range


class Continued(NamedTuple):
    values: Array  # [run, step], from the last row on
    told: str  # a clause. Empty if there is nothing to say


def continued(lever: Lever, rows: slice, chances: Array) -> Continued:
    """`rows` are a site's, up to the one that the runs start from.

    `chances` are uniform, [run, step]. Levers share them, so that those with one memory come from the same past step.
    """
    past, ahead = lever.past[rows], np.arange(chances.shape[1])
    if np.isnan(past).all():  # the site has none of its own
        past = lever.past
    last = np.flatnonzero(~np.isnan(past))[-1]
    whole, late = past[: last + 1], len(past) - 1 - last
    pool = whole[~np.isnan(whole)][-(lever.memory or len(whole)) :]
    if not np.ptp(pool):
        is_nothing = lever.kind == "harvest" and not np.nan_to_num(lever.past).any()
        values, told = np.full(len(ahead), pool[0]), "" if is_nothing else f"stays at {_value(lever, pool[0])}"
    elif not lever.levels and (slope := _trend(whole)) is not None:
        values, told = whole[-1] + slope * (ahead + late), f"goes on changing by {number(slope)} a step"
    elif period := _period(whole):
        values, told = whole[-period:][(ahead + late - 1) % period], f"repeats its cycle of {period} steps"
    else:
        values = pool[(chances * len(pool)).astype(int)]
        told = f"is drawn at random from its last {counted(len(pool), 'value')}"
        if not lever.levels:
            told += f" (mean {number(pool.mean())})"
    values = np.array(np.broadcast_to(values, chances.shape))
    if not late:
        values[:, 0] = whole[-1]
    return Continued(values, told and f"{lever.name} {told}")


def _value(lever: Lever, value: float) -> str:
    return lever.levels[int(value)] if lever.levels else number(value)


def _trend(values: Array) -> float | None:
    """The slope, if they lie on a line, as times do."""
    line = np.linspace(values[0], values[-1], len(values))
    if len(values) < _FEWEST_IN_A_TREND or not _are_same(values, line):
        return None
    return float(line[1] - line[0])


def _period(values: Array) -> int | None:
    """The shortest cycle that they have gone through twice or more, exactly."""
    for period in range(2, min(len(values) // 2, _LONGEST_CYCLE) + 1):
        if _are_same(values[period:], values[:-period]):
            return period
    return None


def _are_same(values: Array, others: Array) -> bool:
    return bool((np.abs(values - others) <= _SAME * np.ptp(values)).all())
