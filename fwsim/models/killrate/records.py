"""A batch of data sets of kills, all of one size."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fwsim.models.killrate.responses import Response, kill_rate, share_eaten
from fwsim.numerics import Array

_ARRAYS = ("prey", "kills", "effort", "other_prey", "predator")


@dataclass(frozen=True)
class Labels:
    """What a user's table calls things, and how much of it was left out."""

    prey: list[str]
    other_prey: str | None
    predator: str | None
    incomplete_rows: int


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

    def driver(self, response: Response) -> Array:
        """The densities that a response depends on, as [set, prey, row]."""
        if not response.is_inverse:
            return self.prey
        assert self.other_prey is not None
        return self.other_prey[:, None]

    def expected_rates(self, response: Response, values: Mapping[str, float], depletes: bool) -> Array:
        """[prey, row] for the first data set. With depletion, it is the mean rate over a trial."""
        density, predator = self.driver(response)[0], None if self.predator is None else self.predator[0]
        if not depletes:
            return kill_rate(response, values, density, predator)
        assert self.effort is not None
        return np.asarray(share_eaten(response, values, density, predator, self.effort[0]) * density / self.effort[0])

    @classmethod
    def join(cls, parts: Sequence["Records"]) -> "Records":
        present = [name for name in _ARRAYS if getattr(parts[0], name) is not None]
        joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in present}
        return dataclasses.replace(parts[0], labels=None, **joined)
