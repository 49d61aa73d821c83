"""Steps for a variable that cannot fall below zero."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from mcrisk.graph import Node, clip, kink, log, maximum, normal_cdf, sqrt, where, where_rare
from mcrisk.graph.node import Action, Operation, Varies
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.keyed import fill_gammas
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.scheme import Scheme

_TINY = 1e-100


def quadratic_exponential_schemes(steps_per_year: int) -> tuple[Scheme, Scheme]:
    return (
        Scheme("quadratic_exponential", steps_per_year, differentiable=False),
        Scheme("smooth_quadratic_exponential", steps_per_year),
    )


class MomentMatched:
    """Andersen's (2008) two laws with a given mean and variance, driven by one normal.

    The quadratic one is (√centre + √spread·Z)². The exponential one has an atom at zero, and takes
    over where ψ = variance/mean² passes 1.5. `smooth` blends the two over 1.4 < ψ < 1.6 instead,
    which keeps the mean and makes a path continuous in the model's numbers.
    """

    def __init__(self, mean: Node, variance: Node, normal: Node, smooth: bool) -> None:
        self.mean, self._smooth = maximum(mean, _TINY), smooth
        square = self.mean * self.mean
        self._ratio = variance / square
        self._near_zero = kink(variance, (1.4 if smooth else 1.5) * square)
        self.centre = sqrt(maximum(square - 0.5 * variance, 0.0))
        self.spread = 0.5 * variance / (self.mean + self.centre)
        self.quadratic_move = 2.0 * sqrt(self.centre * self.spread) * normal + self.spread * (
            normal * normal - 1.0
        )
        self.positive_mean = 0.5 * (square + variance) / self.mean
        tail = maximum(normal_cdf(-normal), _TINY)
        # The chance of a positive value is mean/positive_mean.
        odds = self.mean / (self.positive_mean * tail)
        self.exponential = self.positive_mean * log(maximum(odds, 1.0))
        self.quadratic = maximum(mean + self.quadratic_move, 0.0)

    def mixed(self, exponential: Node, quadratic: Node) -> Node:
        if not self._smooth:
            return exponential
        share = clip(5.0 * (self._ratio - 1.4), 0.0, 1.0)
        return where(kink(1.0, share), quadratic + share * (exponential - quadratic), exponential)

    def either(self, exponential: Node, quadratic: Node) -> Node:
        return where_rare(self._near_zero, self.mixed(exponential, quadratic), quadratic)

    @property
    def value(self) -> Node:
        return self.either(self.exponential, self.quadratic)

    @property
    def unsplit_value(self) -> Node:
        """For a step that has a `rarely` of its own."""
        return where(self._near_zero, self.mixed(self.exponential, self.quadratic), self.quadratic)


@dataclass(frozen=True, eq=False)
class _Gammas(Operation):
    shape: float
    nanoseconds = 10.0

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(fill_gammas, self.shape, inputs[0].reshape(-1), out.reshape(-1))

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[None]:
        raise AssertionError("a scheme that rejects must be marked as not differentiable")


def gammas(shape: Node, driver: Driver, steps: int) -> Node:
    """One Gamma(shape, 1) variate for each step."""
    normals = driver.extra_normals(steps)
    return Node(_Gammas(float(shape.value)), [normals, shape], (steps,), Varies.BY_PATH)


def absorbed_square(start: Node, gamma: Node, normal: Node, other: Node) -> Node:
    """A squared Bessel process after one unit of time, absorbed at zero.

    Its dimension is 2 − 2α for a Gamma(α) variate: it dies if the variate passes start/2, and is
    otherwise non-central chi-square with two degrees of freedom (Makarov and Glew, 2010).
    """
    left = start - 2.0 * gamma
    moved = sqrt(maximum(left, 0.0)) + normal
    return where(kink(left, 0.0), moved * moved + other * other, 0.0)


def square_root_draws(degrees: Node, driver: Driver, steps: int) -> dict[str, Node]:
    """The further inputs of `noncentral_chi_square`."""
    return {
        "central": gammas(0.5 * degrees, driver, steps),
        "arrival": driver.extra_normals(steps),
        "other": driver.extra_normals(steps),
    }


def noncentral_chi_square(
    noncentrality: Node, normal: Node, central: Node, arrival: Node, other: Node
) -> Node:
    """χ'²(d, λ) = χ²(d) + χ'²(0, λ), for any d ≥ 0 and with no Poisson count to draw."""
    exponential = -log(maximum(normal_cdf(arrival), 1e-300))
    return 2.0 * central + absorbed_square(noncentrality, exponential, normal, other)
