"""A second, smaller simulation that rides along with each chunk of the main one."""

from mcrisk.montecarlo.estimation.batching import Batching
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.montecarlo.executor import Executor
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.numerics.streams import Key


class AuxiliaryRun:
    def __init__(self, integrand: Integrand, key: Key) -> None:
        self._estimator, self._key = integrand.estimator(Design()), key
        self.workload = self._estimator.workload

    def moments(self, chunk: int, paths: int) -> Moments:
        batching = Batching.single(self.workload.width, members=1, replicates=0, units=paths)
        return Executor(self._estimator, batching, (*self._key, chunk)).tally(0).samples.moments
