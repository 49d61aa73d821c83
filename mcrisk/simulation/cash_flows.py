"""What a product pays along a path, and the control variates that it offers."""

from dataclasses import dataclass

import numpy as np

from mcrisk.graph import Node, Value, as_node
from mcrisk.numerics.arrays import Floats


@dataclass(frozen=True)
class CashFlows:
    """Amounts that are paid at known times."""

    times: Floats
    amounts: Node
    fixings: Floats | None = None
    """When each amount becomes known, if that is before it is paid."""

    @staticmethod
    def single(time: float, amount: Value) -> "CashFlows":
        """One payment."""
        return CashFlows(np.array([time]), as_node(amount)[None])


@dataclass(frozen=True)
class ControlVariate:
    """An amount that moves with a payoff, and whose mean is known."""

    excess: Node
    """The amount less its mean."""
    is_forward: bool = False
    """Whether the amount is linear in traded prices."""
    is_hedge: bool = False
    """Whether it is the gains of a hedge, whose mean is 0 on steps of any length."""
