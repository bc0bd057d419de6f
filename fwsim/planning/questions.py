"""What counts as a success in one replicate. There are three kinds of question, and a failed fit is a miss in all.

Stored outcomes are filed under a digest of a question's `repr`. If a class or a field here is renamed, they are worked
out again.
"""

import enum
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import OK, Effect, Truth
from fwsim.models.checks import LEVEL
from fwsim.numerics import Array, performance
from fwsim.study.store.true_values import true_column
from fwsim.tables.sheet import all_listed

# One number for each replicate: the sum of its flags, plus PERCENT times the percentage of its intervals that cover.
Outcomes: TypeAlias = NDArray[np.uint16]
Fitted: TypeAlias = Mapping[str, NDArray[Any]]  # columns of the fits under one data model, [replicate, candidate]
Bounds: TypeAlias = Mapping[str, tuple[float, float]]
PERCENT = 256


class Flag(enum.IntEnum):
    FITTED = 1
    SUCCESS = 2
    POSITIVE = 4  # a richer candidate won, or an interval left out the null value
    NULL_IS_TRUE = 8  # the truth is the simplest candidate, or has the null value
    CLOSE = 16  # every point estimate is within the margin of the truth
    NO_INTERVAL = 32  # the fit succeeded, but gave a parameter no limits


@dataclass(frozen=True)
class Selection:
    """Does an information criterion pick the candidate that generated the data?"""

    criterion: str

    @property
    def columns(self) -> list[str]:
        return [self.criterion.lower(), "k"]

    @property
    def aim(self) -> str:
        return f"{self.criterion} picks the generating model"

    @property
    def name(self) -> str:
        return self.criterion

    def judge(self, fits: Fitted, truth: Truth, bounds: Bounds) -> Outcomes:
        winner, is_fitted = performance.winners(fits[self.criterion.lower()], fits["status"] == OK)
        is_true = fits["candidate"][0] == truth.candidate
        k = fits["k"]  # the number of parameters
        true_k = np.where(is_true, k, np.inf).min(axis=1)
        richer_wins = k[np.arange(len(k)), winner] > true_k
        truth_is_simplest = ((k > true_k[:, None]) | is_true).all(axis=1) & is_true.any()
        return _flags(is_fitted, is_true[winner], richer_wins, truth_is_simplest)


@dataclass(frozen=True)
class Requirement:
    """One thing that a parameter's 95% interval must do.

    For the kinds `precision` and `margin`, it must hold the truth, and its half-width must be at most `value`. That is
    a share of the true value for the first, and an amount for the second. For `detect`, it must leave out `value`.
    """

    kind: str
    name: str
    value: float
    parameters: tuple[str, ...]  # those that `name` stands for

    def half_width(self, true: Any) -> Any:
        """Return the largest half-width that succeeds at this true value, or at each of an array of them."""
        if self.kind == "precision":
            return self.value * abs(true)
        return self.value

    def as_clause(self, subject: str) -> str:
        if self.kind == "detect":
            return f"{subject} is shown to differ from {self.value:g}"
        if self.kind == "precision":
            return f"{subject} is estimated to within {100 * self.value:g}%"
        return f"{subject} is estimated to within {self.value:g}"


@dataclass(frozen=True)
class Estimation:
    """Do the intervals of some parameters meet every requirement?"""

    requirements: tuple[Requirement, ...]
    partners: tuple[tuple[str, str], ...] = ()  # the pairs of `Declaration.tested_in`

    @property
    def parameters(self) -> list[str]:
        return list(dict.fromkeys(name for requirement in self.requirements for name in requirement.parameters))

    @property
    def columns(self) -> list[str]:
        estimates = [name + suffix for name in self.parameters for suffix in ("", "_lower", "_upper")]
        return [*estimates, *map(true_column, self.parameters), "delta"]

    @property
    def aim(self) -> str:
        return all_listed([requirement.as_clause(requirement.name) for requirement in self.requirements])

    @property
    def name(self) -> str:
        return " ".join(f"{asked.kind}:{asked.name}={asked.value:g}" for asked in self.requirements)

    def of_kind(self, *kinds: str) -> list[Requirement]:
        return [requirement for requirement in self.requirements if requirement.kind in kinds]

    def applies_to(self, known: Collection[str]) -> bool:
        """Return whether every requirement has a parameter among `known`, which are those with a true value."""
        return all(any(name in known for name in requirement.parameters) for requirement in self.requirements)

    def judge(self, fits: Fitted, truth: Truth, bounds: Bounds) -> Outcomes:
        candidate, has_candidate = self._judged_candidate(fits, truth)
        fit = {name: values[np.arange(len(candidate)), candidate] for name, values in fits.items()}
        # Each of these lists gets an array over the replicates for each parameter that it concerns.
        successes, covers, close_estimates, positives, nulls = [], [], [], [], []
        lacks_limits = [~has_candidate]
        for requirement in self.requirements:
            for name in requirement.parameters:
                true = _true_values(name, fit, truth)
                if true is None:
                    continue
                value, lower, upper = (fit[name + suffix].astype(float) for suffix in ("", "_lower", "_upper"))
                holds_truth = has_candidate & (lower <= true) & (true <= upper)
                covers.append(holds_truth)
                lacks_limits.append(np.isnan(lower) & np.isnan(upper))
                if requirement.kind == "detect":
                    null_value = requirement.value
                    # An interval that ends on a bound says nothing of what lies beyond it.
                    floor, ceiling = bounds.get(name, (-math.inf, math.inf))
                    is_above = lower > max(null_value, floor)
                    is_below = upper < min(null_value, ceiling)
                    successes.append((is_above & (true > null_value)) | (is_below & (true < null_value)))
                    positives.append(is_above | is_below)
                    nulls.append(np.isclose(true, null_value, rtol=1e-9, atol=1e-12))
                else:
                    half_width = requirement.half_width(true)
                    successes.append(holds_truth & (upper - lower <= 2 * half_width))
                    close_estimates.append(np.abs(value - true) <= half_width)
        if not covers:
            return np.zeros(len(candidate), np.uint16)
        is_fitted = fit["status"] == OK
        flags = _flags(
            is_fitted,
            succeeds=has_candidate & np.all(successes, axis=0),
            is_positive=has_candidate & np.any(positives, axis=0),
            is_null=np.all(nulls, axis=0) & bool(nulls),
        )
        details = (
            np.where(np.all(close_estimates, axis=0), Flag.CLOSE, 0)
            + np.where(np.any(lacks_limits, axis=0), Flag.NO_INTERVAL, 0)
            + PERCENT * np.rint(100 * np.mean(covers, axis=0))
        )
        return np.asarray(flags + np.where(is_fitted, details, 0), np.uint16)

    def _judged_candidate(self, fits: Fitted, truth: Truth) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """Return, for each replicate, the index of the candidate whose intervals are judged, and whether it has one.

        That is the generating candidate, unless the model declares partners. It is then the partner of the best
        candidate that lacks the parameter.
        """
        names = fits["candidate"][0].tolist()
        count = len(fits["candidate"])
        pairs = [(names.index(without), names.index(adding)) for without, adding in self.partners if adding in names]
        if pairs:
            without, adding = np.array(pairs).T
            best, has_best = performance.winners(fits["delta"][:, without], fits["status"][:, without] == OK)
            return adding[best], has_best
        if truth.candidate in names:
            return np.full(count, names.index(truth.candidate)), np.full(count, True)
        return np.full(count, 0), np.full(count, len(names) == 1)


def _true_values(name: str, fit: Fitted, truth: Truth) -> Array | None:
    """Return a parameter's true value in each replicate, or None if this truth has no such parameter."""
    if name in truth.parameters:
        return np.full(len(fit["status"]), truth.parameters[name])
    if true_column(name) in fit:
        return np.asarray(fit[true_column(name)], np.float64)
    return None


@dataclass(frozen=True)
class Detection:
    """Does a test find an effect that is no one parameter, such as predation?"""

    name: str
    effect: Effect

    @property
    def columns(self) -> list[str]:
        return [self.effect.column]

    @property
    def aim(self) -> str:
        return f"the test of {self.name} has p < {LEVEL}"

    def judge(self, fits: Fitted, truth: Truth, bounds: Bounds) -> Outcomes:
        p = fits[self.effect.column][:, 0].astype(float)
        response, _, _added_terms = truth.candidate.partition(" + ")
        is_null = response in self.effect.lacking_in
        return _flags(np.isfinite(p), (p < LEVEL) & (not is_null), p < LEVEL, is_null)


Question: TypeAlias = Selection | Estimation | Detection


def _flags(is_fitted: Any, succeeds: Any, is_positive: Any, is_null: Any) -> Outcomes:
    """Sum each replicate's flags. A replicate whose fit failed is neither a success nor a positive."""
    if_fitted = Flag.FITTED + np.where(succeeds, Flag.SUCCESS, 0) + np.where(is_positive, Flag.POSITIVE, 0)
    return np.asarray(np.where(is_fitted, if_fitted, 0) + np.where(is_null, Flag.NULL_IS_TRUE, 0), np.uint16)
