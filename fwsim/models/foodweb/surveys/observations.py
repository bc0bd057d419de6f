"""What a batch of surveys saw, under one data model: the engine's data, and each column's distribution."""

import functools
import itertools
import math
import warnings
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb.indices import rough_log_q
from fwsim.models.foodweb.responses import species_names
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting
from fwsim.models.foodweb.steps import Steps, is_survey
from fwsim.models.foodweb.surveys.distributions import QuasiPoisson, QuasiSplit, Scatter, Split, Tether
from fwsim.models.foodweb.web import DURATION, Web, effects_of, removed_column
from fwsim.numerics import Array
from fwsim.numerics.criteria import LOG_2PI
from fwsim.numerics.vector_math import portable_exp, portable_log
from fwsim.statespace.distributions import BetaBinomial, Censored, Distribution, NegativeBinomial, Normal
from fwsim.statespace.equations import Data, Observation
from fwsim.statespace.expressions import ONE, ZERO, Expression, log, symbol, total
from fwsim.statespace.guessing import interpolated

LEAST_ZERO_SD = 0.2  # Laplace's method needs the edge of a detection limit to be soft
_NO_ERROR = 1e-5  # a count with this SD or less is exact
_ALL_BUT_EXACT = 1e-4  # the SD of an exact count that does not give its state
_SURVIVORS = 0.2  # a guess at a state leaves at least this share of a removal behind

Maker: TypeAlias = Callable[[Web], Distribution]  # gives a column's distribution under any form of the food web


def diet_biases(prey: int) -> list[str]:
    """The factor by which every diet overstates each later prey, against the first."""
    return [f"diet_bias{i}" for i in range(2, prey + 1)]


class Observations:
    """Arrays are [series, row] unless they say otherwise."""

    def __init__(self, series: Series, data_model: str, fitting: FoodWebFitting) -> None:
        self.series, self.fitting, self.uses = series, fitting, DATA_MODELS[data_model]
        self.species, self.integrates = species_names(series.prey), is_survey(series, data_model, fitting)
        self.steps = Steps(series, fitting, self.integrates)
        self.is_real = self.steps.is_real
        self.removed: tuple[str, ...] = ()
        if fitting.removals:
            self.removed = tuple(itertools.compress(self.species, series.has_removals))

        self.sds: list[str] = []  # the parameters that these distributions add
        self.samples: dict[str, Array] = {}  # [series]: the observations behind an SD of diets or rates
        self.constant = np.zeros(len(series))  # the part of the log-likelihood that no fit changes
        self.n_obs = -self.steps.is_first.sum(axis=(1, 2))  # a state that follows from none uses one up
        self.columns: dict[str, Array] = {}
        self._distributions: dict[str, Maker] = {}

        logs = self._rough_log_counts()
        self.log_mean = _log_mean(logs, self.is_real)  # [series, species], in the columns' units
        self.log_kill_rate = self._log_kill_rate()
        self.log_q = rough_log_q(series, fitting, self.log_mean, self.log_kill_rate)
        self._add_inputs()
        self._known, self._guess = self._add_counts(logs)
        if self.uses.diet:
            self._add_diet()
        if self.uses.kills:
            self._add_kills()
        self.n_obs = np.maximum(self.n_obs, 0)

    @functools.cached_property
    def residuals(self) -> Array:
        """[series, species]: the steps that end in a count which says more than that it is below a limit."""
        is_counted = ~np.isnan(self.series.counts).all(axis=2)
        if not self.fitting.has_counts:
            is_counted = np.isfinite(self.series.log_abundance)
        return np.asarray((is_counted & np.roll(self.steps.is_linked, 1, axis=1)).sum(axis=1), float)

    @property
    def is_exact(self) -> NDArray[np.bool_]:
        """[species]: whether its counts are."""
        return np.array([not any(key.startswith(f"{name} count") for key in self.columns) for name in self.species])

    def of(self, web: Web) -> tuple[Observation, ...]:
        return tuple(Observation(column, make(web)) for column, make in self._distributions.items())

    def data_for(self, web: Web) -> tuple[Data, Array]:
        """With a guess at the states. Recruits that would come from before a series began are pinned, and unused."""
        steps, waits = self.steps, np.arange(1, web.waiting + 1)
        recruits = np.repeat(self._guess[..., -1:] - self.log_q[:, None, -1:] - 1.0, web.waiting, axis=2)
        known = np.dstack([self._known, np.where(steps.age[..., None] < waits, recruits, np.nan)])
        is_linked = np.dstack([steps.is_linked, steps.is_used[..., None] & (steps.age[..., None] >= waits - 1)])
        return Data(self.columns, known, is_linked, self.is_real), np.dstack([self._guess, recruits])

    def _input(self, column: str, values: Array, is_positive: bool = False) -> Expression:
        """Add a column that is only read, and return its symbol."""
        self.columns[column] = np.broadcast_to(values, self.is_real.shape)
        return symbol(column, is_positive)

    def _observe(self, column: str, values: Array, make: Maker) -> Array:
        """Add an observed column with its distribution, and return how many values each series has in it."""
        self.columns[column], self._distributions[column] = np.where(self.is_real, values, np.nan), make
        return np.asarray((~np.isnan(self.columns[column])).sum(axis=1))

    def _dispersion(self, name: str) -> Expression:
        """Add a positive parameter to those of the fit, unless it is there already."""
        if name not in self.sds:
            self.sds.append(name)
        return symbol(name, is_positive=True)

    def _add_inputs(self) -> None:
        """The columns that the dynamics read. A removal at the end of a step is one at the start of the next."""
        series, steps = self.series, self.steps
        self._input(DURATION, np.where(steps.is_used, series.durations, 1.0))
        for effect in effects_of(tuple(self.fitting.terms), series.prey, series.levels):
            self._input(effect.column, np.nan_to_num(steps.regressors[effect.label]))
        for name in self.removed:
            assert series.removed is not None
            removed = np.nan_to_num(series.removed[..., self.species.index(name)])
            if self.fitting.removal_timing == "end":
                removed = np.roll(np.where(steps.is_used, removed, 0.0), 1, axis=1)
            else:
                removed = np.where(steps.is_used | self._has_kills().any(axis=2), removed, 0.0)
            self._input(removed_column(name), removed)

    # Counts

    def _whole_counts(self) -> tuple[Array, Array]:
        """The counts and their efforts, each as [series, row, repeat, species]."""
        logs, effort = self.series.counts, self.series.survey_effort
        counts = np.where(np.isneginf(logs), 0.0, np.rint(portable_exp(logs)))
        if effort is None:
            return counts, np.ones(counts.shape)
        return counts, effort

    def _rough_log_counts(self) -> Array:
        """[series, row, species]. A count of 0 is half of the least that could have been seen."""
        series = self.series
        if self.fitting.has_counts:
            counts, effort = self._whole_counts()
            effort = np.where(np.isnan(counts), 0.0, effort).sum(axis=2)
            return portable_log(np.maximum(np.nansum(counts, axis=2), 0.5) / np.where(effort > 0, effort, np.nan))
        if series.detection_limit is None:
            return series.log_abundance
        is_zero = np.isneginf(series.counts).any(axis=2) & np.isnan(series.log_abundance)
        return np.where(is_zero, series.detection_limit[:, None] + portable_log(0.5), series.log_abundance)

    def _add_counts(self, logs: Array) -> tuple[Array, Array]:
        """Returns the log states that are known, and a guess at them all, as [series, row, species]."""
        guess = interpolated(np.where(self.is_real[..., None], logs, np.nan))
        guess, known = np.where(np.isnan(guess), self.log_mean[:, None], guess), np.full(logs.shape, np.nan)
        for j, name in enumerate(self.species):
            if self.fitting.has_counts:
                self._add_whole_counts(j)
            else:
                known[..., j] = self._add_estimates(j)
            if name in self.removed:
                known[..., j], guess[..., j] = self._before_removal(j, known[..., j], guess[..., j])
            if not self.integrates:  # a missing count then begins and ends no step, so any value will do
                self.n_obs += (self.is_real & np.isnan(known[..., j])).sum(axis=1)
                known[..., j] = np.where(np.isnan(known[..., j]), guess[..., j], known[..., j])
            if (self.is_real & np.isnan(known[..., j])).any():
                self._tether(j, guess[..., j])
        return known, guess

    def _before_removal(self, j: int, known: Array, guess: Array) -> tuple[Array, Array]:
        """Turn the logs of what was counted into those of the state, which still holds the animals to be removed."""
        removed = self.columns[removed_column(self.species[j])] * portable_exp(self.log_q[:, j, None])
        counted = portable_exp(guess)
        if self.fitting.removal_timing == "start":
            return known, portable_log(np.maximum(counted, (1 + _SURVIVORS) * removed))
        before = portable_log(portable_exp(known) + removed)
        return before, portable_log(np.maximum(counted + removed, _SURVIVORS * counted))

    def _counted(self, j: int, web: Web) -> Expression:
        """The abundance that a count of species j is a count of."""
        name = self.species[j]
        if self.fitting.removal_timing == "end":
            return web.parsed(web.after_removal(name))
        return web.parsed(name)

    def _tether(self, j: int, guess: Array) -> None:
        """Add a `Tether`, whose SD is that of the species' log counts, or 1 if that is larger."""
        name, rows = self.species[j], np.maximum(self.is_real.sum(axis=1), 1)
        mean = over_rows(np.where(self.is_real, guess, 0.0)) / rows
        variance = over_rows(np.where(self.is_real, (guess - mean[:, None]) ** 2, 0.0)) / rows
        sd = self._input(f"{name} spread", np.sqrt(np.maximum(variance, 1.0))[:, None], is_positive=True)
        is_loose = self.steps.is_first[..., j] & ~np.isfinite(self.series.log_abundance[..., j])
        self._observe(f"first {name}", np.where(is_loose, guess, np.nan), lambda web: Tether(web.parsed(name), sd))

    def _add_whole_counts(self, j: int) -> None:
        name, phi = self.species[j], ZERO
        counts, efforts = self._whole_counts()
        if self.fitting.counting_error == "negative_binomial":
            phi = self._dispersion(f"count_phi_{name}")

        def count_with(effort: Expression) -> Maker:
            return lambda web: NegativeBinomial(effort * self._counted(j, web), phi)

        for k in range(counts.shape[2]):
            effort = np.where(efforts[:, :, k, j] > 0, efforts[:, :, k, j], np.nan)
            make = count_with(self._input(f"{name} effort {k}", effort, is_positive=True))
            self.n_obs += self._observe(f"{name} count {k}", np.where(effort > 0, counts[:, :, k, j], np.nan), make)

    def _add_estimates(self, j: int) -> Array:
        """Observe estimates of abundance, and return the logs of those that are exact.

        Repeats reduce to their weighted mean, and their scatter around it.
        """
        series, name, error = self.series, self.species[j], self.fitting.counting_error
        logs = series.counts[..., j]
        if error == "none":
            logs = series.log_abundance[:, :, None, j]
        is_seen, sd = np.isfinite(logs) & self.is_real[..., None], np.full(logs.shape, _NO_ERROR)
        if error == "estimated":
            sd = np.ones(logs.shape)
        elif error == "known" and series.count_sd is not None:
            sd = np.fmax(series.count_sd[..., j], _NO_ERROR)
        if self.fitting.removal_timing == "end" and name in self.removed and name in (self.fitting.index or ()):
            sd = np.maximum(sd, _ALL_BUT_EXACT)
        weights, logs = np.where(is_seen, 1 / (sd * sd), 0.0), np.where(is_seen, logs, 0.0)
        precision = np.where(is_seen.any(axis=2), weights.sum(axis=2), np.nan)
        if logs.shape[2] == 1:
            mean = np.where(np.isnan(precision), np.nan, logs[..., 0])
        else:
            mean = (weights * logs).sum(axis=2) / precision
        is_exact = (is_seen & (sd <= _NO_ERROR)).any(axis=2)
        self.n_obs += np.where(is_exact, 1, is_seen.sum(axis=2)).sum(axis=1)
        if series.detection_limit is not None:
            self._add_zeros(j, np.where(is_seen & (error == "known"), sd, np.nan))
        has_error = is_seen.any(axis=2) & ~is_exact
        if error != "estimated" and not has_error.any():
            return np.asarray(mean)

        factor = ONE
        if error == "estimated":
            factor = self._dispersion(f"abundance_sd_{name}")
        of_mean, counts = self._input(f"{name} sd", 1 / np.sqrt(precision), True), np.where(has_error, mean, np.nan)
        self._observe(f"{name} count", counts, lambda web: Normal(log(self._counted(j, web)), factor * of_mean))
        if logs.shape[2] > 1:
            freedom, squares = is_seen.sum(axis=2) - 1.0, (weights * (logs - mean[..., None]) ** 2).sum(axis=2)
            scatter = Scatter(self._input(f"{name} freedom", freedom), factor)
            self._observe(f"{name} scatter", np.where(has_error, squares, np.nan), _always(scatter))
            log_weights = portable_log(np.where(is_seen, weights, 1.0)).sum(axis=2) - portable_log(precision)
            self.constant += over_rows(np.where(has_error, 0.5 * (log_weights - LOG_2PI * freedom), 0.0))
        return np.where(is_exact, mean, np.nan)

    def _add_zeros(self, j: int, sds: Array) -> None:
        assert self.series.detection_limit is not None
        name, zeros = self.species[j], np.isneginf(self.series.counts[..., j]).sum(axis=2) * self.is_real
        with warnings.catch_warnings(action="ignore"):  # a series may have no count above 0 with a known SD
            usual_sd = np.nanmedian(sds, axis=(1, 2))
        edge = self._input(f"{name} edge", np.fmax(usual_sd, LEAST_ZERO_SD)[:, None], True)
        limit = self._input(f"{name} limit", portable_exp(self.series.detection_limit[:, j, None]), True)
        self._observe(
            f"{name} zeros", np.where(zeros, zeros, np.nan), lambda web: Censored(self._counted(j, web), edge, limit)
        )
        self.n_obs += zeros.sum(axis=1)

    # Diets

    def starting(self, values: Array) -> Array:
        """A diet belongs to the step that ends at its row. This moves it to the row that starts the step."""
        is_linked = np.expand_dims(self.steps.is_used, tuple(range(2, values.ndim)))
        return np.where(is_linked, np.roll(values, -1, axis=1), np.nan)

    def _add_diet(self) -> None:
        """Items are multinomial. Shares have normal log ratios, unless one is 0."""
        series = self.series
        if series.shared_diet_error is not None:
            self._add_diet_biases(series.shared_diet_error)
        if series.items is not None:
            items = self.starting(series.items)
            self._add_items(np.where(items.sum(axis=2, keepdims=True) > 0, items, np.nan), None)
        elif series.shares is not None:
            shares = self.starting(series.shares)
            self._add_items(shares / shares.sum(axis=2, keepdims=True), "diet_dispersion")
        else:
            self._add_log_ratios(self.starting(series.log_diet))

    def _add_diet_biases(self, root: Array) -> None:
        """Each is a parameter that has been measured once, as 1. More diets do not make it better known."""
        is_first_row = self.is_real & (self.is_real.cumsum(axis=1) == 1)
        standard: list[Expression] = []
        for i, name in enumerate(diet_biases(self.series.prey)):
            slopes = [self._input(f"{name} slope {k}", root[:, i, k, None]) for k in range(i)]
            expected = total([slope * earlier for slope, earlier in zip(slopes, standard, strict=True)])
            error, sd = log(self._dispersion(name)) - expected, self._input(f"{name} sd", root[:, i, i, None], True)
            self.n_obs += self._observe(f"log {name}", np.where(is_first_row, 0.0, np.nan), _always(Normal(error, sd)))
            standard.append(error / sd)

    def _as_diets_show(self, web: Web) -> list[Expression]:
        """The numbers of each prey that are eaten, times any bias."""
        eaten = [web.parsed(f"eaten{i + 1}") for i in range(web.prey)]
        if self.series.shared_diet_error is not None:
            for i, name in enumerate(diet_biases(web.prey), 1):
                eaten[i] = eaten[i] * symbol(name, is_positive=True)
        return eaten

    def _add_items(self, items: Array, dispersion: str | None) -> None:
        """Observe each prey against all later ones. If the items are shares, `dispersion` names their SD."""
        prey, is_overdispersed = self.series.prey, "diet" in (self.fitting.overdispersed or ()) and not dispersion
        spread = ZERO
        if dispersion or is_overdispersed:
            spread = self._dispersion(dispersion or "diet_phi")

        def split(i: int, trials: Expression) -> Maker:
            def make(web: Web) -> Distribution:
                eaten = self._as_diets_show(web)
                focal, rest = eaten[i], total(eaten[i + 1 :])
                if is_overdispersed:  # a Dirichlet-multinomial is a chain of beta-binomials
                    return BetaBinomial(trials, focal / (focal + rest), spread * total(eaten) / (focal + rest))
                if dispersion:
                    return QuasiSplit(trials, focal, rest, spread)
                return Split(trials, focal, rest)

            return make

        for i in range(prey - 1):
            left = items[..., i:].sum(axis=2)
            count = self._observe(f"items{i + 1}", items[..., i], split(i, self._input(f"items from {i + 1}", left)))
            self.n_obs += count
        if dispersion:
            self.samples[dispersion] = count * (prey - 1.0)

    def _add_log_ratios(self, log_shares: Array) -> None:
        """Helmert's contrast k sets the first k prey against the next one. Every log ratio then has the same SD."""
        series, has_diet = self.series, np.isfinite(log_shares).all(axis=2)
        prey, diets = series.prey, has_diet.sum(axis=1)
        if series.diet_sd is None:
            self.samples["sigma_diet"], sd = diets * (prey - 1.0), self._dispersion("sigma_diet")
        else:
            sd = self._input("diet sd", np.where(has_diet, self.starting(series.diet_sd), 1.0), is_positive=True)

        def contrast(k: int, weight: float) -> Maker:
            def make(web: Web) -> Distribution:
                logs = [log(eaten) for eaten in self._as_diets_show(web)[: k + 1]]
                return Normal(weight * (total(logs[:k]) - k * logs[k]), sd)

            return make

        for k in range(1, prey):
            weight = math.sqrt(2 / (k * (k + 1)))
            values = weight * (log_shares[..., :k].sum(axis=2) - k * log_shares[..., k])
            self.n_obs += self._observe(f"diet contrast {k}", np.where(has_diet, values, np.nan), contrast(k, weight))
        self.constant -= 0.5 * diets * float(portable_log(prey / 2 ** (prey - 1)))

    # Kills

    def _kills_and_effort(self) -> tuple[Array, Array]:
        """The kills and the effort, each as [series, row, prey]. A rate is the kills in an effort of 1."""
        series = self.series
        kills = series.kills
        if series.rates is not None:
            kills = series.rates
        if kills is None or not self.uses.kills:
            kills = np.full(series.log_diet.shape, np.nan)
        if series.effort is None:
            return kills, np.ones(kills.shape)
        return kills, np.broadcast_to(series.effort[..., None], kills.shape)

    def _has_kills(self) -> NDArray[np.bool_]:
        kills, effort = self._kills_and_effort()
        return np.asarray(np.isfinite(kills) & (effort > 0) & (self.is_real & self.steps.has_covariates)[..., None])

    def _log_kill_rate(self) -> Array:
        """[series, prey]: of the mean kills per predator per step. NaN if none are used."""
        kills, effort = (over_rows(np.where(self._has_kills(), part, 0.0)) for part in self._kills_and_effort())
        least = 0.5 if self.series.rates is None else 1e-30
        return portable_log((kills + least) / np.where(effort > 0, effort, np.nan))

    def _add_kills(self) -> None:
        """Kills are counts. A rate has a variance in proportion to its mean, with a CV of σ at its column's mean."""
        kills, effort = self._kills_and_effort()
        kills = np.where(self._has_kills(), kills, np.nan)
        if self.series.rates is None:
            watched = self._input("effort", np.where(effort[..., 0] > 0, effort[..., 0], np.nan), is_positive=True)
            phi = ZERO
            if "kills" in (self.fitting.overdispersed or ()):
                phi = self._dispersion("kill_phi")
            for i in range(self.series.prey):
                self._add_seen_kills(i + 1, kills[..., i], watched, phi)
        else:
            self.samples["sigma_rate"] = np.isfinite(kills).sum(axis=(1, 2)).astype(float)
            for i in range(self.series.prey):
                self._add_rates(i + 1, kills[..., i], self._dispersion("sigma_rate"))

    def _add_seen_kills(self, prey: int, kills: Array, effort: Expression, phi: Expression) -> None:
        self.n_obs += self._observe(
            f"kills{prey}", kills, lambda web: NegativeBinomial(effort * web.parsed(web.kill_rate(prey)), phi)
        )

    def _add_rates(self, prey: int, rates: Array, cv: Expression) -> None:
        mean = over_rows(np.nan_to_num(rates)) / np.maximum(np.isfinite(rates).sum(axis=1), 1)
        typical = self._input(f"mean rate{prey}", np.where(mean > 0, mean, 1.0)[:, None], is_positive=True)
        self.n_obs += self._observe(
            f"rate{prey}", rates, lambda web: QuasiPoisson(web.parsed(web.kill_rate(prey)), cv, typical)
        )


def _always(distribution: Distribution) -> Maker:
    return lambda _web: distribution


def over_rows(values: Array) -> Array:
    """The sum, taken in order so that padding cannot change the last bits."""
    return np.asarray(values.cumsum(axis=1)[:, -1])


def _log_mean(logs: Array, is_real: NDArray[np.bool_]) -> Array:
    is_seen = np.isfinite(logs) & is_real[..., None]
    peak = np.where(is_seen, logs, -np.inf).max(axis=1, initial=-1e300)
    summed = over_rows(np.where(is_seen, portable_exp(logs - peak[:, None]), 0.0))
    return np.where(summed > 0, peak + portable_log(summed / np.maximum(is_seen.sum(axis=1), 1)), 0.0)
