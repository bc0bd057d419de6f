"""What counts as a success: the true candidate wins, or its intervals say what was wanted. A failed fit is a miss."""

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
    NO_INTERVAL = 32  # the fit succeeded, but gave a parameter no limits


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
    partners: tuple[tuple[str, str], ...] = ()  # the pairs of `Declaration.tested_in`

    @property
    def parameters(self) -> list[str]:
        return list(dict.fromkeys(name for want in self.wants for name in want.parameters))

    @property
    def columns(self) -> list[str]:
        own = [name + end for name in self.parameters for end in ("", "_lower", "_upper")]
        return [*own, *map(true_column, self.parameters), "delta"]

    @property
    def aim(self) -> str:
        return listed([want.words for want in self.wants], len(self.wants))

    @property
    def name(self) -> str:
        return " ".join(f"{want.kind}:{want.name}={want.value:g}" for want in self.wants)

    def applies_to(self, known: Collection[str]) -> bool:
        """`known` names all that has a true value."""
        return all(any(name in known for name in want.parameters) for want in self.wants)

    def judge(self, fits: Fitted, truth: Truth, bounds: Bounds) -> Outcomes:
        own, is_there = self._judged_fit(fits, truth)
        chosen = {name: values[np.arange(len(own)), own] for name, values in fits.items()}
        succeeds, covers, is_close, alarms, is_null, lacks_limits = [], [], [], [], [], [~is_there]
        for want in self.wants:
            for name in want.parameters:
                true = _true_values(name, chosen, truth)
                if true is None:
                    continue
                value, lower, upper = (chosen[name + end].astype(float) for end in ("", "_lower", "_upper"))
                covers.append(is_there & (lower <= true) & (true <= upper))
                lacks_limits.append(np.isnan(lower) & np.isnan(upper))
                if want.kind == "detect":
                    # An interval that ends on a bound says nothing of what lies beyond it.
                    floor, ceiling = bounds.get(name, (-math.inf, math.inf))
                    is_above, is_below = lower > max(want.value, floor), upper < min(want.value, ceiling)
                    succeeds.append(is_above & (true > want.value) | is_below & (true < want.value))
                    alarms.append(is_above | is_below)
                    is_null.append(np.isclose(true, want.value, rtol=1e-9, atol=1e-12))
                else:
                    margin = want.value * np.abs(true) if want.kind == "precision" else want.value
                    succeeds.append(covers[-1] & (upper - lower <= 2 * margin))
                    is_close.append(np.abs(value - true) <= margin)
        if not covers:
            return np.zeros(len(own), np.uint16)
        is_fitted, all_null = chosen["status"] == OK, np.all(is_null, axis=0) & bool(is_null)
        flags = _flags(is_fitted, is_there & np.all(succeeds, axis=0), is_there & np.any(alarms, axis=0), all_null)
        extras = Flag.CLOSE * np.all(is_close, axis=0) + Flag.NO_INTERVAL * np.any(lacks_limits, axis=0)
        return np.asarray(flags + is_fitted * (extras + PERCENT * np.rint(100 * np.mean(covers, axis=0))), np.uint16)

    def _judged_fit(self, fits: Fitted, truth: Truth) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """In each replicate, its place among the candidates, and whether there is one."""
        names, count = fits["candidate"][0].tolist(), len(fits["candidate"])
        if pairs := [
            (names.index(without), names.index(adding)) for without, adding in self.partners if adding in names
        ]:
            without, adding = np.array(pairs).T
            best, has_best = performance.winners(fits["delta"][:, without], fits["status"][:, without] == OK)
            return adding[best], has_best
        if truth.candidate in names:
            return np.full(count, names.index(truth.candidate)), np.full(count, True)
        return np.full(count, 0), np.full(count, len(names) == 1)


def _true_values(name: str, fit: Fitted, truth: Truth) -> Array | None:
    """One for each replicate. None if this truth has no such parameter."""
    if name in truth.parameters:
        return np.full(len(fit["status"]), truth.parameters[name])
    if true_column(name) in fit:
        return np.asarray(fit[true_column(name)], np.float64)
    return None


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

    def judge(self, fits: Fitted, truth: Truth, bounds: Bounds) -> Outcomes:
        p = fits[self.effect.column][:, 0].astype(float)
        is_null = truth.candidate.partition(" + ")[0] in self.effect.lacking_in
        return _flags(np.isfinite(p), (p < LEVEL) & (not is_null), p < LEVEL, is_null)


Question: TypeAlias = Selection | Estimation | Detection


def _flags(is_fitted: Any, succeeds: Any, alarms: Any, is_null: Any) -> Outcomes:
    if_fitted: Array = Flag.FITTED + Flag.SUCCESS * succeeds + Flag.ALARM * alarms
    return np.asarray(is_fitted * if_fitted + Flag.NULL_IS_TRUE * is_null, np.uint16)
