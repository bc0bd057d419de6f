"""Fits each candidate to a batch of data sets, and describes the fits.

parameters ─▶ problem ─▶ search ─▶ inference, bootstrap, checks       in NumPy
                 └─▶ laplace ─▶ likelihood ─▶ arena, counts           compiled; `plain` is their twin
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import OK, Estimate, Fits
from fwsim.models.derived import CLEAR_DELTA
from fwsim.models.feeding.terms import tested
from fwsim.models.killrate import juliano
from fwsim.models.killrate.bootstrap import bootstrap_intervals
from fwsim.models.killrate.candidates import DEPLETING, ON_RATES, RESPONSES, Layout, parameter_names
from fwsim.models.killrate.derived import derived_quantities, treatments
from fwsim.models.killrate.inference import ZERO_IS_AN_ANSWER, p_value, profile_intervals
from fwsim.models.killrate.likelihood import Optima
from fwsim.models.killrate.outcomes import NOT_CONVERGED, SHORT, SWITCHING, TWIN, pseudo_r2
from fwsim.models.killrate.parameters import coordinates
from fwsim.models.killrate.problem import Experiment, Problem, pose
from fwsim.models.killrate.quantities import Cell, Quantity, quantities
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.search import Solved, solve
from fwsim.models.killrate.settings import KillRateFitting
from fwsim.models.killrate.terms import Candidate
from fwsim.numerics import Array
from fwsim.numerics.criteria import information_criteria

_LEADERS = 4
_MOST_CLOSE = 16
_SAME = 1e-5  # in log-likelihood
_Advance = Callable[[int], object]
_Intervals = Callable[[Problem, Optima, NDArray[np.int64], list[Quantity]], tuple[Array, NDArray[np.bool_]]]


def layout_of(records: Records, fitting: KillRateFitting) -> Layout:
    has_columns = records.other_prey is not None, records.predator is not None
    return Layout(fitting.likelihood, records.prey.shape[1], *has_columns, not records.predators_vary)


def estimated(records: Records, fitting: KillRateFitting) -> list[str]:
    """Everything that any candidate estimates, in the order of the columns."""
    candidates = fitting.choose(layout_of(records, fitting))
    names = parameter_names([each.response for each in candidates], records.prey.shape[1])
    cells, derived = treatments(records, fitting.terms), []
    for candidate in reversed(candidates):
        found = coordinates(candidate, records, fitting.likelihood, fitting.effects)
        names += [each.name for each in quantities(found, records)]
        derived += [each.name for each in derived_quantities(candidate.response, found, records, cells)]
    names = sorted(dict.fromkeys(names), key=lambda name: name.partition("[")[0] if "[" in name else "")
    return names + sorted(dict.fromkeys(derived), key=lambda name: name.partition("[")[0], reverse=True)


def fit_records(records: Records, fitting: KillRateFitting, advance: _Advance = lambda _fits: None) -> Iterator[Fits]:
    """`advance` is told as each fit is found, and again as it gets its intervals."""
    layout = layout_of(records, fitting)
    candidates = fitting.choose(layout)
    # Every fit names every parameter, so that the columns come in one order, even if some candidates fail.
    blank = dict.fromkeys(estimated(records, fitting), Estimate(np.nan))
    parts, first = [], 0
    for _, alike in itertools.groupby(each.tobytes() for each in records.first_alike()):
        some = records.sets(slice(first, first := first + len(list(alike))))
        parts.append(_fit_alike(some, candidates, layout, fitting, advance))
    of_the_data = juliano.outcomes(records, fitting) if fitting.juliano else {}
    for fits in map(_joined, zip(*parts, strict=True)):
        yield replace(fits, estimates=blank | dict(fits.estimates), extras=dict(fits.extras) | of_the_data)


def _fit_alike(
    records: Records, candidates: Sequence[Candidate], layout: Layout, fitting: KillRateFitting, advance: _Advance
) -> list[Fits]:
    experiment = Experiment(records, layout.likelihood, fitting.effects)
    solved: dict[str, Solved] = {}
    for candidate in candidates:
        fit = solve(pose(experiment, candidate), layout, solved)
        solved[candidate.name] = replace(fit, status=_status_among(fit, solved, layout))
        advance(len(records.prey))
    wanted = np.full((len(candidates), len(records.prey)), fitting.intervals == "profile")
    if fitting.intervals in ("leading", "bootstrap"):
        wanted = _leading(list(solved.values()), CLEAR_DELTA if fitting.intervals == "leading" else 0)
    method = bootstrap_intervals if fitting.intervals == "bootstrap" else profile_intervals
    cells, described = treatments(records, fitting.terms), []
    for fit, own in zip(solved.values(), wanted, strict=True):
        described.append(_describe(fit, _estimates(fit, cells, own, method), solved))
        advance(len(records.prey))
    return described


def _status_among(fit: Solved, earlier: Mapping[str, Solved], layout: Layout) -> NDArray[np.str_]:
    candidate, status = fit.problem.candidate, fit.status
    for name in earlier.keys() & candidate.special_cases:
        status = np.where((status == OK) & (fit.loglik < earlier[name].loglik - SHORT), NOT_CONVERGED, status)
    for other in earlier.values() if layout.has_constant_predator else ():
        rival = other.problem.candidate
        if (rival.response.shape, rival.terms) == (candidate.response.shape, candidate.terms):
            status = np.where(other.status == OK, TWIN, status)
    if candidate.response.name == "frair_typeI":  # if all trials are as long, both give one share eaten
        depleted = earlier.get(replace(candidate, response=RESPONSES["prey_linear"]).name)
        if depleted:
            status = np.where((depleted.status == OK) & (np.abs(depleted.loglik - fit.loglik) < _SAME), TWIN, status)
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


def _leading(solved: Sequence[Solved], within: float) -> NDArray[np.bool_]:
    """[candidate, set]: the best few by AICc, any `within` this of the best, and the fullest form of the best."""
    k = np.array([len(each.problem.coordinates) for each in solved])
    sizes = solved[0].problem.experiment.counts.sum(axis=1).astype(np.int64)
    logliks = np.array([np.where(each.status == OK, each.loglik, np.nan) for each in solved])
    scores = information_criteria(logliks, k[:, None], sizes)["AICc"]
    order = np.argsort(scores, axis=0)
    is_close = scores <= np.take_along_axis(scores, order[:1], axis=0) + within
    wanted = order.argsort(axis=0) < np.where(is_close, _MOST_CLOSE, _LEADERS)
    responses = np.array([each.problem.candidate.response.name for each in solved])
    is_kin = (responses[:, None] == responses[order[0]]) & np.isfinite(scores)
    wanted[(is_kin * k[:, None]).argmax(axis=0), np.arange(len(sizes))] = True
    return wanted


def _estimates(
    fit: Solved, cells: Sequence[Cell], wants_intervals: NDArray[np.bool_], intervals: _Intervals
) -> dict[str, Estimate]:
    problem, records, is_fitted = fit.problem, fit.problem.experiment.records, np.isfinite(fit.loglik)
    found, response = problem.coordinates, problem.candidate.response
    wanted = [*quantities(found, records), *derived_quantities(response, found, records, cells)]
    distinct = {each.profile: each for each in wanted}
    limits = np.full((len(is_fitted), len(distinct), 2), np.nan)
    is_open = np.zeros(limits.shape, bool)
    if len(sets := np.flatnonzero(is_fitted & wants_intervals & (fit.status == OK))):
        limits[sets], is_open[sets] = intervals(problem, fit.optima, sets, list(distinct.values()))
    point = np.where(is_fitted[:, None], fit.optima.point, np.nan)
    on_bound, places = problem.is_on_bound(point), {profile: place for place, profile in enumerate(distinct)}
    estimates = {}
    for quantity in wanted:
        own, place, sides = (
            found[quantity.own],
            places[quantity.profile],
            slice(None, None, -1 if quantity.falls else 1),
        )
        value, (lower, upper) = quantity.value(quantity.at(point)), quantity.value(limits[:, place, sides]).T
        is_open_below, is_open_above = is_open[:, place, sides].T
        is_on_bound, is_vague = on_bound[:, quantity.places].any(axis=1), is_open_below | is_open_above
        if quantity.is_derived:  # its limits say what the flags would
            lower, upper = np.where(is_open_below, 0.0, lower), np.where(is_open_above, np.inf, upper)
            is_on_bound = is_vague = np.zeros(len(value), bool)
        elif own.term is None and (own.stem in ZERO_IS_AN_ANSWER or own.stem == response.extra == "d"):
            lower, is_vague = np.where(is_open_below, 0.0, lower), is_open_above
        estimates[quantity.name] = Estimate(value, lower, upper, is_on_bound, is_vague)
    return estimates


def _describe(fit: Solved, estimates: Mapping[str, Estimate], solved: Mapping[str, Solved]) -> Fits:
    problem, records, is_fitted = fit.problem, fit.problem.experiment.records, np.isfinite(fit.loglik)
    extras = {"pseudo_r2": np.where(is_fitted, _pseudo_r2(fit), np.nan)} | _tests(fit, solved)
    for term in problem.candidate.terms:
        if term.degree == 1 and not term.is_factor(covariate := records.arenas.covariates[term.column]):
            extras[term.estimate("centre")] = np.full(len(is_fitted), term.centre(covariate))
    n_obs = problem.experiment.counts.sum(axis=1)
    return Fits(
        problem.candidate.name, fit.loglik, len(problem.coordinates), n_obs, estimates, fit.status, extras=extras
    )


def _tests(fit: Solved, solved: Mapping[str, Solved]) -> dict[str, Array]:
    """Of each term, of each column on all its parameters, and of switching, against the same candidate without it."""
    candidate, found = fit.problem.candidate, fit.problem.coordinates
    nulls = {term.name: candidate.without(term).name for term in candidate.terms}
    nulls |= {column: candidate.without_column(column).name for column in candidate.columns}
    if candidate.response.extra == "b":
        nulls[SWITCHING] = candidate.special_cases[0]
    results: dict[str, Array] = {}
    for name, simpler in nulls.items():
        if simpler in solved:
            kept = {each.name for each in solved[simpler].problem.coordinates}
            if dropped := [each for each in found if each.name not in kept]:
                results |= tested(name, p_value(fit.problem, dropped, 2 * (fit.loglik - solved[simpler].loglik)))
    return results


def _pseudo_r2(fit: Solved) -> Array:
    """For a typical block, so that the blocks' own effects explain nothing."""
    experiment, means = fit.problem.experiment, fit.problem.means(fit.optima)
    records = experiment.records
    is_used = records.is_observation & records.is_fed
    if experiment.likelihood in DEPLETING:
        return pseudo_r2(means, records.kills, is_used)
    rates = means if experiment.likelihood in ON_RATES else replace(records, kills=means).rates
    return pseudo_r2(rates, records.rates, is_used)
