"""The answers of `fwsim design`, arranged for reading: what to doubt most, the answer, the tables, then cautions."""

import math
from collections.abc import Iterator

from scipy.stats import binom

from fwsim.models.checks import LEVEL
from fwsim.planning.answers import Answer, Design
from fwsim.planning.questions import Detection, Estimation, Selection
from fwsim.planning.rate_curves import Tally
from fwsim.report import design_layouts
from fwsim.report.design_words import about, asks_for, case_of, measures, money, notes_on_measures, span
from fwsim.report.findings.words import percent
from fwsim.report.layout import as_text, paragraph
from fwsim.study.config.cautions import inherited_doubts
from fwsim.study.config.grid import label_text
from fwsim.tables.sheet import Sheet, counted, fixed, listed, with_error

_TOO_WIDE = 4  # the ratio of the ends of a pilot's range
_POOR_COVERAGE = 0.9
_MANY_FALSE_POSITIVES = 0.1
_BY_CHANCE = 0.025
_MOST_TOLD = 4  # answers, in words
_MOST_ON_FRONTIER = 10


def describe_design(design: Design) -> str:
    words = [*inherited_doubts(design.study.doubts), *_weakness(design), *_verdicts(design)]
    sheets = [*_main_sheets(design), *_truth_sheets(design)]
    rules = [design_layouts.rules_in_words(design.choice)] if design.choice else []
    closing = [*rules, *_further_cautions(design), _effort(design)]
    return "\n\n".join([*map(paragraph, words), *map(as_text, sheets), *map(paragraph, closing)])


def cautions(design: Design) -> list[str]:
    unmet = [" ".join(_verdict(design, answer)) for answer in design.chosen if not answer.is_enough]
    return [*inherited_doubts(design.study.doubts), *_weakness(design), *unmet[:_MOST_TOLD], *_further_cautions(design)]


def _effort(design: Design) -> str:
    text = f"This took {design.fits:,} fits"
    if not design.truths and design.fits < design.fits_in_full:
        text += f", {design.fits / design.fits_in_full:.1%} of the whole study's"
    if design.reused:
        return f"{text}. {counted(design.reused, 'data set')} came from earlier runs."
    return f"{text}."


def _bought(design: Design, plan: Tally) -> dict[str, str]:
    unused = design.study.unused_settings(design.study.scenarios[plan.scenario], plan.data_model)
    return {axis: "-" if axis in unused else label_text(design.levels(plan)[axis]) for axis in design.chosen_axes}


def _chooses_data(answer: Answer) -> bool:
    return len({each.data_model for each in answer.curve.tallies}) > 1


def _plan_words(design: Design, answer: Answer, plan: Tally) -> str:
    parts = [f"{axis} {level}" for axis, level in _bought(design, plan).items() if level != "-"]
    if _chooses_data(answer):
        parts.append(f"{plan.data_model} data")
    return f"{listed(parts, 12)}, for {money(plan.cost)}"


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
        source = "This pilot is too weak" if "truths" in design.study.document.values else "These ranges are too wide"
        rivals = f", of {listed([each.candidate for each in answer.calls])}," if len(answer.calls) > 1 else ""
        unless = "" if _is_surely_weak(answer) else ", unless the grid is only too short"
        sizes = span(design, answer, *answer.pilot_range)
        yield (
            f"{source} to plan from with any confidence{unless}. "
            + about(design, answer, f"the possible truths{rivals} call for a {design.axis} of anything from {sizes}.")
            + " Plan to look again when there are more data."
        )


def _verdicts(design: Design) -> Iterator[str]:
    if len(design.chosen) <= _MOST_TOLD or design.choice:
        over = f", averaged over {len(design.truths)} possible truths" if design.truths else ""
        told = " ".join(text for answer in design.chosen for text in _verdict(design, answer))
        target = f"The target is a chance of {design.target * 100:g}%{over}."
        yield f"A plan succeeds if {design.question.aim}. {target} {told}"


def _verdict(design: Design, answer: Answer) -> Iterator[str]:
    if design.choice:
        yield from design_layouts.verdict(design, design.choice, answer)
        return
    plan = answer.plan
    words = _plan_words(design, answer, plan) if design.chosen_axes else f"{design.axis} {label_text(plan.size)}"
    chance = f"a chance of {percent(plan.rate)}"
    if not answer.is_enough and round(100 * plan.rate) >= 100 * design.target:  # rounding would reach the target
        chance = f"a chance of just under {design.target * 100:g}%"
    if design.budget is not None:
        yield about(design, answer, f"the best plan within {money(design.budget)} is {words}, with {chance}.")
        if not answer.is_enough:
            yield "That misses the target."
    elif not answer.is_enough:
        yield about(design, answer, "no plan in the grid reaches the target.")
        yield f"The nearest is {words}, with {chance}." if plan.right else "None succeeded in any replicate."
    else:
        yield about(design, answer, f"the {'cheapest' if design.chosen_axes else 'first'} that reaches it is {words}.")


def _main_sheets(design: Design) -> Iterator[Sheet]:
    if design.choice:
        for answer in design.chosen:
            yield from design_layouts.sheets(design, design.choice, answer)
    elif design.chosen_axes:
        yield from _cost_sheets(design)
    else:
        yield _size_sheet(design)


def _size_sheet(design: Design) -> Sheet:
    labels, further = list(design.answers[0].curve.levels), measures(design)
    if len({each.plan.data_model for each in design.answers}) > 1:
        labels.append("data_model")
    rows = []
    for place, answer in enumerate(design.answers):
        levels = {"data_model": answer.plan.data_model, **answer.curve.levels}
        size, rate = label_text(answer.plan.size), with_error(answer.plan.rate, answer.plan.mcse)
        if not answer.is_enough:
            size, rate = "none", f"{rate} at {size}"
        limits = " to ".join(dict.fromkeys("none" if end is None else label_text(end) for end in design.limits(answer)))
        own = [cells[place] for cells in further.values()]
        rows.append([*(label_text(levels[each]) for each in labels), size, limits, rate, *own])
    sizes = ", ".join(map(label_text, design.answers[0].sizes))
    note = f"Only the grid's levels are tried: {sizes}. The MC range is that of Monte Carlo error. "
    note += notes_on_measures(design)
    if not all(each.is_enough for each in design.answers):
        note += " none: no level is enough, and the rate shown is the highest."
    return Sheet(
        f"{'Largest' if design.seeks_largest else 'Smallest'} {design.axis} at which {design.question.aim} "
        f"{design.target * 100:g}% of the time",
        [*labels, design.axis, "MC range", "rate (SE)", *further],
        rows,
        labels=len(labels),
        note=note,
    )


def _cost_sheets(design: Design) -> Iterator[Sheet]:
    further = measures(design)
    for place, answer in enumerate(design.answers):
        frontier = [each for each in answer.curve.frontier if each.right]
        stride = math.ceil(len(frontier) / _MOST_ON_FRONTIER) or 1
        shown = sorted({*frontier[::-1][::stride], answer.plan}, key=answer.curve.tallies.index)
        labels = ["", "data"] if _chooses_data(answer) else [""]
        rows = [
            [
                *["*" if plan is answer.plan else "", plan.data_model][: len(labels)],
                *_bought(design, plan).values(),
                money(plan.cost),
                with_error(plan.rate, plan.mcse, ".2f"),
            ]
            for plan in shown
        ]
        marked = "The answer" if answer.is_enough else "The nearest"
        if further:
            marked += ": " + "; ".join(f"{' '.join(name.split())} {cells[place]}" for name, cells in further.items())
        yield Sheet(
            about(design, answer, "the best plan at each cost"),
            [*labels, *design.chosen_axes, "cost", "rate (SE)"],
            rows,
            labels=len(labels),
            note=f"* {marked}. {notes_on_measures(design)}",
        )


def _truth_sheets(design: Design) -> Iterator[Sheet]:
    if not design.truths or len(design.chosen) > _MOST_TOLD:
        return
    headings = ["", "truth", "weight", "median", "90% of them", "rate (SE)\nat the plan"]
    rows = [
        [
            case_of(design, answer),
            each.candidate,
            fixed(each.weight, 2),
            span(design, answer, each.middle, each.middle),
            span(design, answer, each.lower, each.upper),
            with_error(each.at_plan.rate, each.at_plan.mcse, ".2f"),
        ]
        for answer in design.chosen
        for each in answer.calls
    ]
    first = 0 if len(design.chosen) > 1 else 1
    title = f"The {design.axis} that each possible truth calls for"
    yield Sheet(title, headings[first:], [row[first:] for row in rows], labels=2 - first)


def _further_cautions(design: Design) -> Iterator[str]:
    yield from design.notes
    if isinstance(design.question, Estimation):
        for want in (want for want in design.question.wants if len(want.parameters) > 1):
            yield f"{want.name} stands for {listed(want.parameters, 12)}. A replicate must succeed for them all."
    is_plain = not design.chosen_axes and not design.choice
    if is_plain and any(each.is_enough and each.plan.size == each.sizes[0] for each in design.answers):
        beyond = "larger" if design.seeks_largest else "smaller"
        yield f"Where the answer is {label_text(design.answers[0].sizes[0])}, a {beyond} level may also do."
    cases: dict[str, list[str]] = {}
    for answer in design.chosen:
        for text in (*_on_fits(design, answer), *_on_search(design, answer)):
            cases.setdefault(text, []).append(case_of(design, answer))
    for text, names in cases.items():
        if len(names) == len(design.chosen):
            yield text[0].upper() + text[1:]
        else:
            yield f"With {'; '.join(names)}: {text}"
    if not design.truths:
        yield "This takes the config's settings as the truth. If they are in doubt, give `ranges` for them."


def _has_many_false_positives(answer: Answer) -> bool:
    """With few replicates, a sound test can have that many by chance."""
    if answer.null is None or answer.false_positives <= _MANY_FALSE_POSITIVES:
        return False
    return bool(binom.sf(answer.null.alarms - 1, answer.null.done, LEVEL) < _BY_CHANCE)


def _on_fits(design: Design, answer: Answer) -> Iterator[str]:
    plan = answer.plan
    if isinstance(design.question, Selection) and answer.is_enough and plan.trivial > plan.right / 2:
        richer = [each.candidate for each in answer.calls if each.at_plan.null < each.at_plan.done]
        advice = f"give --truth {richer[0]}" if richer else "make a richer one the truth"
        yield (
            f"this succeeds {'mostly' if richer else 'only'} because the truth is the simplest candidate, which small "
            f"samples pick whatever is true. To learn what it takes to find more than that, {advice}."
        )
    if _has_many_false_positives(answer):
        yield f"{answer.false_positives:.0%} find an effect when there is none, so success proves little."
    if answer.null is None and (asks_for(design, "detect") or isinstance(design.question, Detection)):
        yield (
            "there is no rate of false positives, because the null value could not be simulated. If the model cannot "
            "take that value, every interval leaves it out, and success proves nothing."
        )
    if plan.used and plan.without_interval == plan.used:
        yield "no fit gave an interval for all that was asked about, so no size can succeed."
    elif design.coverage(plan) + 2 * math.sqrt(0.09 / max(plan.used, 1)) < _POOR_COVERAGE:
        yield f"the 95% intervals hold the truth only {plan.coverage:.0%} of the time. More data may not mend that."
    if plan.used < 0.95 * plan.done:
        yield f"{plan.done - plan.used:,} of {plan.done:,} replicates had a failed fit or no data, and count as misses."


def _on_search(design: Design, answer: Answer) -> Iterator[str]:
    if design.choice:
        yield from design_layouts.on_layout(design, design.choice, answer)
    elif not design.chosen_axes:
        if relapses := answer.curve.relapses:
            yield f"the rate is not monotone, and falls short at {', '.join(map(label_text, relapses))}."
    elif design.budget is None and answer.is_enough:
        clearly = answer.curve.borderline[1]
        if clearly is not None and clearly is not answer.plan:
            safer = _plan_words(design, answer, clearly)
            yield f"the answer meets the target only within Monte Carlo error. One that clearly does is {safer}."
