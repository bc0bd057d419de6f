"""All that `fwsim fit` works out for one group of consumers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fwsim.models.mixing import comparison
from fwsim.models.mixing.comparison import Standing
from fwsim.models.mixing.diets import Reporting
from fwsim.models.mixing.fitter import Fit, Sampled, has_covariance, reduce_draws, sample_mixture
from fwsim.models.mixing.hull import distances_from_hull
from fwsim.models.mixing.inputs import Room
from fwsim.models.mixing.mixture import Mixture
from fwsim.models.mixing.predictive import Check, check_fit, leave_one_out_densities
from fwsim.models.mixing.settings import MixingOptions, Priors
from fwsim.numerics import Array
from fwsim.numerics.workers import available_cpus
from fwsim.tables import Table

FAR_FROM_HULL = 2.0  # SDs of the sources


@dataclass(frozen=True)
class Problem:
    rows: Table
    mixtures: Mapping[str, Mixture]  # one for each candidate that can be fitted
    left_out: Mapping[str, str] = field(default_factory=dict)  # the others, with the reason


class Rival(NamedTuple):
    name: str
    fit: Fit
    standing: Standing


@dataclass(frozen=True)
class Result:
    fit: Fit  # the best, if there are rivals
    check: Check
    distances: Array  # [consumer]: from the hull of its sources
    ranking: list[Rival]  # empty unless models are compared


def misses_sources(check: Check, distances: Array) -> bool:
    """A few consumers can pass the check however far out they lie, because their variance grows to reach them."""
    return "mean" in check.failures or bool(np.median(distances) > FAR_FROM_HULL)


def fits_badly(check: Check, distances: Array) -> bool:
    return misses_sources(check, distances) or bool(check.failures)


def solve(
    problem: Problem, options: MixingOptions, priors: Priors, reporting: Reporting, on_steps: Callable[[int], object]
) -> Result:
    mixtures, threads = list(problem.mixtures.values()), min(available_cpus(), options.chains)

    def sample(mixture: Mixture, room: Room | None = None) -> Sampled:
        return sample_mixture(
            mixture, options, options.seed, priors=priors, room=room, on_steps=on_steps, threads=threads
        )

    distances = distances_from_hull(mixtures[0])
    if not options.compares:
        sampled = sample(mixtures[0])
        return Result(reduce_draws(sampled, reporting), check_fit(sampled), distances, [])
    fits, checks, scores = [], [], []
    for mixture in mixtures:
        sampled = sample(mixture, comparison.room_for(mixture, mixtures, has_covariance(mixture, options)))
        fits.append(reduce_draws(sampled, reporting))
        checks.append(check_fit(sampled))
        densities = leave_one_out_densities(sampled, comparison.DRAWS_USED)
        scores.append(comparison.psis_loo(densities, min(max(fits[-1].health.ess, 1) / len(densities), 1)))
    standings = comparison.standings(scores, [not fit.health.has_failed for fit in fits])
    order = sorted(range(len(fits)), key=lambda i: (-standings[i].weight, standings[i].delta))
    rivals = list(map(Rival, problem.mixtures, fits, standings))
    return Result(fits[order[0]], checks[order[0]], distances, [rivals[i] for i in order])
