"""The terms of `feeding.terms` as a time series has them, and the columns of numbers that they stand for.

A row's covariate acts in the step that starts there. Two transforms are for series alone:

    lag(snow, 2)     the column's value two steps earlier at the same site
    season(12)       the sine and the cosine of 2π t / 12, for the time t in steps
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fwsim.models.feeding import terms
from fwsim.models.foodweb.responses import EXTENDED, RESPONSES, Response, stem
from fwsim.models.foodweb.series import Series
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp, portable_log

TIME = "time"  # in simulated series, a covariate that needs no setting
_LONGEST_LAG = 100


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
    def parse(cls, text: str) -> Self:
        plain = super().parse(text)
        if season := re.fullmatch(r"season\((.*)\)", plain.expression):
            if not re.fullmatch(r"\s*\d+(\.\d+)?\s*", season[1]) or float(season[1]) < 2:
                raise ValueError(f"write {plain.expression} with the steps in a cycle, 2 or more, as in season(12)")
            return cls(plain.stem, "", "season", float(season[1]))
        if lag := re.fullmatch(r"lag\((.+?)(?:,([^,]*))?\)", plain.expression):
            steps = (lag[2] or "1").strip()
            if not steps.isdecimal() or not 1 <= int(steps) <= _LONGEST_LAG:
                raise ValueError(f"write {plain.expression} with 1 to {_LONGEST_LAG} steps, as in lag({lag[1]}, 1)")
            return cls(plain.stem, lag[1].strip(), "lag", int(steps))
        return plain

    @property
    def kind(self) -> str:
        return self.stem if self.stem.startswith("mu") else stem(self.stem)

    @property
    def expression(self) -> str:
        if self.transform == "season":
            return f"season({self.steps:g})"
        if self.transform == "lag":
            return f"lag({self.column},{self.steps:g})"
        return super().expression

    @property
    def key(self) -> str:
        """Of its column in `Series.covariates`. A season has none."""
        return self.expression if self.transform == "factor" else self.column

    def parameters(self, prey: int) -> list[str]:
        """Those that it varies."""
        if self.stem == "mu" or self.stem != self.kind:
            return [self.stem]
        return [f"{self.stem}{i}" for i in range(1, prey + 1)]

    def labels(self, levels: tuple[str, ...] | None) -> list[str]:
        """Of its regressors. A factor has its `levels`."""
        if self.transform == "season":
            # Sampled twice in a cycle, the sine is always 0.
            return [f"{wave}({self.steps:g})" for wave in ("sin", "cos")[self.steps == 2 :]]
        if levels:
            return [self.contrast(level, levels[0]) for level in levels[1:]]
        return ["_".join(self.expression.split())]

    def contrast(self, *levels: str) -> str:
        """A level, or the ratio of two, as it stands between brackets."""
        column = self.expression if self.transform == "lag" else self.column
        return "_".join(f"{column}={'/'.join(levels)}".split())

    @staticmethod
    def contrasts_at(level: str, levels: tuple[str, ...]) -> list[tuple[str, ...]]:
        """What is reported of a level after the first: its own value, and later levels' ratios to it."""
        later = levels[levels.index(level) + 1 :] if len(levels) <= terms.MOST_LEVELS_IN_PAIRS else ()
        return [(level,), *((other, level) for other in later)]

    def regressors(self, series: Series) -> list[Regressor]:
        levels = series.levels.get(self.key)
        if self.transform == "season":
            # Rounded, since the last bits of a sine depend on the C library.
            angle = 2 * math.pi / self.steps * (series.clocks % self.steps)
            columns = [np.sin(angle).round(10), np.cos(angle).round(10)][self.steps == 2 :]
        elif levels:
            places = self._shifted(series, series.covariates[self.key])
            columns = [np.where(np.isnan(places), np.nan, places == place) for place in range(1, len(levels))]
        else:
            numbers = self._numbers(series)
            columns = [self._shifted(series, numbers - _mean(numbers)[:, None])]
        return list(map(Regressor, self.labels(levels), columns))

    def centre(self, series: Series) -> Array | None:
        """[series]: the value of a number at which the parameter has its own. None for a factor or a season."""
        if self.transform == "season" or self.key in series.levels:
            return None
        mean = _mean(self._numbers(series))
        return portable_exp(mean) if self.transform == "log" else mean

    def _numbers(self, series: Series) -> Array:
        values = series.clocks if self.key == TIME and TIME not in series.covariates else series.covariates[self.key]
        return portable_log(values) if self.transform == "log" else values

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
    """The columns that get a joint test, each with its terms."""
    found = {term.column: [each for each in given if each.column == term.column] for term in given if term.column}
    return {column: own for column, own in found.items() if len(own) > 1}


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
