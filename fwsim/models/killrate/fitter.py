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
from fwsim.models.killrate.derived import derived_quantities, quoted_treatments
from fwsim.models.killrate.inference import ZERO_IS_AN_ANSWER, p_value, profile_intervals
from fwsim.models.killrate.likelihood import Optima
from fwsim.models.killrate.outcomes import NOT_CONVERGED, SHORT, SWITCHING, TWIN, pseudo_r2
from fwsim.models.killrate.parameters import coordinates
from fwsim.models.killrate.problem import Experiment, Problem, pose
from fwsim.models.killrate.quantities import Quantity, quantities
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.search import Solved, solve
from fwsim.models.killrate.settings import KillRateFitting
from fwsim.models.killrate.terms import Candidate
from fwsim.models.killrate.treatments import Cell
from fwsim.numerics import Array
from fwsim.numerics.criteria import information_criteria

_LEADERS = 4
_MOST_CLOSE = 16
_SAME = 1e-5  # in log-likelihood
_Advance = Callable[[int], object]
_Intervals = Callable[[Problem, Optima, NDArray[np.int64], list[Quantity]], tuple[Array, NDArray[np.bool_]]]


def layout_of(records: Records, fitting: KillRateFitting) -> Layout:
    return Layout(
        fitting.likelihood,
        prey=records.prey.shape[1],
        has_other_prey=records.other_prey is not None,
        has_predator=records.predator is not None,
        has_constant_predator=not records.predators_vary,
    )


def estimated(records: Records, fitting: KillRateFitting) -> list[str]:
    """Everything that any candidate estimates, in the order of the columns."""
    candidates = fitting.choose(layout_of(records, fitting))
    names = parameter_names([each.response for each in candidates], records.prey.shape[1])
    cells, derived = quoted_treatments(records, fitting.terms), []
    for candidate in reversed(candidates):
        found = coordinates(candidate, records, fitting.likelihood, fitting.effects)
        names += [each.name for each in quantities(found, records)]
        derived += [each.name for each in derived_quantities(candidate.response, found, records, cells)]
    plain = [name for name in dict.fromkeys(names) if "[" not in name]
    labelled = [name for name in dict.fromkeys(names) if "[" in name]
    return plain + sorted(labelled, key=_stem) + sorted(dict.fromkeys(derived), key=_stem, reverse=True)


def _stem(name: str) -> str:
    return name.partition("[")[0]


def fit_records(records: Records, fitting: KillRateFitting, advance: _Advance = lambda _fits: None) -> Iterator[Fits]:
    """Fit every candidate to a batch. `advance` is told as each fit is found, and again as it gets its intervals."""
    layout = layout_of(records, fitting)
    candidates = fitting.choose(layout)
    # Every fit names every parameter, so that the columns come in one order, even if some candidates fail.
    blank = dict.fromkeys(estimated(records, fitting), Estimate(np.nan))
    parts = [_fit_alike(alike, candidates, layout, fitting, advance) for alike in _with_like_cells(records)]
    if fitting.juliano:
        of_the_data = juliano.outcomes(records, fitting)
    else:
        of_the_data = {}
    for fits in map(_joined, zip(*parts, strict=True)):
        yield replace(fits, estimates=blank | dict(fits.estimates), extras=dict(fits.extras) | of_the_data)


def _with_like_cells(records: Records) -> Iterator[Records]:
    """Split a batch into runs of data sets whose rows repeat in the same pattern, as a kernel needs."""
    first = 0
    for _, run in itertools.groupby(pattern.tobytes() for pattern in records.first_alike()):
        end = first + len(list(run))
        yield records.sets(slice(first, end))
        first = end


def _fit_alike(
    records: Records, candidates: Sequence[Candidate], layout: Layout, fitting: KillRateFitting, advance: _Advance
) -> list[Fits]:
    experiment = Experiment(records, layout.likelihood, fitting.effects)
    solved: dict[str, Solved] = {}
    for candidate in candidates:
        fit = solve(pose(experiment, candidate), layout, solved)
        solved[candidate.name] = replace(fit, status=_status_among(fit, solved, layout))
        advance(len(records.prey))
    if fitting.intervals == "leading":
        wanted = _leading(list(solved.values()), CLEAR_DELTA)
    elif fitting.intervals == "bootstrap":
        wanted = _leading(list(solved.values()), 0)
    else:
        wanted = np.full((len(candidates), len(records.prey)), fitting.intervals == "profile")
    if fitting.intervals == "bootstrap":
        method = bootstrap_intervals
    else:
        method = profile_intervals
    cells, described = quoted_treatments(records, fitting.terms), []
    for fit, wants_intervals in zip(solved.values(), wanted, strict=True):
        described.append(_describe(fit, _estimates(fit, cells, wants_intervals, method), solved))
        advance(len(records.prey))
    return described


def _status_among(fit: Solved, earlier: Mapping[str, Solved], layout: Layout) -> NDArray[np.str_]:
    """Mark a fit that ended below a candidate that it contains, or that is the same curve as an earlier one."""
    candidate, status = fit.problem.candidate, fit.status
    for name in earlier.keys() & candidate.special_cases:
        status = np.where((status == OK) & (fit.loglik < earlier[name].loglik - SHORT), NOT_CONVERGED, status)
    if layout.has_constant_predator:
        for other in earlier.values():
            rival = other.problem.candidate
            if (rival.response.shape, rival.terms) == (candidate.response.shape, candidate.terms):
                status = np.where(other.status == OK, TWIN, status)
    if candidate.response.name == "frair_typeI":  # if all trials are as long, both give one share eaten
        depleted = earlier.get(replace(candidate, response=RESPONSES["prey_linear"]).name)
        if depleted:
            status = np.where((depleted.status == OK) & (np.abs(depleted.loglik - fit.loglik) < _SAME), TWIN, status)
    return status


def _joined(parts: Sequence[Fits]) -> Fits:
    """Join one candidate's fits to several runs of data sets."""
    first, estimates = parts[0], {}
    for name in first.estimates:
        fields_of_parts = [vars(part.estimates[name]).values() for part in parts]
        estimates[name] = Estimate(*map(np.concatenate, zip(*fields_of_parts, strict=True)))
    extras = {name: np.concatenate([each.extras[name] for each in parts]) for name in first.extras}
    loglik = np.concatenate([part.loglik for part in parts])
    n_obs = np.concatenate([part.n_obs for part in parts])
    status = np.concatenate([part.status for part in parts])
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
    """Give the value, limits and flags of everything that is reported of one candidate."""
    problem, is_fitted = fit.problem, np.isfinite(fit.loglik)
    records, found, response = problem.experiment.records, problem.coordinates, problem.candidate.response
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
        coordinate, place = found[quantity.place], places[quantity.profile]
        sides = [1, 0] if quantity.falls else [0, 1]
        value = quantity.value(quantity.at(point))
        lower, upper = quantity.value(limits[:, place, sides]).T
        is_open_below, is_open_above = is_open[:, place, sides].T
        is_on_bound = on_bound[:, quantity.places].any(axis=1)
        is_vague = is_open_below | is_open_above
        if quantity.is_derived:  # its limits say what the flags would
            lower, upper = np.where(is_open_below, 0.0, lower), np.where(is_open_above, np.inf, upper)
            is_on_bound = is_vague = np.zeros(len(value), bool)
        elif coordinate.term is None and (
            coordinate.stem in ZERO_IS_AN_ANSWER or coordinate.stem == response.extra == "d"
        ):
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
    """Test each term, each column on all its parameters, and switching, against the same candidate without it."""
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
    if experiment.likelihood in ON_RATES:
        rates = means
    else:
        rates = replace(records, kills=means).rates
    return pseudo_r2(rates, records.rates, is_used)
