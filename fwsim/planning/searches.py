"""Spends replicates where they can change an answer. They are the study's own, in order, so it is the whole study's."""

import itertools
import math
from collections.abc import Generator, Iterable, Sequence
from typing import TypeAlias

from fwsim.planning.rate_curves import Curve, Tally
from fwsim.planning.trials import Trials

_Search: TypeAlias = Generator[tuple[Tally, int], None, int]  # it yields the replicates that it wants

_FEWEST_REPLICATES = 20
_GROWTH = 1.5
_GROWTH_WITH_TRUTHS = 2.0  # each look then has a cost for every truth
_WAVE = 48  # plans of one curve that get more replicates at a time
_SURE = 3.0  # standard errors
_AS_GOOD_AS_CERTAIN = 0.98
_FURTHEST = 5  # steps from the answer, in search of one that is clear of the target
_GALLOP = 3  # sizes. On a saved grid that is a factor of about 2
_CLEAR = 2.3  # standard errors, for the answer under one truth of many


def first_look(replicates: int) -> int:
    return min(replicates, max(_FEWEST_REPLICATES, replicates // 100))


def _grow(trials: Trials, tallies: Iterable[Tally], most: int) -> bool:
    """Returns whether any had room to."""
    first, growth = first_look(trials.study.replicates), _GROWTH_WITH_TRUTHS if trials.study.truths else _GROWTH
    wanted = [(each, min(most, max(first, round(each.done * growth)))) for each in tallies if each.done < most]
    trials.fill(wanted)
    return bool(wanted)


def look_at(trials: Trials, tallies: Iterable[Tally]) -> None:
    _grow(trials, tallies, first_look(trials.study.replicates))


def find_first_enough(trials: Trials, curves: Sequence[Curve]) -> None:
    """Until it is clear on which side of the target the whole study would fall, for each plan up to the answer."""
    replicates = trials.study.replicates
    while _grow(
        trials, [each for own in curves for each in itertools.islice(own.in_doubt(replicates), _WAVE)], replicates
    ):
        pass


def find_likeliest(trials: Trials, curves: Sequence[Curve], most: int) -> None:
    """A race: a plan drops out when it is surely behind the leader."""

    def bound(tally: Tally, side: int) -> float:
        rate = (tally.right + 2) / (tally.done + 4)
        return rate + side * _SURE * math.sqrt(rate * (1 - rate) / (tally.done + 4))

    def running(curve: Curve) -> list[Tally]:
        floor = max(bound(each, -1) for each in curve.tallies)
        if floor > _AS_GOOD_AS_CERTAIN or not any(each.right for each in curve.tallies):
            return [curve.likeliest] * (curve.likeliest.right > 0)
        return [each for each in curve.tallies if bound(each, 1) >= floor or each is curve.likeliest]

    look_at(trials, (each for curve in curves for each in curve.tallies))
    while _grow(trials, [each for curve in curves for each in running(curve)], most):
        pass


def challenge(trials: Trials, runners: Sequence[Tally], most: int) -> Tally:
    """The first is the favourite. The best of many is partly lucky, so it wins only with a lead of one SE."""
    favourite, *others = runners
    count = max(first_look(most), most // 8)
    while others:
        trials.fill((each, count) for each in (favourite, *others))
        rate = (favourite.right + 2) / (count + 4)
        error, last_error = (math.sqrt(2 * rate * (1 - rate) / each) for each in (count, most))
        if count == most:
            leader = max(others, key=lambda each: each.rate)
            return leader if leader.rate > favourite.rate + error else favourite
        others = [each for each in others if each.rate + error > favourite.rate + last_error]
        count = min(2 * count, most)
    return favourite


def firm_up_frontier(trials: Trials, curves: Sequence[Curve], most: int) -> None:
    """A plan that leads after a few replicates is often just lucky."""
    while _grow(trials, [each for curve in curves for each in curve.frontier], most):
        pass


def answers_by_truth(trials: Trials, rows: Sequence[Sequence[Tally]], target: float, effort: int = 1) -> list[int]:
    """For each row of plans under one truth, the place of the first that is enough, or the row's length if none is."""
    most = min(trials.study.replicates, effort * max(_FEWEST_REPLICATES * 2, trials.study.replicates // 75))
    return _together(trials, [_first_enough(row, target, most) for row in rows])


def _together(trials: Trials, searches: Sequence[_Search]) -> list[int]:
    """Runs searches side by side, so that their replicates are fitted in large batches."""
    running, answers = dict(enumerate(searches)), [0] * len(searches)
    while running:
        wanted = []
        for place, search in list(running.items()):
            try:
                wanted.append(next(search))
            except StopIteration as stop:
                answers[place] = stop.value
                del running[place]
        trials.fill(wanted)
    return answers


def _first_enough(row: Sequence[Tally], target: float, most: int) -> _Search:
    """Strides up from the easiest, which are the cheapest to try, and then bisects."""

    def is_clear(tally: Tally) -> bool:
        return tally.done > 0 and abs(tally.rate - target) > _CLEAR * math.sqrt(target * (1 - target) / tally.done)

    def is_enough(tally: Tally) -> Generator[tuple[Tally, int], None, bool]:
        while tally.done < most and not is_clear(tally):
            yield tally, min(most, max(8, 2 * tally.done))
        return tally.rate >= target

    short, enough = -1, len(row)
    while enough - short > 1:
        place = min(short + _GALLOP, len(row) - 1) if enough == len(row) else (short + enough) // 2
        if (yield from is_enough(row[place])):
            enough = place
        else:
            short = place
    return enough


def _settle(tally: Tally, target: float, most: int) -> _Search:
    """Whether `most` replicates would reach the target."""
    # Each look has a cost for every truth, so with many there are fewer looks.
    first, growth = max(first_look(most), len(tally.truths)), 2 if len(tally.truths) == 1 else 4
    while tally.done < most and not tally.is_settled(target, most):
        yield tally, min(most, max(first, growth * tally.done))
    return tally.rate >= target


def reaches(trials: Trials, tally: Tally, target: float) -> bool:
    return bool(_together(trials, [_settle(tally, target, trials.study.replicates)])[0])


def first_enough_near(
    trials: Trials, rows: Sequence[tuple[Sequence[Tally], int]], target: float, most: int
) -> list[int]:
    """For each row of close sizes and a guess at its answer, the place of that answer, or else the row's length."""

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

    return _together(trials, [search(row, place) for row, place in rows])


def bracket(trials: Trials, rows: Sequence[tuple[Sequence[Tally], int]], target: float) -> None:
    """Tries every other size on each side of each answer, out to one that is clear of the target."""

    def walk(row: Sequence[Tally], places: range) -> _Search:
        for place in places[:_FURTHEST]:
            yield from _settle(row[place], target, trials.study.replicates)
            lower, upper = row[place].interval
            if lower >= target if places.step > 0 else upper < target:
                break
        return 0

    downwards = [walk(row, range(place - 2, -1, -2)) for row, place in rows]
    _together(trials, [*downwards, *(walk(row, range(place, len(row), 2)) for row, place in rows)])
