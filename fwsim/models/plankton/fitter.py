"""Fits the candidates to surveys, and words the results as the engine takes them."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias

import numpy as np

from fwsim.models.base import OK, Estimate, Fits, Row
from fwsim.models.plankton.approximate import approximate
from fwsim.models.plankton.benchmarks import fit_monthly_means
from fwsim.models.plankton.candidates import LOGGED, MAY_BE_ZERO, Candidate, natural, ranges, to_values
from fwsim.models.plankton.problem import Prepared, Problem, chosen_candidates
from fwsim.models.plankton.search import Maximum, Schedule, maximize
from fwsim.models.plankton.settings import PlanktonFitting
from fwsim.models.plankton.simulator import AverageYear, birth_reduction
from fwsim.models.plankton.survey import Survey
from fwsim.numerics.noisy_profile import Profile

Points: TypeAlias = Sequence[Sequence[float]]  # pairs of a value, on its natural scale, and a log-likelihood

COLLAPSED = "collapsed"
FEWEST_EFFECTIVE_PARTICLES = 3
EXTRA_COLUMNS: Mapping[str, type] = {
    "loglik_se": float,
    "mc_tie": str,
    "search_gap": float,
    "collapsed_at": str,
    "peak_reduction_se": float,
    "profile_points": str,
}


def read_points(row: Row) -> dict[str, Points]:
    """From the column `profile_points`."""
    return dict(json.loads(row["profile_points"] or "{}"))


def smooth(name: str, points: Points) -> Profile:
    """The curve's values are on the search's scale."""
    values, logliks = np.reshape(points, (-1, 2)).T
    return Profile.through(np.log(values) if name in LOGGED else values, logliks)


@dataclass
class _Fit:
    """One candidate, on one survey."""

    k: int
    n_obs: int
    status: str = OK
    loglik: float = math.nan
    estimates: dict[str, Estimate] = field(default_factory=dict)
    extras: dict[str, Any] = field(default_factory=dict)


def fit_surveys(surveys: Sequence[Survey], fitting: PlanktonFitting, schedule: Schedule) -> Iterator[Fits]:
    candidates = chosen_candidates(fitting, has_control=surveys[0].control is not None)
    by_survey = [_fit_survey(Prepared.of(survey, fitting), candidates, fitting, schedule) for survey in surveys]
    for candidate, fits in zip(candidates, zip(*by_survey, strict=True), strict=True):
        yield _stacked(candidate, fits)


def _fit_survey(
    prepared: Prepared, candidates: Sequence[Candidate], fitting: PlanktonFitting, schedule: Schedule
) -> list[_Fit]:
    fits = {
        each: _Fit(len(prepared.names(each)), len(prepared.series), prepared.obstacle(each) or OK)
        for each in candidates
    }
    feasible = [each for each in candidates if fits[each].status == OK]
    problems = [Problem(prepared, each, fitting.seed) for each in feasible if each.name != "monthly_means"]
    is_quick = {each: fitting.method == "gaussian" and each.candidate.is_mechanistic for each in problems}
    maxima = approximate([each for each in problems if is_quick[each]], fitting, schedule)
    maxima |= maximize([each for each in problems if not is_quick[each]], fitting, schedule)
    for each in feasible:
        if each.name in maxima:
            _record_maximum(fits[each], maxima[each.name], fitting.seed)
        else:
            _record_monthly_means(fits[each], prepared, prepared.names(each))
    _mark_ties([fit for fit in fits.values() if fit.status == OK])
    return list(fits.values())


def _record_monthly_means(fit: _Fit, prepared: Prepared, names: Sequence[str]) -> None:
    known = ranges(prepared.series, prepared.predator)
    point, fit.loglik = fit_monthly_means(prepared.series, known)
    fit.extras["loglik_se"] = 0.0
    for name, value in zip(names, point, strict=True):
        fit.estimates[name] = _estimate(name, value, (known[name].lower, known[name].upper))


def _record_maximum(fit: _Fit, maximum: Maximum, seed: int) -> None:
    problem, best = maximum.problem, maximum.best
    if best.effective_size < FEWEST_EFFECTIVE_PARTICLES:
        fit.extras["collapsed_at"] = problem.model.describe(best.weakest)
    if not math.isfinite(best.loglik):
        fit.status = COLLAPSED
        return
    fit.loglik = best.loglik
    profiles = {
        name: sorted((to_values(problem.names, each.point)[name], each.loglik) for each in profile)
        for name, profile in maximum.profiles.items()
    }
    for name, value, *bounds in zip(problem.names, best.point, problem.space.lower, problem.space.upper, strict=True):
        fit.estimates[name] = _estimate(name, value, bounds, profiles.get(name))
    fit.extras |= {
        "loglik_se": best.se,
        "search_gap": maximum.search_gap,
        "profile_points": json.dumps(profiles) if profiles else None,
    }
    if problem.candidate.driver == "predator":
        values = to_values(problem.names, best.point)
        reduction, se = AverageYear.simulate(values, problem.series, problem.forcing, seed).peak_reduction()
        fit.extras |= {"birth_reduction": birth_reduction(values.get("eta", 0.0), problem.forcing)}
        fit.extras |= {"peak_reduction": reduction, "peak_reduction_se": se}


def _estimate(name: str, value: float, bounds: Sequence[float], profile: Points | None = None) -> Estimate:
    if profile is None:
        return Estimate(natural(name, value), at_bound=value in bounds)
    lower, upper = smooth(name, profile).interval()
    is_open = math.isinf(upper) or (math.isinf(lower) and name not in MAY_BE_ZERO)
    lower, upper = np.clip([min(lower, value), max(upper, value)], bounds[0], bounds[1])
    return Estimate(natural(name, value), natural(name, lower), natural(name, upper), value in bounds, is_open)


def _mark_ties(fits: Sequence[_Fit]) -> None:
    """A tie is a difference in AIC of under two Monte Carlo SEs."""

    def are_tied(one: _Fit, other: _Fit) -> bool:
        difference = (one.loglik - one.k) - (other.loglik - other.k)
        return abs(difference) <= 2 * math.hypot(one.extras["loglik_se"], other.extras["loglik_se"])

    ranked = sorted(fits, key=lambda fit: fit.k - fit.loglik)
    for above, fit in itertools.pairwise(ranked):
        fit.extras["mc_tie"] = (
            "with best" if are_tied(fit, ranked[0]) else "with above" if are_tied(fit, above) else None
        )


def _stacked(candidate: Candidate, fits: Sequence[_Fit]) -> Fits:
    estimates = {}
    for name in candidate.parameters:
        if any(name in fit.estimates for fit in fits):
            each = [fit.estimates.get(name, Estimate(math.nan)) for fit in fits]
            estimates[name] = Estimate(*([getattr(one, part.name) for one in each] for part in fields(Estimate)))
    extras = {
        name: np.array([fit.extras.get(name) for fit in fits], object if EXTRA_COLUMNS.get(name) is str else float)
        for name in dict.fromkeys(name for fit in fits for name in fit.extras)
    }
    loglik, k, n_obs, status = ([getattr(fit, name) for fit in fits] for name in ("loglik", "k", "n_obs", "status"))
    return Fits(candidate.name, loglik, k, n_obs, estimates, status, extras=extras)
