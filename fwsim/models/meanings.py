"""What a model's numbers and methods are called, for people who have not read its equations."""

from collections.abc import Sequence
from typing import NamedTuple


class Meaning(NamedTuple):
    """Of a parameter, or of a quantity that is worked out from the parameters."""

    name: str  # "handling time"
    unit: str = ""  # "units of time per kill". A pure number has none
    is_derived: bool = False  # it is not counted in k, and every candidate that has it means the same by it

    @property
    def label(self) -> str:
        """As in a table, or on an axis: `handling time (days)`."""
        return f"{self.name} ({self.unit})" if self.unit else self.name


class Methods(NamedTuple):
    """How a user's table was analysed, in words that can go into a paper."""

    text: str  # it cites by author and year
    references: Sequence[str] = ()  # each work that it cites, in full
