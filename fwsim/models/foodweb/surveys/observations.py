"""What a batch of surveys saw, under one data model: the engine's data, and each column's distribution."""

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb.responses import for_each_species
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import Uses
from fwsim.models.foodweb.surveys.distributions import QuasiPoisson, QuasiSplit, Scatter, Split, Tether
from fwsim.numerics import Array
from fwsim.numerics.criteria import LOG_2PI
from fwsim.numerics.vector_math import portable_exp, portable_log
from fwsim.statespace.distributions import Censored, Distribution, Normal, Poisson
from fwsim.statespace.equations import Data, Observation
from fwsim.statespace.expressions import ONE, Expression, log, symbol, total
from fwsim.statespace.guessing import interpolated

LEAST_ZERO_SD = 0.2  # Laplace's method needs the edge of a detection limit to be soft
_NO_ERROR = 1e-5  # a count with this SD or less is exact

Names: TypeAlias = Mapping[str, Expression]  # of a candidate's states, its `let`, and its parameters


class Observations:
    """Arrays are [series, row] unless they say otherwise."""

    def __init__(self, series: Series, counting_error: str, uses: Uses) -> None:
        self.series, self.uses = series, uses
        self.species = [*(f"N{i}" for i in range(1, series.prey + 1)), "P"]
        self.is_linked = (series.durations > 0) & np.reshape(~np.isnan(series.counts).all(axis=(1, 2, 3)), (-1, 1))
        follows = np.c_[np.zeros(len(series), bool), self.is_linked[:, :-1]]
        self.is_real = self.is_linked | follows
        self.log_mean = _log_mean(series.log_abundance, self.is_real)  # [series, species]

        self.sds: list[str] = []  # the parameters that these distributions add
        self.samples: dict[str, Array] = {}  # [series]: the observations behind an SD of diets or rates
        self.symbols: dict[str, Expression] = {}  # the columns that the dynamics read
        self.constant = np.zeros(len(series))  # the part of the log-likelihood that no fit changes
        self.n_obs = -len(self.species) * (self.is_real & ~follows).sum(axis=1)  # each site's first row is given
        self._columns: dict[str, Array] = {}
        self._distributions: dict[str, Callable[[Names], Distribution]] = {}

        self._duration = ONE
        if not series.is_even:
            self._duration = self._input("duration", np.where(self.is_linked, series.durations, 1.0), is_positive=True)
            self.symbols["duration"] = self._duration
        known, self.guess = self._add_counts(counting_error, self.is_real & ~follows)
        if uses.diet:
            self._add_diet()
        if uses.kills:
            self._add_kills()
        self.n_obs = np.maximum(self.n_obs, 0)
        self.data = Data(self._columns, known, np.repeat(self.is_linked[..., None], known.shape[2], 2), self.is_real)

    def of(self, names: Names) -> tuple[Observation, ...]:
        return tuple(Observation(column, make(names)) for column, make in self._distributions.items())

    def _input(self, column: str, values: Array, is_positive: bool = False) -> Expression:
        self._columns[column] = np.broadcast_to(values, self.is_real.shape)
        return symbol(column, is_positive)

    def _observe(self, column: str, values: Array, make: Callable[[Names], Distribution]) -> Array:
        """Returns how many values each series has."""
        self._columns[column], self._distributions[column] = np.where(self.is_real, values, np.nan), make
        return np.asarray((~np.isnan(self._columns[column])).sum(axis=1))

    def _add_counts(self, error: str, is_first: NDArray[np.bool_]) -> tuple[Array, Array]:
        """Returns the log abundances that are known, and a guess at them all, as [series, row, species]."""
        known, guess = np.full((2, *self.series.log_abundance.shape), np.nan)
        for j in range(len(self.species)):
            known[..., j], guess[..., j] = self._add_species(j, error)
        is_unseen_start = is_first[..., None] & np.isnan(guess)
        guess = interpolated(guess)
        guess = np.where(np.isnan(guess), self.log_mean[:, None], guess)
        for j, name in enumerate(self.species):
            if (self.is_real & np.isnan(known[..., j])).any():
                self._tether(name, np.where(is_unseen_start[..., j], guess[..., j], np.nan))
        return known, guess

    def _tether(self, name: str, guess: Array) -> None:
        self._observe(f"first {name}", guess, lambda names: Tether(names[name]))

    def _add_species(self, j: int, error: str) -> tuple[Array, Array]:
        """Repeats reduce to their weighted mean, and their scatter around it. With no error, they are one count."""
        series, name = self.series, self.species[j]
        logs = series.log_abundance[:, :, None, j] if error == "none" else series.counts[..., j]
        is_seen, sd = np.isfinite(logs) & self.is_real[..., None], np.full(logs.shape, _NO_ERROR)
        if error == "estimated":
            sd = np.ones(logs.shape)
        elif error == "known" and series.count_sd is not None:
            sd = np.fmax(series.count_sd[..., j], _NO_ERROR)
        weights, logs = np.where(is_seen, 1 / (sd * sd), 0.0), np.where(is_seen, logs, 0.0)
        precision = np.where(is_seen.any(axis=2), weights.sum(axis=2), np.nan)
        mean = logs[..., 0] + 0 * precision if logs.shape[2] == 1 else (weights * logs).sum(axis=2) / precision
        is_exact = (is_seen & (sd <= _NO_ERROR)).any(axis=2)
        self.n_obs += np.where(is_exact, 1, is_seen.sum(axis=2)).sum(axis=1)
        if series.detection_limit is not None:
            self._add_zeros(j, np.where(is_seen, sd, np.nan) * (error == "known"))
        has_error = is_seen.any(axis=2) & ~is_exact
        if error != "estimated" and not has_error.any():
            return mean, mean

        factor, of_mean = ONE, self._input(f"{name} sd", 1 / np.sqrt(precision), is_positive=True)
        if error == "estimated":
            self.sds.append(for_each_species("abundance_sd", series.prey)[j])
            factor = symbol(self.sds[-1], is_positive=True)
        counts = np.where(has_error, mean, np.nan)
        self._observe(f"{name} count", counts, lambda names: Normal(log(names[name]), factor * of_mean))
        if logs.shape[2] > 1:
            freedom, squares = is_seen.sum(axis=2) - 1.0, (weights * (logs - mean[..., None]) ** 2).sum(axis=2)
            scatter = Scatter(self._input(f"{name} freedom", freedom), factor)
            self._observe(f"{name} scatter", np.where(has_error, squares, np.nan), lambda _: scatter)
            log_weights = portable_log(np.where(is_seen, weights, 1.0)).sum(axis=2) - portable_log(precision)
            self.constant += over_rows(np.where(has_error, 0.5 * (log_weights - LOG_2PI * freedom), 0.0))
        return np.where(is_exact, mean, np.nan), mean

    def _add_zeros(self, j: int, sds: Array) -> None:
        assert self.series.detection_limit is not None
        name, zeros = self.species[j], np.isneginf(self.series.counts[..., j]).sum(axis=2) * self.is_real
        edge = self._input(f"{name} edge", np.fmax(np.nanmedian(sds, axis=(1, 2)), LEAST_ZERO_SD)[:, None], True)
        limit = self._input(f"{name} limit", portable_exp(self.series.detection_limit[:, j, None]), True)
        self._observe(f"{name} zeros", np.where(zeros, zeros, np.nan), lambda names: Censored(names[name], edge, limit))
        self.n_obs += zeros.sum(axis=1)

    def starting(self, values: Array) -> Array:
        """A diet belongs to the step that ends at its row. This moves it to the row that starts the step."""
        is_linked = self.is_linked.reshape(*self.is_linked.shape, *[1] * (values.ndim - 2))
        return np.where(is_linked, np.roll(values, -1, axis=1), np.nan)

    def _add_diet(self) -> None:
        """Items are multinomial. Shares have normal log ratios, unless one is 0."""
        series = self.series
        if series.items is not None:
            items = self.starting(series.items)
            self._add_items(np.where(items.sum(axis=2, keepdims=True) > 0, items, np.nan), None)
        elif series.shares is not None:
            shares = self.starting(series.shares)
            self._add_items(shares / shares.sum(axis=2, keepdims=True), "diet_dispersion")
        else:
            self._add_log_ratios(self.starting(series.log_diet))

    def _add_items(self, items: Array, dispersion: str | None) -> None:
        prey = self.series.prey

        def split(i: int, trials: Expression) -> Callable[[Names], Distribution]:
            def make(names: Names) -> Distribution:
                own, rest = names[f"eaten{i + 1}"], total(names[f"eaten{k + 1}"] for k in range(i + 1, prey))
                return QuasiSplit(trials, own, rest, names[dispersion]) if dispersion else Split(trials, own, rest)

            return make

        for i in range(prey - 1):
            left = items[..., i:].sum(axis=2)
            count = self._observe(f"items{i + 1}", items[..., i], split(i, self._input(f"items from {i + 1}", left)))
            self.n_obs += count
        if dispersion:
            self.sds.append(dispersion)
            self.samples[dispersion] = count * (prey - 1.0)

    def _add_log_ratios(self, log_shares: Array) -> None:
        """Helmert's contrast k sets the first k prey against the next one. Every log ratio then has the same SD."""
        series, has_diet = self.series, np.isfinite(log_shares).all(axis=2)
        prey, diets = series.prey, has_diet.sum(axis=1)
        if series.diet_sd is None:
            self.sds.append("sigma_diet")
            self.samples["sigma_diet"], sd = diets * (prey - 1.0), symbol("sigma_diet", is_positive=True)
        else:
            sd = self._input("diet sd", np.where(has_diet, self.starting(series.diet_sd), 1.0), is_positive=True)

        def contrast(k: int, weight: float) -> Callable[[Names], Distribution]:
            def make(names: Names) -> Distribution:
                logs = [log(names[f"eaten{i + 1}"]) for i in range(k + 1)]
                return Normal(weight * (total(logs[:k]) - k * logs[k]), sd)

            return make

        for k in range(1, prey):
            weight = math.sqrt(2 / (k * (k + 1)))
            values = weight * (log_shares[..., :k].sum(axis=2) - k * log_shares[..., k])
            self.n_obs += self._observe(f"diet contrast {k}", np.where(has_diet, values, np.nan), contrast(k, weight))
        self.constant -= 0.5 * diets * float(portable_log(prey / 2 ** (prey - 1)))

    def _add_kills(self) -> None:
        """Kills are Poisson. A rate has a variance in proportion to its mean, with a CV of σ at its column's mean."""
        series = self.series
        if series.rates is None:
            assert series.kills is not None
            assert series.effort is not None
            effort = self._input("effort", np.where(series.effort > 0, series.effort, np.nan), is_positive=True)
            for i in range(series.prey):
                self._add_seen_kills(i, np.where(series.effort > 0, series.kills[..., i], np.nan), effort)
        else:
            self.sds.append("sigma_rate")
            self.samples["sigma_rate"] = np.sum(
                [self._add_rates(i, series.rates[..., i]) for i in range(series.prey)], 0
            )

    def _kill_rate(self, i: int, names: Names) -> Expression:
        return names[f"eaten{i + 1}"] / names["P"] / self._duration

    def _add_seen_kills(self, i: int, kills: Array, effort: Expression) -> None:
        self.n_obs += self._observe(f"kills{i + 1}", kills, lambda names: Poisson(effort * self._kill_rate(i, names)))

    def _add_rates(self, i: int, rates: Array) -> Array:
        is_seen = np.isfinite(rates) & self.is_real
        mean = over_rows(np.where(is_seen, rates, 0.0)) / np.maximum(is_seen.sum(axis=1), 1)
        typical = self._input(f"mean rate{i + 1}", np.where(mean > 0, mean, 1.0)[:, None], is_positive=True)
        count = self._observe(
            f"rate{i + 1}", rates, lambda names: QuasiPoisson(self._kill_rate(i, names), names["sigma_rate"], typical)
        )
        self.n_obs += count
        return count


def over_rows(values: Array) -> Array:
    """The sum, taken in order so that padding cannot change the last bits."""
    return np.asarray(values.cumsum(axis=1)[:, -1])


def _log_mean(logs: Array, is_real: NDArray[np.bool_]) -> Array:
    is_seen = np.isfinite(logs) & is_real[..., None]
    peak = np.where(is_seen, logs, -np.inf).max(axis=1, initial=-1e300)
    summed = over_rows(np.where(is_seen, portable_exp(logs - peak[:, None]), 0.0))
    return np.where(summed > 0, peak + portable_log(summed / np.maximum(is_seen.sum(axis=1), 1)), 0.0)
