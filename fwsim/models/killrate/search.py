"""Finds the maximum of one candidate's likelihood, and keeps the other peaks that it meets."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.models.killrate.candidates import ON_RATES, Layout
from fwsim.models.killrate.likelihood import Optima
from fwsim.models.killrate.outcomes import SHORT, name_status
from fwsim.models.killrate.problem import Problem
from fwsim.numerics import Array

_RESTARTS = 3
_ROUGH, _FINE = 1e-4, 1e-8  # gains that end a search from a start, and the one that finishes the best
_STEEP = 4.0  # a change in the log of a parameter, over the range of its covariate


@dataclass(frozen=True)
class Solved:
    problem: Problem
    optima: Optima
    status: NDArray[np.str_]
    loglik: Array  # NaN where there is no fit


def solve(problem: Problem, layout: Layout, solved: Mapping[str, Solved]) -> Solved:
    """`solved` holds earlier candidates. One with terms starts from the best of those that it contains."""
    experiment, candidate = problem.experiment, problem.candidate
    sets, starts = np.arange(len(problem.lower)), problem.starts
    if parents := [solved[name] for term in candidate.terms if (name := candidate.without(term).name) in solved]:
        inherited = np.stack([_carried_over(each, problem) for each in parents], axis=1)
        best = np.argmin([each.optima.loss for each in parents], axis=0)
        starts = np.concatenate([inherited[sets, best][:, None], starts[:, :2]], axis=1)
    optima, unsettled = problem.minimise(sets, starts, _ROUGH), sets
    if mirrored := list(_mirrored(problem, optima.point[:, None])):
        others = problem.minimise(sets, np.concatenate(mirrored, axis=1), _ROUGH)
        _keep_better(optima, sets, others)
        optima = optima._replace(ends=np.concatenate([optima.ends, others.ends], axis=1))
    for _ in range(_RESTARTS):
        # Integrating over blocks leaves the gradient too inexact for a fine finish.
        again = problem.minimise(unsettled, optima.point[unsettled, None], _ROUGH / 100 if problem.random else _FINE)
        gain = _keep_better(optima, unsettled, again)
        if not len(unsettled := unsettled[gain > SHORT / 10]):
            break
    records, counts = experiment.records, experiment.counts
    has_kills = (records.kills * records.is_fed).max(axis=2).min(axis=1) > 0
    has_rows = counts.sum(axis=1) > len(problem.coordinates) + 1
    has_rows &= counts.min(axis=1) >= (layout.fewest_rows(candidate.response) if layout.likelihood in ON_RATES else 1)
    loglik = np.where(has_kills & has_rows & np.isfinite(optima.loss), experiment.loglik_constant - optima.loss, np.nan)
    return Solved(problem, optima, name_status(has_kills, has_rows, np.isin(sets, unsettled)), loglik)


def _keep_better(optima: Optima, sets: NDArray[np.int64], others: Optima) -> Array:
    """In place. Returns the gain of each of `sets`."""
    gain = np.minimum(optima.loss[sets], 1e300) - others.loss
    for name in ("loss", "point", "local", "expected"):
        getattr(optima, name)[sets[gain > 0]] = getattr(others, name)[gain > 0]
    return np.asarray(gain)


def _carried_over(parent: Solved, problem: Problem) -> Array:
    places = {each.name: place for place, each in enumerate(problem.coordinates)}
    start = np.zeros(problem.lower.shape)
    start[:, [places[each.name] for each in parent.problem.coordinates]] = parent.optima.point
    return start


def _mirrored(problem: Problem, start: Array) -> Iterator[Array]:
    """Starts with each slope reversed. A hump along a covariate gives the likelihood a peak on each side."""
    for place, each in enumerate(problem.coordinates):
        if each.is_slope and each.term and each.term.degree == 1:
            mirrored = start.copy()
            mirrored[..., place] = np.where(start[..., place] > 0, -_STEEP, _STEEP)
            yield mirrored
