"""Everything that a `book-cva` run averages: its figures, the PFE's tails, the trades' shares and
the risk to each quote."""

from typing import Any

import numpy as np

from mcrisk.analyses.book_cva.exposure import BookExposure
from mcrisk.analyses.book_cva.sizes import BookEstimator
from mcrisk.graph import Node, constant, exceeds
from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.program import Program
from mcrisk.marketdata.quotes.rates import Fixing
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.montecarlo.estimation.quantile_bins import QuantileBins
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.numerics.arrays import Integers


def risk_quotes(table: QuoteTable) -> Integers:
    """The positions of the quotes to which there may be risk."""
    return np.flatnonzero([not isinstance(quote, Fixing) for quote in table.quotes])


def book_estimator(
    exposure: BookExposure, design: Design, bins: QuantileBins, risk: bool
) -> Estimator:
    """The exposure is also read from each tile, for the PFE's histogram."""
    estimator = exposure.integrand.estimator(design)
    weights, market = estimator.weights, exposure.sets.market
    sweeps: dict[Node, dict[str, Node]] = {
        exposure.allocated_cva: {"shares": exposure.values.scales}
    }
    if risk:
        cva = exposure.cva
        if exposure.sets.regressed_collateral or Program([cva]).jumps:
            cva = exposure.smoothed().cva
        sweeps.setdefault(cva, {})["risk"] = market.quotes  # with the shares, where it can be
    sums = {}
    for output, sources in sweeps.items():
        swept = adjoints({output: weights}, list(sources.values()))
        for (name, source), adjoint in zip(sources.items(), swept, strict=True):
            sums[name] = constant(np.zeros(len(source))) if adjoint is None else adjoint
    if risk:
        sums["risk"] = sums["risk"][risk_quotes(market.table)]
    tails = exceeds(exposure.forecast, bins.anchors)
    means = {"tails": tails, "present_values": exposure.present_values}
    if design.has_weights:
        means = {name: weights * rows for name, rows in means.items()}
    estimator = estimator.with_means(means)
    fields: dict[str, Any] = vars(estimator.with_tile_sums(sums)) | {
        "watched": (exposure.forecast,)
    }
    return BookEstimator(**fields)
