"""Data sets that are simulated from a fit, at its own design, and fitted again: for checks, intervals and plots."""

from dataclasses import dataclass, replace

import numpy as np

from fwsim.models.checks import SEED, seed_from
from fwsim.models.killrate import blocks
from fwsim.models.killrate.candidates import ON_LOGS
from fwsim.models.killrate.likelihood import Optima
from fwsim.models.killrate.parameters import point_at
from fwsim.models.killrate.plain import Fitted
from fwsim.models.killrate.problem import Experiment, Problem, pose
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.simulator import draw
from fwsim.models.killrate.terms import Candidate
from fwsim.numerics import Array
from fwsim.numerics.streams import replicate_generator

_FAR = 5.0  # from the default start. Such a fit may be on a plateau, which a search is slow to leave
MOST_ARENAS = 20_000  # behind all the means of a table


@dataclass(frozen=True)
class Refits:
    """One candidate, fitted again to a batch by searches that start from a known fit."""

    problem: Problem
    optima: Optima

    @classmethod
    def of(cls, records: Records, candidate: Candidate, fitted: Fitted, peaks: Array | None = None) -> "Refits":
        """Each search starts from `fitted`, and from any `peaks`, as [peak, coordinate]."""
        problem = pose(Experiment(records, fitted.likelihood, fitted.random), candidate)
        point = point_at(problem.coordinates, fitted.values)[None]
        if peaks is None:
            known = point
        else:
            known = np.concatenate([point, peaks])
        starts = np.tile(known, (len(records.prey), 1, 1))
        if np.abs(point - problem.starts[0, 0]).max() > _FAR:
            starts = np.concatenate([starts, problem.starts[:, :1]], axis=1)
        return cls(problem, problem.minimise(np.arange(len(starts)), starts, 1e-4))


def can_simulate(records: Records) -> bool:
    return records.arenas.count is None or records.arenas.count.sum() <= MOST_ARENAS


def simulated_like(records: Records, fitted: Fitted, count: int) -> Records:
    """`records` is one data set. A row that is a mean is simulated arena by arena, and has an SE if it had one."""
    random = replicate_generator(SEED, "killrate replicas", seed_from(records.kills))
    mean = _means(records, fitted, count, random)
    sizes = records.arenas_in_row.round().astype(np.intp)
    row, first = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - sizes
    arenas = _drawn(records.rows(row), fitted, mean[..., row], random)
    kills = np.add.reduceat(arenas, first, axis=-1) / sizes
    if fitted.depletes:
        possible = np.minimum(kills, records.prey)
    else:
        possible = kills
    copies = replace(Records.join([records] * count), kills=possible)
    if records.se is None:
        return copies
    squares = np.add.reduceat((arenas - kills[..., row]) ** 2, first, axis=-1)
    return replace(copies, se=np.sqrt(squares / np.maximum(sizes * (sizes - 1), 1)) + 0 * records.se)


def _drawn(arenas: Records, fitted: Fitted, mean: Array, random: np.random.Generator) -> Array:
    effort = 1.0 if arenas.effort is None else arenas.effort
    if fitted.likelihood == "least_squares":
        # Normal, as the likelihood assumes. A study's gamma rates would hide scatter that grows with the mean.
        kills = random.normal(mean, fitted.dispersion(mean.shape[1])) * effort
    elif fitted.likelihood in ON_LOGS:
        kills = draw(fitted, arenas.prey[0], mean, random) * effort
    else:
        whole = np.ceil(arenas.prey[0])  # the mean number offered need not be
        scale = np.divide(arenas.prey[0], whole, out=np.ones(whole.shape), where=fitted.depletes & (whole > 0))
        kills = draw(fitted, whole, mean / scale, random) * scale
    return np.asarray(kills * arenas.is_observation)


def _means(records: Records, fitted: Fitted, count: int, random: np.random.Generator) -> Array:
    """[set, prey, row], with new effects of the blocks in each set."""
    _, prey, size = records.prey.shape
    if not fitted.random:
        return np.broadcast_to(fitted.mean(records), (count, prey, size))
    scores = random.standard_normal((count, sum(blocks.block_counts(records, fitted.random))))
    shifts = blocks.shifts_at(blocks.loadings(records, fitted.random, fitted.values), scores.T)
    every = records.rows(np.tile(np.arange(size), count))
    return fitted.mean(every, shifts).reshape(prey, count, size).swapaxes(0, 1)
