"""The tables of a design's answer."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from fwsim.numerics.performance import share_error
from fwsim.planning.answers import Answer, Design
from fwsim.planning.questions import Detection, Estimation, Selection
from fwsim.planning.rate_curves import Tally
from fwsim.report.design_findings import asks_for
from fwsim.report.design_words import (
    MOST_ANSWERS_IN_WORDS,
    about,
    chooses_data_model,
    levels_bought,
    money,
    span,
    target_in_words,
)
from fwsim.study.config.grid import label_text
from fwsim.tables.sheet import Sheet, fixed, with_error

CHANCE = "chance (SE)"
MONTE_CARLO_RANGE = "Monte\nCarlo\nrange"
CLOSE_ESTIMATES = "close\nestimates"
CHANCE_NOTE = (
    "The chance is the share of replicates that succeed, and a failed fit counts as a miss. Its SE is the Monte Carlo "
    "error, which shrinks with more --replicates."
)
RANGE_NOTE = "The Monte Carlo range shows how far that error could move the answer."
_MOST_ON_FRONTIER = 10


class Measure(NamedTuple):
    """A further column, beside the chance of success."""

    heading: str
    cells: list[str]  # one for each answer
    explanation: str


def sheet_of(title: str, columns: Sequence[tuple[str, Sequence[str]]], labels: int, notes: Sequence[str] = ()) -> Sheet:
    """Make a table from its columns, each of which is a heading and its cells. Each note starts a new line."""
    rows = [list(row) for row in zip(*(cells for _, cells in columns), strict=True)]
    return Sheet(title, [heading for heading, _ in columns], rows, labels=labels, note="\n".join(notes))


def measures(design: Design, answers: Sequence[Answer]) -> Iterator[Measure]:
    """Yield the further columns that apply to these answers."""
    if all(answer.sizes_needed for answer in answers):
        yield Measure(
            "truths\nneed",
            [span(design, answer, *answer.pilot_range) for answer in answers],
            f"What the truths need is the range of {design.axis} that covers the middle 90% of each candidate's "
            "possible truths.",
        )
    if any(answer.null for answer in answers):
        yield Measure("false\npositives", [_false_positives(answer) for answer in answers], _on_false_positives(design))
    if isinstance(design.question, Estimation):
        yield Measure(
            "coverage",
            [fixed(answer.plan.coverage, 2) for answer in answers],
            "Coverage is the share of the 95% intervals that hold the true value.",
        )
    if asks_for(design, "precision", "margin"):
        yield Measure(
            CLOSE_ESTIMATES,
            [fixed(answer.plan.close_estimates / answer.plan.simulated, 2) for answer in answers],
            "Close estimates are the share of replicates whose point estimates are as close as you asked.",
        )


def _false_positives(answer: Answer) -> str:
    if answer.null is None:
        return "-"
    return with_error(answer.false_positives, share_error(answer.false_positives, answer.null.simulated), ".2f")


def _on_false_positives(design: Design) -> str:
    if isinstance(design.question, Selection):
        event = "a richer candidate wins when the simplest is true"
    elif isinstance(design.question, Detection):
        event = f"the test finds {design.question.name} when there is none"
    else:
        event = "the interval leaves out the null value when that value is true"
    return f"False positives are how often {event}."


def monte_carlo_range(design: Design, answer: Answer) -> str:
    lower, upper = design.limits(answer)
    if lower is not None and upper is not None:
        return " to ".join(dict.fromkeys([label_text(lower), label_text(upper)]))
    if lower is not None:
        return f"{label_text(lower)} or more"
    if upper is not None:
        return f"{label_text(upper)} or less"
    return "-"


def _case_columns(answers: Sequence[Answer]) -> list[tuple[str, list[str]]]:
    """Return the columns that tell these answers apart: the axes that are not searched, and the data model."""
    columns = []
    for axis in answers[0].curve.levels:
        columns.append((axis, [label_text(answer.curve.levels[axis]) for answer in answers]))
    if len({answer.plan.data_model for answer in answers}) > 1:
        columns.append(("data_model", [answer.plan.data_model for answer in answers]))
    return columns


def size_sheet(design: Design) -> Sheet:
    """Tabulate the answers of a search along one axis, without prices."""
    answers = design.answers
    columns = _case_columns(answers)
    labels = len(columns)

    sizes, chances = [], []
    for answer in answers:
        size, chance = label_text(answer.plan.size), with_error(answer.plan.rate, answer.plan.mcse)
        if answer.is_enough:
            sizes.append(size)
            chances.append(chance)
        else:
            sizes.append("none")
            chances.append(f"{chance} at {size}")
    ranges = [monte_carlo_range(design, answer) for answer in answers]
    further = list(measures(design, answers))
    columns += [(design.axis, sizes), (MONTE_CARLO_RANGE, ranges), (CHANCE, chances)]
    columns += [(measure.heading, measure.cells) for measure in further]

    tried = f"Only the grid's levels are tried: {', '.join(map(label_text, answers[0].sizes))}."
    if not all(answer.is_enough for answer in answers):
        tried += " Where the answer is none, no level is enough, and the highest chance is shown."
    notes = [tried, f"{CHANCE_NOTE} {RANGE_NOTE}", *(measure.explanation for measure in further)]
    end = "largest" if design.seeks_largest else "smallest"
    return sheet_of(
        f"The {end} {design.axis} with a chance of {target_in_words(design)} or more", columns, labels, notes
    )


def cost_sheets(design: Design) -> Iterator[Sheet]:
    """Tabulate the best plan at each cost, for each answer."""
    further = list(measures(design, design.answers))
    for index, answer in enumerate(design.answers):
        plans = _plans_to_show(answer)
        columns = [("", ["*" if plan is answer.plan else "" for plan in plans])]
        if chooses_data_model(answer):
            columns.append(("data_model", [plan.data_model for plan in plans]))
        labels = len(columns)
        bought = [levels_bought(design, plan) for plan in plans]
        columns += [(axis, [levels.get(axis, "-") for levels in bought]) for axis in design.chosen_axes]
        columns.append(("cost", [money(plan.cost) for plan in plans]))
        columns.append((CHANCE, [with_error(plan.rate, plan.mcse, ".2f") for plan in plans]))

        notes = [_key_to_marks(design, answer, bought), CHANCE_NOTE]
        for measure in further:
            notes.append(f"{measure.explanation} For the marked plan, that is {measure.cells[index]}.")
        yield sheet_of(about(design, answer, "the best plan at each cost"), columns, labels, notes)


def _plans_to_show(answer: Answer) -> list[Tally]:
    """Return the answer's plan, and an even sample of the frontier that includes its top."""
    frontier = [plan for plan in answer.curve.frontier if plan.successes]
    stride = max(1, math.ceil(len(frontier) / _MOST_ON_FRONTIER))
    return sorted({*frontier[::-stride], answer.plan}, key=answer.curve.tallies.index)


def _key_to_marks(design: Design, answer: Answer, bought: Sequence[Mapping[str, str]]) -> str:
    if answer.is_enough:
        key = "The * marks the answer."
    else:
        key = "The * marks the plan that comes nearest to the target."
    if any(len(levels) < len(design.chosen_axes) for levels in bought):
        key += " A dash stands for data that a plan does not use, or pay for."
    return key


def truth_sheets(design: Design) -> Iterator[Sheet]:
    """Tabulate the sizes that the possible truths need, candidate by candidate."""
    if not design.truths or len(design.chosen) > MOST_ANSWERS_IN_WORDS:
        return
    rows = [(answer, needed) for answer in design.chosen for needed in answer.sizes_needed]
    columns = []
    if len(design.chosen) > 1:
        columns += _case_columns([answer for answer, _ in rows])
    columns.append(("truths of", [needed.candidate for _, needed in rows]))
    labels = len(columns)
    columns += [
        ("weight", [fixed(needed.weight, 2) for _, needed in rows]),
        ("median", [span(design, answer, needed.middle, needed.middle) for answer, needed in rows]),
        ("middle 90%", [span(design, answer, needed.lower, needed.upper) for answer, needed in rows]),
        (f"{CHANCE}\nof the plan", [with_error(needed.at_plan.rate, needed.at_plan.mcse, ".2f") for _, needed in rows]),
    ]
    note = (
        "Each row sums up the possible truths of one candidate, and its weight is their share of the average. The "
        "last column is the chance of the plan above if one of those truths holds. It is simulated separately, so its "
        "weighted average agrees with the plan's own chance only within Monte Carlo error."
    )
    yield sheet_of(f"The {design.axis} that each possible truth would need by itself", columns, labels, [note])
