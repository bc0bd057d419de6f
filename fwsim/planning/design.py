"""Finds the smallest or cheapest plan that succeeds often enough, or the best within a budget."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fwsim.errors import InputError
from fwsim.numerics.workers import available_cpus
from fwsim.planning import choosing, robustness, scope, searches
from fwsim.planning.answers import Answer, Design
from fwsim.planning.costs import Costs
from fwsim.planning.evaluator import AS_CONFIGURED, Evaluator
from fwsim.planning.options import DesignOptions, check_options
from fwsim.planning.posing import pose_question
from fwsim.planning.questions import Question
from fwsim.planning.rate_curves import Curve, Tally
from fwsim.study.config import ConfigSource, Study, check_fittable
from fwsim.study.config.cautions import warn_of_oddities
from fwsim.study.running.runner import check_jobs, default_folder

_DEARER = 1.5  # plans up to this multiple of the answer's cost are looked at, to show the trade-off


def store_for(config: ConfigSource, given: Any) -> Path | None:
    """Return the folder in which a design keeps its work. A config that is no file has none, unless one is given."""
    if given:
        return Path(given)
    if isinstance(config, Mapping):
        return None
    return default_folder(config)


def check_design(study: Study, options: DesignOptions) -> tuple[Study, Question, Costs | None]:
    """Refuse a design that cannot be done, without fitting anything.

    Returns the study with any fit settings that the question needs, the question, and the costs if there are prices.
    """
    check_options(study, options)
    scope.check_size(study)
    scope.announce_size(study)
    study, question = pose_question(study, options)
    check_fittable(study)
    if options.choose:
        choosing.check_choice(study, options)
    if not study.prices:
        return study, question, None
    return study, question, Costs(study, study.prices, options.axis)


def find_design(
    study: Study, options: DesignOptions, folder: Path | None = None, jobs: int | None = None, progress: bool = False
) -> Design:
    """Answer the question that the options ask. Outcomes are kept in `folder`, and any already there are used."""
    check_jobs(jobs)
    given = study
    study, question, costs = check_design(given, options)
    with contextlib.closing(Evaluator(study, question, folder, jobs or available_cpus(), progress)) as evaluator:
        truths_of = scope.truths_by_scenario(evaluator, options)
        warn_of_oddities(study)
        if options.choose:
            choice, plans = choosing.check_choice(study, options), []
            answers = choosing.choose(evaluator, options, choice, costs, truths_of)
        else:
            choice, plans = None, _plans(evaluator, options, costs, truths_of)
            answers = _among_the_grid(evaluator, options, costs, plans)
    truths_used = {truth for truths in set(truths_of) for truth in truths} - {AS_CONFIGURED}
    return Design(
        study=replace(study, scenarios=evaluator.scenarios),
        question=evaluator.question,
        axis=options.axis,
        target=options.target,
        answers=answers,
        fits=evaluator.fits,
        fits_in_full=study.replicates * sum(evaluator.fits_per_data_set(plan.scenario) for plan in plans),
        reused=evaluator.reused,
        seeks_largest=options.largest,
        chosen_axes=tuple(costs.chosen_axes) if costs else (),
        budget=options.budget,
        truths=tuple(sorted(truth - 1 for truth in truths_used)),  # the evaluator's list starts with AS_CONFIGURED
        notes=(*scope.overridden(given, study), *scope.left_out(evaluator, options, truths_of)),
        choice=choice,
    )


def _among_the_grid(
    evaluator: Evaluator, options: DesignOptions, costs: Costs | None, plans: Sequence[Tally]
) -> list[Answer]:
    """Find an answer for each case among the plans of the grid, and see how robust it is."""
    study = evaluator.study
    curves = _curves(study, options, plans, costs)
    size_series = _size_series(study, options, plans)
    _search(evaluator, curves, options, costs)
    answers = []
    for curve in curves:
        plan = curve.best if options.budget is None else curve.likeliest
        sizes = [tally.size for tally in size_series[plan]]
        answers.append(Answer(curve, plan, is_enough=plan.rate >= options.target, sizes=sizes))
    if study.truths:
        evaluator.announce("Each truth's answer")
        series = [size_series[answer.plan] for answer in answers]
        robustness.add_sizes_needed(evaluator, answers, series, options.target)
    evaluator.announce("False positives")
    robustness.add_false_positives(evaluator, answers)
    return answers


def _search(evaluator: Evaluator, curves: Sequence[Curve], options: DesignOptions, costs: Costs | None) -> None:
    """Give the plans as many replicates as it takes to settle each curve's answer."""
    replicates = evaluator.study.replicates
    rough_replicates = max(searches.first_look(replicates), min(200, replicates // 10))
    evaluator.announce("Searching")
    if options.budget is not None:
        searches.find_likeliest(evaluator, curves, replicates)
    else:
        if not costs:  # the rate need not rise with size, so every size gets a look
            searches.look_at(evaluator, (plan for curve in curves for plan in curve.tallies))
        searches.find_first_enough(evaluator, curves)
    if costs:
        evaluator.announce("The trade-off")
        for curve in curves:
            dearest = _DEARER * (curve.best.cost or 0)
            searches.look_at(evaluator, (plan for plan in curve.tallies if (plan.cost or 0) <= dearest))
        searches.firm_up_frontier(evaluator, curves, rough_replicates)
    if options.budget is None:
        # Where no plan is enough, the one that comes nearest is reported.
        searches.find_likeliest(evaluator, [curve for curve in curves if not curve.answer], rough_replicates)
        searches.find_first_enough(evaluator, curves)  # the further replicates may have reopened a plan


def _plans(
    evaluator: Evaluator, options: DesignOptions, costs: Costs | None, truths_of: Sequence[tuple[int, ...]]
) -> list[Tally]:
    """Return every plan of the grid that the question applies to, with no replicates yet."""
    asked = [index for index, truths in enumerate(truths_of) if truths]
    plans = []
    for index, data_models in zip(asked, evaluator.data_models(asked), strict=True):
        scenario = evaluator.scenarios[index]
        for name in data_models:
            cost = costs.of(scenario, name) if costs else None
            plans.append(Tally(index, name, scenario.levels[options.axis], truths=truths_of[index], cost=cost))
    return plans


def _curves(study: Study, options: DesignOptions, plans: Sequence[Tally], costs: Costs | None) -> list[Curve]:
    """Group the plans that one answer is chosen from. With prices, the data model and priced axes are chosen too."""
    curves: dict[tuple[Any, ...], Curve] = {}
    for plan in plans:
        scenario = study.scenarios[plan.scenario]
        if costs:
            levels, data_model = scenario.levels_besides(*costs.chosen_axes), None
        else:
            levels, data_model = scenario.levels_besides(options.axis), plan.data_model
        curve = curves.setdefault((*levels.values(), data_model), Curve(levels, data_model, options.target))
        curve.tallies.append(plan)
    for curve in curves.values():
        curve.tallies.sort(key=lambda plan: (plan.cost or 0, plan.size), reverse=options.largest)
        if costs:
            curve.tallies[:] = _worth_trying(study, curve.tallies, options.budget)
    return list(curves.values())


def _worth_trying(study: Study, plans: Sequence[Tally], budget: float | None) -> list[Tally]:
    """Return the plans within the budget. Plans that differ only in data that they leave unused count as one."""
    distinct: dict[tuple[str, str, str], Tally] = {}
    for plan in plans:
        scenario = study.scenarios[plan.scenario]
        settings = scenario.settings.model_dump_json(exclude=study.unused_settings(scenario, plan.data_model))
        distinct.setdefault((plan.data_model, settings, scenario.fitting.model_dump_json()), plan)
    if budget is not None and (cheapest := plans[0].cost or 0) > budget:
        raise InputError(f"--budget {budget:g} buys no plan in the grid: the cheapest costs {cheapest:,.0f}.")
    return [plan for plan in distinct.values() if budget is None or (plan.cost or 0) <= budget]


def _size_series(study: Study, options: DesignOptions, plans: Sequence[Tally]) -> dict[Tally, list[Tally]]:
    """Return, for each plan, the plans that differ from it only in size, with the easiest first."""
    every_series: dict[tuple[Any, ...], list[Tally]] = {}
    for plan in sorted(plans, key=lambda plan: plan.size, reverse=options.largest):
        levels = study.scenarios[plan.scenario].levels_besides(options.axis)
        every_series.setdefault((plan.data_model, *levels.values()), []).append(plan)
    return {plan: series for series in every_series.values() for plan in series}
