"""Finds the maxima and profiles of one survey's candidates, with particle filters.

`explore`, `finish`, `confirm` and `profile_side` are the units of work. Each takes seconds and depends on its
arguments alone, so a `Schedule` can run them in parallel and keep their results. Their names are part of the names of
a checkpoint's files. `maximize` puts the stages in order.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fwsim.models.plankton.candidates import MAY_BE_ZERO
from fwsim.models.plankton.problem import Problem
from fwsim.models.plankton.schedule import MeasuredPoint, Schedule, Task
from fwsim.models.plankton.settings import PlanktonFitting, PlanktonOptions
from fwsim.numerics import Array
from fwsim.numerics.iterated_filtering import Effort, Space, climb, iterated_filter
from fwsim.numerics.noisy_profile import walk
from fwsim.numerics.particle_filter import Noise, Swarm, estimate_likelihood, repeated

_DRAWS_FOR_A_START = 20
_FINAL_PASSES = 10

_STARTS_PER_FINALIST = 5
_CLEARLY_HIGHER = 0.5  # more than a finished search falls short of its own peak


def _measure(problem: Problem, point: Array, particles: int, passes: int, purpose: str) -> MeasuredPoint:
    likelihood = estimate_likelihood(problem.model, point, particles, passes, problem.key(f"measure {purpose}"))
    return MeasuredPoint(
        point.tolist(), likelihood.loglik, likelihood.se, likelihood.weakest, likelihood.effective_size
    )


def _climb(problem: Problem, space: Space, start: Array, effort: Effort, purpose: str) -> Array:
    """Climb to the nearest peak. Slopes are measured year by year.

    For a prey that is present all year, that leaves out what one year does to the next.
    """
    return climb(problem.model, space, start, problem.series.opens_year, effort, problem.key(f"climb {purpose}"))


def explore(problem: Problem, effort: Effort, number: int) -> list[MeasuredPoint]:
    """Run IF2 from a random start. The start is the best of a few draws, since in many the prey would never appear."""
    purpose = f"start {number}"
    key, shape = problem.key(f"draw {purpose}"), (_DRAWS_FOR_A_START, len(problem.names))
    draws = np.random.default_rng(key).uniform(problem.lowest_start, problem.highest_start, shape)
    swarms = (Swarm(problem.model, repeated(draw), effort.particles // 4) for draw in draws)
    start = draws[np.argmax([swarm.filter(Noise(key, 1)).logliks.sum() for swarm in swarms])]
    point = iterated_filter(problem.model, problem.space, start, effort, problem.key(purpose))
    point = _climb(problem, problem.space, point, Effort(effort.particles, math.ceil(effort.iterations / 4)), purpose)
    return [_measure(problem, point, 2 * effort.particles, 3, purpose)]


def finish(problem: Problem, effort: Effort, start: list[float], purpose: str) -> list[MeasuredPoint]:
    """Climb from a promising point to its peak, with more particles."""
    point = _climb(problem, problem.space, np.array(start), Effort(4 * effort.particles, effort.iterations), purpose)
    return [_measure(problem, point, 8 * effort.particles, 3, purpose)]


def confirm(problem: Problem, effort: Effort, point: list[float]) -> list[MeasuredPoint]:
    """Measure a peak with fresh random numbers, because the measurement that made it the winner is biased upwards."""
    return [_measure(problem, np.array(point), 8 * effort.particles, _FINAL_PASSES, "final")]


def profile_side(
    problem: Problem, effort: Effort, best: MeasuredPoint, name: str, upwards: bool
) -> list[MeasuredPoint]:
    """Profile one parameter on one side of its estimate."""
    effort = Effort(4 * effort.particles, math.ceil(effort.iterations / 2))

    def climb_and_measure(space: Space, start: Array, attempt: int) -> MeasuredPoint:
        purpose = f"{name} {upwards} {attempt}"
        point = _climb(problem, space, start, effort, purpose)
        return _measure(problem, point, 2 * effort.particles, 4, purpose)

    return walk_profile(problem, best, name, upwards, climb_and_measure)


def walk_profile(
    problem: Problem,
    best: MeasuredPoint,
    name: str,
    upwards: bool,
    maximize_in: Callable[[Space, Array, int], MeasuredPoint],
) -> list[MeasuredPoint]:
    """Return the points of one side of a profile. Each search starts from the point before, moved along the ridge.

    `maximize_in` takes a space in which the parameter is held, a start, and the number of searches so far.
    """
    index = problem.names.index(name)
    space = problem.space
    tried: list[MeasuredPoint] = []
    kept = [best]

    def profile(value: float) -> float:
        held = space.holding(index, value)
        latest = np.array(kept[-1].point)
        tried.append(maximize_in(held, held.nearest(latest, space.information(latest)), len(tried)))
        return tried[-1].loglik

    se = float(np.linalg.norm(space.spread(space.information(np.array(best.point)))[index]))
    bound = space.upper[index] if upwards else space.lower[index]
    for _ in walk(profile, best.point[index], se, bound):
        kept.append(tried[-1])  # the walk yields only the values that it keeps, just after trying each
    return kept[1:]


@dataclass
class Maximum:
    """The highest point found for one candidate, and the profiles around it."""

    problem: Problem
    best: MeasuredPoint
    search_gap: float  # between the two best finished searches; NaN if there was only one
    profiles: dict[str, list[MeasuredPoint]] = field(default_factory=dict)

    @property
    def coordinates(self) -> dict[str, float]:
        """The best point by name, on the search's scale."""
        return dict(zip(self.problem.names, self.best.point, strict=True))


def gap_between_best(peaks: Sequence[MeasuredPoint]) -> float:
    """Return the lead in log-likelihood of the first of these peaks over the second, or NaN if there is no second."""
    if len(peaks) < 2:
        return math.nan
    return peaks[0].loglik - peaks[1].loglik


def maximize(problems: Sequence[Problem], fitting: PlanktonFitting, schedule: Schedule) -> dict[str, Maximum]:
    """Search for each candidate's maximum, and then profile it if intervals are wanted."""
    effort = Effort(fitting.particles, fitting.iterations)
    # A user is warned if searches disagree, which takes two. No one reads a study's fits singly, so it saves the climb.
    fewest_finalists = 2 if isinstance(fitting, PlanktonOptions) else 1
    named = {problem.candidate.name: problem for problem in problems}
    maxima = _search(named, fitting.starts, fewest_finalists, effort, schedule)
    respect_nesting(maxima, effort, schedule)
    if fitting.intervals == "profile":
        _profile(maxima, fitting.profile, effort, schedule)
        respect_nesting(maxima, effort, schedule)
    return maxima


def _ranked(results: Mapping[tuple[str, int], list[MeasuredPoint]], name: str) -> list[MeasuredPoint]:
    """Return the results of one candidate's searches, highest first."""
    peaks = [peak for (candidate, _), [peak] in results.items() if candidate == name]
    return sorted(peaks, key=lambda peak: -peak.loglik)


def _search(
    problems: Mapping[str, Problem], starts: int, fewest_finalists: int, effort: Effort, schedule: Schedule
) -> dict[str, Maximum]:
    """Explore from every start, climb from the best few, and then measure each candidate's winner afresh."""
    searches = {}
    for name, problem in problems.items():
        for i in range(starts):
            searches[name, i] = Task(explore, problem, effort, i)
    explored = schedule.run("Searches", searches)

    finalist_count = max(math.ceil(starts / _STARTS_PER_FINALIST), fewest_finalists)
    climbs = {}
    for name, problem in problems.items():
        for i, finalist in enumerate(_ranked(explored, name)[:finalist_count]):
            climbs[name, i] = Task(finish, problem, effort, finalist.point, f"finalist {i}")
    finished = schedule.run("Climbs", climbs)

    peaks = {name: _ranked(finished, name) for name in problems}
    measurements = {name: Task(confirm, problem, effort, peaks[name][0].point) for name, problem in problems.items()}
    confirmed = schedule.run("Likelihoods", measurements)
    return {name: Maximum(problems[name], confirmed[name][0], gap_between_best(peaks[name])) for name in problems}


def _climb_again(maximum: Maximum, start: list[float], effort: Effort, schedule: Schedule) -> None:
    """Climb from a point which shows that the searches missed the highest peak, and keep the result if it is better."""
    [peak] = schedule.run("Another climb", {0: Task(finish, maximum.problem, effort, start, "again")})[0]
    [measured] = schedule.run("Its likelihood", {0: Task(confirm, maximum.problem, effort, peak.point)})[0]
    if measured.loglik > maximum.best.loglik:
        maximum.best = measured


def _hand_down(maximum: Maximum, contained: Sequence[Maximum]) -> None:
    """If a candidate's best point has an effect at 0, give that point to the simpler candidates that share it."""
    point = maximum.coordinates
    in_use = {name for name, value in point.items() if value or name not in MAY_BE_ZERO}
    for simpler in contained:
        if in_use <= set(simpler.problem.names) and maximum.best.loglik > simpler.best.loglik:
            simpler.best = maximum.best._replace(point=[point[name] for name in simpler.problem.names])


def respect_nesting(maxima: Mapping[str, Maximum], effort: Effort, schedule: Schedule) -> None:
    """Make sure that no candidate ends below one that it contains, nor above it at a point that they share."""

    def contained_in(maximum: Maximum) -> list[Maximum]:
        return [maxima[name] for name in maximum.problem.candidate.contains if name in maxima]

    for maximum in reversed(list(maxima.values())):
        _hand_down(maximum, contained_in(maximum))
    for maximum in maxima.values():
        for simpler in contained_in(maximum):
            excess = simpler.best.loglik - maximum.best.loglik
            if excess > 0:
                maximum.best = simpler.best._replace(point=maximum.problem.embed(simpler.coordinates).tolist())
            if excess > _CLEARLY_HIGHER:
                _climb_again(maximum, maximum.best.point, effort, schedule)


def _profile(maxima: Mapping[str, Maximum], parameters: Sequence[str], effort: Effort, schedule: Schedule) -> None:
    """Add profiles to the maxima. If a profile rises clearly above its maximum, climb again from there."""
    tasks = {}
    for name, maximum in maxima.items():
        problem = maximum.problem
        if not (problem.candidate.is_mechanistic and math.isfinite(maximum.best.loglik)):
            continue
        for parameter, upwards in itertools.product(parameters, (False, True)):
            if parameter in problem.names:
                tasks[name, parameter, upwards] = Task(profile_side, problem, effort, maximum.best, parameter, upwards)
    for (name, parameter, _), side in schedule.run("Profiles", tasks).items():
        maxima[name].profiles.setdefault(parameter, []).extend(side)
    for maximum in maxima.values():
        points = [point for profile in maximum.profiles.values() for point in profile]
        highest = max(points, key=lambda point: point.loglik, default=maximum.best)
        if highest.loglik > maximum.best.loglik + _CLEARLY_HIGHER:
            _climb_again(maximum, highest.point, effort, schedule)
