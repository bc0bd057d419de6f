"""What a candidate estimates in a given design: its coordinates."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from fwsim.models.killrate.blocks import VARIANCES, Effects, acting_on, correlations
from fwsim.models.killrate.candidates import DISPERSIONS, SHARED, numbered
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.terms import Candidate, Term
from fwsim.numerics import Array

_LINKS: dict[str, Any] = {"rho": (logit, expit), "block_cor": (np.arctanh, np.tanh)}


@dataclass(frozen=True)
class Coordinate:
    """One number that a search moves.

    It is the log of a parameter or of a ratio. Exponents and slopes are not transformed, and ρ and correlations have
    links of their own.
    """

    name: str
    stem: str
    prey: int
    term: Term | None = None
    levels: tuple[float | None, ...] = ()  # for each part of the term: its level, or None if it is a number
    span: float = 1.0  # of a slope's column. The coordinate is the slope times this

    @property
    def is_slope(self) -> bool:
        return None in self.levels

    @property
    def is_in_the_mean(self) -> bool:
        return self.stem not in (*DISPERSIONS.values(), *VARIANCES)

    @property
    def _is_plain(self) -> bool:
        return self.stem in ("m", "theta", "b") or self.is_slope

    def value(self, coordinate: Any) -> Any:
        """Turn the coordinate into the estimate that is reported."""
        if self._is_plain:
            return coordinate / self.span
        return _LINKS.get(self.stem, (np.log, np.exp))[1](coordinate)

    def at(self, value: Any) -> Any:
        """The inverse of `value`."""
        if self._is_plain:
            return value * self.span
        return _LINKS.get(self.stem, (np.log, np.exp))[0](value)

    def parts(self) -> Iterator[tuple[Term, float | None]]:
        if self.term:
            yield from zip(self.term.parts, self.levels, strict=True)

    def column(self, records: Records) -> Array:
        """What it is multiplied by in each row."""
        column = np.ones(records.prey.shape[2])
        for part, level in self.parts():
            covariate = records.arenas.covariates[part.column]
            if level is None:
                column = column * part.centred(covariate) ** part.power
            else:
                column = column * (covariate.values == level)
        return column / self.span

    def weight_at(self, records: Records, cell: Mapping[str, float]) -> float:
        """Its column's value in a treatment. A number that `cell` does not name is at its centre."""
        weight = float(self.acts_at(cell)) / self.span
        for part, level in self.parts():
            if level is None and part.column in cell:
                alone = replace(records.arenas.covariates[part.column], values=np.array([cell[part.column]]))
                weight *= float(part.centred(alone)[0]) ** part.power
            elif level is None:
                return 0.0
        return weight

    def acts_at(self, cell: Mapping[str, float]) -> bool:
        """Whether its factors have these levels. A factor that `cell` does not name is at its first level."""
        return all(level is None or cell.get(part.column) == level for part, level in self.parts())


def mean_coordinates(candidate: Candidate, records: Records, has_mortality: bool) -> list[Coordinate]:
    """The parameters of the response, mortality, and then the effects of each term."""
    prey = records.prey.shape[1]
    stems = list(candidate.response.stems)
    if has_mortality:
        stems.append("mortality")
    found = [each for stem in stems for each in _for_each_prey(stem, prey)]
    for term in candidate.terms:
        for base in _for_each_prey(term.stem, prey):
            found += _effects(term, base, records)
    return found


def _effects(term: Term, base: Coordinate, records: Records) -> Iterator[Coordinate]:
    """One for each combination of the parts' columns."""
    for columns in itertools.product(*(_columns(part, records) for part in term.parts)):
        labels, levels = zip(*columns, strict=True)
        effect = Coordinate(f"{base.name}[{'*'.join(labels)}]", term.stem, base.prey, term, levels)
        if effect.is_slope:
            span = float(np.ptp(effect.column(records)[term.rows(records.is_fed)]))
            effect = replace(effect, span=span if 0 < span < math.inf else 1.0)
        yield effect


def _columns(part: Term, records: Records) -> list[tuple[str, float | None]]:
    """The label and the level of each."""
    covariate = records.arenas.covariates[part.column]
    if not part.is_factor(covariate):
        return [(part.label(), None)]
    first, *others = part.levels(covariate, records.is_fed)
    return [(part.label(covariate.label(level), covariate.label(first)), level) for level in others]


def coordinates(candidate: Candidate, records: Records, likelihood: str, random: Effects) -> list[Coordinate]:
    """Those of the mean, each prey's dispersion, the SD of each random effect, and their correlations."""
    found = mean_coordinates(candidate, records, records.has_controls)
    if likelihood in DISPERSIONS:
        found += _for_each_prey(DISPERSIONS[likelihood], records.prey.shape[1])
    effects = acting_on(random, candidate.response.stems)
    found += [Coordinate(each.name, "block_sd", 0) for each in effects]
    return found + [Coordinate(name, "block_cor", 0) for name, _, _ in correlations(effects)]


def _for_each_prey(stem: str, prey: int) -> list[Coordinate]:
    if stem in SHARED:
        return [Coordinate(stem, stem, 0)]
    return [Coordinate(numbered(stem, i, prey), stem, i) for i in range(prey)]


def confounded(found: list[Coordinate], records: Records) -> str | None:
    """Name a parameter whose effects cannot all be told apart in these rows, if there is one."""
    for stem in dict.fromkeys(each.stem for each in found if each.term):
        columns = [each.column(records) for each in found if each.term and (each.stem, each.prey) == (stem, 0)]
        design = np.array([np.ones(len(records.is_fed)), *columns])[:, records.is_fed | (stem == "mortality")]
        if np.linalg.matrix_rank(design, rtol=1e-9) < len(design):
            return stem
    return None


def point_at(found: list[Coordinate], values: Mapping[str, float]) -> Array:
    """Turn estimates into coordinates. A parameter of 0, which a study's truth can have, is at −∞."""
    with np.errstate(divide="ignore"):
        return np.array([each.at(np.float64(values[each.name])) for each in found])
