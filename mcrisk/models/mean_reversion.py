"""Integrals of e^(−κt) that stay accurate as κ goes to 0."""

import math
from dataclasses import dataclass

import numpy as np

from mcrisk.graph import Node, smooth_function
from mcrisk.numerics.arrays import Floats

_SERIES = [(-1) ** k * (2 ** (k + 2) - 2) / math.factorial(k + 3) for k in range(14)]


def _mean_decay(y: Floats) -> Floats:
    safe = np.where(y == 0, 1.0, y)
    return np.where(y == 0, 1.0, -np.expm1(-safe) / safe)


def decay_integral(kappa: Node, times: Floats) -> Node:
    """B(t) = (1 − e^(−κt))/κ."""
    return smooth_function(lambda k: times * _mean_decay(k * times), kappa)


def squared_decay_integral(kappa: Node, times: Floats) -> Node:
    """∫₀ᵗ B(s)² ds."""

    def integral(k: Floats) -> Floats:
        y = k * times
        far = np.where(np.abs(y) < 0.3, 1.0, y)
        closed = (1.0 - 2.0 * _mean_decay(far) + _mean_decay(2.0 * far)) / far**2
        return times**3 * np.where(np.abs(y) < 0.3, np.polyval(_SERIES[::-1], y), closed)

    return smooth_function(integral, kappa)


@dataclass(frozen=True)
class SquareRootSteps:
    """The transitions of dv = κ(θ − v) dt + σ√v dW.

    The next value is `scale` times a non-central chi-square with `degrees` of freedom and
    non-centrality `kept`·v/`scale`. Its mean is `kept`·v + `inflow`.
    """

    kept: Node
    inflow: Node
    scale: Node
    degrees: Node

    @staticmethod
    def of(kappa: Node, theta: Node, sigma: Node, lengths: Floats) -> "SquareRootSteps":
        decay, square = decay_integral(kappa, lengths), sigma * sigma
        pull = kappa * theta
        return SquareRootSteps(
            1.0 - kappa * decay, pull * decay, 0.25 * square * decay, 4.0 * pull / square
        )

    @property
    def inputs(self) -> dict[str, Node]:
        return {"kept": self.kept, "inflow": self.inflow, "scale": self.scale}


def square_root_moments(value: Node, kept: Node, inflow: Node, scale: Node) -> tuple[Node, Node]:
    return kept * value + inflow, (4.0 * scale * kept) * value + 2.0 * scale * inflow
