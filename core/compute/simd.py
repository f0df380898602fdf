"""Explicit 256-bit vectors for kernels: 4 float64 or int64, or 8 float32.

LLVM does not vectorise across independent small problems by itself. These operations map to
AVX where it exists and to narrower instructions elsewhere. Indices count elements from the
start of a contiguous array, whatever its shape, and are not checked.
"""

from __future__ import annotations

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .jit import helper

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 256 // dtype.bitwidth
        super().__init__(name=f"Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = context.get_value_type(_Vector(kind.dtype))
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    picks = ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes)
    return builder.shuffle_vector(first, second, picks)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The vector that starts at an index."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *args), align=4)

    return _Vector(array.dtype)(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from an index on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(context, builder, array, *args[:2]), align=4)

    return types.none(array, types.intp, vector), generate


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """A vector with the value in every lane."""
    value = types.unliteral(value)
    kind = _Vector(value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        blank = ir.Constant(context.get_value_type(kind), ir.Undefined)
        first = builder.insert_element(blank, args[0], _INT32(0))
        return _shuffle(builder, first, blank, [0] * kind.count)

    return kind(value), generate


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.sqrt.v{vector.count}f{vector.dtype.bitwidth}"
        prototype = ir.FunctionType(args[0].type, [args[0].type])
        return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), args)

    return vector(vector), generate


@intrinsic
def where_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where left < right, and `otherwise` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return left(left, right, then, otherwise), generate


def _choice(comparison: str) -> Any:
    def typer(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *args), *args)

        return left(left, right), generate

    return intrinsic(typer)


# The lanes' minima and maxima, or the second argument's value where either is NaN.
lesser, greater = _choice("<"), _choice(">")


@helper
def absolute(vector: Any) -> Any:
    """Of float64 only."""
    return greater(vector, splat(0.0) - vector)


@intrinsic
def less_bits(typing: Any, left: Any, right: Any) -> Any:
    """An integer with a bit set for each lane where left < right."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = isinstance(left.dtype, types.Integer)
        compare = builder.icmp_signed if whole else builder.fcmp_ordered
        bits = builder.bitcast(compare("<", *args), ir.IntType(left.count))
        return builder.zext(bits, _INT64)

    return types.int64(left, right), generate


@intrinsic
def shift_in(typing: Any, before: Any, vector: Any) -> Any:
    """The last lane of `before`, and then all but the last of `vector`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = list(range(vector.count - 1, 2 * vector.count - 1))
        return _shuffle(builder, args[0], args[1], lanes)

    return vector(before, vector), generate


def _cast(dtype: Any) -> Any:
    def typer(typing: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(_Vector(dtype)))

        return _Vector(dtype)(vector), generate

    return intrinsic(typer)


# The same bits, read as the other type.
as_integers, as_floats = _cast(types.int64), _cast(types.float64)


@intrinsic
def gather_pairs(typing: Any, array: Any, indices: Any, at: Any, offset: Any) -> Any:
    """The float64 at `indices[at : at + 4] + offset`, and the ones after them, as two vectors."""
    kind = types.UniTuple(_Vector(types.float64), 2)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = context.make_array(array)(context, builder, args[0]).data
        places = builder.gep(context.make_array(indices)(context, builder, args[1]).data, [args[2]])
        pair, pairs = ir.VectorType(ir.DoubleType(), 2).as_pointer(), []
        for lane in range(4):
            index = builder.add(builder.load(builder.gep(places, [_INT64(lane)])), args[3])
            pairs.append(builder.load(builder.bitcast(builder.gep(values, [index]), pair), align=8))
        even, odd = [_shuffle(builder, pairs[k], pairs[k + 2], [0, 1, 2, 3]) for k in (0, 1)]
        vectors = [_shuffle(builder, even, odd, [k, k + 4, k + 2, k + 6]) for k in (0, 1)]
        return context.make_tuple(builder, kind, vectors)

    return kind(array, indices, types.intp, types.intp), generate


# For floats, and for integers.
_INSTRUCTIONS = {
    operator.add: ("fadd", "add"),
    operator.sub: ("fsub", "sub"),
    operator.mul: ("fmul", "mul"),
    operator.truediv: ("fdiv", None),
    operator.and_: (None, "and_"),
    operator.or_: (None, "or_"),
    operator.rshift: (None, "lshr"),
    operator.lshift: (None, "shl"),
}


def _define_operator(symbol: Any, for_floats: Any, for_integers: Any) -> None:
    @type_callable(symbol)
    def infer(context: Any) -> Any:
        return lambda left, right: left if isinstance(left, _Vector) and left == right else None

    @lower_builtin(symbol, _Vector, _Vector)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(signature.return_type.dtype, types.Integer):
            return getattr(builder, for_integers)(*args)
        return getattr(builder, for_floats)(*args, flags=["contract"])


for _symbol, _instructions in _INSTRUCTIONS.items():
    _define_operator(_symbol, *_instructions)
