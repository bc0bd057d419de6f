"""Mixes, the rules that they must keep, and a search among them.

A mix is a layout of no particular size: some values, such as prey densities, and the share of the units at each. Shares
are counted in whole `parts`, of which there are usually 20.
"""

import itertools
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from fwsim.errors import InputError
from fwsim.models.layouts import Layout
from fwsim.numerics import Array

Mix: TypeAlias = tuple[tuple[int, int], ...]  # each value's place in `Rules.values`, and its parts of the whole

MAX_DISTINCT = 12
MAX_LISTED = 100
_WIDEST = 1e6  # the ratio of a range's ends
_ROUND_NUMBERS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_FEWEST_IN_A_RANGE = 12
_DOUBLING = 2.0
_FEWEST_PARTS = 2
_SPARE_VALUES = 2  # that a layout may have, beyond those that it must
_RANDOM_STARTS = 18
_SHORTLIST = 8
_UNLIKE = 0.2  # how far apart in logs the values of two layouts on the shortlist lie, on average over their units


def read_choice(given: Mapping[str, Any] | str | None) -> tuple[str, Any]:
    """Split --choose into the setting's name, and what is said of its values."""
    if isinstance(given, str):
        key, _, values = given.partition("=")
        return key.strip(), values.strip() or None
    if not isinstance(given, Mapping) or len(given) != 1:
        raise InputError("--choose takes one setting, and perhaps its range, as in prey=2:64.")
    [(key, values)] = given.items()
    return str(key), values


def ladder_of_values(key: str, given: Any, configured: Collection[float], are_whole: bool) -> list[float]:
    """Return the values that a layout may use: those that are listed, or the round numbers in a range.

    If neither is given, the range is that of the config's own lists, whose values are `configured`.
    """
    positive = sorted(value for value in configured if value > 0)
    if given is None:
        return _within(positive[0], positive[-1], positive, are_whole)
    numbers, is_range = _numbers(key, given)
    if are_whole and any(value % 1 for value in numbers):
        raise InputError(f"--choose {key}: these must be whole numbers.")
    if not is_range:
        return sorted(set(numbers))
    low, high = numbers
    if not low < high <= _WIDEST * low:
        raise InputError(f"--choose {key}: HIGH must be above LOW, and at most {_WIDEST:,.0f} times it.")
    return _within(low, high, positive, are_whole)


def _numbers(key: str, given: Any) -> tuple[list[float], bool]:
    """Return the numbers that were given, and whether they are the ends of a range."""
    advice = f"--choose {key}: give a range, as in {key}=2:64, or the values to pick from, as in {key}=2,4,8,16,32,64."
    try:
        if isinstance(given, str):
            numbers = [float(part) for part in re.split("[:,]", given)]
            is_range = ":" in given
        else:
            numbers = [float(item) for item in given]
            is_range = len(numbers) == 2
    except (TypeError, ValueError):
        raise InputError(advice) from None
    if (is_range and len(numbers) != 2) or not numbers:
        raise InputError(advice)
    if not all(0 < value < math.inf for value in numbers):
        raise InputError(f"--choose {key}: every value must be a number above 0.")
    if len(numbers) > MAX_LISTED:
        raise InputError(f"--choose {key}: there are {len(numbers):,} values, and the limit is {MAX_LISTED}.")
    return numbers, is_range


def _within(low: float, high: float, configured: Sequence[float], are_whole: bool) -> list[float]:
    """Return the round numbers in a range, with its ends and the config's own values."""

    def kept(numbers: Collection[float]) -> set[float]:
        return {value for value in numbers if low <= value <= high and not (are_whole and value % 1)}

    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    values = kept([low, high, *(float(f"{value}e{power}") for power in powers for value in _ROUND_NUMBERS)])
    if len(configured) <= MAX_DISTINCT:
        values |= kept(configured)
    if len(values) < _FEWEST_IN_A_RANGE:
        evenly_spaced = np.geomspace(low, high, _FEWEST_IN_A_RANGE)
        if are_whole:
            values |= kept([float(round(value)) for value in evenly_spaced])
        else:
            values |= kept([float(f"{value:.3g}") for value in evenly_spaced])
    return sorted(values)


@dataclass(frozen=True)
class Rules:
    """What a layout must be like, so that the shape of a fitted curve can be checked.

    Values that are bunched, or miss an end of the range, or have next to no units, would hide that shape.
    """

    values: Sequence[float]  # those that a layout may use, in rising order. A `place` is an index into them
    distinct: int  # the fewest values in a layout
    spacing: float  # the least ratio between neighbouring values, and the most by which they may miss either end

    @classmethod
    def among(cls, key: str, values: Sequence[float], asked: int | None, usual: int) -> "Rules":
        """Make rules with the widest spacing, up to a doubling, at which enough of the values fit in."""
        distinct = usual if asked is None else asked
        if not 2 <= distinct <= MAX_DISTINCT:
            raise InputError(f"--distinct {distinct}: give a number from 2 to {MAX_DISTINCT}.")
        if len(values) < distinct:
            raise InputError(
                f"--choose {key}: a layout needs {distinct} distinct values, and there are only {len(values)} from "
                f"{values[0]:g} to {values[-1]:g}. Give a wider range, as in {key}=LOW:HIGH, or a lower --distinct."
            )
        tenths = math.floor(10 * min(_DOUBLING, (values[-1] / values[0]) ** (1 / distinct)) + 1e-9)
        while (rules := cls(values, distinct, tenths / 10)).most_distinct < distinct:
            tenths -= 1
        return rules

    @property
    def parts(self) -> int:
        return max(20, 5 * self.distinct)

    @property
    def least_share(self) -> float:
        return _FEWEST_PARTS / self.parts

    @property
    def most_distinct(self) -> int:
        return len(self._upwards(0))

    def _upwards(self, start: int) -> list[int]:
        """Return the longest run of well-spaced places that starts at this one."""
        places = [start]
        for place in range(start + 1, len(self.values)):
            if self.are_spaced([places[-1], place]):
                places.append(place)
        return places

    def are_spaced(self, places: Sequence[int]) -> bool:
        values = self.values
        return all(a < b and values[b] >= self.spacing * values[a] * (1 - 1e-9) for a, b in itertools.pairwise(places))

    def allows(self, places: Sequence[int]) -> bool:
        low, high, reach = self.values[places[0]], self.values[places[-1]], self.spacing * (1 + 1e-9)
        return self.are_spaced(places) and low <= reach * self.values[0] and reach * high >= self.values[-1]

    def _equally(self, places: Sequence[int]) -> Mix:
        return tuple(zip(places, _rounded(np.ones(len(places)), self.parts, _FEWEST_PARTS), strict=True))

    def evenly_spread(self, count: int) -> Mix:
        places = [*self._upwards(0)[:-1], len(self.values) - 1]
        return self._equally([places[round(position)] for position in np.linspace(0, len(places) - 1, count)])

    def at_random(self, count: int, random: np.random.Generator) -> Mix:
        for _ in range(1000):
            if self.allows(places := sorted(random.choice(len(self.values), count, replace=False).tolist())):
                return self._equally(places)
        return self.evenly_spread(count)

    def mix_of(self, layout: Layout) -> Mix | None:
        """Return the mix that a layout has, or None if it breaks a rule."""
        if not (self.distinct <= len(layout) <= self.parts // _FEWEST_PARTS and set(layout) <= set(self.values)):
            return None
        places = [self.values.index(value) for value in layout]
        parts = _rounded(np.array(list(layout.values())), self.parts, _FEWEST_PARTS)
        if not self.allows(places):
            return None
        return tuple(zip(places, parts, strict=True))

    def layout(self, mix: Mix, repeats: int, fewest_each: int) -> dict[float, int]:
        """Share this many repeats among a mix's values."""
        least = max(fewest_each, min(round(self.least_share * repeats), repeats // len(mix)))
        counts = _rounded(np.array([parts for _, parts in mix]), repeats, least)
        return {self.values[place]: count for (place, _), count in zip(mix, counts, strict=True)}

    def shares(self, mixes: Sequence[Mix]) -> Array:
        """Return each value's share of the units, as [mix, value]."""
        shares = np.zeros((len(mixes), len(self.values)))
        for row, mix in zip(shares, mixes, strict=True):
            for place, parts in mix:
                row[place] = parts / self.parts
        return shares

    def neighbours(self, mix: Mix) -> Iterator[Mix]:
        """Yield the mixes that are one change away.

        A change hands a part from one value to another, moves one value anywhere, or shifts a run of values by one
        place.
        """
        places, parts = [place for place, _ in mix], [count for _, count in mix]
        for giver, taker in itertools.permutations(range(len(mix)), 2):
            if parts[giver] > _FEWEST_PARTS:
                moved = dict(mix) | {places[giver]: parts[giver] - 1, places[taker]: parts[taker] + 1}
                yield tuple(moved.items())
        moves = [[*places[:i], new, *places[i + 1 :]] for i in range(len(mix)) for new in range(len(self.values))]
        for first, last in itertools.combinations(range(len(mix)), 2):
            for shift in (-1, 1):
                shifted = [place + shift for place in places[first : last + 1]]
                moves.append([*places[:first], *shifted, *places[last + 1 :]])
        for move in moves:
            if min(move) >= 0 and max(move) < len(self.values) and self.allows(sorted(move)):
                yield tuple(sorted(zip(move, parts, strict=True)))


def _rounded(weights: Array, total: int, least: int) -> list[int]:
    """Return whole numbers that sum to `total`, in proportion to the weights, by largest remainders."""
    due = weights * total / weights.sum()
    counts = np.maximum(due.astype(int), least)
    while counts.sum() < total:
        counts[np.argmax(due - counts)] += 1
    while counts.sum() > total:
        counts[np.argmax(np.where(counts > least, counts - due, -np.inf))] -= 1
    return [int(count) for count in counts]


def best_mixes(rules: Rules, score: Callable[[Array], Array], given: Sequence[Mix] = ()) -> list[Mix]:
    """Climb to the highest score from many starts, and return a shortlist.

    It holds the best mix that was found, then others that score well and are unlike it, and then those that are
    `given`.
    """
    scores: dict[Mix, float] = {}

    def best_of(mixes: Sequence[Mix]) -> Mix:
        if new := [mix for mix in dict.fromkeys(mixes) if mix not in scores]:
            # Rounding keeps the last bits, which differ among CPUs, from deciding a tie.
            scores.update(zip(new, score(rules.shares(new)).round(9).tolist(), strict=True))
        return max(mixes, key=scores.__getitem__)

    counts = range(rules.distinct, min(rules.distinct + _SPARE_VALUES, rules.most_distinct) + 1)
    random = np.random.default_rng(0)
    starts = [*map(rules.evenly_spread, counts), *given]
    starts += [rules.at_random(counts[start % len(counts)], random) for start in range(_RANDOM_STARTS)]
    for mix in starts:
        while (better := best_of([mix, *rules.neighbours(mix)])) != mix:
            mix = better
    ranked = sorted(scores, key=lambda mix: -scores[mix])
    return list(dict.fromkeys([*_unlike(rules, ranked), *given]))


def _unlike(rules: Rules, ranked: Sequence[Mix]) -> Iterator[Mix]:
    """Yield the best mixes that are not close to a better one, by the earth mover's distance on the log scale.

    The forecast is rough, so the race should be among layouts that differ.
    """
    below = np.cumsum(rules.shares(ranked), axis=1)[:, :-1] * np.diff(np.log(rules.values))
    is_eligible = np.ones(len(ranked), bool)
    for _ in range(_SHORTLIST):
        if is_eligible.any():
            place = int(np.argmax(is_eligible))
            is_eligible &= np.abs(below - below[place]).sum(axis=1) >= _UNLIKE
            yield ranked[place]
