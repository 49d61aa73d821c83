"""The `cds` kind: a single-name credit default swap, valued in closed form."""

from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np

from mcrisk.analyses.credit.terms import ContractTerms
from mcrisk.dates.periods import Frequency
from mcrisk.marketdata.curves import Rate
from mcrisk.marketdata.hazard import (
    Hazard,
    HazardCurves,
    Recovery,
    check_bootstrap_sizes,
    hazard_curve,
)
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.executor import require_finite
from mcrisk.montecarlo.plan import Diagnostics, Headline, Mergeable, Plan
from mcrisk.schema.errors import Refusal, within
from mcrisk.schema.fields import FutureTime
from mcrisk.schema.record import Record
from mcrisk.schema.request import Request
from mcrisk.schema.simulation import Simulation
from mcrisk.schema.units import SPREAD

_VALUATION_SECONDS = 1e-3
"""About what the closed form takes, for the cost model."""


class ContractRequest(Request):
    """The fields that every credit contract has."""

    rate: Rate
    """A continuously compounded decimal, or a curve."""
    maturity: FutureTime
    """Years or a date. Payment dates roll back from it."""
    payments_per_year: Frequency = 4
    """How many premium payments a year has."""

    @cached_property
    def terms(self) -> ContractTerms:
        return ContractTerms(self.rate, self.maturity, self.payments_per_year)


class CdsRequest(ContractRequest):
    """A credit default swap, valued to the protection buyer."""

    hazard: Hazard
    """A decimal per year, a curve, or CDS quotes."""
    recovery: Recovery = 0.4
    """The share of the notional that is recovered at default, as a decimal."""
    spread: Annotated[float, SPREAD]
    """The contract's premium, a decimal per year."""
    notional: float = 1.0
    """The amount protected, in money."""

    @cached_property
    def curve(self) -> HazardCurves:
        with within("hazard"):
            return hazard_curve(self.hazard, self.recovery, self.terms.cds)

    def check_inputs(self) -> None:
        if self.simulation.model_copy(update={"seed": None}) != Simulation():
            raise Refusal("a CDS is valued in closed form; leave this field out", "simulation")
        with within("hazard"):
            check_bootstrap_sizes([self.hazard], self.terms.cds)

    def check(self) -> None:
        _ = self.curve  # refuses quotes that cannot be bootstrapped


class SwapResult(Record):
    """The figures that a CDS and a basket default swap share."""

    par_spread: Estimate
    """The premium at which the contract is worth 0, a decimal per year."""
    protection_leg: Estimate
    """In money."""
    annuity: Estimate
    """The value of a premium of 1 per year on the notional."""
    value: Estimate
    """To the protection buyer."""


class CdsResult(SwapResult):
    """A CDS's value, with the hazard curve behind it."""

    hazard_curve: dict[str, list[float]]
    """`times` in years and `hazards` per year, as a request takes them."""
    survival: dict[str, list[float]]
    """`times`, the payment dates in years, and `probabilities`."""


class CdsFigures(Mergeable):
    """The tally of a CDS job: the result's figures by name."""

    figures: dict[str, float]

    def merge(self, other: Self) -> Self:
        return self


class CdsPlan(Plan[CdsRequest, CdsFigures]):
    """A plan of one chunk, which evaluates the closed form."""

    tally_type: ClassVar = CdsFigures

    @classmethod
    def make(cls, request: CdsRequest) -> Self:
        return cls(request=request)

    @property
    def chunks(self) -> int:
        return 1

    def seconds_before(self, chunk: int) -> float:
        return _VALUATION_SECONDS * chunk

    def simulate(self, chunk: int) -> CdsFigures:
        request = self.request
        legs = request.terms.cds.legs(request.curve, request.maturity)
        protection = (1.0 - request.recovery) * legs.default_payment
        nodes = {
            "par_spread": protection / legs.annuity,
            "protection_leg": request.notional * protection,
            "annuity": request.notional * legs.annuity,
            "value": request.notional * (protection - request.spread * legs.annuity),
        }
        require_finite(*(node.value for node in nodes.values()))
        return CdsFigures(figures={name: node.value.item() for name, node in nodes.items()})

    def headline(self, tally: CdsFigures) -> Headline:
        return Headline(0, Estimate.exact(tally.figures["par_spread"]), True)

    def report(self, tally: CdsFigures) -> tuple[CdsResult, Diagnostics]:
        request = self.request
        curve, dates = request.curve, request.terms.periods.ends
        ends = np.where(np.isinf(curve.ends), request.maturity, curve.ends)  # a flat one has none
        result = CdsResult(
            **{name: Estimate.exact(value) for name, value in tally.figures.items()},
            hazard_curve={
                "times": ends.ravel().tolist(),
                "hazards": curve.hazards.value.ravel().tolist(),
            },
            survival={
                "times": dates.tolist(),
                "probabilities": curve.survival(dates).value.ravel().tolist(),
            },
        )
        return result, Diagnostics(
            paths=0, seed=request.seed, techniques=[], variance_reduction_factor=None
        )
