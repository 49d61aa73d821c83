"""The `cdo` and `basket-default` requests. Both are layers of a pool that defaults write down."""

from abc import abstractmethod
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.analyses.credit.cds import ContractRequest, SwapResult
from mcrisk.analyses.credit.portfolio import PortfolioRequest
from mcrisk.analyses.credit.sampling import CreditSampler
from mcrisk.analyses.credit.scores import Scores
from mcrisk.analyses.credit.writedowns import leg_table
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.numerics.arrays import Floats
from mcrisk.schema import limits
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import WHOLE
from mcrisk.schema.record import Record

Share = Annotated[float, Field(ge=0, le=1)]
_MAX_SCORED_LEGS = limits.SENSITIVITIES // 2


class LayeredRequest(ContractRequest, PortfolioRequest):
    sensitivities: bool = False
    """Add those to each entry's hazard and to each correlation or loading. Copulas only."""

    @property
    @abstractmethod
    def layers(self) -> Floats:
        """`[layer, 3]`: attachment, detachment and the running spread."""

    @property
    @abstractmethod
    def writedowns(self) -> tuple[Floats, Floats]:
        """For each entry: what its default takes of the pool, and what is paid for each unit."""

    @cached_property
    def riskless_annuity(self) -> float:
        return float(leg_table(self.terms)[0, 1])

    @cached_property
    def final_discount(self) -> float:
        return float(self.terms.discounts(np.array([self.maturity]))[0])

    @cached_property
    def sampler(self) -> CreditSampler:
        return CreditSampler(self.model, self.writedowns[0])

    @cached_property
    def scores(self) -> Scores | None:
        return Scores(self) if self.sensitivities else None

    def check(self) -> None:
        super().check()
        if self.scores and self.scores.count * len(self.layers) > _MAX_SCORED_LEGS:
            raise Refusal(
                f"hazards and correlations, times tranches, must be {_MAX_SCORED_LEGS:,} at "
                f"the most",
                "sensitivities",
            )


class Tranche(Spec):
    attachment: Share
    """A share of the pool's notional."""
    detachment: Share
    """A share of the pool's notional, above the attachment."""
    running_spread: float = 0.0
    """A decimal per year, beside which the upfront is quoted."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.detachment < self.attachment + 1e-9:
            raise Refusal("must be above the attachment", "detachment")
        return self


class CdoRequest(LayeredRequest):
    """Tranches of a pool, on the same paths, per unit of tranche notional."""

    tranches: Annotated[list[Tranche], Field(min_length=1, max_length=100)]
    """They may overlap."""

    @property
    def layers(self) -> Floats:
        return np.array([[t.attachment, t.detachment, t.running_spread] for t in self.tranches])

    @property
    def writedowns(self) -> tuple[Floats, Floats]:
        pool = sum(name.count * name.notional for name in self.names)
        return self.losses_given_default / pool, np.ones(len(self.owners))


class BasketDefaultRequest(LayeredRequest):
    """Protection on the rank-th default of a basket, valued to the buyer."""

    rank: Annotated[int, Field(ge=1), WHOLE]
    """Which default is protected: 1 is the first."""
    spread: float
    """The contract's premium, a decimal per year, paid once on the names' common notional."""

    @property
    def layers(self) -> Floats:
        return np.array([[self.rank - 1.0, self.rank, self.spread]])

    @property
    def writedowns(self) -> tuple[Floats, Floats]:
        return np.ones(len(self.owners)), 1.0 - self.column("recovery")

    def check(self) -> None:
        if self.rank > self.obligors:
            raise Refusal(f"is beyond the basket's {self.obligors:,} names", "rank")
        for place, name in enumerate(self.names):
            if name.notional != self.names[0].notional:
                raise Refusal(
                    "must be the same for every name of a basket", "names", place, "notional"
                )
        super().check()


class TrancheResult(Record):
    par_spread: Estimate
    """A decimal per year."""
    upfront: Estimate
    """The protection leg less the running spread's annuity."""
    protection_leg: Estimate
    """Per unit of tranche notional."""
    annuity: Estimate
    """The value of a premium of 1 per year on what is left of the tranche."""
    expected_loss: Estimate
    """By the maturity, undiscounted."""
    zero_coupon_value: Estimate
    """Of what is left of the tranche, paid at maturity."""
    sensitivities: dict[str, dict[str, Any]] | None = None
    """Of `par_spread` and of `upfront`: `hazards`, and `correlation` or `loadings`."""


class CdoResult(Record):
    tranches: list[TrancheResult]
    """In the request's order."""


class BasketDefaultResult(SwapResult):
    sensitivities: dict[str, dict[str, Any]] | None = None
    """Of `par_spread` and of `value`: `hazards`, and `correlation` or `loadings`."""
