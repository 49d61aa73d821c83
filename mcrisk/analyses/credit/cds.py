"""The `cds` kind, in closed form."""

from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from mcrisk.dates.periods import Frequency
from mcrisk.marketdata.curves import Rate
from mcrisk.marketdata.hazard import Hazard, HazardCurve, Recovery, Terms, hazard_curve
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.executor import require_finite
from mcrisk.montecarlo.plan import Diagnostics, Headline, Mergeable, Plan
from mcrisk.schema.errors import Refusal, within
from mcrisk.schema.fields import FutureTime
from mcrisk.schema.record import Array, Record
from mcrisk.schema.request import Request
from mcrisk.schema.simulation import Simulation


class ContractRequest(Request):
    rate: Rate
    """A continuously compounded decimal, or a curve."""
    maturity: FutureTime
    """Years or a date. Payment dates roll back from it."""
    payments_per_year: Frequency = 4
    """How many periods a year has. Dates roll back from the last."""

    @property
    def terms(self) -> Terms:
        return Terms(self.rate, self.maturity, self.payments_per_year)


class CdsRequest(ContractRequest):
    """A credit default swap, valued to the protection buyer."""

    hazard: Hazard
    """A decimal per year, a curve, or CDS quotes."""
    recovery: Recovery = 0.4
    """The share of the notional that is recovered at default, as a decimal."""
    spread: float
    """The contract's premium, a decimal per year."""
    notional: float = 1.0
    """The amount protected, in money."""

    @cached_property
    def curve(self) -> HazardCurve:
        with within("hazard"), np.errstate(all="ignore"):
            return hazard_curve(self.hazard, self.recovery, self.terms)

    def check(self) -> None:
        if self.simulation.model_copy(update={"seed": None}) != Simulation():
            raise Refusal("a CDS is valued in closed form, with no simulation", "simulation")
        _ = self.curve


class SwapResult(Record):
    par_spread: Estimate
    """A decimal per year."""
    protection_leg: Estimate
    """In money."""
    annuity: Estimate
    """The value of a premium of 1 per year on the notional."""
    value: Estimate
    """To the protection buyer."""


class CdsResult(SwapResult):
    hazard_curve: dict[str, list[float]]
    """`times` in years and `hazards` per year, as a request takes them."""
    survival: dict[str, list[float]]
    """`times`, the payment dates in years, and `probabilities`."""


class Legs(Mergeable):
    values: Array

    def merge(self, other: Self) -> Self:
        return self


class CdsPlan(Plan[CdsRequest, Legs]):
    tally_type: ClassVar = Legs

    @classmethod
    def make(cls, request: CdsRequest) -> Self:
        return cls(request=request)

    @property
    def chunks(self) -> int:
        return 1

    def seconds_before(self, chunk: int) -> float:
        return 1e-3 * chunk

    def simulate(self, chunk: int) -> Legs:
        request = self.request
        with np.errstate(all="ignore"):
            paid_at_default, annuity = np.array(request.terms.legs(request.curve))
            protection = paid_at_default * (1 - request.recovery)
            amounts = np.array([protection, annuity, protection - request.spread * annuity])
            values = np.append(protection / annuity, request.notional * amounts)
        require_finite(values)
        return Legs(values=values)

    def headline(self, tally: Legs) -> Headline:
        return Headline(0, Estimate.exact(float(tally.values[0])), True)

    def report(self, tally: Legs) -> tuple[CdsResult, Diagnostics]:
        curve, dates = self.request.curve, self.request.terms.periods.ends
        spread, protection, annuity, value = map(Estimate.exact, tally.values.tolist())
        result = CdsResult(
            par_spread=spread,
            protection_leg=protection,
            annuity=annuity,
            value=value,
            hazard_curve={"times": curve.times.tolist(), "hazards": curve.hazards.tolist()},
            survival={
                "times": dates.tolist(),
                "probabilities": np.exp(-curve.cumulative(dates)).tolist(),
            },
        )
        return result, Diagnostics(
            paths=0, seed=self.request.seed, techniques=[], variance_reduction_factor=None
        )
