"""The answer of `fwsim design`, in reading order: the gravest cautions, the answer, its tables, and other cautions."""

import re
from collections.abc import Iterator

from fwsim.models import glossary
from fwsim.models.glossary import Term
from fwsim.models.meanings import named
from fwsim.planning.answers import Answer, Design
from fwsim.planning.questions import Estimation, Selection
from fwsim.report import design_layouts, design_tables
from fwsim.report.design_cautions import closing_cautions, opening_cautions
from fwsim.report.design_findings import asks_for
from fwsim.report.design_words import MOST_ANSWERS_IN_WORDS, about, money, plan_in_words, target_in_words
from fwsim.report.findings.words import percent
from fwsim.report.layout import as_text, paragraph
from fwsim.tables.sheet import Sheet, all_listed, counted

_TERMS = [
    Term(r"\breplicates?\b", "A replicate is one simulated data set."),
    glossary.CANDIDATE,
    Term(r"\bgenerating model\b", "The generating model is the one that the data are simulated from."),
    Term(r"\bpossible truths?\b", "A possible truth is one set of values that the real system might have."),
    glossary.DATA_MODEL,
]


def describe_design(design: Design) -> str:
    opening = [*opening_cautions(design), _goal(design)]
    if len(design.chosen) <= MOST_ANSWERS_IN_WORDS or design.choice:
        opening += [_verdict(design, answer) for answer in design.chosen]
    closing = [*closing_cautions(design), _effort(design)]
    if design.choice:
        closing.insert(0, design_layouts.rules_in_words(design.choice))
    sheets = list(_sheets(design))
    terms = _explain_terms(design, " ".join([*opening, *(sheet.note for sheet in sheets), *closing]))
    return "\n\n".join([*map(paragraph, [*opening, terms]), *map(as_text, sheets), *map(paragraph, closing)])


def _explain_terms(design: Design, text: str) -> str:
    """Explain the terms that a text uses. They get a paragraph of their own, so as not to break up the answer."""
    terms = list(_TERMS)
    if isinstance(design.question, Selection):
        terms.append(glossary.criterion_term(design.question.criterion))
    return " ".join(term.explanation for term in terms if re.search(term.pattern, text))


def cautions(design: Design) -> list[str]:
    """Return all that a caller who gets only the table of answers should be warned of."""
    unmet = [_verdict(design, answer) for answer in design.chosen if not answer.is_enough]
    return [
        *opening_cautions(design),
        *unmet[:MOST_ANSWERS_IN_WORDS],
        *_names_for_several(design),
        *closing_cautions(design),
    ]


def _goal(design: Design) -> str:
    """Say what counts as a success, and what chance of it is wanted."""
    sentences = [f"A plan succeeds if {_aim(design)}.", *_names_for_several(design)]
    if asks_for(design, "precision", "margin"):
        sentences.append(
            "The 95% interval must hold the true value, and its half-width must be within that limit. So about 95% is "
            "the highest chance to hope for."
        )
    target = f"The target is a chance of success of {target_in_words(design)}"
    if design.truths:
        target += f", averaged over {counted(len(design.truths), 'possible truth')}"
    return " ".join([*sentences, f"{target}."])


def _aim(design: Design) -> str:
    if not isinstance(design.question, Estimation):
        return design.question.aim
    clauses = []
    for requirement in design.question.requirements:
        subject = requirement.name
        if len(requirement.parameters) == 1:
            subject = _named(design, requirement.parameters[0])
        clauses.append(requirement.as_clause(subject))
    return all_listed(clauses)


def _named(design: Design, parameter: str) -> str:
    return named(parameter, design.study.model.meaning(parameter))


def _names_for_several(design: Design) -> Iterator[str]:
    if not isinstance(design.question, Estimation):
        return
    for requirement in design.question.requirements:
        if len(requirement.parameters) > 1:
            parameters = all_listed([_named(design, parameter) for parameter in requirement.parameters])
            yield f"Here {requirement.name} stands for {parameters}, and each of them must succeed."


def _verdict(design: Design, answer: Answer) -> str:
    """Word one answer as a paragraph."""
    if design.choice:
        return " ".join(design_layouts.verdict(design, design.choice, answer))
    plan = plan_in_words(design, answer, answer.plan)
    if design.budget is not None:
        clause = f"the best plan within {money(design.budget)} has {plan}. {_cost_and_chance(design, answer)}"
        if not answer.is_enough:
            clause += " That misses the target."
    elif not answer.is_enough:
        clause = "no plan in the grid reaches the target. "
        if answer.plan.successes:
            clause += f"The nearest has {plan}. {_cost_and_chance(design, answer)}"
        else:
            clause += "None succeeded in any replicate."
    elif design.chosen_axes:
        clause = f"the cheapest plan that reaches the target has {plan}. It costs {money(answer.plan.cost)}."
    else:
        end = "largest" if design.seeks_largest else "smallest"
        clause = f"the {end} level that reaches the target is {plan}."
    return about(design, answer, clause)


def _cost_and_chance(design: Design, answer: Answer) -> str:
    plan = answer.plan
    chance = percent(plan.rate)
    if not answer.is_enough and round(100 * plan.rate) >= 100 * design.target:  # rounding would reach the target
        chance = f"just under {target_in_words(design)}"
    if design.chosen_axes:
        return f"It costs {money(plan.cost)}, and its chance is {chance}."
    return f"Its chance is {chance}."


def _sheets(design: Design) -> Iterator[Sheet]:
    if design.choice:
        for answer in design.chosen:
            yield from design_layouts.sheets(design, design.choice, answer)
    elif design.chosen_axes:
        yield from design_tables.cost_sheets(design)
    else:
        yield design_tables.size_sheet(design)
    yield from design_tables.truth_sheets(design)


def _effort(design: Design) -> str:
    text = f"The search took {design.fits:,} fits."
    if not design.truths and design.fits < design.fits_in_full:
        text += f" That is {design.fits / design.fits_in_full:.1%} of what a run of the whole grid would take."
    if design.reused:
        text += f" Of its data sets, {design.reused:,} came from earlier runs."
    return text
