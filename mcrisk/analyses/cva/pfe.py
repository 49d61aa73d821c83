"""Potential future exposure: quantiles read from histograms, whose size is fixed by a pilot."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from mcrisk.graph import Node
from mcrisk.montecarlo.estimation.quantile_bins import QuantileBins, count_above
from mcrisk.montecarlo.executor import ComputedTile
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.valuation.regression.sample import regression_sample

PfeLevels = Annotated[list[Annotated[float, Field(ge=0.5, le=0.9999)]], Field(max_length=8)]
ExcessDrift = Annotated[float, Field(ge=-1, le=1)]
"""A decimal per year that the real world adds to a risk-neutral drift."""
DEFAULT_PFE_LEVELS = [0.975, 0.99]

_PILOT_NANOSECONDS = 1e9  # the pilot only places the PFE's bins, so it gets a second at the most
_PILOT_TAIL_PATHS = 10  # beyond the highest level; fewer could misplace the bins


def pilot_bins(
    integrand: Integrand, exposures: Node, levels: Sequence[float], seed: int, run_paths: int
) -> QuantileBins:
    """Bins that are narrow around each exposure's PFE, placed by a short pilot run."""
    if not levels:
        return QuantileBins.around(np.zeros((len(exposures), 1)), [])
    wanted = max(min(run_paths // 16, 2**16), 2 * _PILOT_TAIL_PATHS / (1.0 - max(levels)))
    affordable = _PILOT_NANOSECONDS / (1.0 + integrand.program.path_nanoseconds)
    key, paths = (seed, "pilot", "pfe"), int(min(wanted, affordable))
    (sample,) = regression_sample(integrand.driver, [exposures], key, paths)
    return QuantileBins.around(sample, levels)


class BinCounter:
    """Is shown each tile of a chunk, and counts its paths' exposures into the bins."""

    def __init__(self, bins: QuantileBins, exposures: Node, weights: Node) -> None:
        self._edges, self._exposures, self._weights = bins.edges(), exposures, weights
        self.counts = np.zeros_like(self._edges)

    def __call__(self, computed: ComputedTile) -> None:
        tile, exposures = computed.workspace.tile, self._exposures
        if len(self._edges):
            values = tile[exposures] if exposures.varies else exposures.value[:, None].copy()
            weights = tile[self._weights][: computed.paths]  # a last tile may be partly unused
            count_above(self.counts, self._edges, values, weights)
