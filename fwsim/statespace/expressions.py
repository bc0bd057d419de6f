"""Arithmetic as a graph. An expression that is written twice is one node, so it is worked out once.

Building a node simplifies it: constants fold, and the log of a product of exponentials becomes a sum. A product with
the constant 0 is 0, so derivatives and matrices of expressions keep their sparsity with no further effort.
"""

import hashlib
import math
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Operand: TypeAlias = "Expression | float"
Expressions: TypeAlias = NDArray[Any]  # an array of them, on which NumPy does algebra

_LARGEST_WHOLE_POWER = 16  # beyond it, a power goes through a log


class Expression:
    """Made by the functions and operators below, and never changed. Two are equal only if they are one object."""

    __slots__ = ("__weakref__", "digest", "name", "operands", "operation", "sign", "value")

    operation: str
    operands: tuple["Expression", ...]
    value: float | None  # of a constant
    name: str  # of a symbol
    sign: int  # 1 or −1 if it is known, and otherwise 0
    digest: bytes  # of its structure: the same in every process

    def __add__(self, other: Operand) -> "Expression":
        return _add(self, as_expression(other))

    def __radd__(self, other: float) -> "Expression":
        return _add(constant(other), self)

    def __sub__(self, other: Operand) -> "Expression":
        return _subtract(self, as_expression(other))

    def __rsub__(self, other: float) -> "Expression":
        return _subtract(constant(other), self)

    def __mul__(self, other: Operand) -> "Expression":
        return _multiply(self, as_expression(other))

    def __rmul__(self, other: float) -> "Expression":
        return _multiply(constant(other), self)

    def __truediv__(self, other: Operand) -> "Expression":
        return _divide(self, as_expression(other))

    def __rtruediv__(self, other: float) -> "Expression":
        return _divide(constant(other), self)

    def __pow__(self, other: Operand) -> "Expression":
        return _power(self, as_expression(other))

    def __neg__(self) -> "Expression":
        return _negate(self)

    def __repr__(self) -> str:
        if self.value is not None:
            return repr(self.value)
        return self.name or f"<{self.operation} {self.digest.hex()[:6]}>"


_NODES: weakref.WeakValueDictionary[bytes, Expression] = weakref.WeakValueDictionary()


def _node(
    operation: str, operands: tuple[Expression, ...], sign: int, value: float | None = None, name: str = ""
) -> Expression:
    """The one node with this structure, which is made if it does not exist yet."""
    text = f"{operation} {sign} {value} {name}".encode(errors="surrogatepass")
    digest = hashlib.blake2b(b"".join([text, *[operand.digest for operand in operands]]), digest_size=16).digest()
    node = _NODES.get(digest)
    if node is None:
        node = _NODES[digest] = Expression()
        node.operation, node.operands, node.digest = operation, operands, digest
        node.sign, node.value, node.name = sign, value, name
    return node


def constant(value: float) -> Expression:
    value = float(value) + 0.0  # −0 is 0
    return _node("constant", (), int(value > 0) - int(value < 0), value=value)


def symbol(name: str, is_positive: bool = False) -> Expression:
    return _node("symbol", (), int(is_positive), name=name)


def as_expression(operand: Operand) -> Expression:
    if isinstance(operand, Expression):
        return operand
    return constant(operand)


ZERO, ONE = constant(0), constant(1)


def _in_standard_order(a: Expression, b: Expression) -> tuple[Expression, Expression]:
    """By structure, and not by age. The order of a sum of derivatives, and so its last bits, follows from this."""
    if a.digest <= b.digest:
        return a, b
    return b, a


def _shared_sign(first: int, second: int) -> int:
    """The sign of a sum of two terms, or of a choice between them. It is known only if they agree."""
    return first if first == second else 0


def _negate(a: Expression) -> Expression:
    if a.value is not None:
        return constant(-a.value)
    if a.operation == "negate":
        return a.operands[0]
    return _node("negate", (a,), -a.sign)


def _add(a: Expression, b: Expression) -> Expression:
    if a is ZERO:
        return b
    if b is ZERO:
        return a
    if a.value is not None and b.value is not None:
        return constant(a.value + b.value)
    if b.operation == "negate":
        return _subtract(a, b.operands[0])
    if a.operation == "negate":
        return _subtract(b, a.operands[0])
    return _node("add", _in_standard_order(a, b), _shared_sign(a.sign, b.sign))


def _subtract(a: Expression, b: Expression) -> Expression:
    if b is ZERO:
        return a
    if a is ZERO:
        return _negate(b)
    if a.value is not None and b.value is not None:
        return constant(a.value - b.value)
    if a is b:
        return ZERO
    if b.operation == "negate":
        return _add(a, b.operands[0])
    if a.operation == "negate":
        return _negate(_add(a.operands[0], b))
    # 1 − exp(−g) would lose every digit when g is small.
    if a is ONE and b.operation == "exp":
        return _negate(expm1(b.operands[0]))
    if b is ONE and a.operation == "exp":
        return expm1(a.operands[0])
    return _node("subtract", (a, b), _shared_sign(a.sign, -b.sign))


def _multiply(a: Expression, b: Expression) -> Expression:
    if a is ZERO or b is ZERO:
        return ZERO
    if a.value is not None and b.value is not None:
        return constant(a.value * b.value)
    for one, other in ((a, b), (b, a)):
        if one is ONE:
            return other
        if one.operation == "negate" or (one.value is not None and one.value < 0):
            return _negate(_multiply(_negate(one), other))
    return _node("multiply", _in_standard_order(a, b), a.sign * b.sign)


def _divide(a: Expression, b: Expression) -> Expression:
    if a.value is not None and b.value:
        return constant(a.value / b.value)
    return _multiply(a, reciprocal(b))


def reciprocal(a: Expression) -> Expression:
    """Factor by factor, so that one that is the same in every row is inverted once."""
    result = ONE
    for factor, power in _factors(a).items():
        result *= _whole_power(factor, -power)
    return result


def _whole_power(base: Expression, power: int) -> Expression:
    """By repeated squaring."""
    if power < 0 and base.value:
        base = constant(1 / base.value)
    elif power < 0:
        base = _node("reciprocal", (base,), base.sign)
    result, remaining = ONE, abs(power)
    while remaining:
        if remaining % 2:
            result *= base
        base, remaining = base * base, remaining // 2
    return result


def _factors(product: Expression) -> dict[Expression, int]:
    """Take a product apart into its factors, each with its whole power."""
    powers, factors = {product: 1}, dict[Expression, int]()
    for node in reversed(in_order([product], lambda node: node.operation not in _PRODUCTS)):
        power = powers[node]
        if node.operation not in _PRODUCTS:
            factors[node] = power
            continue
        if node.operation == "negate" and power % 2:
            factors[_MINUS_ONE] = 1 - factors.get(_MINUS_ONE, 0)
        if node.operation == "reciprocal":
            power = -power
        for operand in node.operands:
            powers[operand] = powers.get(operand, 0) + power
    return {factor: power for factor, power in factors.items() if power}


_PRODUCTS = ("multiply", "reciprocal", "negate")
_MINUS_ONE = constant(-1)


def _power(base: Expression, exponent: Expression) -> Expression:
    if exponent.value is not None and exponent.value.is_integer() and abs(exponent.value) <= _LARGEST_WHOLE_POWER:
        if exponent.value < 0:
            base = reciprocal(base)
        return _whole_power(base, abs(int(exponent.value)))
    if exponent.value == 0.5:
        return sqrt(base)
    at_zero = where(exponent, 0, where(-exponent, math.inf, 1))
    return where(base, exp(exponent * log(base, wherever=base)), where(-base, math.nan, at_zero))


def exp(a: Operand) -> Expression:
    a = as_expression(a)
    if a is ZERO:
        return ONE
    return _node("exp", (a,), 1)


def expm1(a: Expression) -> Expression:
    """exp(a) − 1"""
    if a is ZERO:
        return ZERO
    return _node("expm1", (a,), a.sign)


def log(a: Operand, wherever: Operand = 1) -> Expression:
    """Where `wherever` is not above 0, the result is meaningless but finite, and so are its derivatives."""
    total, rest = ZERO, ONE
    for factor, power in _factors(as_expression(a)).items():
        if factor.sign < 0:
            factor, rest = -factor, rest * (-1) ** (power % 2)
        if factor.operation == "exp":
            total += power * factor.operands[0]
        elif factor.sign > 0:
            total += power * _log(factor)
        else:
            rest *= _whole_power(factor, power)
    return total + _log(where(wherever, rest, 1))


def _log(a: Expression) -> Expression:
    if a is ONE:
        return ZERO
    return _node("log", (a,), 0)


def sqrt(a: Operand) -> Expression:
    a = as_expression(a)
    if a.value is not None and a.value >= 0:
        return constant(math.sqrt(a.value))
    # The root of 0 has an infinite slope, so what is known to be positive is kept apart from what may be 0.
    positive, rest = ONE, ONE
    for factor, power in _factors(a).items():
        if factor.sign > 0:
            positive *= _whole_power(factor, power)
        else:
            rest *= _whole_power(factor, power)
    return _sqrt(positive) * _sqrt(rest)


def _sqrt(a: Expression) -> Expression:
    if a is ONE:
        return ONE
    return _node("sqrt", (a,), max(a.sign, 0))


def where(test: Operand, chosen: Operand, otherwise: Operand) -> Expression:
    """`chosen` where `test` is above 0. Elsewhere, and where it is NaN, `otherwise`."""
    test, chosen, otherwise = map(as_expression, (test, chosen, otherwise))
    if test.sign > 0 or chosen is otherwise:
        return chosen
    if test.sign < 0 or test.value is not None:
        return otherwise
    return _node("where", (test, chosen, otherwise), _shared_sign(chosen.sign, otherwise.sign))


def maximum(a: Expression, b: Operand) -> Expression:
    """A NaN in `a` comes through."""
    return where(b - a, b, a)


def minimum(a: Expression, b: Operand) -> Expression:
    """A NaN in `a` comes through."""
    return where(a - b, b, a)


def total(terms: Iterable[Expression]) -> Expression:
    return sum(terms, ZERO)


def zeros(*shape: int) -> Expressions:
    return np.full(shape, ZERO, object)


def in_order(
    expressions: Iterable[Expression], is_leaf: Callable[[Expression], bool] = lambda _: False
) -> list[Expression]:
    """Every node once, each after its operands. The operands of a leaf are not visited."""
    ordered: dict[Expression, None] = {}
    pending = [(node, False) for node in reversed(list(expressions))]
    while pending:
        node, has_operands = pending.pop()
        if node in ordered:
            continue
        if has_operands or not node.operands or is_leaf(node):
            ordered[node] = None
        else:
            pending.append((node, True))
            pending += [(operand, False) for operand in reversed(node.operands)]
    return list(ordered)


def names_in(expressions: Iterable[Expression]) -> set[str]:
    return {node.name for node in in_order(expressions) if node.operation == "symbol"}


def depending_on(symbols: Iterable[Expression], expressions: Iterable[Expression]) -> set[Expression]:
    """The nodes of the expressions that change with any of the symbols."""
    found = set(symbols)
    for node in in_order(expressions):
        if not found.isdisjoint(node.operands):
            found.add(node)
    return found


_BUILDERS: dict[str, Callable[..., Expression]] = {
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "negate": _negate,
    "reciprocal": reciprocal,
    "exp": exp,
    "expm1": expm1,
    "log": log,
    "sqrt": sqrt,
    "where": where,
}


def substitute(expressions: Sequence[Expression], replacements: Mapping[str, Operand]) -> list[Expression]:
    """The expressions with the named symbols replaced, and simplified afresh."""
    rebuilt: dict[Expression, Expression] = {}
    for node in in_order(expressions):
        operands = tuple(rebuilt[operand] for operand in node.operands)
        if node.operation == "symbol":
            rebuilt[node] = as_expression(replacements.get(node.name, node))
        elif operands == node.operands:
            rebuilt[node] = node
        else:
            rebuilt[node] = _BUILDERS[node.operation](*operands)
    return [rebuilt[expression] for expression in expressions]
