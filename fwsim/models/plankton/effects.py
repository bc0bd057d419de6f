"""What a fitted predator does to its prey in an average year, by simulation (Marino et al., Figure 2)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fwsim.models.plankton.candidates import SEASONAL_ALPHA
from fwsim.models.plankton.dynamics import Dynamics
from fwsim.models.plankton.forcing import Forcing
from fwsim.models.plankton.parameters import to_point
from fwsim.models.plankton.survey import Integers, Series
from fwsim.numerics import Array
from fwsim.numerics.streams import stream_key

RUNS = 10_000
_BATCHES = 10
_EFFECTS = ("eta", "alpha", *SEASONAL_ALPHA)


def birth_reduction(eta: float, forcing: Forcing) -> float:
    """The share of births lost at the predator's mean yearly peak."""
    return min(eta * float(forcing.smoothing.risk(np.array(forcing.mean_peak))), 1.0)


@dataclass(frozen=True)
class AverageYear:
    """True prey densities, of shape (days, RUNS). The runs with and without the predator share their noise."""

    days: Integers
    with_predator: Array
    without_predator: Array

    @classmethod
    def simulate(cls, values: Mapping[str, float], series: Series, forcing: Forcing, seed: int) -> "AverageYear":
        """From the median day of the pulse to the latest day ever sampled. `values` are in the candidate's order."""
        pulse_day = int(np.median(series.pulse_days))
        days = np.arange(pulse_day, series.days.max() + 1)
        zeros = np.zeros(len(days), np.int64)
        daily = Series(zeros[:1], days[:1], zeros, days, days.astype("datetime64[D]"), np.zeros(len(days)))

        def run(names: list[str]) -> Array:
            dynamics = Dynamics(daily, forcing.average_year(), names)
            return dynamics.simulate(to_point(names, values), RUNS, stream_key(seed, "plankton/average year"))

        return cls(days, run(list(values)), run([name for name in values if name not in _EFFECTS]))

    def peak_reduction(self) -> tuple[float, float]:
        """The share by which the peak of the mean density falls, and its Monte Carlo SE."""
        hunted, free = (
            each.reshape(len(self.days), _BATCHES, -1).mean(axis=2)
            for each in (self.with_predator, self.without_predator)
        )
        by_batch = hunted.max(axis=0) / free.max(axis=0)
        ratio = hunted.mean(axis=1).max() / free.mean(axis=1).max()
        return float(1 - ratio), float(by_batch.std(ddof=1) / np.sqrt(_BATCHES))
