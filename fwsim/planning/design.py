"""Finds the smallest or cheapest plan that succeeds often enough, or the best within a budget."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fwsim.errors import InputError
from fwsim.numerics.workers import available_cpus
from fwsim.planning import choosing, doubts, scope, searches
from fwsim.planning.answers import Answer, Design
from fwsim.planning.brief import Brief, check_brief, pose
from fwsim.planning.costs import Costs
from fwsim.planning.questions import Question
from fwsim.planning.rate_curves import Curve, Tally
from fwsim.planning.trials import AS_CONFIGURED, Trials
from fwsim.study.config import ConfigSource, Study, check_fittable
from fwsim.study.config.cautions import warn_of_oddities
from fwsim.study.running.runner import check_jobs, default_folder

_DEARER = 1.5  # plans up to this multiple of the answer's cost are looked at, to show the trade-off


def store_for(config: ConfigSource, given: Any) -> Path | None:
    if given:
        return Path(given)
    return None if isinstance(config, Mapping) else default_folder(config)


def check_design(study: Study, brief: Brief) -> tuple[Study, Question, Costs | None]:
    """The study comes back with any fit settings that the question needs."""
    check_brief(study, brief)
    scope.check_size(study)
    scope.announce_size(study)
    study, question = pose(study, brief)
    check_fittable(study)
    if brief.choose:
        choosing.check_choice(study, brief)
    return study, question, Costs(study, study.prices, brief.axis) if study.prices else None


def find_design(
    study: Study, brief: Brief, folder: Path | None = None, jobs: int | None = None, progress: bool = False
) -> Design:
    """Outcomes are kept in `folder`, and those already there are used."""
    check_jobs(jobs)
    given = study
    study, question, costs = check_design(given, brief)
    with contextlib.closing(Trials(study, question, folder, jobs or available_cpus(), progress)) as trials:
        truths_of = scope.truths_by_scenario(trials, brief)
        warn_of_oddities(study)
        if brief.choose:
            choice, plans = choosing.check_choice(study, brief), []
            answers = choosing.choose(trials, brief, choice, costs, truths_of)
        else:
            choice, plans = None, _plans(trials, brief, costs, truths_of)
            answers = _among_the_grid(trials, brief, costs, plans)
    return Design(
        study=replace(study, scenarios=trials.scenarios),
        question=trials.question,
        axis=brief.axis,
        target=brief.target,
        answers=answers,
        fits=trials.fits,
        fits_in_full=study.replicates * sum(trials.rivals(each.scenario) for each in plans),
        reused=trials.reused,
        seeks_largest=brief.largest,
        chosen_axes=tuple(costs.chosen_axes) if costs else (),
        budget=brief.budget,
        truths=tuple(sorted({truth - 1 for own in set(truths_of) for truth in own if truth != AS_CONFIGURED})),
        notes=(*scope.overridden(given, study), *scope.left_out(trials, brief, truths_of)),
        choice=choice,
    )


def _among_the_grid(trials: Trials, brief: Brief, costs: Costs | None, plans: Sequence[Tally]) -> list[Answer]:
    study = trials.study
    curves, by_size = _curves(study, brief, plans, costs), _by_size(study, brief, plans)
    _search(trials, curves, brief, costs)
    answers = []
    for curve in curves:
        plan = curve.best if brief.budget is None else curve.likeliest
        answers.append(Answer(curve, plan, plan.rate >= brief.target, [each.size for each in by_size[plan]]))
    if study.truths:
        trials.announce("Each truth's answer")
        doubts.add_calls(trials, answers, [by_size[answer.plan] for answer in answers], brief.target)
    trials.announce("False positives")
    doubts.add_false_positives(trials, answers)
    return answers


def _search(trials: Trials, curves: Sequence[Curve], brief: Brief, costs: Costs | None) -> None:
    replicates = trials.study.replicates
    rough = max(searches.first_look(replicates), min(200, replicates // 10))
    trials.announce("Searching")
    if brief.budget is not None:
        searches.find_likeliest(trials, curves, replicates)
    else:
        if not costs:  # the rate need not rise with size, so every size gets a look
            searches.look_at(trials, (each for curve in curves for each in curve.tallies))
        searches.find_first_enough(trials, curves)
    if costs:
        trials.announce("The trade-off")
        for curve in curves:
            dearest = _DEARER * (curve.best.cost or 0)
            searches.look_at(trials, (each for each in curve.tallies if (each.cost or 0) <= dearest))
        searches.firm_up_frontier(trials, curves, rough)
    if brief.budget is None:
        searches.find_likeliest(trials, [curve for curve in curves if not curve.answer], rough)
        searches.find_first_enough(trials, curves)  # the further replicates may have reopened a plan


def _plans(trials: Trials, brief: Brief, costs: Costs | None, truths_of: Sequence[tuple[int, ...]]) -> list[Tally]:
    asked = [index for index, truths in enumerate(truths_of) if truths]
    plans = []
    for index, data_models in zip(asked, trials.data_models(asked), strict=True):
        scenario = trials.scenarios[index]
        for name in data_models:
            cost = costs.of(scenario, name) if costs else None
            plans.append(Tally(index, name, scenario.levels[brief.axis], truths=truths_of[index], cost=cost))
    return plans


def _curves(study: Study, brief: Brief, plans: Sequence[Tally], costs: Costs | None) -> list[Curve]:
    curves: dict[tuple[Any, ...], Curve] = {}
    for plan in plans:
        chosen = costs.chosen_axes if costs else [brief.axis]
        others = {key: level for key, level in study.scenarios[plan.scenario].levels.items() if key not in chosen}
        data_model = None if costs else plan.data_model
        curves.setdefault((*others.values(), data_model), Curve(others, data_model, brief.target)).tallies.append(plan)
    for curve in curves.values():
        curve.tallies.sort(key=lambda each: (each.cost or 0, each.size), reverse=brief.largest)
        if costs:
            curve.tallies[:] = _worth_trying(study, curve.tallies, brief.budget)
    return list(curves.values())


def _worth_trying(study: Study, plans: Sequence[Tally], budget: float | None) -> list[Tally]:
    """Those within the budget. Plans that differ only in data that they leave unused are one."""
    distinct: dict[tuple[str, str, str], Tally] = {}
    for plan in plans:
        own = study.scenarios[plan.scenario]
        settings = own.settings.model_dump_json(exclude=study.unused_settings(own, plan.data_model))
        distinct.setdefault((plan.data_model, settings, own.fitting.model_dump_json()), plan)
    if budget is not None and (cheapest := plans[0].cost or 0) > budget:
        raise InputError(f"--budget {budget:g} buys no plan in the grid: the cheapest costs {cheapest:,.0f}.")
    return [plan for plan in distinct.values() if budget is None or (plan.cost or 0) <= budget]


def _by_size(study: Study, brief: Brief, plans: Sequence[Tally]) -> dict[Tally, list[Tally]]:
    """For each plan, those that differ from it only in size, easiest first."""
    rows: dict[tuple[Any, ...], list[Tally]] = {}
    for plan in sorted(plans, key=lambda each: each.size, reverse=brief.largest):
        others = study.scenarios[plan.scenario].levels | {brief.axis: None}
        rows.setdefault((plan.data_model, *others.values()), []).append(plan)
    return {plan: row for row in rows.values() for plan in row}
