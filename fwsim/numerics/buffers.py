"""Working arrays of SIMD vectors whose strides are part of their type.

In a kernel, a NumPy array is a record of shapes and strides, and indexing it takes dozens of instructions that LLVM
must then remove. A `Buffer` is one pointer, and indexing it is one instruction, so a kernel with many arrays compiles
in a fraction of the time. It has no length, no slices and no negative indices, and another shape means another
compilation, except in the first axis.

    buffer[t]             a smaller buffer
    buffer[t, i]          Floats, once every axis has an index
    buffer[t, i, lane]    one number
"""

import functools
import math
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, lower_builtin, models, register_model, type_callable, typeof_impl, unbox

from fwsim.numerics.lanes import FLOATS, WIDTH, lane_zeros


class Buffer:
    """Zeros. Python reads and writes them through `array`, whose last axis is the lanes."""

    def __init__(self, *shape: int) -> None:
        self.array = lane_zeros(*shape)
        self.address = self.array.ctypes.data

    def __getitem__(self, index: Any) -> Any:
        raise TypeError("Only a kernel can index a Buffer.")

    def __setitem__(self, index: Any, value: Any) -> None:
        raise TypeError("Only a kernel can index a Buffer.")


class _BufferType(types.Type):  # type: ignore[misc]
    def __init__(self, inner: tuple[int, ...]) -> None:
        self.inner = inner  # the lengths of the axes after the first, and before the lanes
        super().__init__(f"Buffer{inner}")

    def element(self, index: Any) -> Any:
        if isinstance(index, types.BaseTuple):
            indices = len(index)
        else:
            indices = 1
        if indices <= len(self.inner):
            return _BufferType(self.inner[indices:])
        if indices == len(self.inner) + 1:
            return FLOATS
        return types.float64


@register_model(_BufferType)
class _BufferModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _BufferType) -> None:
        super().__init__(manager, kind, ir.DoubleType().as_pointer())


def _unbox(_kind: _BufferType, buffer: Any, context: Any) -> Any:
    address = context.pyapi.object_getattr_string(buffer, "address")
    pointer = context.pyapi.long_as_voidptr(address)
    context.pyapi.decref(address)
    return NativeValue(context.builder.bitcast(pointer, ir.DoubleType().as_pointer()))


def _place(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A pointer to what the index picks."""
    (kind, index), (pointer, given) = signature.args[:2], values[:2]
    pairs = [(given, index)]
    if isinstance(index, types.BaseTuple):
        pairs = list(zip(cgutils.unpack_tuple(builder, given), index, strict=True))
    for axis, (value, value_type) in enumerate(pairs):
        stride = context.get_constant(types.intp, math.prod((*kind.inner, WIDTH)[axis:]))
        pointer = builder.gep(
            pointer, [builder.mul(context.cast(builder, value, value_type, types.intp), stride)], True
        )
    if kind.element(index) == FLOATS:
        return builder.bitcast(pointer, FLOATS.llvm.as_pointer())
    return pointer


def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    place = _place(context, builder, signature, values)
    if isinstance(signature.return_type, _BufferType):
        return place
    return builder.load(place, align=8)


def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = context.cast(builder, values[2], signature.args[2], signature.args[0].element(signature.args[1]))
    builder.store(value, _place(context, builder, signature, values), align=8)
    return context.get_dummy_value()


def _type_of_getting(container: Any, index: Any) -> Any:
    if isinstance(container, _BufferType):
        return container.element(index)
    return None  # Numba then tries its other rules


def _type_of_setting(container: Any, _index: Any, _value: Any) -> Any:
    if isinstance(container, _BufferType):
        return types.none
    return None


_type_of = functools.cache(_BufferType)
typeof_impl.register(Buffer)(lambda buffer, _: _type_of(buffer.array.shape[1:-1]))
unbox(_BufferType)(_unbox)
type_callable(operator.getitem)(lambda _context: _type_of_getting)
type_callable(operator.setitem)(lambda _context: _type_of_setting)
lower_builtin(operator.getitem, _BufferType, types.Any)(_get)
lower_builtin(operator.setitem, _BufferType, types.Any, types.Any)(_set)
