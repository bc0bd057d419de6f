"""Finds the smallest sample size at which the generating model is picked often enough.

Every size gets a few replicates, because the rate need not rise with size. More go only to sizes that
could still be the answer, until it is clear which side of the target the whole study would fall on.
They are the study's own replicates, in order, so the answer is that of `fwsim run`.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from fwsim.errors import InputError, suggest
from fwsim.models.base import OK
from fwsim.models.rows import fit_rows
from fwsim.numerics import performance
from fwsim.numerics.workers import available_cpus, in_parallel
from fwsim.planning.rate_curves import Curve, Design, Tally
from fwsim.study.config import Study, check_fittable
from fwsim.study.config.cautions import truths_not_fitted, warn_of_oddities
from fwsim.study.config.grid import Scenario
from fwsim.study.running.runner import check_jobs
from fwsim.study.running.tasks import Recipe
from fwsim.study.store.manifest import describe_study

_FEWEST_REPLICATES = 20
_GROWTH = 1.5


def find_design(
    study: Study, target: float, axis: str, criterion: str | None, jobs: int | None, largest: bool = False
) -> Design:
    """`largest` searches from the top down, for an axis such as an error, of which more is easier."""
    check_jobs(jobs)
    criterion = _check(study, target, axis, criterion)
    check_fittable(study)
    study.try_out()
    study.warm_up()
    count = functools.partial(_count, Recipe.of(study, describe_study(study)), criterion.lower())

    tallies: dict[tuple[int, str], Tally] = {}
    # What to fit next: for each scenario and number of replicates done, the data models. None is all.
    wanted: dict[tuple[int, int], list[str] | None] = {(index, 0): None for index in range(len(study.scenarios))}
    with tqdm(unit=" fits", disable=None, leave=False) as bar:
        while wanted:
            for counted in in_parallel(count, list(_tasks(study, wanted)), jobs or available_cpus()):
                for index, data_model, numbers in counted:
                    fresh = Tally(index, data_model, study.scenarios[index].levels[axis])
                    tally = tallies.setdefault((index, data_model), fresh)
                    for name, number in numbers.items():
                        setattr(tally, name, getattr(tally, name) + number)
                    bar.update(numbers["fits"])
            curves, wanted = _curves(study, axis, target, list(tallies.values()), largest), {}
            for tally in (each for curve in curves for each in curve.in_doubt(study.replicates)):
                key = tally.scenario, tally.done
                wanted[key] = [*(wanted.get(key) or []), tally.data_model]
    in_full = sum(each.fits * study.replicates // each.done for each in tallies.values())
    return Design(axis, criterion, target, curves, sum(each.fits for each in tallies.values()), in_full, largest)


def _check(study: Study, target: float, axis: str, criterion: str | None) -> str:
    if not 0 < target < 1:
        raise InputError(f"--target {target:g}: give a share between 0 and 1, such as 0.8 for 80%.")
    if study.model.criterion is None:
        raise InputError(f"The {study.model_name} model ranks no candidates, so none is picked. Use `fwsim run`.")
    if axis not in study.axes:
        raise study.document.error(
            ("grid",),
            f"there is no axis {axis!r}. List the sizes to try under grid, as in `{axis}: [10, 20, 40]`, or name "
            f"another axis with --axis. {suggest(axis, study.axes) if study.axes else ''}",
        )
    if any(isinstance(level.label, str | bool) for level in study.axes[axis]):
        raise study.document.error(("grid", axis), "its levels must be numbers, for one to be the smallest.")
    if missing := truths_not_fitted(study):
        raise study.document.error(("fit", "candidates"), f"the generating model, {missing[0]}, must be among them.")
    if any(len(getattr(each.fitting, "candidates", None) or ()) == 1 for each in study.scenarios):
        raise study.document.error(("fit", "candidates"), "the generating model needs at least one rival.")
    warn_of_oddities(study)
    return criterion or study.model.criterion


def _curves(study: Study, axis: str, target: float, tallies: Sequence[Tally], largest: bool) -> list[Curve]:
    curves: dict[tuple[Any, ...], Curve] = {}
    for tally in sorted(tallies, key=lambda each: each.scenario):
        others = {key: level for key, level in study.scenarios[tally.scenario].levels.items() if key != axis}
        key = *others.values(), tally.data_model
        curves.setdefault(key, Curve(others, tally.data_model, target)).tallies.append(tally)
    for curve in curves.values():
        curve.tallies.sort(key=lambda each: each.size, reverse=largest)
    return list(curves.values())


@dataclass(frozen=True)
class _Task:
    """Some replicates, for scenarios that observe the same process."""

    replicates: range
    scenarios: list[tuple[int, Scenario, list[str] | None]]


def _tasks(study: Study, wanted: dict[tuple[int, int], list[str] | None]) -> Iterator[_Task]:
    index_of = {id(scenario): index for index, scenario in enumerate(study.scenarios)}
    families = study.families()
    first_look = max(_FEWEST_REPLICATES, study.replicates // 100)
    for done in sorted({done for _, done in wanted}):
        more = range(done + 1, min(study.replicates, max(first_look, round(done * _GROWTH))) + 1)
        for family in families:
            members = [(index_of[id(each)], each) for each in family]
            own = [(index, each, wanted[index, done]) for index, each in members if (index, done) in wanted]
            step = min(study.model.batch_size(each.settings) for each in family)
            yield from (_Task(more[first : first + step], own) for first in range(0, len(more), step) if own)


def _count(recipe: Recipe, criterion: str, task: _Task) -> list[tuple[int, str, dict[str, int]]]:
    model, replicates, counted = recipe.model, np.array(task.replicates), []
    simulations = model.simulate_together(
        [each.settings for _, each, _ in task.scenarios], recipe.seed, task.replicates
    )
    for (index, scenario, data_models), simulated in zip(task.scenarios, simulations, strict=True):
        fitting = scenario.fitting
        if data_models and hasattr(fitting, "data_models"):
            fitting = fitting.model_copy(update={"data_models": data_models})
        rows = fit_rows(model, model.fit(simulated.data, fitting), replicates, recipe.schema)
        data_model, candidate, status, score = (
            rows[name].to_numpy().reshape(len(replicates), -1)
            for name in ("data_model", "candidate", "status", criterion)
        )
        for name in data_models or dict.fromkeys(data_model[0]):
            rivals = data_model[0] == name
            winner, is_used = performance.winners(score[:, rivals], status[:, rivals] == OK)
            winners = candidate[0, rivals][winner[is_used]]
            right = int((winners == model.truth(scenario.settings).candidate).sum())
            fits = len(replicates) * int(rivals.sum())
            counted.append((index, name, {"done": len(replicates), "used": len(winners), "right": right, "fits": fits}))
    return counted
