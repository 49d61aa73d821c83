"""Finding rare defaults at a cost in proportion to their number, not to the names'.

On each path, candidates are picked with a chance that bounds every name's, by geometric skips. A
candidate's ε is drawn below that bound, and it defaults if ε is under its own limit too.
"""

import numpy as np
from numpy import uint64

from mcrisk.analyses.credit.latent import Latent
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.elementary import log
from mcrisk.numerics.intrinsics import select
from mcrisk.numerics.jit import kernel
from mcrisk.numerics.normal import normal_cdf, uniforms_to_normals
from mcrisk.numerics.streams import Stream
from mcrisk.numerics.vector import vector_log

_DEAREST_SHARE = 0.2
"""With more candidates than this, one normal for each name is cheaper."""


def thinned_defaults(
    latent: Latent, factors: Floats, stream: Stream
) -> tuple[Integers, Integers, Floats] | None:
    """Each default's path, entry and ε; or None where thinning would not pay."""
    drivers, coefficients = np.vstack(latent.split(factors)), latent.coefficients
    bounds, scales = np.zeros((2, drivers.shape[1]))
    _bound_chances(bounds, scales, drivers, coefficients.min(axis=1), coefficients.max(axis=1))
    if bounds.mean() > _DEAREST_SHARE:
        return None
    size, expected = len(latent.entries), len(latent.entries) * float(bounds.sum())
    uniforms = stream.uniforms(int(expected + 12.0 * expected**0.5) + 64 + len(bounds))
    skips = np.empty_like(uniforms)
    vector_log(uniforms, skips)
    paths, entries = np.empty((2, len(skips)), dtype=np.int64)
    shocks = stream.uniforms(len(skips))
    count = _candidates(paths, entries, shocks, skips, scales, bounds, latent.entries, size)
    uniforms_to_normals(shocks[:count])
    count = _accepted(paths, entries, shocks, count, drivers, coefficients)
    return paths[:count], entries[:count], shocks[:count]


@kernel
def _bound_chances(
    bounds: Floats, scales: Floats, drivers: Floats, lowest: Floats, highest: Floats
) -> None:
    """For each path, a chance p that no name's exceeds, and 1/ln(1 − p). `bounds` starts as 0."""
    for driver in range(len(drivers)):
        for path in range(len(bounds)):
            x = drivers[driver, path]
            bounds[path] += x * select(x > 0.0, highest[driver], lowest[driver])
    for path in range(len(bounds)):
        # A bound may be raised, and this one's complement is exact.
        survival = 1.0 - (normal_cdf(bounds[path]) + 2.0**-52)
        survival = select(survival > 0.0, survival, 0.0)
        bounds[path], scales[path] = 1.0 - survival, 1.0 / log(survival)


@kernel
def _candidates(
    paths: Integers,
    entries: Integers,
    chances: Floats,
    logs: Floats,
    scales: Floats,
    bounds: Floats,
    owners: Integers,
    size: int,
) -> int:
    count = used = uint64(0)  # an unsigned index needs no check for counting from the end
    for path in range(len(bounds)):
        place, scale, bound = -1.0, scales[path], bounds[path]
        while used < len(logs):
            place += 1.0 + np.floor(logs[used] * scale)
            used += uint64(1)
            if place >= size:
                break
            paths[count], entries[count] = path, owners[uint64(int(place))]
            chances[count] = max(chances[count] * bound, 1e-300)
            count += uint64(1)
    return int(count)


@kernel
def _accepted(
    paths: Integers,
    entries: Integers,
    shocks: Floats,
    count: int,
    drivers: Floats,
    coefficients: Floats,
) -> int:
    kept = uint64(0)
    for i in range(count):
        path, entry, shock, limit = uint64(paths[i]), uint64(entries[i]), shocks[i], 0.0
        for driver in range(len(drivers)):
            limit += coefficients[driver, entry] * drivers[driver, path]
        paths[kept], entries[kept], shocks[kept] = path, entry, shock
        kept += uint64(shock < limit)
    return int(kept)
