"""Moving normals along fitted directions."""

from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.jit import kernel


@kernel
def move_along(normals: Floats, directions: Floats, distances: Floats) -> None:
    """`normals[i, path] += Σ directions[d, i]·distances[d, path]`, without a temporary."""
    for i in range(directions.shape[1]):
        for direction in range(directions.shape[0]):
            share = directions[direction, i]
            for path in range(normals.shape[1]):
                normals[i, path] += share * distances[direction, path]
