"""From the engine's optima to a candidate's results: estimates, a factor's levels, and the test of each term."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc

from fwsim.models.base import OK, Estimate, Fits
from fwsim.models.feeding.terms import p_column, tested
from fwsim.models.foodweb import calibration, peaks
from fwsim.models.foodweb.bounds import is_fixed
from fwsim.models.foodweb.estimates import SPENT_BY_A_PREY, estimates_from, is_degenerate, species_of
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.models.foodweb.surveys.fitter import Solver
from fwsim.models.foodweb.terms import Candidate, Term, on_several_parameters
from fwsim.numerics import Array
from fwsim.statespace.coordinates import Box
from fwsim.statespace.intervals import polishing_tolerance
from fwsim.statespace.optima import Solution, explore
from fwsim.statespace.problem import Problem


def fit_surveys(
    series: Series, data_model: str, fitting: FoodWebFitting, candidates: Sequence[Candidate] = ()
) -> list[Fits]:
    """Fit the candidates on the engine, even if the tuned kernel could.

    All are solved before any is reported, since a richer candidate's search can improve a simpler one's optimum.
    """
    solver, candidates = Solver(series, data_model, fitting), candidates or fitting.chosen
    for candidate in candidates:
        solver.solution(candidate)
    return [report(solver, candidate) for candidate in candidates]


@np.errstate(all="ignore")  # a failed fit is NaN throughout
def report(solver: Solver, candidate: Candidate) -> Fits:
    """Turn one candidate's optima into its rows of results."""
    seen, solution = solver.seen, solver.solution(candidate)
    has_data = seen.n_obs > 0
    cut_offs: ArrayLike = np.nan
    if solver.fitting.intervals == "calibrated":
        cut_offs = calibration.cut_offs(solver, candidate, _estimates(solver, candidate, solution, np.nan))
    absent = solver.problem(candidate.response).absent(candidate)
    of_whole_web = _estimates(solver, candidate, solution, cut_offs)
    found = {name: estimate for name, estimate in of_whole_web.items() if name not in absent}
    status = solution.status(has_data)

    extras = {"transitions": seen.steps.transitions}
    for term in candidate.terms:
        extras |= tested(term.name, _p_of_dropping(solver, candidate, [term]))
        if (centre := term.centre(seen.series)) is not None:
            extras[term.estimate("centre")] = centre
    for subject, terms in on_several_parameters(candidate.terms).items():
        extras |= tested(subject, _p_of_dropping(solver, candidate, terms))
    contrasts = {}
    for name, estimate, p in _contrasts(solver, candidate, found, cut_offs):
        contrasts[name] = estimate
        if p is not None:
            extras[p_column(name)] = p

    is_accident = (status == OK) & is_degenerate(seen.series, found, seen.residuals, seen.is_exact)
    return Fits(
        candidate=candidate.name,
        data_model=solver.data_model,
        status=np.where(is_accident, "degenerate", status),
        loglik=np.where(has_data & np.isfinite(solution.best.cost), seen.constant - solution.best.cost, np.nan),
        k=sum(not is_fixed(solver.fitting, name) for name in found),
        n_obs=seen.n_obs,
        estimates=found | contrasts | dict(peaks.estimated(solver, candidate)),
        extras=extras,
    )


def _regressor_count(solver: Solver, candidate: Candidate) -> int:
    return solver.problem(candidate.response).web.with_terms(candidate.terms).regressor_count


def _estimates(solver: Solver, candidate: Candidate, solution: Solution, cut_offs: ArrayLike) -> dict[str, Estimate]:
    seen = solver.seen
    has_data, best = seen.n_obs > 0, solution.best
    best = best._replace(
        cost=np.where(has_data, best.cost, np.nan), point=np.where(has_data[:, None], best.point, np.nan)
    )
    regressors = _regressor_count(solver, candidate)
    method, transitions = solver.fitting.intervals, seen.residuals
    return estimates_from(
        solution.box, best, method, solution.ridges(), transitions, seen.samples, regressors, cut_offs
    )


def _p_of_dropping(solver: Solver, candidate: Candidate, terms: Sequence[Term]) -> Array:
    """Test the candidate against itself without these terms. The p-value is NaN if all their effects are fixed."""
    effects = solver.problem(candidate.response).web.effects
    simpler = candidate.without(*terms)
    lost = [effect for effect in effects if effect.term in candidate.terms and effect.term not in simpler.terms]
    dropped = [effect for effect in lost if not is_fixed(solver.fitting, effect.name)]
    null = solver.solution(simpler)
    deviance = 2 * (null.best.cost - solver.solution(candidate).best.cost)
    if not dropped:
        return np.full(len(deviance), np.nan)
    species = len({species_of(effect.parameter) for effect in dropped})
    return _p_value(solver, candidate, deviance, len(dropped), species)


def _p_of_ratio(solver: Solver, candidate: Candidate, solution: Solution, name: str) -> Array:
    """Test whether the ratio called `name` is 1."""
    box, values = solution.box, solution.values
    is_held = np.broadcast_to(np.array(box.coordinates.names) == name, values.shape)
    start = np.where(is_held, 1.0, np.nan_to_num(values, nan=1.0))
    held = box.holding(is_held, box.to_search(start))
    null = explore(solution.problem, np.arange(len(values)), held, start, solution.states)
    return _p_value(solver, candidate, 2 * (null.cost - solution.best.cost), 1, 1)


def _p_value(solver: Solver, candidate: Candidate, deviance: Array, dropped: int, species: int) -> Array:
    """Return the p-value of a likelihood ratio, with the correction that would make it a regression's F test."""
    spent = SPENT_BY_A_PREY + _regressor_count(solver, candidate)
    freedom = species * np.maximum(solver.seen.steps.transitions - spent, 1)
    ratio = np.expm1(np.clip(deviance / (freedom + species * spent), 0, 500)) * freedom / dropped
    return np.where(np.isfinite(deviance), fdtrc(dropped, freedom, ratio), np.nan)


def _contrasts(
    solver: Solver, candidate: Candidate, found: Mapping[str, Estimate], cut_offs: ArrayLike
) -> Iterator[tuple[str, Estimate, Array | None]]:
    """A factor's values and ratios, each ratio with its own p.

    Each level in turn changes places with the first. Its value and its ratios are then parameters of the fit.
    """
    series = solver.seen.series
    for expression in dict.fromkeys(term.expression for term in candidate.terms if term.key in series.levels):
        terms = [term for term in candidate.terms if term.expression == expression]
        levels = series.levels[terms[0].key]
        for level in levels[1:]:
            swapped = _with_first_level(solver, candidate, terms, level)
            from_level = _estimates(solver, candidate, swapped, cut_offs)
            for term in terms:
                for parameter in term.parameters(series.prey):
                    name = f"{parameter}[{term.contrast(level, levels[0])}]"
                    yield name, found[name], _p_of_ratio(solver, candidate, solver.solution(candidate), name)
                    yield f"{parameter}[{term.contrast(level)}]", from_level[parameter], None
                    for other, _ in term.contrasts_at(level, levels)[1:]:
                        name = f"{parameter}[{term.contrast(other, levels[0])}]"
                        p = _p_of_ratio(solver, candidate, swapped, name)
                        yield f"{parameter}[{term.contrast(other, level)}]", from_level[name], p


def _with_first_level(solver: Solver, candidate: Candidate, terms: list[Term], level: str) -> Solution:
    """The same optimum, with the level's column standing for the first level, and every ratio taken to it."""
    problem, solution = solver.problem(candidate.response), solver.solution(candidate)
    names, levels = problem.equations.parameters, solver.seen.series.levels[terms[0].key]
    effects = [effect for effect in problem.web.effects if effect.term in terms]
    values, lower, upper = solution.values, solution.box.natural_lower.copy(), solution.box.natural_upper.copy()
    for swapped in (effect for effect in effects if effect.label == effect.term.contrast(level, levels[0])):
        base, of_level = names.index(swapped.parameter), names.index(swapped.name)
        ratios = [names.index(effect.name) for effect in effects if effect.parameter == swapped.parameter]
        ratio = values[:, of_level].copy()
        values[:, base], values[:, of_level] = values[:, base] * ratio, 1.0
        values[:, ratios] /= ratio[:, None]
        # The bounds were meant for the first level, and must not move the optimum.
        for place in (base, *ratios):
            margin = np.abs(values[:, place])
            is_held = lower[:, place] == upper[:, place]
            lower[:, place] = np.where(
                is_held, values[:, place], np.fmin(lower[:, place], values[:, place] - margin / 2)
            )
            upper[:, place] = np.where(
                is_held, values[:, place], np.fmax(upper[:, place], values[:, place] + margin / 2)
            )
        column = swapped.column
    columns = dict(problem.data.columns)
    columns[column] = 1 - np.sum([columns[name] for name in dict.fromkeys(effect.column for effect in effects)], axis=0)
    box, every = Box.between(solution.box.coordinates, lower, upper), np.arange(len(values))
    engine = Problem(problem.equations, replace(problem.data, columns=columns), box.coordinates.scales, problem.guess)
    explored = explore(engine, every, box, np.nan_to_num(values, nan=1.0), solution.states)
    return Solution.polished(engine, box, explored, polishing_tolerance(solver.fitting.intervals))
