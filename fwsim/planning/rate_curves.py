"""Chances of success along a row of plans, from the easiest up: which are still in doubt, and the answer they give."""

import enum
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import hypergeom

from fwsim.numerics.performance import share_error, wilson_interval
from fwsim.planning.questions import PERCENT, Flag, Outcomes
from fwsim.study.config.grid import Label

_RISK = 1e-3  # at each look, of settling on the other side of the target from the whole study
_GIVE_UP_AFTER = 200  # replicates that all fail


class Stream(enum.IntEnum):
    """Independent sets of replicates."""

    SIZING = 0  # the config's own, which are those of `fwsim run`
    RACE = 1
    SECOND_LOOK = 2
    REPORT = 3


@dataclass(eq=False)
class Tally:
    """One plan, which is a scenario and a data model, under some of the truths."""

    scenario: int
    data_model: str
    size: Label
    done: int = 0
    used: int = 0  # those that could be fitted. The rest are misses
    right: int = 0
    truths: tuple[int, ...] = (0,)
    cost: float | None = None
    alarms: int = 0
    trivial: int = 0  # successes under a truth that is the simplest candidate
    null: int = 0  # replicates under such a truth, or under the null value
    close: int = 0
    coverage: float = math.nan
    without_interval: int = 0
    stream: Stream = Stream.SIZING

    def count(self, outcomes: Outcomes) -> None:
        def having(flags: int) -> int:
            return int(np.count_nonzero(outcomes & flags == flags))

        self.done, self.used, self.right = len(outcomes), having(Flag.FITTED), having(Flag.SUCCESS)
        self.alarms, self.null, self.close = having(Flag.ALARM), having(Flag.NULL_IS_TRUE), having(Flag.CLOSE)
        self.trivial = having(Flag.SUCCESS | Flag.NULL_IS_TRUE)
        self.without_interval = having(Flag.NO_INTERVAL)
        self.coverage = float((outcomes // PERCENT).sum()) / 100 / self.used if self.used else math.nan

    def under(self, truths: tuple[int, ...]) -> "Tally":
        return Tally(self.scenario, self.data_model, self.size, truths=truths, cost=self.cost, stream=self.stream)

    @property
    def spend(self) -> float:
        """Its cost, or with no prices its size."""
        return float(self.size) if self.cost is None else self.cost

    @property
    def rate(self) -> float:
        return self.right / self.done if self.done else math.nan

    @property
    def mcse(self) -> float:
        return share_error(self.rate, self.done)

    @property
    def interval(self) -> tuple[float, float]:
        return wilson_interval(self.rate, self.done)

    def is_settled(self, target: float, replicates: int) -> bool:
        """The replicates so far are a random sample of the whole study's, so the test is hypergeometric."""
        if self.done == replicates or not self.used:
            return self.done >= min(replicates, _GIVE_UP_AFTER) or (self.done > 0 and (1 - target) ** self.done < _RISK)
        return _is_settled(self.right, self.done, target, replicates)


@functools.lru_cache(maxsize=100_000)
def _is_settled(right: int, done: int, target: float, replicates: int) -> bool:
    enough = math.ceil(target * replicates)
    if right / done >= target:
        return bool(hypergeom.sf(right - 1, replicates, enough - 1, done) < _RISK)
    return bool(hypergeom.cdf(right, replicates, enough, done) < _RISK)


@dataclass(frozen=True)
class Curve:
    """The plans that one answer is chosen from."""

    levels: dict[str, Label]  # of the axes that are not chosen
    data_model: str | None  # None if it is chosen too
    target: float
    tallies: list[Tally] = field(default_factory=list)  # easiest first: by size, or by cost

    @property
    def tried(self) -> list[Tally]:
        return [each for each in self.tallies if each.done]

    def in_doubt(self, replicates: int) -> Iterator[Tally]:
        for tally in self.tallies:
            if not tally.is_settled(self.target, replicates):
                yield tally
                if tally.rate >= self.target:
                    return  # harder plans matter only if this one drops out
            elif tally.interval[0] >= self.target:
                return

    @property
    def answer(self) -> Tally | None:
        return next((each for each in self.tallies if each.rate >= self.target), None)

    @property
    def best(self) -> Tally:
        """The answer, or else the plan that comes nearest."""
        return self.answer or self.likeliest

    @property
    def likeliest(self) -> Tally:
        return max(self.tried, key=lambda each: each.rate)

    @property
    def borderline(self) -> tuple[Tally | None, Tally | None]:
        """The first plan that may be enough, and the first that is clearly enough."""
        may_be, clearly = (
            next((each for each in self.tallies if each.interval[side] >= self.target), None) for side in (1, 0)
        )
        return may_be, clearly

    @property
    def relapses(self) -> list[Label]:
        """Sizes past the answer that clearly fall short again."""
        later = self.tallies[self.tallies.index(self.answer) :] if self.answer else []
        return [each.size for each in later if each.interval[1] < self.target]

    @property
    def frontier(self) -> list[Tally]:
        """The plans that do better than every easier one."""
        front: list[Tally] = []
        for tally in self.tried:
            if not front or tally.rate > front[-1].rate:
                front = [*(each for each in front if each.cost is None or each.cost != tally.cost), tally]
        return front
