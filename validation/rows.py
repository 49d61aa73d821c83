"""The rows of the matrix: a request for every kind, model and product.

They are read from the library's own unions, so a new type joins by itself, and is an error until
it has a sample.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, get_args

from mcrisk.examples import examples
from mcrisk.kinds import KINDS
from mcrisk.models import AnyModel
from mcrisk.products import SingleProduct
from validation.catalogue import MARKETS, MODELS, POOLS, PRODUCTS, Json

STEPS_PER_YEAR = 4  # both sides have the same scheme's bias, so the grid can be coarse

_CONTRACT = {"rate": 0.05, "maturity": 3}
_FIELDS: dict[str, Json] = {
    "price": {},
    "greeks": {"greeks": ["delta", "vega"]},
    "hedge": {"rebalances": 2},
    "cva": {"grid": 4, "counterparty": {"hazard": 0.02, "recovery": 0.4}},
    "credit-loss": {"horizon": 3, "loss_thresholds": [4], "levels": [0.95]},
    "cdo": _CONTRACT | {"tranches": [{"attachment": 0.07, "detachment": 0.25}]},
    "basket-default": _CONTRACT | {"rank": 2, "spread": 0.01},
}
"""What each kind needs besides its model and product, or its pool."""

_FORM = {"linear": [1, 0.5], "quadratic": [[0.2, 0.1], [0.1, -0.1]], "threshold": 3}
_EVENTS = {  # common enough for plain sampling, which cannot reach the example's event
    "form": {"type": "quadratic_form", **_FORM},
    "sum": {
        "type": "sum",
        "count": 10,
        "term": {"type": "gamma", "shape": 2, "rate": 1},
        "threshold": 30,
    },
    "early_ruin": examples("tail")["ruin"]["event"] | {"reserve": 6, "horizon": 10},
}


@dataclass(frozen=True)
class Row:
    """A request, to be run under each technique."""

    kind: str
    subject: str
    request: Json
    is_matched: bool = True
    """False where the product needs another sort of model."""

    @property
    def name(self) -> str:
        return f"{self.kind} {self.subject}"


def _samples(union: Any, catalogue: dict[str, Json]) -> Iterator[tuple[Any, str, Json]]:
    for member in get_args(union):
        (name,) = get_args(member.model_fields["type"].annotation)
        if name not in catalogue:
            raise LookupError(f"{name} has no sample in validation/catalogue.py")
        yield member, name, catalogue[name]


def _bermudan(product: Json) -> Json:
    if "option" in product:  # a call would hardly ever be exercised early
        return product | {"option": "put", "exercise": 4}
    return product | {"exercise": [product["start"], (product["start"] + product["maturity"]) / 2]}


def _products() -> Iterator[tuple[str, Json, type]]:
    """Each with the sort of market that it needs."""
    needs = {}
    for member, name, product in _samples(SingleProduct, PRODUCTS):
        needs[name] = member.needs
        yield name, product, member.needs
        if "exercise" in member.model_fields:
            yield f"bermudan_{name}", _bermudan(product), member.needs
    worst_of = PRODUCTS["autocallable"] | {"initial_levels": [98, 95]}
    yield "worst_of_autocallable", worst_of, needs["autocallable"]
    for name, bought, sold in (("equity", "asian", "digital"), ("rate", "swaption", "cap")):
        trades = [{"product": PRODUCTS[bought]}, {"product": PRODUCTS[sold], "quantity": -0.5}]
        yield f"{name}_portfolio", {"type": "portfolio", "trades": trades}, needs[bought]


def _on_model(model: Json, product: Json) -> Json:
    """A basket's sample has a weight for each of two assets."""
    if "weights" not in product:
        return product
    return product | {"weights": product["weights"][: len(model.get("spots", [0]))]}


def _model_rows(kind: str) -> Iterator[Row]:
    fields = KINDS[kind].request_type.model_fields
    for member, model_name, model in _samples(get_args(AnyModel)[0], MODELS):
        for product_name, sample, needs in _products():
            product = _on_model(model, sample)
            held = {"product": product}
            request: Json = held if "product" in fields else {"trades": [held]}
            if "exercise" in product and "early_exercise" in fields:
                request["early_exercise"] = {"regression_paths": 2**13}
            simulation: Json = {"steps_per_year": STEPS_PER_YEAR}
            request = {"model": model, **request, **_FIELDS[kind], "simulation": simulation}
            is_matched = issubclass(member.paths_type, needs)
            yield Row(kind, f"{model_name} {product_name}", request, is_matched)


def _other_requests(kind: str) -> Iterator[tuple[str, Json]]:
    fields = KINDS[kind].request_type.model_fields
    if not (shipped := examples(kind)):
        raise LookupError(f"{kind} has no request in mcrisk/examples")
    yield from shipped.items()
    if "event" in fields:
        yield from ((name, {"event": event, "simulation": {}}) for name, event in _EVENTS.items())
    if "dependence" in fields:
        for name, pool in POOLS.items():
            if "rank" in fields:  # a basket's names share one notional
                pool = pool | {"names": [entry | {"notional": 1} for entry in pool["names"]]}
            yield name, pool | _FIELDS[kind] | {"simulation": {}}
    if "positions" in fields:
        book = shipped["option_book"] | {"levels": [0.95], "loss_thresholds": [1000]}
        for name, market in MARKETS.items():
            for valuation in ("full", "delta_gamma"):
                yield f"{name} {valuation}", book | {"market": market, "valuation": valuation}


def rows() -> Iterator[Row]:
    """Every row. One whose request has no `simulation` is valued in closed form."""
    for kind in KINDS:
        if "model" in KINDS[kind].request_type.model_fields and kind in _FIELDS:
            yield from _model_rows(kind)
            continue
        for subject, request in _other_requests(kind):
            unsized: Json = {"simulation": {}} if "simulation" in request else {}
            yield Row(kind, subject, request | unsized)
