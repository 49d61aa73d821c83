"""The exercise rules and regressions behind a CVA, and a measure of their error."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from mcrisk.analyses.cva.agreement import Losses
from mcrisk.analyses.cva.exposure import Exposure, ExposureCalculator
from mcrisk.analyses.cva.request import CvaRequest
from mcrisk.analyses.price.exercise_rules import fit_rules
from mcrisk.graph import stack
from mcrisk.marketdata.bumps import BumpSet
from mcrisk.montecarlo.estimation.batching import ceil_power
from mcrisk.schema.record import Record
from mcrisk.simulation.driver import Driver, ReplayDriver
from mcrisk.valuation.exercise.rule import ExerciseRule
from mcrisk.valuation.future_values.regression import FittedValue
from mcrisk.valuation.pricer import Valuations
from mcrisk.valuation.regression.sample import regression_sample

_FITTED_ROWS = 2**21  # paths times dates times regressions, which bounds the time that they take
_PATHS_RANGE = (2**13, 2**15)  # enough for a spline's terms; once hedged, more gain little
_CHECK_PATHS = 2**12  # two fits are compared on the same paths, so a few are enough
_MIN_CHECK_FIT = 256  # the fewest regression paths that a request may ask for


def usual_fit_paths(regressions: int, dates: int) -> int:
    """The paths that each regression gets, unless a request says otherwise."""
    return int(np.clip(_FITTED_ROWS // (regressions * dates), *_PATHS_RANGE))


def check_fit_paths(paths: int, is_collateralised: bool) -> int:
    """The paths of a second fit, which measures the error of one on `paths`. Under collateral it
    measures a bias too; without, a quarter will do."""
    return paths if is_collateralised else max(paths // 4, _MIN_CHECK_FIT)


class Fitted(Record):
    """The exercise rules and the regressions under one model."""

    rules: list[list[ExerciseRule]]
    values: list[FittedValue]

    @classmethod
    def of(cls, request: CvaRequest, bumps: BumpSet = ()) -> Self:
        """Fit them under the request's model, after some bumps."""
        rules = fit_rules(request, bumps)
        if not request.regressed:
            return cls(rules=rules, values=[])
        pricer = request.pricer.with_rules(rules)
        fits = len(request.regressed) * (1 + 2 * len(request.differences))
        usual = usual_fit_paths(fits, len(pricer.times))
        paths, key = pricer.paths(replace(request.setup, bumps=bumps)), (request.seed, "values")
        path_count = ceil_power(request.regression_paths) if request.regression_paths else usual
        margin_period = pricer.agreement.margin_period
        return cls(rules=rules, values=pricer.fit_values(paths, key, path_count, margin_period))

    def pricer(self, request: CvaRequest) -> ExposureCalculator:
        """The request's netting set, valued with these fits."""
        return request.pricer.with_rules(self.rules).with_fits(request.regressed, self.values)

    def valuations(self, request: CvaRequest) -> Valuations:
        """The same under each technique. With nothing fitted, the request's own are reused."""
        if not (self.rules or self.values):
            return request.valuations
        return Valuations(self.pricer(request), request.setup)


class FitError(Record):
    """Roughly how far the fits' noise moves a result, in money."""

    cva: float
    pfe: list[float]
    """On each date, at the highest of the levels."""

    @classmethod
    def measure(cls, request: CvaRequest, fitted: Fitted, exposure: Exposure) -> Self:
        """Fit again on other paths, and compare the two fits."""
        paths, is_collateralised = min(v.paths for v in fitted.values), bool(request.collateral)
        fewer = check_fit_paths(paths, is_collateralised)
        simulation = request.simulation.model_copy(update={"seed": request.seed + 1})
        again = request.model_copy(update={"simulation": simulation, "regression_paths": fewer})
        driver = exposure.paths.driver
        other = Fitted.of(again).pricer(request).value(request.setup, ReplayDriver(driver))
        pairs = [(exposure, other, is_collateralised)]
        return cls.between(driver, pairs, paths / fewer, request.pfe_levels, request.seed)[0]

    @classmethod
    def between(
        cls,
        driver: Driver,
        netting_sets: Sequence[tuple[Losses, Losses, bool]],
        path_ratio: float,
        pfe_levels: Sequence[float],
        seed: int,
    ) -> list[Self]:
        """From each netting set under two independent fits, on common paths, and whether it has
        collateral. The first fit had `path_ratio` times the paths of the second.

        Their difference gives the noise. Under collateral, noise also raises the mean of the
        positive part; averaging the two fits halves that bias, which gives its size.
        """
        nodes = [
            node
            for one, other, _ in netting_sets
            for node in (stack([one.cva, other.cva]), one.uncovered, other.uncovered)
        ]
        sample, found = regression_sample(driver, nodes, (seed, "check"), _CHECK_PATHS), []
        own_share = (1.0 + path_ratio) ** -0.5  # of the difference; variances go as 1/paths
        for number, (*_, is_collateralised) in enumerate(netting_sets):
            cvas, ours, theirs = sample[3 * number : 3 * number + 3]
            cva, other_cva = cvas.mean(axis=1)
            levels = np.quantile([ours, theirs], max(pfe_levels, default=0.5), axis=2).clip(0.0)
            apart = ours.clip(0.0).sum() + theirs.clip(0.0).sum()
            averaged = (ours + theirs).clip(0.0).sum()
            bias = 2.0 * cva * (1.0 - averaged / apart) if is_collateralised and apart else 0.0
            pfe = own_share * np.abs(levels[1] - levels[0])
            found.append(cls(cva=math.hypot(bias, own_share * (other_cva - cva)), pfe=pfe.tolist()))
        return found
