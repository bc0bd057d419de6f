"""The answer of `fwsim design --choose`: the layout to set up, and what the config's own lists need."""

from collections.abc import Iterator
from dataclasses import replace

from fwsim.planning.answers import LAYOUT, Answer, Choice, Design
from fwsim.planning.choosing import CONFIGURED
from fwsim.planning.rate_curves import Tally
from fwsim.report import design_tables as tables
from fwsim.report.design_findings import Saving, configured_lists, saving
from fwsim.report.design_words import about, money
from fwsim.report.findings.words import percent
from fwsim.tables.sheet import Sheet, with_error


def verdict(design: Design, choice: Choice, answer: Answer) -> Iterator[str]:
    """Yield sentences on a chosen layout, and on how the config's own lists compare with it."""
    plan, amount = answer.plan, _amount(choice, answer.plan)
    fresh = f"It succeeded in {percent(plan.rate)} of {plan.simulated:,} fresh replicates."
    if design.budget is not None:
        yield about(design, answer, f"the best layout found within {money(design.budget)} has {amount}. {fresh}")
        if not answer.is_enough:
            yield "That misses the target."
    elif answer.is_enough:
        yield about(design, answer, f"the chosen layout needs {amount}. {fresh}")
    else:
        yield about(design, answer, f"no layout was found that reaches the target. The nearest has {amount}. {fresh}")
        yield f"To try more {choice.kind.units}, list a larger {choice.kind.size} in the grid."
    yield from _against_configured(design, choice, answer)


def _amount(choice: Choice, plan: Tally) -> str:
    size = f"{plan.size:,} {choice.kind.units}"
    if plan.cost is None:
        return size
    return f"{size}, at a cost of {money(plan.cost)}"


def _name_of_list(design: Design, answer: Answer, lists: int) -> str:
    label = design.levels(answer.plan)[LAYOUT]
    if label == CONFIGURED:
        return "The config's own list"
    if lists == 1:
        return f"The config's own list, {label},"
    return f"The best of the config's own lists, {label},"


def _against_configured(design: Design, choice: Choice, chosen: Answer) -> Iterator[str]:
    lists = configured_lists(design, chosen)
    if design.budget is not None:
        if lists:
            best = max(lists, key=lambda answer: answer.plan.rate)
            name = _name_of_list(design, best, len(lists))
            yield f"{name} succeeded in {percent(best.plan.rate)} within that budget."
        return
    enough = [answer for answer in lists if answer.is_enough]
    if not enough:
        yield f"No list in the config reaches the target with up to {choice.largest:,} {choice.kind.units}."
        return
    best = min(enough, key=lambda answer: answer.plan.spend)
    yield f"{_name_of_list(design, best, len(lists))} needs {_amount(choice, best.plan)}."
    match saving(design, choice, chosen, best):
        case Saving.WITHIN_ERROR:
            yield "The difference is within Monte Carlo error, so you need more --replicates to be sure of the saving."
        case Saving.NONE:
            yield "So nothing is gained by changing it."
        case Saving.NONE_BUT_LIST_BREAKS_RULES:
            yield f"So it does at least as well, but its {choice.kind.values} do not keep to the rules below."


def sheets(design: Design, choice: Choice, answer: Answer) -> Iterator[Sheet]:
    """Yield the layout to set up, and its comparison with the config's own lists."""
    scenario = design.study.scenarios[answer.plan.scenario]
    sheet = choice.kind(scenario.settings, scenario.fitting).sheet()
    title = "the chosen layout" if design.has_plan(answer) else "the nearest layout"
    yield replace(sheet, title=about(design, answer, title))
    yield _comparison(design, choice, [answer, *configured_lists(design, answer)])


def _comparison(design: Design, choice: Choice, answers: list[Answer]) -> Sheet:
    columns = [
        ("layout", [str(design.levels(answer.plan)[LAYOUT]) for answer in answers]),
        (f"distinct\n{choice.kind.values}", [str(len(choice.layouts[answer.plan.scenario])) for answer in answers]),
        (choice.kind.units, [_size_cell(design, answer) for answer in answers]),
    ]
    notes = ["Each chance is from fresh replicates, which took no part in the search.", tables.CHANCE_NOTE]
    if design.budget is None:
        columns.append((tables.MONTE_CARLO_RANGE, [_range_cell(design, answer) for answer in answers]))
        notes.append(tables.RANGE_NOTE)
    if answers[0].plan.cost is not None:
        columns.append(("cost", [money(answer.plan.cost) for answer in answers]))
    columns.append((tables.CHANCE, [with_error(answer.plan.rate, answer.plan.mcse) for answer in answers]))
    for measure in tables.measures(design, answers):
        if measure.heading != tables.CLOSE_ESTIMATES:  # the table has no room for it
            columns.append((measure.heading, measure.cells))
            notes.append(measure.explanation)
    return tables.sheet_of(
        "That layout beside the config's own lists, each at the size found for it", columns, 1, notes
    )


def _size_cell(design: Design, answer: Answer) -> str:
    if design.has_plan(answer):
        return f"{answer.plan.size:,}"
    return f"over {answer.plan.size:,}"


def _range_cell(design: Design, answer: Answer) -> str:
    if not answer.is_enough:
        return "-"
    if design.limits(answer)[0] is None:
        return f"{answer.plan.size} or more"
    return tables.monte_carlo_range(design, answer)


def rules_in_words(choice: Choice) -> str:
    rules = choice.rules
    values, units = choice.kind.values, choice.kind.units
    spread = f"The {values} include both ends of that range."
    if rules.spacing > 1:
        spread = (
            f"The {values} are at least a factor of {rules.spacing:g} apart, and come within that factor of each end "
            "of the range."
        )
    return (
        "The layout keeps to rules that let you check the shape of the curve. It has at least "
        f"{rules.distinct} {values} from {rules.values[0]:g} to {rules.values[-1]:g}, and each has about "
        f"{rules.least_share:.0%} of the {units} or more. {spread} To change the rules, give --distinct or "
        f"--choose {choice.key}=LOW:HIGH. The layout is chosen for this question alone, and may do worse for others."
    )
