"""Draws for samplers that reject: as many as they need, keyed by the bits of one normal.

A path thus stays a pure function of its normals, which seeding, common random numbers and every
sampling technique rely on. The generator is SplitMix64 (Steele, Lea and Flood, 2014).
"""

import math

from numpy import uint64

from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.elementary import exp, log, log_of_normal_number, unit_interval
from mcrisk.numerics.intrinsics import select, to_bits
from mcrisk.numerics.jit import inlined, kernel


@inlined
def keyed_uniform(key: float, draw: int) -> float:
    """Uniform number `draw` of the sequence that the key's bits seed."""
    word = to_bits(key) + uint64(draw + 1) * uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    return unit_interval(word ^ (word >> uint64(31)))


@inlined
def keyed_normal(key: float, draw: int) -> float:
    """A standard normal by Box–Muller, from the key's uniforms `draw` and `draw + 1`."""
    radius = math.sqrt(-2.0 * log_of_normal_number(keyed_uniform(key, draw)))
    return radius * math.cos(2.0 * math.pi * keyed_uniform(key, draw + 1))


@inlined
def _gamma_attempt(offset: float, slope: float, normal: float, uniform: float) -> float:
    """One proposal of a gamma variate (Marsaglia and Tsang, 2000), or −1 if it is rejected."""
    cube = (1.0 + slope * normal) ** 3
    bound = 0.5 * normal * normal + offset * (1.0 - cube + log(cube))
    return select(log_of_normal_number(uniform) < bound, offset * cube, -1.0)


@kernel
def fill_gammas(shape: float, normals: Floats, out: Floats) -> None:
    """Gamma(shape, 1) variates. Each normal is its variate's first proposal, and its key."""
    offset = (shape if shape >= 1.0 else shape + 1.0) - 1.0 / 3.0
    slope = 1.0 / math.sqrt(9.0 * offset)
    for i in range(len(out)):
        out[i] = _gamma_attempt(offset, slope, normals[i], keyed_uniform(normals[i], 0))
    for i in range(len(out)):
        draw = 2
        while out[i] < 0.0 and draw < 600:  # bounded, should the shape be NaN
            normal = keyed_normal(normals[i], draw)
            out[i] = _gamma_attempt(offset, slope, normal, keyed_uniform(normals[i], draw + 2))
            draw += 3
    if shape < 1.0:
        for i in range(len(out)):
            out[i] *= exp(log_of_normal_number(keyed_uniform(normals[i], 1)) / shape)
