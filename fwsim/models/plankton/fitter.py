"""Fits the candidates to surveys, and puts the results in the form that studies and `fwsim fit` take."""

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
from fwsim.models.plankton.problem import PreparedSurvey, Problem, chosen_candidates
from fwsim.models.plankton.schedule import Schedule
from fwsim.models.plankton.search import Maximum, maximize
from fwsim.models.plankton.settings import PlanktonFitting
from fwsim.models.plankton.simulator import AverageYear, birth_reduction
from fwsim.models.plankton.survey import Survey
from fwsim.numerics.noisy_profile import Profile

Points: TypeAlias = Sequence[Sequence[float]]  # pairs of a value, on its natural scale, and a log-likelihood

COLLAPSED = "collapsed"
TIED_WITH_BEST, TIED_WITH_ABOVE = "with best", "with above"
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
    """Return the points of each parameter's profile, from the column `profile_points`."""
    return dict(json.loads(row["profile_points"] or "{}"))


def smooth(name: str, points: Points) -> Profile:
    """Draw a smooth curve through a profile's points. The curve's values are on the search's scale."""
    values, logliks = np.reshape(points, (-1, 2)).T
    if name in LOGGED:
        values = np.log(values)
    return Profile.through(values, logliks)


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
    by_survey = [_fit_survey(PreparedSurvey.of(survey, fitting), candidates, fitting, schedule) for survey in surveys]
    for candidate, fits in zip(candidates, zip(*by_survey, strict=True), strict=True):
        yield _stacked(candidate, fits)


def _fit_survey(
    prepared: PreparedSurvey, candidates: Sequence[Candidate], fitting: PlanktonFitting, schedule: Schedule
) -> list[_Fit]:
    fits = {}
    by_approximation, by_particles = [], []
    for candidate in candidates:
        status = prepared.obstacle(candidate) or OK
        fit = fits[candidate.name] = _Fit(len(prepared.names(candidate)), len(prepared.series), status)
        if status != OK:
            continue
        if candidate.name == "monthly_means":
            _record_monthly_means(fit, prepared, prepared.names(candidate))
        elif fitting.method == "gaussian" and candidate.is_mechanistic:
            by_approximation.append(Problem(prepared, candidate, fitting.seed))
        else:
            by_particles.append(Problem(prepared, candidate, fitting.seed))

    maxima = approximate(by_approximation, fitting, schedule) | maximize(by_particles, fitting, schedule)
    for name, maximum in maxima.items():
        _record_maximum(fits[name], maximum, fitting.seed)
    _mark_ties([fit for fit in fits.values() if fit.status == OK])
    return list(fits.values())


def _record_monthly_means(fit: _Fit, prepared: PreparedSurvey, names: Sequence[str]) -> None:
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
        name: sorted((to_values(problem.names, measured.point)[name], measured.loglik) for measured in profile)
        for name, profile in maximum.profiles.items()
    }
    for name, value, *bounds in zip(problem.names, best.point, problem.space.lower, problem.space.upper, strict=True):
        fit.estimates[name] = _estimate(name, value, bounds, profiles.get(name))
    fit.extras |= {"loglik_se": best.se, "search_gap": maximum.search_gap, "profile_points": None}
    if profiles:
        fit.extras["profile_points"] = json.dumps(profiles)
    if problem.candidate.driver == "predator":
        values = to_values(problem.names, best.point)
        reduction, se = AverageYear.simulate(values, problem.series, problem.forcing, seed).peak_reduction()
        fit.extras |= {"birth_reduction": birth_reduction(values.get("eta", 0.0), problem.forcing)}
        fit.extras |= {"peak_reduction": reduction, "peak_reduction_se": se}


def _estimate(name: str, value: float, bounds: Sequence[float], profile: Points | None = None) -> Estimate:
    """Make an estimate from a value and its bounds on the search's scale, with an interval if it has a profile."""
    if profile is None:
        return Estimate(natural(name, value), at_bound=value in bounds)
    lower, upper = smooth(name, profile).interval()
    is_open = math.isinf(upper) or (math.isinf(lower) and name not in MAY_BE_ZERO)
    lower, upper = np.clip([min(lower, value), max(upper, value)], bounds[0], bounds[1])
    return Estimate(natural(name, value), natural(name, lower), natural(name, upper), value in bounds, is_open)


def _mark_ties(fits: Sequence[_Fit]) -> None:
    """Fill in `mc_tie`. Two fits are tied if their AICs differ by no more than two Monte Carlo SEs."""

    def are_tied(one: _Fit, other: _Fit) -> bool:
        difference = (one.loglik - one.k) - (other.loglik - other.k)
        return abs(difference) <= 2 * math.hypot(one.extras["loglik_se"], other.extras["loglik_se"])

    ranked = sorted(fits, key=lambda fit: fit.k - fit.loglik)
    for above, fit in itertools.pairwise(ranked):
        if are_tied(fit, ranked[0]):
            fit.extras["mc_tie"] = TIED_WITH_BEST
        elif are_tied(fit, above):
            fit.extras["mc_tie"] = TIED_WITH_ABOVE
        else:
            fit.extras["mc_tie"] = None


def _stacked(candidate: Candidate, fits: Sequence[_Fit]) -> Fits:
    """Gather one candidate's fits to several surveys into columns."""
    estimates = {}
    for name in candidate.parameters:
        if any(name in fit.estimates for fit in fits):
            by_survey = [fit.estimates.get(name, Estimate(math.nan)) for fit in fits]
            columns = [[getattr(estimate, part.name) for estimate in by_survey] for part in fields(Estimate)]
            estimates[name] = Estimate(*columns)
    extras = {}
    for name in dict.fromkeys(name for fit in fits for name in fit.extras):
        dtype = object if EXTRA_COLUMNS.get(name) is str else float
        extras[name] = np.array([fit.extras.get(name) for fit in fits], dtype)
    return Fits(
        candidate.name,
        [fit.loglik for fit in fits],
        [fit.k for fit in fits],
        [fit.n_obs for fit in fits],
        estimates,
        [fit.status for fit in fits],
        extras=extras,
    )
