"""The square-root process dx = κ(θ − x) dt + σ√x dW of Cox, Ingersoll and Ross (1985).

It is CIR's short rate, and Heston's variance.
"""

from dataclasses import dataclass

import numpy as np

from mcrisk.analytic.mean_reversion import decay_integral
from mcrisk.graph import Node, smooth_function, stack
from mcrisk.numerics.arrays import Floats


@dataclass(frozen=True)
class SquareRootTransition:
    """The distribution of the next value given x, for each step (Glasserman, 2004, §3.4.1).

    It is `scale` times a non-central chi-square with `degrees` of freedom and the non-centrality
    `decay`·x/`scale`. Its mean is `decay`·x + `mean_from_zero`.
    """

    decay: Node
    """e^(−κΔt)."""
    mean_from_zero: Node
    scale: Node
    degrees: Node

    @staticmethod
    def of(kappa: Node, theta: Node, sigma: Node, lengths: Floats) -> "SquareRootTransition":
        """Over steps of these lengths, in years."""
        integral, square, drift = decay_integral(kappa, lengths), sigma * sigma, kappa * theta
        return SquareRootTransition(
            1.0 - kappa * integral, drift * integral, 0.25 * square * integral, 4.0 * drift / square
        )

    @property
    def inputs(self) -> dict[str, Node]:
        """The arguments of `square_root_moments`, for a scan."""
        return {"decay": self.decay, "mean_from_zero": self.mean_from_zero, "scale": self.scale}

    def log_laplace_transform(self, value: Node, argument: Floats) -> Node:
        """ln E[exp(−argument·next value)], given the value. With y = 2·scale·argument it has the
        factor ln(1 + y)/y, which is taken to second order since y is small for a rate."""
        y = 2.0 * self.scale * argument
        log_ratio = 1.0 - y * (1 / 2 - y / 3)
        return -argument * (self.mean_from_zero * log_ratio + self.decay / (1.0 + y) * value)


def square_root_moments(
    value: Node, decay: Node, mean_from_zero: Node, scale: Node
) -> tuple[Node, Node]:
    """The mean and the variance of the next value, given this one."""
    variance = (4.0 * scale * decay) * value + 2.0 * scale * mean_from_zero
    return decay * value + mean_from_zero, variance


def bond_exponents(kappa: Node, theta: Node, sigma: Node, terms: Floats) -> tuple[Node, Node]:
    """A and B in the price exp(A − B·r) of a zero-coupon bond with each term.

    With γ = √(κ² + 2σ²), g = (1 − e^(−γt))/γ and y = −σ²g/(κ + γ), B = g/(1 + y) and
    A = 2κθ/(κ + γ)·(g·ln(1 + y)/y − t). This form stays accurate as σ vanishes.
    """

    def exponents(numbers: Floats) -> Floats:
        speed, mean, volatility = numbers
        gamma = np.sqrt(speed**2 + 2.0 * volatility**2)
        g = -np.expm1(-gamma * terms) / gamma
        y = -(volatility**2) * g / (speed + gamma)
        log_ratio = np.log1p(y) / np.where(y == 0, 1.0, y) + (y == 0)
        return np.array(
            [2.0 * speed * mean / (speed + gamma) * (g * log_ratio - terms), g / (1 + y)]
        )

    both = smooth_function(exponents, stack([kappa, theta, sigma]))
    return both[0], both[1]
