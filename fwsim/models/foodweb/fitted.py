"""What one row of results implies for the series that it was fitted to."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fwsim.models.base import Row
from fwsim.models.checks import seed_from
from fwsim.models.foodweb import quantities
from fwsim.models.foodweb.coordinates import knees_for
from fwsim.models.foodweb.futures import future
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import MAX_SURVEY_PREY, FoodWebFitting
from fwsim.models.foodweb.surveys.fitter import Solver
from fwsim.models.foodweb.terms import Candidate
from fwsim.models.foodweb.web import DURATION, removed_column
from fwsim.models.time_series.fitted import FittedSeries, Future, mean_over
from fwsim.numerics import Array
from fwsim.statespace.coordinates import Scale
from fwsim.statespace.draws import Draws, Optimum
from fwsim.statespace.equations import Data
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.filtering import Predictions, predict
from fwsim.statespace.importance import Sampled, sampled_loglik
from fwsim.statespace.problem import Problem, hidden_states
from fwsim.statespace.smoothing import Smoothed, smooth_at

_SAME_MODE = 0.05  # in log-likelihood
_LEAST_LEFT = 1e-6  # by a removal, in a draw of what was there before it


class Fitted(FittedSeries):
    """One fit, with the engine's equations, data and values rebuilt from its row. Arrays have no axis of series."""

    def __init__(self, series: Series, row: Row, fitting: FoodWebFitting) -> None:
        super().__init__(row, fitting.intervals, seed_from(series.log_abundance))
        self.series, self.candidate = series, Candidate.named(row["candidate"])
        self._solver = Solver(series, row["data_model"], fitting)
        self.problem = self._solver.problem(self.candidate.response)
        self.seen, self.web = self.problem.seen, self.problem.web
        absent = self.problem.absent(self.candidate)
        values = {**row, **absent}
        self.values = {name: values[name] for name in self.problem.equations.parameters}

    @property
    def has_hidden_states(self) -> bool:
        return bool(hidden_states(self.problem.data).any())

    @functools.cached_property
    def smoothed(self) -> Smoothed:
        """The states given the whole series. If they have several modes, this is the one that the fit found."""
        smoothed = self._smooth(self.problem.data, None)
        if self.row.get("loglik") is not None and not abs(smoothed.loglik[0] - self.row["loglik"]) < _SAME_MODE:
            for candidate in self._solver.fitting.chosen:
                self._solver.solution(candidate)
            smoothed = self._smooth(self.problem.data, self._solver.solution(self.candidate).states)
        return smoothed

    def _smooth(self, data: Data, mode: Array | None) -> Smoothed:
        """Estimate the states, starting from `mode` if it is given. `data` may begin with extra, empty rows."""
        coordinates, values = self.problem.box.coordinates, np.array([list(self.values.values())], np.float64)
        guess = self.problem.guess
        if mode is not None:
            guess = np.where(np.isnan(mode), guess, mode)
        guess = np.pad(guess, [(0, 0), (data.known.shape[1] - guess.shape[1], 0), (0, 0)], "edge")
        engine = Problem(self.problem.equations, data, coordinates.scales, guess)
        smoothed = smooth_at(engine, coordinates, values, coordinates.are(Scale.SD) & (mode is None))
        return smoothed._replace(loglik=smoothed.loglik + self.seen.constant)

    def sampled_loglik(self) -> Sampled | None:
        if not self.has_hidden_states:
            return None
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

    @property
    def likeliest_states(self) -> Array:
        """[1, row, state], in logs: the estimated states if any is hidden, and otherwise the counts."""
        if self.has_hidden_states:
            return self.smoothed.mean
        return self.problem.data.known

    @functools.cached_property
    def predictions(self) -> Predictions:
        """The prediction of each row from the rows before it."""
        return predict(self.problem.equations, self.problem.data, self.values, self.likeliest_states)

    def count_residuals(self) -> Array:
        """Return each count's error of prediction, in SDs, as [row, species].

        Of repeated whole counts, the first is used.
        """
        found, columns = self.predictions.residuals, []
        for name in self.seen.species:
            of_species = [found[key][0] for key in (name, f"{name} count", f"{name} count 0") if key in found]
            columns.append(np.fmax.reduce(of_species))  # a row has at most one of them
        is_counted = ~np.isnan(self.series.counts[0]).all(axis=1)
        return np.where(is_counted, np.column_stack(columns), np.nan)

    @property
    def as_counted(self) -> list[str]:
        """For each species, the expression that its count measures: the state, or what a removal has left of it."""
        if self.seen.fitting.removal_timing == "end":
            return [self.web.after_removal(name) for name in self.seen.species]
        return self.seen.species

    def expected_counts(self, z: float = 0.0) -> Array:
        """[row, species]: the log of each, as predicted from the steps before, and moved by `z` of its SDs."""
        logs = self.predictions.state_mean[0] + z * self.predictions.state_sd[0]
        with np.errstate(invalid="ignore"):
            return np.log(self.at_states(self.as_counted, dict(zip(self.web.moves, np.exp(logs).T, strict=True))))

    def abundances(self) -> tuple[Array, Array]:
        """The mean and SD of the log of what each count is of, [row, species]."""
        species, counted = self.seen.species, self.at_states(self.as_counted)
        if not self.has_hidden_states:
            return np.log(counted), np.zeros(counted.shape)
        before = np.exp(self.log_states[:, : len(species)])
        return np.log(counted), self.smoothed.sd[0, :, : len(species)] * before / counted

    def at_states(self, texts: Sequence[str], changes: Mapping[str, ArrayLike] | None = None) -> Array:
        """Evaluate expressions in the web's names at the estimated states, as [row, expression]."""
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

    @property
    def ordinary_step(self) -> dict[str, ArrayLike]:
        """The inputs of a step of the usual length, with no removal and no effect of any covariate."""
        inputs: dict[str, ArrayLike] = {DURATION: 1.0}
        inputs |= {effect.column: 0.0 for effect in self.web.effects}
        inputs |= {removed_column(name): 0.0 for name in self.web.removed}
        return inputs

    def response_curve(self, abundances: Array) -> Array:
        """Return the kills per predator in an ordinary step, [point, prey], at abundances [point, species]."""
        changes = self.ordinary_step | dict(zip(self.seen.species, abundances.T, strict=True))
        return self.at_states([self.web.kill_rate(i + 1) for i in range(self.series.prey)], changes)

    # What follows from it

    @functools.cached_property
    def _filled_in(self) -> "Fitted":
        """The same fit, with missing exact counts estimated. Means and projections need the steps that it left out."""
        series, fitting = self.series, self.seen.fitting
        if self.seen.integrates or np.isfinite(series.log_abundance).all() or series.prey > MAX_SURVEY_PREY:
            return self
        exact = replace(series, log_counts=None, count_sd=np.zeros(series.log_abundance[:, :, None].shape))
        filled = Fitted(exact, {**self.row, "loglik": None}, fitting.model_copy(update={"counting_error": "known"}))
        if np.isfinite(filled.smoothed.loglik[0]):
            return filled
        return self

    @functools.cached_property
    def optimum(self) -> Optimum:
        fit = self._filled_in
        problem, values = fit.problem, np.array([list(self.values.values())], np.float64)
        states = np.where(np.isnan(problem.data.known[0]), problem.guess[0], problem.data.known[0])
        if fit.has_hidden_states:
            states = np.where(problem.data.is_real[0, :, None], fit.smoothed.mean[0], states)
        box = problem.box_of(self.candidate)
        return Optimum(problem.equations, problem.data, box, values, states, knees_for(box.coordinates))

    def in_draws(self, draws: Draws, texts: Sequence[str]) -> list[Array]:
        """Expressions in the names of the web, each [draw, row]."""
        columns = {name: column[0] for name, column in self._filled_in.seen.columns.items()}
        return draws.of([self.web.parsed(text) for text in texts], list(self.web.moves), columns)

    def quantities_in(self, draws: Draws) -> dict[str, Array]:
        texts, is_used = quantities.in_each_step(self.web), self._filled_in.seen.steps.is_used[0]
        means = (mean_over(each, is_used) for each in self.in_draws(draws, list(texts.values())))
        return dict(zip(texts, means, strict=True)) | quantities.levels_alone(draws.values, self.series.prey)

    @property
    def inferred_rates(self) -> dict[str, str]:
        """Kills measure the rates directly. The share killed is tested, since it is free of a run's own abundances."""
        if self.seen.uses.kills:
            return {}
        prey = range(1, self.series.prey + 1)
        return {f"{kind}{i}": f"predation_rate{i}" for kind in quantities.OF_EACH_STEP for i in prey}

    def future(self, row: int, levers: Mapping[str, Array], shares: Mapping[str, float]) -> Future:
        assert self.draws is not None
        log_start = self.draws.log_states[:, row].copy()
        for place, counted in enumerate(self.in_draws(self.draws, self.as_counted)):
            log_start[:, place] = np.log(np.maximum(counted[:, row], _LEAST_LEFT * np.exp(log_start[:, place])))
        return future(self.web, self.series, row, log_start, levers, shares, self.seen.fitting.removal_timing)


def measured_kills(series: Series) -> Array | None:
    """Return the measured kills per predator per step, as [row, prey], or None if the series has none."""
    if series.kills is not None and series.effort is not None:
        effort = np.where(series.effort[0] > 0, series.effort[0], np.nan)
        return np.asarray(series.kills[0] / effort[:, None])
    if series.rates is not None:
        return np.asarray(series.rates[0])
    return None


def measured_diets(series: Series) -> Array:
    """Shares of the kills, [row, prey]."""
    amounts = series.diet_amounts[0]
    with np.errstate(invalid="ignore"):
        return np.asarray(amounts / amounts.sum(axis=1, keepdims=True))
