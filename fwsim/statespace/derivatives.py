"""Derivatives of expressions, as further expressions."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from fwsim.statespace.expressions import (
    ONE,
    ZERO,
    Expression,
    Expressions,
    depending_on,
    exp,
    in_order,
    reciprocal,
    total,
    where,
    zeros,
)


def _partials(node: Expression) -> tuple[Expression, ...]:
    """The node's slope in each of its operands."""
    first = node.operands[0]
    match node.operation:
        case "add":
            return ONE, ONE
        case "subtract":
            return ONE, -ONE
        case "multiply":
            return node.operands[1], first
        case "negate":
            return (-ONE,)
        case "reciprocal":
            return (-node * node,)
        case "exp":
            return (node,)
        case "expm1":
            return (exp(first),)
        case "log":
            return (reciprocal(first),)
        case "sqrt":
            return (0.5 / node,)
        case "where":
            return ZERO, where(first, 1, 0), where(first, 0, 1)
    raise ValueError(f"{node.operation} has no derivative")


def _chained(node: Expression, changes: Sequence[Expression]) -> Expression:
    """The node's change, from those of its operands."""
    if all(change is ZERO for change in changes):
        return ZERO
    if node.operation == "where":  # a NaN in the branch that is not taken must stay there
        return where(node.operands[0], changes[1], changes[2])
    return total(partial * change for partial, change in zip(_partials(node), changes, strict=True))


class Direction:
    """Forward differentiation: how expressions change as some symbols move at the given rates."""

    def __init__(self, rates: Mapping[Expression, Expression]) -> None:
        self._slopes = dict(rates)

    def slope(self, expression: Expression) -> Expression:
        slopes = self._slopes
        for node in in_order([expression], slopes.__contains__):
            if node not in slopes:
                slopes[node] = _chained(node, [slopes[operand] for operand in node.operands])
        return slopes[expression]


def jacobian(expressions: Collection[Expression], symbols: Collection[Expression]) -> Expressions:
    """The slope of each expression in each symbol, as [expression, symbol]."""
    slopes = zeros(len(expressions), len(symbols))
    for place, symbol in enumerate(symbols):
        slopes[:, place] = list(map(Direction({symbol: ONE}).slope, expressions))
    return slopes


def gradient(expression: Expression, symbols: Collection[Expression]) -> Expressions:
    """Reverse differentiation: the slopes in any number of symbols cost a few times as much as the expression."""
    varying, adjoints = depending_on(symbols, [expression]), {expression: ONE}
    for node in reversed(in_order([expression], lambda node: node not in varying)):
        if node in varying and node in adjoints and node.operands:
            for operand, partial in zip(node.operands, _partials(node), strict=True):
                if operand in varying:
                    adjoints[operand] = adjoints.get(operand, ZERO) + adjoints[node] * partial
    return np.array([adjoints.get(symbol, ZERO) for symbol in symbols], object)


def summed_curvature(expression: Expression, directions: Sequence[Direction]) -> Expression:
    """Σ dᵀ H d over the directions d, without the Hessian H: one sum is carried through the graph."""
    curvature: dict[Expression, Expression] = {}
    for node in in_order([expression]):
        curvature[node] = _chained(node, [curvature[operand] for operand in node.operands])
        if node.operands and node.operation != "where":
            curvature[node] += _curvature_of_operation(node, directions)
    return curvature[expression]


def _curvature_of_operation(node: Expression, directions: Sequence[Direction]) -> Expression:
    """The curvature that the operation itself would add, were its operands straight lines."""
    if node.operation == "multiply":
        a, b = node.operands
        return 2 * total(direction.slope(a) * direction.slope(b) for direction in directions)
    operand, slope = node.operands[0], _partials(node)[0]
    match node.operation:
        case "reciprocal":
            bend = -2 * slope * node
        case "exp" | "expm1":
            bend = slope
        case "log":
            bend = -slope * slope
        case "sqrt":
            bend = -2 * slope * slope * slope
        case _:
            return ZERO
    return bend * total(direction.slope(operand) * direction.slope(operand) for direction in directions)
