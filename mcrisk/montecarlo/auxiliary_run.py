"""A second, smaller simulation beside each chunk of the main one, such as that of a bias."""

from mcrisk.montecarlo.estimation.batching import Batching
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.montecarlo.executor import Executor
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.numerics.streams import Key


class AuxiliaryRun:
    """Plain Monte Carlo of an integrand, on paths that are independent of the main run's."""

    def __init__(self, integrand: Integrand, key: Key) -> None:
        self._estimator, self._key = integrand.estimator(Design()), key
        self.workload = self._estimator.workload

    def moments(self, chunk: int, paths: int) -> Moments:
        """The moments of the integrand's columns on a chunk's own paths."""
        batching = Batching.single(self.workload.width, members=1, replicates=0, units=paths)
        return Executor(self._estimator, batching, (*self._key, chunk)).tally(0).samples.moments
