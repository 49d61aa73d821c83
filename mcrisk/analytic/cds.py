"""The two legs of a credit default swap, integrated exactly.

Between any two of its payment dates and the knots of its curves, the hazard rate λ and the forward
rate f are constant. Over such an interval, of length Δ, let P be the discount factor times the
survival probability at its start, a the premium accrued by then, and x = (λ + f)·Δ. Then

    1 paid at default is worth           P·λΔ·I₀(x)
    the premium accrued at default is    P·λΔ·(a·I₀(x) + Δ·I₁(x)),   Iₖ(x) = ∫₀¹ uᵏ·e^(−xu) du

which follows by integrating the discounted payment against the density of the default time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from mcrisk.dates.periods import Periods
from mcrisk.graph import Node, exp, running_total, total
from mcrisk.graph.node import Action, Operation
from mcrisk.numerics.arrays import Floats, Integers

_SERIES_LIMIT = 0.1
"""Below this |x| the closed form of I₁ cancels, losing over 1e-14, and its series is used."""
_SERIES_TERMS = 8
"""They leave an error of 3e-14 at the limit."""


@dataclass(frozen=True)
class CdsGrid:
    """The intervals over which several contracts' legs are integrated.

    Contracts run along the last axis. A short one is padded with intervals of no length.
    """

    times: Floats
    """`[interval + 1, contract]`: from today to the maturity."""
    accrued: Floats
    """`[interval, contract]`: the years of premium accrued at the interval's start."""
    coupons: Floats | Node
    """`[interval, contract]`: the years of premium that fall due at its end. Any that are paid
    later are discounted back to then."""
    pieces: Integers
    """`[interval, contract]`: which piece of the contract's hazard curve it lies in."""

    @classmethod
    def of(
        cls, schedules: Sequence[Periods], hazard_knots: Floats, rate_knots: Sequence[float]
    ) -> Self:
        """`hazard_knots[knot, contract]` and `rate_knots` are the times at which a rate changes."""
        maturities = np.array([schedule.ends[-1] for schedule in schedules])
        payments = np.tile(maturities, (max(map(len, schedules)), 1))
        for contract, schedule in enumerate(schedules):
            payments[: len(schedule), contract] = schedule.ends
        longest = maturities.max()
        shared = np.array([0.0, *(knot for knot in rate_knots if knot < longest)])
        times = np.vstack([np.tile(shared[:, None], len(schedules)), hazard_knots, payments])
        order = np.argsort(times, axis=0, kind="stable")
        times = np.minimum(np.take_along_axis(times, order, axis=0), maturities)
        is_payment = order >= len(shared) + len(hazard_knots)
        is_hazard_knot = (order >= len(shared)) & ~is_payment
        first_starts = [schedule.starts[0] for schedule in schedules]
        last_paid = np.maximum.accumulate(np.where(is_payment, times, first_starts), axis=0)
        return cls(
            times=times,
            accrued=(times - last_paid)[:-1],
            coupons=np.diff(last_paid, axis=0),
            pieces=np.cumsum(is_hazard_knot.astype(np.int64), axis=0)[:-1],
        )

    @property
    def lengths(self) -> Floats:
        return np.diff(self.times, axis=0)

    def split(self, interval: int) -> tuple["CdsGrid", "CdsGrid"]:
        """The intervals before this one, and those from it on."""

        def part(first: int, end: int) -> CdsGrid:
            rows = slice(first, end)
            times = self.times[first : end + 1]
            return CdsGrid(times, self.accrued[rows], self.coupons[rows], self.pieces[rows])

        return part(0, interval), part(interval, len(self.pieces))

    def hazard_rates(self, hazards: Node) -> Node:
        """`[interval, contract]`, from each curve's `hazards[piece, contract]`."""
        return hazards[self.pieces, np.arange(self.pieces.shape[1])]


class CdsLegs(NamedTuple):
    """Each contract's legs, for a notional of 1."""

    default_payment: Node
    """The value of 1 paid at default. Times 1 − recovery, it is the protection leg."""
    annuity: Node
    """The value of a premium of 1 a year, with what has accrued at default."""
    risky_discount: Node
    """The value of 1 paid at the end, if there has been no default."""

    def followed_by(self, later: "CdsLegs") -> "CdsLegs":
        """These legs, and then others that are valued at the end of these."""
        payment, annuity, discount = (self.risky_discount * leg for leg in later)
        return CdsLegs(self.default_payment + payment, self.annuity + annuity, discount)


def cds_legs(grid: CdsGrid, hazard_rates: Node, interest: Node) -> CdsLegs:
    """From each interval's hazard rate, and −ln of the discount factor at each of `grid.times`."""
    lengths = grid.lengths
    hazard = hazard_rates * lengths
    decay = hazard + (interest[1:] - interest[:-1])
    by_end = running_total(decay)
    at_start, remaining = exp(decay - by_end), exp(-decay)
    first_moment = Node(_Moment(1), [decay], decay.shape)
    mean = remaining + decay * first_moment  # I₀, by parts
    defaulting = at_start * hazard
    accrual = defaulting * (mean * grid.accrued + first_moment * lengths)
    coupons = at_start * remaining * grid.coupons
    return CdsLegs(total(defaulting * mean), total(accrual + coupons), exp(-total(decay)))


@dataclass(frozen=True, eq=False)
class _Moment(Operation):
    """Iₖ(x), whose derivative is −Iₖ₊₁(x). As one node, it halves the memory of the legs."""

    order: int
    nanoseconds = 5.0

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(self._evaluate, inputs[0], out)

    def _evaluate(self, x: Floats, out: Floats) -> None:
        out.fill(0.0)
        for power in reversed(range(_SERIES_TERMS)):
            out *= x
            out += (-1) ** power / (math.factorial(power) * (power + self.order + 1))
        is_large = np.abs(x) >= _SERIES_LIMIT
        large = x[is_large]
        head = sum(large**power / math.factorial(power) for power in range(self.order + 1))
        scale = large ** (self.order + 1) / math.factorial(self.order)
        out[is_large] = (1.0 - head * np.exp(-large)) / scale

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        return [-adjoint * Node(_Moment(self.order + 1), node.inputs, node.shape)]
