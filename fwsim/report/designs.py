"""The answers of `fwsim design`, arranged for reading: what to doubt most, the answer, the tables, then cautions."""

import math
from collections.abc import Iterator

from fwsim.numerics.performance import share_error
from fwsim.planning.answers import Answer, Design
from fwsim.planning.questions import Detection, Estimation, Selection
from fwsim.planning.rate_curves import Tally
from fwsim.report.findings.words import percent
from fwsim.report.layout import as_text, paragraph
from fwsim.study.config.cautions import inherited_doubts
from fwsim.study.config.grid import Label, describe, label_text
from fwsim.tables.sheet import Sheet, counted, fixed, listed, number, with_error

_TOO_WIDE = 4  # the ratio of the ends of a pilot's range
_POOR_COVERAGE = 0.9
_MANY_FALSE_POSITIVES = 0.1
_MOST_TOLD = 4  # answers, in words
_MOST_ON_FRONTIER = 10


def describe_design(design: Design) -> str:
    sheets = [*(_cost_sheets(design) if design.chosen_axes else [_size_sheet(design)]), *_truth_sheets(design)]
    reused = f" {counted(design.reused, 'data set')} came from earlier runs." if design.reused else ""
    share = f", {design.fits / design.fits_in_full:.1%} of the whole study's" * (not design.truths)
    words = [*inherited_doubts(design.study.doubts), *_weakness(design), *_verdicts(design)]
    closing = [*_further_cautions(design), f"This took {design.fits:,} fits{share}.{reused}"]
    return "\n\n".join([*map(paragraph, words), *map(as_text, sheets), *map(paragraph, closing)])


def cautions(design: Design) -> list[str]:
    unmet = [text for answer in design.answers if not answer.is_enough for text in _verdict(design, answer)]
    return [*inherited_doubts(design.study.doubts), *_weakness(design), *unmet[:_MOST_TOLD], *_further_cautions(design)]


def _name(design: Design, answer: Answer) -> str:
    """What tells it from the other answers, to open a sentence with."""
    has_several = len({each.curve.data_model for each in design.answers}) > 1
    parts = [describe(answer.curve.levels)] * bool(answer.curve.levels) + [
        f"{answer.plan.data_model} data"
    ] * has_several
    return f"With {' and '.join(parts)}, " if parts else ""


def _sentence(opening: str, rest: str) -> str:
    return opening + rest if opening else rest[0].upper() + rest[1:]


def _money(amount: float | None) -> str:
    return f"{amount:,.0f}" if amount and amount >= 100 else number(amount)


def _bought(design: Design, plan: Tally) -> dict[str, str]:
    unused = design.study.unused_settings(design.study.scenarios[plan.scenario], plan.data_model)
    return {axis: "-" if axis in unused else label_text(design.levels(plan)[axis]) for axis in design.chosen_axes}


def _plan_words(design: Design, answer: Answer, plan: Tally) -> str:
    levels = [f"{axis} {level}" for axis, level in _bought(design, plan).items() if level != "-"]
    data = [f"{plan.data_model} data"] * (len({each.data_model for each in answer.curve.tallies}) > 1)
    return f"{listed([*levels, *data], 12)}, for {_money(plan.cost)}"


def _span(design: Design, answer: Answer, easiest: Label | None, hardest: Label | None) -> str:
    beyond = f"{'under' if design.seeks_largest else 'over'} {label_text(answer.sizes[-1])}"
    return " to ".join(
        dict.fromkeys(beyond if end is None else label_text(end) for end in design.ordered(easiest, hardest))
    )


def _is_weak(answer: Answer) -> bool:
    easiest, hardest = answer.pilot_range
    if easiest is None or hardest is None:
        return easiest is not None
    return _is_surely_weak(answer)


def _is_surely_weak(answer: Answer) -> bool:
    """A range that runs off the grid is only known to be as wide as its part on the grid."""
    low, high = sorted(float(answer.sizes[-1] if end is None else end) for end in answer.pilot_range)
    return high > _TOO_WIDE * low


def _weakness(design: Design) -> Iterator[str]:
    """Judged on the answers that some size can reach."""
    reachable = [each for each in design.answers if each.pilot_range[0] is not None]
    if reachable and all(map(_is_weak, reachable)):
        answer = reachable[-1]
        source = (
            "These ranges are too wide" if "truths" not in design.study.document.values else "This pilot is too weak"
        )
        rivals = f", of {listed([each.candidate for each in answer.calls])}," if len(answer.calls) > 1 else ""
        unless = "" if _is_surely_weak(answer) else ", unless the grid is only too short"
        yield (
            f"{source} to plan from with any confidence{unless}. "
            + _sentence(_name(design, answer), f"the possible truths{rivals} call for a {design.axis} of anything ")
            + f"from {_span(design, answer, *answer.pilot_range)}. Plan to look again when there are more data."
        )


def _verdicts(design: Design) -> Iterator[str]:
    if len(design.answers) <= _MOST_TOLD:
        over = f", averaged over {len(design.truths)} possible truths" if design.truths else ""
        told = " ".join(text for answer in design.answers for text in _verdict(design, answer))
        target = f"The target is a chance of {design.target * 100:g}%{over}."
        yield f"A plan succeeds if {design.question.aim}. {target} {told}"


def _verdict(design: Design, answer: Answer) -> Iterator[str]:
    plan, name = answer.plan, _name(design, answer)
    words = _plan_words(design, answer, plan) if design.chosen_axes else f"{design.axis} {label_text(plan.size)}"
    chance = f"a chance of {percent(plan.rate)}"
    if not answer.is_enough and round(100 * plan.rate) >= 100 * design.target:  # rounding would reach the target
        chance = f"a chance of just under {design.target * 100:g}%"
    if design.budget is not None:
        short = "" if answer.is_enough else " That misses the target."
        yield _sentence(name, f"the best plan within {_money(design.budget)} is {words}, with {chance}.{short}")
    elif not answer.is_enough:
        nearest = f"The nearest is {words}, with {chance}." if plan.right else "None succeeded in any replicate."
        yield _sentence(name, f"no plan in the grid reaches the target. {nearest}")
    else:
        yield _sentence(name, f"the {'cheapest' if design.chosen_axes else 'first'} that reaches it is {words}.")


def _false_positives(answer: Answer) -> str:
    rate = answer.false_positives
    return with_error(rate, share_error(rate, answer.null.done), ".2f") if answer.null else fixed(rate, 2)


def _measures(design: Design) -> dict[str, list[str]]:
    """Further columns, each with a cell for each answer."""
    columns = {}
    if design.truths:
        columns["truths\ncall for"] = [_span(design, each, *each.pilot_range) for each in design.answers]
    if any(each.null for each in design.answers):
        columns["false\npositives"] = [_false_positives(each) for each in design.answers]
    if isinstance(design.question, Estimation):
        columns["interval\ncovers"] = [fixed(each.plan.coverage, 2) for each in design.answers]
        if any(want.kind != "detect" for want in design.question.wants):
            columns["estimate\nwithin"] = [fixed(each.plan.close / each.plan.done, 2) for each in design.answers]
    return columns


def _notes(design: Design) -> str:
    notes = ["A replicate with a failed fit is a miss."]
    if isinstance(design.question, Selection):
        null = "how often a richer candidate wins when the simplest is true"
    elif isinstance(design.question, Detection):
        null = f"how often the test finds {design.question.name} when there is none"
    else:
        null = "how often the interval leaves out the null value when that is true"
        if any(want.kind != "detect" for want in design.question.wants):
            notes.append(
                "To succeed, a 95% interval must hold the truth and be that narrow, so 95% is the most to hope for."
            )
    return " ".join(notes + [f"False positives: {null}."] * any(each.null for each in design.answers))


def _size_sheet(design: Design) -> Sheet:
    axes, measures = list(design.answers[0].curve.levels), _measures(design)
    data_model = ["data_model"] if len({each.plan.data_model for each in design.answers}) > 1 else []
    rows = [
        [
            *map(label_text, answer.curve.levels.values()),
            *([answer.plan.data_model] if data_model else []),
            label_text(answer.plan.size) if answer.is_enough else "none",
            " to ".join(dict.fromkeys("none" if end is None else label_text(end) for end in design.limits(answer))),
            with_error(answer.plan.rate, answer.plan.mcse)
            + f" at {label_text(answer.plan.size)}" * (not answer.is_enough),
            *(cells[place] for cells in measures.values()),
        ]
        for place, answer in enumerate(design.answers)
    ]
    sizes = ", ".join(map(label_text, design.answers[0].sizes))
    unmet = " none: no level is enough, and the rate shown is the highest."
    return Sheet(
        f"{'Largest' if design.seeks_largest else 'Smallest'} {design.axis} at which {design.question.aim} "
        f"{design.target * 100:g}% of the time",
        [*axes, *data_model, design.axis, "MC range", "rate (SE)", *measures],
        rows,
        labels=len(axes) + len(data_model),
        note=f"Only the grid's levels are tried: {sizes}. The MC range is that of Monte Carlo error. {_notes(design)}"
        + unmet * (not all(each.is_enough for each in design.answers)),
    )


def _cost_sheets(design: Design) -> Iterator[Sheet]:
    measures = _measures(design)
    for place, answer in enumerate(design.answers):
        frontier = [each for each in answer.curve.frontier if each.right]
        stride = math.ceil(len(frontier) / _MOST_ON_FRONTIER) or 1
        shown = sorted({*frontier[::-1][::stride], answer.plan}, key=answer.curve.tallies.index)
        has_several = len({each.data_model for each in answer.curve.tallies}) > 1
        rows = [
            [
                "*" * (plan is answer.plan),
                *[plan.data_model] * has_several,
                *_bought(design, plan).values(),
                _money(plan.cost),
                with_error(plan.rate, plan.mcse, ".2f"),
            ]
            for plan in shown
        ]
        marked = "The answer" if answer.is_enough else "The nearest"
        told = "; ".join(f"{' '.join(heading.split())} {cells[place]}" for heading, cells in measures.items())
        yield Sheet(
            _sentence(_name(design, answer), "the best plan at each cost"),
            ["", *["data"] * has_several, *design.chosen_axes, "cost", "rate (SE)"],
            rows,
            labels=1 + has_several,
            note=f"* {marked}{f': {told}' if told else ''}. {_notes(design)}",
        )


def _truth_sheets(design: Design) -> Iterator[Sheet]:
    if design.truths and len(design.answers) <= _MOST_TOLD:
        has_names = len(design.answers) > 1
        rows = [
            [
                *[_name(design, answer).removeprefix("With ").removesuffix(", ")] * has_names,
                each.candidate,
                fixed(each.weight, 2),
                _span(design, answer, each.middle, each.middle),
                _span(design, answer, each.lower, each.upper),
                with_error(each.at_plan.rate, each.at_plan.mcse, ".2f"),
            ]
            for answer in design.answers
            for each in answer.calls
        ]
        headings = [*[""] * has_names, "truth", "weight", "median", "90% of them", "rate (SE)\nat the plan"]
        yield Sheet(f"The {design.axis} that each possible truth calls for", headings, rows, labels=1 + has_names)


def _further_cautions(design: Design) -> Iterator[str]:
    if not design.chosen_axes and any(each.is_enough and each.plan.size == each.sizes[0] for each in design.answers):
        beyond = "larger" if design.seeks_largest else "smaller"
        yield f"Where the answer is {label_text(design.answers[0].sizes[0])}, a {beyond} level may also do."
    about: dict[str, list[str]] = {}
    for answer in design.answers:
        for text in _on_answer(design, answer):
            about.setdefault(text, []).append(_name(design, answer))
    for text, names in about.items():
        shortened = [name.removeprefix("With ").removesuffix(", ") for name in names]
        yield _sentence("" if len(names) == len(design.answers) else f"With {'; '.join(shortened)}: ", text)
    if not design.truths:
        yield "This takes the config's settings as the truth. If they are in doubt, give `ranges` for them."


def _on_answer(design: Design, answer: Answer) -> Iterator[str]:
    plan, clearly = answer.plan, answer.curve.borderline[1]
    if isinstance(design.question, Selection) and answer.is_enough and plan.trivial > plan.right / 2:
        richer = [each.candidate for each in answer.calls if each.at_plan.null < each.at_plan.done]
        advice = f"give --truth {richer[0]}" if richer else "make a richer one the truth"
        yield (
            f"this succeeds {'mostly' if richer else 'only'} because the truth is the simplest candidate, which small "
            f"samples pick whatever is true. To learn what it takes to find more than that, {advice}."
        )
    if answer.false_positives > _MANY_FALSE_POSITIVES:
        yield f"{answer.false_positives:.0%} find an effect when there is none, so success proves little."
    if design.coverage(plan) + 2 * math.sqrt(0.09 / max(plan.used, 1)) < _POOR_COVERAGE:
        yield f"the 95% intervals hold the truth only {plan.coverage:.0%} of the time. More data may not mend that."
    if not design.chosen_axes and answer.curve.relapses:
        yield f"the rate is not monotone, and falls short at {', '.join(map(label_text, answer.curve.relapses))}."
    if design.chosen_axes and design.budget is None and answer.is_enough and clearly not in (plan, None):
        assert clearly is not None
        safer = _plan_words(design, answer, clearly)
        yield f"the answer meets the target only within Monte Carlo error. One that clearly does is {safer}."
    if plan.used < 0.95 * plan.done:
        yield f"{plan.done - plan.used:,} of {plan.done:,} replicates had a failed fit or no data, and count as misses."
