"""One survey made ready for fitting, and one candidate's likelihood on it."""

import functools
import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fwsim.models.plankton.benchmarks import Autoregression, monthly_parameters
from fwsim.models.plankton.candidates import CANDIDATES, SEASONAL_ALPHA, SEASONAL_MU, Candidate, ranges, to_values
from fwsim.models.plankton.forcing import PREDATOR, Forcing, Smoothing, daily_drivers
from fwsim.models.plankton.likelihood import Dynamics
from fwsim.models.plankton.plain import daily_rates
from fwsim.models.plankton.settings import PlanktonFitting
from fwsim.models.plankton.survey import Series, Survey, select_series
from fwsim.numerics import Array
from fwsim.numerics.iterated_filtering import Space
from fwsim.numerics.particle_filter import StateSpaceModel
from fwsim.numerics.streams import Key, stream_key

NO_PREY, NO_PREDATOR, TOO_FEW_SAMPLES, TOO_FEW_YEARS = "no_prey", "no_predator", "too_few_samples", "too_few_years"

_DEVIATIONS = ("epsilon", "psi", "sigma_a", "sigma_b")
_MOST_DAMPING = 1.0  # a day, so that the last day before a sample always counts


@dataclass(frozen=True)
class Prepared:
    series: Series
    predator: Forcing
    control: Forcing | None

    @classmethod
    def of(cls, survey: Survey, fitting: PlanktonFitting) -> "Prepared":
        series = select_series(survey, fitting.pulse_lead, fitting.pulse_day)

        def forcing(densities: Array, offset: float | None, intercept: float | None) -> Forcing:
            smoothing = Smoothing.derive(
                survey, densities, offset, intercept, fitting.smoothing_days, fitting.absent_days
            )
            return Forcing.of(smoothing.daily(survey, densities, series.years), smoothing)

        # The control has units of its own, so its offset always comes from its own samples.
        control = None if survey.control is None else forcing(survey.control, None, None)
        return cls(series, forcing(survey.predator, fitting.predator_offset, fitting.risk_intercept), control)

    def forcing(self, candidate: Candidate) -> Forcing:
        if candidate.driver == "control" and self.control:
            return self.control
        return self.predator.anomaly() if candidate.driver == "anomaly" else self.predator

    def names(self, candidate: Candidate) -> tuple[str, ...]:
        return monthly_parameters(self.series) if candidate.name == "monthly_means" else candidate.parameters

    def obstacle(self, candidate: Candidate) -> str | None:
        """The status of a candidate that cannot be fitted."""
        if not self.series.prey.any():
            return NO_PREY
        if len(self.series) < len(self.names(candidate)) + 2:
            return TOO_FEW_SAMPLES
        if candidate.driver and not self.forcing(candidate).density.any():
            return NO_PREDATOR
        return TOO_FEW_YEARS if candidate.driver == "anomaly" and len(self.series.years) < 2 else None


def chosen_candidates(fitting: PlanktonFitting, has_control: bool) -> list[Candidate]:
    chosen = [CANDIDATES[name] for name in fitting.candidates or CANDIDATES]
    return [each for each in chosen if has_control or each.driver != "control"]


class Problem:
    """Any candidate but the monthly means, which need no filter."""

    def __init__(self, prepared: Prepared, candidate: Candidate, seed: int) -> None:
        self.candidate, self.names, self.series = candidate, candidate.parameters, prepared.series
        self.forcing = prepared.forcing(candidate)
        known = ranges(self.series, self.forcing)
        lower, self.lowest_start, self.highest_start, upper, strides = np.array([known[n] for n in self.names]).T
        self.model: StateSpaceModel
        information: Callable[[Array], Array]
        if candidate.is_mechanistic:
            self.model = Dynamics(self.series, self.forcing, self.names)
            information = RoughInformation(self.series, self.forcing, self.names, strides)
        else:
            self.model = benchmark = Autoregression(self.series)
            information = benchmark.rough_information
        self.space = Space(lower, upper, functools.partial(_tempered, information, strides))
        # By the dates, so that a study's replicates get different numbers, and a change of units the same.
        self._seed, self._stream = seed, f"{candidate.name}/{_digest(self.series.dates.astype(np.int64))}"

    def key(self, purpose: str) -> Key:
        return stream_key(self._seed, f"plankton/{self._stream}/{purpose}")

    @functools.cached_property
    def fingerprint(self) -> str:
        """Of everything here that a search's result depends on."""
        series, forcing = self.series, self.forcing
        data = _digest(series.prey, series.days, series.pulse_days, series.year_index, forcing.density, forcing.risk)
        return f"{self._seed}/{self._stream}/{data}" + "/year-round" * series.is_year_round

    def embed(self, simpler: Mapping[str, float]) -> Array:
        """The point at which this candidate is one that it contains. `simpler` is on the search's scale too."""
        known = dict(simpler) | dict.fromkeys(SEASONAL_MU, simpler["mu"])
        if simpler.get("alpha", 0) > 0:
            known |= dict.fromkeys(SEASONAL_ALPHA, math.log(simpler["alpha"]))
        return np.asarray(np.maximum([known.get(name, -np.inf) for name in self.names], self.space.lower))


def _tempered(information: Callable[[Array], Array], strides: Array, point: Array) -> Array:
    """Positive definite even at absurd points, where rounding error can swamp the strides."""
    rough = information(point)
    return np.asarray(rough + np.diag(strides**-2 + 1e-9 * np.diag(rough)))


def _digest(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(each.tobytes() for each in arrays)).hexdigest()


class RoughInformation:
    """An information matrix, of shape (names, names), that tells a search where the ridges lie.

    Birth, death and the predator's effects can largely stand in for each other, and steps that ignore this go
    nowhere. Here the model is linearized along a path through the samples, so that each ln y, less what it keeps
    of the one before, is normal. Their mean is the growth between them, with Jacobian J, and their covariance C
    a sum of terms C_s, one for each standard deviation s:

        I = J' C⁻¹ J    for the mean,        I_st = 2 tr(C⁻¹ C_s C⁻¹ C_t)    for ln s and ln t
    """

    def __init__(self, series: Series, forcing: Forcing, names: Sequence[str], strides: Array) -> None:
        self._series, self._names, self._nudges = series, names, 1e-5 * strides
        self._gaps = series.gaps
        # Each day's step, with the sample that it leads to and the share of the way there.
        self._sample = np.repeat(np.arange(len(series)), self._gaps)
        elapsed = np.arange(len(self._sample)) - (np.cumsum(self._gaps) - self._gaps)[self._sample]
        self._share = (elapsed + 0.5) / self._gaps[self._sample]
        self._drivers = daily_drivers(forcing)[series.steps]

    def __call__(self, point: Array) -> Array:
        series, values = self._series, to_values(self._names, point)
        level = np.maximum(series.prey, values["sigma_a"] ** 2)  # below this, a sample is mostly error
        before = np.where(series.is_first, level, np.roll(level, 1))
        path = before[self._sample] ** (1 - self._share) * level[self._sample] ** self._share
        path = np.minimum(path, 2 * values["kappa"])  # the model cannot follow samples far above κ
        kept_from_day, kept_from_sample = self._damping(values, path)

        def mean_changes(at: Array) -> Array:
            nudged = to_values(self._names, at)
            births, mu, alpha = daily_rates(nudged, self._drivers)
            # `plain.deaths`, with V cancelled. Searches follow its rounding, so another form is another revision.
            deaths = mu + alpha * self._drivers[..., PREDATOR] / (1 + alpha * nudged.get("h", 0.0) * path)
            growth = births * (1 - path / nudged["kappa"]) - deaths - nudged["epsilon"] ** 2 / 2
            return self._sums(kept_from_day * growth) + kept_from_sample * nudged["phi"] * series.is_first

        slopes = (np.array([*map(mean_changes, point + np.diag(self._nudges))]) - mean_changes(point)).T / self._nudges
        noisy_days, pulses = self._sums(kept_from_day**2), kept_from_sample**2 * series.is_first

        information = np.zeros((len(point), len(point)))
        deviations = [self._names.index(name) for name in _DEVIATIONS]
        variances = np.square([values[name] for name in _DEVIATIONS])[:, None, None]
        for year in np.split(np.arange(len(series)), np.flatnonzero(series.opens_year)[1:]):
            change = np.eye(len(year)) - np.diag(kept_from_sample[year[1:]], k=-1)
            process, pulse = np.diag(noisy_days[year]), np.diag(pulses[year])
            terms = variances * np.array([process, pulse, change / level[year] @ change.T, change @ change.T])
            precision = np.linalg.inv(terms.sum(axis=0))
            shares = precision @ terms
            information += slopes[year].T @ precision @ slopes[year]
            information[np.ix_(deviations, deviations)] += 2 * np.einsum("sij,tji->st", shares, shares)
        return information

    def _damping(self, values: Mapping[str, float], path: Array) -> tuple[Array, Array]:
        """How much of a disturbance crowding leaves by the next sample: from each day, and from the sample before."""
        daily = np.minimum(daily_rates(values, self._drivers).births * path / values["kappa"], _MOST_DAMPING)
        whole = self._sums(daily)
        to_come = np.cumsum(whole)[self._sample] - np.cumsum(daily) + daily / 2
        return np.exp(-to_come), np.exp(-whole)

    def _sums(self, daily: Array) -> Array:
        return np.asarray(np.bincount(self._sample, daily, len(self._series)), np.float64)
