"""Explicit vectors for kernels. This is compiler plumbing, and contains no geostatistics.

A vector has 256 bits. Names that end in `_wide` have `WIDE` float64, and those in `_16` have 16
numbers. LLVM does not vectorise across independent small problems by itself. These operations map
to AVX where it exists and to narrower instructions elsewhere. Indices count elements from the start
of a contiguous array, whatever its shape, and are not checked.

Each operation is a numba intrinsic: it returns its signature, and a function `generate` that emits
its LLVM instructions.
"""

from __future__ import annotations

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .jit import helper

_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
# Each lane is worked out by itself, so the width changes the speed and no result.
WIDE = 8 if "+avx512f" in (config.CPU_FEATURES or get_host_cpu_features()).split(",") else 4


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class _Vector(types.Type):
    def __init__(self, dtype: Any, count: int = 0) -> None:
        self.dtype = dtype
        self.count = count or 256 // dtype.bitwidth
        super().__init__(name=f"Vector({dtype}, {self.count})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = context.get_value_type(_Vector(kind.dtype, count))
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    picks = ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes)
    return builder.shuffle_vector(first, second, picks)


def _loader(count: int) -> Any:
    def typer(typing: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_pointer(context, builder, array, args[0], args[1], count), align=4)

        return _Vector(array.dtype, count)(array, types.intp), generate

    return intrinsic(typer)


# The vector that starts at an index.
load = _loader(0)
load_wide = _loader(WIDE)
load_16 = _loader(16)


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """array[index : index + lanes] = vector."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(
            args[2], _pointer(context, builder, array, args[0], args[1], vector.count), align=4
        )

    return types.none(array, types.intp, vector), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask the processor to load the cache line at an index, for use a little later."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Call LLVM's prefetch on the element's address."""
        element = _pointer(context, builder, array, args[0], args[1], 0)
        # The constants mean: for reading, keep it in all caches, and it is data.
        operands = [builder.bitcast(element, cgutils.voidptr_t), _INT32(0), _INT32(3), _INT32(1)]
        prototype = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(
            cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0i8"),
            operands,
        )

    return types.none(array, types.intp), generate


def _splatter(count: int) -> Any:
    """An intrinsic that copies one number into all `count` lanes of a vector."""

    def typer(typing: Any, value: Any) -> Any:
        """Put the value in lane 0, and shuffle that lane into all lanes."""
        value = types.unliteral(value)
        kind = _Vector(value, count)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            blank = ir.Constant(context.get_value_type(kind), ir.Undefined)
            first = builder.insert_element(blank, args[0], _INT32(0))
            return _shuffle(builder, first, blank, [0] * kind.count)

        return kind(value), generate

    return intrinsic(typer)


# A vector with the value in every lane.
splat = _splatter(0)
splat_wide = _splatter(WIDE)
splat_16 = _splatter(16)


@intrinsic
def in_double(typing: Any, vector: Any) -> Any:
    """A vector of float32 as float64."""
    kind = _Vector(types.float64, vector.count)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fpext(args[0], context.get_value_type(kind))

    return kind(vector), generate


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
lesser = _choice("<")
greater = _choice(">")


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
            return builder.bitcast(args[0], context.get_value_type(signature.return_type))

        return _Vector(dtype, vector.count)(vector), generate

    return intrinsic(typer)


# The same bits, read as the other type.
as_integers = _cast(types.int64)
as_floats = _cast(types.float64)


@intrinsic
def copy_picked(
    typing: Any, source: Any, origins: Any, indices: Any, at: Any, target: Any, to: Any
) -> Any:
    """target[to + lane] = source[origins[lane] + indices[at + lane]], for a wide vector of origins.

    Single loads and stores are as quick as a gather instruction, which many processors slow down.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """For each lane, load its index, add its origin, and copy that one element."""
        values, places, copies = (
            context.make_array(signature.args[k])(context, builder, args[k]).data for k in (0, 2, 4)
        )
        places = builder.gep(places, [args[3]])
        copies = builder.gep(copies, [args[5]])
        for lane in range(WIDE):
            origin = builder.gep(values, [builder.extract_element(args[1], _INT32(lane))])
            index = builder.load(builder.gep(places, [_INT64(lane)]))
            builder.store(
                builder.load(builder.gep(origin, [index])), builder.gep(copies, [_INT64(lane)])
            )

    return types.none(source, origins, indices, types.intp, target, types.intp), generate


@intrinsic
def gather_fours(typing: Any, array: Any, indices: Any, at: Any) -> Any:
    """Four wide vectors, of which vector k holds array[indices[at + lane] + k] in each lane.

    The array is float64. This fetches the four coefficients of a different cubic for each lane.
    """
    kind = types.UniTuple(_Vector(types.float64, WIDE), 4)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Load four adjacent numbers for each lane, and transpose them in two shuffles."""
        places = builder.gep(context.make_array(indices)(context, builder, args[1]).data, [args[2]])
        starts = (builder.load(builder.gep(places, [_INT64(lane)])) for lane in range(WIDE))
        rows = [
            builder.load(_pointer(context, builder, array, args[0], k, 4), align=8) for k in starts
        ]
        if WIDE > 4:
            rows = [_shuffle(builder, rows[k], rows[k + 4], list(range(8))) for k in range(4)]

        def interleaved(first: Any, second: Any, lanes: list[int]) -> Any:
            return _shuffle(
                builder, first, second, [h + k for h in range(0, WIDE, 4) for k in lanes]
            )

        halves = [
            [interleaved(rows[r], rows[r + 1], [k, k + WIDE, k + 2, k + 2 + WIDE]) for r in (0, 2)]
            for k in (0, 1)
        ]
        vectors = [
            interleaved(
                halves[k % 2][0], halves[k % 2][1], [k // 2 * 2 + i for i in (0, 1, WIDE, WIDE + 1)]
            )
            for k in range(4)
        ]
        return context.make_tuple(builder, kind, vectors)

    return kind(array, indices, types.intp), generate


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
    """Make an arithmetic operator act lane by lane on two vectors of one type."""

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
