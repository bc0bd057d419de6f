"""What the Bayesian models have in common towards the study engine and `fwsim fit`."""

import dataclasses
import logging
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from fwsim.errors import InputError
from fwsim.models.base import Estimate, Fits
from fwsim.models.bayes import require_numpyro
from fwsim.models.bayes.draws import Health, NoStartError
from fwsim.models.table_fit import Data, Group, Result, TableFit
from fwsim.tables.sheet import Sheet, counted
from fwsim.tables.table import Key, Table

log = logging.getLogger(__name__)

_MOST_GROUPS, _MOST_IN_OVERVIEW = 2000, 50


class PosteriorFit(TableFit[Data, Result]):
    """Samples one or more posteriors for each group. Its options include those of `Sampling`."""

    most_in_full = 12
    progress_unit = "steps"
    brief_headings: Sequence[str]

    @abstractmethod
    def health(self, result: Result) -> list[Health]:
        """Of each posterior."""

    @abstractmethod
    def in_brief(self, group: Group[Data, Result]) -> Iterable[Sequence[str]]:
        """The group's main estimates, under `brief_headings`, for when there are too many groups to print in full."""

    def split(self) -> dict[Key, Table]:
        return within_limit(self.request.groups())

    def steps(self, data: Data) -> int:
        return int(self.options.chains * (self.options.warmup + self.options.draws))

    def fit_all(self, data_sets: Sequence[Data]) -> Iterator[Result]:
        require_numpyro()
        chains, steps = self.options.chains, f"{self.options.warmup + self.options.draws:,}"
        log.info("Sampling %s, with %d chains of %s steps.", counted(len(data_sets), "data set"), chains, steps)
        return super().fit_all(data_sets)

    def overview(self, groups: Sequence[Group[Data, Result]]) -> Iterator[Sheet]:
        if len(groups) > self.most_in_full:
            shown, by = groups[:_MOST_IN_OVERVIEW], self.request.by
            rows = [
                [*group.key, *row, self.health(group.result)[-1].verdict]
                for group in shown
                for row in self.in_brief(group)
            ]
            title = f"Posterior medians and 95% intervals for {len(shown)} of {len(groups):,} groups"
            yield Sheet(title, [*by, *self.brief_headings, "sampling"], rows, len(by) + 1, "--out writes every fit.")

    def sampling_verdict(self, groups: Sequence[Group[Data, Result]]) -> str:
        """A sentence to open a conclusion with, or nothing if every chain has converged."""
        every = [health for group in groups for health in self.health(group.result)]
        if not (failed := sum(health.has_failed for health in every)):
            return ""
        which = "" if len(every) == 1 else f" in {failed:,} of {len(every):,} fits"
        return f"The sampling has not converged{which}, so do not trust these numbers yet. "

    def common_remarks(self, groups: Sequence[Group[Data, Result]]) -> Iterator[str]:
        if len(groups) > self.most_in_full:
            verdicts = [health.verdict for group in groups for health in self.health(group.result)]
            yield (
                f"Of {len(verdicts):,} fits, {verdicts.count('failed'):,} should not be trusted, and "
                f"{verdicts.count('check'):,} more should be checked: see rhat, ess and divergences in --out."
            )


def within_limit(groups: dict[Key, Table]) -> dict[Key, Table]:
    if len(groups) > _MOST_GROUPS:
        raise InputError(f"--by makes {len(groups):,} groups, and the limit is {_MOST_GROUPS:,}. Split the table.")
    return groups


def fit_each(data_sets: Sequence[Data], fit: Callable[[Data], Fits], candidate: str, data_model: str) -> Fits:
    """Fit a study's data sets one by one, and join the results into a batch. `fit` returns scalars."""
    every = []
    for data in data_sets:
        try:
            every.append(fit(data))
        except NoStartError:
            every.append(Fits(candidate, np.nan, 0, 0, {}, "no_start"))

    def stacked(name: str) -> Estimate:
        parts = (dataclasses.astuple(each.estimates.get(name, Estimate(np.nan))) for each in every)
        return Estimate(*map(np.array, zip(*parts, strict=True)))

    widest = max(every, key=lambda each: len(each.estimates))
    k, n_obs, status = (np.array([getattr(each, field) for each in every]) for field in ("k", "n_obs", "status"))
    extras = {name: np.array([each.extras.get(name, np.nan) for each in every]) for name in widest.extras}
    estimates = {name: stacked(name) for name in widest.estimates}
    return Fits(candidate, np.nan, k, n_obs, estimates, status, data_model, extras)
