"""Everything that a CVA run averages: its figures, tail chances, shares and sensitivities."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from mcrisk.analyses.cva.exposure import Exposure, ExposureCalculator
from mcrisk.analyses.cva.request import CvaRequest
from mcrisk.analyses.greeks.sensitivities import flat_adjoint, model_inputs
from mcrisk.analyses.price.exercise_rules import fit_rules
from mcrisk.graph import Node, concatenate, exceeds, stack
from mcrisk.graph.adjoint import adjoints
from mcrisk.marketdata.bumps import BumpSet
from mcrisk.montecarlo.estimation.batching import ceil_power
from mcrisk.montecarlo.estimation.quantile_bins import QuantileBins
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.schema.errors import Location
from mcrisk.schema.record import Record
from mcrisk.simulation.driver import ReplayDriver
from mcrisk.valuation.exercise.rule import ExerciseRule
from mcrisk.valuation.future_values.regression import FittedValue
from mcrisk.valuation.pricer import Valuations

_FITTED_ROWS = 2**21
"""Paths times dates times trades, which bounds the time that the regressions take."""


class Fitted(Record):
    """The exercise rules and the regressions under one model."""

    rules: list[list[ExerciseRule]]
    values: list[FittedValue]

    @classmethod
    def of(cls, request: CvaRequest, bumps: BumpSet = ()) -> Self:
        rules = fit_rules(request, bumps)
        if not request.regressed:
            return cls(rules=rules, values=[])
        pricer = request.pricer.with_rules(rules)
        fits = len(request.regressed) * (1 + 2 * len(request.differences))
        usual = int(np.clip(_FITTED_ROWS // (fits * len(pricer.times)), 2**13, 2**15))
        paths, key = pricer.paths(replace(request.setup, bumps=bumps)), (request.seed, "values")
        path_count = ceil_power(request.regression_paths) if request.regression_paths else usual
        margin_period = request.collateral.margin_period if request.collateral else 0.0
        return cls(rules=rules, values=pricer.fit_values(paths, key, path_count, margin_period))

    def pricer(self, request: CvaRequest) -> ExposureCalculator:
        return request.pricer.with_rules(self.rules).with_fits(request.regressed, self.values)

    def valuations(self, request: CvaRequest) -> Valuations:
        if not (self.rules or self.values):
            return request.valuations
        return Valuations(self.pricer(request), request.setup)


class Columns:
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
        """Those that the checked request found, whatever else a fit or a technique uses."""
        own = model_inputs(self.exposure.paths)
        return {place: own[place] for place in self._request.sources}

    @cached_property
    def _priced(self) -> Estimator:
        return self.exposure.integrand.estimator(self._design)

    @cached_property
    def _by_path(self) -> dict[str, Node]:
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
        exposure, weights = self.exposure, self._priced.weights
        scales = exposure.netted.scales
        (shares,) = adjoints({exposure.allocated_cva: weights}, [scales])
        found = {"contributions": flat_adjoint((), scales, shares)}
        if self._request.sensitivities and not self._request.differences:
            charge = exposure.paths.with_likelihood_ratio(exposure.cva)
            swept = adjoints({charge: weights}, list(self.sources.values()))
            pairs = zip(self.sources.items(), swept, strict=True)
            found["model"] = concatenate(
                [flat_adjoint(*source, adjoint) for source, adjoint in pairs]
            )
        return found

    def _differences(self) -> Node:
        paths = self.exposure.paths
        cvas: dict[BumpSet, Node] = {(): self.exposure.cva}
        for bumps, fitted in self._bumped.items():
            setup, driver = replace(paths.setup, bumps=bumps), ReplayDriver(paths.driver)
            cvas[bumps] = fitted.pricer(self._request).value(setup, driver).cva
        return stack([difference.of(cvas.__getitem__) for difference in self._request.differences])

    @cached_property
    def estimator(self) -> Estimator:
        estimator = self._priced.with_means(self._by_path).with_tile_sums(self._by_tile)
        return replace(estimator, watched=(self.exposure.forecast,))
