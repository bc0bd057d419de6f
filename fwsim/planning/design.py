"""Finds the smallest or cheapest plan that succeeds often enough, or the best within a budget."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fwsim.errors import InputError, suggest
from fwsim.numerics.criteria import CRITERIA
from fwsim.numerics.workers import available_cpus
from fwsim.planning import doubts, searches
from fwsim.planning.answers import Answer, Design
from fwsim.planning.costs import Costs
from fwsim.planning.questions import Detection, Estimation, Question, Selection, read_wants
from fwsim.planning.rate_curves import Curve, Tally
from fwsim.planning.trials import AS_CONFIGURED, Trials, rivals_of
from fwsim.study.config import ConfigSource, Study, check_fittable
from fwsim.study.config.cautions import warn_of_oddities
from fwsim.study.running.runner import check_jobs, default_folder
from fwsim.tables.sheet import listed

_DEARER = 1.5  # plans up to this multiple of the answer's cost are looked at, to show the trade-off


@dataclass(frozen=True)
class Brief:
    """What is asked. The fields are the options of `fwsim design`."""

    target: float = 0.8
    axis: str = "sample_size"
    largest: bool = False  # search from the top down, for an axis such as an error, of which more is easier
    criterion: str | None = None
    precision: Mapping[str, Any] = field(default_factory=dict)
    margin: Mapping[str, Any] = field(default_factory=dict)
    detect: Mapping[str, Any] = field(default_factory=dict)
    truth: str | None = None
    budget: float | None = None


def store_for(config: ConfigSource, given: Any) -> Path | None:
    return Path(given) if given else None if isinstance(config, Mapping) else default_folder(config)


def check_design(study: Study, brief: Brief) -> tuple[Question, Costs | None]:
    _check(study, brief)
    check_fittable(study)
    return _question(study, brief), Costs(study, study.prices, brief.axis) if study.prices else None


def find_design(
    study: Study, brief: Brief, folder: Path | None = None, jobs: int | None = None, progress: bool = False
) -> Design:
    """Outcomes are kept in `folder`, and those already there are used."""
    check_jobs(jobs)
    question, costs = check_design(study, brief)
    with contextlib.closing(Trials(study, question, folder, jobs or available_cpus(), progress)) as trials:
        plans = _plans(trials, brief, costs)
        warn_of_oddities(study)
        curves = _curves(study, brief, plans, costs)
        _search(trials, curves, brief, costs)
        answers = []
        for curve in curves:
            plan = curve.best if brief.budget is None else curve.likeliest
            sizes = [each.size for each in _sizes_of(study, brief, plan, plans)]
            answers.append(Answer(curve, plan, plan.rate >= brief.target, sizes))
        if study.truths:
            trials.announce("Each truth's answer")
            rows = [_sizes_of(study, brief, answer.plan, plans) for answer in answers]
            doubts.add_calls(trials, answers, rows, brief.target)
        trials.announce("False positives")
        doubts.add_false_positives(trials, answers)
    return Design(
        study=study,
        question=trials.question,
        axis=brief.axis,
        target=brief.target,
        answers=answers,
        fits=trials.fits,
        fits_in_full=study.replicates * sum(rivals_of(trials.cell(each.scenario, AS_CONFIGURED)) for each in plans),
        reused=trials.reused,
        seeks_largest=brief.largest,
        chosen_axes=tuple(costs.chosen_axes) if costs else (),
        budget=brief.budget,
        truths=tuple(sorted({truth - 1 for plan in plans for truth in plan.truths if truth != AS_CONFIGURED})),
    )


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


def _check(study: Study, brief: Brief) -> None:
    axis = brief.axis
    if not 0 < brief.target < 1:
        raise InputError(f"--target {brief.target:g}: give a share between 0 and 1, such as 0.8 for 80%.")
    if axis not in study.axes:
        raise study.document.error(
            ("grid",),
            f"there is no axis {axis!r}. List the sizes to try under grid, as in `{axis}: [10, 20, 40]`, or name "
            f"another axis with --axis. {suggest(axis, study.axes) if study.axes else ''}",
        )
    if any(isinstance(level.label, str | bool) for level in study.axes[axis]):
        raise study.document.error(("grid", axis), "its levels must be numbers, for one to be the smallest.")
    if brief.budget is not None and not study.prices:
        raise InputError("--budget needs prices. Add a cost block to the config, as in `cost: {step: 1000}`.")
    if brief.budget is not None and not 0 < brief.budget < math.inf:
        raise InputError(f"--budget {brief.budget:g}: give an amount above 0, in the unit of the prices.")
    if brief.largest and study.prices:
        raise InputError("--largest does not go with a cost block, under which the cheapest plan is sought.")


def _detection(study: Study, brief: Brief, name: str) -> Detection:
    effect = study.model.detectable[name]
    if (
        len(brief.detect) > 1
        or brief.precision
        or brief.margin
        or brief.criterion
        or str(brief.detect[name]) not in ("0", "0.0")
    ):
        raise InputError(f"--detect {name} is a question of its own. Give it no value, and ask nothing else with it.")
    if any(effect.column not in study.model.outcomes(own.settings, own.fitting) for own in study.scenarios):
        raise study.document.error(("fit",), f"--detect {name} needs the test to be made. Add `{effect.setting}` here.")
    return Detection(name, effect)


def _question(study: Study, brief: Brief) -> Question:
    for name in brief.detect.keys() & study.model.detectable.keys():
        return _detection(study, brief, name)
    each = (name for own in study.scenarios for name in study.model.parameters(own.settings, own.fitting))
    parameters = list(dict.fromkeys(each))
    if wants := read_wants({"precision": brief.precision, "margin": brief.margin, "detect": brief.detect}, parameters):
        if brief.criterion:
            raise InputError("--criterion is for picking a model. Leave it out when you ask about a parameter.")
        if any(getattr(own.fitting, "intervals", "") == "none" for own in study.scenarios):
            raise study.document.error(("fit", "intervals"), "a question about a parameter needs its intervals.")
        return Estimation(wants)
    if study.model.criterion is None:
        raise InputError(
            f"The {study.model_name} model ranks no candidates, so none is picked. Ask about a parameter with "
            "--precision NAME=30%, --margin NAME=VALUE or --detect NAME, or use `fwsim run`. "
            f"It estimates {listed(parameters, 12) or 'none'}."
        )
    if any(len(getattr(own.fitting, "candidates", None) or ()) == 1 for own in study.scenarios):
        raise study.document.error(("fit", "candidates"), "the generating model needs at least one rival.")
    criteria = {name.casefold(): name for name in CRITERIA}
    if (asked := (brief.criterion or study.model.criterion).casefold()) not in criteria:
        raise InputError(f"--criterion {brief.criterion}: give one of {listed(list(CRITERIA))}.")
    return Selection(criteria[asked])


def _plans(trials: Trials, brief: Brief, costs: Costs | None) -> list[Tally]:
    study, truths_of = trials.study, []
    of_kind: dict[tuple[Any, ...], tuple[int, ...]] = {}
    for index, scenario in enumerate(study.scenarios):
        # Only an axis that shapes the process can change which candidate a truth is of.
        kind = tuple(
            v for k, v in scenario.levels.items() if k != brief.axis and k not in study.model.observation_settings
        )
        if kind not in of_kind:
            of_kind[kind] = _truths(trials, brief, index)
        truths_of.append(of_kind[kind])
    if not any(truths_of):
        fault = f"is of {brief.truth}" if brief.truth else "has that parameter"
        raise InputError(f"{study.document.name}: no truth here {fault}, so there is nothing to plan for.")
    return [
        Tally(
            index,
            name,
            scenario.levels[brief.axis],
            truths=truths_of[index],
            cost=costs.of(index, name) if costs else None,
        )
        for index, (scenario, data_models) in enumerate(zip(study.scenarios, trials.data_models(), strict=True))
        for name in data_models
        if truths_of[index]
    ]


def _truths(trials: Trials, brief: Brief, scenario: int) -> tuple[int, ...]:
    """Those that the question is about."""
    study, chosen = trials.study, []
    for place in range(1, len(study.truths) + 1) if study.truths else [AS_CONFIGURED]:
        cell = trials.cell(scenario, place)
        if (
            trials.question.applies_to(cell.truth)
            and (brief.truth or cell.truth.candidate).casefold() == cell.truth.candidate.casefold()
        ):
            candidates = getattr(cell.fitting, "candidates", None)
            if candidates and cell.truth.candidate not in candidates:
                message = f"the generating model, {cell.truth.candidate}, must be among them."
                raise study.document.error(("fit", "candidates"), message)
            study.check(study.under(study.scenarios[scenario], trials.truths[place]))
            chosen.append(place)
    return tuple(chosen)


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


def _sizes_of(study: Study, brief: Brief, plan: Tally, plans: Sequence[Tally]) -> list[Tally]:
    """The plans that differ from this one only in size, easiest first."""

    def others(each: Tally) -> tuple[Any, ...]:
        return each.data_model, study.scenarios[each.scenario].levels | {brief.axis: None}

    return sorted(
        (each for each in plans if others(each) == others(plan)), key=lambda each: each.size, reverse=brief.largest
    )
