"""Measures what could undo a plan: a truth other than the expected one, and false positives."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.models.base import Truth
from fwsim.planning.answers import Answer, SizesNeeded
from fwsim.planning.batches import Cell
from fwsim.planning.evaluator import Evaluator
from fwsim.planning.questions import Detection, Estimation, Selection
from fwsim.planning.rate_curves import Tally
from fwsim.planning.searches import answers_by_truth, first_look
from fwsim.study.config.truths import PossibleTruth

_TAIL = 0.05  # of a candidate's truths, on each side of its range
_CLOSER_LOOK = 4  # times the replicates, for the truths in those tails
_MOST_NULLS = 10  # null truths that are made for one plan


@dataclass
class _CandidateTruths:
    """The possible truths of one candidate, and the size that each needs. Every mapping is by the truth's index."""

    answer: Answer
    candidate: str
    plans: dict[int, list[Tally]]  # the answer's plan at every size, easiest first
    weights: dict[int, float]
    first_enough: dict[int, int] = field(default_factory=dict)  # an index into the truth's plans
    is_firm: dict[int, bool] = field(default_factory=dict)  # whether that has had a closer look

    def easiest(self, share: float) -> list[int]:
        """Return the truths that need the least, up to this share of the weight."""
        return self._leading(share, direction=1)

    def hardest(self, share: float) -> list[int]:
        """Return the truths that need the most, up to this share of the weight."""
        return self._leading(share, direction=-1)

    def _leading(self, share: float, direction: int) -> list[int]:
        ranked = sorted(self.plans, key=lambda truth: (direction * self.first_enough[truth], not self.is_firm[truth]))
        shares = np.cumsum([self.weights[truth] for truth in ranked]) / sum(self.weights.values())
        return ranked[: np.searchsorted(shares + 1e-9, share) + 1]

    def rough_tails(self) -> list[int]:
        """Return the truths at either end that have not yet had a closer look."""
        tails = dict.fromkeys(self.easiest(_TAIL) + self.hardest(_TAIL))
        return [truth for truth in tails if not self.is_firm[truth]]

    def summary(self, total_weight: float) -> SizesNeeded:
        sizes = [*self.answer.sizes, None]
        return SizesNeeded(
            self.candidate,
            weight=sum(self.weights.values()) / total_weight,
            lower=sizes[self.first_enough[self.easiest(_TAIL)[-1]]],
            middle=sizes[self.first_enough[self.easiest(0.5)[-1]]],
            upper=sizes[self.first_enough[self.hardest(_TAIL)[-1]]],
            at_plan=self.answer.plan.under(tuple(self.plans)),
        )


def _enough_for_a_rate(evaluator: Evaluator) -> int:
    """Return how many replicates to spend on a rate that stands beside the answer."""
    return max(first_look(evaluator.study.replicates), min(1000, evaluator.study.replicates // 5))


def _by_candidate(evaluator: Evaluator, plan: Tally) -> dict[str, list[int]]:
    truths_of: dict[str, list[int]] = {}
    for truth in plan.truths:
        truths_of.setdefault(evaluator.cell(plan.scenario, truth).truth.candidate, []).append(truth)
    return truths_of


def add_sizes_needed(
    evaluator: Evaluator, answers: Sequence[Answer], size_series: Sequence[Sequence[Tally]], target: float
) -> None:
    """Find the size that each possible truth would need by itself, and fill in `Answer.sizes_needed`.

    `size_series` holds, for each answer, the plans that differ from it only in size.
    """
    groups = []
    for answer, series in zip(answers, size_series, strict=True):
        for candidate, truths in _by_candidate(evaluator, answer.plan).items():
            plans = {truth: [plan.under((truth,)) for plan in series] for truth in truths}
            weights = {truth: evaluator.truths[truth].weight for truth in truths}
            groups.append(_CandidateTruths(answer, candidate, plans, weights))

    to_search = [(group, truth) for group in groups for truth in group.plans]
    effort = 1
    while to_search:
        places = answers_by_truth(evaluator, [group.plans[truth] for group, truth in to_search], target, effort)
        for (group, truth), place in zip(to_search, places, strict=True):
            group.first_enough[truth] = place
            group.is_firm[truth] = effort > 1
        # The most extreme of many rough answers are so partly by chance, which would widen the range.
        to_search = [(group, truth) for group in groups for truth in group.rough_tails()]
        effort = _CLOSER_LOOK

    wanted = []
    for group in groups:
        plan = group.answer.plan
        needed = group.summary(total_weight=sum(evaluator.truths[truth].weight for truth in plan.truths))
        group.answer.sizes_needed.append(needed)
        wanted.append((needed.at_plan, max(_enough_for_a_rate(evaluator), int(needed.weight * plan.simulated))))
    evaluator.fill(wanted)


def add_false_positives(evaluator: Evaluator, answers: Sequence[Answer], replicates: int = 0) -> None:
    """Fill in `Answer.null`, which is each plan's tally when there is nothing to find.

    The config's own truths are used if some of them are null. Otherwise the nearest null truths are made.
    """
    for answer in answers:
        tallies = [answer.plan, *(needed.at_plan for needed in answer.sizes_needed)]
        if nulls := [tally for tally in tallies if tally.is_wholly_null]:
            answer.null = nulls[0]
        elif truths := tuple(_null_truths(evaluator, answer.plan)):
            answer.null = answer.plan.under(truths)
    replicates = max(replicates, _enough_for_a_rate(evaluator))
    evaluator.fill((answer.null, replicates) for answer in answers if answer.null and not answer.null.simulated)
    for answer in answers:
        if answer.null and not (answer.null.is_wholly_null and answer.null.fitted):
            answer.null = None


def _null_truths(evaluator: Evaluator, plan: Tally) -> Iterator[int]:
    """Make a null version of some of the plan's truths, and yield the index of each."""
    stride = math.ceil(len(plan.truths) / _MOST_NULLS)
    for truth in plan.truths[::stride]:
        with contextlib.suppress(InputError):  # the model cannot simulate it, so the rate is not given
            cell = evaluator.cell(plan.scenario, truth)
            if changes := _null_settings(evaluator, cell):
                possible = PossibleTruth(evaluator.truths[truth].settings, path=("simulate",), overrules=changes)
                null = evaluator.add_truth(possible, _judged_as(evaluator, cell))
                null_cell = evaluator.cell(plan.scenario, null)
                evaluator.study.model.check(null_cell.settings, null_cell.fitting)
                yield null


def _null_settings(evaluator: Evaluator, cell: Cell) -> dict[str, Any]:
    """Return the changes of settings that take away what the question looks for."""
    model, question = evaluator.study.model, evaluator.question
    if isinstance(question, Selection):
        return dict(model.simplest_truth(cell.settings, cell.fitting))
    if isinstance(question, Detection):
        return dict(model.truth_with(cell.settings, {question.name: 0}))
    if nulls := _null_values(question, cell):
        return dict(model.truth_with(cell.settings, nulls))
    return {}


def _null_values(question: Estimation, cell: Cell) -> dict[str, float]:
    known = {*cell.truth.parameters, *cell.varying}
    return {name: test.value for test in question.of_kind("detect") for name in test.parameters if name in known}


def _judged_as(evaluator: Evaluator, cell: Cell) -> Truth | None:
    """Give a null truth the test that the real one got, though its own candidate may lack the parameter."""
    if isinstance(evaluator.question, Estimation):
        return Truth(cell.truth.candidate, _null_values(evaluator.question, cell))
    return None
