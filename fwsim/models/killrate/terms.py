"""Treatments and covariates: the terms by which a parameter varies, and the candidates that they make.

    ln(parameter in a row) = ln(parameter) + Σ effect × its column

A factor has a column of 0 and 1 for each level but the first. A number's column is its distance from its mean.
"""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.models.killrate.candidates import RESPONSES, Response
from fwsim.numerics import Array

VARYING = ("a", "h", "c", "d", "w", "mortality")
MAX_TERMS = 7
MAX_LEVELS = 12
_JOIN = re.compile(rf"\s*\+\s*(?=(?:{'|'.join(VARYING)}):)")


@dataclass(frozen=True)
class Covariate:
    """A column of a table or a design. With `labels`, its values are places among them."""

    values: Array  # [row]
    labels: tuple[str, ...] | None
    mean: float
    mean_log: float

    @classmethod
    def of(cls, cells: Sequence[str] | Sequence[float] | Array, counts: Array | None = None) -> "Covariate":
        if isinstance(cells[0], str):
            places = {label: place for place, label in enumerate(dict.fromkeys(map(str, cells)))}
            return cls(np.array([places[str(each)] for each in cells], float), tuple(places), math.nan, math.nan)
        values = np.array(cells, float)
        mean_log = np.average(np.log(values), weights=counts) if (values > 0).all() else math.nan
        return cls(values, None, float(np.average(values, weights=counts)), float(mean_log))

    def label(self, value: float) -> str:
        return self.labels[int(value)] if self.labels else f"{value:.12g}"

    def cells(self) -> list[str] | list[float]:
        return [self.label(each) for each in self.values] if self.labels else self.values.tolist()


@dataclass(frozen=True)
class Term:
    stem: str
    column: str
    transform: str = ""  # log or factor

    @classmethod
    def parse(cls, text: str) -> "Term":
        """From `a=temp`, `h=log(mass)`, or the `a:temp` of a candidate's name."""
        stem, column = (part.strip() for part in re.split("[=:]", text, maxsplit=1))
        wrapped = re.fullmatch(r"(log|factor)\((.+)\)", column)
        return cls(stem, wrapped[2].strip(), wrapped[1]) if wrapped else cls(stem, column)

    @property
    def expression(self) -> str:
        return f"{self.transform}({self.column})" if self.transform else self.column

    @property
    def option(self) -> str:
        return f"{self.stem}={self.expression}"

    @property
    def name(self) -> str:
        return f"{self.stem}:{self.expression}"

    @property
    def order(self) -> tuple[int, str]:
        return VARYING.index(self.stem), self.expression

    def is_factor(self, covariate: Covariate) -> bool:
        return covariate.labels is not None or self.transform == "factor"

    def rows(self, is_fed: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Those in which it acts. Only mortality acts in controls."""
        return is_fed | (self.stem == "mortality")

    def levels(self, covariate: Covariate, is_fed: NDArray[np.bool_]) -> list[float]:
        return list(np.unique(covariate.values[self.rows(is_fed)]).tolist())

    def centred(self, covariate: Covariate) -> Array:
        if self.transform == "log":
            return np.asarray(np.log(covariate.values) - covariate.mean_log)
        return covariate.values - covariate.mean

    def centre(self, covariate: Covariate) -> float:
        return math.exp(covariate.mean_log) if self.transform == "log" else covariate.mean

    def estimate(self, parameter: str, *levels: str) -> str:
        """`a[mass]` is a slope, `a[temp=warm]` the value at a level, and `a[temp=warm/cold]` a ratio."""
        inside = f"{self.column}={'/'.join(levels)}" if levels else self.expression
        return f"{parameter}[{'_'.join(inside.split())}]"


@dataclass(frozen=True)
class Candidate:
    response: Response
    terms: tuple[Term, ...] = ()

    @classmethod
    def named(cls, name: str) -> "Candidate":
        response, *terms = _JOIN.split(name)
        return cls(RESPONSES[response], tuple(sorted(map(Term.parse, terms), key=lambda term: term.order)))

    @property
    def name(self) -> str:
        return " + ".join([self.response.name, *(term.name for term in self.terms)])

    def without(self, term: Term) -> "Candidate":
        return Candidate(self.response, tuple(each for each in self.terms if each != term))

    @property
    def special_cases(self) -> list[str]:
        simpler = [Candidate(RESPONSES[name], self.terms) for name in self.response.special_cases]
        return [each.name for each in (*simpler, *map(self.without, self.terms))]


def applicable(response: Response, terms: Sequence[Term]) -> tuple[Term, ...]:
    return tuple(sorted((t for t in terms if t.stem in (*response.stems, "mortality")), key=lambda term: term.order))


def with_every_subset(responses: Sequence[Response], terms: Sequence[Term]) -> Iterator[Candidate]:
    """Each candidate comes after those that it contains."""
    for response in responses:
        own = applicable(response, terms)
        for size in range(len(own) + 1):
            yield from (Candidate(response, subset) for subset in itertools.combinations(own, size))


def parse_random(text: str) -> tuple[str, str]:
    """What a block's effect multiplies (a, h, or the whole rate), and the column of blocks."""
    found = re.fullmatch(r"\s*(a|h|rate)\s*=\s*(.+)", text)
    return (found[1], found[2].strip()) if found else ("rate", text.strip())
