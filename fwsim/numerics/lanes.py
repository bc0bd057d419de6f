"""SIMD vectors for Numba: values that hold WIDTH numbers, one in each lane.

Numba vectorises a loop only when LLVM can prove it safe, and gives up silently. These types are
LLVM vectors, so code written with them reads as scalar code and always compiles to the widest
instructions that the CPU has. Lanes never mix, so a lane's result does not depend on its neighbours.

    Floats   float64:  + - * /  abs  comparisons
    Words    uint64:   + - *  & | ^  << >>  ==
    Singles  float32, as Floats: twice as many fit in a register
    Halves   uint32, as Words
    Mask     booleans: & |  ~

A scalar operand is copied to every lane. The functions below work in compiled code only.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

# Two AVX-512 registers: the second gives the CPU work to do while it waits on the first.
WIDTH = 16
_ALIGNMENT = 64

Floats: TypeAlias = Any
Words: TypeAlias = Any
Singles: TypeAlias = Any
Halves: TypeAlias = Any
Mask: TypeAlias = Any
LaneArray: TypeAlias = Any  # an array whose elements are Floats or Words


def lane_zeros(*shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros of shape (*shape, WIDTH), aligned so that no vector straddles a cache line."""
    size = math.prod(map(int, shape)) * WIDTH * 8
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    offset = -raw.__array_interface__["data"][0] % _ALIGNMENT
    return raw[offset : offset + size].view(dtype).reshape(*shape, WIDTH)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, scalar: Any, element: Any) -> None:
        self.scalar = scalar
        self.llvm = ir.VectorType(element, WIDTH)
        super().__init__(name)


FLOATS = _Vector("Floats", types.float64, ir.DoubleType())
_words = _Vector("Words", types.uint64, ir.IntType(64))
_singles = _Vector("Singles", types.float32, ir.FloatType())
_halves = _Vector("Halves", types.uint32, ir.IntType(32))
_mask = _Vector("Mask", types.boolean, ir.IntType(1))


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _as_vector(context: Any, builder: Any, value: Any, given: Any, vector: _Vector) -> Any:
    if given == vector:
        return value
    scalar = context.cast(builder, value, given, vector.scalar)
    first = builder.insert_element(ir.Constant(vector.llvm, None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def _vector_among(operands: Any) -> _Vector | None:
    vectors = {operand for operand in operands if isinstance(operand, _Vector)}
    if len(vectors) == 1:
        return vectors.pop()
    return None


def _call_llvm(builder: Any, name: str, value: Any) -> Any:
    shape = ir.FunctionType(value.type, [value.type])
    suffix = f"v{WIDTH}{value.type.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.{suffix}")
    return builder.call(function, [value])


def _define(function: Any, arity: int, emit: dict[_Vector, Any], result: _Vector | None = None) -> None:
    """Teach Numba a Python operator. `emit` writes its instruction for each kind of vector."""

    def infer(operands: Any) -> _Vector | None:
        vector = _vector_among(operands)
        if vector in emit:
            return result or vector
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _vector_among(signature.args)
        assert vector is not None
        operands = zip(values, signature.args, strict=True)
        return emit[vector](builder, *(_as_vector(context, builder, *each, vector) for each in operands))

    if arity == 1:
        type_callable(function)(lambda _: lambda a: infer([a]))
        lower_builtin(function, _Vector)(lower)
        return
    type_callable(function)(lambda _: lambda a, b: infer([a, b]))
    for operands in [(_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)]:
        lower_builtin(function, *operands)(lower)


def _reals(emit: Any) -> dict[_Vector, Any]:
    return {FLOATS: emit, _singles: emit}


def _integers(emit: Any) -> dict[_Vector, Any]:
    return {_words: emit, _halves: emit}


def _comparison(symbol: str) -> dict[_Vector, Any]:
    reals = _reals(lambda builder, a, b: builder.fcmp_ordered(symbol, a, b))
    return reals | _integers(lambda builder, a, b: builder.icmp_unsigned(symbol, a, b))


_B = ir.IRBuilder
for _name, _emit in {
    "add": _reals(_B.fadd) | _integers(_B.add),
    "sub": _reals(_B.fsub) | _integers(_B.sub),
    "mul": _reals(_B.fmul) | _integers(_B.mul),
    "truediv": _reals(_B.fdiv),
    "and": _integers(_B.and_) | {_mask: _B.and_},
    "or": _integers(_B.or_) | {_mask: _B.or_},
    "xor": _integers(_B.xor),
    "lshift": _integers(_B.shl),
    "rshift": _integers(_B.lshr),
}.items():
    _define(getattr(operator, f"__{_name}__"), 2, _emit)
    _define(getattr(operator, f"__i{_name}__"), 2, _emit)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), 2, _comparison(_symbol), _mask)
_define(operator.neg, 1, _reals(_B.fneg))
_define(operator.invert, 1, {_mask: lambda builder, a: builder.xor(a, ir.Constant(a.type, [1] * WIDTH))})
_define(abs, 1, _reals(lambda builder, a: _call_llvm(builder, "fabs", a)))


def _function(results: dict[_Vector, Any], emit: Callable[[Any, Any, Any], Any]) -> Any:
    """A function of one vector, with a result type for each kind. A scalar counts as the first kind."""

    def infer(_context: Any, given: Any) -> Any:
        if isinstance(given, types.Number):
            source = next(iter(results))
        else:
            source = given

        def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            vector = _as_vector(context, builder, values[0], given, source)
            return emit(builder, vector, context.get_value_type(results[source]))

        if source in results:
            return (results[source](given), lower)
        return None

    return intrinsic(infer)


floats = _function({FLOATS: FLOATS, _singles: FLOATS}, _B.fpext)
words = _function({_words: _words}, _B.zext)
low_halves = _function({_words: _halves}, _B.trunc)
singles = _function({_halves: _singles}, _B.sitofp)  # the bits are read as a signed integer
to_bits = _function({FLOATS: _words, _singles: _halves}, _B.bitcast)
from_bits = _function({_words: FLOATS, _halves: _singles}, _B.bitcast)
sqrt = _function({FLOATS: FLOATS, _singles: _singles}, lambda builder, x, _: _call_llvm(builder, "sqrt", x))
# Bit i of the integer is lane i, so the integer is true when any lane is.
any_of = _function(
    {_mask: types.int64},
    lambda builder, x, result: builder.zext(builder.bitcast(x, ir.IntType(WIDTH)), result),
)


def _where(_context: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where the condition holds. Two scalars give Floats."""
    vector = _vector_among([chosen, otherwise]) or FLOATS

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        options = (_as_vector(context, builder, values[i], signature.args[i], vector) for i in (1, 2))
        return builder.select(values[0], *options)

    return vector(condition, chosen, otherwise), lower


def _lanes_of(_context: Any, array: Any) -> Any:
    """View an array from `lane_zeros` as an array of vectors, with one axis fewer."""
    if array.layout != "C":
        return None
    result = types.Array({types.float64: FLOATS, types.uint64: _words}[array.dtype], array.ndim - 1, "C")

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        view = context.make_array(result)(context, builder)
        context.populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, source.strides)[:-1],
            itemsize=8 * WIDTH,
            meminfo=None,
        )
        return view._getvalue()

    return result(array), lower


def _scratch(_context: Any, size: Any) -> Any:
    """Room for a constant number of Floats on the stack. LLVM keeps them in registers where it can."""
    if not isinstance(size, types.IntegerLiteral):
        return None

    def lower(_context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(FLOATS.llvm, size.literal_value))
        return builder.bitcast(room, FLOATS.llvm.as_pointer())

    return types.CPointer(FLOATS)(size), lower


def _call_address(_context: Any, address: Any, first: Any, second: Any, number: Any) -> Any:
    """Call the machine code at an address, as a C function of two pointers and an integer that returns nothing."""

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pointer = ir.DoubleType().as_pointer()
        shape = ir.FunctionType(ir.VoidType(), [pointer, pointer, ir.IntType(64)])
        arguments = [builder.inttoptr(values[1], pointer), builder.inttoptr(values[2], pointer), values[3]]
        builder.call(builder.inttoptr(values[0], shape.as_pointer()), arguments)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, types.int64, types.int64), lower


where = intrinsic(_where)
call_address = intrinsic(_call_address)
lanes_of = intrinsic(_lanes_of)
scratch = intrinsic(prefer_literal=True)(_scratch)
