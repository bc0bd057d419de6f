"""The phrases that the parts of a design's answer share."""

from fwsim.planning.answers import Answer, Design
from fwsim.planning.rate_curves import Tally
from fwsim.study.config.grid import Label, describe, label_text
from fwsim.tables.sheet import all_listed, number

MOST_ANSWERS_IN_WORDS = 4  # more are left to the table


def case_of(design: Design, answer: Answer) -> str:
    """Name what tells an answer from the others, such as `response=typeII and the data model 'all'`."""
    parts = []
    if answer.curve.levels:
        parts.append(describe(answer.curve.levels))
    if design.has_several_data_models:
        parts.append(f"the data model {answer.plan.data_model!r}")
    return " and ".join(parts)


def about(design: Design, answer: Answer, clause: str) -> str:
    """Make a clause into a sentence about one answer, which names its case if there are others."""
    if case := case_of(design, answer):
        return f"With {case}, {clause}"
    return capitalised(clause)


def capitalised(clause: str) -> str:
    return clause[0].upper() + clause[1:]


def money(amount: float | None) -> str:
    if amount and amount >= 100:
        return f"{amount:,.0f}"
    return number(amount)


def target_in_words(design: Design) -> str:
    return f"{design.target * 100:g}%"


def span(design: Design, answer: Answer, easiest: Label | None, hardest: Label | None) -> str:
    """Word a range of sizes, such as `20 to over 80`. An end that is None lies beyond the grid."""
    direction = "under" if design.seeks_largest else "over"
    ends = []
    for size in design.ordered(easiest, hardest):
        if size is None:
            ends.append(f"{direction} {label_text(answer.sizes[-1])}")
        else:
            ends.append(label_text(size))
    return " to ".join(dict.fromkeys(ends))


def levels_bought(design: Design, plan: Tally) -> dict[str, str]:
    """Return a plan's level of each priced axis, leaving out those that its data model does not use."""
    unused = design.study.unused_settings(design.study.scenarios[plan.scenario], plan.data_model)
    levels = design.levels(plan)
    return {axis: label_text(levels[axis]) for axis in design.chosen_axes if axis not in unused}


def chooses_data_model(answer: Answer) -> bool:
    return len({plan.data_model for plan in answer.curve.tallies}) > 1


def plan_in_words(design: Design, answer: Answer, plan: Tally) -> str:
    """Word what a plan has, such as `sample_size 20, diet_items 100 and the data model 'all'`."""
    if not design.chosen_axes:
        return f"{design.axis} {label_text(plan.size)}"
    parts = [f"{axis} {level}" for axis, level in levels_bought(design, plan).items()]
    if chooses_data_model(answer):
        parts.append(f"the data model {plan.data_model!r}")
    return all_listed(parts)
