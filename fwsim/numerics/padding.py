"""Joins batches of unequal lengths."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def padded(arrays: Sequence[NDArray[Any]], filler: float | bool) -> NDArray[Any]:
    """One after another along the first axis, each filled out to the largest along the rest, in the filler's type."""
    shape = np.max([each.shape for each in arrays], axis=0)
    joined, first = np.full((sum(map(len, arrays)), *shape[1:]), filler), 0
    for each in arrays:
        joined[(slice(first, first + len(each)), *map(slice, each.shape[1:]))] = each
        first += len(each)
    return joined
