"""The risk of simulated trades to the market's quotes.

    payoffs ─adjoint sweep─▶ the model's numbers ─adjoint sweep through the fits─▶ quotes

The second sweep does not vary by path, so it runs once for each tile. Each tile's risk is then a
sample, and the spread of the samples is the error bar.
"""

import numpy as np

from mcrisk.analyses.book_price.group_request import GroupRequest
from mcrisk.graph import Node, constant, stack, total
from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.reductions import sum_to
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.valuation.pricer import Valuation, add_up


def risk_figures(request: GroupRequest, valuation: Valuation, design: Design) -> dict[str, Node]:
    """`risk[quote]` and, if asked for, `trade_risks[trade, quote]`: each summed over a tile."""
    values, weights = valuation.integrand.controlled(design), valuation.integrand.weights(design)

    def risk_of(value: Node) -> Node:
        return _swept(request, valuation, value, weights)[request.risk_quotes]

    if request.risk != "by_trade":
        return {"risk": risk_of(add_up(values))}
    risks = stack([risk_of(value) for value in values])
    return {"risk": total(risks), "trade_risks": risks}


def _swept(request: GroupRequest, valuation: Valuation, value: Node, weights: Node) -> Node:
    """The derivative of Σ weight·value over a tile's paths, by every quote."""
    market, numbers = request.market, request.differentiable_numbers
    sources = valuation.paths.parameters.sources
    places = [place for place in sources if place in numbers]
    value = valuation.paths.with_likelihood_ratio(value)
    found = adjoints({value: weights}, [sources[place] for place in places])
    # A value is in proportion to the exchange rate, so it is its own derivative by the logarithm.
    by_log_rate = sum_to(value * weights, (), over_paths=True)[None]
    seeds = {market.log_exchange_rate(request.group.currency): by_log_rate}
    for place, adjoint in zip(places, found, strict=True):
        if adjoint is not None:
            number = numbers[place]
            seeds[number] = seeds[number] + adjoint if number in seeds else adjoint
    [risk] = adjoints(seeds, [market.quotes])
    return constant(np.zeros(len(market.quotes))) if risk is None else risk
