"""A batch of data sets of kills, all of one size."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwsim.models.feeding.terms import Covariate
from fwsim.models.killrate.candidates import Response
from fwsim.numerics import Array


@dataclass(frozen=True)
class Labels:
    """What a user's table calls things, and what was done to it."""

    prey: list[str]
    other_prey: str | None
    predator: str | None
    incomplete_rows: int
    has_time: bool = True
    notes: Sequence[str] = ()
    place: Callable[[int], str] = field(default=lambda row: f"row {row + 1}", repr=False)
    spare: Mapping[str, Array] = field(default_factory=dict)  # the unused columns of numbers, each [row]
    kills: Sequence[str] = ()  # a name for what was killed of each prey
    time_unit: str | None = None  # such as hour, if a heading shows it
    misreading: str = ""  # a warning that the kills may be something else


@dataclass(frozen=True)
class Arenas:
    """What every data set of a batch has in common. Arrays are [row]."""

    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    blocks: Mapping[str, NDArray[np.intp]] = field(default_factory=dict)  # of each column, numbered from 0
    duration: Array | None = None  # needed only for mortality
    count: Array | None = None  # of the arenas behind a mean
    predator_unit: str = "count"


@dataclass(frozen=True)
class Records:
    """The rows of a batch of data sets: what was offered, to how many predators, and what was killed."""

    prey: Array  # [set, prey, row]
    kills: Array  # [set, prey, row]: counts, or rates if there is no effort
    effort: Array | None = None  # [set, row], in predator-time
    other_prey: Array | None = None  # [set, row]
    predator: Array | None = None  # [set, row]; 0 in a control
    labels: Labels | None = None
    se: Array | None = None  # [set, prey, row]: of a mean, or NaN if it is not known
    arenas: Arenas = field(default_factory=Arenas)

    @property
    def rates(self) -> Array:
        if self.effort is None:
            return self.kills
        return self.kills / np.where(self.effort > 0, self.effort, 1)[:, None]

    @property
    def is_observation(self) -> NDArray[np.bool_]:
        """[set, prey, row]. That a prey which was not there was not killed says nothing."""
        return np.asarray((self.prey > 0) | (self.kills != 0))

    @property
    def is_fed(self) -> NDArray[np.bool_]:
        """[row]: false in controls."""
        if self.predator is None:
            return np.ones(self.prey.shape[2], bool)
        return np.asarray(self.predator[0] > 0)

    @property
    def arenas_in_row(self) -> Array:
        """[row]: how many arenas each row is the mean of, which is 1 for raw data."""
        if self.arenas.count is None:
            return np.ones(self.prey.shape[2])
        return self.arenas.count

    @property
    def has_controls(self) -> bool:
        return not self.is_fed.all()

    @property
    def predators_vary(self) -> bool:
        return self.predator is not None and bool(np.ptp(self.predator[:, self.is_fed], axis=1).any())

    def competitors(self) -> Array:
        """Q, as [set, row]. A predator that is counted does not interfere with itself."""
        assert self.predator is not None
        return np.asarray(np.maximum(self.predator - (self.arenas.predator_unit == "count"), 0.0))

    def driver(self, response: Response) -> Array:
        """The densities that a response depends on, as [set, prey, row]."""
        if not response.is_inverse:
            return self.prey
        assert self.other_prey is not None
        return self.other_prey[:, None]

    def design(self) -> Array:
        """All but the kills, as [column, set, row]."""
        arenas = self.arenas
        shared = [*arenas.blocks.values(), arenas.duration, *(each.values for each in arenas.covariates.values())]
        columns = [*self.prey.swapaxes(0, 1), self.effort, self.other_prey, self.predator, *shared]
        return np.stack(np.broadcast_arrays(*(each for each in columns if each is not None)))

    @property
    def has_one_design(self) -> bool:
        """Whether the data sets differ in nothing but their kills."""
        columns = self.prey, self.effort, self.other_prey, self.predator
        return all((column == column[:1]).all() for column in columns if column is not None)

    def first_alike(self) -> NDArray[np.intp]:
        """[set, row]: the first row that has the same design."""
        if len(self.prey) > 1 and self.has_one_design:
            return np.broadcast_to(self.sets(slice(1)).first_alike(), self.prey[:, 0].shape)
        design = self.design()
        order = np.lexsort(design)
        is_new = (np.diff(np.take_along_axis(design, order[None], axis=-1), prepend=np.nan) != 0).any(axis=0)
        head = np.maximum.accumulate(is_new * np.arange(order.shape[1]), axis=1)
        first = np.empty_like(order)
        np.put_along_axis(first, order, np.take_along_axis(order, head, axis=1), axis=1)
        return first

    def batch_key(self) -> tuple[Any, ...]:
        """Data sets with equal keys can be joined, and have the same candidates."""
        arenas = self.arenas
        shared = [*arenas.blocks.values(), arenas.duration, arenas.count, self.is_fed]
        shared += [covariate.values for covariate in arenas.covariates.values()]
        labels = [(each.labels, str(each.mean)) for each in arenas.covariates.values()]
        kind = (
            self.prey.shape[1],
            self.effort is None,
            self.other_prey is None,
            self.predator is None,
            self.predators_vary,
        )
        return *kind, *labels, *(None if each is None else each.tobytes() for each in shared)

    def _arrays(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def sets(self, which: slice) -> "Records":
        return replace(self, **{name: value[which] for name, value in self._arrays().items()})

    def rows(self, which: NDArray[np.intp]) -> "Records":
        shared: dict[str, Any] = {
            name: value[which] for name, value in vars(self.arenas).items() if isinstance(value, np.ndarray)
        }
        covariates = {name: replace(each, values=each.values[which]) for name, each in self.arenas.covariates.items()}
        arrays = {name: value[..., which] for name, value in self._arrays().items()}
        blocks = {name: each[which] for name, each in self.arenas.blocks.items()}
        return replace(self, arenas=replace(self.arenas, covariates=covariates, blocks=blocks, **shared), **arrays)

    def end_to_end(self) -> "Records":
        """All the sets as one, with the rows of each in turn. They must have no covariates, blocks or counts."""
        arrays: dict[str, Any] = {
            name: np.concatenate(list(each), axis=-1)[None] for name, each in self._arrays().items()
        }
        return replace(self, **arrays)

    @classmethod
    def join(cls, parts: Sequence["Records"]) -> "Records":
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in parts[0]._arrays()
        }
        return cls(**joined, labels=None, arenas=parts[0].arenas)
