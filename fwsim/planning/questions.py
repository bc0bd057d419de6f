"""What counts as a success: the true candidate wins, or its intervals say what was wanted. A failed fit is a miss."""

import enum
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import InputError, suggest
from fwsim.models.base import OK, Effect, Truth
from fwsim.models.checks import LEVEL
from fwsim.numerics import Array, performance
from fwsim.tables.sheet import listed

Outcomes: TypeAlias = NDArray[np.uint16]  # the flags below, plus PERCENT times the percentage of intervals that cover
Fitted: TypeAlias = Mapping[str, NDArray[Any]]  # columns of the fits under one data model, [replicate, candidate]
Bounds: TypeAlias = Mapping[str, tuple[float, float]]
PERCENT = 256


class Flag(enum.IntEnum):
    FITTED = 1
    SUCCESS = 2
    ALARM = 4  # a richer candidate won, or an interval left out the null value
    NULL_IS_TRUE = 8  # the truth is the simplest candidate, or has the null value
    CLOSE = 16  # every estimate is itself within the margin


@dataclass(frozen=True)
class Selection:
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

    def applies_to(self, truth: Truth) -> bool:
        return True

    def judge(self, fits: Fitted, truth: Truth, bounds: Bounds) -> Outcomes:
        winner, is_fitted = performance.winners(fits[self.criterion.lower()], fits["status"] == OK)
        is_true, k = fits["candidate"][0] == truth.candidate, fits["k"]
        true_k = np.where(is_true, k, np.inf).min(axis=1)
        is_richer, is_simplest = k[np.arange(len(k)), winner] > true_k, ((k > true_k[:, None]) | is_true).all(axis=1)
        return _flags(is_fitted, is_true[winner], is_richer, is_simplest & is_true.any())


@dataclass(frozen=True)
class Want:
    """One thing that a parameter's 95% interval must do."""

    kind: str  # precision or margin: hold the truth, and reach no further than `value`. detect: leave out `value`
    name: str
    value: float
    parameters: tuple[str, ...]  # those that `name` covers

    @property
    def words(self) -> str:
        if self.kind == "detect":
            return f"{self.name} is shown to differ from {self.value:g}"
        margin = f"{100 * self.value:g}%" if self.kind == "precision" else f"{self.value:g}"
        return f"{self.name} is estimated to within {margin}"


@dataclass(frozen=True)
class Estimation:
    wants: tuple[Want, ...]

    @property
    def columns(self) -> list[str]:
        return [name + end for want in self.wants for name in want.parameters for end in ("", "_lower", "_upper")]

    @property
    def aim(self) -> str:
        return listed([want.words for want in self.wants], len(self.wants))

    @property
    def name(self) -> str:
        return " ".join(f"{want.kind}:{want.name}={want.value:g}" for want in self.wants)

    def applies_to(self, truth: Truth) -> bool:
        return all(truth.parameters.keys() & want.parameters for want in self.wants)

    def judge(self, fits: Fitted, truth: Truth, bounds: Bounds) -> Outcomes:
        """By the generating candidate's fit, or by the only one. If that holds the parameter, by a richer one's."""
        fitted = [each for each in truth.richer if each.candidate in fits["candidate"][0]]
        truth = next(filter(self.applies_to, [truth, *fitted]), truth)
        own = int(np.argmax(fits["candidate"][0] == truth.candidate))
        succeeds, covers, is_close, alarms, is_null = [], [], [], [], []
        for want in self.wants:
            for name in (name for name in want.parameters if name in truth.parameters):
                value, lower, upper = (fits[name + end][:, own].astype(float) for end in ("", "_lower", "_upper"))
                true = truth.parameters[name]
                covers.append((lower <= true) & (true <= upper))
                if want.kind == "detect":
                    # An interval that ends on a bound says nothing of what lies beyond it.
                    floor, ceiling = bounds.get(name, (-math.inf, math.inf))
                    is_above, is_below = lower > max(want.value, floor), upper < min(want.value, ceiling)
                    succeeds.append(is_above & (true > want.value) | is_below & (true < want.value))
                    alarms.append(is_above | is_below)
                    is_null.append(math.isclose(true, want.value, abs_tol=1e-12))
                else:
                    margin = want.value * (abs(true) if want.kind == "precision" else 1)
                    succeeds.append(covers[-1] & (upper - lower <= 2 * margin))
                    is_close.append(np.abs(value - true) <= margin)
        is_fitted = fits["status"][:, own] == OK
        flags = _flags(is_fitted, np.all(succeeds, axis=0), np.any(alarms, axis=0), bool(is_null) and all(is_null))
        extras = Flag.CLOSE * np.all(is_close, axis=0) + PERCENT * np.rint(100 * np.mean(covers, axis=0))
        return np.asarray(flags + is_fitted * extras, np.uint16)


@dataclass(frozen=True)
class Detection:
    """A test finds an effect that is no one parameter, such as predation."""

    name: str
    effect: Effect

    @property
    def columns(self) -> list[str]:
        return [self.effect.column]

    @property
    def aim(self) -> str:
        return f"the test of {self.name} has p < {LEVEL}"

    def applies_to(self, truth: Truth) -> bool:
        return True

    def judge(self, fits: Fitted, truth: Truth, bounds: Bounds) -> Outcomes:
        p = fits[self.effect.column][:, 0].astype(float)
        is_null = truth.candidate.partition(" + ")[0] in self.effect.lacking_in
        return _flags(np.isfinite(p), (p < LEVEL) & (not is_null), p < LEVEL, is_null)


Question: TypeAlias = Selection | Estimation | Detection


def _flags(is_fitted: Any, succeeds: Any, alarms: Any, is_null: Any) -> Outcomes:
    if_fitted: Array = Flag.FITTED + Flag.SUCCESS * succeeds + Flag.ALARM * alarms
    return np.asarray(is_fitted * if_fitted + Flag.NULL_IS_TRUE * is_null, np.uint16)


def read_wants(given: Mapping[str, Mapping[str, Any]], parameters: Sequence[str]) -> tuple[Want, ...]:
    """`given` maps each kind to its parameters' values. A name without a number or a label covers all that have one."""
    wants = []
    for kind, values in given.items():
        for name, text in values.items():
            covered = [name] if name in parameters else [each for each in parameters if _stem(each) == name]
            if not covered:
                raise InputError(f"--{kind} {name}: no such parameter is estimated. {suggest(name, parameters)}")
            wants.append(Want(kind, name, _value(kind, name, text), tuple(covered)))
    return tuple(wants)


def _stem(parameter: str) -> str:
    return re.sub(r"_?\d+$|\[.*", "", parameter) if re.search(r"\d$|\[", parameter) else parameter.partition("_")[0]


def _value(kind: str, name: str, given: Any) -> float:
    text = str(given).strip()
    try:
        value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        value = math.nan
    if kind == "precision" and not 0 < value <= 2:
        raise InputError(f"--precision {name}={text}: give a share of the true value, such as 0.3 or 30%.")
    if not math.isfinite(value) or (kind == "margin" and value <= 0):
        raise InputError(f"--{kind} {name}={text}: give a number{' above 0' * (kind == 'margin')}.")
    return value
