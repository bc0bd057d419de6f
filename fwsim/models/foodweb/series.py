"""Time series of a predator and its prey: what the simulator makes and the fitter takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array


@dataclass(frozen=True)
class Labels:
    """What a user's table calls things."""

    time: str
    times: Array
    step: float
    species: list[str]


@dataclass(frozen=True)
class Series:
    """A batch of series of one length, a row for each time step. NaN marks what is missing.

    Values are logs, because a population that is allowed to die out soon underflows.
    """

    log_abundance: Array  # [series, row, species]: each prey, then the predator
    log_diet: Array  # [series, row, prey]: shares of the kills made since the row before
    diet_sd: Array | None = None  # [series, row]: the known SD of a log ratio of shares
    labels: Labels | None = None  # of a single series from a table

    @property
    def prey(self) -> int:
        return int(self.log_diet.shape[2])

    def __len__(self) -> int:
        return len(self.log_abundance)

    def usable(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which growth rates [series, transition, species] and diets [series, transition] can be predicted.

        Every candidate must be scored on the same observations, and most need the whole state.
        """
        is_counted = np.isfinite(self.log_abundance)
        has_state = np.asarray(is_counted[:, :-1].all(axis=2))
        has_diet = np.isfinite(self.log_diet[:, 1:]).all(axis=2) & (self.prey > 1)
        return has_state[..., None] & is_counted[:, 1:], has_state & has_diet

    @staticmethod
    def join(parts: Sequence["Series"]) -> "Series":
        known_sds = [part.diet_sd for part in parts if part.diet_sd is not None]
        return Series(
            np.concatenate([part.log_abundance for part in parts]),
            np.concatenate([part.log_diet for part in parts]),
            np.concatenate(known_sds) if known_sds else None,
        )
