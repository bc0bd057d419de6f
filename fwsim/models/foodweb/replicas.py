"""Series that are simulated from a fit and observed as its data were, with the same candidate fitted to each."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb.draws import Draws
from fwsim.models.foodweb.fitted import Fitted
from fwsim.models.foodweb.observing import observe
from fwsim.models.foodweb.running import Course, Harvest, run
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.surveys.fitter import SurveyProblem
from fwsim.models.foodweb.surveys.observations import Observations
from fwsim.models.series_checks import Tame, simulations_for, tame_runs
from fwsim.models.time_series.fitted import REFITS
from fwsim.numerics import Array
from fwsim.statespace.refitting import Refitted


def refit(fitted: Fitted, values: Mapping[str, float]) -> Refitted | None:
    """Simulate series in which these values are true, and fit the same candidate to them. None if every run dies."""
    replicas = Replicas(fitted, REFITS, values)
    if len(replicas.tame.replicates) == 0:
        return None
    return replicas.refitted


class Replicas:
    """Series simulated from a fit.

    Each starts at the site's estimated abundances, with its covariates, gaps and efforts.
    """

    def __init__(self, fitted: Fitted, wanted: int | None = None, truth: Mapping[str, float] | None = None) -> None:
        """The `truth` is the fit's own estimates, by default."""
        self._truth = dict(truth or fitted.values)
        self.fitted = fitted
        series, seen = fitted.series, fitted.seen
        self._seed = fitted.seed
        self._rows = series.log_abundance.shape[1]
        self._wanted = wanted or simulations_for(self._rows)
        self._log_q = np.log([self._truth.get(f"q_{name}", 1.0) for name in seen.species])
        counted = fitted.abundances()[0]
        self._is_estimated = np.isfinite(counted)
        self._log_true = np.where(self._is_estimated, counted, fitted.problem.guess[0, :, : series.prey + 1])
        self._log_true -= self._log_q
        self._tried: list[Course] = []  # of replicates 1, 2, …, in batches

    @functools.cached_property
    def tame(self) -> Tame:
        """The runs that neither die out nor explode."""
        estimated = np.where(self._is_estimated, self._log_true, np.nan)

        def log_abundances(replicates: NDArray[np.int64]) -> Array:
            self._tried.append(self._course(replicates))
            return self._tried[-1].log_abundance

        return tame_runs(log_abundances, estimated, self._wanted)

    @functools.cached_property
    def series(self) -> Series:
        fitted, replicates = self.fitted, self.tame.replicates
        like, uses = fitted.series, fitted.seen.uses
        if not uses.kills:
            like = replace(like, kills=None, effort=None, rates=None)
        if not uses.diet:
            like = replace(like, log_diet=np.full(like.log_diet.shape, np.nan), diet_sd=None, items=None, shares=None)
        error = fitted.seen.fitting.counting_error
        course = Course.join(self._tried).take(replicates - 1)
        return observe(course, like, error, self._truth, self._draws(replicates))

    @functools.cached_property
    @np.errstate(all="ignore")  # a failed fit is NaN throughout
    def refitted(self) -> Refitted:
        fitted = self.fitted
        seen = Observations(self.series, fitted.row["data_model"], fitted.seen.fitting)
        problem = SurveyProblem(seen, fitted.candidate.response)
        truth = np.array([self._truth[name] for name in problem.equations.parameters])
        return Refitted.of(problem.engine, problem.box_of(fitted.candidate), truth)

    def _draws(self, replicates: NDArray[np.int64]) -> Draws:
        return Draws(self._seed, replicates, np.arange(self._rows))

    def _course(self, replicates: NDArray[np.int64]) -> Course:
        fitted, seen = self.fitted, self.fitted.seen
        columns = {effect.column: seen.columns[effect.column][0] for effect in fitted.web.effects}
        is_run = seen.steps.has_covariates[0] & (np.cumsum(seen.is_real[0]) > 0)
        shocks = self._draws(replicates).normals("checks", len(seen.species))
        durations = np.where(is_run, fitted.series.durations[0], 0.0)
        # Kills that are not seen and do nothing have no estimate, and any will do.
        values = {f"c{i + 1}": 1.0 for i in range(fitted.series.prey)} | self._truth
        with np.errstate(all="ignore"):
            return run(fitted.web, values, columns, self._log_true, durations, shocks, self._harvest())

    def _harvest(self) -> Harvest | None:
        """Take the same shares of the population as were taken in the data.

        The same numbers would often empty a run.
        """
        series, timing = self.fitted.series, self.fitted.seen.fitting.removal_timing
        if not self.fitted.seen.removed or series.removed is None:
            return None
        removed: Array = np.nan_to_num(series.removed[0])
        taken, present = np.maximum(removed, 0), np.exp(self._log_true)
        if timing == "end":
            present = np.roll(present, -1, axis=0) + taken
        return Harvest(np.minimum(removed, 0), np.minimum(taken / present, 0.999), timing)
