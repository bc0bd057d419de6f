"""A layout's chance of success by large-sample theory. It is quick and rough, and is used only to rank layouts.

n repeats with shares w at the values have information n M(w), where M(w) = Σ w M. A quantity with slopes c then has
variance cᵀ M(w)⁻¹ c / n. Against a rival, twice the expected gap in log-likelihood is the reciprocal of that same form,
for the coordinate that carries the rival to the truth (Atkinson and Fedorov's T-optimality, for a linear rival).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from fwsim.models.base import Truth
from fwsim.models.layouts import Layout, Layouts, Rival
from fwsim.numerics import Array
from fwsim.planning.questions import Estimation, Question, Requirement, Selection

_Z = 1.96
_COVERAGE = 0.95
_TINY = 1e-300  # keeps a log or a reciprocal finite
_WIDTH_SD = 0.2  # of the log of an interval's width, among replicates
_NEARLY = 0.98  # of the highest chance, which is aimed at where the target is out of reach


class Hurdle(NamedTuple):
    """One thing that a replicate must do to succeed."""

    matrices: Array  # [value, coordinate, coordinate]: the information in one repeat
    slopes: Array  # [coordinate]: of the quantity whose variance decides it
    chance: Callable[[Array, Array], Array]  # from the reciprocal of the variance, and the size


@dataclass(frozen=True)
class Forecast:
    truths: Sequence[tuple[float, Sequence[Hurdle]]]  # each truth's weight and hurdles
    prices: Array  # of a repeat at each value
    most_repeats: int
    largest: int  # the size that so many repeats make

    def chance(self, shares: Array, spend: Any) -> Array:
        """Return each layout's chance if this much is spent on it. `shares` is [layout, value]."""
        repeats = np.minimum(spend / (shares @ self.prices), self.most_repeats)
        size, total = repeats * self.largest / self.most_repeats, np.zeros(len(shares))
        for weight, to_clear in self.truths:
            chances = [hurdle.chance(repeats / variance(hurdle, shares), size) for hurdle in to_clear]
            total += weight * np.prod(chances, axis=0)
        return total / sum(weight for weight, _ in self.truths)

    def spend_for(self, shares: Array, target: float, fewest_repeats: int) -> float:
        """Return what one layout must spend to reach the target, or to come as near to it as it can."""
        spends = np.geomspace(min(fewest_repeats, self.most_repeats), self.most_repeats, 100) * (shares @ self.prices)
        chances = self.chance(shares.repeat(len(spends), axis=0), spends)
        return float(spends[np.argmax(chances >= min(target, _NEARLY * chances.max()))])


def hurdles(
    question: Question, truth: Truth, layouts: Layouts, values: Sequence[float], layout: Layout
) -> list[Hurdle]:
    """Return what a replicate must do to succeed under this truth. Rivals are fitted under `layout`.

    What theory cannot forecast gets no hurdle, and is left to simulation.
    """
    if isinstance(question, Selection):
        return [_against(rival, question.criterion) for rival in layouts.rivals(values, layout)]
    if isinstance(question, Estimation):
        return list(_of_intervals(question, truth, layouts, values))
    return []


def variance(hurdle: Hurdle, shares: Array) -> Array:
    """Return the variance of the hurdle's quantity from one repeat, for each layout."""
    information = np.tensordot(shares, hurdle.matrices, 1)
    ridge = np.diag(1e-10 * hurdle.matrices.max(axis=0).diagonal() + 1e-14)
    solved = np.linalg.solve(information + ridge, hurdle.slopes[None, :, None])[..., 0]
    return np.asarray(np.maximum(solved @ hurdle.slopes, _TINY))


def _against(rival: Rival, criterion: str) -> Hurdle:
    """Return the hurdle of beating one rival candidate."""
    extra = rival.true_k - rival.k

    def chance(gap: Array, size: Array) -> Array:
        """The likelihood ratio is about normal, with the moments of a non-central χ²."""
        per_parameter = np.log(size) if criterion == "BIC" else 2
        penalty = extra * per_parameter
        return np.asarray(ndtr((gap + extra - penalty) / np.sqrt(4 * gap + 2 * abs(extra) + 1e-9)))

    return Hurdle(rival.matrices, np.eye(rival.matrices.shape[1])[0], chance)


def _of_intervals(question: Estimation, truth: Truth, layouts: Layouts, values: Sequence[float]) -> Iterator[Hurdle]:
    information = layouts.information(values)
    for requirement in question.requirements:
        for name in requirement.parameters:
            if name in truth.parameters and np.any(information.slopes.get(name, 0)):
                chance = _chance_of(requirement, truth.parameters[name])
                yield Hurdle(information.matrices, information.slopes[name], chance)


def _chance_of(requirement: Requirement, true: float) -> Callable[[Array, Array], Array]:
    """Return the chance that an interval meets a requirement, as `Hurdle.chance` gives it."""
    if requirement.kind == "detect":
        null_value = requirement.value
        if true > 0 and null_value > 0:  # between positive values, likelihoods are nearer to normal on the log scale
            distance = abs(true * math.log(true / null_value))
        else:
            distance = abs(true - null_value)
        return lambda precision, _: ndtr(distance * np.sqrt(precision) - _Z)
    half_width = max(requirement.half_width(true), _TINY)
    return lambda precision, _: _COVERAGE * ndtr(np.log(half_width * np.sqrt(precision) / _Z + _TINY) / _WIDTH_SD)
