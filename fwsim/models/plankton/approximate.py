"""Maximizes and profiles the likelihood of `gaussian_filter`, then measures each peak with particles.

The approximation finds nearly the right point, but understates the likelihood of a candidate that fits badly, since it
gives log density no long lower tail. Left uncorrected, that would overstate the evidence for an effect.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from fwsim.models.plankton.gaussian_filter import logliks
from fwsim.models.plankton.likelihood import Dynamics
from fwsim.models.plankton.problem import Problem
from fwsim.models.plankton.search import Found, Maximum, Schedule, Task, confirm, respect_nesting
from fwsim.models.plankton.settings import PlanktonFitting
from fwsim.numerics import Array
from fwsim.numerics.iterated_filtering import Effort, Space
from fwsim.numerics.lanes import WIDTH
from fwsim.numerics.noisy_profile import walk

_NUDGE, _TOLERANCE, _MOST_STEPS = 1e-6, 1e-4, 150  # the first in rough SEs, and the second in log-likelihood
_WORST = 1e12
_LARGE_SE, _MORE_PARTICLES = 0.5, (1, 4, 16)


def approximate(problems: Sequence[Problem], fitting: PlanktonFitting, schedule: Schedule) -> dict[str, Maximum]:
    maxima, effort = _search(problems, fitting, schedule), Effort(fitting.particles, fitting.iterations)
    tasks = {name: Task(measure, each.problem, effort, each.best.point) for name, each in maxima.items()}
    for name, [found] in schedule.run("Likelihoods", tasks).items():
        error, maxima[name].best = maxima[name].best.loglik - found.loglik, found
        for profile in maxima[name].profiles.values():
            profile[:] = [each._replace(loglik=each.loglik - error) for each in profile]
    respect_nesting(maxima, effort, schedule)
    return maxima


def measure(problem: Problem, effort: Effort, point: list[float]) -> list[Found]:
    """One unlikely sample can starve a small filter, so a noisy result is replaced by one from more particles."""
    for factor in _MORE_PARTICLES:
        [found] = confirm(problem, Effort(factor * effort.particles, effort.iterations), point)
        if found.se <= _LARGE_SE:
            break
    return [found]


def _search(problems: Sequence[Problem], fitting: PlanktonFitting, schedule: Schedule) -> dict[str, Maximum]:
    maxima: dict[str, Maximum] = {}
    with schedule.progress("Candidates", len(problems)) as bar:
        for problem in problems:
            nested = [maxima[name] for name in problem.candidate.contains if name in maxima]
            maximum = maxima[problem.candidate.name] = _maximum(problem, nested, fitting.starts)
            for name in fitting.profile:
                if fitting.intervals == "profile" and name in problem.names:
                    maximum.profiles[name] = _profile_side(maximum, name, False) + _profile_side(maximum, name, True)
            bar.update()
    return maxima


def _maximum(problem: Problem, nested: Sequence[Maximum], random_starts: int) -> Maximum:
    """It also starts from the highest peak of the candidates that it contains."""
    starts = [_random_start(problem, number) for number in range(random_starts)]
    if nested:
        simpler = max(nested, key=lambda each: each.best.loglik)
        starts.append(problem.embed(dict(zip(simpler.problem.names, simpler.best.point, strict=True))))
    best, *others = sorted((_climb(problem, problem.space, each) for each in starts), key=lambda each: -each.loglik)
    return Maximum(problem, best, best.loglik - others[0].loglik if others else math.nan)


def _logliks(problem: Problem, points: Array) -> Array:
    assert isinstance(problem.model, Dynamics)
    return logliks(problem.model, problem.series, points)


def _random_start(problem: Problem, number: int) -> Array:
    generator = np.random.default_rng(problem.key(f"draw start {number}"))
    draws = generator.uniform(problem.lowest_start, problem.highest_start, (WIDTH, len(problem.names)))
    return np.asarray(draws[_logliks(problem, draws).argmax()])


def _climb(problem: Problem, space: Space, start: Array) -> Found:
    scale = np.diag(space.information(start)) ** -0.5
    nudges = np.vstack([np.zeros(len(start)), np.diag(_NUDGE * scale)])
    best = Found(start.tolist(), -math.inf, 0.0, 0, math.inf)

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


def _profile_side(maximum: Maximum, name: str, upwards: bool) -> list[Found]:
    problem, kept, tried = maximum.problem, [maximum.best], []
    index, space, peak = problem.names.index(name), problem.space, np.array(maximum.best.point)

    def profile(value: float) -> float:
        held, latest = space.holding(index, value), np.array(kept[-1].point)
        tried.append(_climb(problem, held, held.nearest(latest, space.information(latest))))
        return tried[-1].loglik

    se = float(np.linalg.norm(space.spread(space.information(peak))[index]))
    for _ in walk(profile, peak[index], se, (space.upper if upwards else space.lower)[index]):
        kept.append(tried[-1])
    return kept[1:]
