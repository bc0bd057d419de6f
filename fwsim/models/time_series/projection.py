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
from fwsim.models.time_series.futures import Assumption, continued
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
    """The median of the runs and the limits of their middle 95%, each as [step]."""

    median: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, runs: Array) -> "Band":
        return cls(np.median(runs, axis=0), *limits(runs))


@dataclass(frozen=True)
class Outcome:
    """What happens in one scenario.

    The mappings are by state, and the first step of each array is the last row of data.
    """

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
    assumptions: Sequence[Assumption]  # on the harvests and inputs


class _Runs(NamedTuple):
    levels: dict[str, Array]  # by state, each [run, step]
    is_lost: Array  # [run]


def project(fits: Sequence[FittedSeries], question: Question, timeline: Timeline, site: str) -> Projection | None:
    """Project one site under every scenario. The result is None if no row of the site was fitted.

    Each fit must have draws, and gets a share of the runs in proportion to its weight.
    """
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
    runs_of_fits = np.split(np.arange(RUNS, dtype=np.int64), np.cumsum(counts)[:-1])

    def runs_of(scenario: Scenario) -> _Runs:
        inputs = _inputs({name: future.values for name, future in usual.items()}, scenario)
        parts = []
        for fit, numbers in zip(fits, runs_of_fits, strict=True):
            if len(numbers):
                its_inputs = {name: values[numbers] for name, values in inputs.items()}
                parts.append(_run(fit, last, scenario, its_inputs, numbers, question.steps, seed))
        levels = {name: np.concatenate([part.levels[name] for part in parts]) for name in parts[0].levels}
        return _Runs(levels, np.concatenate([part.is_lost for part in parts]))

    no_change, *others = question.scenarios
    unchanged = runs_of(no_change)
    outcomes = [_outcome(no_change, unchanged, unchanged, question.thresholds)]
    outcomes += [_outcome(scenario, runs_of(scenario), unchanged, question.thresholds) for scenario in others]
    times = timeline.times[last] + timeline.step * np.arange(question.steps + 1)
    return Projection(site, times, outcomes, [future.assumption for future in usual.values()])


def _inputs(usual: Mapping[str, Array], scenario: Scenario) -> dict[str, Array]:
    """Apply a scenario to the usual inputs. Holding a species, or taking a share of it, ends its harvest in numbers."""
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
    """Run one fit on from the row `last`. `numbers` are those of its runs, and choose their random numbers."""
    assert fit.draws is not None
    shares = {change.lever.key: change.value for change in scenario.changes if change.form == "share"}
    future = fit.future(last, inputs, shares)
    names = future.equations.state_names
    draw_of_run = evenly(len(numbers), len(fit.draws))
    values = {name: drawn[draw_of_run] for name, drawn in fit.draws.values.items()}
    log_start = future.log_start[draw_of_run]
    floor = log_start + _LOG_TRACE

    held = np.full(log_start.shape, np.nan)
    for change in scenario.changes:
        if change.lever.kind == "species":
            place = names.index(change.lever.key)
            held[:, place] = np.maximum(np.log(_level(change, np.exp(log_start[:, place]))), floor[:, place])
    is_free = np.isnan(held)
    is_gone = np.zeros(log_start.shape, bool)
    is_lost = np.zeros(len(numbers), bool)

    def settled(logs: Array) -> Array:
        """After each step, put held species at their levels, and keep those that have died out at the floor."""
        is_lost[(np.isnan(logs) & is_free & ~is_gone).any(axis=1)] = True
        is_gone[~(logs > floor)] = True
        return np.where(is_free, np.where(is_gone, floor, logs), held)

    start = dict(zip(names, np.exp(log_start).T, strict=True))
    logs = simulate(future.equations, values, start, future.inputs, steps + 1, seed, numbers, settled).log_states
    known = {**future.inputs, **{name: drawn[:, None] for name, drawn in values.items()}}
    known |= zip(names, np.moveaxis(np.exp(logs), 2, 0), strict=True)
    levels = {}
    for name, level in zip(future.shown, evaluate(list(future.shown.values()), known), strict=True):
        levels[name] = np.where(level > _NONE_LEFT * start[name][:, None], level, 0.0)
    return _Runs(levels, is_lost)


def _level(change: Change, last: Array) -> Array:
    if change.form == "multiple":
        return change.value * last
    return np.full(last.shape, change.value)


def _outcome(scenario: Scenario, runs: _Runs, unchanged: _Runs, thresholds: Sequence[Change]) -> Outcome:
    chances = {}
    for threshold in thresholds:
        state = threshold.lever.key
        is_below = runs.levels[state] < _level(threshold, unchanged.levels[state][:, :1])
        is_below[:, 0] = False
        chances[state] = np.logical_or.accumulate(is_below, axis=1).mean(axis=0)
    levels = {name: Band.of(level) for name, level in runs.levels.items()}
    differences = {name: Band.of(level - unchanged.levels[name]) for name, level in runs.levels.items()}
    return Outcome(scenario, levels, differences, chances, float(runs.is_lost.mean()))
