"""Fits candidates to data sets that share a design, each from the best of those that it contains."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import OK, Estimate, Fits
from fwsim.models.feeding.terms import tested
from fwsim.models.killrate.candidates import DEPLETING, Layout
from fwsim.models.killrate.experiments.inference import ZERO_IS_AN_ANSWER, p_value, profile_intervals
from fwsim.models.killrate.experiments.likelihood import Optima
from fwsim.models.killrate.experiments.problem import Experiment, Problem, pose
from fwsim.models.killrate.outcomes import SHORT, SWITCHING, name_status, pseudo_r2
from fwsim.models.killrate.parameters import quantities
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.terms import Candidate
from fwsim.numerics import Array
from fwsim.numerics.criteria import information_criteria

_RESTARTS = 3
_LEADERS = 4
_ON_A_BOUND = 1e-6


@dataclass(frozen=True)
class _Solved:
    problem: Problem
    optima: Optima
    status: NDArray[np.str_]
    loglik: Array  # NaN where there is no fit


def fit_experiment(
    records: Records, candidates: Sequence[Candidate], layout: Layout, random: str | None, intervals: str
) -> list[Fits]:
    experiment = Experiment(records, layout.likelihood, random)
    solved: dict[str, _Solved] = {}
    for candidate in candidates:
        solved[candidate.name] = _solve(pose(experiment, candidate), layout, solved)
    wanted = np.full((len(candidates), len(records.prey)), intervals == "profile")
    if intervals == "leading":
        wanted = _leading(list(solved.values()))
    return [_describe(each, is_wanted, solved) for each, is_wanted in zip(solved.values(), wanted, strict=True)]


def _solve(problem: Problem, layout: Layout, solved: Mapping[str, _Solved]) -> _Solved:
    experiment, candidate = problem.experiment, problem.candidate
    sets, starts = np.arange(len(problem.lower)), problem.starts
    if parents := [solved[name] for term in candidate.terms if (name := candidate.without(term).name) in solved]:
        inherited = np.stack([_carried_over(each, problem) for each in parents], axis=1)
        best = np.argmin([each.optima.loss for each in parents], axis=0)
        starts = np.concatenate([inherited[sets, best][:, None], starts[:, :2]], axis=1)
    optima, unsettled = problem.minimise(sets, starts), sets
    for _ in range(_RESTARTS):
        again = problem.minimise(unsettled, optima.point[unsettled, None])
        gain = np.minimum(optima.loss[unsettled], 1e300) - again.loss
        for old, new in zip(optima, again, strict=True):
            old[unsettled[gain > 0]] = new[gain > 0]
        if not len(unsettled := unsettled[gain > SHORT / 10]):
            break
    records, counts = experiment.records, experiment.counts
    has_kills = (records.kills * records.is_fed).max(axis=2).min(axis=1) > 0
    has_rows = counts.sum(axis=1) > len(problem.coordinates) + 1
    has_rows &= counts.min(axis=1) >= (
        layout.fewest_rows(candidate.response) if layout.likelihood == "least_squares" else 1
    )
    loglik = np.where(has_kills & has_rows & np.isfinite(optima.loss), experiment.loglik_constant - optima.loss, np.nan)
    return _Solved(problem, optima, name_status(has_kills, has_rows, np.isin(sets, unsettled)), loglik)


def _carried_over(parent: _Solved, problem: Problem) -> Array:
    places = {each.name: place for place, each in enumerate(problem.coordinates)}
    start = np.zeros(problem.lower.shape)
    start[:, [places[each.name] for each in parent.problem.coordinates]] = parent.optima.point
    return start


def _leading(solved: Sequence[_Solved]) -> NDArray[np.bool_]:
    """[candidate, set]: the best few by AICc, and the fullest form of the best one's response."""
    k = np.array([len(each.problem.coordinates) for each in solved])
    sizes = solved[0].problem.experiment.counts.sum(axis=1).astype(np.int64)
    scores = information_criteria(np.array([each.loglik for each in solved]), k[:, None], sizes)["AICc"]
    order = np.argsort(scores, axis=0)
    wanted = order.argsort(axis=0) < _LEADERS
    responses = np.array([each.problem.candidate.response.name for each in solved])
    is_kin = (responses[:, None] == responses[order[0]]) & np.isfinite(scores)
    wanted[(is_kin * k[:, None]).argmax(axis=0), np.arange(len(sizes))] = True
    return wanted


def _describe(fit: _Solved, wants_intervals: NDArray[np.bool_], solved: Mapping[str, _Solved]) -> Fits:
    problem, records, is_fitted = fit.problem, fit.problem.experiment.records, np.isfinite(fit.loglik)
    wanted = list(quantities(problem.coordinates, records))
    limits, is_open = (
        np.full((len(is_fitted), len(wanted), 2), np.nan),
        np.zeros((len(is_fitted), len(wanted), 2), bool),
    )
    if len(sets := np.flatnonzero(is_fitted & wants_intervals & (fit.status == OK))):
        limits[sets], is_open[sets] = profile_intervals(problem, fit.optima, sets, wanted)
    point = np.where(is_fitted[:, None], fit.optima.point, np.nan)
    on_bound = (point < problem.lower + _ON_A_BOUND) | (point > problem.upper - _ON_A_BOUND)
    estimates = {}
    for i, quantity in enumerate(wanted):
        own, sides = problem.coordinates[quantity.own], slice(None, None, int(quantity.sign))
        lower, upper = own.value(quantity.sign * limits[:, i, sides]).T
        reaches_zero, is_vague = is_open[:, i, sides].T
        if own.stem in ZERO_IS_AN_ANSWER and own.term is None:
            lower = np.where(reaches_zero, 0.0, lower)
        else:
            is_vague = is_vague | reaches_zero
        value, is_on_bound = own.value(quantity.sign * quantity.at(point)), on_bound[:, [quantity.own, quantity.other]]
        estimates[quantity.name] = Estimate(value, lower, upper, is_on_bound.any(axis=1), is_vague)
    extras = {"pseudo_r2": np.where(is_fitted, _pseudo_r2(fit), np.nan)} | _tests(fit, solved)
    for term in problem.candidate.terms:
        if not term.is_factor(covariate := records.arenas.covariates[term.column]):
            extras[term.estimate("centre")] = np.full(len(point), term.centre(covariate))
    n_obs = problem.experiment.counts.sum(axis=1)
    return Fits(
        problem.candidate.name, fit.loglik, len(problem.coordinates), n_obs, estimates, fit.status, extras=extras
    )


def _tests(fit: _Solved, solved: Mapping[str, _Solved]) -> dict[str, Array]:
    """Of each term, and of switching, against the same candidate without it."""
    candidate, found = fit.problem.candidate, fit.problem.coordinates
    nulls = {
        term.name: (candidate.without(term).name, [c for c in found if c.term == term]) for term in candidate.terms
    }
    if candidate.response.extra == "b":
        nulls[SWITCHING] = candidate.special_cases[0], [each for each in found if each.stem == "b"]
    results: dict[str, Array] = {}
    for name, (simpler, dropped) in nulls.items():
        if simpler in solved and dropped:
            results |= tested(name, p_value(fit.problem, dropped, 2 * (fit.loglik - solved[simpler].loglik)))
    return results


def _pseudo_r2(fit: _Solved) -> Array:
    """For a typical block, so that the blocks' own effects explain nothing."""
    problem, experiment, expected = fit.problem, fit.problem.experiment, fit.optima.expected
    if problem.form.has_blocks:
        expected = problem.expected_in_a_typical_block(fit.optima.point)
    records, expected = experiment.records, expected[..., experiment.cell_of_row]
    is_used = records.is_observation & records.is_fed
    if experiment.likelihood in DEPLETING:
        return pseudo_r2(-np.expm1(-expected) * records.prey, records.kills, is_used)
    if experiment.likelihood != "least_squares" and records.effort is not None:
        expected = expected / np.where(records.is_fed, records.effort, 1.0)[:, None]
    return pseudo_r2(expected, records.rates, is_used)
