"""Spends replicates only where they can change an answer.

They are the study's own replicates, taken in order. So a search gives the answer that a run of the whole study would.

A `row` is a series of plans from the easiest to the hardest, and a `place` is an index into it.
"""

import itertools
import math
from collections.abc import Generator, Iterable, Sequence
from typing import TypeAlias

from fwsim.planning.evaluator import Evaluator
from fwsim.planning.rate_curves import Curve, Tally

# A search yields a plan and how many replicates it wants there, goes on once they are fitted, and returns its answer.
_Search: TypeAlias = Generator[tuple[Tally, int], None, int]

_FEWEST_REPLICATES = 20
_GROWTH = 1.5  # the factor by which a plan's replicates grow from one look to the next
_GROWTH_WITH_TRUTHS = 2.0  # each look then has a cost for every truth, so there are fewer
_WAVE = 48  # plans of one curve that get more replicates at a time
_SURE = 3.0  # standard errors, for a plan to drop out of a race
_AS_GOOD_AS_CERTAIN = 0.98
_FURTHEST = 5  # steps from the answer, in search of one that is clear of the target
_STRIDE = 3  # sizes in one stride. On a saved grid that is a factor of about 2
_CLEAR = 2.3  # standard errors, for the answer under one truth of many


def first_look(replicates: int) -> int:
    """Return how many replicates a plan gets at first: 1% of the study's, but at least 20."""
    return min(replicates, max(_FEWEST_REPLICATES, replicates // 100))


def _grow(evaluator: Evaluator, tallies: Iterable[Tally], most: int) -> bool:
    """Give each plan its next round of replicates, up to `most`. Returns whether any plan got more."""
    first = first_look(evaluator.study.replicates)
    growth = _GROWTH_WITH_TRUTHS if evaluator.study.truths else _GROWTH
    wanted = []
    for tally in tallies:
        if tally.simulated < most:
            wanted.append((tally, min(most, max(first, round(tally.simulated * growth)))))
    evaluator.fill(wanted)
    return bool(wanted)


def look_at(evaluator: Evaluator, tallies: Iterable[Tally]) -> None:
    """Give each plan its first look, if it has not had one."""
    _grow(evaluator, tallies, first_look(evaluator.study.replicates))


def find_first_enough(evaluator: Evaluator, curves: Sequence[Curve]) -> None:
    """Add replicates until each plan up to a curve's answer is settled on one side of the target."""
    replicates = evaluator.study.replicates
    while True:
        in_doubt = [tally for curve in curves for tally in itertools.islice(curve.in_doubt(replicates), _WAVE)]
        if not _grow(evaluator, in_doubt, replicates):
            return


def find_likeliest(evaluator: Evaluator, curves: Sequence[Curve], most: int) -> None:
    """Race each curve's plans for the highest chance. A plan drops out when it is surely behind the leader."""
    look_at(evaluator, (tally for curve in curves for tally in curve.tallies))
    while _grow(evaluator, [tally for curve in curves for tally in _still_racing(curve)], most):
        pass


def _still_racing(curve: Curve) -> list[Tally]:
    if not any(tally.successes for tally in curve.tallies):
        return []
    leader = curve.likeliest
    leaders_floor = max(_sure_limits(tally)[0] for tally in curve.tallies)
    if leaders_floor > _AS_GOOD_AS_CERTAIN:
        return [leader]
    return [tally for tally in curve.tallies if _sure_limits(tally)[1] >= leaders_floor or tally is leader]


def _sure_limits(tally: Tally) -> tuple[float, float]:
    """Return wide limits for a plan's chance. Two successes and two misses are added, so 0% and 100% get a width."""
    rate = (tally.successes + 2) / (tally.simulated + 4)
    reach = _SURE * math.sqrt(rate * (1 - rate) / (tally.simulated + 4))
    return rate - reach, rate + reach


def challenge(evaluator: Evaluator, runners: Sequence[Tally], most: int) -> Tally:
    """Return the first of the runners, unless another beats it by a standard error over `most` replicates.

    The best of many is partly lucky, which is why it needs that lead.
    """
    favourite, *challengers = runners
    count = max(first_look(most), most // 8)
    while challengers:
        evaluator.fill((tally, count) for tally in (favourite, *challengers))
        rate = (favourite.successes + 2) / (count + 4)
        error = math.sqrt(2 * rate * (1 - rate) / count)  # of the difference between two rates
        final_error = math.sqrt(2 * rate * (1 - rate) / most)
        if count == most:
            leader = max(challengers, key=lambda tally: tally.rate)
            if leader.rate > favourite.rate + error:
                return leader
            return favourite
        challengers = [tally for tally in challengers if tally.rate + error > favourite.rate + final_error]
        count = min(2 * count, most)
    return favourite


def firm_up_frontier(evaluator: Evaluator, curves: Sequence[Curve], most: int) -> None:
    """Give more replicates to the best plan at each cost, since one that leads after a few is often just lucky."""
    while _grow(evaluator, [tally for curve in curves for tally in curve.frontier], most):
        pass


def answers_by_truth(
    evaluator: Evaluator, rows: Sequence[Sequence[Tally]], target: float, effort: int = 1
) -> list[int]:
    """Return the place of the first plan that is enough in each row, or the row's length if none is.

    Each row is under one truth, so its answer may be rough. `effort` multiplies the replicates that a plan may get.
    """
    most = min(evaluator.study.replicates, effort * max(_FEWEST_REPLICATES * 2, evaluator.study.replicates // 75))
    return _run_together(evaluator, [_first_enough(row, target, most) for row in rows])


def _run_together(evaluator: Evaluator, searches: Sequence[_Search]) -> list[int]:
    """Run searches side by side, so that their replicates are fitted in large batches. Returns their answers."""
    running, answers = dict(enumerate(searches)), [0] * len(searches)
    while running:
        wanted = []
        for place, search in list(running.items()):
            try:
                wanted.append(next(search))
            except StopIteration as stop:
                answers[place] = stop.value
                del running[place]
        evaluator.fill(wanted)
    return answers


def _first_enough(row: Sequence[Tally], target: float, most: int) -> _Search:
    """Search a row by striding up from the easiest plan, which is the cheapest to try, and then bisecting."""

    def is_clear(tally: Tally) -> bool:
        if not tally.simulated:
            return False
        return abs(tally.rate - target) > _CLEAR * math.sqrt(target * (1 - target) / tally.simulated)

    def is_enough(tally: Tally) -> Generator[tuple[Tally, int], None, bool]:
        while tally.simulated < most and not is_clear(tally):
            yield tally, min(most, max(8, 2 * tally.simulated))
        return tally.rate >= target

    short, enough = -1, len(row)  # the last place known to fall short, and the first known to be enough
    while enough - short > 1:
        if enough == len(row):
            place = min(short + _STRIDE, len(row) - 1)
        else:
            place = (short + enough) // 2
        if (yield from is_enough(row[place])):
            enough = place
        else:
            short = place
    return enough


def _settle(tally: Tally, target: float, most: int) -> _Search:
    """Add replicates until it is clear whether `most` of them would reach the target, and return whether they would."""
    # Each look has a cost for every truth, so with many there are fewer looks.
    growth = 2 if len(tally.truths) == 1 else 4
    first = max(first_look(most), len(tally.truths))
    while tally.simulated < most and not tally.is_settled(target, most):
        yield tally, min(most, max(first, growth * tally.simulated))
    return tally.rate >= target


def reaches(evaluator: Evaluator, tally: Tally, target: float) -> bool:
    """Return whether one plan would reach the target over all the study's replicates."""
    return bool(_run_together(evaluator, [_settle(tally, target, evaluator.study.replicates)])[0])


def first_enough_near(
    evaluator: Evaluator, rows: Sequence[tuple[Sequence[Tally], int]], target: float, most: int
) -> list[int]:
    """Return the place of the first plan that is enough in each row, or the row's length if none is.

    Each row has closely spaced sizes, and comes with a guess at that place.
    """

    def search(row: Sequence[Tally], place: int) -> _Search:
        """Strides out from the guess, and then bisects."""
        short, enough, stride = -1, len(row), 2
        while enough - short > 1:
            if (yield from _settle(row[place], target, most)):
                enough = place
            else:
                short = place
            if enough == len(row):
                place = min(short + stride, len(row) - 1)
            elif short < 0:
                place = max(enough - stride, 0)
            else:
                place = (short + enough) // 2
            stride *= 2
        return enough

    return _run_together(evaluator, [search(row, place) for row, place in rows])


def bracket(evaluator: Evaluator, rows: Sequence[tuple[Sequence[Tally], int]], target: float) -> None:
    """Find how far Monte Carlo error could move each row's answer, whose place comes with the row.

    Every other size is tried on each side of the answer, out to one that is clear of the target.
    """

    def walk(row: Sequence[Tally], places: range) -> _Search:
        for place in places[:_FURTHEST]:
            yield from _settle(row[place], target, evaluator.study.replicates)
            lower, upper = row[place].interval
            is_upwards = places.step > 0
            if (is_upwards and lower >= target) or (not is_upwards and upper < target):
                break
        return 0

    downwards = [walk(row, range(place - 2, -1, -2)) for row, place in rows]
    upwards = [walk(row, range(place, len(row), 2)) for row, place in rows]
    _run_together(evaluator, [*downwards, *upwards])
