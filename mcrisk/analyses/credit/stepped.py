"""What the default models that take time steps share: Black–Cox and rating migration."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from mcrisk.analyses.credit.defaults import DefaultModel, Defaults, Detail, Tilting
from mcrisk.analyses.credit.factor_model import FactorModel
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.streams import Stream

_INFINITE_THRESHOLD = 40.0
"""Stands for that of a certain default or survival: Φ(−40) is 0 in double precision."""


class SteppedDefaults(DefaultModel):
    """A model in which each obligor has a correlated normal shock at every step.

    Importance sampling shifts its factors and tilts nothing, because an obligor's probability of
    default given the factors' whole path has no closed form.
    """

    def __init__(
        self, counts: Integers, loadings: Floats, probabilities: Floats, horizon: float
    ) -> None:
        from scipy.special import ndtri  # slow to import, and only a portfolio needs it

        self.probabilities, self.horizon = probabilities, horizon
        thresholds = ndtri(probabilities).clip(-_INFINITE_THRESHOLD, _INFINITE_THRESHOLD)
        self.factor_model = FactorModel(counts, loadings, thresholds)

    @abstractmethod
    def _set_default_times(self, times: Floats, shocks: Iterator[Floats], stream: Stream) -> None:
        """Fill in `times[path, obligor]`, which starts infinite, from each step's shocks."""

    def draw(
        self, factors: Floats, stream: Stream, tilting: Tilting | None, detail: Detail
    ) -> Defaults:
        model, width = self.factor_model, factors.shape[2]
        groups = model.groups
        loadings, idiosyncratic = model.loadings[groups].T, model.idiosyncratic[groups]
        shocks = (
            common.T @ loadings + idiosyncratic * stream.normals(width, len(groups))
            for common in factors.swapaxes(0, 1)
        )
        times = np.full((width, len(groups)), np.inf)
        self._set_default_times(times, shocks, stream)
        paths, obligors = np.nonzero(times < np.inf)
        return Defaults(np.ascontiguousarray(paths), groups[obligors], times[paths, obligors])
