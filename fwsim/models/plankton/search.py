"""How the candidates of one survey reach their maxima and profiles.

`explore`, `finish`, `confirm` and `profile_side` are the units of work. Each takes seconds and depends on its
arguments alone, so a `Schedule` can run them in parallel and keep their results. `maximize` orders the stages.
"""

import hashlib
import json
import logging
import math
import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from tqdm import tqdm

from fwsim.host import try_writing_in
from fwsim.models.plankton.candidates import MAY_BE_ZERO
from fwsim.models.plankton.problem import Problem
from fwsim.models.plankton.settings import PlanktonFitting, PlanktonOptions
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.numerics.iterated_filtering import Effort, Space, climb, iterated_filter
from fwsim.numerics.noisy_profile import walk
from fwsim.numerics.particle_filter import Noise, Swarm, estimate_likelihood, repeated
from fwsim.numerics.workers import in_parallel
from fwsim.tables.atomic import write_file

log = logging.getLogger(__name__)

_DRAWS_FOR_A_START = 20
_FINAL_PASSES = 10

REVISION = 2  # of the model, so that a checkpoint from another is not reused
Label = TypeVar("Label", bound=Hashable)

_STARTS_PER_FINALIST = 5
_CLEARLY_HIGHER = 0.5  # more than a finished search falls short of its own peak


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
    """Slopes are measured year by year. For a prey that is carried on, that leaves out what a year does to the next."""
    return climb(problem.model, space, start, problem.series.opens_year, effort, problem.key(f"climb {purpose}"))


def explore(problem: Problem, effort: Effort, number: int) -> list[Found]:
    """IF2 from a random start. That is the best of a few draws, since in many the prey would never appear."""
    purpose = f"start {number}"
    key, shape = problem.key(f"draw {purpose}"), (_DRAWS_FOR_A_START, len(problem.names))
    draws = np.random.default_rng(key).uniform(problem.lowest_start, problem.highest_start, shape)
    swarms = (Swarm(problem.model, repeated(draw), effort.particles // 4) for draw in draws)
    start = draws[np.argmax([swarm.filter(Noise(key, 1)).logliks.sum() for swarm in swarms])]
    point = iterated_filter(problem.model, problem.space, start, effort, problem.key(purpose))
    point = _climb(problem, problem.space, point, Effort(effort.particles, math.ceil(effort.iterations / 4)), purpose)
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
    effort = Effort(4 * effort.particles, math.ceil(effort.iterations / 2))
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


class Task:
    """A call of one of the units of work."""

    def __init__(self, search: Callable[..., list[Found]], problem: Problem, *arguments: Any) -> None:
        self.search, self.problem, self.arguments = search, problem, arguments

    @property
    def file_name(self) -> str:
        digest = hashlib.sha256(json.dumps([REVISION, self.problem.fingerprint, self.arguments]).encode())
        return f"{self.problem.candidate.name}-{self.search.__name__}-{digest.hexdigest()[:20]}.json"


def check_checkpoint(folder: Path) -> None:
    """Refuse a folder that cannot be written, before any work is spent."""
    try:
        try_writing_in(folder)
    except OSError as error:
        raise SettingError("checkpoint", f"cannot keep files in {folder}: {error.strerror}. Name a folder.") from None


def _carry_out(labelled: tuple[Label, Task]) -> tuple[Label, list[Found]]:
    label, task = labelled
    return label, task.search(task.problem, *task.arguments)


@dataclass(frozen=True)
class Schedule:
    jobs: int = 1
    checkpoint: Path | None = None
    shows_progress: bool = False

    def run(self, stage: str, tasks: Mapping[Label, Task]) -> dict[Label, list[Found]]:
        """The results, in the order of the tasks."""
        done = {label: kept for label, task in tasks.items() if (kept := self._load(task)) is not None}
        if done:
            log.info("%s: %d of %d are in the checkpoint.", stage, len(done), len(tasks))
        waiting = [(label, task) for label, task in tasks.items() if label not in done]
        with self.progress(stage, len(waiting)) as bar:
            for label, found in in_parallel(_carry_out, waiting, self.jobs):
                done[label] = found
                if self.checkpoint:
                    write_file(self.checkpoint / tasks[label].file_name, json.dumps(found).encode())
                bar.update()
        return {label: done[label] for label in tasks}

    def progress(self, stage: str, total: int) -> Any:
        pause = 0.1 if sys.stderr.isatty() else 30  # a log file needs few updates
        return tqdm(desc=stage, total=total, delay=3, mininterval=pause, ncols=79, disable=not self.shows_progress)

    def _load(self, task: Task) -> list[Found] | None:
        if self.checkpoint is None:
            return None
        try:
            return [Found(*each) for each in json.loads((self.checkpoint / task.file_name).read_bytes())]
        except (OSError, ValueError, TypeError):  # missing or damaged, and so computed again
            return None


@dataclass
class Maximum:
    problem: Problem
    best: Found
    search_gap: float  # between the two best finished searches; NaN if there was one
    profiles: dict[str, list[Found]] = field(default_factory=dict)


def maximize(problems: Sequence[Problem], fitting: PlanktonFitting, schedule: Schedule) -> dict[str, Maximum]:
    effort = Effort(fitting.particles, fitting.iterations)
    # A user is warned if searches disagree, which takes two. No one reads a study's fits singly, so it saves the climb.
    fewest_finalists = 2 if isinstance(fitting, PlanktonOptions) else 1
    named = {each.candidate.name: each for each in problems}
    maxima = _search(named, fitting.starts, fewest_finalists, effort, schedule)
    respect_nesting(maxima, effort, schedule)
    if fitting.intervals == "profile":
        _profile(maxima, fitting.profile, effort, schedule)
        respect_nesting(maxima, effort, schedule)
    return maxima


def _ranked(results: Mapping[tuple[str, int], list[Found]], name: str) -> list[Found]:
    return sorted((found for (owner, _), [found] in results.items() if owner == name), key=lambda each: -each.loglik)


def _search(
    problems: Mapping[str, Problem], starts: int, fewest_finalists: int, effort: Effort, schedule: Schedule
) -> dict[str, Maximum]:
    count = max(math.ceil(starts / _STARTS_PER_FINALIST), fewest_finalists)
    tasks = {(name, i): Task(explore, each, effort, i) for name, each in problems.items() for i in range(starts)}
    explored = schedule.run("Searches", tasks)
    tasks = {
        (name, i): Task(finish, problem, effort, found.point, f"finalist {i}")
        for name, problem in problems.items()
        for i, found in enumerate(_ranked(explored, name)[:count])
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


def respect_nesting(maxima: Mapping[str, Maximum], effort: Effort, schedule: Schedule) -> None:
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
