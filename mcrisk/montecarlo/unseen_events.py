"""Bounds for a payoff that was the same on every path, although it need not have been."""

from collections.abc import Callable

import numpy as np

from mcrisk.montecarlo.estimation.estimate import Estimate, student_quantile, unseen_probability
from mcrisk.montecarlo.estimation.tally import Tally
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.pilot import Probe
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream
from mcrisk.schema.simulation import Simulation

_SPREADS = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0)
"""Multiples of the normals. At the last, a tile of paths reaches some twenty deviations."""


class UnseenEvents:
    """An event that no path saw has a bounded chance; its size comes from exaggerated paths."""

    def __init__(
        self,
        integrand: Integrand,
        simulation: Simulation,
        smoothed_payoffs: Callable[[], Integrand] | None,
    ) -> None:
        """`smoothed_payoffs` gives the integrand with its jumps spread wide. That shows what a
        narrow window between two jumps could pay, which no exaggeration would hit."""
        self._integrand, self._simulation, self._smoothed = integrand, simulation, smoothed_payoffs
        self._sizes: Floats | None = None

    def bound(self, column: int, tally: Tally) -> Estimate:
        """What such an event could add to one payoff's mean: 0, with an interval."""
        confidence = self._simulation.confidence
        if self._sizes is None:
            self._sizes = self._event_sizes(tally.extremes[0])
        chance = unseen_probability(tally.paths, confidence).ci[1]
        down, up = (chance * self._sizes[:, column]).tolist()
        error = max(down, up) / student_quantile(confidence, np.inf)
        return Estimate(value=0.0, std_error=error, ci=(-down, up))

    def _event_sizes(self, usual: Floats) -> Floats:
        """`[down or up, column]`: how far an event would move each payoff from its usual value."""
        integrand = self._integrand
        sizes = self._moves(integrand, usual)
        if integrand.program.jumps and self._smoothed:
            hidden = sizes.max(axis=0) == 0
            sizes[:, hidden] = self._moves(self._smoothed(), usual)[:, hidden]
            total = integrand.payoffs.columns.span(integrand.name)
            if hidden[total].all() and len(integrand.parts) > 1:
                sizes[:, total] = sizes.max()  # the trades cancel, except between their jumps
        return sizes

    def _moves(self, integrand: Integrand, usual: Floats) -> Floats:
        """How far each payoff moves on the mildest exaggerated paths that move it at all."""
        found = np.zeros((2, len(usual)))
        probe = Probe(integrand.driver, integrand.payoffs.rows)
        stream = Stream((self._simulation.seed or 0, "unseen"))
        for spread in _SPREADS:
            moves = probe.at_spread(spread, stream) - usual[:, None]
            moves = np.nan_to_num(moves, posinf=0.0, neginf=0.0)
            for sizes, side in zip(found, (-moves, moves), strict=True):
                means = side.clip(0.0).sum(axis=1) / np.maximum((side > 0).sum(axis=1), 1)
                sizes[sizes == 0] = means[sizes == 0]
        return found
