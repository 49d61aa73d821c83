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

_TINY = 1e-100  # stands for 0 in a division; its square is still a number
_SWITCH = 1.5  # Andersen's choice of ψ; both distributions exist from 1 to 2
_BLEND_START, _BLEND_WIDTH = 1.4, 0.2  # the smooth scheme's range of ψ around that


def quadratic_exponential_schemes(steps_per_year: int) -> tuple[Scheme, Scheme]:
    """Andersen's scheme, and its variant whose paths can be differentiated."""
    return (
        Scheme("quadratic_exponential", steps_per_year, differentiable=False),
        Scheme("smooth_quadratic_exponential", steps_per_year),
    )


class QuadraticExponential:
    """Andersen's (2008) non-negative draw with a given mean and variance, from one normal Z.

    Where ψ = variance/mean² is small the draw is quadratic: (√centre + √scale·Z)². Where ψ passes
    1.5 it is exponential, with an atom at zero. `smooth` blends the two around that switch instead,
    which keeps the mean and makes a path continuous in the model's numbers.
    """

    def __init__(self, mean: Node, variance: Node, normal: Node, smooth: bool) -> None:
        self.mean, self._smooth = maximum(mean, _TINY), smooth
        square = self.mean * self.mean
        self._psi = variance / square
        self._near_zero = kink(variance, (_BLEND_START if smooth else _SWITCH) * square)
        self.scale = self.mean - sqrt(maximum(square - 0.5 * variance, 0.0))
        self.linear_variance = maximum(variance - 2.0 * self.scale * self.scale, 0.0)
        """Of the draw's term in Z. It is 4·centre·scale, in a form that keeps its digits."""
        linear = sqrt(self.linear_variance) * normal
        self.quadratic_move = linear + self.scale * (normal * normal - 1.0)
        """The quadratic draw less the mean."""
        self.quadratic = maximum(mean + self.quadratic_move, 0.0)
        self.positive_mean = 0.5 * (square + variance) / self.mean
        """The exponential draw's mean given that it is not 0, which has the chance mean/this."""
        tail = maximum(normal_cdf(-normal), _TINY)
        odds = 2.0 * square / ((square + variance) * tail)
        self.exponential = self.positive_mean * log(maximum(odds, 1.0))

    def _near_zero_value(self, exponential: Node, quadratic: Node) -> Node:
        if not self._smooth:
            return exponential
        share = clip((self._psi - _BLEND_START) * (1.0 / _BLEND_WIDTH), 0.0, 1.0)
        return where(kink(1.0, share), quadratic + share * (exponential - quadratic), exponential)

    def either(self, exponential: Node, quadratic: Node) -> Node:
        """On each path, whichever of two amounts belongs to the branch that it takes."""
        return where_rare(self._near_zero, self._near_zero_value(exponential, quadratic), quadratic)

    @property
    def value(self) -> Node:
        """The draw."""
        return self.either(self.exponential, self.quadratic)

    @property
    def unsplit_value(self) -> Node:
        """The draw, for a step that has a `where_rare` of its own: a step may have only one."""
        near_zero = self._near_zero_value(self.exponential, self.quadratic)
        return where(self._near_zero, near_zero, self.quadratic)


@dataclass(frozen=True, eq=False)
class _Gammas(Operation):
    """Gamma variates by rejection, each seeded by the bits of one normal."""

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


def absorbed_square(start: Node, gamma: Node, normal: Node, second_normal: Node) -> Node:
    """A squared Bessel process after one unit of time, absorbed at zero.

    Its dimension is 2 − 2α for a Gamma(α) variate: it dies if the variate passes start/2, and is
    otherwise non-central chi-square with two degrees of freedom (Makarov and Glew, 2010).
    """
    noncentrality = start - 2.0 * gamma
    shifted = sqrt(maximum(noncentrality, 0.0)) + normal
    return where(kink(noncentrality, 0.0), shifted * shifted + second_normal * second_normal, 0.0)


def square_root_draws(degrees: Node, driver: Driver, steps: int) -> dict[str, Node]:
    """The further inputs of `noncentral_chi_square`."""
    return {
        "central": gammas(0.5 * degrees, driver, steps),
        "exponential_normal": driver.extra_normals(steps),
        "second_normal": driver.extra_normals(steps),
    }


def noncentral_chi_square(
    noncentrality: Node, normal: Node, central: Node, exponential_normal: Node, second_normal: Node
) -> Node:
    """A non-central chi-square draw: χ'²(d, λ) = χ²(d) + χ'²(0, λ), for any d ≥ 0 and with no
    Poisson count to draw."""
    exponential = -log(maximum(normal_cdf(exponential_normal), _TINY))
    return 2.0 * central + absorbed_square(noncentrality, exponential, normal, second_normal)
