"""What is reported of a fit: its coordinates, and sums and ratios of them. Each has a profile-likelihood interval."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from fwsim.models.feeding.terms import MOST_LEVELS_IN_PAIRS
from fwsim.models.killrate.parameters import Coordinate
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.terms import Term
from fwsim.models.killrate.treatments import Cell, cell_label, cells_of
from fwsim.numerics import Array

Weights: TypeAlias = Mapping[int, float]  # by the place of a coordinate


@dataclass(frozen=True)
class Quantity:
    """One reported number, which is value(Σ weights × point / Σ over × point).

    With no `over`, the argument is just the numerator. The first weight is 1.
    """

    name: str
    weights: Weights
    value: Callable[[Array], Array]  # monotonic
    over: Weights = field(default_factory=dict)
    term: Term | None = None  # whose effect it shows
    is_contrast: bool = False  # a slope or a ratio, which can be tested against no effect
    is_derived: bool = False

    @property
    def place(self) -> int:
        """That of its first coordinate, which a profile holds still."""
        return next(iter(self.weights))

    @property
    def places(self) -> list[int]:
        return [*self.weights, *self.over]

    @property
    def falls(self) -> bool:
        """Whether its value falls as its argument rises, so that its limits swap."""
        return bool(self.value(np.ones(1)) < self.value(np.zeros(1)))

    @property
    def profile(self) -> tuple[tuple[tuple[int, float], ...], ...]:
        """A key that is equal for quantities with the same profile likelihood."""
        return tuple(self.weights.items()), tuple(self.over.items())

    def at(self, point: Array) -> Array:
        """Work out the argument of `value` at a point."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.over:
                return _sum(self.weights, point) / _sum(self.over, point)
            return _sum(self.weights, point)


def _sum(weights: Weights, point: Array) -> Array:
    return np.asarray(sum(weight * point[..., place] for place, weight in weights.items()))


def log_parameter(found: Sequence[Coordinate], records: Records, stem: str, prey: int, cell: Cell) -> dict[int, float]:
    """Find the weights on the coordinates that give the log of one parameter in one treatment."""
    weights = {}
    for place, coordinate in enumerate(found):
        if (coordinate.stem, coordinate.prey) == (stem, prey) and (weight := coordinate.weight_at(records, cell)):
            weights[place] = weight
    return weights


def quantities(found: Sequence[Coordinate], records: Records) -> Iterator[Quantity]:
    """List each coordinate, then the values and ratios at the levels of factors, and the peaks of curves."""
    for place, each in enumerate(found):
        yield Quantity(each.name, {place: 1.0}, each.value, term=each.term, is_contrast=bool(each.term))
    effects = [(place, each) for place, each in enumerate(found) if each.term]
    for (term, prey), members in itertools.groupby(effects, lambda item: (item[1].term, item[1].prey)):
        assert term is not None
        of_term = dict(members)
        if not found[min(of_term)].is_slope:
            yield from _at_levels(found, records, term, prey, of_term)
        elif term.power == 2 and not term.partners:
            yield from _peaks(found, records, term, prey)


def _base_name(found: Sequence[Coordinate], stem: str, prey: int) -> str:
    return next(each.name for each in found if (each.stem, each.prey, each.term) == (stem, prey, None))


def _at_levels(
    found: Sequence[Coordinate], records: Records, term: Term, prey: int, ratios: Mapping[int, Coordinate]
) -> Iterator[Quantity]:
    """The parameter at each further level or combination, and with one factor of few levels each pair's ratio."""
    base = _base_name(found, term.stem, prey)
    for each in ratios.values():
        cell = {part.column: level or 0.0 for part, level in each.parts()}
        yield Quantity(
            f"{base}[{cell_label(records, cell)}]",
            log_parameter(found, records, term.stem, prey, cell),
            np.exp,
            term=term,
        )
    if not term.partners and len(ratios) < MOST_LEVELS_IN_PAIRS:
        covariate = records.arenas.covariates[term.column]
        for low, high in itertools.combinations(ratios, 2):
            name = term.estimate(base, *(covariate.label(ratios[each].levels[0] or 0.0) for each in (high, low)))
            yield Quantity(name, {high: 1.0, low: -1.0}, np.exp, term=term, is_contrast=True)


def _peaks(found: Sequence[Coordinate], records: Records, square: Term, prey: int) -> Iterator[Quantity]:
    """Where b1 x + b2 x² turns. If the number interacts with factors, there is one at each of their levels."""
    along = {}  # for each effect that changes with this number alone: its power
    for place, each in enumerate(found):
        numbers = [part for part, level in each.parts() if level is None]
        if each.prey == prey and [part.bare for part in numbers] == [square.bare]:
            along[place] = numbers[0].power
    if max(along.values()) > 2:
        return
    covariate, linear = records.arenas.covariates[square.column], found[next(iter(along))]
    centre, span = square.centre(covariate), linear.span

    def position(at: Array) -> Array:
        if square.transform == "log":
            return centre * np.exp(-span * at)
        return centre - span * at

    factors = {part.column: part for place in along for part, level in found[place].parts() if level is not None}
    name = f"{_base_name(found, square.stem, prey)}:{square.bare.label()}"
    for cell in cells_of(records, list(factors.values())):
        acting = [place for place in along if found[place].acts_at(cell)]
        slopes = {place: span / found[place].span for place in acting if along[place] == 1}
        bends = {place: 2 * span**2 / found[place].span for place in acting if along[place] == 2}
        if cell:
            label = f"{name},{cell_label(records, cell)}"
        else:
            label = name
        yield Quantity(f"peak[{label}]", slopes, position, bends, term=square)
