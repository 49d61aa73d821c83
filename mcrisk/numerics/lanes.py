"""Eight numbers as one SIMD value, for the few loops that the compiler cannot vectorise well.

LLVM splits the value into whatever registers the processor has, so results do not depend on them.
These functions work inside kernels only, on contiguous arrays, and check no bounds. A position
counts an array's elements from its first, whatever its shape.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy import uint64

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.intrinsics import trailing_zeros
from mcrisk.numerics.jit import inlined

LANES = 8
MASK_BITS = 64
"""How many comparisons are gathered in one word, before a branch looks at them."""
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    """numba's type for the value."""


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _LanesType("lanes")


def _address(context: Any, builder: Any, array_type: Any, array: Any, position: Any) -> Any:
    assert array_type.layout == "C"
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [position])


def _shuffle(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    picks = list(order)
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(picks))(picks))


def _call(builder: Any, name: str, *operands: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, operands)


@intrinsic
def load(typing_context: Any, array: Any, position: Any) -> Any:
    """The eight floats from `position` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), typ=_VECTOR, align=8)

    return _lanes(array, types.int64), generate


@intrinsic
def store(typing_context: Any, array: Any, position: Any, lanes: Any) -> Any:
    """Write eight floats from `position` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, *arguments[:2])
        builder.store(arguments[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return types.void(array, types.int64, _lanes), generate


@intrinsic
def repeated(typing_context: Any, number: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return _shuffle(builder, first, first, [0] * LANES)

    return _lanes(types.float64), generate


@intrinsic
def multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c in each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "fmuladd", *arguments)

    return _lanes(_lanes, _lanes, _lanes), generate


@intrinsic
def large_lanes(typing_context: Any, values: Any, limits: Any) -> Any:
    """A word whose bit i is set if |value| > limit in lane i."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        large = builder.fcmp_ordered(">", _call(builder, "fabs", arguments[0]), arguments[1])
        return builder.zext(builder.bitcast(large, ir.IntType(LANES)), ir.IntType(64))

    return types.uint64(_lanes, _lanes), generate


@intrinsic
def look_up_pairs(typing_context: Any, table: Any, places: Any, position: Any) -> Any:
    """`table[p]` and `table[p + 1]`, for the eight unsigned `places` p from `position` on.

    Each pair is one load, which is several times faster than the processor's own gather.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pair(lane: int) -> Any:
            index = builder.add(arguments[2], arguments[2].type(lane))
            place = builder.load(_address(context, builder, places, arguments[1], index))
            place = context.cast(builder, place, places.dtype, types.uint64)
            address = _address(context, builder, table, arguments[0], place)
            return builder.load(address, typ=ir.VectorType(ir.DoubleType(), 2), align=8)

        def joined(parts: list[Any]) -> Any:
            if len(parts) == 1:
                return parts[0]
            halves = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
            return _shuffle(builder, *halves, range(2 * len(parts)))

        even, odd = (joined([pair(lane) for lane in range(first, LANES, 2)]) for first in (0, 1))
        firsts = [lane + side for lane in range(0, LANES, 2) for side in (0, LANES)]
        results = [_shuffle(builder, even, odd, (i + shift for i in firsts)) for shift in (0, 1)]
        return context.make_tuple(builder, signature.return_type, results)

    return types.UniTuple(_lanes, 2)(table, places, types.int64), generate


@inlined
def find_large(values: Floats, limit: float, places: Integers) -> uint64:
    """List in `places` the positions where |value| > limit, and return their number."""
    count, whole = uint64(0), len(values) - len(values) % MASK_BITS
    for start in range(0, whole, MASK_BITS):
        mask = uint64(0)
        for i in range(0, MASK_BITS, LANES):
            mask |= large_lanes(load(values, start + i), repeated(limit)) << uint64(i)
        while mask:
            places[count] = uint64(start) + trailing_zeros(mask)
            count += uint64(1)
            mask &= mask - uint64(1)
    for place in range(whole, len(values)):
        places[count] = place
        count += uint64(abs(values[place]) > limit)
    return count


@inlined
def aligned_rows(rows: int, width: int) -> Floats:
    """Scratch space that starts on a cache line, as numba's own arrays do only half the time."""
    block = np.empty(rows * width + LANES)
    start = -np.int64(block.ctypes.data) % 64 // 8
    return block[start : start + rows * width].reshape(rows, width)
