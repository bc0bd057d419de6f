"""What a candidate estimates in a given design: its coordinates, and the quantities that are reported from them."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from fwsim.models.feeding.terms import MOST_LEVELS_IN_PAIRS
from fwsim.models.killrate.candidates import DISPERSIONS, SHARED, numbered
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.terms import Candidate, Term
from fwsim.numerics import Array


@dataclass(frozen=True)
class Coordinate:
    """The log of a parameter or of a ratio, except for exponents, slopes and ρ."""

    name: str
    stem: str
    prey: int
    term: Term | None = None
    level: float | None = None  # of a factor
    span: float = 1.0  # of a number. Its coordinate is the slope times this

    @property
    def is_plain(self) -> bool:
        return self.stem in ("m", "theta", "b") or (self.term is not None and self.level is None)

    def value(self, coordinate: Any) -> Any:
        return coordinate / self.span if self.is_plain else (expit if self.stem == "rho" else np.exp)(coordinate)

    def at(self, value: Any) -> Any:
        """The inverse of `value`."""
        return value * self.span if self.is_plain else (logit if self.stem == "rho" else np.log)(value)

    def column(self, records: Records) -> Array:
        """What it is multiplied by in each row."""
        if self.term is None:
            return np.ones(records.prey.shape[2])
        covariate = records.arenas.covariates[self.term.column]
        return (
            self.term.centred(covariate) / self.span if self.level is None else 1.0 * (covariate.values == self.level)
        )


@dataclass(frozen=True)
class Quantity:
    """sign × (point[own] − slope × point[other]), on the scale of the coordinate `own`."""

    name: str
    own: int
    other: int
    slope: float = 0.0
    sign: float = 1.0

    def at(self, point: Array) -> Array:
        return np.asarray(point[..., self.own] - self.slope * point[..., self.other])


def block_target(candidate: Candidate, random: str | None) -> str | None:
    """What a block's effect multiplies, if this candidate has it."""
    return random if random in ("rate", *candidate.response.stems) else None


def mean_coordinates(candidate: Candidate, records: Records, has_mortality: bool) -> list[Coordinate]:
    """The parameters of the response, mortality, and then the effects of each term."""
    prey = records.prey.shape[1]
    stems = candidate.response.stems + ["mortality"] * has_mortality
    found = [each for stem in stems for each in _for_each_prey(stem, prey)]
    for term in candidate.terms:
        covariate = records.arenas.covariates[term.column]
        for base in _for_each_prey(term.stem, prey):
            if term.is_factor(covariate):
                first, *others = term.levels(covariate, records.is_fed)
                for level in others:
                    name = term.estimate(base.name, covariate.label(level), covariate.label(first))
                    found.append(Coordinate(name, term.stem, base.prey, term, level))
            else:
                span = float(np.ptp(term.centred(covariate)[term.rows(records.is_fed)])) or 1.0
                found.append(Coordinate(term.estimate(base.name), term.stem, base.prey, term, span=span))
    return found


def coordinates(candidate: Candidate, records: Records, likelihood: str, random: str | None) -> list[Coordinate]:
    found = mean_coordinates(candidate, records, records.has_controls)
    if likelihood in DISPERSIONS:
        found += _for_each_prey(DISPERSIONS[likelihood], records.prey.shape[1])
    return found + (_for_each_prey("block_sd", 1) if block_target(candidate, random) else [])


def _for_each_prey(stem: str, prey: int) -> list[Coordinate]:
    return [Coordinate(numbered(stem, i, prey), stem, i) for i in range(1 if stem in SHARED else prey)]


def quantities(found: list[Coordinate], records: Records) -> Iterator[Quantity]:
    """Each coordinate. For a factor, also the value at each further level, and with few levels each pair's ratio."""
    yield from (Quantity(each.name, place, place) for place, each in enumerate(found))
    bases = {(each.stem, each.prey): place for place, each in enumerate(found) if each.term is None}
    ratios = [(place, each) for place, each in enumerate(found) if each.level is not None]
    for (term, prey), members in itertools.groupby(ratios, lambda item: (item[1].term, item[1].prey)):
        assert term is not None
        base, covariate = bases[term.stem, prey], records.arenas.covariates[term.column]
        labels = {place: covariate.label(each.level or 0) for place, each in members}
        yield from (Quantity(term.estimate(found[base].name, labels[each]), base, each, -1.0) for each in labels)
        for low, high in itertools.combinations(labels, 2) if len(labels) < MOST_LEVELS_IN_PAIRS else ():
            yield Quantity(term.estimate(found[base].name, labels[high], labels[low]), low, high, 1.0, -1.0)


def reported(found: list[Coordinate], records: Records, values: Mapping[str, float]) -> dict[str, float]:
    """Every quantity, from the values of the coordinates."""
    point = np.array([each.at(values[each.name]) if each.term or values[each.name] else 0.0 for each in found])
    derived = (each for each in quantities(found, records) if each.slope)
    return dict(values) | {each.name: float(np.exp(each.sign * each.at(point))) for each in derived}
