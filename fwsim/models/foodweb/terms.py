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
from fwsim.models.foodweb.responses import EXTENDED, RESPONSES, Response, stem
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
    """Its stem is r for every prey, or r2 for the second alone."""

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
        return self.stem if self.stem.startswith("mu") else stem(self.stem)

    @property
    def variable(self) -> str:
        if self.transform == "season":
            return f"season({self.steps:g})"
        if self.transform == "lag":
            return f"lag({self.column},{self.steps:g})"
        return super().variable

    @property
    def key(self) -> str:
        """Of its column in `Series.covariates`. A season has none, and nor has a curve or an interaction."""
        return self.expression if self.transform == "factor" or self.degree > 1 else self.column

    def on(self, stem: str) -> Self:
        """The same term, for another parameter."""
        return self.product([replace(part, stem=stem) for part in self.parts])

    def parameters(self, prey: int) -> list[str]:
        """Those that it varies."""
        if self.stem == "mu" or self.stem != self.kind:
            return [self.stem]
        return [f"{self.stem}{i}" for i in range(1, prey + 1)]

    def labels(self, levels: Levels) -> list[str]:
        """Of its regressors."""
        return ["*".join(each) for each in itertools.product(*(part._own_labels(levels) for part in self.parts))]

    def _own_labels(self, levels: Levels) -> list[str]:
        if self.transform == "season":
            # Sampled twice in a cycle, the sine is always 0.
            return [f"{wave}({self.steps:g})" for wave in ("sin", "cos")[self.steps == 2 :]]
        if own := levels.get(self.key):
            return [self.contrast(level, own[0]) for level in own[1:]]
        return [self.label()]

    def is_of_factors(self, levels: Levels) -> bool:
        """Its effects are then ratios, and otherwise slopes."""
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
        """What is reported of a level after the first: its own value, and later levels' ratios to it."""
        later = levels[levels.index(level) + 1 :] if len(levels) <= terms.MOST_LEVELS_IN_PAIRS else ()
        return [(level,), *((other, level) for other in later)]

    def regressors(self, series: Series, centred_as: Series | None = None) -> list[Regressor]:
        """A number is measured from its mean in `centred_as`: by default, the series itself."""
        if centred_as is None:
            centred_as = series
        return self.multiplied(lambda main: main._columns(series, centred_as), series.levels)

    def multiplied(self, columns_of: Callable[[Self], list[Array]], levels: Levels) -> list[Regressor]:
        """From the columns of each part's main effect."""
        factors = [[math.prod([each] * part.power) for each in columns_of(part.bare)] for part in self.parts]
        products = (np.asarray(math.prod(each)) for each in itertools.product(*factors))
        return list(map(Regressor, self.labels(levels), products))

    def _columns(self, series: Series, centred_as: Series) -> list[Array]:
        if self.transform == "season":
            # Rounded, since the last bits of a sine depend on the C library.
            angle = 2 * math.pi / self.steps * (series.clocks % self.steps)
            return [np.sin(angle).round(10), np.cos(angle).round(10)][self.steps == 2 :]
        if levels := series.levels.get(self.key):
            places = self._shifted(series, series.covariates[self.key])
            return [np.where(np.isnan(places), np.nan, places == place) for place in range(1, len(levels))]
        return [self._shifted(series, self._numbers(series) - _mean(self._numbers(centred_as))[:, None])]

    def centre(self, series: Series) -> Array | None:
        """[series]: the value of a number at which the parameter has its own. None for any other term."""
        if self.transform == "season" or self.key in series.levels or self.degree > 1:
            return None
        mean = _mean(self._numbers(series))
        return portable_exp(mean) if self.transform == "log" else mean

    def cells(self, series: Series) -> Array:
        """[series, row]: of a number's column."""
        return series.clocks if self.key == TIME and TIME not in series.covariates else series.covariates[self.key]

    def _numbers(self, series: Series) -> Array:
        return portable_log(self.cells(series)) if self.transform == "log" else self.cells(series)

    def _shifted(self, series: Series, values: Array) -> Array:
        """Within a stretch of steps a lag counts rows. From one stretch of a site to the next, it goes by the clock."""
        if self.transform != "lag":
            return values
        lag, shifted = int(self.steps), np.full(values.shape, np.nan)
        clock, site = series.clocks, np.zeros(values.shape) if series.site is None else series.site
        stretch = np.cumsum(np.c_[np.ones(len(series), bool), series.durations[:, :-1] == 0], axis=1)
        for back in range(1, min(lag, values.shape[1] - 1) + 1):
            now, then = np.s_[:, back:], np.s_[:, :-back]
            is_near = (site[now] == site[then]) & (np.abs(clock[now] - clock[then] - lag) < 0.5)
            is_source = np.where(stretch[now] == stretch[then], back == lag, is_near)
            shifted[now] = np.where(is_source, values[then], shifted[now])
        return shifted


def on_several_parameters(given: Sequence[Term]) -> dict[str, list[Term]]:
    """The subjects that get a joint test, each with its terms."""
    found = {term.subject: [each for each in given if each.subject == term.subject] for term in given if term.subject}
    return {subject: own for subject, own in found.items() if len(own) > 1}


def parabolas(given: Sequence[Term]) -> list[Term]:
    """The squares that have no cube, and so turn just once."""
    squares = [term for term in given if term.power == 2 and not term.partners]
    return [term for term in squares if replace(term, power=3) not in given]


def _mean(values: Array) -> Array:
    """Over the rows that have one, in order, so that padding cannot change the last bits."""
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
        has = {"h": response.has_handling, "epsilon": response.feeds_predator}
        has["c"] = response.lowers_prey or response.feeds_predator
        return has.get(term.kind, True)
