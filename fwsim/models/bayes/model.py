"""What the Bayesian models share in their dealings with studies and with `fwsim fit`."""

import dataclasses
import logging
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from fwsim.errors import InputError
from fwsim.models.base import Estimate, Fits
from fwsim.models.bayes import require_numpyro
from fwsim.models.bayes.draws import DIAGNOSTIC_TERMS, Health, NoStartError
from fwsim.models.glossary import Term
from fwsim.models.table_fit import Data, Group, Result, TableFit
from fwsim.tables.sheet import Sheet, counted
from fwsim.tables.table import Key, Table

log = logging.getLogger(__name__)

_MOST_GROUPS = 2000
_MOST_IN_OVERVIEW = 50
_ESTIMATES = Term(
    r"\(95% interval |\(\d+% to \d+%\)",
    "Estimates are posterior medians, and the ranges in brackets are 95% credible intervals.",
)


class PosteriorFit(TableFit[Data, Result]):
    """Samples one or more posteriors for each group. Its options include those of `Sampling`."""

    most_in_full = 12
    progress_unit = "steps"
    overview_headings: Sequence[str]

    @abstractmethod
    def health(self, result: Result) -> list[Health]:
        """Return the sampling diagnostics of each posterior in a result."""

    @abstractmethod
    def overview_rows(self, group: Group[Data, Result]) -> Iterable[Sequence[str]]:
        """Return a group's main estimates, for when there are too many groups to print each in full."""

    @abstractmethod
    def overview_note(self, groups: Sequence[Group[Data, Result]]) -> str:
        """Say what the estimates in `overview_rows` are, with their units."""

    def terms(self) -> Iterable[Term]:
        return [*super().terms(), _ESTIMATES, *DIAGNOSTIC_TERMS]

    def split(self) -> dict[Key, Table]:
        return within_limit(self.request.groups())

    def steps(self, data: Data) -> int:
        return int(self.options.chains * (self.options.warmup + self.options.draws))

    def fit_all(self, data_sets: Sequence[Data]) -> Iterator[Result]:
        require_numpyro()
        iterations = self.options.warmup + self.options.draws
        log.info(
            "Sampling %s, with %d chains of %s steps.",
            counted(len(data_sets), "data set"),
            self.options.chains,
            f"{iterations:,}",
        )
        return super().fit_all(data_sets)

    def overview(self, groups: Sequence[Group[Data, Result]]) -> Iterator[Sheet]:
        if len(groups) <= self.most_in_full:
            return
        shown = groups[:_MOST_IN_OVERVIEW]
        rows = []
        for group in shown:
            verdict = self.health(group.result)[-1].verdict
            rows += [[*group.key, *row, verdict] for row in self.overview_rows(group)]
        yield Sheet(
            f"Posterior medians and 95% intervals for {len(shown)} of {len(groups):,} groups",
            [*self.request.by, *self.overview_headings, "sampling"],
            rows,
            labels=len(self.request.by) + 1,
            note=f"{self.overview_note(groups)} The last column says whether the sampler's diagnostics are good (ok), "
            "doubtful (check) or bad (failed). --out writes every fit.",
        )

    def sampling_verdict(self, groups: Sequence[Group[Data, Result]]) -> str:
        """Return a sentence to open a conclusion with, or an empty string if every fit has converged."""
        diagnostics = [health for group in groups for health in self.health(group.result)]
        failed = sum(health.has_failed for health in diagnostics)
        if not failed:
            return ""
        if len(diagnostics) == 1:
            return "The sampling has not converged, so do not trust these numbers yet. "
        return (
            f"The sampling has not converged in {failed:,} of {len(diagnostics):,} fits, so do not trust these "
            "numbers yet. "
        )

    def common_remarks(self, groups: Sequence[Group[Data, Result]]) -> Iterator[str]:
        if len(groups) > self.most_in_full:
            verdicts = [health.verdict for group in groups for health in self.health(group.result)]
            yield (
                f"The sampling failed in {verdicts.count('failed'):,} of the {len(verdicts):,} fits, and is doubtful "
                f"in {verdicts.count('check'):,}. The columns rhat, ess and divergences of --out have the details."
            )


def within_limit(groups: dict[Key, Table]) -> dict[Key, Table]:
    """Return the groups unchanged, or refuse them if they are too many to sample."""
    if len(groups) > _MOST_GROUPS:
        raise InputError(f"--by makes {len(groups):,} groups, and the limit is {_MOST_GROUPS:,}. Split the table.")
    return groups


def fit_each(data_sets: Sequence[Data], fit: Callable[[Data], Fits], candidate: str, data_model: str) -> Fits:
    """Fit a study's data sets one by one, and join the results into a batch. `fit` returns scalars."""
    results = []
    for data in data_sets:
        try:
            results.append(fit(data))
        except NoStartError:
            results.append(Fits(candidate, np.nan, 0, 0, {}, "no_start"))

    def stacked(name: str) -> Estimate:
        parts = (dataclasses.astuple(result.estimates.get(name, Estimate(np.nan))) for result in results)
        return Estimate(*map(np.array, zip(*parts, strict=True)))

    fullest = max(results, key=lambda result: len(result.estimates))  # a fit that could not start has no estimates
    k = np.array([result.k for result in results])
    n_obs = np.array([result.n_obs for result in results])
    status = np.array([result.status for result in results])
    extras = {name: np.array([result.extras.get(name, np.nan) for result in results]) for name in fullest.extras}
    estimates = {name: stacked(name) for name in fullest.estimates}
    return Fits(candidate, np.nan, k, n_obs, estimates, status, data_model, extras)
