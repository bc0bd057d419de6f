"""Where a parameter that is curved in a covariate turns.

With u the covariate's distance from its mean, the parameter's log has b₁u + b₂u², which turns at u = −b₁ / 2b₂. The
interval is Fieller's: every u at which the slope b₁ + 2b₂u cannot be told from 0. It is open if b₂ cannot.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fwsim.models.base import Estimate
from fwsim.models.foodweb.effects import true_effects
from fwsim.models.foodweb.estimates import SPENT_BY_A_PREY, species_of
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebSettings
from fwsim.models.foodweb.surveys.fitter import Solver
from fwsim.models.foodweb.terms import Candidate, Term, parabolas
from fwsim.models.foodweb.web import Effect
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp
from fwsim.statespace.expressions import exp, symbol
from fwsim.statespace.intervals import wald_reach
from fwsim.statespace.problem import Problem


def estimated(solver: Solver, candidate: Candidate) -> Iterator[tuple[str, Estimate]]:
    """Yield the name and the estimate of the turning point of each parabola in the candidate."""
    web = solver.problem(candidate.response).web.with_terms(candidate.terms)
    spent = SPENT_BY_A_PREY + web.regressor_count
    for square in web.effects:
        if square.term not in parabolas(candidate.terms):
            continue
        [line] = [each for each in web.effects if each.term == square.term.bare and each.parameter == square.parameter]
        slope, bend, covariance = _slopes(solver, candidate, line, square)
        distances = [-slope / (2 * bend)]
        if solver.fitting.intervals != "none":
            reach = wald_reach(solver.seen.residuals[:, species_of(square.parameter)], spent)
            distances += _fieller(slope, bend, covariance * reach**2)
        positions = [_at(square.term, solver.seen.series, distance) for distance in distances]
        yield square.term.peak(square.parameter), Estimate(*positions)


def _slopes(solver: Solver, candidate: Candidate, line: Effect, square: Effect) -> tuple[Array, Array, Array]:
    """b₁, b₂, and [3, series]: the variance of b₁, their covariance, and the variance of b₂.

    A search gives only SEs. With u² − ku in the place of u², the same optimum has b₁ + kb₂ in the place of b₁, and the
    SE of that sum tells the covariance.
    """
    problem, solution = solver.problem(candidate.response), solver.solution(candidate)
    names, box, values = problem.equations.parameters, solution.box, solution.values
    first, second = names.index(line.name), names.index(square.name)
    slope, bend = values[:, first].copy(), values[:, second].copy()
    errors = solution.best.standard_error * box.coordinates.unit
    k = np.nan_to_num(errors[:, first] / errors[:, second], posinf=0.0)

    # Other parameters may share the square's column, so this one gets a column of its own.
    columns = dict(problem.data.columns, shifted=k[:, None] * problem.data.columns[line.column])
    base = symbol(square.parameter, is_positive=True)
    equations = problem.equations.substituted({square.parameter: base * exp(-symbol(square.name) * symbol("shifted"))})
    engine = Problem(equations, replace(problem.data, columns=columns), box.coordinates.scales, problem.guess)
    values[:, first] += k * bend
    start = box.to_search(np.nan_to_num(values, nan=1.0))
    found = engine.search(np.arange(len(values)), box, start, solution.states)
    of_sum = found.jobs.standard_error[:, first] * box.coordinates.unit[:, first]
    variances = errors[:, first] ** 2, errors[:, second] ** 2
    covariance = np.where(k > 0, (of_sum**2 - variances[0] - k**2 * variances[1]) / (2 * k), 0.0)
    return slope, bend, np.array([variances[0], covariance, variances[1]])


def _fieller(slope: Array, bend: Array, covariance: Array) -> tuple[Array, Array]:
    """Return Fieller's two limits for u. The covariance comes multiplied by the square of the critical value."""
    a, half_b, c = 4 * (bend**2 - covariance[2]), 2 * (slope * bend - covariance[1]), slope**2 - covariance[0]
    root = np.sqrt(np.maximum(half_b**2 - a * c, 0.0))
    return np.where(a <= 0, -np.inf, (-half_b - root) / a), np.where(a <= 0, np.inf, (-half_b + root) / a)


def _at(term: Term, series: Series, distance: Array | float) -> Array:
    """The value of the covariate that lies so far from its mean."""
    centre = term.bare.centre(series)
    assert centre is not None
    if term.transform != "log":
        return centre + distance
    return np.where(np.isinf(distance), np.maximum(distance, 0.0), centre * portable_exp(distance))


def _true_distances(settings: FoodWebSettings) -> dict[Effect, float]:
    """For each true square, return how far from the covariate's mean its parabola turns."""
    sizes = true_effects(settings)
    by_term = {effect.term: size for effect, size in sizes.items()}
    distances = {}
    for effect, bend in sizes.items():
        if bend and effect.term in parabolas(list(by_term)):
            distances[effect] = -by_term.get(effect.term.bare, 0.0) / (2 * bend)
    return distances


def true_names(settings: FoodWebSettings) -> list[str]:
    return [square.term.peak(square.parameter) for square in _true_distances(settings)]


def true_values(settings: FoodWebSettings, series: Series) -> dict[str, Array]:
    """Each [run]. A true effect is measured from the mean of the run's own sample."""
    distances = _true_distances(settings).items()
    return {square.term.peak(square.parameter): _at(square.term, series, distance) for square, distance in distances}
