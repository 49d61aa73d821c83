"""A group of simulated trades, revalued in scenarios on common random numbers."""

from dataclasses import replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from mcrisk.analyses.book_price.group_plan import GroupFigures, GroupPlan
from mcrisk.analyses.book_price.group_request import GroupRequest
from mcrisk.analyses.price.exercise_rules import fit_rules
from mcrisk.analyses.price.model_plan import ModelTally
from mcrisk.graph import Node, stack
from mcrisk.graph.node import ancestry, discontinuous
from mcrisk.marketdata.bumps import BumpSet
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.montecarlo.estimation.batching import Batching
from mcrisk.montecarlo.estimation.moments import Replicates
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import Executor
from mcrisk.montecarlo.plan import Diagnostics
from mcrisk.montecarlo.replicated_plan import replicated_batching
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.record import Record
from mcrisk.schema.simulation import Simulation

_BUILDING_SECONDS, _SECONDS_PER_NUMBER = 0.01, 3e-6
"""The cost model's times to build a group's graph in a scenario, and to fit each of its model's
numbers, of which a local volatility has thousands."""
_EXERCISE_RULE_SECONDS = 0.05
"""And to fit one trade's exercise rule."""
_FEWEST_CROSSINGS = 4.0
"""Of a payoff's jump, in a scenario. With none, the P&L and its error both miss the jump."""


def revaluation_seconds(request: GroupRequest, path_nanoseconds: float, paths: int) -> float:
    """The cost model's time for a group in one scenario."""
    rules = _EXERCISE_RULE_SECONDS * len(request.pricer.exercisable)
    fit = _SECONDS_PER_NUMBER * sum(node.size for node in request.fitted.numbers.values())
    return _BUILDING_SECONDS + fit + rules + 1e-9 * path_nanoseconds * paths


class GroupPaths(Record):
    """The paths on which a group is valued in every scenario. Pilots in today's market chose the
    time steps and the techniques, as they do for `book-price`."""

    simulation: Simulation
    """With the group's own seed, and any shorter steps."""
    design: Design
    batching: Batching
    seconds: float
    """The cost model's time for one scenario."""

    @classmethod
    def of(cls, plan: GroupPlan, paths: int) -> Self:
        design, simulation = plan.sampling.design.replace(checked_means=[]), plan.request.simulation
        estimator = _estimator(plan.request, design, ())
        batching = replicated_batching(
            estimator,
            simulation.model_copy(update={"paths": paths}),
            coupled_paths=plan.sampling.batching.members * design.couples_paths,
        )
        # A scenario is never split among workers, so its paths need no small first chunks.
        batching = batching.replace(first_units=batching.max_units)
        seconds = revaluation_seconds(plan.request, estimator.workload.nanoseconds, batching.paths)
        return cls(simulation=simulation, design=design, batching=batching, seconds=seconds)


def pilot_report(plan: GroupPlan) -> tuple[GroupFigures, Diagnostics]:
    """A group's value in today's market, with the warnings that `book-price` would give."""
    tally = reduce(ModelTally.merge, map(plan.simulate, range(plan.chunks)))
    plan.release_arrays()
    return plan.report(tally)


def _trade_values(
    request: GroupRequest, design: Design, bumps: BumpSet
) -> tuple[Estimator, list[Node]]:
    """The group's estimator and each trade's value on its paths, under the bumped model, with
    exercise rules that are fitted to it."""
    setup = replace(
        request.setup,
        conditional=design.conditional,
        moment_matching=design.moment_matching,
        bumps=bumps,
    )
    integrand = request.pricer.with_rules(fit_rules(request, bumps)).value(setup).integrand
    whole = integrand.estimator(design)
    return whole, [whole.path_values(part.name) for part in integrand.parts]


def _estimator(request: GroupRequest, design: Design, bumps: BumpSet) -> Estimator:
    whole, values = _trade_values(request, design, bumps)
    return Estimator.of(whole.driver, whole.design, whole.weights, {"trades": stack(values)})


class GroupRevaluation:
    """A replicate has the same normals in every scenario, so the error of a P&L comes from the
    spread of the replicates' own differences, and is far below that of either value."""

    def __init__(self, request: GroupRequest, paths: GroupPaths) -> None:
        self.request, self._paths = request, paths

    def _replicates(self, bumps: BumpSet) -> Floats:
        estimator = _estimator(self.request, self._paths.design, bumps)
        batching = self._paths.batching
        executor = Executor(estimator, batching, (self.request.seed, "scenarios"))
        sums = [executor.tally(chunk).samples for chunk in range(batching.chunks)]
        return reduce(Replicates.merge, [s for s in sums if isinstance(s, Replicates)]).means

    @cached_property
    def today(self) -> Floats:
        """`[trade, replicate]`: the values in the reporting currency."""
        return self._replicates(())

    @cached_property
    def _has_jump(self) -> list[bool]:
        """By trade. Early exercise is no jump, as the value is continuous at its boundary."""
        request, design = self.request, self._paths.design
        exercised = {option.position.location[1] for option in request.pricer.exercisable}
        if len(exercised) == len(request.group.trades):
            return [False] * len(exercised)
        values = _trade_values(request, design, ())[1]
        jumping = discontinuous(ancestry(values, constants=False))
        return [
            value in jumping and trade.position not in exercised
            for trade, value in zip(request.group.trades, values, strict=True)
        ]

    def _missing_jumps(self, pnl: Floats) -> list[str]:
        """If k of n paths cross a jump J, the P&L's variance is about J²k/n², and the value's is at
        most about J²/4n."""
        of_pnl, of_value = pnl.var(axis=1), self.today.var(axis=1)
        is_few = 0.25 * self._paths.batching.paths * of_pnl < _FEWEST_CROSSINGS * of_value
        trades = self.request.group.trades
        return [trades[row].id for row in np.flatnonzero(is_few).tolist() if self._has_jump[row]]

    def pnl(self, market: MarketGraph) -> tuple[Floats, list[str]]:
        """`[trade, replicate]`: the changes in value when today's market becomes this one. Also the
        ids of the trades for which that move takes too few paths across a payoff's jump."""
        request, bumps = self.request, self.request.bumps_to(market)
        is_moved = any(any(bump.weights) for bump in bumps)
        rate, todays = (request.exchange_rate(m).value for m in (market, request.market))
        moved = self._replicates(bumps) if is_moved else self.today
        missing = self._missing_jumps(moved - self.today) if is_moved else []
        return moved * (rate / todays) - self.today, missing
