"""Runs fits on from the last row of a site, under each scenario.

A run has its own candidate, parameters, last states, inputs and process noise. It has the same ones in every scenario,
so the difference between two scenarios is that of paired runs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.time_series.fitted import FittedSeries, evenly, shares_of
from fwsim.models.time_series.futures import continued
from fwsim.models.time_series.limits import limits
from fwsim.models.time_series.scenarios import Change, Question, Scenario, harvest_of
from fwsim.numerics import Array
from fwsim.numerics.streams import replicate_generator
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.simulator import simulate
from fwsim.tables.timeline import Timeline

RUNS = 4_000
_LOG_TRACE = -25.0  # a state that has died out is held this far below its last level, since 0 has no log
_NONE_LEFT = 1e-5  # of its last level. Below this, a state is reported as 0


class Band(NamedTuple):
    """Each is [step]."""

    median: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, runs: Array) -> "Band":
        return cls(np.median(runs, axis=0), *limits(runs))


@dataclass(frozen=True)
class Outcome:
    """Of one scenario. Mappings are by state, and their first step is the last row."""

    scenario: Scenario
    levels: Mapping[str, Band]
    differences: Mapping[str, Band]  # from the unchanged future
    chances: Mapping[str, Array]  # of having been below its threshold, in this step or an earlier future one
    share_lost: float  # of the runs, in which a state went negative or undefined


@dataclass(frozen=True)
class Projection:
    site: str
    times: Array  # [step], from the last row
    outcomes: Sequence[Outcome]  # the unchanged future comes first
    assumed: Sequence[str]  # a clause for each harvest and input


class _Runs(NamedTuple):
    levels: dict[str, Array]  # by state, each [run, step]
    is_lost: Array  # [run]


def project(fits: Sequence[FittedSeries], question: Question, timeline: Timeline, site: str) -> Projection | None:
    """Each fit must have draws, and gets runs in proportion to its weight. None if no row of the site was fitted."""
    rows = timeline.sites[site]
    if not len(real := np.flatnonzero(fits[0].optimum.data.is_real[0, rows])):
        return None
    last, seed = rows.start + int(real[-1]), fits[0].seed + rows.start
    chances = replicate_generator(seed, "future inputs", 0).random((question.steps + 1, RUNS)).T
    usual = {
        lever.column: continued(lever, slice(rows.start, last + 1), chances)
        for lever in question.levers
        if lever.kind != "species"
    }
    counts = shares_of([fit.row["weight"] or 1.0 for fit in fits], RUNS)
    numbers = np.split(np.arange(RUNS, dtype=np.int64), np.cumsum(counts)[:-1])

    def runs_of(scenario: Scenario) -> _Runs:
        inputs = _inputs({name: each.values for name, each in usual.items()}, scenario)
        parts = [
            _run(fit, last, scenario, {name: each[own] for name, each in inputs.items()}, own, question.steps, seed)
            for fit, own in zip(fits, numbers, strict=True)
            if len(own)
        ]
        levels = {name: np.concatenate([part.levels[name] for part in parts]) for name in parts[0].levels}
        return _Runs(levels, np.concatenate([part.is_lost for part in parts]))

    unchanged = runs_of(question.scenarios[0])
    outcomes = [
        _outcome(scenario, runs_of(scenario) if scenario.changes else unchanged, unchanged, question.thresholds)
        for scenario in question.scenarios
    ]
    times = timeline.times[last] + timeline.step * np.arange(question.steps + 1)
    return Projection(site, times, outcomes, [each.told for each in usual.values() if each.told])


def _inputs(usual: Mapping[str, Array], scenario: Scenario) -> dict[str, Array]:
    """A species that is held has no harvest, and one in shares takes the place of that in numbers."""
    inputs = dict(usual)
    for lever, form, value in scenario.changes:
        column = harvest_of(lever.key) if lever.kind == "species" else lever.column
        if column not in usual:
            continue
        if lever.kind == "species" or form == "share":
            inputs[column] = np.zeros(usual[column].shape)
        elif form == "multiple":
            inputs[column] = value * usual[column]
        else:
            inputs[column] = np.full(usual[column].shape, value)
    return inputs


@np.errstate(all="ignore")  # a level of 0 has no log
def _run(
    fit: FittedSeries,
    last: int,
    scenario: Scenario,
    inputs: Mapping[str, Array],
    numbers: NDArray[np.int64],
    steps: int,
    seed: int,
) -> _Runs:
    assert fit.draws is not None
    shares = {each.lever.key: each.value for each in scenario.changes if each.form == "share"}
    future, own = fit.future(last, inputs, shares), evenly(len(numbers), len(fit.draws))
    names, log_start = future.equations.state_names, future.log_start[own]
    values, floor = {name: each[own] for name, each in fit.draws.values.items()}, log_start + _LOG_TRACE
    held = np.full(log_start.shape, np.nan)
    for change in (each for each in scenario.changes if each.lever.kind == "species"):
        place = names.index(change.lever.key)
        held[:, place] = np.maximum(np.log(_level(change, np.exp(log_start[:, place]))), floor[:, place])
    is_gone, is_lost = np.zeros(log_start.shape, bool), np.zeros(len(numbers), bool)

    def settled(logs: Array) -> Array:
        is_free = np.isnan(held)
        is_lost[(np.isnan(logs) & is_free & ~is_gone).any(axis=1)] = True
        is_gone[~(logs > floor)] = True
        return np.where(is_free, np.where(is_gone, floor, logs), held)

    start = dict(zip(names, np.exp(log_start).T, strict=True))
    logs = simulate(future.equations, values, start, future.inputs, steps + 1, seed, numbers, settled).log_states
    known = {**future.inputs, **{name: each[:, None] for name, each in values.items()}}
    known |= zip(names, np.moveaxis(np.exp(logs), 2, 0), strict=True)
    levels = dict(zip(future.shown, evaluate(list(future.shown.values()), known), strict=True))
    return _Runs(
        {name: np.where(each > _NONE_LEFT * start[name][:, None], each, 0.0) for name, each in levels.items()}, is_lost
    )


def _level(change: Change, last: Array) -> Array:
    return change.value * last if change.form == "multiple" else np.full(last.shape, change.value)


def _outcome(scenario: Scenario, runs: _Runs, unchanged: _Runs, thresholds: Sequence[Change]) -> Outcome:
    chances = {}
    for threshold in thresholds:
        state = threshold.lever.key
        is_below = runs.levels[state] < _level(threshold, unchanged.levels[state][:, :1])
        is_below[:, 0] = False
        chances[state] = np.logical_or.accumulate(is_below, axis=1).mean(axis=0)
    levels = {name: Band.of(each) for name, each in runs.levels.items()}
    differences = {name: Band.of(each - unchanged.levels[name]) for name, each in runs.levels.items()}
    return Outcome(scenario, levels, differences, chances, float(runs.is_lost.mean()))
