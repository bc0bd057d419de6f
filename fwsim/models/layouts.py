"""What a model supplies for `fwsim design --choose`: how to set up a layout, and what each part of one would teach.

A layout gives some values of one setting, such as prey densities, and the number of repeats at each. A repeat is the
least that can be added at a value, such as an arena in each treatment.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

from fwsim.numerics import Array
from fwsim.tables.sheet import Sheet

Layout: TypeAlias = Mapping[float, int]


@dataclass(frozen=True)
class Information:
    """The expected information in one repeat at each value, and the slopes of the quantities that it bears on."""

    matrices: Array  # [value, coordinate, coordinate]
    slopes: Mapping[str, Array]  # [coordinate], each on its own natural scale


@dataclass(frozen=True)
class Rival:
    """A candidate other than the true one, made linear about its best fit to the true means.

    Its matrices are the information on its coordinates, after a first one that moves its means to the true means.
    """

    matrices: Array  # [value, 1 + coordinate, 1 + coordinate]
    k: int
    true_k: int


class Layouts(ABC):
    """The layouts of one scenario, under one truth. The constructor raises `SettingError` if none can be chosen."""

    size: ClassVar[str] = "sample_size"
    """The setting that counts the units."""
    units: ClassVar[str]
    """What the units are called: "arenas"."""
    values: ClassVar[str]
    """What the values are called: "densities"."""

    def __init__(self, settings: Any, fitting: Any) -> None:
        self.settings, self.fitting = settings, fitting

    @property
    @abstractmethod
    def own(self) -> Layout:
        """The scenario's own list."""

    @property
    @abstractmethod
    def are_whole(self) -> bool:
        """Whether the values must be whole numbers."""

    @property
    @abstractmethod
    def fewest_values(self) -> int:
        """How many distinct values it takes to check the candidates' shape."""

    @property
    def fewest_repeats(self) -> int:
        """The fewest repeats at any one value, for the scatter there to show."""
        return 2

    @property
    @abstractmethod
    def most_repeats(self) -> int:
        """The most repeats in all, within the model's limit on size."""

    @classmethod
    @abstractmethod
    def mean_amount(cls, settings: Any) -> float | None:
        """What a price is paid on, in the average unit. None if the scenario has no such amount."""

    @abstractmethod
    def size_of(self, repeats: int) -> int:
        """Count the units in so many repeats."""

    @abstractmethod
    def changes(self, layout: Layout) -> dict[str, Any]:
        """Give the settings that make this layout, with its size."""

    @abstractmethod
    def information(self, values: Sequence[float]) -> Information:
        """Give the information in one repeat at each value. It is used only to rank layouts, so it may be rough."""

    @abstractmethod
    def rivals(self, values: Sequence[float], layout: Layout) -> Sequence[Rival]:
        """Give each wrong candidate, as it is fitted under this layout."""

    @abstractmethod
    def sheet(self) -> Sheet:
        """How to set up the scenario's own layout."""
