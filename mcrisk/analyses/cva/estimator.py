"""Everything that a CVA run averages: its figures, the PFE's tails, contributions and
sensitivities."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from mcrisk.analyses.cva.exposure import Exposure
from mcrisk.analyses.cva.fits import Fitted
from mcrisk.analyses.cva.request import CvaRequest
from mcrisk.analyses.greeks.sensitivities import flat_adjoint, model_inputs
from mcrisk.graph import Node, concatenate, exceeds, stack
from mcrisk.graph.adjoint import adjoints
from mcrisk.marketdata.bumps import BumpSet
from mcrisk.montecarlo.estimation.quantile_bins import QuantileBins
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.schema.errors import Location
from mcrisk.simulation.driver import ReplayDriver


class CvaEstimator:
    """Adds to the exposure's own figures the further columns that a CVA's result needs."""

    def __init__(
        self,
        request: CvaRequest,
        exposure: Exposure,
        bumped: Sequence[Fitted],
        design: Design,
        bins: QuantileBins,
    ) -> None:
        self._request, self.exposure, self._design, self._bins = request, exposure, design, bins
        self._bumped = dict(zip(self.scenarios(request), bumped, strict=True))

    @staticmethod
    def scenarios(request: CvaRequest) -> list[BumpSet]:
        """The bumped models that the sensitivities need, each once."""
        return list(dict.fromkeys(bumps for d in request.differences for bumps in d.scenarios))

    @cached_property
    def sources(self) -> dict[Location, Node]:
        """The model's numbers that have sensitivities: those found when the request was checked."""
        own = model_inputs(self.exposure.paths)
        return {place: own[place] for place in self._request.sources}

    @cached_property
    def _priced(self) -> Estimator:
        return self.exposure.integrand.estimator(self._design)

    @cached_property
    def _by_path(self) -> dict[str, Node]:
        """The columns that have a value on each path, weighted."""
        request, exposure = self._request, self.exposure
        passed = exceeds(exposure.forecast, self._bins.anchors)
        found = {"tails": passed}
        if request.sensitivities:
            defaults = request.pricer.agreement.defaults
            found["hazard"] = defaults.hazard_sensitivities(exposure.discounted, exposure.driver)
        if request.differences:
            found["model"] = self._differences()
        return {name: self._priced.weights * rows for name, rows in found.items()}

    @cached_property
    def _by_tile(self) -> dict[str, Node]:
        """The columns that come from adjoint sweeps, already summed over a tile's paths."""
        exposure, weights = self.exposure, self._priced.weights
        scales = exposure.netted.scales
        (contributions,) = adjoints({exposure.allocated_cva: weights}, [scales])
        found = {"contributions": flat_adjoint((), scales, contributions)}
        if self._request.sensitivities and not self._request.differences:
            cva = exposure.paths.with_likelihood_ratio(exposure.cva)
            swept = adjoints({cva: weights}, list(self.sources.values()))
            pairs = zip(self.sources.items(), swept, strict=True)
            found["model"] = concatenate(
                [flat_adjoint(*source, adjoint) for source, adjoint in pairs]
            )
        return found

    def _differences(self) -> Node:
        """`[number]`: a path's CVA differenced by each of the model's numbers, on common
        normals."""
        paths = self.exposure.paths
        cvas: dict[BumpSet, Node] = {(): self.exposure.cva}
        for bumps, fitted in self._bumped.items():
            setup, driver = replace(paths.setup, bumps=bumps), ReplayDriver(paths.driver)
            cvas[bumps] = fitted.pricer(self._request).value(setup, driver).cva
        return stack([difference.of(cvas.__getitem__) for difference in self._request.differences])

    @cached_property
    def estimator(self) -> Estimator:
        """All the columns. The exposure is also read from each tile, for the PFE's histogram."""
        estimator = self._priced.with_means(self._by_path).with_tile_sums(self._by_tile)
        return replace(estimator, watched=(self.exposure.forecast,))
