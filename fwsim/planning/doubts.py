"""What could undo a plan: another truth than the one expected, or a false positive."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.planning.answers import Answer, Calls
from fwsim.planning.batches import Cell
from fwsim.planning.questions import Selection
from fwsim.planning.rate_curves import Tally
from fwsim.planning.searches import answers_by_truth, first_look
from fwsim.planning.trials import Trials
from fwsim.study.config.truths import PossibleTruth

_TAIL = 0.05  # of a candidate's truths, on each side of its range
_MOST_NULLS = 10


def _enough_for_a_rate(trials: Trials) -> int:
    return max(first_look(trials.study.replicates), min(1000, trials.study.replicates // 5))


def _by_candidate(trials: Trials, plan: Tally) -> dict[str, tuple[int, ...]]:
    names = [trials.cell(plan.scenario, truth).truth.candidate for truth in plan.truths]
    return {name: tuple(np.array(plan.truths)[np.array(names) == name].tolist()) for name in dict.fromkeys(names)}


def add_calls(trials: Trials, answers: Sequence[Answer], rows: Sequence[Sequence[Tally]], target: float) -> None:
    """`rows` holds, for each answer, the plans that differ from it only in size."""
    singles = [
        [plan.under((truth,)) for plan in row]
        for answer, row in zip(answers, rows, strict=True)
        for truth in answer.plan.truths
    ]
    found = iter(answers_by_truth(trials, singles, target))
    for answer in answers:
        place, sizes = {truth: next(found) for truth in answer.plan.truths}, [*answer.sizes, None]
        total = sum(trials.truths[truth].weight for truth in place)
        for candidate, truths in _by_candidate(trials, answer.plan).items():
            ranked = sorted(truths, key=place.__getitem__)
            weights = np.array([trials.truths[truth].weight for truth in ranked])
            rising, falling = (np.cumsum(each) / weights.sum() + 1e-9 for each in (weights, weights[::-1]))
            ends = np.searchsorted(rising, _TAIL), np.searchsorted(rising, 0.5), -1 - np.searchsorted(falling, _TAIL)
            lower, middle, upper = (sizes[place[ranked[end]]] for end in ends)
            at_plan = answer.plan.under(truths)
            answer.calls.append(Calls(candidate, weights.sum() / total, len(truths), lower, middle, upper, at_plan))
    trials.fill((each.at_plan, _enough_for_a_rate(trials)) for answer in answers for each in answer.calls)


def add_false_positives(trials: Trials, answers: Sequence[Answer]) -> None:
    """Under those of the truths that are null, or else under the nearest null ones."""
    for answer in answers:
        plan = answer.plan
        nulls = [each for each in [plan, *(calls.at_plan for calls in answer.calls)] if each.null == each.done]
        if nulls:
            answer.null = nulls[0]
        elif truths := tuple(_null_truths(trials, plan)):
            answer.null = plan.under(truths)
    trials.fill((each.null, _enough_for_a_rate(trials)) for each in answers if each.null and not each.null.done)
    for answer in answers:
        if answer.null and (answer.null.null < answer.null.done or not answer.null.used):
            answer.null = None


def _null_truths(trials: Trials, plan: Tally) -> Iterator[int]:
    for truth in plan.truths[:: -(-len(plan.truths) // _MOST_NULLS)]:
        with contextlib.suppress(InputError):  # the model cannot simulate it, so the rate is not given
            cell = trials.cell(plan.scenario, truth)
            if changes := _null_settings(trials, cell):
                null = trials.add_truth(
                    PossibleTruth(trials.truths[truth].settings, path=("simulate",), overrules=changes)
                )
                own = trials.cell(plan.scenario, null)
                trials.study.model.check(own.settings, own.fitting)
                yield null


def _null_settings(trials: Trials, cell: Cell) -> dict[str, Any]:
    model, question = trials.study.model, trials.question
    if isinstance(question, Selection):
        return dict(model.simplest_truth(cell.settings, cell.fitting))
    wants = [want for want in question.wants if want.kind == "detect"]
    return dict(model.truth_with(cell.settings, {name: want.value for want in wants for name in want.parameters}))
