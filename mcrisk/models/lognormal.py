"""The paths that the one-asset and the many-asset Black–Scholes models share."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from mcrisk.graph import Node, exp, scan, sqrt
from mcrisk.market.base import ModelType
from mcrisk.market.equity import EquityMarket
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.curves import Integral


def exact_step(price: Node, drift: Node, deviation: Node, normal: Node) -> Node:
    return price * exp(drift + deviation * normal)


class LognormalMarket(EquityMarket[ModelType]):
    @property
    @abstractmethod
    def _rate(self) -> Integral: ...

    @property
    @abstractmethod
    def _yields(self) -> Node: ...

    @property
    def is_lognormal(self) -> bool:
        return True

    def deflators(self, times: Floats) -> Node:
        return exp(-self._rate(times))

    def _growth(self, times: Floats) -> Node:
        return exp(self._rate(times) - self._yields[:, None] * times)

    def proxy_deviations(self) -> Node:
        return self._deviations

    @cached_property
    def _deviations(self) -> Node:
        return sqrt(self._variances(0, self.times))

    def _step_inputs(self) -> dict[str, Node]:
        carry = self._rate.increments(self.times) - self._yields[:, None] * self.step_lengths
        independent = np.array_equal(self.loadings.value, [[1.0]])
        return {
            "drift": carry - 0.5 * self._deviations * self._deviations,
            "deviation": self._deviations,
            "normal": self.normals if independent else self.loadings @ self.normals,
        }

    def _simulate(self) -> Node:
        return scan(exact_step, [self.spots], **self._step_inputs())[0]
