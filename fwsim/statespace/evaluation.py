"""Works expressions out on NumPy arrays, with nothing to compile, and the same bits on every CPU."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp, portable_expm1, portable_log
from fwsim.statespace.expressions import Expression, in_order


def _log(x: Array) -> Array:
    return np.where(x > 0, portable_log(x), np.where(x == 0, -np.inf, np.nan))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "negate": np.negative,
    "reciprocal": np.reciprocal,
    "exp": portable_exp,
    "expm1": portable_expm1,
    "log": _log,
    "sqrt": np.sqrt,
    "where": lambda test, chosen, otherwise: np.where(test > 0, chosen, otherwise),
}


def evaluate(expressions: Sequence[Expression], values: Mapping[str, ArrayLike]) -> list[Array]:
    """`values` holds each symbol's. They are broadcast together, and what is undefined is NaN."""
    results: dict[Expression, Array] = {}
    with np.errstate(all="ignore"):
        for node in in_order(expressions):
            if node.operands:
                results[node] = _OPERATIONS[node.operation](*(results[each] for each in node.operands))
            else:
                results[node] = np.asarray(values[node.name] if node.value is None else node.value, np.float64)
    return [np.asarray(results[each]) for each in expressions]
