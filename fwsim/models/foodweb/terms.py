"""The terms of `feeding.terms` as a time series has them, and the columns of numbers that they stand for.

A row's covariate acts in the step that starts there. Two transforms are for series alone:

    lag(snow, 2)     the column's value two steps earlier at the same site
    season(12)       the sine and the cosine of 2π t / 12, for the time t in steps

A curve or an interaction multiplies the columns of its parts, each of which is centred first.
"""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from fwsim.models.feeding import terms
from fwsim.models.foodweb.parameters import ParameterName, kind_of
from fwsim.models.foodweb.responses import EXTENDED, RESPONSES, Response
from fwsim.models.foodweb.series import Series
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp, portable_log

TIME = "time"  # in simulated series, a covariate that needs no setting
_LONGEST_LAG = 100

Levels: TypeAlias = Mapping[str, tuple[str, ...]]  # of each factor, by `Term.key`


class Regressor(NamedTuple):
    label: str  # what its effect has between its brackets
    values: Array  # [series, row], and NaN where the term has no value


@dataclass(frozen=True)
class Term(terms.Term):
    """One term of --vary. Its stem is `r` if it varies the r of every prey, or `r2` if it varies that of the second."""

    STEMS = ("r", "s", "c", "h", "epsilon", "mu")
    ALONE = ("r", "c")

    steps: float = 0  # of a lag, or in a season's cycle

    @classmethod
    def parse_variable(cls, stem: str, text: str) -> Self:
        if season := re.fullmatch(r"season\((.*)\)", text):
            if not re.fullmatch(r"\s*\d+(\.\d+)?\s*", season[1]) or float(season[1]) < 2:
                raise ValueError(f"write {text} with the steps in a cycle, 2 or more, as in season(12)")
            return cls(stem, "", "season", float(season[1]))
        if lag := re.fullmatch(r"lag\((.+?)(?:,([^,]*))?\)", text):
            steps = (lag[2] or "1").strip()
            if not steps.isdecimal() or not 1 <= int(steps) <= _LONGEST_LAG:
                raise ValueError(f"write {text} with 1 to {_LONGEST_LAG} steps, as in lag({lag[1]}, 1)")
            return cls(stem, lag[1].strip(), "lag", int(steps))
        return super().parse_variable(stem, text)

    @classmethod
    def parse(cls, text: str) -> Self:
        term = super().parse(text)
        if any(part.transform == "season" and part.power > 1 for part in term.parts):
            raise ValueError("a season is a curve already. For a sharper one, add a season of half its length")
        return term

    @property
    def kind(self) -> str:
        if kind_of(self.stem) == "mu":
            return self.stem  # mu takes no number, so mu2 is left as an unknown kind
        return kind_of(self.stem)

    @property
    def prey_number(self) -> int | None:
        """The one prey that it is for, counted from 1. None if it is for every prey, or for the predator."""
        return ParameterName.of(self.stem).prey

    def fault_in_prey_number(self, prey: int) -> str | None:
        """Say what is wrong, if the term names a prey that a web with so many prey lacks."""
        if self.prey_number is None or 1 <= self.prey_number <= prey:
            return None
        return f"there is no {self.stem}: the prey are numbered from 1 to {prey}."

    @property
    def variable(self) -> str:
        if self.transform == "season":
            return f"season({self.steps:g})"
        if self.transform == "lag":
            return f"lag({self.column},{self.steps:g})"
        return super().variable

    @property
    def key(self) -> str:
        """The key of its column in `Series.covariates`. A season, a curve or an interaction has no column there."""
        if self.transform == "factor" or self.degree > 1:
            return self.expression
        return self.column

    def on(self, stem: str) -> Self:
        """Return the same term, acting on another parameter."""
        return self.product([replace(part, stem=stem) for part in self.parts])

    def parameters(self, prey: int) -> list[str]:
        """Name the parameters that it varies, in a web with so many prey."""
        if self.stem == "mu" or self.prey_number is not None:
            return [self.stem]
        return [f"{self.stem}{i}" for i in range(1, prey + 1)]

    def labels(self, levels: Levels) -> list[str]:
        """Label each of its columns of numbers, as between the brackets of an effect's name."""
        labels_of_parts = [part._labels_of_part(levels) for part in self.parts]
        return ["*".join(combination) for combination in itertools.product(*labels_of_parts)]

    def _labels_of_part(self, levels: Levels) -> list[str]:
        if self.transform == "season":
            return [f"{wave}({self.steps:g})" for wave in self._waves]
        if factor_levels := levels.get(self.key):
            first, *others = factor_levels
            return [self.contrast(level, first) for level in others]
        return [self.label()]

    @property
    def _waves(self) -> dict[str, Callable[[Array], Array]]:
        if self.steps == 2:  # sampled twice in a cycle, the sine is always 0
            return {"cos": np.cos}
        return {"sin": np.sin, "cos": np.cos}

    def is_of_factors(self, levels: Levels) -> bool:
        """Whether all its parts are factors. Its effects are then ratios; otherwise they are slopes."""
        return all(part.key in levels for part in self.parts)

    def peak(self, parameter: str) -> str:
        """The name of the position at which its parabola turns."""
        return f"peak[{parameter}:{self.bare.label()}]"

    def contrast(self, *levels: str) -> str:
        """A level, or the ratio of two, as it stands between brackets."""
        column = self.expression if self.transform == "lag" else self.column
        return "_".join(f"{column}={'/'.join(levels)}".split())

    @staticmethod
    def contrasts_at(level: str, levels: tuple[str, ...]) -> list[tuple[str, ...]]:
        """List what is reported for a level after the first: its value, and the ratios of later levels to it."""
        contrasts: list[tuple[str, ...]] = [(level,)]
        if len(levels) <= terms.MOST_LEVELS_IN_PAIRS:
            contrasts += [(later, level) for later in levels[levels.index(level) + 1 :]]
        return contrasts

    def regressors(self, series: Series, centred_as: Series | None = None) -> list[Regressor]:
        """Work out its columns. A number is measured from its mean in `centred_as`, by default the series itself."""
        if centred_as is None:
            centred_as = series
        return self.multiplied(lambda main: main._columns(series, centred_as), series.levels)

    def multiplied(self, columns_of: Callable[[Self], list[Array]], levels: Levels) -> list[Regressor]:
        """Multiply out a curve or an interaction. `columns_of` gives the columns of one part's main effect."""
        factors = [[math.prod([column] * part.power) for column in columns_of(part.bare)] for part in self.parts]
        products = (np.asarray(math.prod(columns)) for columns in itertools.product(*factors))
        return list(map(Regressor, self.labels(levels), products))

    def _columns(self, series: Series, centred_as: Series) -> list[Array]:
        if self.transform == "season":
            # Rounded, since the last bits of a sine depend on the C library.
            angle = 2 * math.pi / self.steps * (series.clocks % self.steps)
            return [wave(angle).round(10) for wave in self._waves.values()]
        if levels := series.levels.get(self.key):
            places = self._shifted(series, series.covariates[self.key])
            return [np.where(np.isnan(places), np.nan, places == place) for place in range(1, len(levels))]
        return [self._shifted(series, self._numbers(series) - _mean(self._numbers(centred_as))[:, None])]

    def centre(self, series: Series) -> Array | None:
        """Return the covariate's value at which the parameter is reported, as [series]. Only a number has one."""
        if self.transform == "season" or self.key in series.levels or self.degree > 1:
            return None
        mean = _mean(self._numbers(series))
        if self.transform == "log":
            return portable_exp(mean)
        return mean

    def cells(self, series: Series) -> Array:
        """Return its column of numbers before any transform, as [series, row]."""
        if self.key == TIME and TIME not in series.covariates:
            return series.clocks
        return series.covariates[self.key]

    def _numbers(self, series: Series) -> Array:
        if self.transform == "log":
            return portable_log(self.cells(series))
        return self.cells(series)

    def _shifted(self, series: Series, values: Array) -> Array:
        """Apply any lag. Within an unbroken stretch it counts rows; across a break at one site it goes by the clock."""
        if self.transform != "lag":
            return values
        lag, clock, stretch = int(self.steps), series.clocks, series.stretches
        site = np.zeros(values.shape) if series.site is None else series.site
        shifted = np.full(values.shape, np.nan)
        for back in range(1, min(lag, values.shape[1] - 1) + 1):
            now, then = np.s_[:, back:], np.s_[:, :-back]
            is_near = (site[now] == site[then]) & (np.abs(clock[now] - clock[then] - lag) < 0.5)
            is_source = np.where(stretch[now] == stretch[then], back == lag, is_near)
            shifted[now] = np.where(is_source, values[then], shifted[now])
        return shifted


def on_several_parameters(given: Sequence[Term]) -> dict[str, list[Term]]:
    """Find the columns that vary more than one parameter, and so get a joint test. Each comes with its terms."""
    by_subject: dict[str, list[Term]] = {}
    for term in given:
        if term.subject:
            by_subject.setdefault(term.subject, []).append(term)
    return {subject: its_terms for subject, its_terms in by_subject.items() if len(its_terms) > 1}


def parabolas(given: Sequence[Term]) -> list[Term]:
    """The squares that have no cube, and so turn just once."""
    squares = [term for term in given if term.power == 2 and not term.partners]
    return [term for term in squares if replace(term, power=3) not in given]


def _mean(values: Array) -> Array:
    """Average the rows that have a value. They are added in order, so that padding cannot change the last bits."""
    is_seen = ~np.isnan(values)
    return np.asarray(np.where(is_seen, values, 0.0).cumsum(axis=1)[:, -1] / np.maximum(is_seen.sum(axis=1), 1))


@dataclass(frozen=True)
class Candidate(terms.Candidate[Response, Term]):
    TERM, RESPONSES, SETS = Term, EXTENDED, {"all": list(RESPONSES), "extended": list(EXTENDED)}
    SPELLINGS = {
        "type1": "typeI",
        "type2": "typeII",
        "type3": "typeIII",
        "ratio_dependent": "ratio",
        "predator_dependent": "predator",
    }
    EXAMPLE = "typeI + r:snow"

    @staticmethod
    def can_vary(response: Response, term: Term) -> bool:
        if term.kind == "h":
            return response.has_handling
        if term.kind == "epsilon":
            return response.feeds_predator
        if term.kind == "c":
            return response.lowers_prey or response.feeds_predator
        return True
