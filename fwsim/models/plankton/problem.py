"""One survey made ready for fitting, and one candidate's likelihood on it."""

import functools
import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from fwsim.models.plankton.benchmarks import Autoregression, monthly_parameters
from fwsim.models.plankton.candidates import CANDIDATES, SEASONAL_ALPHA, SEASONAL_MU, Candidate, ranges
from fwsim.models.plankton.forcing import Forcing, Smoothing
from fwsim.models.plankton.information import RoughInformation
from fwsim.models.plankton.likelihood import Dynamics
from fwsim.models.plankton.settings import PlanktonFitting
from fwsim.models.plankton.survey import Series, Survey, select_series
from fwsim.numerics import Array
from fwsim.numerics.iterated_filtering import Space
from fwsim.numerics.particle_filter import StateSpaceModel
from fwsim.numerics.streams import Key, stream_key

NO_PREY, NO_PREDATOR, TOO_FEW_SAMPLES, TOO_FEW_YEARS = "no_prey", "no_predator", "too_few_samples", "too_few_years"


@dataclass(frozen=True)
class PreparedSurvey:
    """A survey made ready for fitting: the prey samples that are used, and the daily series that act on them."""

    series: Series
    predator: Forcing
    control: Forcing | None

    @classmethod
    def of(cls, survey: Survey, fitting: PlanktonFitting) -> "PreparedSurvey":
        series = select_series(survey, fitting.pulse_lead, fitting.pulse_day)

        def forcing(densities: Array, offset: float | None, intercept: float | None) -> Forcing:
            smoothing = Smoothing.derive(
                survey, densities, offset, intercept, fitting.smoothing_days, fitting.absent_days
            )
            return Forcing.of(smoothing.daily(survey, densities, series.years), smoothing)

        # The control has units of its own, so its offset always comes from its own samples.
        control = None
        if survey.control is not None:
            control = forcing(survey.control, None, None)
        return cls(series, forcing(survey.predator, fitting.predator_offset, fitting.risk_intercept), control)

    def forcing(self, candidate: Candidate) -> Forcing:
        if candidate.driver == "control" and self.control:
            return self.control
        if candidate.driver == "anomaly":
            return self.predator.anomaly()
        return self.predator

    def names(self, candidate: Candidate) -> tuple[str, ...]:
        """Name the candidate's parameters. The monthly means have one only for each month that was sampled."""
        if candidate.name == "monthly_means":
            return monthly_parameters(self.series)
        return candidate.parameters

    def obstacle(self, candidate: Candidate) -> str | None:
        """Return the status of a candidate that cannot be fitted to this survey, or None if it can."""
        if not self.series.prey.any():
            return NO_PREY
        if len(self.series) < len(self.names(candidate)) + 2:
            return TOO_FEW_SAMPLES
        if candidate.driver and not self.forcing(candidate).density.any():
            return NO_PREDATOR
        if candidate.driver == "anomaly" and len(self.series.years) < 2:
            return TOO_FEW_YEARS
        return None


def chosen_candidates(fitting: PlanktonFitting, has_control: bool) -> list[Candidate]:
    chosen = [CANDIDATES[name] for name in fitting.candidates or CANDIDATES]
    return [candidate for candidate in chosen if has_control or candidate.driver != "control"]


class Problem:
    """One candidate's likelihood on one survey, and the space to search. The monthly means need none."""

    def __init__(self, prepared: PreparedSurvey, candidate: Candidate, seed: int) -> None:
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
        self._seed = seed
        # The stream depends on the dates, so a study's replicates get different numbers. A change of units does not.
        self._stream = f"{candidate.name}/{_digest(self.series.dates.astype(np.int64))}"

    def key(self, purpose: str) -> Key:
        return stream_key(self._seed, f"plankton/{self._stream}/{purpose}")

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest of everything here that a search's result depends on. It names the files of a checkpoint."""
        series, forcing = self.series, self.forcing
        data = _digest(series.prey, series.days, series.pulse_days, series.year_index, forcing.density, forcing.risk)
        fingerprint = f"{self._seed}/{self._stream}/{data}"
        if series.is_year_round:
            fingerprint += "/year-round"
        return fingerprint

    def embed(self, simpler: Mapping[str, float]) -> Array:
        """Return the point at which this candidate equals a simpler one. Both are on the search's scale."""
        known = dict(simpler) | dict.fromkeys(SEASONAL_MU, simpler["mu"])
        if simpler.get("alpha", 0) > 0:
            known |= dict.fromkeys(SEASONAL_ALPHA, math.log(simpler["alpha"]))
        return np.asarray(np.maximum([known.get(name, -np.inf) for name in self.names], self.space.lower))


def _tempered(information: Callable[[Array], Array], strides: Array, point: Array) -> Array:
    """Return the information, made positive definite even at absurd points, where rounding can swamp the strides."""
    rough = information(point)
    return np.asarray(rough + np.diag(strides**-2 + 1e-9 * np.diag(rough)))


def _digest(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
