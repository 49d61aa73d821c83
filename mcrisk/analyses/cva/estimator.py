"""Everything that a CVA run averages: its figures, the PFE's tails, contributions and
sensitivities."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from mcrisk.analyses.cva.exercise_jumps import exercise_jumps
from mcrisk.analyses.cva.exposure import Exposure
from mcrisk.analyses.cva.fits import Fitted
from mcrisk.analyses.cva.lattice_notes import first_early_exercise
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
        if shown := first_early_exercise(exposure.netted):
            found["exercised"] = shown.exercised()
        if request.differences:
            found["model"] = self._differences()
        return {name: self._priced.weights * rows for name, rows in found.items()}

    @cached_property
    def _by_tile(self) -> dict[str, Node]:
        """The columns that come from adjoint sweeps, already summed over a tile's paths."""
        exposure, weights = self.exposure, self._priced.weights
        scales = exposure.netted.scales
        found = {}
        if len(scales) > 1:
            (contributions,) = adjoints({exposure.allocated_cva: weights}, [scales])
            found["contributions"] = flat_adjoint((), scales, contributions)
        if self._sweeps and not self.sweeps_apart:
            found["model"] = self._swept
        return found

    @property
    def _sweeps(self) -> bool:
        return self._request.sensitivities and not self._request.differences

    @property
    def sweeps_apart(self) -> bool:
        """Whether the model's sensitivities are left to a `SweepRun`."""
        is_auto = self._request.simulation.variance_reduction == "auto"
        return self._sweeps and is_auto and "lattice" in self.exposure.netted.methods.values()

    @cached_property
    def _swept(self) -> Node:
        """`[number]`: the CVA's derivative by each of the model's numbers, summed over a tile."""
        exposure = self.exposure
        cva = exposure.paths.with_likelihood_ratio(exposure.cva)
        cva += exercise_jumps(self._request.pricer, exposure)
        swept = adjoints({cva: self._priced.weights}, list(self.sources.values()))
        pairs = zip(self.sources.items(), swept, strict=True)
        return concatenate([flat_adjoint(*source, adjoint) for source, adjoint in pairs])

    @cached_property
    def sweep(self) -> Estimator:
        """Of a `SweepRun`: the CVA, and then its derivatives."""
        priced, cva = self._priced, {"cva": self.exposure.cva}
        plain = Estimator.of(priced.driver, priced.design, priced.weights, cva, cva)
        return plain.with_tile_sums({"model": self._swept})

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
        estimator = self._priced.with_means(self._by_path)
        if self._by_tile:
            estimator = estimator.with_tile_sums(self._by_tile)
        return replace(estimator, watched=(self.exposure.forecast,))
