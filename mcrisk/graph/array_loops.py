"""Runs many simple operations on arrays in one call.

A NumPy call costs over a microsecond, which is more than the work on a tile's row, and its `where`,
`maximum` and `cumsum` are several times slower than a plain loop.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from mcrisk.numerics.arrays import Floats, Integers, aligned_empty
from mcrisk.numerics.intrinsics import select
from mcrisk.numerics.jit import borrowing_kernel, inlined
from mcrisk.numerics.raw_arrays import DATA, DIMENSIONS, RANK, STRIDES, floats_at, words_at

LOOP_OVERHEAD = 600.0
"""The cost model's nanoseconds for one loop on one tile, with its share of the call."""
_ARRAYS = 4  # of a loop: the result and up to three operands
_MAX_RANK = 64  # NumPy's own limit
_STRIP = 1024  # elements at once: a broadcast operand is copied to a row of this length
_FLOAT_BYTES = 8


class Opcode(IntEnum):
    """What a loop writes to `out`. Those that end in `INTO` combine `out` with the operand."""

    COPY = 0
    ADD = 1
    SUBTRACT = 2
    MULTIPLY = 3
    DIVIDE = 4
    EXCEEDS = 5
    WHERE = 6
    MAXIMUM = 7
    MINIMUM = 8
    ADD_INTO = 9
    MAXIMUM_INTO = 10
    MINIMUM_INTO = 11


ArrayLoop = tuple[Opcode, Floats, Sequence[Floats]]
"""An opcode, `out` and the operands. All of them broadcast, and rows are taken in order: a loop may
read rows of `out` that it has written, or combine many rows into one."""


class LoopRunner:
    """Runs loops one after another, on whatever their arrays hold when it is called."""

    def __init__(self, loops: Sequence[ArrayLoop], scratch: Floats) -> None:
        """`scratch` is from `loop_scratch`, and may be shared within a thread."""
        self._loops = loops  # keeps the arrays alive: the code has only their addresses
        words = []
        for opcode, out, operands in loops:
            for array in (out, *operands):
                assert array.dtype == np.float64
            words += [opcode, id(out), *map(id, operands), *[0] * (_ARRAYS - 1 - len(operands))]
        code = np.array(words, np.int64).reshape(-1, 1 + _ARRAYS)
        self._arguments = code, scratch[0].view(np.int64).reshape(-1, _MAX_RANK), scratch

    def __call__(self) -> None:
        if (failed := _run(*self._arguments)) >= 0:
            _, out, operands = self._loops[failed]
            raise ValueError(f"shapes {[a.shape for a in (out, *operands)]} do not broadcast")


def loop_scratch() -> Floats:
    """Working space for a `LoopRunner`."""
    return aligned_empty(_ARRAYS, _STRIP)


# The rows of `walk`, whose columns are the axes from the last to the first. Before them come each
# array's strides. The last has each array's address instead, at the row that is being worked on.
_SIZES, _POSITIONS, _ADDRESSES = _ARRAYS, _ARRAYS + 1, _ARRAYS + 2


@inlined
def _plan_walk(line: Integers, walk: Integers) -> int:
    """Broadcast a loop's arrays, and join the axes that run on from one another. Returns the number
    of axes, or 0 if the shapes do not fit."""
    rank = 0
    for k in range(_ARRAYS):
        header = words_at(line[1 + k])
        walk[_ADDRESSES, k] = header[DATA] if line[1 + k] else 0
        rank = max(rank, int(np.int32(header[RANK])) if line[1 + k] else 0)
    axes = 0
    for back in range(1, rank + 1):
        size, runs_on = 1, axes > 0
        for k in range(_ARRAYS):
            header, stride = words_at(line[1 + k]), 0
            axis = int(np.int32(header[RANK])) - back if line[1 + k] else -1
            own = words_at(header[DIMENSIONS])[axis] if axis >= 0 else 1
            if own != 1:
                if size not in (1, own):
                    return 0
                size, stride = own, words_at(header[STRIDES])[axis]
            walk[k, axes] = stride
            runs_on = runs_on and stride == walk[k, axes - 1] * walk[_SIZES, axes - 1]
        if runs_on:
            walk[_SIZES, axes - 1] *= size
        elif size != 1:
            if axes == 0 and walk[0, 0] != _FLOAT_BYTES:  # `out` must be written in plain rows
                for k in range(_ARRAYS):
                    walk[k, 1] = walk[k, 0]
                walk[_SIZES, 0], axes = 1, 1
            walk[_SIZES, axes], walk[_POSITIONS, axes] = size, 0
            axes += 1
    if axes == 0:
        walk[_SIZES, 0], axes = 1, 1
    return axes


@borrowing_kernel
def _copy_strip(target: int, source: int, stride: int, count: int) -> None:
    """Make a plain row of an operand that is broadcast or strided."""
    out, values, value = floats_at(target), floats_at(source), floats_at(source)[0]
    for i in range(count):
        out[i] = value
    for i in range(count if stride else 0):
        out[i] = values[i * (stride // _FLOAT_BYTES)]


@inlined
def _operand(walk: Integers, k: int, start: int, count: int, copies: Floats) -> Any:
    """A pointer to `count` successive elements of an operand, from `start` on."""
    address, stride = walk[_ADDRESSES, k], walk[k, 0]
    if address == 0 or stride == _FLOAT_BYTES or count == 1:
        return floats_at(address + start * stride)
    target = int(np.int64(copies.ctypes.data)) + k * _STRIP * _FLOAT_BYTES
    if stride or start == 0:
        _copy_strip(target, address + start * stride, stride, count)
    return floats_at(target)


@inlined
def _larger(a: float, b: float) -> float:
    """The maximum. A NaN on either side comes through, so that an overflow is noticed."""
    return select((a > b) | (a != a), a, b)


@inlined
def _smaller(a: float, b: float) -> float:
    return select((a < b) | (a != a), a, b)


@inlined
def _apply(opcode: int, count: int, out: Any, a: Any, b: Any, c: Any) -> None:
    if opcode == Opcode.COPY:
        for i in range(count):
            out[i] = a[i]
    elif opcode == Opcode.ADD:
        for i in range(count):
            out[i] = a[i] + b[i]
    elif opcode == Opcode.SUBTRACT:
        for i in range(count):
            out[i] = a[i] - b[i]
    elif opcode == Opcode.MULTIPLY:
        for i in range(count):
            out[i] = a[i] * b[i]
    elif opcode == Opcode.DIVIDE:
        for i in range(count):
            out[i] = a[i] / b[i]
    elif opcode == Opcode.EXCEEDS:
        for i in range(count):
            out[i] = select(a[i] > b[i], 1.0, 0.0)
    elif opcode == Opcode.WHERE:
        for i in range(count):
            out[i] = select(a[i] != 0.0, b[i], c[i])
    elif opcode == Opcode.MAXIMUM:
        for i in range(count):
            out[i] = _larger(a[i], b[i])
    elif opcode == Opcode.MINIMUM:
        for i in range(count):
            out[i] = _smaller(a[i], b[i])
    elif opcode == Opcode.ADD_INTO:
        for i in range(count):
            out[i] += a[i]
    elif opcode == Opcode.MAXIMUM_INTO:
        for i in range(count):
            out[i] = _larger(out[i], a[i])
    elif opcode == Opcode.MINIMUM_INTO:
        for i in range(count):
            out[i] = _smaller(out[i], a[i])


@borrowing_kernel
def _run(code: Integers, walk: Integers, copies: Floats) -> int:
    """Returns the first line whose shapes do not fit, or −1."""
    for line in range(len(code)):
        opcode, axes = code[line, 0], _plan_walk(code[line], walk)
        if axes == 0:
            return line
        rows, length = 1, walk[_SIZES, 0]
        for axis in range(1, axes):
            rows *= walk[_SIZES, axis]
        for _ in range(rows):
            for start in range(0, length, _STRIP):
                count = min(_STRIP, length - start)
                out = floats_at(walk[_ADDRESSES, 0] + start * _FLOAT_BYTES)
                a = _operand(walk, 1, start, count, copies)
                b = _operand(walk, 2, start, count, copies)
                c = _operand(walk, 3, start, count, copies)
                _apply(opcode, count, out, a, b, c)
            for axis in range(1, axes):  # to the next row, as an odometer turns
                walk[_POSITIONS, axis] += 1
                wraps = walk[_POSITIONS, axis] == walk[_SIZES, axis]
                for k in range(_ARRAYS):
                    walk[_ADDRESSES, k] += walk[k, axis] * (1 - wraps * walk[_SIZES, axis])
                if not wraps:
                    break
                walk[_POSITIONS, axis] = 0
    return -1
