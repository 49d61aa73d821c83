"""The plan of `calibrate`. Making it is the fit, so it only carries the result."""

import math
from typing import ClassVar, Self

from mcrisk.analyses.calibrate.request import CalibrateRequest, CalibrateResult
from mcrisk.marketdata.quotes.stray_quotes import stray_quote_warnings
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.plan import Diagnostics, Headline, Mergeable, Plan
from mcrisk.schema.simulation import Simulation
from mcrisk.schema.warning import JobWarning

_CHUNK_SECONDS = 1e-4


class NoPaths(Mergeable):
    """The tally of a job that simulates nothing."""

    def merge(self, other: Self) -> Self:
        return self


class CalibratePlan(Plan[CalibrateRequest, NoPaths]):
    """One chunk, which has nothing left to do."""

    tally_type: ClassVar = NoPaths

    result: CalibrateResult
    warnings: list[JobWarning]

    @classmethod
    def make(cls, request: CalibrateRequest) -> Self:
        fit, warnings = request.fit.calibration, stray_quote_warnings(request.table)
        if request.simulation.model_copy(update={"seed": None}) != Simulation():
            message = "`simulation` had no effect: a fit simulates nothing. Leave it out."
            warnings.append(JobWarning("option_not_used", message))
        rms_error = math.hypot(*fit.errors.values()) / math.sqrt(len(fit.errors))
        model = {"type": None} | fit.model.model_dump(mode="json", exclude_none=True)  # type first
        result = CalibrateResult(
            model=model, errors=fit.errors, rms_error=rms_error, quotes=fit.quotes
        )
        return cls(request=request, result=result, warnings=fit.warnings + warnings)

    @property
    def chunks(self) -> int:
        return 1

    @property
    def has_target(self) -> bool:
        return False

    def seconds_before(self, chunk: int) -> float:
        return _CHUNK_SECONDS * chunk

    def simulate(self, chunk: int) -> NoPaths:
        return NoPaths()

    def headline(self, tally: NoPaths) -> Headline:
        return Headline(0, Estimate.exact(self.result.rms_error), True)

    def report(self, tally: NoPaths) -> tuple[CalibrateResult, Diagnostics]:
        return self.result, Diagnostics(
            paths=0,
            seed=self.request.seed,
            techniques=[],
            variance_reduction_factor=None,
            warning_details=self.warnings,
        )
