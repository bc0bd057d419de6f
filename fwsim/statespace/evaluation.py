"""Works expressions out on NumPy arrays, with nothing to compile, and the same bits on every CPU."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp, portable_expm1, portable_log
from fwsim.statespace.expressions import Expression, in_order


def log_or_nan(x: Array) -> Array:
    """The log, which is −inf at 0 and NaN below it."""
    is_positive = x > 0
    if np.all(is_positive):
        return portable_log(x)
    return np.where(is_positive, portable_log(x), np.where(x == 0, -np.inf, np.nan))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "negate": np.negative,
    "reciprocal": np.reciprocal,
    "exp": portable_exp,
    "expm1": portable_expm1,
    "log": log_or_nan,
    "sqrt": np.sqrt,
    "where": lambda test, chosen, otherwise: np.where(test > 0, chosen, otherwise),
}


class _Instruction(NamedTuple):
    node: Expression
    last_uses: list[Expression]  # operands that no later instruction needs


def evaluate(expressions: Sequence[Expression], values: Mapping[str, ArrayLike]) -> list[Array]:
    """`values` holds each symbol's. They are broadcast together, and what is undefined is NaN."""
    results: dict[Expression, Array] = {}
    with np.errstate(all="ignore"):
        for node, last_uses in _instructions(tuple(expressions)):
            if node.operands:
                results[node] = _OPERATIONS[node.operation](*[results[operand] for operand in node.operands])
            elif node.value is None:
                results[node] = np.asarray(values[node.name], np.float64)
            else:
                results[node] = np.asarray(node.value)
            for operand in last_uses:
                del results[operand]
    return [np.asarray(results[expression]) for expression in expressions]


@functools.lru_cache(maxsize=256)
def _instructions(expressions: tuple[Expression, ...]) -> list[_Instruction]:
    """Dropping each array after its last use lets the next one reuse memory that is still in the CPU's cache."""
    instructions, needed_later = [], set(expressions)
    for node in reversed(in_order(expressions)):
        instructions.append(_Instruction(node, list(set(node.operands) - needed_later)))
        needed_later.update(node.operands)
    return instructions[::-1]
