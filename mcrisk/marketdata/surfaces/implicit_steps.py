"""Kernels for fully implicit steps of Dupire's forward equation, ∂c/∂t = σ²·½K²·∂²c/∂K².

They work on time values u = c − (1 − K)⁺, which are never negative, so that the smallest prices
keep their relative precision. A step of length Δt solves the tridiagonal system

    u′ᵢ − σᵢ²·Δt·(belowᵢ·u′ᵢ₋₁ − (belowᵢ + aboveᵢ)·u′ᵢ + aboveᵢ·u′ᵢ₊₁ + kinkᵢ) = uᵢ,

where `stencil` is `[node, (below, above, kink)]`, and is 0 at both ends. `variances` is `[knot,
lane]`, and a lane is one set of them. `places` is `[step, node]`: a place of 3.25 takes σ² from a
quarter of the way between knots 3 and 4.

What one node passes to the next goes through an array of its own. If a loop over lanes read one row
of an array and wrote another, LLVM's overlap check would take the scalar loop.
"""

import numpy as np

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import kernel


@kernel
def step_forward(
    values: Floats, variances: Floats, places: Floats, lengths: Floats, stencil: Floats
) -> None:
    """Fill `values`, `[time, node, lane]`, which starts as zeros."""
    times, nodes, lanes = values.shape
    ratios, ratio, value = np.zeros((nodes, lanes)), np.zeros(lanes), np.zeros(lanes)
    for step in range(times - 1):
        old, new = values[step], values[step + 1]
        ratio[:], value[:] = 0.0, 0.0
        for i in range(1, nodes - 1):
            below, above, kink = stencil[i, 0], stencil[i, 1], stencil[i, 2]
            knot = int(places[step, i])
            right = (places[step, i] - knot) * lengths[step]
            left = lengths[step] - right
            for lane in range(lanes):
                a = left * variances[knot, lane] + right * variances[knot + 1, lane]
                pivot = 1.0 / (1.0 + a * (above + below * (1.0 - ratio[lane])))
                eliminated = (old[i, lane] + a * (kink + below * value[lane])) * pivot
                ratio[lane] = ratios[i, lane] = a * above * pivot
                value[lane] = new[i, lane] = eliminated
        for i in range(nodes - 3, 0, -1):
            for lane in range(lanes):
                value[lane] = new[i, lane] = new[i, lane] + ratios[i, lane] * value[lane]


@kernel
def step_backward(
    out: Floats,
    seeds: Floats,
    seed_rows: Integers,
    values: Floats,
    variances: Floats,
    places: Floats,
    lengths: Floats,
    stencil: Floats,
) -> None:
    """Add the adjoint of `variances` to `out`. That of `values[t]` is `seeds[seed_rows[t]]`."""
    times, nodes, lanes = values.shape
    pivots, diffusions = np.zeros((nodes, lanes)), np.zeros((nodes, lanes))
    adjoint, by_right = np.zeros((nodes, lanes)), np.zeros_like(out)
    ratio, passed = np.zeros(lanes), np.zeros(lanes)
    for step in range(times - 2, -1, -1):
        new, seed = values[step + 1], seeds[seed_rows[step + 1]]
        ratio[:], passed[:] = 0.0, 0.0
        for i in range(1, nodes - 1):
            below, above, knot = stencil[i, 0], stencil[i, 1], int(places[step, i])
            right = (places[step, i] - knot) * lengths[step]
            left = lengths[step] - right
            for lane in range(lanes):
                a = left * variances[knot, lane] + right * variances[knot + 1, lane]
                pivot = 1.0 / (1.0 + a * (above + below * (1.0 - ratio[lane])))
                ratio[lane], pivots[i, lane], diffusions[i, lane] = a * above * pivot, pivot, a
            for lane in range(lanes):
                adjoint[i, lane] = total = adjoint[i, lane] + seed[i, lane] + passed[lane]
                passed[lane] = ratio[lane] * total
        passed[:] = 0.0
        for i in range(nodes - 2, 0, -1):
            below, above, kink = stencil[i, 0], stencil[i, 1], stencil[i, 2]
            knot = int(places[step, i])
            right = (places[step, i] - knot) * lengths[step]
            left = lengths[step] - right
            for lane in range(lanes):
                adjoint[i, lane] = total = (adjoint[i, lane] + passed[lane]) * pivots[i, lane]
                passed[lane] = diffusions[i, lane] * below * total
            for lane in range(lanes):
                rises = new[i - 1, lane] - new[i, lane], new[i + 1, lane] - new[i, lane]
                by_diffusion = adjoint[i, lane] * (below * rises[0] + above * rises[1] + kink)
                out[knot, lane] += left * by_diffusion
                by_right[knot, lane] += right * by_diffusion
    for knot in range(1, len(out)):
        for lane in range(lanes):
            out[knot, lane] += by_right[knot - 1, lane]


@kernel
def step_tangents(
    tangents: Floats,
    values: Floats,
    variances: Floats,
    places: Floats,
    lengths: Floats,
    stencil: Floats,
) -> None:
    """Carry `tangents`, `[node, knot]`, through some steps. They are the derivatives of one lane's
    values by its variances, as far as the last knot that those steps read."""
    nodes, knots = tangents.shape
    ratios = np.zeros(nodes)
    for step in range(len(places)):
        for i in range(1, nodes - 1):
            row, before, knot = tangents[i], tangents[i - 1], int(places[step, i])
            share = places[step, i] - knot
            variance = (1.0 - share) * variances[knot] + share * variances[knot + 1]
            a = variance * lengths[step]
            below, above = a * stencil[i, 0], a * stencil[i, 1]
            pivot = 1.0 / (1.0 + above + below * (1.0 - ratios[i - 1]))
            ratios[i], rise = above * pivot, (values[step + 1, i] - values[step, i]) / variance
            row[knot] += (1.0 - share) * rise
            row[knot + 1] += share * rise
            for j in range(knots):
                row[j] = (row[j] + below * before[j]) * pivot
        for i in range(nodes - 2, 0, -1):
            row, after, ratio = tangents[i], tangents[i + 1], ratios[i]
            for j in range(knots):
                row[j] += ratio * after[j]
