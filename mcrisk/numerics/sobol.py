"""Sobol points under Owen's nested scrambling."""

from functools import cache
from importlib.resources import files

import numpy as np
from numpy import uint32, uint64

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.elementary import unit_interval
from mcrisk.numerics.intrinsics import reverse_bits, select
from mcrisk.numerics.jit import inlined, kernel

MAX_DIMENSIONS = 1024  # later dimensions carry too little variance to gain from even spacing
BITS = 32  # binary digits of each coordinate, so a sequence has 2³² points


@cache
def _direction_numbers() -> Integers:
    """Joe and Kuo's numbers as `[dimension, bit]`, first digit in the lowest bit."""
    # SciPy's own Sobol class takes half a second to import, so only its table is read. That file
    # is private, and a test holds the result to SciPy's public points.
    with np.load(str(files("scipy") / "stats" / "_sobol_direction_numbers.npz")) as table:
        polynomials, first = table["poly"][:MAX_DIMENSIONS], table["vinit"][:MAX_DIMENSIONS]
    degrees, rows = np.frexp(polynomials)[1] - 1, np.arange(MAX_DIMENSIONS)
    numbers = np.zeros((MAX_DIMENSIONS, BITS), np.int64)
    numbers[:, : first.shape[1]] = first
    # mₖ = 2a₁mₖ₋₁ ⊕ 4a₂mₖ₋₂ ⊕ … ⊕ 2ˢmₖ₋ₛ ⊕ mₖ₋ₛ, for a polynomial of degree s (Bratley and Fox).
    for k in range(1, BITS):
        following = numbers[rows, k - degrees]
        for lag in range(1, min(k, degrees.max()) + 1):
            coefficients = (polynomials << lag >> degrees) & (lag <= degrees)
            following ^= coefficients * (numbers[:, k - lag] << lag)
        numbers[:, k] = np.where(k < degrees, numbers[:, k], following)
    numbers[0] = 1  # van der Corput's sequence
    places = np.arange(BITS)
    digits = ((numbers << places[::-1])[:, :, None] >> places[::-1]) & 1
    return (digits << places).sum(axis=2).astype(np.uint32)


def fill_sobol(out: Floats, first_point: int, seeds: Integers, rotations: Floats) -> None:
    """Fill `out[dimension, replicate, point]` with uniforms from `first_point` on.

    The number of points is a power of two that divides `first_point`. Each
    `seeds[replicate, dimension]` picks a scramble, and `rotations`, of the same shape, is added
    modulo 1.
    """
    digits = np.empty(out.shape[2], dtype=np.uint32)
    _fill(out, first_point, _direction_numbers(), seeds, rotations, digits)


@inlined
def _scramble(digits: uint32, offset: uint32, multiplier: uint32) -> uint32:
    """Flip each digit by a hash of the digits before it (Laine and Karras, 2011; Burley, 2020).

    A sum or a product carries upward only, so with the first digit in the lowest bit each round
    keeps the net's structure. The random offset alone makes every point exactly uniform.
    """
    x = uint32(digits ^ uint32(digits * uint32(0x3D20ADEA)))
    x = uint32(uint32(x + offset) * multiplier)
    x = uint32(x ^ uint32(x * uint32(0x05526C56)))
    return uint32(x ^ uint32(x * uint32(0x53A22864)))


@kernel
def _fill(
    out: Floats,
    first_point: int,
    directions: Integers,
    seeds: Integers,
    rotations: Floats,
    digits: Integers,
) -> None:
    """The kernel of `fill_sobol`: build each dimension's points once, then scramble them for each
    replicate. `digits` is scratch space."""
    dimensions, replicates, points = out.shape
    for dimension in range(dimensions):
        first = uint32(0)
        for bit in range(BITS):
            if (first_point >> bit) & 1:
                first = uint32(first ^ directions[dimension, bit])
        digits[0] = first
        filled, bit = 1, 0
        while filled < points:
            direction, upper = directions[dimension, bit], digits[filled:]
            for point in range(filled):
                upper[point] = digits[point] ^ direction
            filled, bit = 2 * filled, bit + 1
        for replicate in range(replicates):
            seed, rotation = seeds[replicate, dimension], rotations[replicate, dimension]
            offset, multiplier = uint32(seed), uint32(uint32(seed >> uint64(32)) | uint32(1))
            for point in range(points):
                scrambled = _scramble(digits[point], offset, multiplier)
                # Digits past the 32nd are a hash too, so that the tails are not cut at 6.2σ.
                later = uint32(uint32(scrambled ^ multiplier) * uint32(0x9E3779B1))
                word = (uint64(reverse_bits(scrambled)) << uint64(32)) | uint64(later)
                uniform = unit_interval(word)
                wrapped = uniform - (1.0 - rotation)
                out[dimension, replicate, point] = select(
                    wrapped > 0.0, wrapped, uniform + rotation
                )
