"""What each netting set is worth today, as `book-price` gives it."""

import math
from dataclasses import replace

import numpy as np

from mcrisk.analyses.book_cva.request import BookCvaRequest
from mcrisk.analyses.book_price.group_plan import GroupPlan
from mcrisk.analyses.book_price.simulated_figures import summed
from mcrisk.analyses.price.model_plan import ModelTally
from mcrisk.books.valuation import BlockValuation
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.run import Run
from mcrisk.schema.warning import JobWarning


def todays_values(request: BookCvaRequest) -> tuple[list[Estimate], list[JobWarning]]:
    """By netting set, without its new trades; and the warnings of any simulation behind them."""
    market, netting_sets, warnings = request.market_graph, request.sets.netting_sets, []
    values = np.concatenate([BlockValuation(b, market).values.value for b in request.blocks])
    parts = [[Estimate.exact(math.fsum(values[own.trades]))] for own in netting_sets]
    for number, group in request.simulated_groups:
        with group.group.naming_trades():
            plan = GroupPlan.make(group.independent(request.seed))
        run = Run(plan)
        while not run.is_over(0.0):
            run.absorb(plan.simulate(run.merged), 0.0)
        assert isinstance(run.tally, ModelTally)
        figures, diagnostics = plan.report(run.tally)
        parts[number].append(figures.value)
        figure = netting_sets[number].prefix + "value"
        warnings += [replace(w, figure=figure) for w in diagnostics.warning_details]
    return [summed(own) for own in parts], warnings
