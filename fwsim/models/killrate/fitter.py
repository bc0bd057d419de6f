"""Fits each candidate to a batch of data sets, and describes the fits.

parameters ─▶ problem ─▶ search ─▶ inference, bootstrap, checks       in NumPy
                 └─▶ likelihood ─▶ arena, counts                      compiled; `plain` is their twin
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import OK, Estimate, Fits
from fwsim.models.feeding.terms import tested
from fwsim.models.killrate.bootstrap import bootstrap_intervals
from fwsim.models.killrate.candidates import DEPLETING, Layout, parameter_names
from fwsim.models.killrate.inference import ZERO_IS_AN_ANSWER, p_value, profile_intervals
from fwsim.models.killrate.likelihood import Optima
from fwsim.models.killrate.outcomes import NOT_CONVERGED, SHORT, SWITCHING, TWIN, pseudo_r2
from fwsim.models.killrate.parameters import Quantity, coordinates, quantities
from fwsim.models.killrate.problem import Experiment, Problem, pose
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.search import Solved, solve
from fwsim.models.killrate.settings import KillRateFitting
from fwsim.models.killrate.terms import Candidate
from fwsim.numerics import Array
from fwsim.numerics.criteria import information_criteria

_LEADERS = 4
_Intervals = Callable[[Problem, Optima, NDArray[np.int64], list[Quantity]], tuple[Array, NDArray[np.bool_]]]


def layout_of(records: Records, fitting: KillRateFitting) -> Layout:
    has_columns = records.other_prey is not None, records.predator is not None
    return Layout(fitting.likelihood, records.prey.shape[1], *has_columns, not records.predators_vary)


def estimated(records: Records, fitting: KillRateFitting) -> list[str]:
    """Everything that any candidate estimates, in the order of the columns."""
    candidates = fitting.choose(layout_of(records, fitting))
    names = parameter_names([each.response for each in candidates], records.prey.shape[1])
    for candidate in reversed(candidates):
        found = coordinates(candidate, records, fitting.likelihood, fitting.block_target)
        names += [each.name for each in quantities(found, records)]
    return sorted(dict.fromkeys(names), key=lambda name: name.partition("[")[0] if "[" in name else "")


def fit_records(records: Records, fitting: KillRateFitting) -> Iterator[Fits]:
    layout = layout_of(records, fitting)
    candidates = fitting.choose(layout)
    # Every fit names every parameter, so that the columns come in one order, even if some candidates fail.
    blank = dict.fromkeys(estimated(records, fitting), Estimate(np.nan))
    parts, first = [], 0
    for _, alike in itertools.groupby(each.tobytes() for each in records.first_alike()):
        some = records.sets(slice(first, first := first + len(list(alike))))
        parts.append(_fit_alike(some, candidates, layout, fitting))
    for fits in map(_joined, zip(*parts, strict=True)):
        yield replace(fits, estimates=blank | dict(fits.estimates))


def _fit_alike(
    records: Records, candidates: Sequence[Candidate], layout: Layout, fitting: KillRateFitting
) -> list[Fits]:
    experiment = Experiment(records, layout.likelihood, fitting.block_target)
    solved: dict[str, Solved] = {}
    for candidate in candidates:
        fit = solve(pose(experiment, candidate), layout, solved)
        solved[candidate.name] = replace(fit, status=_status_among(fit, solved, layout))
    wanted = np.full((len(candidates), len(records.prey)), fitting.intervals == "profile")
    if fitting.intervals in ("leading", "bootstrap"):
        wanted = _leading(list(solved.values()))
    method = bootstrap_intervals if fitting.intervals == "bootstrap" else profile_intervals
    return [_describe(each, own, method, solved) for each, own in zip(solved.values(), wanted, strict=True)]


def _status_among(fit: Solved, earlier: Mapping[str, Solved], layout: Layout) -> NDArray[np.str_]:
    candidate, status = fit.problem.candidate, fit.status
    for name in earlier.keys() & candidate.special_cases:
        status = np.where((status == OK) & (fit.loglik < earlier[name].loglik - SHORT), NOT_CONVERGED, status)
    for other in earlier.values() if layout.has_constant_predator else ():
        rival = other.problem.candidate
        if (rival.response.shape, rival.terms) == (candidate.response.shape, candidate.terms):
            status = np.where(other.status == OK, TWIN, status)
    return status


def _joined(parts: Sequence[Fits]) -> Fits:
    first = parts[0]
    estimates = {
        name: Estimate(*map(np.concatenate, zip(*(vars(each.estimates[name]).values() for each in parts), strict=True)))
        for name in first.estimates
    }
    extras = {name: np.concatenate([each.extras[name] for each in parts]) for name in first.extras}
    loglik, n_obs, status = (
        np.concatenate([getattr(each, name) for each in parts]) for name in ("loglik", "n_obs", "status")
    )
    return Fits(first.candidate, loglik, first.k, n_obs, estimates, status, extras=extras)


def _leading(solved: Sequence[Solved]) -> NDArray[np.bool_]:
    """[candidate, set]: the best few by AICc, and the fullest form of the best one's response."""
    k = np.array([len(each.problem.coordinates) for each in solved])
    sizes = solved[0].problem.experiment.counts.sum(axis=1).astype(np.int64)
    logliks = np.array([np.where(each.status == OK, each.loglik, np.nan) for each in solved])
    scores = information_criteria(logliks, k[:, None], sizes)["AICc"]
    order = np.argsort(scores, axis=0)
    wanted = order.argsort(axis=0) < _LEADERS
    responses = np.array([each.problem.candidate.response.name for each in solved])
    is_kin = (responses[:, None] == responses[order[0]]) & np.isfinite(scores)
    wanted[(is_kin * k[:, None]).argmax(axis=0), np.arange(len(sizes))] = True
    return wanted


def _describe(
    fit: Solved, wants_intervals: NDArray[np.bool_], intervals: _Intervals, solved: Mapping[str, Solved]
) -> Fits:
    problem, records, is_fitted = fit.problem, fit.problem.experiment.records, np.isfinite(fit.loglik)
    wanted = list(quantities(problem.coordinates, records))
    limits, is_open = (
        np.full((len(is_fitted), len(wanted), 2), np.nan),
        np.zeros((len(is_fitted), len(wanted), 2), bool),
    )
    if len(sets := np.flatnonzero(is_fitted & wants_intervals & (fit.status == OK))):
        limits[sets], is_open[sets] = intervals(problem, fit.optima, sets, wanted)
    point = np.where(is_fitted[:, None], fit.optima.point, np.nan)
    on_bound = problem.is_on_bound(point)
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


def _tests(fit: Solved, solved: Mapping[str, Solved]) -> dict[str, Array]:
    """Of each term, of each column on all its parameters, and of switching, against the same candidate without it."""
    candidate, found = fit.problem.candidate, fit.problem.coordinates
    nulls = {
        term.name: (candidate.without(term).name, [c for c in found if c.term == term]) for term in candidate.terms
    }
    for column in candidate.columns:
        nulls[column] = candidate.without_column(column).name, [c for c in found if c.term and c.term.column == column]
    if candidate.response.extra == "b":
        nulls[SWITCHING] = candidate.special_cases[0], [each for each in found if each.stem == "b"]
    results: dict[str, Array] = {}
    for name, (simpler, dropped) in nulls.items():
        if simpler in solved and dropped:
            results |= tested(name, p_value(fit.problem, dropped, 2 * (fit.loglik - solved[simpler].loglik)))
    return results


def _pseudo_r2(fit: Solved) -> Array:
    """For a typical block, so that the blocks' own effects explain nothing."""
    experiment, means = fit.problem.experiment, fit.problem.means(fit.optima)
    records = experiment.records
    is_used = records.is_observation & records.is_fed
    if experiment.likelihood in DEPLETING:
        return pseudo_r2(means, records.kills, is_used)
    rates = means if experiment.likelihood == "least_squares" else replace(records, kills=means).rates
    return pseudo_r2(rates, records.rates, is_used)
