"""One time step of Heston's price and variance, under each of the model's schemes."""

from functools import cache

from mcrisk.analytic.cir import square_root_moments
from mcrisk.graph import Node, absolute, as_node, exp, kink, maximum, sqrt, where
from mcrisk.graph.recurrence import Step
from mcrisk.models.nonnegative import QuadraticExponential, noncentral_chi_square

_SMALL_MOVE = 2.0**-7  # below it three terms give eˣ − 1 to 2e-10
SERIES_RANGE = 0.012  # while |u| is under this, the series below are good to 1e-10 a step
_SMALLEST_DENOMINATOR = 1e-3  # steps are refused long before; this guards the branch not taken


def _with_independent_move(
    move: Node, variance: Node, next_variance: Node, weight: Node | None, normal: Node | None
) -> Node:
    """Add the part of the log price's move that is independent of the variance: a martingale
    itself. Its own variance is (1 − ρ²)·∫v dt, by the trapezoid rule. Without its normal, a step
    gives the price's mean given the variance's path."""
    if weight is None or normal is None:
        return move
    integral = weight * (variance + next_variance)
    return move + (sqrt(integral) * normal - 0.5 * integral)


def _grown(price: Node, move: Node, excess: Node) -> Node:
    return price * exp(move) * (1.0 + excess)


def _grown_in_single(price: Node, move: Node, excess: Node) -> Node:
    """`_grown`, with no factor near 1. While the variance rests at 0 such a factor is the same on
    every step and path, so its rounding would add up to a bias."""
    series = move + move * move * (1 / 2 + move * (1 / 6))
    growth = where(kink(absolute(move), _SMALL_MOVE), exp(move) - 1.0, series)
    return price + price * (growth + excess * (1.0 + growth))


@cache
def quadratic_exponential_step(smooth: bool, by_series: bool, single: bool) -> Step:
    """Andersen's (2008) QE step of the price and the variance, with his martingale correction.

    The log price moves by `loading` (his A) times the next variance, and the price is then divided
    by E[exp(A·next variance)]. On the quadratic branch that has the factor 1/√(1 − u), for
    u = 2·A·scale. With `by_series`, Taylor series in u take the place of a root and a division.
    """

    def step(
        price: Node,
        variance: Node,
        carry: Node,
        loading: Node,
        normal: Node,
        independent_weight: Node | None = None,
        independent_normal: Node | None = None,
        **transition: Node,
    ) -> tuple[Node, Node]:
        draw = QuadraticExponential(*square_root_moments(variance, **transition), normal, smooth)
        u = (2.0 * loading) * draw.scale
        quadratic, quadratic_excess = loading * draw.quadratic_move, as_node(0.0)
        half_variance = (0.5 * loading * loading) * draw.linear_variance
        if by_series:  # of 1/(1 − u), and of −(ln(1 − u) + u)/2
            square = u * u
            quadratic -= half_variance * (1.0 + u) * (1.0 + square)
            quadratic -= square * (1 / 4 + u * (1 / 6) + square * (1 / 8))
        else:
            denominator = maximum(1.0 - u, _SMALLEST_DENOMINATOR)
            quadratic += 0.5 * u - half_variance / denominator
            quadratic_excess = sqrt(denominator) - 1.0
        exponential_excess = (
            loading * draw.mean / (loading * (draw.positive_mean - draw.mean) - 1.0)
        )
        next_variance = draw.value
        move = carry + draw.either(loading * draw.exponential, quadratic)
        move = _with_independent_move(
            move, variance, next_variance, independent_weight, independent_normal
        )
        excess = draw.either(exponential_excess, quadratic_excess)  # of the correction over 1
        return (_grown_in_single if single else _grown)(price, move, excess), next_variance

    return step


def semi_exact_step(
    price: Node,
    variance: Node,
    carry: Node,
    loading: Node,
    decay: Node,
    scale: Node,
    independent_weight: Node | None = None,
    independent_normal: Node | None = None,
    **draws: Node,
) -> tuple[Node, Node]:
    """The QE step's price, with the variance drawn from its exact non-central chi-square."""
    next_variance = scale * noncentral_chi_square(decay * variance / scale, **draws)
    move = carry + loading * (next_variance - decay * variance / (1.0 - 2.0 * loading * scale))
    move = _with_independent_move(
        move, variance, next_variance, independent_weight, independent_normal
    )
    return price * exp(move), next_variance


def full_truncation_step(
    price: Node,
    variance: Node,
    carry: Node,
    length: Node,
    kappa: Node,
    theta: Node,
    xi: Node,
    normal: Node,
    price_normal: Node,
    half_variance: Node,
) -> tuple[Node, Node]:
    """Euler's step, in which a negative variance acts as 0 (Lord, Koekkoek and van Dijk, 2010).
    `half_variance` is that of `price_normal`."""
    integral = maximum(variance, 0.0) * length
    deviation = sqrt(integral)
    next_variance = variance + kappa * (theta * length - integral) + xi * deviation * normal
    return price * exp(carry - half_variance * integral + deviation * price_normal), next_variance
