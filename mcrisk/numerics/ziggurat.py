"""Layers of equal area that cover the normal density (Marsaglia and Tsang, 2000).

A point in a layer is a normal draw as it stands if it lies under the next layer too, which leaves
one multiplication and one comparison for nearly every draw.
"""

import math

import numpy as np
from numpy import uint64

from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.intrinsics import from_bits
from mcrisk.numerics.jit import inlined

_LAYERS = 1024  # 8 kB of edges, which stay in the first cache
_TAIL_START = 4.038849846109504  # the one for which the top layer ends at the density's peak
_TWO_BITS = 0x4000000000000000


def _edges() -> Floats:
    """The layers' half-widths, from the bottom up. The bottom one includes the tail's area."""
    height = math.exp(-0.5 * _TAIL_START**2)
    area = _TAIL_START * height + math.sqrt(0.5 * math.pi) * math.erfc(_TAIL_START / math.sqrt(2))
    edges = [area / height, _TAIL_START]
    for _ in range(_LAYERS - 2):
        height += area / edges[-1]
        edges.append(math.sqrt(-2.0 * math.log(height)))
    return np.array([*edges, 0.0])


EDGES = _edges()
_HEIGHTS = np.exp(-0.5 * EDGES**2)


@inlined
def layer_and_point(word: uint64) -> tuple[uint64, float]:
    """Split a random word into a layer's number and a uniform point in (−1, 1)."""
    point = from_bits((word >> uint64(12)) | uint64(_TWO_BITS)) - 3.0 + 2.0**-52
    return word & uint64(_LAYERS - 1), point


@inlined
def is_under_density(layer: uint64, x: float, uniform: float) -> bool:
    """Whether a point at a uniform height in its layer lies under the normal density."""
    low, high = _HEIGHTS[layer], _HEIGHTS[layer + uint64(1)]
    return low + uniform * (high - low) < math.exp(-0.5 * x * x)
