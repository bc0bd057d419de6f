"""The units of work in a fit. Each takes seconds, and depends on its arguments alone."""

from typing import NamedTuple

import numpy as np

from fwsim.models.plankton.problem import Problem
from fwsim.numerics import Array
from fwsim.numerics.iterated_filtering import Effort, Space, climb, iterated_filter
from fwsim.numerics.noisy_profile import walk
from fwsim.numerics.particle_filter import Noise, Swarm, estimate_likelihood, repeated

_DRAWS_FOR_A_START = 20
_FINAL_PASSES = 10


class Found(NamedTuple):
    """A point on the search's scale, and the fields of its `Likelihood`."""

    point: list[float]
    loglik: float
    se: float
    weakest: int
    effective_size: float


def _measure(problem: Problem, point: Array, particles: int, passes: int, purpose: str) -> Found:
    found = estimate_likelihood(problem.model, point, particles, passes, problem.key(f"measure {purpose}"))
    return Found(point.tolist(), found.loglik, found.se, found.weakest, found.effective_size)


def _climb(problem: Problem, space: Space, start: Array, effort: Effort, purpose: str) -> Array:
    return climb(problem.model, space, start, problem.series.is_first, effort, problem.key(f"climb {purpose}"))


def explore(problem: Problem, effort: Effort, number: int) -> list[Found]:
    """IF2 from a random start. That is the best of a few draws, since in many the prey would never appear."""
    purpose = f"start {number}"
    key, shape = problem.key(f"draw {purpose}"), (_DRAWS_FOR_A_START, len(problem.names))
    draws = np.random.default_rng(key).uniform(problem.lowest_start, problem.highest_start, shape)
    swarms = (Swarm(problem.model, repeated(draw), effort.particles // 4) for draw in draws)
    start = draws[np.argmax([swarm.filter(Noise(key, 1)).logliks.sum() for swarm in swarms])]
    point = iterated_filter(problem.model, problem.space, start, effort, problem.key(purpose))
    point = _climb(problem, problem.space, point, Effort(effort.particles, -(-effort.iterations // 4)), purpose)
    return [_measure(problem, point, 2 * effort.particles, 3, purpose)]


def finish(problem: Problem, effort: Effort, start: list[float], purpose: str) -> list[Found]:
    point = _climb(problem, problem.space, np.array(start), Effort(4 * effort.particles, effort.iterations), purpose)
    return [_measure(problem, point, 8 * effort.particles, 3, purpose)]


def confirm(problem: Problem, effort: Effort, point: list[float]) -> list[Found]:
    """With fresh random numbers, since the measurement that won a point its place is biased upwards."""
    return [_measure(problem, np.array(point), 8 * effort.particles, _FINAL_PASSES, "final")]


def profile_side(problem: Problem, effort: Effort, best: Found, name: str, upwards: bool) -> list[Found]:
    """Each maximum starts from the one before, moved along the ridge."""
    index, space = problem.names.index(name), problem.space
    effort = Effort(4 * effort.particles, -(-effort.iterations // 2))
    tried: list[Found] = []
    kept = [best]

    def profile(value: float) -> float:
        held, latest, purpose = space.holding(index, value), np.array(kept[-1].point), f"{name} {upwards} {len(tried)}"
        point = _climb(problem, held, held.nearest(latest, space.information(latest)), effort, purpose)
        tried.append(_measure(problem, point, 2 * effort.particles, 4, purpose))
        return tried[-1].loglik

    se = float(np.linalg.norm(space.spread(space.information(np.array(best.point)))[index]))
    for _ in walk(profile, best.point[index], se, (space.upper if upwards else space.lower)[index]):
        kept.append(tried[-1])
    return kept[1:]
