"""Elementwise operations for code with branches, in which every path computes both sides."""

from dataclasses import replace

import numpy as np

from mcrisk.graph.elementwise import Elementwise, divide, maximum
from mcrisk.numerics.arrays import Floats

ROUNDING = 1e-12
"""Two numbers that differ by less than this share compare as equal, as 0.1 + 0.2 and 0.3 should."""


def _greater(a: Floats, b: Floats, out: Floats) -> None:
    np.greater(a - b, ROUNDING * np.abs(b), out=out)


def _smooth_step(x: Floats, out: Floats) -> None:
    inside = x.clip(0.0, 1.0)
    np.copyto(out, inside * inside * (3.0 - 2.0 * inside))


def _first_fault(fault: Floats, taken: Floats, value: Floats, code: Floats, out: Floats) -> None:
    np.copyto(out, np.where((fault == 0) & (taken != 0) & ~np.isfinite(value), code, fault))


quotient = replace(divide, source="({0} / {1})")
"""Division in which 0/0 stays NaN, even in the interpreter, whose own gives 0."""
greater = Elementwise(
    f"select({{0}} - {{1}} > {ROUNDING} * abs({{1}}), 1.0, 0.0)", _greater, (None, None)
)
"""1 where a > b by more than rounding, else 0. Whoever uses it says whether the result jumps."""
smooth_step = Elementwise(
    "select({0} > 0.0, select({0} < 1.0, {0} * {0} * (3.0 - 2.0 * {0}), 1.0), 0.0)",
    _smooth_step,
    (lambda g, y, x: g * (6.0 * maximum(0.0, x * (1.0 - x))),),
)
"""0 up to x = 0 and 1 from x = 1 on. Between them its slope is Epanechnikov's kernel."""
first_fault = Elementwise(
    "select(({0} == 0.0) & ({1} != 0.0) & ({2} - {2} != 0.0), {3}, {0})",
    _first_fault,
    (None, None, None, None),
)
"""`first_fault(fault, taken, value, code)`: `code` where there is no fault yet, the branch is
taken and the value is not finite; elsewhere `fault`."""
