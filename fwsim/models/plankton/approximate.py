"""The quick method: it maximizes and profiles the likelihood of `gaussian_filter`, and then uses particles.

The approximation finds nearly the right point, but understates the likelihood of a candidate that fits badly, since it
gives log density no long lower tail. Left uncorrected, that would overstate the evidence for an effect. So the height
of each peak is measured by the particle filter.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from fwsim.models.plankton.gaussian_filter import logliks
from fwsim.models.plankton.likelihood import Dynamics
from fwsim.models.plankton.problem import Problem
from fwsim.models.plankton.schedule import MeasuredPoint, Schedule, Task
from fwsim.models.plankton.search import Maximum, confirm, gap_between_best, respect_nesting, walk_profile
from fwsim.models.plankton.settings import PlanktonFitting
from fwsim.numerics import Array
from fwsim.numerics.iterated_filtering import Effort, Space
from fwsim.numerics.lanes import WIDTH

_NUDGE = 1e-6  # the step of a finite difference, in rough SEs
_TOLERANCE = 1e-4  # in log-likelihood
_MOST_STEPS = 150
_WORST = 1e12  # a finite cost, for a point that is impossible
_LARGE_SE = 0.5
_PARTICLE_FACTORS = (1, 4, 16)


def approximate(problems: Sequence[Problem], fitting: PlanktonFitting, schedule: Schedule) -> dict[str, Maximum]:
    """Find each candidate's maximum and profiles, and raise or lower them to the height that particles measure."""
    maxima = _search(problems, fitting, schedule)
    effort = Effort(fitting.particles, fitting.iterations)
    tasks = {name: Task(measure, maximum.problem, effort, maximum.best.point) for name, maximum in maxima.items()}
    for name, [measured] in schedule.run("Likelihoods", tasks).items():
        maximum = maxima[name]
        error = maximum.best.loglik - measured.loglik
        maximum.best = measured
        for profile in maximum.profiles.values():
            profile[:] = [point._replace(loglik=point.loglik - error) for point in profile]
    respect_nesting(maxima, effort, schedule)
    return maxima


def measure(problem: Problem, effort: Effort, point: list[float]) -> list[MeasuredPoint]:
    """Measure the likelihood at a point. One unlikely sample can starve a small filter, so use more if it is noisy."""
    for factor in _PARTICLE_FACTORS:
        [found] = confirm(problem, Effort(factor * effort.particles, effort.iterations), point)
        if found.se <= _LARGE_SE:
            break
    return [found]


def _search(problems: Sequence[Problem], fitting: PlanktonFitting, schedule: Schedule) -> dict[str, Maximum]:
    maxima: dict[str, Maximum] = {}
    with schedule.progress("Candidates", len(problems)) as bar:
        for problem in problems:
            nested = [maxima[name] for name in problem.candidate.contains if name in maxima]
            maximum = _maximum(problem, nested, fitting.starts)
            maxima[problem.candidate.name] = maximum
            for name in fitting.profiled:
                if name in problem.names:
                    below = _profile_side(maximum, name, upwards=False)
                    above = _profile_side(maximum, name, upwards=True)
                    maximum.profiles[name] = below + above
            bar.update()
    return maxima


def _maximum(problem: Problem, nested: Sequence[Maximum], random_starts: int) -> Maximum:
    """Climb from random starts, and from the highest peak of the simpler candidates that this one contains."""
    starts = [_random_start(problem, number) for number in range(random_starts)]
    if nested:
        simpler = max(nested, key=lambda maximum: maximum.best.loglik)
        starts.append(problem.embed(simpler.coordinates))
    peaks = sorted((_climb(problem, problem.space, start) for start in starts), key=lambda peak: -peak.loglik)
    return Maximum(problem, peaks[0], gap_between_best(peaks))


def _logliks(problem: Problem, points: Array) -> Array:
    assert isinstance(problem.model, Dynamics)
    return logliks(problem.model, problem.series, points)


def _random_start(problem: Problem, number: int) -> Array:
    """Return the likeliest of a few random points."""
    generator = np.random.default_rng(problem.key(f"draw start {number}"))
    draws = generator.uniform(problem.lowest_start, problem.highest_start, (WIDTH, len(problem.names)))
    return np.asarray(draws[_logliks(problem, draws).argmax()])


def _climb(problem: Problem, space: Space, start: Array) -> MeasuredPoint:
    """Return the best point that a quasi-Newton search sees. It works in rough SEs from `start`."""
    scale = np.diag(space.information(start)) ** -0.5
    nudges = np.vstack([np.zeros(len(start)), np.diag(_NUDGE * scale)])
    best = MeasuredPoint(start.tolist(), -math.inf, 0.0, 0, math.inf)

    def cost(scaled: Array) -> tuple[float, Array]:
        nonlocal best
        point = np.clip(start + scaled * scale, space.lower, space.upper)
        for bound in (space.lower, space.upper):  # scaling must not round an estimate off its bound
            point = np.where(np.abs(point - bound) < 1e-9 * scale, bound, point)
        here, *nearby = np.maximum(_logliks(problem, point + nudges), -_WORST)
        if here > max(best.loglik, -_WORST):
            best = best._replace(point=point.tolist(), loglik=float(here))
        return -here, (here - np.array(nearby)) / _NUDGE

    bounds = optimize.Bounds((space.lower - start) / scale, (space.upper - start) / scale)
    options = {"ftol": _TOLERANCE, "maxiter": _MOST_STEPS}
    optimize.minimize(cost, np.zeros(len(start)), jac=True, method="SLSQP", bounds=bounds, options=options)
    return best


def _profile_side(maximum: Maximum, name: str, upwards: bool) -> list[MeasuredPoint]:
    def climb(space: Space, start: Array, _attempt: int) -> MeasuredPoint:
        return _climb(maximum.problem, space, start)

    return walk_profile(maximum.problem, maximum.best, name, upwards, climb)
