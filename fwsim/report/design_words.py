"""The phrases and columns that every kind of design's answer shares."""

from fwsim.numerics.performance import share_error
from fwsim.planning.answers import Answer, Design
from fwsim.planning.questions import Detection, Estimation, Selection
from fwsim.study.config.grid import Label, describe, label_text
from fwsim.tables.sheet import fixed, number, with_error


def case_of(design: Design, answer: Answer) -> str:
    """What tells it from the other answers. Empty if there are none."""
    parts = []
    if answer.curve.levels:
        parts.append(describe(answer.curve.levels))
    if design.has_several_data_models:
        parts.append(f"{answer.plan.data_model} data")
    return " and ".join(parts)


def about(design: Design, answer: Answer, clause: str) -> str:
    """A sentence on one answer."""
    if case := case_of(design, answer):
        return f"With {case}, {clause}"
    return clause[0].upper() + clause[1:]


def money(amount: float | None) -> str:
    return f"{amount:,.0f}" if amount and amount >= 100 else number(amount)


def span(design: Design, answer: Answer, easiest: Label | None, hardest: Label | None) -> str:
    beyond = f"{'under' if design.seeks_largest else 'over'} {label_text(answer.sizes[-1])}"
    ends = [beyond if end is None else label_text(end) for end in design.ordered(easiest, hardest)]
    return " to ".join(dict.fromkeys(ends))


def asks_for(design: Design, *kinds: str) -> bool:
    return isinstance(design.question, Estimation) and any(want.kind in kinds for want in design.question.wants)


def _false_positives(answer: Answer) -> str:
    if answer.null is None:
        return "-"
    return with_error(answer.false_positives, share_error(answer.false_positives, answer.null.done), ".2f")


def measures(design: Design) -> dict[str, list[str]]:
    """Further columns, each with a cell for each answer."""
    columns = {}
    if all(each.calls for each in design.answers):
        columns["truths\ncall for"] = [span(design, each, *each.pilot_range) for each in design.answers]
    if any(each.null for each in design.answers):
        columns["false\npositives"] = [_false_positives(each) for each in design.answers]
    if isinstance(design.question, Estimation):
        columns["interval\ncovers"] = [fixed(each.plan.coverage, 2) for each in design.answers]
    if asks_for(design, "precision", "margin"):
        columns["estimate\nwithin"] = [fixed(each.plan.close / each.plan.done, 2) for each in design.answers]
    return columns


def notes_on_measures(design: Design) -> str:
    notes = ["A replicate with a failed fit is a miss."]
    if asks_for(design, "precision", "margin"):
        notes.append(
            "To succeed, a 95% interval must hold the truth and be that narrow, so 95% is the most to hope for."
        )
    if any(each.null for each in design.answers):
        if isinstance(design.question, Selection):
            null = "how often a richer candidate wins when the simplest is true"
        elif isinstance(design.question, Detection):
            null = f"how often the test finds {design.question.name} when there is none"
        else:
            null = "how often the interval leaves out the null value when that is true"
        notes.append(f"False positives: {null}.")
    return " ".join(notes)
