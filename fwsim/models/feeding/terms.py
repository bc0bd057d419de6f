"""Treatments and covariates: the terms by which a parameter varies, and the candidates that they make.

    ln(parameter in a row) = ln(parameter) + Σ effect × its column

A factor has a column of 0 and 1 for each level but the first. A number's column is its distance from its mean.
A model subclasses `Term` and `Candidate`, to say which parameters can vary, and which responses it has.
"""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

import numpy as np

from fwsim.models.settings import SettingError, one_of
from fwsim.numerics import Array

MAX_TERMS = 7
MAX_LEVELS = 12
MOST_LEVELS_IN_PAIRS = 5  # with more, each level is compared with the first alone
LEVEL = 0.05  # of a term's test


def p_column(test: str) -> str:
    return f"p[{test}]"


def found_column(test: str) -> str:
    return f"found[{test}]"


def tested(test: str, p: Array) -> dict[str, Array]:
    """The p-value, and whether it is below `LEVEL`. A study's mean of the second is the test's power."""
    return {p_column(test): p, found_column(test): np.where(np.isnan(p), np.nan, p < LEVEL)}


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
    STEMS: ClassVar[tuple[str, ...]]  # the parameters that can vary, in order
    ALONE: ClassVar[tuple[str, ...]]  # those that a column varies when it is named alone

    stem: str
    column: str
    transform: str = ""  # log or factor, or one of a model's own

    @classmethod
    def parse(cls, text: str) -> Self:
        """From `a=temp`, `h=log(mass)`, or the `a:temp` of a candidate's name."""
        stem, column = (part.strip() for part in re.split("[=:]", text, maxsplit=1))
        wrapped = re.fullmatch(r"(log|factor)\((.+)\)", column)
        return cls(stem, wrapped[2].strip(), wrapped[1]) if wrapped else cls(stem, column)

    @classmethod
    def checked(cls, given: Sequence[str] | None) -> list[str] | None:
        """The values of --vary, in a standard form and order."""
        terms: list[Term] = []
        for item in given or ():
            options = [item] if "=" in item else [f"{stem}={item}" for stem in cls.ALONE]
            terms += [cls.parse(option) for option in options]
        for term in terms:
            if term.kind not in cls.STEMS or not term.expression:
                raise ValueError(f"write {term.option!r} as PARAMETER=COLUMN, with one of {', '.join(cls.STEMS)}")
            if terms.count(term) > 1:
                raise ValueError(f"{term.option} is listed twice")
        if len(terms) > MAX_TERMS:
            raise ValueError(f"every subset of the terms is fitted, so the limit is {MAX_TERMS}, not {len(terms)}")
        return [term.option for term in sorted(terms, key=lambda term: term.order)] or None

    @property
    def kind(self) -> str:
        """Its place among `STEMS`."""
        return self.stem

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
    def order(self) -> tuple[int, str, str]:
        return self.STEMS.index(self.kind), self.stem, self.expression

    def estimate(self, parameter: str, *levels: str) -> str:
        """`a[mass]` is a slope, `a[temp=warm]` the value at a level, and `a[temp=warm/cold]` a ratio."""
        inside = f"{self.column}={'/'.join(levels)}" if levels else self.expression
        return f"{parameter}[{'_'.join(inside.split())}]"


class _Named(Protocol):
    @property
    def name(self) -> str: ...


Response = TypeVar("Response", bound=_Named)
OwnTerm = TypeVar("OwnTerm", bound=Term)


@dataclass(frozen=True)
class Candidate(Generic[Response, OwnTerm]):
    TERM: ClassVar[type[Any]]
    RESPONSES: ClassVar[Mapping[str, Any]]
    SETS: ClassVar[Mapping[str, Sequence[str]]]  # names that stand for several responses
    SPELLINGS: ClassVar[Mapping[str, str]] = {}
    EXAMPLE: ClassVar[str]

    response: Response
    terms: tuple[OwnTerm, ...] = ()

    @classmethod
    def named(cls, name: str) -> Self:
        response, *terms = re.split(rf"\s*\+\s*(?={cls._start_of_a_term()})", name)
        return cls(cls.RESPONSES[response], tuple(sorted(map(cls.TERM.parse, terms), key=lambda term: term.order)))

    @classmethod
    def _start_of_a_term(cls) -> str:
        return rf"(?:{'|'.join(cls.TERM.STEMS)})\d?:"

    @classmethod
    def checked(cls, given: Any) -> list[str] | None:
        """Responses and sets of them, in a standard order. A name with terms, as results spell it, stands alone."""
        if given is None:
            return None
        choose: Any = one_of(*cls.RESPONSES, *cls.SETS, **cls.SPELLINGS).func
        items = list(map(str, given if isinstance(given, list | tuple) else [given]))
        with_terms = [[part.strip() for part in item.partition("+")] for item in items if "+" in item]
        names = [choose(part) for item in items if "+" not in item for part in item.split(",")]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"{repeated[0]} is listed twice")
        chosen = {cls(cls.RESPONSES[each]) for name in names for each in cls.SETS.get(name, [name])}
        for response, _, terms in with_terms:
            if choose(response) in cls.SETS or not re.match(f"{cls._start_of_a_term()}.", terms):
                raise ValueError(f"write a candidate with terms as {cls.EXAMPLE}, not {response} + {terms}")
            chosen.add(cls.named(f"{choose(response)}+{terms}"))
        if not chosen:
            raise ValueError(f"name at least one of {', '.join(cls.RESPONSES)}")
        return [each.name for each in sorted(chosen, key=lambda each: each.order)]

    @classmethod
    def applicable(cls, response: Response, terms: Iterable[OwnTerm]) -> tuple[OwnTerm, ...]:
        """The terms whose parameter the response has."""
        return tuple(sorted((term for term in terms if cls.can_vary(response, term)), key=lambda term: term.order))

    @staticmethod
    def can_vary(response: Any, term: Any) -> bool:
        raise NotImplementedError

    @classmethod
    def with_every_subset(cls, responses: Iterable[Response], terms: Sequence[OwnTerm]) -> Iterator[Self]:
        """Each candidate comes after those that it contains."""
        for response in responses:
            own = cls.applicable(response, terms)
            for size in range(len(own) + 1):
                yield from (cls(response, subset) for subset in itertools.combinations(own, size))

    @classmethod
    def chosen(cls, named: Sequence[Self], responses: Iterable[Response], terms: Sequence[OwnTerm]) -> list[Self]:
        """Each response with every subset of the terms, unless some candidates are named with theirs."""
        every = list(cls.with_every_subset(responses, terms))
        for term in terms:
            if not any(term in each.terms for each in every):
                raise SettingError(
                    "vary", f"no candidate has {term.stem}. Leave out {term.option}, or add one that has."
                )
        if not any(each.terms for each in named):
            return every
        for each in named:
            if each.terms and each not in every:
                raise SettingError(
                    "candidates", f"{each.name} has a term that its response lacks, or that vary does not list."
                )
        return [each for each in every if each in named]

    @property
    def name(self) -> str:
        return " + ".join([self.response.name, *(term.name for term in self.terms)])

    @property
    def order(self) -> tuple[Any, ...]:
        return list(self.RESPONSES).index(self.response.name), len(self.terms), [term.order for term in self.terms]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(term.column for term in self.terms))

    def without_column(self, column: str) -> Self:
        """The null of the column's joint test, which is stored under `p_column(column)`."""
        return replace(self, terms=tuple(each for each in self.terms if each.column != column))

    def without(self, term: OwnTerm) -> Self:
        return replace(self, terms=tuple(each for each in self.terms if each != term))
