"""The paths that the one-asset and the many-asset Black–Scholes models share."""

from functools import cached_property

import numpy as np

from mcrisk.graph import Node, exp, scan, sqrt
from mcrisk.graph.recurrence import Step
from mcrisk.models.carry import CarryModelType, CarryProcess
from mcrisk.models.diffusion import DIFFUSION_SCHEMES, price_step
from mcrisk.numerics.arrays import Floats
from mcrisk.simulation.scheme import Scheme

EXACT = Scheme("exact", lognormal=True)
SCHEMES = (EXACT, *DIFFUSION_SCHEMES)


def exact_step(price: Node, drift: Node, deviation: Node, normal: Node) -> Node:
    """A lognormal step, whose log return has the mean `drift` and that standard deviation."""
    return price * exp(drift + deviation * normal)


def _volatility(price: Node, deviation: Node) -> Node:
    return deviation * price


class LognormalProcess(CarryProcess[CarryModelType]):
    """Correlated prices whose volatilities are the same on every path."""

    @property
    def is_lognormal(self) -> bool:
        return True

    def proxy_deviations(self) -> Node:
        return self._deviations

    @cached_property
    def _deviations(self) -> Node:
        return sqrt(self.variances(0, self.times))

    def local_deviations(self, prices: Node, times: Floats) -> Node:
        return sqrt(self.variances(0, times))

    def _step(self) -> tuple[Step, dict[str, Node]]:
        """The scheme's step function, and its inputs for a scan."""
        independent = np.array_equal(self.loadings.value, [[1.0]])
        normals = self.normals if independent else self.loadings @ self.normals
        inputs = {"deviation": self._deviations, "normal": normals}
        if self.scheme is EXACT:
            drift = self.step_carry - 0.5 * self._deviations * self._deviations
            return exact_step, inputs | {"drift": drift}
        step = price_step(self.scheme.name, _volatility)
        return step, inputs | {"growth": exp(self.step_carry)}

    def _simulate(self) -> Node:
        step, inputs = self._step()
        return scan(step, [self.spots], **inputs)[0]
