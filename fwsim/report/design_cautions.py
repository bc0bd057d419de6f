"""Words the cautions that come before and after a design's answer."""

from collections.abc import Iterator
from typing import assert_never

from fwsim.planning import cautions
from fwsim.planning.answers import Answer, Design
from fwsim.report.design_findings import answers_at_edge_of_grid, cautions_on, weak_pilot
from fwsim.report.design_words import about, capitalised, case_of, money, plan_in_words, span
from fwsim.study.config.cautions import inherited_doubts
from fwsim.study.config.grid import label_text
from fwsim.tables.sheet import all_listed

_MOST_SCENARIOS_NAMED = 3


def opening_cautions(design: Design) -> Iterator[str]:
    """Yield a paragraph on each reason to distrust the whole answer."""
    yield from inherited_doubts(design.study.doubts)
    weakness = weak_pilot(design)
    if weakness is None:
        return
    answer = weakness.example
    if "truths" in design.study.document.values:
        verdict = "This pilot is too weak to plan from with any confidence"
    else:
        verdict = "These ranges are too wide to plan from with any confidence"
    if not weakness.is_certain:
        verdict += ", unless the grid simply stops too soon"
    sizes = span(design, answer, *answer.pilot_range)
    sentences = [
        f"{verdict}.",
        about(design, answer, f"the possible truths need a {design.axis} of anything from {sizes}."),
    ]
    if len(answer.sizes_needed) > 1:
        sentences.append(f"Those truths are of {all_listed([needed.candidate for needed in answer.sizes_needed])}.")
    sentences.append("Take the answer as a first plan, and design again when you have more data.")
    yield " ".join(sentences)


def closing_cautions(design: Design) -> Iterator[str]:
    """Yield a paragraph on each lesser caution. One that several answers share is given once."""
    yield from map(_scope_note, design.notes)
    if answers_at_edge_of_grid(design):
        easier = "larger" if design.seeks_largest else "smaller"
        edge = label_text(design.answers[0].sizes[0])
        yield f"An answer of {edge} is at the end of the grid, so a {easier} {design.axis} may also be enough."
    cases_by_clause: dict[str, list[str]] = {}
    for answer in design.chosen:
        for caution in cautions_on(design, answer):
            cases_by_clause.setdefault(_as_clause(design, answer, caution), []).append(case_of(design, answer))
    for clause, cases in cases_by_clause.items():
        if len(cases) == len(design.chosen):
            yield capitalised(clause)
        else:
            yield f"With {', and with '.join(cases)}, {clause}"
    if not design.truths:
        yield (
            "The answer takes the config's settings to be the truth. If you are unsure of them, give `ranges` for "
            "them in the config."
        )


def _scope_note(note: cautions.ScopeNote) -> str:
    match note:
        case cautions.SettingSwitchedOn(key, value):
            return f"The question needs `{key}: {str(value).lower()}` under fit, so that is used."
        case cautions.IdleRange(key):
            return f"The range of {key} has no effect, because the grid sets it."
        case cautions.ScenariosLeftOut(scenarios):
            if len(scenarios) > _MOST_SCENARIOS_NAMED:
                where = f"in {len(scenarios):,} cases, such as {scenarios[0]}"
            else:
                where = f"with {', or with '.join(scenarios)}"
            return f"There is no answer {where}, because the generating model there has no such parameter."
        case cautions.TruthsLeftOut(count, total, weight):
            return (
                f"The answer leaves out the truths that have no such parameter: {count:,} of the {total:,} possible "
                f"truths, with {weight:.0%} of the weight. It gives the chance of success if one of the others holds."
            )
    assert_never(note)


def _as_clause(design: Design, answer: Answer, caution: cautions.AnswerCaution) -> str:
    """Word a caution so that it can follow `With response=typeI,`."""
    match caution:
        case cautions.TruthIsSimplest(richer):
            if richer:
                extent, advice = "mostly", f"give --truth {richer}"
            else:
                extent, advice = "only", "make a richer candidate the truth"
            return (
                f"the plan succeeds {extent} because the truth is the simplest candidate. Small samples pick that "
                f"one whatever is true. To learn what it takes to find a richer model, {advice}."
            )
        case cautions.ManyFalsePositives(rate):
            return f"{rate:.0%} of the replicates find an effect when there is none, so a success proves little."
        case cautions.NullNotSimulated():
            return (
                "there is no rate of false positives, because the null value could not be simulated. If the model "
                "cannot take that value, every interval leaves it out, and a success proves nothing."
            )
        case cautions.NoIntervals():
            return "no fit gave an interval for every parameter that you asked about, so no size can succeed."
        case cautions.PoorCoverage(coverage):
            return f"the 95% intervals hold the truth only {coverage:.0%} of the time. More data may not mend that."
        case cautions.ManyFailedFits(failed, simulated):
            return (
                f"{failed:,} of {simulated:,} replicates of that plan count as misses, because a fit failed or "
                "no simulated population survived."
            )
        case cautions.Relapse(sizes):
            where = all_listed([label_text(size) for size in sizes])
            return (
                f"the chance falls below the target again beyond the answer, at {design.axis} {where}. That can be "
                "Monte Carlo error, or a sign that more fits fail or more populations die out there."
            )
        case cautions.BarelyEnough(safer):
            return (
                "the answer reaches the target only within Monte Carlo error. A plan that clearly reaches it has "
                f"{plan_in_words(design, answer, safer)}, and costs {money(safer.cost)}."
            )
        case cautions.FreshReplicatesFallShort(is_clear):
            if is_clear:
                return "the fresh replicates fall clearly short of the target. Run it again with more --replicates."
            return "the fresh replicates fall short of the target, but only within their Monte Carlo error."
        case cautions.LayoutAtTopOfRange(top):
            return f"the layout uses the top of the range, {top:g}. If a higher value is practical, it may do better."
    assert_never(caution)
