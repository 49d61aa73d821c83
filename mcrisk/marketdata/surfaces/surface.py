"""What every volatility surface gives, and the surface that has no smile."""

from abc import ABC, abstractmethod

import numpy as np

from mcrisk.graph import Node, constant, maximum, stack
from mcrisk.marketdata.curves import PiecewiseIntegral
from mcrisk.numerics.arrays import Floats


class Surface(ABC):
    """Black's total variance w = σ²T, free of arbitrage."""

    @abstractmethod
    def variance_and_slope(self, times: Floats, log_moneyness: Node) -> tuple[Node, Node]:
        """w and ∂w/∂k at each pair of a time and a k."""

    @abstractmethod
    def local_variance(self, times: Floats, log_moneyness: Node) -> Node:
        """Dupire's σ² at each pair of a time and a k. Where it jumps in time, the later value."""


class TermStructure(Surface):
    """The same at every strike. Total variance is linear between expiries, and the last forward
    variance is held beyond them. Where the quotes' total variance falls, it stays level."""

    def __init__(self, expiries: Floats, volatilities: Node) -> None:
        quoted = volatilities * volatilities * expiries
        rising = [quoted[0]]
        for place in range(1, len(expiries)):
            rising.append(maximum(quoted[place], rising[-1]))
        self._variance = PiecewiseIntegral(expiries.tolist(), stack(rising) / expiries)

    def variance_and_slope(self, times: Floats, log_moneyness: Node) -> tuple[Node, Node]:
        return self._variance(times), constant(np.zeros(len(times)))

    def local_variance(self, times: Floats, log_moneyness: Node) -> Node:
        return self._variance.rates(times)
