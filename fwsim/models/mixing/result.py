"""All that `fwsim fit` works out for one group of consumers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fwsim.models.mixing import comparison
from fwsim.models.mixing.comparison import Standing
from fwsim.models.mixing.diet_errors import FitErrors, errors_of_fit
from fwsim.models.mixing.diets import Reporting, places_of_groups
from fwsim.models.mixing.fitter import Fit, Sampled, has_covariance, reduce_draws, sample_mixture
from fwsim.models.mixing.inputs import Padding
from fwsim.models.mixing.mixture import Mixture
from fwsim.models.mixing.predictive import Check, check_fit, leave_one_out_densities
from fwsim.models.mixing.settings import MixingOptions, Priors
from fwsim.numerics.workers import available_cpus
from fwsim.tables import Table

_DRAWS_KEPT = 400


@dataclass(frozen=True)
class Problem:
    """One group of consumers, ready to be fitted."""

    rows: Table
    mixtures: Mapping[str, Mixture]  # one for each candidate that can be fitted
    left_out: Mapping[str, str] = field(default_factory=dict)  # the others, with the reason


class Rival(NamedTuple):
    """One candidate in a comparison."""

    name: str
    fit: Fit
    standing: Standing
    check: Check | None


@dataclass(frozen=True)
class Result:
    fit: Fit  # the best, if there are rivals
    check: Check | None  # None with --checks none
    ranking: list[Rival]  # empty unless models are compared
    sampled: Sampled  # a few draws of `fit`, for its predictions
    errors: FitErrors | None = None  # only for --diet-out

    @property
    def failures(self) -> list[str]:
        """The names of the checks that failed."""
        if self.check is None:
            return []
        return self.check.failures


def solve(
    problem: Problem,
    options: MixingOptions,
    priors: Priors,
    reporting: Reporting,
    on_steps: Callable[[int], object],
    is_checked: bool = True,
) -> Result:
    """Fit and check each candidate, and rank them if they are compared."""
    mixtures = list(problem.mixtures.values())
    threads = min(available_cpus(), options.chains)

    def check(sampled: Sampled) -> Check | None:
        if not is_checked:
            return None
        return check_fit(sampled)

    def sample(mixture: Mixture, padding: Padding | None = None) -> Sampled:
        return sample_mixture(
            mixture, options, options.seed, priors=priors, padding=padding, on_steps=on_steps, threads=threads
        )

    if not options.compares:
        sampled = sample(mixtures[0])
        fit = reduce_draws(sampled, reporting)
        errors = None
        if options.diet_out is not None:
            errors = errors_of_fit(sampled, fit.draws, places_of_groups(fit.mixture))
        return Result(fit, check(sampled), [], sampled.thinned(_DRAWS_KEPT), errors)
    fits, checks, scores, kept = [], [], [], []
    for mixture in mixtures:
        sampled = sample(mixture, comparison.padding_for(mixture, mixtures, has_covariance(mixture, options)))
        fits.append(reduce_draws(sampled, reporting))
        checks.append(check(sampled))
        kept.append(sampled.thinned(_DRAWS_KEPT))
        densities = leave_one_out_densities(sampled, comparison.DRAWS_USED)
        efficiency = min(max(fits[-1].health.ess, 1) / len(densities), 1)
        scores.append(comparison.psis_loo(densities, efficiency))
    standings = comparison.standings(scores, [not fit.health.has_failed for fit in fits])
    order = sorted(range(len(fits)), key=lambda i: (-standings[i].weight, standings[i].delta))
    rivals = list(map(Rival, problem.mixtures, fits, standings, checks))
    best = order[0]
    return Result(fits[best], checks[best], [rivals[i] for i in order], kept[best])
