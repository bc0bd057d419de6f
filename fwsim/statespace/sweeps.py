"""A sweep is a loop over the rows of a series, whose body assigns expressions to slots of memory.

Every slot holds one number for each SIMD lane. A row slot has a copy in each row. A lane slot has just one, so it
holds what is the same in all rows, or carries a value from one row to the next.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from fwsim.statespace.expressions import ZERO, Expression, Expressions, symbol, zeros

Assignments: TypeAlias = Mapping[Expression, Expression]  # all the values are worked out before any slot changes


@dataclass(frozen=True)
class Sweep:
    each_row: Sequence[Assignments]  # in turn
    before: Assignments = field(default_factory=dict)
    is_backward: bool = False
    recalled: Mapping[Expression, Expression] = field(default_factory=dict)  # values that a slot already holds

    @property
    def expressions(self) -> list[Expression]:
        return [value for step in (self.before, *self.each_row) for value in step.values()]

    def together_with(self, other: "Sweep") -> "Sweep":
        """One loop that does the work of both, and so shares their subexpressions. They must set different slots."""
        each_row = [{**mine, **theirs} for mine, theirs in zip(self.each_row, other.each_row, strict=True)]
        return Sweep(each_row, {**self.before, **other.before}, self.is_backward)


class Slots:
    """Hands out the slots of one kind, in the order that they lie in memory. Each is a symbol."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self.place: dict[Expression, int] = {}

    def __len__(self) -> int:
        return len(self.place)

    def adopt(self, symbols: Iterable[Expression]) -> Expressions:
        """Give slots to symbols that already exist."""
        adopted = np.array(list(symbols), object)
        for slot in adopted:
            self.place[slot] = len(self)
        return adopted

    def one(self) -> Expression:
        slot = symbol(f"{self._kind}: {len(self)}")
        self.adopt([slot])
        return slot

    def array(self, *shape: int) -> Expressions:
        return np.array([self.one() for _ in np.ndindex(*shape)], object).reshape(shape)

    def symmetric(self, size: int) -> Expressions:
        """The lower triangle lies row by row, and the upper one shares its slots."""
        matrix = zeros(size, size)
        for i, j in zip(*np.tril_indices(size), strict=True):
            matrix[i, j] = matrix[j, i] = self.one()
        return matrix


def assign(*pairs: tuple[Any, Any]) -> dict[Expression, Expression]:
    """Pair slots with values. Either may be an array, and a symmetric matrix takes the lower triangle."""
    assignments = {}
    for slots, values in pairs:
        for slot, value in np.broadcast(np.asarray(slots, object), np.asarray(values, object)):
            if slot is not ZERO:  # which stands for an entry that is always 0, and has no slot
                assignments[slot] = ZERO + value  # NumPy's sum of no terms is a plain 0
    return assignments
