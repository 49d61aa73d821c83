"""From a tally to estimates, with a warning wherever one cannot be taken at face value."""

import math
from dataclasses import dataclass

import numpy as np

from mcrisk.engine.integrand import Integrand
from mcrisk.engine.pilot import Probe
from mcrisk.estimation.batching import FEWEST_REPLICATES
from mcrisk.estimation.estimate import Estimate, estimates, rests_on_few_samples, student_quantile
from mcrisk.estimation.tally import Tally
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream
from mcrisk.schema.simulation import Simulation

_MOST_NAMED = 5


@dataclass(frozen=True)
class Figures:
    estimates: list[Estimate]
    headline: Estimate
    warnings: list[str]
    settled: bool
    """Whether the headline's error can be trusted enough to stop on."""


class Interpreter:
    def __init__(
        self, integrand: Integrand, names: list[str], simulation: Simulation, headline: int = 0
    ) -> None:
        """The payoffs are the first columns. Only the columns with a name get warnings."""
        self._headline = headline
        self._integrand, self._names, self._simulation = integrand, names, simulation
        self._unseen: Floats | None = None

    def figures(self, tally: Tally) -> Figures:
        moments = tally.samples.moments
        underflowed = tally.sums[0] == 0
        found = estimates(moments, self._simulation.confidence)
        flat = np.flatnonzero(tally.varied[0] == tally.varied[1]).tolist()
        unseen = [column for column in flat if self._unseen_sizes(tally)[:, column].any()]
        for column in flat:
            found[column] = self._bounded(float(tally.varied[0, column]), column, tally)
        skewed = [
            c for c in np.flatnonzero(rests_on_few_samples(moments)).tolist() if c not in flat
        ]
        warnings = self._about(
            unseen,
            "was the same on every path, but other outcomes exist. The interval bounds what so "
            "rare an event could add; importance sampling can measure it.",
        )
        warnings += self._about(
            skewed,
            "rests on a handful of paths, so its error may be understated. Use more paths, or "
            "importance sampling.",
        )
        warnings += self._about(
            [column for column in flat if column not in unseen and self._is_random(column)],
            "was the same on every path, extreme ones included, and is reported as exact.",
        )
        warnings += self._about(
            [
                c
                for c, e in enumerate(found)
                if c not in flat and e.value == 0 == e.std_error and underflowed
            ],
            "is too small for double precision, and is reported as 0.",
        )
        enough = moments.count >= FEWEST_REPLICATES
        return Figures(
            found,
            found[self._headline],
            warnings,
            settled=enough and 0 not in unseen and self._headline not in skewed,
        )

    def _is_random(self, column: int) -> bool:
        parts = self._integrand.parts
        own = parts if column == 0 else parts[column - 1 : column]
        moves = self._integrand.driver.layout.loadings.any()
        return bool(moves and any(part.value.varies for part in own))

    def _about(self, columns: list[int], text: str) -> list[str]:
        columns = [column for column in columns if column < len(self._names)]
        names = [self._names[column] for column in columns[:_MOST_NAMED]]
        if len(columns) > _MOST_NAMED:
            names.append(f"{len(columns) - _MOST_NAMED} more")
        return [f"{'Each of ' if len(names) > 1 else ''}{', '.join(names)} {text}"] if names else []

    def _bounded(self, value: float, column: int, tally: Tally) -> Estimate:
        """An event unseen in n paths has a chance under −ln(1 − confidence)/n."""
        confidence = self._simulation.confidence
        chance = min(-math.log1p(-confidence) / tally.paths, 1.0)
        down, up = (chance * self._unseen_sizes(tally)[:, column]).tolist()
        error = max(down, up) / student_quantile(confidence, np.inf)
        return Estimate(value=value, std_error=error, ci=(value - down, value + up))

    def _unseen_sizes(self, tally: Tally) -> Floats:
        """`[down or up, column]`: how far a payoff moves on the mildest exaggerated paths that
        move it at all."""
        if self._unseen is None:
            self._unseen = np.zeros_like(tally.varied)
            probe, stream = Probe(self._integrand), Stream((self._simulation.seed or 0, "unseen"))
            for spread in (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0):
                moves = probe.at_spread(spread, stream) - tally.varied[0][:, None]
                moves = np.nan_to_num(moves, posinf=0.0, neginf=0.0)
                for sizes, side in zip(self._unseen, (-moves, moves), strict=True):
                    means = side.clip(0.0).sum(axis=1) / np.maximum((side > 0).sum(axis=1), 1)
                    sizes[sizes == 0] = means[sizes == 0]
        return self._unseen
