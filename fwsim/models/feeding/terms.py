"""Treatments and covariates: the terms by which a parameter varies, and the candidates that they make.

    ln(parameter in a row) = ln(parameter) + Σ effect × its column

A factor has a column of 0 and 1 for each level but the first. A number's column is its distance from its mean. As in R,
`x*y` adds the products of two terms' columns, and `poly(x,2)` the square of one. Each brings the terms beneath it.
A model subclasses `Term` and `Candidate`, to say which parameters can vary, and which responses it has.
"""

import functools
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

import numpy as np

from fwsim.models.settings import SettingError, one_of
from fwsim.numerics import Array

MAX_TERMS = 7  # or more, if they make no more subsets
MAX_POWER = 3
MAX_CROSSED = 3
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
        if (values > 0).all():
            mean_log = np.average(np.log(values), weights=counts)
        else:
            mean_log = math.nan
        return cls(values, None, float(np.average(values, weights=counts)), float(mean_log))

    def label(self, value: float) -> str:
        if self.labels:
            return self.labels[int(value)]
        return f"{value:.12g}"

    def cells(self) -> list[str] | list[float]:
        if self.labels:
            return [self.label(each) for each in self.values]
        return [float(value) for value in self.values]


def _split(text: str, operator: str) -> list[str]:
    """Split at each match of `operator` that is outside brackets and backticks."""
    pieces, start = [], 0
    for found in re.finditer(operator, text):
        before = text[: found.start()]
        if before.count("(") == before.count(")") and before.count("`") % 2 == 0:
            pieces.append(text[start : found.start()])
            start = found.end()
    return [each.strip() for each in (*pieces, text[start:])]


def _factors(expression: str) -> list[str]:
    pieces = _split(expression, r"\*")
    return pieces if all(pieces) else [expression]  # a heading may end in a star


@dataclass(frozen=True)
class Term:
    """One addition to a parameter's log. That of `x*y` is the interaction alone, and that of `poly(x,2)` the square."""

    STEMS: ClassVar[tuple[str, ...]]  # the parameters that can vary, in order
    ALONE: ClassVar[tuple[str, ...]]  # those that a column varies when it is named alone

    stem: str
    column: str
    transform: str = ""  # log or factor, or one of a model's own
    power: int = field(default=1, kw_only=True)
    partners: tuple[Self, ...] = field(default=(), kw_only=True)  # the further parts of an interaction

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a term from `a=temp`, `h=log(mass)*sex`, or the `a:temp` of a candidate's name."""
        stem, expression = (part.strip() for part in re.split("[=:]", text, maxsplit=1))
        return cls.product([cls._parse_power(stem, each) for each in _factors(expression)])

    @classmethod
    def _parse_power(cls, stem: str, text: str) -> Self:
        found = re.fullmatch(r"poly\((.+?)(?:,\s*(?:degree\s*=)?([^,()]*))?\)|I\((.+)\^(\s*\d+\s*)\)", text)
        if not found:
            return cls.parse_variable(stem, text)
        inside, power = (found[1] or found[3]).strip(), (found[2] or found[4] or "").strip()
        if not power.isdecimal() or not 1 <= int(power) <= MAX_POWER:
            raise ValueError(f"write {text} with a degree from 1 to {MAX_POWER}, as in poly({inside},2)")
        variable = cls.parse_variable(stem, inside)
        if variable.transform == "factor":
            raise ValueError(f"a curve needs numbers, so write {text} without factor()")
        return replace(variable, power=int(power))

    @classmethod
    def parse_variable(cls, stem: str, text: str) -> Self:
        """A column, perhaps transformed. Override for a model's own transforms, and `variable` with it."""
        if wrapped := re.fullmatch(r"(log|factor)\((.+)\)", text):
            return cls(stem, _unquoted(wrapped[2].strip()), wrapped[1])
        return cls(stem, _unquoted(text))

    @classmethod
    def product(cls, parts: Sequence[Self]) -> Self:
        first, *others = sorted(parts, key=lambda part: part.variable)
        if len(parts) > MAX_CROSSED:
            raise ValueError(f"an interaction can have at most {MAX_CROSSED} columns, not {len(parts)}")
        if len({part.bare for part in parts}) < len(parts):
            raise ValueError(f"a column cannot interact with itself. For a curve, write poly({first.variable},2)")
        return replace(first, partners=tuple(others))

    @classmethod
    def checked(cls, given: Sequence[str] | None) -> list[str] | None:
        """The values of --vary, with the terms that they bring, in a standard form and order."""
        named: list[Term] = []
        for item in given or ():
            if "=" in re.sub(r"degree\s*=", "", item):
                stem, _, formula = item.partition("=")
                stems: Sequence[str] = [stem]
            else:
                stems, formula = cls.ALONE, item
            named += [cls.parse(f"{stem}={piece}") for stem in stems for piece in _split(formula, r"\s\+\s")]
        named = [term._with_colons_read(named) for term in named]
        for term in named:
            if term.kind not in cls.STEMS or not term.expression:
                raise ValueError(f"write {term.option!r} as PARAMETER=COLUMN, with one of {', '.join(cls.STEMS)}")
            if named.count(term) > 1:
                raise ValueError(f"{term.option} is listed twice")
        terms = with_those_beneath(named)
        if next(itertools.islice(subsets(terms), 2**MAX_TERMS, None), None) is not None:
            raise ValueError(
                f"every subset of the terms is fitted, so the limit is {MAX_TERMS}, not {len(terms)}. With "
                f"interactions or curves it is {2**MAX_TERMS} subsets"
            )
        return [term.option for term in terms] or None

    def _with_colons_read(self, listed: Sequence["Term"]) -> Self:
        """R's `x:y` is an interaction if x and y are listed too. Otherwise it is a heading, as in C:N."""
        parts = [self._parse_power(self.stem, each) for each in _split(self.expression, ":")]
        if len(parts) > 1 and all(each in listed for each in parts):
            return self.product(parts)
        return self

    @property
    def kind(self) -> str:
        """Its place among `STEMS`."""
        return self.stem

    @property
    def parts(self) -> tuple[Self, ...]:
        """The terms whose columns are multiplied. Any but an interaction is its own only part."""
        return replace(self, partners=()), *self.partners

    @property
    def bare(self) -> Self:
        """The main effect of its own column."""
        return replace(self, power=1, partners=())

    @property
    def degree(self) -> int:
        """1 for a main effect."""
        return sum(part.power for part in self.parts)

    def contains(self, other: "Term") -> bool:
        """Whether it is `other`, or cannot be fitted without it."""
        powers = {part.bare: part.power for part in self.parts}
        return self.stem == other.stem and all(part.power <= powers.get(part.bare, 0) for part in other.parts)

    @property
    def variable(self) -> str:
        """Its own column, with the transform but no power or partner."""
        if self.transform:
            return f"{self.transform}({self.column})"
        if len(_factors(self.column)) > 1:
            return f"`{self.column}`"
        return self.column

    @property
    def expression(self) -> str:
        """The term as --vary spells it, without its parameter."""
        if self.partners:
            return "*".join(part.expression for part in self.parts)
        if self.power > 1:
            return f"poly({self.variable},{self.power})"
        return self.variable

    @property
    def subject(self) -> str:
        """What it shares with like terms on other parameters, which are tested together."""
        if self.degree == 1:
            return self.column
        return self.expression

    @property
    def option(self) -> str:
        return f"{self.stem}={self.expression}"

    @property
    def name(self) -> str:
        return f"{self.stem}:{self.expression}"

    @property
    def order(self) -> tuple[int, str, int, str]:
        return self.STEMS.index(self.kind), self.stem, self.degree, self.expression

    def label(self, *levels: str) -> str:
        """Of one part: `mass` is a slope, `mass^2` a square, `temp=warm` a level, and `temp=warm/cold` a ratio."""
        if levels:
            text = f"{self.column}={'/'.join(levels)}"
        elif self.power > 1:
            text = f"{self.variable}^{self.power}"
        else:
            text = self.variable
        return "_".join(text.split())

    def estimate(self, parameter: str, *levels: str) -> str:
        return f"{parameter}[{self.label(*levels)}]"


OwnTerm = TypeVar("OwnTerm", bound=Term)


def _unquoted(column: str) -> str:
    if re.fullmatch("`.+`", column):
        return column[1:-1]
    return column


def with_those_beneath(terms: Iterable[OwnTerm]) -> tuple[OwnTerm, ...]:
    """Add the main effects of each interaction and the lower powers of each curve, and put all in order."""
    found = set()
    for term in terms:
        for powers in itertools.product(*(range(part.power + 1) for part in term.parts)):
            parts = [replace(part, power=power) for part, power in zip(term.parts, powers, strict=True) if power]
            if parts:
                found.add(term.product(parts))
    return tuple(sorted(found, key=lambda term: term.order))


def subsets(terms: Sequence[OwnTerm]) -> Iterator[tuple[OwnTerm, ...]]:
    """Give the subsets in which every term has those beneath it, smallest first. `terms` are in order."""
    beneath = [{place for place, other in enumerate(terms) if other != term and term.contains(other)} for term in terms]
    of_one_size: list[tuple[int, ...]] = [()]
    while of_one_size:
        larger = []
        for places in of_one_size:
            yield tuple(terms[place] for place in places)
            later = range(places[-1] + 1 if places else 0, len(terms))
            larger += [(*places, place) for place in later if beneath[place] <= set(places)]
        of_one_size = larger


def highest(terms: Sequence[OwnTerm]) -> list[OwnTerm]:
    """Pick the terms that no other contains. They imply the rest."""
    return [term for term in terms if not any(other != term and other.contains(term) for other in terms)]


class _Named(Protocol):
    @property
    def name(self) -> str: ...


Response = TypeVar("Response", bound=_Named)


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
        return cls(cls.RESPONSES[response], with_those_beneath(map(cls.TERM.parse, terms)))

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
            yield from (cls(response, subset) for subset in subsets(cls.applicable(response, terms)))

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

    @functools.cached_property
    def name(self) -> str:
        return " + ".join([self.response.name, *(term.name for term in highest(self.terms))])

    @property
    def order(self) -> tuple[Any, ...]:
        return list(self.RESPONSES).index(self.response.name), len(self.terms), [term.order for term in self.terms]

    @property
    def columns(self) -> list[str]:
        """The subjects of its terms."""
        return list(dict.fromkeys(term.subject for term in self.terms))

    def without_column(self, subject: str) -> Self:
        """The null of a subject's joint test, which is stored under `p_column(subject)`."""
        return self.without(*(each for each in self.terms if each.subject == subject))

    def without(self, *terms: OwnTerm) -> Self:
        """A main effect takes its interactions and its powers with it."""
        return replace(self, terms=tuple(each for each in self.terms if not any(map(each.contains, terms))))
