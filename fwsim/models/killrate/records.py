"""A batch of data sets of kills, all of one size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.models.killrate.candidates import Response
from fwsim.numerics import Array


@dataclass(frozen=True)
class Labels:
    """What a user's table calls things, and how much of it was left out."""

    prey: list[str]
    other_prey: str | None
    predator: str | None
    incomplete_rows: int
    has_time: bool = True


@dataclass(frozen=True)
class Records:
    prey: Array  # [set, prey, row]
    kills: Array  # [set, prey, row]: counts, or rates if there is no effort
    effort: Array | None = None  # [set, row], in predator-time
    other_prey: Array | None = None  # [set, row]
    predator: Array | None = None  # [set, row]
    labels: Labels | None = None

    @property
    def rates(self) -> Array:
        return self.kills if self.effort is None else self.kills / self.effort[:, None]

    @property
    def is_observation(self) -> NDArray[np.bool_]:
        """[set, prey, row]. That a prey which was not there was not killed says nothing."""
        return np.asarray((self.prey > 0) | (self.kills != 0))

    def driver(self, response: Response) -> Array:
        """The densities that a response depends on, as [set, prey, row]."""
        if not response.is_inverse:
            return self.prey
        assert self.other_prey is not None
        return self.other_prey[:, None]

    @classmethod
    def join(cls, parts: Sequence["Records"]) -> "Records":
        arrays = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
        joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays}
        return cls(**joined, labels=None)
