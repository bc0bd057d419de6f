"""The quantities that a fit reports, and what each is called."""

from collections.abc import Mapping
from typing import NamedTuple

from fwsim.numerics import Array


class Name(NamedTuple):
    kind: str  # c, ratio, r, sigma or diet_scatter
    prey: int = 0  # counts from 0. A ratio is this prey's c over the first's.

    @property
    def is_log(self) -> bool:
        """Whether it is sampled and printed on the log scale. Result columns are on the natural scale."""
        return self.kind in ("c", "ratio")

    @property
    def column(self) -> str:
        if self.kind == "ratio":
            return f"c{self.prey + 1}_over_c1"
        return self.kind if self.kind == "diet_scatter" else f"{self.kind}{self.prey + 1}"

    @property
    def text(self) -> str:
        return self.column.replace("_over_", "/")

    @property
    def label(self) -> str:
        return f"log({self.text})" if self.is_log else self.text

    def pick(self, values: Mapping[str, Array]) -> Array:
        """Its draws, from those that the sampler kept."""
        if self.kind == "ratio":
            return values["log_c"][..., self.prey] - values["log_c"][..., 0]
        if self.kind == "diet_scatter":
            return values[self.kind]
        return values["log_c" if self.is_log else self.kind][..., self.prey]


def names_for(prey_count: int, uses_diet: bool) -> list[Name]:
    kinds = ("c", "ratio", "r", "sigma")
    names = [Name(kind, prey) for kind in kinds for prey in range(kind == "ratio", prey_count)]
    return names + [Name("diet_scatter")] * uses_diet
