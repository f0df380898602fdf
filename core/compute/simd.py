"""Explicit 256-bit vectors for kernels: 4 float64 or 8 float32.

LLVM does not vectorise across independent small problems by itself. These operations map to
AVX where it exists and to narrower instructions elsewhere. Indices count elements from the
start of a contiguous array, whatever its shape, and are not checked.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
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


@intrinsic
def less_bits(typing: Any, left: Any, right: Any) -> Any:
    """An integer with a bit set for each lane where left < right."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(left.count))
        return builder.zext(bits, _INT64)

    return types.int64(left, right), generate


@intrinsic
def piecewise_cubic(typing: Any, table: Any, starts: Any, at: Any, bits: Any) -> Any:
    """Evaluate cubics that split each octave of a positive float64 into 2**bits pieces.

    The exponent and leading mantissa bits of `at` number the piece. `starts` holds, per lane,
    what to add to that number to reach the row of `table` with the piece's four coefficients.
    These are of powers of the position in the piece, which runs from 0 to 2**-bits.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integers, floats = ir.VectorType(_INT64, 4), args[2].type
        shift = 52 - bits.literal_value
        raw = builder.bitcast(args[2], integers)
        rows = builder.add(builder.lshr(raw, integers([shift] * 4)), args[1])
        trailing = builder.and_(raw, integers([2**shift - 1] * 4))
        from_one = builder.bitcast(builder.or_(trailing, integers([1023 << 52] * 4)), floats)
        position = builder.fsub(from_one, floats([1.0] * 4))
        indices = builder.shl(rows, integers([2] * 4))
        a, b, c, d = (
            builder.load(_pointer(context, builder, table, args[0], index), align=8)
            for index in [builder.extract_element(indices, _INT32(lane)) for lane in range(4)]
        )
        even = [_shuffle(builder, *pair, [0, 4, 2, 6]) for pair in ((a, b), (c, d))]
        odd = [_shuffle(builder, *pair, [1, 5, 3, 7]) for pair in ((a, b), (c, d))]
        low, high = [0, 1, 4, 5], [2, 3, 6, 7]
        result = _shuffle(builder, odd[0], odd[1], high)
        for (first, second), half in ((even, high), (odd, low), (even, low)):
            product = builder.fmul(result, position, flags=["contract"])
            term = _shuffle(builder, first, second, half)
            result = builder.fadd(product, term, flags=["contract"])
        return result

    return (at(table, starts, at, bits), generate) if isinstance(bits, types.Literal) else None


_INSTRUCTIONS = {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}


def _define_operator(symbol: Any, instruction: str) -> None:
    @type_callable(symbol)
    def infer(context: Any) -> Any:
        return lambda left, right: left if isinstance(left, _Vector) and left == right else None

    @lower_builtin(symbol, _Vector, _Vector)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=["contract"])


for _symbol, _instruction in _INSTRUCTIONS.items():
    _define_operator(_symbol, _instruction)
