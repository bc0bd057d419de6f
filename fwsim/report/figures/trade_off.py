"""A design's chance of success, against size or against cost."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from fwsim.planning.answers import LAYOUT, Answer, Design
from fwsim.planning.rate_curves import Tally
from fwsim.report.figures.frame import plain, symbol
from fwsim.study.config.grid import describe, label_text

_MOST_ANSWERS = 8


def draw_design(design: Design, figure: Figure) -> None:
    answers = design.answers[:_MOST_ANSWERS]
    if design.choice or not design.chosen_axes:
        _draw_sizes(figure.subplots(), design, answers)
        figure.set_size_inches(6.5, 4.2)
    else:
        panels = figure.subplots(len(answers), len(design.chosen_axes), squeeze=False, sharey=True)
        for row, answer in zip(panels, answers, strict=True):
            for axes, name in zip(row, design.chosen_axes, strict=True):
                _draw_costs(axes, design, answer, name)
            label = "chance of success"
            if answer.curve.levels:
                label += f"\n{describe(answer.curve.levels)}"
            row[0].set_ylabel(plain(label, 30))
        figure.set_size_inches(max(6.5, 3 * len(design.chosen_axes)), 0.5 + 4 * len(answers))
    title = f"How often {design.question.aim}"
    if len(answers) < len(design.answers):
        title += f" (the first {len(answers)} of {len(design.answers):,} answers)"
    figure.suptitle(plain(title, 90), fontsize=10)


def _frame(axes: Axes, design: Design, x: str) -> None:
    axes.axhline(design.target, color="0.5", linewidth=0.8, linestyle=":")
    axes.set(xlabel=x, ylim=(-0.02, 1.02))
    low, high = axes.dataLim.intervalx
    if high > 8 * low > 0:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 300 * low else (1,)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))


def _along(design: Design, plan: Tally) -> float:
    if design.chosen_axes:
        return plan.cost or 0
    return float(plan.size)


def _draw_sizes(axes: Axes, design: Design, answers: list[Answer]) -> None:
    for answer in answers:
        plans = answer.curve.tried or [answer.plan]
        sizes = [_along(design, each) for each in plans]
        lower, upper = zip(*(each.interval for each in plans), strict=True)
        if design.choice:
            name = describe(answer.curve.levels | {LAYOUT: design.levels(answer.plan)[LAYOUT]})
        else:
            name = describe(answer.curve.levels | {"data": answer.plan.data_model})
        [line] = axes.plot(sizes, [each.rate for each in plans], marker="o", markersize=3, label=plain(name))
        axes.fill_between(sizes, lower, upper, color=line.get_color(), alpha=0.15, linewidth=0)
        if answer.is_enough:
            axes.plot(_along(design, answer.plan), answer.plan.rate, "*", color=line.get_color(), markersize=13)
    if design.chosen_axes:
        _frame(axes, design, "cost")
    elif design.choice:
        _frame(axes, design, design.choice.kind.units)
    else:
        _frame(axes, design, plain(symbol(design.axis)))
    axes.set_ylabel("chance of success, with its 95% Monte Carlo band")
    axes.legend(fontsize=8)


def _draw_costs(axes: Axes, design: Design, answer: Answer, name: str) -> None:
    """Every plan that was tried, coloured by its level of one axis. The line joins the best for each cost."""
    from matplotlib import colormaps

    frontier, plans, without = answer.curve.frontier, [], []
    for plan in answer.curve.tried:
        if name in design.study.unused_settings(design.study.scenarios[plan.scenario], plan.data_model):
            without.append(plan)
        else:
            plans.append(plan)
    if without:
        costs, rates = [plan.cost or 0 for plan in without], [plan.rate for plan in without]
        axes.plot(costs, rates, "o", color="0.7", markersize=3, label="not used")
    tried_levels = {design.levels(plan)[name] for plan in plans}
    levels = [level.label for level in design.study.axes[name] if level.label in tried_levels]
    for place, level in enumerate(levels):
        at_level = [plan for plan in plans if design.levels(plan)[name] == level]
        colour = colormaps["viridis"](0.9 * place / max(len(levels) - 1, 1))
        costs, rates = [plan.cost or 0 for plan in at_level], [plan.rate for plan in at_level]
        axes.plot(costs, rates, "o", color=colour, markersize=3, alpha=0.8, label=plain(label_text(level)))
    axes.step([each.cost or 0 for each in frontier], [each.rate for each in frontier], "k", where="post", linewidth=0.9)
    axes.plot(answer.plan.cost or 0, answer.plan.rate, "*", color="C1", markeredgecolor="black", markersize=14)
    if design.budget is not None:
        axes.axvline(design.budget, color="0.5", linewidth=0.8, linestyle=":")
    _frame(axes, design, "cost")
    axes.tick_params(axis="x", labelrotation=30)
    # The key is below the panel, where it hides no plan.
    axes.legend(
        title=plain(symbol(name)), fontsize=7, ncols=4, handletextpad=0, loc="upper center", bbox_to_anchor=(0.5, -0.3)
    )
