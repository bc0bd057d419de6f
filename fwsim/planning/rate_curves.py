"""Counts each plan's successes, and reads an answer from a row of plans that runs from the easiest up."""

import enum
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import gammaln

from fwsim.numerics import Array
from fwsim.numerics.performance import share_error, wilson_interval
from fwsim.planning.questions import PERCENT, Flag, Outcomes
from fwsim.study.config.grid import Label

_RISK = 1e-3  # the chance, at each look, of settling on the other side of the target from the whole study
_GIVE_UP_AFTER = 200  # replicates that all fail


class Stream(enum.IntEnum):
    """Independent sets of replicates."""

    SIZING = 0  # the config's own, which are those of `fwsim run`
    RACE = 1
    SECOND_LOOK = 2
    REPORT = 3


@dataclass(eq=False)
class Tally:
    """One plan, which is a scenario and a data model, with the counts of its replicates so far."""

    scenario: int  # an index into `Evaluator.scenarios`
    data_model: str
    size: Label  # its level of the axis that is searched
    simulated: int = 0
    fitted: int = 0  # the rest failed, and are misses
    successes: int = 0
    truths: tuple[int, ...] = (0,)  # those that it is averaged over, as indices into `Evaluator.truths`
    cost: float | None = None
    positives: int = 0  # as `Flag.POSITIVE` defines them
    under_null: int = 0  # replicates whose truth is the simplest candidate, or has the null value
    null_successes: int = 0  # the successes among those
    close_estimates: int = 0
    coverage: float = math.nan  # the share of the fitted replicates' intervals that hold the truth
    without_interval: int = 0
    stream: Stream = Stream.SIZING

    def count(self, outcomes: Outcomes) -> None:
        """Set the counts from the outcomes of all the replicates so far."""

        def having(flags: int) -> int:
            return int(np.count_nonzero((outcomes & flags) == flags))

        self.simulated = len(outcomes)
        self.fitted = having(Flag.FITTED)
        self.successes = having(Flag.SUCCESS)
        self.positives = having(Flag.POSITIVE)
        self.under_null = having(Flag.NULL_IS_TRUE)
        self.null_successes = having(Flag.SUCCESS | Flag.NULL_IS_TRUE)
        self.close_estimates = having(Flag.CLOSE)
        self.without_interval = having(Flag.NO_INTERVAL)
        self.coverage = math.nan
        if self.fitted:
            self.coverage = float((outcomes // PERCENT).sum()) / 100 / self.fitted

    def under(self, truths: tuple[int, ...]) -> "Tally":
        """Return the same plan under other truths, with no replicates yet."""
        return Tally(self.scenario, self.data_model, self.size, truths=truths, cost=self.cost, stream=self.stream)

    @property
    def failed(self) -> int:
        return self.simulated - self.fitted

    @property
    def is_wholly_null(self) -> bool:
        """Whether there was nothing to find in any replicate, so that every positive is a false one."""
        return self.under_null == self.simulated

    @property
    def spend(self) -> float:
        """The plan's cost or, if there are no prices, its size."""
        if self.cost is None:
            return float(self.size)
        return self.cost

    @property
    def rate(self) -> float:
        """The estimated chance of success."""
        if not self.simulated:
            return math.nan
        return self.successes / self.simulated

    @property
    def mcse(self) -> float:
        """The Monte Carlo standard error of the rate."""
        return share_error(self.rate, self.simulated)

    @property
    def interval(self) -> tuple[float, float]:
        """The rate's 95% Wilson interval."""
        return wilson_interval(self.rate, self.simulated)

    def is_settled(self, target: float, replicates: int) -> bool:
        """Return whether it is clear on which side of the target all `replicates` would put the rate."""
        if self.simulated == replicates:
            return True
        if not self.fitted:
            is_hopeless = self.simulated > 0 and (1 - target) ** self.simulated < _RISK
            return is_hopeless or self.simulated >= min(replicates, _GIVE_UP_AFTER)
        return _is_settled(self.successes, self.simulated, target, replicates)


@functools.lru_cache(maxsize=100_000)
def _is_settled(successes: int, simulated: int, target: float, replicates: int) -> bool:
    """Test the count so far against a whole study that lies only just on the other side of the target.

    The replicates so far are a sample of the whole study's without replacement, so the count is hypergeometric.
    """
    enough = math.ceil(target * replicates)
    if successes / simulated >= target:
        return hypergeometric_chance(successes, simulated, simulated, enough - 1, replicates) < _RISK
    return hypergeometric_chance(0, successes, simulated, enough, replicates) < _RISK


def hypergeometric_chance(fewest: int, most: int, drawn: int, marked: int, total: int) -> float:
    """Return the chance of drawing from `fewest` to `most` marked items, without replacement.

    This stands in for scipy.stats, which is slow to import.
    """
    counts = np.arange(max(fewest, drawn - (total - marked)), min(most, marked, drawn) + 1)
    log_ways = _log_choose(marked, counts) + _log_choose(total - marked, drawn - counts)
    return float(np.exp(log_ways - _log_choose(total, drawn)).sum())


def _log_choose(n: int, k: Any) -> Array:
    return np.asarray(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))


@dataclass(frozen=True)
class Curve:
    """The plans that one answer is chosen from."""

    levels: dict[str, Label]  # of the axes that are not chosen
    data_model: str | None  # None if it is chosen too
    target: float
    tallies: list[Tally] = field(default_factory=list)  # easiest first: by size, or by cost

    @property
    def tried(self) -> list[Tally]:
        return [tally for tally in self.tallies if tally.simulated]

    def in_doubt(self, replicates: int) -> Iterator[Tally]:
        """Yield the plans that could still be the answer, and need more replicates to tell."""
        for tally in self.tallies:
            if not tally.is_settled(self.target, replicates):
                yield tally
                if tally.rate >= self.target:
                    return  # harder plans matter only if this one drops out
            elif tally.interval[0] >= self.target:
                return

    @property
    def answer(self) -> Tally | None:
        """The easiest plan that reaches the target, if any does."""
        return next((tally for tally in self.tallies if tally.rate >= self.target), None)

    @property
    def best(self) -> Tally:
        """The answer, or else the plan that comes nearest."""
        return self.answer or self.likeliest

    @property
    def likeliest(self) -> Tally:
        return max(self.tried, key=lambda tally: tally.rate)

    @property
    def borderline(self) -> tuple[Tally | None, Tally | None]:
        """The first plan that may be enough, and the first that is clearly enough."""
        may_be = next((tally for tally in self.tallies if tally.interval[1] >= self.target), None)
        clearly = next((tally for tally in self.tallies if tally.interval[0] >= self.target), None)
        return may_be, clearly

    @property
    def relapses(self) -> list[Label]:
        """Sizes past the answer that clearly fall short again."""
        if self.answer is None:
            return []
        later = self.tallies[self.tallies.index(self.answer) :]
        return [tally.size for tally in later if tally.interval[1] < self.target]

    @property
    def frontier(self) -> list[Tally]:
        """The plans that do better than every easier one. Of those with equal costs, only the best is kept."""
        frontier: list[Tally] = []
        for tally in self.tried:
            if not frontier or tally.rate > frontier[-1].rate:
                frontier = [easier for easier in frontier if easier.cost is None or easier.cost != tally.cost]
                frontier.append(tally)
        return frontier
