"""Array types and allocation."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]


def aligned_empty(*shape: int) -> Floats:
    """An array that starts on a cache line, so that no SIMD load or store straddles two."""
    size = math.prod(shape)
    block = np.empty(size + 8)
    start = -block.__array_interface__["data"][0] % 64 // 8
    return block[start : start + size].reshape(shape)
