"""The stages by which the candidates of one survey reach their maxima and profiles."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fwsim.models.plankton.parameters import MAY_BE_ZERO
from fwsim.models.plankton.problem import Problem
from fwsim.models.plankton.schedule import Schedule, Task
from fwsim.models.plankton.searches import Found, confirm, explore, finish, profile_side
from fwsim.models.plankton.settings import PlanktonFitting
from fwsim.numerics.iterated_filtering import Effort

_STARTS_PER_FINALIST = 5
_CLEARLY_HIGHER = 0.5  # more than a finished search falls short of its own peak


@dataclass
class Maximum:
    problem: Problem
    best: Found
    search_gap: float  # between the two best finished searches; NaN if there was one
    profiles: dict[str, list[Found]] = field(default_factory=dict)


def maximize(problems: Sequence[Problem], fitting: PlanktonFitting, schedule: Schedule) -> dict[str, Maximum]:
    effort = Effort(fitting.particles, fitting.iterations)
    maxima = _search({each.candidate.name: each for each in problems}, fitting.starts, effort, schedule)
    _respect_nesting(maxima, effort, schedule)
    if fitting.intervals == "profile":
        _profile(maxima, fitting.profile, effort, schedule)
        _respect_nesting(maxima, effort, schedule)
    return maxima


def _ranked(results: Mapping[tuple[str, int], list[Found]], name: str) -> list[Found]:
    return sorted((found for (owner, _), [found] in results.items() if owner == name), key=lambda each: -each.loglik)


def _search(problems: Mapping[str, Problem], starts: int, effort: Effort, schedule: Schedule) -> dict[str, Maximum]:
    tasks = {(name, i): Task(explore, each, effort, i) for name, each in problems.items() for i in range(starts)}
    explored = schedule.run("Searches", tasks)
    tasks = {
        (name, i): Task(finish, problem, effort, found.point, f"finalist {i}")
        for name, problem in problems.items()
        for i, found in enumerate(_ranked(explored, name)[: -(-starts // _STARTS_PER_FINALIST)])
    }
    finished = schedule.run("Climbs", tasks)
    finalists = {name: _ranked(finished, name) for name in problems}
    confirmed = schedule.run(
        "Likelihoods", {name: Task(confirm, each, effort, finalists[name][0].point) for name, each in problems.items()}
    )
    return {
        name: Maximum(problems[name], confirmed[name][0], first.loglik - others[0].loglik if others else math.nan)
        for name, (first, *others) in finalists.items()
    }


def _climb_again(maximum: Maximum, start: list[float], effort: Effort, schedule: Schedule) -> None:
    """From a point that shows that the searches missed the highest peak."""
    [[found]] = schedule.run("Another climb", {0: Task(finish, maximum.problem, effort, start, "again")}).values()
    [[found]] = schedule.run("Its likelihood", {0: Task(confirm, maximum.problem, effort, found.point)}).values()
    if found.loglik > maximum.best.loglik:
        maximum.best = found


def _hand_down(maximum: Maximum, contained: Sequence[Maximum]) -> None:
    point = dict(zip(maximum.problem.names, maximum.best.point, strict=True))
    in_use = {name for name, value in point.items() if value or name not in MAY_BE_ZERO}
    for simpler in contained:
        if in_use <= set(simpler.problem.names) and maximum.best.loglik > simpler.best.loglik:
            simpler.best = maximum.best._replace(point=[point[name] for name in simpler.problem.names])


def _respect_nesting(maxima: Mapping[str, Maximum], effort: Effort, schedule: Schedule) -> None:
    """No candidate may end below one that it contains, nor above it at a point that they share."""
    for maximum in reversed(list(maxima.values())):
        _hand_down(maximum, [maxima[name] for name in maximum.problem.candidate.contains if name in maxima])
    for maximum in maxima.values():
        for simpler in (maxima[name] for name in maximum.problem.candidate.contains if name in maxima):
            if (excess := simpler.best.loglik - maximum.best.loglik) > 0:
                point = maximum.problem.embed(dict(zip(simpler.problem.names, simpler.best.point, strict=True)))
                maximum.best = simpler.best._replace(point=point.tolist())
                if excess > _CLEARLY_HIGHER:
                    _climb_again(maximum, maximum.best.point, effort, schedule)


def _profile(maxima: Mapping[str, Maximum], parameters: Sequence[str], effort: Effort, schedule: Schedule) -> None:
    tasks = {
        (name, parameter, upwards): Task(profile_side, maximum.problem, effort, maximum.best, parameter, upwards)
        for name, maximum in maxima.items()
        if maximum.problem.candidate.is_mechanistic and math.isfinite(maximum.best.loglik)
        for parameter in parameters
        if parameter in maximum.problem.names
        for upwards in (False, True)
    }
    for (name, parameter, _), side in schedule.run("Profiles", tasks).items():
        maxima[name].profiles.setdefault(parameter, []).extend(side)
    for maximum in maxima.values():
        points = [each for profile in maximum.profiles.values() for each in profile]
        highest = max(points, key=lambda each: each.loglik, default=maximum.best)
        if highest.loglik > maximum.best.loglik + _CLEARLY_HIGHER:
            _climb_again(maximum, highest.point, effort, schedule)
