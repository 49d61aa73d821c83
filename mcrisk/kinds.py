"""The kinds of request. The API, the workers and the command line all read this table."""

import json
from dataclasses import dataclass

from mcrisk.analyses.book_cva.plan import BookCvaPlan
from mcrisk.analyses.book_cva.request import BookCvaRequest
from mcrisk.analyses.book_cva.result import BookCvaResult
from mcrisk.analyses.book_price.plan import BookPricePlan
from mcrisk.analyses.book_price.request import BookPriceRequest, BookPriceResult
from mcrisk.analyses.book_stress.plan import BookStressPlan
from mcrisk.analyses.book_stress.request import BookStressRequest, BookStressResult
from mcrisk.analyses.book_var.plan import BookVarPlan
from mcrisk.analyses.book_var.request import BookVarRequest
from mcrisk.analyses.book_var.result import BookVarResult
from mcrisk.analyses.calibrate.plan import CalibratePlan
from mcrisk.analyses.calibrate.request import CalibrateRequest, CalibrateResult
from mcrisk.analyses.credit.cds import CdsPlan, CdsRequest, CdsResult
from mcrisk.analyses.credit.contract_plan import BasketDefaultPlan, CdoPlan
from mcrisk.analyses.credit.contracts import (
    BasketDefaultRequest,
    BasketDefaultResult,
    CdoRequest,
    CdoResult,
)
from mcrisk.analyses.credit.loss import CreditLossPlan, CreditLossRequest, CreditLossResult
from mcrisk.analyses.cva.plan import CvaPlan
from mcrisk.analyses.cva.request import CvaRequest, CvaResult
from mcrisk.analyses.expectation.plan import ExpectationPlan
from mcrisk.analyses.expectation.request import ExpectationRequest, ExpectationResult
from mcrisk.analyses.greeks.plan import GreeksPlan
from mcrisk.analyses.greeks.request import GreeksRequest, GreeksResult
from mcrisk.analyses.hedge.plan import HedgePlan
from mcrisk.analyses.hedge.request import HedgeRequest, HedgeResult
from mcrisk.analyses.price.lattice_plan import LatticePlan
from mcrisk.analyses.price.plan import PricePlan
from mcrisk.analyses.price.request import PriceRequest, PriceResult
from mcrisk.analyses.tail.plan import TailPlan
from mcrisk.analyses.tail.request import TailRequest, TailResult
from mcrisk.analyses.var.historical_plan import HistoricalPlan
from mcrisk.analyses.var.request import VarRequest, VarResult
from mcrisk.analyses.var.simulation_plan import VarPlan
from mcrisk.montecarlo.plan import AnyPlan
from mcrisk.schema.base import suggestion
from mcrisk.schema.errors import FieldError, RequestError
from mcrisk.schema.record import Record
from mcrisk.schema.request import Request


@dataclass(frozen=True)
class Kind:
    """One kind of request: its name in the URL, and the classes that read, plan and report it."""

    name: str
    request_type: type[Request]
    result_type: type[Record]
    plan_types: tuple[type[AnyPlan], ...]
    """The first that supports a request plans it."""

    def plan_type(self, request: Request) -> type[AnyPlan]:
        return next(plan_type for plan_type in self.plan_types if plan_type.supports(request))

    def load_plan(self, text: str) -> AnyPlan:
        """A plan from its JSON, as the worker that made it stored it."""
        fields = json.loads(text)
        request = self.request_type.model_validate(fields["request"])
        return self.plan_type(request).model_validate(fields | {"request": request})


KINDS = {
    kind.name: kind
    for kind in [
        Kind("price", PriceRequest, PriceResult, (LatticePlan, PricePlan)),
        Kind("greeks", GreeksRequest, GreeksResult, (GreeksPlan,)),
        Kind("hedge", HedgeRequest, HedgeResult, (HedgePlan,)),
        Kind("var", VarRequest, VarResult, (HistoricalPlan, VarPlan)),
        Kind("tail", TailRequest, TailResult, (TailPlan,)),
        Kind("expectation", ExpectationRequest, ExpectationResult, (ExpectationPlan,)),
        Kind("cds", CdsRequest, CdsResult, (CdsPlan,)),
        Kind("credit-loss", CreditLossRequest, CreditLossResult, (CreditLossPlan,)),
        Kind("cdo", CdoRequest, CdoResult, (CdoPlan,)),
        Kind("basket-default", BasketDefaultRequest, BasketDefaultResult, (BasketDefaultPlan,)),
        Kind("cva", CvaRequest, CvaResult, (CvaPlan,)),
        Kind("book-price", BookPriceRequest, BookPriceResult, (BookPricePlan,)),
        Kind("book-stress", BookStressRequest, BookStressResult, (BookStressPlan,)),
        Kind("book-var", BookVarRequest, BookVarResult, (BookVarPlan,)),
        Kind("calibrate", CalibrateRequest, CalibrateResult, (CalibratePlan,)),
        Kind("book-cva", BookCvaRequest, BookCvaResult, (BookCvaPlan,)),
    ]
}


def kind_named(name: str) -> Kind:
    """The kind with this name. An unknown one is refused, with the nearest name."""
    if name not in KINDS:
        raise RequestError([FieldError("kind", f"unknown kind; {suggestion(name, KINDS)}")])
    return KINDS[name]
