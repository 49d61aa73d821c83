"""A second, smaller simulation that rides along with each chunk of the main one."""

from mcrisk.engine.executor import Executor
from mcrisk.engine.integrand import Integrand
from mcrisk.estimation.batching import Batching
from mcrisk.estimation.moments import Moments
from mcrisk.numerics.streams import Key
from mcrisk.sampling.design import Design


class SideRun:
    def __init__(self, integrand: Integrand, key: Key) -> None:
        self._estimator, self._key = integrand.estimator(Design()), key
        self.workload = self._estimator.workload

    def moments(self, chunk: int, paths: int) -> Moments:
        batching = Batching.single(self.workload.width, members=1, replicates=0, units=paths)
        return Executor(self._estimator, batching, (*self._key, chunk)).tally(0).samples.moments
