"""What one row of results implies for the series that it was fitted to."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fwsim.models.base import Row
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.models.foodweb.surveys.fitter import Solver
from fwsim.models.foodweb.terms import Candidate
from fwsim.models.foodweb.web import DURATION, removed_column
from fwsim.numerics import Array
from fwsim.statespace.coordinates import Scale
from fwsim.statespace.equations import Data
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.filtering import Predictions, predict
from fwsim.statespace.importance import Sampled, sampled_loglik
from fwsim.statespace.problem import Problem, hidden_states
from fwsim.statespace.smoothing import Smoothed, smooth_at

_SAME_MODE = 0.05  # in log-likelihood


def best_fits(rows: Sequence[Row]) -> list[Row]:
    """The winner under each data model. The last used the most data."""
    return list({row["data_model"]: row for row in rows if row["delta"] == 0}.values())


class Fitted:
    """From a row of results back to the engine's equations, data and values. Arrays have no axis of series."""

    def __init__(self, series: Series, row: Row, fitting: FoodWebFitting) -> None:
        self.series, self.row, self.candidate = series, row, Candidate.named(row["candidate"])
        self._solver = Solver(series, row["data_model"], fitting)
        self.problem = self._solver.problem(self.candidate.response)
        self.seen, self.web = self.problem.seen, self.problem.web
        absent = self.problem.absent(self.candidate)
        self.values = {
            name: absent[name] if name in absent else row[name] for name in self.problem.equations.parameters
        }

    @property
    def has_hidden_states(self) -> bool:
        return bool(hidden_states(self.problem.data).any())

    @functools.cached_property
    def smoothed(self) -> Smoothed:
        """Where the states have several modes, it is the one that the fit found."""
        smoothed = self._smooth(self.problem.data, None)
        if self.row.get("loglik") is not None and not abs(smoothed.loglik[0] - self.row["loglik"]) < _SAME_MODE:
            for candidate in self._solver.fitting.chosen:
                self._solver.solution(candidate)
            smoothed = self._smooth(self.problem.data, self._solver.solution(self.candidate).states)
        return smoothed

    def _smooth(self, data: Data, mode: Array | None) -> Smoothed:
        """The data may have empty rows before their own."""
        coordinates, values = self.problem.box.coordinates, np.array([list(self.values.values())], np.float64)
        guess = self.problem.guess if mode is None else np.where(np.isnan(mode), self.problem.guess, mode)
        guess = np.pad(guess, [(0, 0), (data.known.shape[1] - guess.shape[1], 0), (0, 0)], "edge")
        engine = Problem(self.problem.equations, data, coordinates.scales, guess)
        smoothed = smooth_at(engine, coordinates, values, coordinates.are(Scale.SD) & (mode is None))
        return smoothed._replace(loglik=smoothed.loglik + self.seen.constant)

    def sampled_loglik(self) -> Sampled:
        smoother = functools.partial(self._smooth, mode=self.smoothed.mean)
        found = sampled_loglik(self.problem.equations, self.problem.data, self.values, smoother)
        return found._replace(loglik=found.loglik + float(self.seen.constant[0]))

    @functools.cached_property
    def log_states(self) -> Array:
        """[row, state]: the species, in the units of their columns, and then any recruits that wait."""
        if self.has_hidden_states:
            return np.asarray(self.smoothed.mean[0])
        is_counted = self.seen.is_real[0, :, None] & np.isfinite(self.series.log_abundance[0])
        return np.where(is_counted, self.problem.data.known[0], np.nan)

    @functools.cached_property
    def predictions(self) -> Predictions:
        mode = self.smoothed.mean if self.has_hidden_states else self.problem.data.known
        return predict(self.problem.equations, self.problem.data, self.values, mode)

    def count_residuals(self) -> Array:
        """[row, species], one step ahead and in SDs. Of repeats that are whole counts, the first's."""
        found, columns = self.predictions.residuals, []
        for name in self.seen.species:
            own = [found[key][0] for key in (name, f"{name} count", f"{name} count 0") if key in found]
            columns.append(np.fmax.reduce(own))  # a row has at most one of them
        is_counted = ~np.isnan(self.series.counts[0]).all(axis=1)
        return np.where(is_counted, np.column_stack(columns), np.nan)

    def abundances(self) -> tuple[Array, Array]:
        """The mean and SD of the log of what each count is of, [row, species]."""
        species, is_after = self.seen.species, self.seen.fitting.removal_timing == "end"
        counted = self.at_states([self.web.after_removal(name) if is_after else name for name in species])
        if not self.has_hidden_states:
            return np.log(counted), np.zeros(counted.shape)
        before = np.exp(self.log_states[:, : len(species)])
        return np.log(counted), self.smoothed.sd[0, :, : len(species)] * before / counted

    def at_states(self, texts: Sequence[str], changes: Mapping[str, ArrayLike] | None = None) -> Array:
        """Expressions in the names of the web, as [row, expression]."""
        values: dict[str, ArrayLike] = {name: column[0] for name, column in self.seen.columns.items()}
        values |= dict(zip(self.web.moves, np.exp(self.log_states).T, strict=True)) | self.values | dict(changes or {})
        return np.column_stack(np.broadcast_arrays(*evaluate([self.web.parsed(text) for text in texts], values)))

    def value_of(self, text: str, values: Mapping[str, ArrayLike]) -> Array:
        """An expression in the names of the web, at the estimates. `values` holds the states and the columns."""
        with np.errstate(all="ignore"):
            return np.asarray(evaluate([self.web.parsed(text)], {**values, **self.values})[0])

    def kill_rates(self) -> Array | None:
        """Per predator per step, as [row, prey]. None for a candidate that has no kills."""
        if not self.web.has_kills:
            return None
        rates = self.at_states([self.web.kill_rate(i + 1) for i in range(self.series.prey)])
        return np.where(self.seen.steps.has_covariates[0, :, None], rates, np.nan)

    def response_curve(self, abundances: Array) -> Array:
        """Kills per predator in one step, [point, prey], at abundances [point, species], with no covariate's effect."""
        changes: dict[str, ArrayLike] = dict(zip(self.seen.species, abundances.T, strict=True))
        changes |= {each.column: 0.0 for each in self.web.effects} | {DURATION: 1.0}
        changes |= {removed_column(name): 0.0 for name in self.web.removed}
        return self.at_states([self.web.kill_rate(i + 1) for i in range(self.series.prey)], changes)


def fitted_states(series: Series, row: Row, fitting: FoodWebFitting) -> tuple[Array, Array]:
    """The mean and SD of each log abundance, [row, species]. Exact counts are their own."""
    return Fitted(series, row, fitting).abundances()


def measured_kills(series: Series) -> Array | None:
    """Per predator per step, [row, prey]."""
    if series.kills is None or series.effort is None:
        return None if series.rates is None else series.rates[0]
    return np.asarray(series.kills[0] / np.where(series.effort[0] > 0, series.effort[0], np.nan)[:, None])
