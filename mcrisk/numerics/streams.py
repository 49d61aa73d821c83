"""Keyed random streams: xoshiro256++ (Blackman and Vigna, 2021), one generator per SIMD lane."""

import hashlib
import math

import numpy as np
from numpy import uint64

from mcrisk.numerics.arrays import Floats, Integers, aligned_empty
from mcrisk.numerics.elementary import unit_interval
from mcrisk.numerics.intrinsics import trailing_zeros
from mcrisk.numerics.jit import borrowing_kernel, inlined, kernel
from mcrisk.numerics.lanes import (
    LANES,
    MASK_BITS,
    large_lanes,
    load,
    look_up_pairs,
    multiply_add,
    repeated,
    store,
)
from mcrisk.numerics.ziggurat import EDGES, is_under_density, layer_and_point

Key = tuple[int | str, ...]
"""Names a stream: the seed, then its purpose and position, such as `(7, "paths", 12)`."""

_GENERATORS = 64  # independent generators, enough to fill several SIMD registers
_BLOCK = 2 * _GENERATORS  # each pass takes two words from a lane, to halve the loads of its state


def keyed_words(key: Key, count: int) -> Integers:
    """`count` 64-bit words that depend on the key alone."""
    digest = hashlib.shake_128(repr(key).encode()).digest(8 * count)
    return np.frombuffer(digest, dtype="<u8").astype(np.uint64)


class Stream:
    """An endless sequence of draws, the same for the same key and the same calls."""

    def __init__(self, key: Key) -> None:
        self._state = aligned_empty(4 * _GENERATORS).view(np.uint64)
        self._state[:] = keyed_words(key, 4 * _GENERATORS)
        self._scratch = np.empty(_BLOCK), np.empty(_BLOCK, np.uint16)

    def fill_normals(self, out: Floats) -> None:
        """Fill a contiguous array with independent standard normals."""
        _fill_normals(self._state, *self._scratch, out.reshape(-1))

    def normals(self, *shape: int) -> Floats:
        """Independent standard normals."""
        out = np.empty(shape)
        self.fill_normals(out)
        return out

    def uniforms(self, *shape: int) -> Floats:
        """Independent uniforms strictly inside (0, 1)."""
        count = math.prod(shape)
        out = np.empty(-(-count // _BLOCK) * _BLOCK)
        _fill_uniforms(self._state, out)
        return out[:count].reshape(shape)


@inlined
def _rotate(word: uint64, places: int) -> uint64:
    return (word << uint64(places)) | (word >> uint64(64 - places))


@inlined
def _advance(a: uint64, b: uint64, c: uint64, d: uint64) -> tuple[uint64, ...]:
    """One step of xoshiro256++: its output, then the four words of its next state."""
    output = _rotate(a + d, 23) + a
    c ^= a
    d ^= b
    return output, a ^ d, b ^ c, c ^ (b << uint64(17)), _rotate(d, 45)


@inlined
def _next_words(state: Integers, lane: int) -> tuple[uint64, uint64]:
    """Advance one lane's generator twice, and return its two outputs."""
    # Constant offsets into one array let the compiler see that the four words never overlap.
    i, j, k = lane + _GENERATORS, lane + 2 * _GENERATORS, lane + 3 * _GENERATORS
    first, a, b, c, d = _advance(state[lane], state[i], state[j], state[k])
    second, state[lane], state[i], state[j], state[k] = _advance(a, b, c, d)
    return first, second


@kernel
def _fill_uniforms(state: Integers, out: Floats) -> None:
    for start in range(0, out.size, _BLOCK):
        block = out[start : start + _BLOCK]
        for lane in range(_GENERATORS):
            first, second = _next_words(state, lane)
            block[lane], block[lane + _GENERATORS] = unit_interval(first), unit_interval(second)


@inlined
def _scale_points(points: Floats, layers: Integers, start: int) -> uint64:
    """Stretch 64 points to their layers' widths. Returns a bit for each, which is set if the point
    is not under the next layer too."""
    outside = uint64(0)
    for i in range(0, MASK_BITS, LANES):
        edges, next_edges = look_up_pairs(EDGES, layers, start + i)
        x = multiply_add(load(points, start + i), edges, repeated(-0.0))
        store(points, start + i, x)
        outside |= large_lanes(x, next_edges) << uint64(i)
    return outside


@borrowing_kernel
def _fill_normals(state: Integers, spare: Floats, layers: Integers, out: Floats) -> None:
    """Draw normals by the ziggurat method. A word's low bits choose a layer, and its high bits
    a point across it. `spare` and `layers` are scratch space."""
    for start in range(0, out.size, _BLOCK):
        whole = start + _BLOCK <= out.size
        block = out[start : start + _BLOCK] if whole else spare
        for lane in range(_GENERATORS):
            first, second = _next_words(state, lane)
            layers[lane], block[lane] = layer_and_point(first)
            layers[lane + _GENERATORS], block[lane + _GENERATORS] = layer_and_point(second)
        for first_point in range(0, _BLOCK, MASK_BITS):
            outside = _scale_points(block, layers, first_point)
            while outside:
                i = uint64(first_point) + trailing_zeros(outside)
                block[i] = _resolve_edge_point(state, uint64(layers[i]), block[i])
                outside &= outside - uint64(1)
        if not whole:
            for i in range(out.size - start):
                out[start + i] = spare[i]


@borrowing_kernel
def _resolve_edge_point(state: Integers, layer: uint64, x: float) -> float:
    """The ziggurat's slow path: accept or redraw a point that may lie outside the normal density.

    One point in 230 comes here. Further draws are taken from the first lane.
    """
    while layer:
        first, second = _next_words(state, 0)
        if is_under_density(layer, x, unit_interval(first)):
            return x
        layer, point = layer_and_point(second)
        x = point * EDGES[layer]
        if abs(x) < EDGES[layer + uint64(1)]:
            return x
    while True:  # the tail, by Marsaglia (1964)
        first, second = _next_words(state, 0)
        excess = -math.log(unit_interval(first)) / EDGES[1]
        if excess * excess < -2.0 * math.log(unit_interval(second)):
            return math.copysign(EDGES[1] + excess, x)
