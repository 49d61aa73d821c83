"""The kinds of request. The API, the workers and the command line all read this table."""

from dataclasses import dataclass

from mcrisk.engine.analysis import AnyPlan
from mcrisk.greeks.plan import GreeksPlan
from mcrisk.greeks.request import GreeksRequest, GreeksResult
from mcrisk.pricing.plan import PricePlan
from mcrisk.pricing.request import PriceRequest, PriceResult
from mcrisk.schema.base import suggestion
from mcrisk.schema.errors import FieldError, RequestError
from mcrisk.schema.record import Record
from mcrisk.schema.request import Request


@dataclass(frozen=True)
class Kind:
    name: str
    request_type: type[Request]
    plan_type: type[AnyPlan]
    result_type: type[Record]


KINDS = {
    kind.name: kind
    for kind in [
        Kind("price", PriceRequest, PricePlan, PriceResult),
        Kind("greeks", GreeksRequest, GreeksPlan, GreeksResult),
    ]
}


def kind_named(name: str) -> Kind:
    if name not in KINDS:
        raise RequestError([FieldError("kind", f"unknown kind; {suggestion(name, KINDS)}")])
    return KINDS[name]
