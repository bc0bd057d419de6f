"""Selection rates along an axis of sizes: which are still in doubt, and the answer that they give."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import pyarrow as pa
from scipy.stats import hypergeom

from fwsim.numerics.performance import wilson_interval
from fwsim.study.config.grid import Label

_RISK = 1e-3  # at each look, of settling on the other side of the target from the whole study
_GIVE_UP_AFTER = 200  # replicates that all fail


@dataclass
class Tally:
    """One scenario under one data model. As in summaries, a replicate with a failed fit is not used."""

    scenario: int
    data_model: str
    size: Label
    done: int = 0
    used: int = 0
    right: int = 0
    fits: int = 0

    @property
    def rate(self) -> float:
        return self.right / self.used if self.used else math.nan

    @property
    def mcse(self) -> float:
        return math.sqrt(self.rate * (1 - self.rate) / self.used) if self.used else math.nan

    @property
    def interval(self) -> tuple[float, float]:
        return wilson_interval(self.rate, self.used)

    def is_settled(self, target: float, replicates: int) -> bool:
        """The replicates so far are a random sample of the whole study's, so the test is hypergeometric."""
        if self.done == replicates or not self.used:
            return self.done >= min(replicates, _GIVE_UP_AFTER)
        total = round(replicates * self.used / self.done)
        enough = math.ceil(target * total)
        if self.rate >= target:
            return bool(hypergeom.sf(self.right - 1, total, enough - 1, self.used) < _RISK)
        return bool(hypergeom.cdf(self.right, total, enough, self.used) < _RISK)


@dataclass(frozen=True)
class Curve:
    """One combination of the other axes, under one data model."""

    levels: dict[str, Label]
    data_model: str
    target: float
    tallies: list[Tally] = field(default_factory=list)  # easiest first: by rising size, unless the largest is sought

    def in_doubt(self, replicates: int) -> Iterator[Tally]:
        for tally in self.tallies:
            if not tally.is_settled(self.target, replicates):
                yield tally
                if tally.rate >= self.target:
                    return  # larger sizes matter only if this one drops out
            elif tally.interval[0] >= self.target:
                return

    @property
    def answer(self) -> Tally | None:
        return next((each for each in self.tallies if each.rate >= self.target), None)

    @property
    def best(self) -> Tally:
        """The answer, or else the size that comes nearest."""
        return self.answer or max(self.tallies, key=lambda each: each.rate if each.used else -1)

    @property
    def limits(self) -> tuple[Label | None, Label | None]:
        """The first size that may be enough, and the first that is clearly enough."""
        may_be, clearly = (
            next((each.size for each in self.tallies if each.interval[side] >= self.target), None) for side in (1, 0)
        )
        return may_be, clearly

    @property
    def relapses(self) -> list[Label]:
        """Sizes past the answer that clearly fall short again."""
        later = self.tallies[self.tallies.index(self.answer) :] if self.answer else []
        return [each.size for each in later if each.interval[1] < self.target]


@dataclass(frozen=True)
class Design:
    axis: str
    criterion: str
    target: float
    curves: list[Curve]
    fits: int
    fits_in_full: int
    seeks_largest: bool = False

    def limits(self, curve: Curve) -> tuple[Label | None, Label | None]:
        """The lower, then the upper."""
        may_be, clearly = curve.limits
        return (clearly, may_be) if self.seeks_largest else (may_be, clearly)

    @property
    def table(self) -> pa.Table:
        kind = pa.scalar(self.curves[0].best.size).type
        sizes = {
            self.axis: [each.answer.size if each.answer else None for each in self.curves],
            f"{self.axis}_lower": [self.limits(each)[0] for each in self.curves],
            f"{self.axis}_upper": [self.limits(each)[1] for each in self.curves],
            "rate_at": [each.best.size for each in self.curves],
        }
        names = [
            each.levels | {"data_model": each.data_model, "criterion": self.criterion, "target": self.target}
            for each in self.curves
        ]
        best = [each.best for each in self.curves]
        return pa.table(
            {key: [each[key] for each in names] for key in names[0]}
            | {key: pa.array(values, kind) for key, values in sizes.items()}
            | {key: pa.array([getattr(each, key) for each in best], from_pandas=True) for key in ("rate", "mcse")}
            | {"n_used": [each.used for each in best], "n_failed": [each.done - each.used for each in best]}
        )
