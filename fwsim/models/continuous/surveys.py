"""One series of surveys, with what is known of how it was measured."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.tables.times import DAYS_IN


@dataclass(frozen=True)
class Labels:
    time: str
    predator: str
    prey: tuple[str, ...]
    dates: NDArray[np.datetime64] | None = None  # of the surveys, if the table has any


@dataclass(frozen=True)
class Surveys:
    """One series of surveys. NaN marks a missing value, and a standard error of 0 marks an exact one."""

    times: Array  # [survey]
    predator: Array
    predator_se: Array
    prey: Array  # [survey, prey]
    prey_se: Array
    diet: Array  # [survey, prey]; a row is whole and sums to 1, or is missing
    diet_sd: Array
    digestible_mass: Array  # [prey]
    turnover: float  # λ, per unit of time
    time_unit: str
    labels: Labels
    shared_error: Array | None = None  # [prey, factor]: every diet's log shares are off by this @ z, for one normal z

    @property
    def prey_count(self) -> int:
        return int(self.prey.shape[1])

    @property
    def years_in_unit(self) -> float:
        return DAYS_IN[self.time_unit] / DAYS_IN["years"]

    @property
    def one_unit(self) -> str:
        return self.time_unit.removesuffix("s")

    @property
    def shown_times(self) -> Array | NDArray[np.datetime64]:
        """The dates of the surveys if the table has any, and otherwise their times."""
        if self.labels.dates is None:
            return self.times
        return self.labels.dates

    @property
    def shared_sds(self) -> Array:
        """The SD of the error that all diets share in the log ratio of each pair of prey, as [prey, prey]."""
        if self.shared_error is None:
            return np.zeros((self.prey_count, self.prey_count))
        return np.asarray(np.linalg.norm(self.shared_error[:, None] - self.shared_error, axis=2))

    @property
    def has_diet(self) -> NDArray[np.bool_]:
        return np.isfinite(self.diet[:, 0])

    @property
    def known_dispersion(self) -> Array:
        """For each survey, 1 / precision of the Dirichlet that matches the stated SDs, or 0 without any."""
        is_stated = np.isfinite(self.diet_sd) & np.isfinite(self.diet)
        variance = np.where(is_stated, self.diet_sd**2, 0).sum(axis=1)
        largest = np.where(is_stated, self.diet * (1 - self.diet), 0).sum(axis=1)
        return np.asarray(np.divide(variance, largest - variance, out=np.zeros_like(variance), where=variance > 0))

    @property
    def mean_predator(self) -> float:
        return float(np.average(self.predator[:-1], weights=np.diff(self.times)))

    @property
    def has_steady_predator(self) -> bool:
        """Whether the predator varies by no more than its survey error, or 1%.

        Growth and predation then look alike.
        """
        predator, se = self.predator[:-1], self.predator_se[:-1]
        return bool(np.log(predator).var(ddof=1) <= max(np.mean((se / predator) ** 2), 1e-4))
