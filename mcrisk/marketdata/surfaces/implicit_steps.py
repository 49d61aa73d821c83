"""Kernels for fully implicit steps of Dupire's forward equation, ∂c/∂t = σ²·½K²·∂²c/∂K².

They work on time values u = c − (1 − K)⁺, which are never negative, so that the smallest prices
keep their relative precision. A step of length Δt solves the tridiagonal system

    u′ᵢ − σᵢ²·Δt·(belowᵢ·u′ᵢ₋₁ − (belowᵢ + aboveᵢ)·u′ᵢ + aboveᵢ·u′ᵢ₊₁ + kinkᵢ) = uᵢ,

where `stencil` is `[node, (below, above, kink)]`, and is 0 at both ends. `variances` is `[interval,
node, lane]`, and `intervals` gives each step's. A lane is one set of local variances.
"""

import numpy as np

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import kernel


@kernel
def step_forward(
    values: Floats, variances: Floats, intervals: Integers, lengths: Floats, stencil: Floats
) -> None:
    """Fill `values`, `[time, node, lane]`, which starts as zeros."""
    times, nodes, lanes = values.shape
    ratios = np.zeros((nodes, lanes))
    for step in range(times - 1):
        old, new, variance = values[step], values[step + 1], variances[intervals[step]]
        length = lengths[step]
        for i in range(1, nodes - 1):
            below, above, kink = stencil[i, 0], stencil[i, 1], stencil[i, 2]
            for lane in range(lanes):
                a = variance[i, lane] * length
                pivot = 1.0 / (1.0 + a * (above + below * (1.0 - ratios[i - 1, lane])))
                ratios[i, lane] = a * above * pivot
                new[i, lane] = (old[i, lane] + a * (kink + below * new[i - 1, lane])) * pivot
        for i in range(nodes - 2, 0, -1):
            for lane in range(lanes):
                new[i, lane] += ratios[i, lane] * new[i + 1, lane]


@kernel
def step_backward(
    out: Floats,
    seeds: Floats,
    values: Floats,
    variances: Floats,
    intervals: Integers,
    lengths: Floats,
    stencil: Floats,
) -> None:
    """The adjoint: from `seeds`, that of `values`, add that of each ln σ² to `out`."""
    times, nodes, lanes = values.shape
    ratios, pivots = np.zeros((nodes, lanes)), np.zeros((nodes, lanes))
    adjoint = np.zeros((nodes, lanes))
    for step in range(times - 2, -1, -1):
        old, new, seed = values[step], values[step + 1], seeds[step + 1]
        variance, total, length = variances[intervals[step]], out[intervals[step]], lengths[step]
        for i in range(1, nodes - 1):
            below, above = stencil[i, 0], stencil[i, 1]
            for lane in range(lanes):
                a = variance[i, lane] * length
                pivot = 1.0 / (1.0 + a * (above + below * (1.0 - ratios[i - 1, lane])))
                ratios[i, lane], pivots[i, lane] = a * above * pivot, pivot
            for lane in range(lanes):
                adjoint[i, lane] += seed[i, lane] + ratios[i - 1, lane] * adjoint[i - 1, lane]
        for i in range(nodes - 2, 0, -1):
            below = stencil[i + 1, 0] * length
            for lane in range(lanes):
                passed = variance[i + 1, lane] * below * adjoint[i + 1, lane]
                adjoint[i, lane] = (adjoint[i, lane] + passed) * pivots[i, lane]
            for lane in range(lanes):
                total[i, lane] += adjoint[i, lane] * (new[i, lane] - old[i, lane])


@kernel
def step_tangents(
    tangents: Floats,
    basis: Floats,
    values: Floats,
    variance: Floats,
    lengths: Floats,
    stencil: Floats,
) -> None:
    """Carry `tangents`, `[node, unknown]`, the derivatives of one lane's values, through the steps
    of one interval. Its own unknowns are the last, and `basis` is ln σ²'s derivative by them."""
    nodes, unknowns = tangents.shape
    first, ratios = unknowns - basis.shape[1], np.zeros(nodes)
    for step in range(len(lengths)):
        for i in range(1, nodes - 1):
            row, before, a = tangents[i], tangents[i - 1], variance[i] * lengths[step]
            below, above, own = a * stencil[i, 0], a * stencil[i, 1], row[first:]
            pivot = 1.0 / (1.0 + above + below * (1.0 - ratios[i - 1]))
            ratios[i], rise = above * pivot, values[step + 1, i] - values[step, i]
            for j in range(len(own)):
                own[j] += rise * basis[i, j]
            for j in range(unknowns):
                row[j] = (row[j] + below * before[j]) * pivot
        for i in range(nodes - 2, 0, -1):
            row, after, ratio = tangents[i], tangents[i + 1], ratios[i]
            for j in range(unknowns):
                row[j] += ratio * after[j]
