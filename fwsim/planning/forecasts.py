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
from fwsim.planning.questions import Estimation, Question, Selection, Want

_Z = 1.96
_COVERAGE = 0.95
_WIDTH_SD = 0.2  # of the log of an interval's width, among replicates
_NEARLY = 0.98  # of the highest chance, which is aimed at where the target is out of reach


class Hurdle(NamedTuple):
    """One thing that a replicate must do to succeed."""

    matrices: Array  # [value, coordinate, coordinate]
    slopes: Array
    chance: Callable[[Array, Array], Array]  # from the reciprocal of the variance, and the size


@dataclass(frozen=True)
class Forecast:
    truths: Sequence[tuple[float, Sequence[Hurdle]]]  # with their weights
    prices: Array  # of a repeat at each value
    most_repeats: int
    largest: int  # the size of those

    def chance(self, shares: Array, spend: Any) -> Array:
        """`shares` is [layout, value]."""
        repeats = np.minimum(spend / (shares @ self.prices), self.most_repeats)
        size, total = repeats * self.largest / self.most_repeats, np.zeros(len(shares))
        for weight, own in self.truths:
            chances = [each.chance(repeats / variance(each, shares), size) for each in own]
            total += weight * np.prod(chances, axis=0)
        return total / sum(weight for weight, _ in self.truths)

    def spend_for(self, shares: Array, target: float, fewest_repeats: int) -> float:
        """What one layout needs to reach the target, or to come as near to it as it can."""
        spends = np.geomspace(min(fewest_repeats, self.most_repeats), self.most_repeats, 100) * (shares @ self.prices)
        chances = self.chance(shares.repeat(len(spends), axis=0), spends)
        return float(spends[np.argmax(chances >= min(target, _NEARLY * chances.max()))])


def hurdles(
    question: Question, truth: Truth, layouts: Layouts, values: Sequence[float], layout: Layout
) -> list[Hurdle]:
    """Rivals are fitted under `layout`. What theory cannot forecast is left to simulation."""
    if isinstance(question, Selection):
        return [_against(each, question.criterion) for each in layouts.rivals(values, layout)]
    if isinstance(question, Estimation):
        return list(_of_intervals(question, truth, layouts, values))
    return []


def variance(hurdle: Hurdle, shares: Array) -> Array:
    """In one repeat, for each layout."""
    information = np.tensordot(shares, hurdle.matrices, 1)
    ridge = np.diag(1e-10 * hurdle.matrices.max(axis=0).diagonal() + 1e-14)
    solved = np.linalg.solve(information + ridge, hurdle.slopes[None, :, None])[..., 0]
    return np.asarray(np.maximum(solved @ hurdle.slopes, 1e-300))


def _against(rival: Rival, criterion: str) -> Hurdle:
    extra = rival.true_k - rival.k

    def chance(gap: Array, size: Array) -> Array:
        """The likelihood ratio is about normal, with the moments of a non-central χ²."""
        penalty = extra * (np.log(size) if criterion == "BIC" else 2)
        return np.asarray(ndtr((gap + extra - penalty) / np.sqrt(4 * gap + 2 * abs(extra) + 1e-9)))

    return Hurdle(rival.matrices, np.eye(rival.matrices.shape[1])[0], chance)


def _of_intervals(question: Estimation, truth: Truth, layouts: Layouts, values: Sequence[float]) -> Iterator[Hurdle]:
    information = layouts.information(values)
    for want in question.wants:
        for name in want.parameters:
            if name in truth.parameters and np.any(information.slopes.get(name, 0)):
                chance = _chance_of(want, truth.parameters[name])
                yield Hurdle(information.matrices, information.slopes[name], chance)


def _chance_of(want: Want, true: float) -> Callable[[Array, Array], Array]:
    if want.kind == "detect":
        # Between positive values, likelihoods are nearer to normal on the log scale.
        is_logged = true > 0 and want.value > 0
        distance = abs(true * math.log(true / want.value) if is_logged else true - want.value)
        return lambda precision, _: ndtr(distance * np.sqrt(precision) - _Z)
    margin = max(want.value * abs(true) if want.kind == "precision" else want.value, 1e-300)
    return lambda precision, _: _COVERAGE * ndtr(np.log(margin * np.sqrt(precision) / _Z + 1e-300) / _WIDTH_SD)
