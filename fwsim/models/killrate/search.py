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
    """One candidate, fitted to a batch of data sets."""

    problem: Problem
    optima: Optima
    status: NDArray[np.str_]
    loglik: Array  # NaN where there is no fit


def solve(problem: Problem, layout: Layout, solved: Mapping[str, Solved]) -> Solved:
    """Fit one candidate to every data set. `solved` holds the candidates that were fitted before it."""
    optima = _explore(problem, _starts(problem, solved))
    is_unsettled = _finish(problem, optima)

    experiment = problem.experiment
    records, counts = experiment.records, experiment.counts
    has_kills = (records.kills * records.is_fed).max(axis=2).min(axis=1) > 0
    has_rows = counts.sum(axis=1) > len(problem.coordinates) + 1
    if layout.likelihood in ON_RATES:
        fewest_of_each_prey = layout.fewest_rows(problem.candidate.response)
    else:
        fewest_of_each_prey = 1
    has_rows &= counts.min(axis=1) >= fewest_of_each_prey
    loglik = np.where(has_kills & has_rows & np.isfinite(optima.loss), experiment.loglik_constant - optima.loss, np.nan)
    return Solved(problem, optima, name_status(has_kills, has_rows, is_unsettled), loglik)


def _starts(problem: Problem, solved: Mapping[str, Solved]) -> Array:
    """A candidate with terms starts first from the best of the candidates that have one term fewer."""
    simpler = [problem.candidate.without(term).name for term in problem.candidate.terms]
    parents = [solved[name] for name in simpler if name in solved]
    if not parents:
        return problem.starts
    inherited = np.stack([_carried_over(parent, problem) for parent in parents], axis=1)
    best = np.argmin([parent.optima.loss for parent in parents], axis=0)
    return np.concatenate([inherited[np.arange(len(best)), best][:, None], problem.starts[:, :2]], axis=1)


def _explore(problem: Problem, starts: Array) -> Optima:
    """Search roughly from every start, and then again with each slope reversed."""
    sets = np.arange(len(starts))
    optima = problem.minimise(sets, starts, _ROUGH)
    mirrored = list(_mirrored(problem, optima.point[:, None]))
    if not mirrored:
        return optima
    others = problem.minimise(sets, np.concatenate(mirrored, axis=1), _ROUGH)
    _keep_better(optima, sets, others)
    return optima._replace(ends=np.concatenate([optima.ends, others.ends], axis=1))


def _finish(problem: Problem, optima: Optima) -> NDArray[np.bool_]:
    """Search on from each best point, in place, until that gains nothing. Return which fits were still gaining."""
    # Integrating over blocks leaves the gradient too inexact for a fine finish.
    converged = _ROUGH / 100 if problem.random else _FINE
    is_unsettled = np.ones(len(optima.loss), bool)
    for _ in range(_RESTARTS):
        sets = np.flatnonzero(is_unsettled)
        again = problem.minimise(sets, optima.point[sets, None], converged)
        is_unsettled[sets] = _keep_better(optima, sets, again) > SHORT / 10
        if not is_unsettled.any():
            break
    return is_unsettled


def _keep_better(optima: Optima, sets: NDArray[np.int64], others: Optima) -> Array:
    """Overwrite the fits in `optima` that `others` improve on. Return the gain of each of `sets`."""
    gain = np.minimum(optima.loss[sets], 1e300) - others.loss
    for name in ("loss", "point", "local", "expected"):
        getattr(optima, name)[sets[gain > 0]] = getattr(others, name)[gain > 0]
    return np.asarray(gain)


def _carried_over(parent: Solved, problem: Problem) -> Array:
    """The parent's estimates as a start for a fuller candidate, whose further effects are 0."""
    places = {coordinate.name: place for place, coordinate in enumerate(problem.coordinates)}
    start = np.zeros(problem.lower.shape)
    start[:, [places[coordinate.name] for coordinate in parent.problem.coordinates]] = parent.optima.point
    return start


def _mirrored(problem: Problem, start: Array) -> Iterator[Array]:
    """Starts with each slope reversed. A hump along a covariate gives the likelihood a peak on each side."""
    for place, coordinate in enumerate(problem.coordinates):
        if coordinate.is_slope and coordinate.term and coordinate.term.degree == 1:
            mirrored = start.copy()
            mirrored[..., place] = np.where(start[..., place] > 0, -_STEEP, _STEEP)
            yield mirrored
