"""What could undo a plan: another truth than the one expected, or a false positive."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.models.base import Truth
from fwsim.planning.answers import Answer, Calls
from fwsim.planning.batches import Cell
from fwsim.planning.questions import Detection, Estimation, Selection
from fwsim.planning.rate_curves import Tally
from fwsim.planning.searches import answers_by_truth, first_look
from fwsim.planning.trials import Trials
from fwsim.study.config.truths import PossibleTruth

_TAIL = 0.05  # of a candidate's truths, on each side of its range
_CLOSER_LOOK = 4  # times the replicates, for the truths in those tails
_MOST_NULLS = 10


@dataclass
class _Range:
    """The truths of one candidate, and the size that each calls for."""

    answer: Answer
    candidate: str
    plans: dict[int, list[Tally]]  # easiest first
    weight: dict[int, float]
    place: dict[int, int] = field(default_factory=dict)  # of the first plan that is enough
    is_firm: dict[int, bool] = field(default_factory=dict)

    def tail(self, share: float, direction: int) -> list[int]:
        """The easiest truths (direction 1) or the hardest (−1), up to that share of the weight."""
        ranked = sorted(self.plans, key=lambda truth: (direction * self.place[truth], not self.is_firm[truth]))
        shares = np.cumsum([self.weight[truth] for truth in ranked]) / sum(self.weight.values())
        return ranked[: np.searchsorted(shares + 1e-9, share) + 1]

    def rough_tails(self) -> list[int]:
        return [truth for truth in dict.fromkeys(self.tail(_TAIL, 1) + self.tail(_TAIL, -1)) if not self.is_firm[truth]]


def _enough_for_a_rate(trials: Trials) -> int:
    return max(first_look(trials.study.replicates), min(1000, trials.study.replicates // 5))


def _by_candidate(trials: Trials, plan: Tally) -> dict[str, tuple[int, ...]]:
    names = [trials.cell(plan.scenario, truth).truth.candidate for truth in plan.truths]
    return {name: tuple(np.array(plan.truths)[np.array(names) == name].tolist()) for name in dict.fromkeys(names)}


def add_calls(trials: Trials, answers: Sequence[Answer], rows: Sequence[Sequence[Tally]], target: float) -> None:
    """`rows` holds, for each answer, the plans that differ from it only in size."""
    ranges = [
        _Range(
            answer,
            candidate,
            {truth: [plan.under((truth,)) for plan in row] for truth in truths},
            {truth: trials.truths[truth].weight for truth in truths},
        )
        for answer, row in zip(answers, rows, strict=True)
        for candidate, truths in _by_candidate(trials, answer.plan).items()
    ]
    wanted, effort = [(each, truth) for each in ranges for truth in each.plans], 1
    while wanted:
        places = answers_by_truth(trials, [each.plans[truth] for each, truth in wanted], target, effort)
        for (each, truth), place in zip(wanted, places, strict=True):
            each.place[truth], each.is_firm[truth] = place, effort > 1
        # The most extreme of many rough answers are so partly by chance, which would widen the range.
        wanted, effort = [(each, truth) for each in ranges for truth in each.rough_tails()], _CLOSER_LOOK
    for each in ranges:
        answer, sizes = each.answer, [*each.answer.sizes, None]
        weight = sum(each.weight.values()) / sum(trials.truths[truth].weight for truth in answer.plan.truths)
        lower, middle, upper = (sizes[each.place[each.tail(*end)[-1]]] for end in ((_TAIL, 1), (0.5, 1), (_TAIL, -1)))
        at_plan = answer.plan.under(tuple(each.plans))
        answer.calls.append(Calls(each.candidate, weight, len(each.plans), lower, middle, upper, at_plan))
    trials.fill(
        (each.at_plan, max(_enough_for_a_rate(trials), int(each.weight * answer.plan.done)))
        for answer in answers
        for each in answer.calls
    )


def add_false_positives(trials: Trials, answers: Sequence[Answer], replicates: int = 0) -> None:
    """Under those of the truths that are null, or else under the nearest null ones."""
    for answer in answers:
        plan = answer.plan
        nulls = [each for each in [plan, *(calls.at_plan for calls in answer.calls)] if each.null == each.done]
        if nulls:
            answer.null = nulls[0]
        elif truths := tuple(_null_truths(trials, plan)):
            answer.null = plan.under(truths)
    replicates = max(replicates, _enough_for_a_rate(trials))
    trials.fill((each.null, replicates) for each in answers if each.null and not each.null.done)
    for answer in answers:
        if answer.null and (answer.null.null < answer.null.done or not answer.null.used):
            answer.null = None


def _null_truths(trials: Trials, plan: Tally) -> Iterator[int]:
    for truth in plan.truths[:: -(-len(plan.truths) // _MOST_NULLS)]:
        with contextlib.suppress(InputError):  # the model cannot simulate it, so the rate is not given
            cell = trials.cell(plan.scenario, truth)
            if changes := _null_settings(trials, cell):
                possible = PossibleTruth(trials.truths[truth].settings, path=("simulate",), overrules=changes)
                null = trials.add_truth(possible, _judged_as(trials, cell))
                own = trials.cell(plan.scenario, null)
                trials.study.model.check(own.settings, own.fitting)
                yield null


def _null_settings(trials: Trials, cell: Cell) -> dict[str, Any]:
    model, question = trials.study.model, trials.question
    if isinstance(question, Selection):
        return dict(model.simplest_truth(cell.settings, cell.fitting))
    if isinstance(question, Detection):
        return dict(model.truth_with(cell.settings, {question.name: 0}))
    if nulls := _null_values(question, cell):
        return dict(model.truth_with(cell.settings, nulls))
    return {}


def _null_values(question: Estimation, cell: Cell) -> dict[str, float]:
    known = {*cell.truth.parameters, *cell.varying}
    wants = [want for want in question.wants if want.kind == "detect"]
    return {name: want.value for want in wants for name in want.parameters if name in known}


def _judged_as(trials: Trials, cell: Cell) -> Truth | None:
    """A null truth gets the test that the real one got, though it may be of a candidate that lacks the parameter."""
    if isinstance(trials.question, Estimation):
        return Truth(cell.truth.candidate, _null_values(trials.question, cell))
    return None
