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
from fwsim.numerics import Array

Weights: TypeAlias = Mapping[int, float]  # by the place of a coordinate
Cell: TypeAlias = Mapping[str, float]  # the levels or values of some columns


@dataclass(frozen=True)
class Quantity:
    """value(Σ weights × point / Σ over × point), or with no `over` just the numerator. The first weight is 1."""

    name: str
    weights: Weights
    value: Callable[[Array], Array]  # monotonic
    over: Weights = field(default_factory=dict)
    term: Term | None = None  # whose effect it shows
    is_contrast: bool = False  # a slope or a ratio, which can be tested against no effect
    is_derived: bool = False

    @property
    def own(self) -> int:
        return next(iter(self.weights))

    @property
    def places(self) -> list[int]:
        return [*self.weights, *self.over]

    @property
    def falls(self) -> bool:
        return bool(self.value(np.ones(1)) < self.value(np.zeros(1)))

    @property
    def profile(self) -> tuple[tuple[tuple[int, float], ...], ...]:
        """Equal for quantities that share one."""
        return tuple(self.weights.items()), tuple(self.over.items())

    def at(self, point: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return _sum(self.weights, point) / _sum(self.over, point) if self.over else _sum(self.weights, point)


def _sum(weights: Weights, point: Array) -> Array:
    return np.asarray(sum(weight * point[..., place] for place, weight in weights.items()))


def log_parameter(found: Sequence[Coordinate], records: Records, stem: str, prey: int, cell: Cell) -> dict[int, float]:
    """The weights that give its log in one treatment."""
    own = {place: each for place, each in enumerate(found) if (each.stem, each.prey) == (stem, prey)}
    return {place: weight for place, each in own.items() if (weight := each.weight_at(records, cell))}


def cell_label(records: Records, cell: Cell) -> str:
    """As it stands between brackets: `cover=open,species=X`."""
    labels = (f"{column}={records.arenas.covariates[column].label(level)}" for column, level in cell.items())
    return "_".join(",".join(labels).split())


def quantities(found: Sequence[Coordinate], records: Records) -> Iterator[Quantity]:
    for place, each in enumerate(found):
        yield Quantity(each.name, {place: 1.0}, each.value, term=each.term, is_contrast=bool(each.term))
    effects = [(place, each) for place, each in enumerate(found) if each.term]
    for (term, prey), members in itertools.groupby(effects, lambda item: (item[1].term, item[1].prey)):
        assert term is not None
        own = dict(members)
        if not found[next(iter(own))].is_slope:
            yield from _at_levels(found, records, term, prey, own)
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
        return centre * np.exp(-span * at) if square.transform == "log" else centre - span * at

    factors = {part.column: part for place in along for part, level in found[place].parts() if level is not None}
    name = f"{_base_name(found, square.stem, prey)}:{square.label()[:-2]}"
    for cell in cells_of(records, list(factors.values())):
        acting = [place for place in along if found[place].acts_at(cell)]
        slopes = {place: span / found[place].span for place in acting if along[place] == 1}
        bends = {place: 2 * span**2 / found[place].span for place in acting if along[place] == 2}
        label = f"{name},{cell_label(records, cell)}" if cell else name
        yield Quantity(f"peak[{label}]", slopes, position, bends, term=square)


def cells_of(records: Records, factors: Sequence[Term]) -> list[Cell]:
    """The combinations of their levels that were tried. With no factors there is one, which is empty."""
    if not factors:
        return [{}]
    columns = sorted({each.column for each in factors})
    rows = factors[0].rows(records.is_fed)
    tried = np.unique([records.arenas.covariates[column].values[rows] for column in columns], axis=1)
    return [dict(zip(columns, levels, strict=True)) for levels in tried.T.tolist()]
