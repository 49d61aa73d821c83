"""Sobol points under Owen's nested scrambling."""

from functools import cache
from importlib.resources import files

import numpy as np
from numpy import int32, uint32, uint64

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.intrinsics import reverse_bits, trailing_zeros
from mcrisk.numerics.jit import borrowing_kernel, inlined
from mcrisk.numerics.normal import words_to_normals

MAX_DIMENSIONS = 1024  # later dimensions carry too little variance to gain from even spacing
BITS = 32  # binary digits of each coordinate, so a sequence has 2³² points
_TABLE_BITS = 6  # 2⁶ points are tabulated, since doubling fewer would not fill a vector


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


@cache
def _first_points() -> Integers:
    """`[dimension, point]`: the start of the sequence, with the first digit in the lowest bit."""
    points = np.zeros((MAX_DIMENSIONS, 1), np.uint32)
    for directions in _direction_numbers().T[:_TABLE_BITS]:
        points = np.hstack([points, points ^ directions[:, None]])
    return points


def fill_sobol_normals(
    out: Floats, rows: Integers, first_point: int, seeds: Integers, rotations: Floats
) -> None:
    """Write Φ⁻¹ of each dimension's coordinates to `out[rows[dimension]]`.

    A row has one run of points from `first_point` on for each replicate. A run's length is a power
    of two that divides `first_point`. Each `seeds[replicate, dimension]` picks a scramble, and
    `rotations`, of the same shape, is added to the coordinates modulo 1.
    """
    width = out.shape[1]
    points = width // len(seeds)
    scratch = np.empty(points, np.uint32), np.empty(width, np.int32), np.empty(width, np.uint64)
    _fill(out, rows, first_point, _direction_numbers(), _first_points(), seeds, rotations, *scratch)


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


@inlined
def _unscrambled(digits: Integers, first_point: int, directions: Integers, table: Integers) -> None:
    """Fill `digits` with one dimension's points: the table's, moved to start at `first_point`, and
    then twice as many again and again."""
    first, bits = uint32(0), uint64(first_point)
    while bits:
        first = uint32(first ^ directions[trailing_zeros(bits)])
        bits &= bits - uint64(1)
    for point in range(min(len(digits), len(table))):
        digits[point] = table[point] ^ first
    filled, bit = uint64(len(table)), _TABLE_BITS
    while filled < len(digits):
        direction = directions[bit]
        for point in range(filled):
            digits[filled + point] = digits[point] ^ direction
        filled, bit = filled + filled, bit + 1


@borrowing_kernel
def _fill(
    out: Floats,
    rows: Integers,
    first_point: int,
    directions: Integers,
    table: Integers,
    seeds: Integers,
    rotations: Floats,
    digits: Integers,
    words: Integers,
    places: Integers,
) -> None:
    """The kernel of `fill_sobol_normals`: build each dimension's points once, then scramble them
    for each replicate. The last three arrays are scratch space."""
    points = uint64(len(digits))
    for dimension in range(len(rows)):
        _unscrambled(digits, first_point, directions[dimension], table[dimension])
        for replicate in range(len(seeds)):
            seed, start = seeds[replicate, dimension], uint64(replicate) * points
            offset, multiplier = uint32(seed), uint32(uint32(seed >> uint64(32)) | uint32(1))
            # Read as signed, a word that has 2³¹ added is the coordinate less ½.
            shift = uint32(int(rotations[replicate, dimension] * 2.0**BITS) + 2 ** (BITS - 1))
            for point in range(points):
                scrambled = reverse_bits(_scramble(digits[point], offset, multiplier))
                words[start + point] = int32(scrambled + shift)
        # A row shares 20 more random digits, which the offsets have no part in. Each point is then
        # uniform to 52 digits, and the tails are not cut at 6.2σ.
        later = ((seeds[0, dimension] >> uint64(44)) + 0.5) * 2.0**-52
        words_to_normals(words, later, out[rows[dimension]], places)
