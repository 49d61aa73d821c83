"""The `cdo` and `basket-default` requests and results.

Both are tranches of a pool that defaults write down. A basket's pool counts defaults, and its
k-th default is the tranche from k − 1 to k.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.analyses.credit.basket_slopes import BasketSlopes
from mcrisk.analyses.credit.cds import ContractRequest, SwapResult
from mcrisk.analyses.credit.conditional import ConditionalLegs, Tranches, Writedowns
from mcrisk.analyses.credit.defaults import OnePeriodDefaults
from mcrisk.analyses.credit.names import BlackCox, RatingMigration
from mcrisk.analyses.credit.portfolio import PortfolioRequest
from mcrisk.analyses.credit.sampling import CreditSampler
from mcrisk.analyses.credit.scores import Scores
from mcrisk.analyses.credit.sensitivities import Sensitivities
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.schema import limits
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Refusal, within
from mcrisk.schema.fields import WHOLE
from mcrisk.schema.record import Record
from mcrisk.schema.units import SPREAD

Share = Annotated[float, Field(ge=0, le=1)]
_MAX_TRANCHES = 100
_THINNEST_TRANCHE = 1e-9
"""As a share of the pool. Figures are divided by a tranche's width."""
_MAX_SENSITIVITIES = limits.SENSITIVITIES // 2
"""Of each of the two figures that have them."""


class TranchedRequest(ContractRequest, PortfolioRequest):
    """What a CDO and a basket default swap share."""

    sensitivities: bool = False
    """Add the sensitivities to each entry's hazard and to each correlation or loading. They need a
    `gaussian` or `student_t` dependence."""

    @property
    @abstractmethod
    def tranche_terms(self) -> Tranches: ...

    @property
    @abstractmethod
    def writedowns(self) -> Writedowns: ...

    @cached_property
    def riskless_annuity(self) -> float:
        """The value of a premium of 1 a year if nothing defaults."""
        periods = self.terms.periods
        return float(periods.accruals @ self.terms.discount_factors(periods.ends))

    @cached_property
    def final_discount(self) -> float:
        """The discount factor to the maturity."""
        return float(self.terms.discount_factors(np.array([self.maturity]))[0])

    @cached_property
    def sampler(self) -> CreditSampler:
        return CreditSampler(self.model, self.writedowns.sizes, self.seed)

    @property
    def has_conditional_legs(self) -> bool:
        """Whether the names default independently given one draw of the factors."""
        return not isinstance(self.dependence, BlackCox | RatingMigration)

    @property
    def supported_techniques(self) -> tuple[str, ...]:
        return super().supported_techniques + ("conditional",) * self.has_conditional_legs

    @cached_property
    def conditional_legs(self) -> ConditionalLegs:
        assert isinstance(self.model, OnePeriodDefaults)
        drawing = self.sampler.drawing_nanoseconds
        return ConditionalLegs(self.model, self.writedowns, self.tranche_terms, self.terms, drawing)

    def path_cost(self) -> tuple[float, int]:
        (nanoseconds, numbers), chosen = super().path_cost(), self.simulation.variance_reduction
        if isinstance(chosen, list) and any(t.type == "conditional" for t in chosen):
            nanoseconds += self.conditional_legs.pool.nanoseconds
        return nanoseconds, numbers

    @cached_property
    def slopes(self) -> Sensitivities | None:
        """The estimator of the sensitivities, if those are asked for."""
        return Scores(self) if self.sensitivities else None

    def check_inputs(self) -> None:
        super().check_inputs()
        if not self.sensitivities:
            return
        with within("sensitivities"):
            parameters, tranches = (
                Sensitivities.count_for(self),
                len(self.tranche_terms.attachments),
            )
            if parameters * tranches > _MAX_SENSITIVITIES:
                raise Refusal(
                    f"{parameters:,} hazards and correlations or loadings, times {tranches} "
                    f"tranches, is over the limit of {_MAX_SENSITIVITIES:,}. Use fewer tranches, "
                    "one correlation for all pairs, or a `count` for identical names"
                )

    def check(self) -> None:
        super().check()
        with within("sensitivities"):
            _ = self.slopes  # refuses a model that has none


class Tranche(Spec):
    """The part of a pool's loss between two levels."""

    attachment: Share
    """Where it starts to lose, as a share of the pool's notional: 3% is 0.03."""
    detachment: Share
    """Where it is wiped out, as a share of the pool's notional."""
    running_spread: Annotated[float, SPREAD] = 0.0
    """A decimal per year, beside which the upfront is quoted."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.detachment < self.attachment + _THINNEST_TRANCHE:
            raise Refusal("must be above the attachment", "detachment")
        return self


class CdoRequest(TranchedRequest):
    """Tranches of a pool, on the same paths, per unit of tranche notional."""

    tranches: Annotated[list[Tranche], Field(min_length=1, max_length=_MAX_TRANCHES)]
    """They may overlap."""

    @property
    def tranche_terms(self) -> Tranches:
        rows = [[t.attachment, t.detachment, t.running_spread] for t in self.tranches]
        return Tranches(*np.array(rows).T)

    @property
    def writedowns(self) -> Writedowns:
        pool = sum(name.count * name.notional for name in self.names)
        return Writedowns(self.losses_given_default / pool, np.ones(len(self.group_names)))


class BasketDefaultRequest(TranchedRequest):
    """Protection on the rank-th default of a basket, valued to the buyer."""

    rank: Annotated[int, Field(ge=1), WHOLE]
    """Which default is protected: 1 is the first."""
    spread: Annotated[float, SPREAD]
    """The contract's premium, a decimal per year, paid once on the names' common notional."""

    @property
    def tranche_terms(self) -> Tranches:
        return Tranches(*np.array([[self.rank - 1.0], [self.rank], [self.spread]]))

    @property
    def writedowns(self) -> Writedowns:
        return Writedowns(np.ones(len(self.group_names)), 1.0 - self.by_group("recovery"))

    @cached_property
    def slopes(self) -> Sensitivities | None:
        """Smoothing is far the better for one pair. Over many pairs together its noise adds up,
        and a likelihood ratio's does not."""
        if self.sensitivities and isinstance(self.dependence.correlation, list):
            return BasketSlopes(self, self.rank, self.writedowns.payouts)
        return super().slopes

    def check_inputs(self) -> None:
        if self.rank > self.obligors:
            raise Refusal(
                f"must be at most {self.obligors:,}, the number of names in the basket", "rank"
            )
        for place, name in enumerate(self.names):
            if name.notional != self.names[0].notional:
                raise Refusal(
                    "must be the same for every name of a basket", "names", place, "notional"
                )
        super().check_inputs()


class TrancheResult(Record):
    """One tranche's figures, per unit of its notional."""

    par_spread: Estimate
    """A decimal per year."""
    upfront: Estimate
    """The protection leg, less the running spread times the annuity."""
    protection_leg: Estimate
    """The value of the losses that it pays."""
    annuity: Estimate
    """The value of a premium of 1 per year on what is left of the tranche."""
    expected_loss: Estimate
    """By the maturity, undiscounted."""
    zero_coupon_value: Estimate
    """Of what is left of the tranche, paid at maturity."""
    sensitivities: dict[str, dict[str, Any]] | None = None
    """Of `par_spread` and of `upfront`: `hazards`, and `correlation` or `loadings`."""


class CdoResult(Record):
    """The figures of each tranche."""

    tranches: list[TrancheResult]
    """In the request's order."""


class BasketDefaultResult(SwapResult):
    """A basket default swap's figures."""

    sensitivities: dict[str, dict[str, Any]] | None = None
    """Of `par_spread` and of `value`: `hazards`, and `correlation` or `loadings`."""
