"""Drawing rare defaults by thinning, at a cost in proportion to their number, not the obligors'.

On each path, every obligor is a candidate with one probability p, which is at least any obligor's
probability of default. The gaps between candidates are geometric, so the others cost nothing. A
candidate's own shock ε is drawn below Φ⁻¹(p), and it defaults if ε is below its own threshold too.
"""

import numpy as np
from numpy import uint64

from mcrisk.analyses.credit.factor_model import FactorModel
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.elementary import log
from mcrisk.numerics.intrinsics import select
from mcrisk.numerics.jit import kernel
from mcrisk.numerics.normal import normal_cdf, uniforms_to_normals
from mcrisk.numerics.streams import Stream
from mcrisk.numerics.vector import vector_log

_MAX_CANDIDATE_SHARE = 0.2
"""With more candidates than this share of the obligors, one normal for each is cheaper."""
_SPARE_DEVIATIONS = 12.0
_SPARE_DRAWS = 64
"""Gaps are drawn beforehand: this many standard deviations and draws beyond the expected number,
which run out on fewer than one tile in 1e30."""


def thinned_defaults(
    model: FactorModel, factors: Floats, stream: Stream
) -> tuple[Integers, Integers, Floats] | None:
    """Each default's path, group and own shock; or None where thinning would not be faster."""
    drivers, slopes = np.vstack(model.scale_and_common(factors)), model.coefficients
    width, obligors = drivers.shape[1], len(model.groups)
    bounds, gap_scales = np.zeros((2, width))
    _bound_probabilities(bounds, gap_scales, drivers, slopes.min(axis=1), slopes.max(axis=1))
    if bounds.mean() > _MAX_CANDIDATE_SHARE:
        return None
    expected = obligors * float(bounds.sum())
    draws = int(expected + _SPARE_DEVIATIONS * expected**0.5) + _SPARE_DRAWS + width
    log_uniforms = np.empty(draws)
    vector_log(stream.uniforms(draws), log_uniforms)
    paths, groups = np.empty((2, draws), dtype=np.int64)
    shocks = stream.uniforms(draws)
    count = _pick_candidates(paths, groups, shocks, log_uniforms, gap_scales, bounds, model.groups)
    uniforms_to_normals(shocks[:count])
    count = _keep_defaults(paths, groups, shocks, count, drivers, slopes)
    return paths[:count], groups[:count], shocks[:count]


@kernel
def _bound_probabilities(
    bounds: Floats, gap_scales: Floats, drivers: Floats, lowest: Floats, highest: Floats
) -> None:
    """For each path: p, which no obligor's probability exceeds, and 1/ln(1 − p).

    `bounds` starts as 0. `lowest` and `highest` are the extreme slopes on each driver.
    """
    for driver in range(len(drivers)):
        for path in range(len(bounds)):
            x = drivers[driver, path]
            bounds[path] += x * select(x > 0.0, highest[driver], lowest[driver])
    for path in range(len(bounds)):
        # A bound may be raised. This one is raised so that it is above 0 and 1 − p is exact.
        survival = 1.0 - (normal_cdf(bounds[path]) + 2.0**-52)
        survival = select(survival > 0.0, survival, 0.0)
        bounds[path], gap_scales[path] = 1.0 - survival, 1.0 / log(survival)


@kernel
def _pick_candidates(
    paths: Integers,
    groups: Integers,
    uniforms: Floats,
    log_uniforms: Floats,
    gap_scales: Floats,
    bounds: Floats,
    obligors_groups: Integers,
) -> int:
    """List each candidate's path and group, scale its uniform to below p, and return their number.

    The gap to the next candidate is ⌊ln U/ln(1 − p)⌋.
    """
    count = used = uint64(0)  # an unsigned index needs no check for counting from the end
    obligors = len(obligors_groups)
    for path in range(len(bounds)):
        obligor, scale, bound = -1.0, gap_scales[path], bounds[path]
        while used < len(log_uniforms):
            obligor += 1.0 + np.floor(log_uniforms[used] * scale)
            used += uint64(1)
            if obligor >= obligors:
                break
            paths[count], groups[count] = path, obligors_groups[uint64(int(obligor))]
            uniforms[count] = max(uniforms[count] * bound, 1e-300)
            count += uint64(1)
    return int(count)


@kernel
def _keep_defaults(
    paths: Integers, groups: Integers, shocks: Floats, count: int, drivers: Floats, slopes: Floats
) -> int:
    """Move the candidates that default to the front of the lists, and return their number."""
    kept = uint64(0)
    for i in range(count):
        path, group, shock, threshold = uint64(paths[i]), uint64(groups[i]), shocks[i], 0.0
        for driver in range(len(drivers)):
            threshold += slopes[driver, group] * drivers[driver, path]
        paths[kept], groups[kept], shocks[kept] = path, group, shock
        kept += uint64(shock < threshold)
    return int(kept)
