"""The answer of `fwsim design --choose`: the layout to set up, and what the config's own lists need."""

from collections.abc import Iterator
from dataclasses import replace

from fwsim.planning.answers import LAYOUT, Answer, Choice, Design
from fwsim.planning.choosing import CONFIGURED
from fwsim.planning.rate_curves import Tally
from fwsim.report.design_words import about, measures, money, notes_on_measures
from fwsim.report.findings.words import percent
from fwsim.study.config.grid import Label, label_text
from fwsim.tables.sheet import Sheet, with_error


def own_lists(design: Design, chosen: Answer) -> list[Answer]:
    case = chosen.curve.levels, chosen.plan.data_model
    return [each for each in design.answers if not each.is_chosen and (each.curve.levels, each.plan.data_model) == case]


def _amount(choice: Choice, plan: Tally) -> str:
    size = f"{plan.size:,} {choice.kind.units}"
    return size if plan.cost is None else f"{size}, for {money(plan.cost)}"


def _own_name(design: Design, answer: Answer, count: int) -> str:
    label = design.levels(answer.plan)[LAYOUT]
    if label == CONFIGURED:
        return "The config's own list"
    if count == 1:
        return f"The config's own list, {label},"
    return f"The best of the config's own lists, {label},"


def verdict(design: Design, choice: Choice, answer: Answer) -> Iterator[str]:
    plan, amount = answer.plan, _amount(choice, answer.plan)
    fresh = f"It succeeded in {percent(plan.rate)} of {plan.done:,} fresh replicates."
    if design.budget is not None:
        yield about(design, answer, f"the best layout found within {money(design.budget)} has {amount}. {fresh}")
        if not answer.is_enough:
            yield "That misses the target."
    elif answer.is_enough:
        yield about(design, answer, f"the chosen layout needs {amount}. {fresh}")
    else:
        yield about(design, answer, f"no layout was found that reaches the target. The nearest has {amount}. {fresh}")
        yield f"To try more {choice.kind.units}, list a larger {choice.kind.size} in the grid."
    yield from _against_own(design, choice, answer)


def _against_own(design: Design, choice: Choice, answer: Answer) -> Iterator[str]:
    own = own_lists(design, answer)
    if design.budget is not None:
        if own:
            rival = max(own, key=lambda each: each.plan.rate)
            yield f"{_own_name(design, rival, len(own))} succeeded in {percent(rival.plan.rate)} within that budget."
        return
    best = min((each for each in own if each.is_enough), key=lambda each: each.plan.spend, default=None)
    if best is None:
        yield f"No list in the config reaches the target with up to {choice.largest:,} {choice.kind.units}."
        return
    yield f"{_own_name(design, best, len(own))} needs {_amount(choice, best.plan)}."
    if answer.is_enough and answer.plan.spend < best.plan.spend:
        if _ranges_meet(design, answer, best):
            yield "Their Monte Carlo ranges meet, so more --replicates would be needed to be sure of the saving."
    elif choice.rules.mix_of(choice.layouts[best.plan.scenario]):
        yield "So nothing is gained by changing it."
    else:
        yield f"So it does at least as well, but its {choice.kind.values} do not keep to the rules below."


def _ranges_meet(design: Design, chosen: Answer, own: Answer) -> bool:
    """In size, or in cost. A range that was left open reaches at least as far as it was followed."""

    def spend_at(answer: Answer, size: Label | None) -> float:
        plan = next((each for each in answer.curve.tallies if each.size == size), answer.plan)
        return plan.spend

    upper = design.limits(chosen)[1] or chosen.curve.tallies[-1].size
    return spend_at(own, design.limits(own)[0]) <= spend_at(chosen, upper)


def sheets(design: Design, choice: Choice, answer: Answer) -> Iterator[Sheet]:
    scenario = design.study.scenarios[answer.plan.scenario]
    sheet = choice.kind(scenario.settings, scenario.fitting).sheet()
    title = "the chosen layout" if answer.is_enough or design.budget is not None else "the nearest layout"
    yield replace(sheet, title=about(design, answer, title))
    yield _comparison(design, choice, [answer, *own_lists(design, answer)])


def _comparison(design: Design, choice: Choice, answers: list[Answer]) -> Sheet:
    kind, own = choice.kind, replace(design, answers=answers)
    columns = {
        "": [str(design.levels(each.plan)[LAYOUT]) for each in answers],
        f"distinct\n{kind.values}": [str(len(choice.layouts[each.plan.scenario])) for each in answers],
        kind.units: [_size_cell(design, each) for each in answers],
    }
    note = "Each rate is from replicates that took no part in the search."
    if design.budget is None:
        columns["MC range"] = [_range_cell(design, each) for each in answers]
        note += " The MC range is that of Monte Carlo error in the size."
    if answers[0].plan.cost is not None:
        columns["cost"] = [money(each.plan.cost) for each in answers]
    columns["rate (SE)"] = [with_error(each.plan.rate, each.plan.mcse) for each in answers]
    columns |= {heading: cells for heading, cells in measures(own).items() if heading != "estimate\nwithin"}
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    title = "Beside the config's own, with sizes searched in the same way"
    return Sheet(title, list(columns), rows, note=f"{note} {notes_on_measures(own)}")


def _size_cell(design: Design, answer: Answer) -> str:
    if answer.is_enough or design.budget is not None:
        return f"{answer.plan.size:,}"
    return f"over {answer.plan.size:,}"


def _range_cell(design: Design, answer: Answer) -> str:
    if not answer.is_enough:
        return "-"
    lower, upper = design.limits(answer)
    if lower is None or upper is None:
        return f"{label_text(lower or answer.plan.size)} or more"
    return " to ".join(dict.fromkeys(map(label_text, (lower, upper))))


def rules_in_words(choice: Choice) -> str:
    rules = choice.rules
    key, values, units = choice.key, choice.kind.values, choice.kind.units
    spread = "They include both ends."
    if rules.spacing > 1:
        spread = f"They are a factor of {rules.spacing:g} apart or more, and come within that factor of each end."
    return (
        f"So that the shape can be checked, a layout has at least {rules.distinct} {values} from {rules.values[0]:g} "
        f"to {rules.values[-1]:g}, with about {rules.least_share:.0%} of the {units} or more at each. {spread} "
        f"--distinct and --choose {key}=LOW:HIGH change that. It is chosen for this question alone, and may do worse "
        "for others."
    )


def on_layout(design: Design, choice: Choice, answer: Answer) -> Iterator[str]:
    """Cautions, as clauses."""
    plan, values = answer.plan, choice.rules.values
    if answer.is_enough and design.budget is None and plan.rate < design.target:
        if plan.interval[1] < design.target:
            yield "the fresh replicates fall clearly short of the target. Run it again with more --replicates."
        else:
            yield "the fresh replicates fall short of the target, though within their Monte Carlo error."
    if max(choice.layouts[plan.scenario]) == values[-1]:
        yield f"the layout reaches the top of the range, {values[-1]:g}. If more is practical, it may do better."
