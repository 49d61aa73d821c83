"""Drawing a credit portfolio through the one pipeline, aimed at its tail."""

from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np

from mcrisk.credit.defaults import DefaultModel, Defaults, Tilting
from mcrisk.credit.latent import MOST_SECTORS, likeliest_factors, sectors
from mcrisk.engine.replicated import design_for
from mcrisk.graph import Node
from mcrisk.graph.pointwise import pointwise
from mcrisk.market.driver import Driver, Layout
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.linear_algebra import principal_components
from mcrisk.numerics.streams import Stream
from mcrisk.sampling.design import Component, Design, Strata
from mcrisk.sampling.importance import Mixture
from mcrisk.sampling.subspace import Subspace
from mcrisk.schema.record import Record
from mcrisk.schema.simulation import Simulation

_MOST_GOALS = 6
_FEW_PEAKS = 8


class Aim(Record):
    design: Design
    goals: list[float] = []
    """The loss that each shifted component of the design's density aims at."""
    warnings: list[str] = []

    def cautions(self, simulation: Simulation) -> list[str]:
        """The warnings, and one more if importance was asked for by name in vain."""
        chosen = simulation.variance_reduction
        is_named = isinstance(chosen, list) and any(t.type == "importance" for t in chosen)
        unused = "Nothing that was asked about is rare, so importance was not used."
        return [*self.warnings, *([unused] if is_named and not self.goals else [])]


class CreditSampler:
    def __init__(self, model: DefaultModel, losses: Floats) -> None:
        """`losses` is what each entry's default counts for, toward a goal."""
        self._model, self._losses, latent = model, losses, model.latent
        sizes = latent.loadings * np.sqrt(latent.counts)[:, None]
        if latent.degrees_of_freedom:
            sizes = np.column_stack(
                [np.sqrt(latent.counts) * 2.0 / latent.degrees_of_freedom**0.5, sizes]
            )
        self._layout = Layout(model.step_lengths, sizes, 0)
        self._subspace = Subspace(self._layout)
        self.mean = float(latent.counts * model.probabilities @ losses)
        possible = losses[model.probabilities > 0]
        self.highest = float(latent.counts[model.probabilities > 0] @ possible)
        self._last_goal = self.highest - 0.5 * possible[possible > 0].min(initial=self.highest)

    def _steady(self, point: Floats) -> Floats:
        """A move of the factors over the whole horizon, spread evenly over the steps."""
        steps = self._layout.steps
        return self._subspace.project(np.repeat(point, steps)[:, None] / steps**0.5)[:, 0]

    def goal_at(self, tail: float) -> float:
        """Roughly, the loss's quantile: where the tail bound's peak equals a normal's at that
        tail."""
        wanted, low, high = (
            -0.5 * max(NormalDist().inv_cdf(1.0 - tail), 0.1) ** 2,
            self.mean,
            self._last_goal,
        )
        for _ in range(7 if 0 < low < high else 0):
            middle = (low * high) ** 0.5
            beyond = (
                likeliest_factors(self._model.latent, self._losses, middle, every=False)[0][0]
                < wanted
            )
            low, high = (low, middle) if beyond else (middle, high)
        return high

    def aim(self, techniques: Sequence[str], goals: Sequence[float], plain_share: float) -> Aim:
        """The first goal gets as many paths as the others together."""
        design = design_for(techniques)
        if design.strata:
            loadings = self._layout.loadings
            design = design.replace(
                strata=Strata(
                    direction=self._steady(
                        principal_components(loadings.T @ loadings)[1][:, 0]
                    ).tolist()
                )
            )
        wanted = list(
            dict.fromkeys(
                min(goal, self._last_goal) for goal in goals if self.mean < goal <= self.highest
            )
        )
        if "importance" not in techniques or not wanted:
            return Aim(design=design)
        others = sorted(wanted[1:])
        others = (
            [
                others[i]
                for i in sorted(
                    {round(x) for x in np.linspace(0, len(others) - 1, _MOST_GOALS - 1)}
                )
            ]
            if others
            else []
        )
        components, aimed, most_peaks = [], [], 0
        for goal, share in [(wanted[0], max(len(others), 1)), *((goal, 1) for goal in others)]:
            peaks = likeliest_factors(self._model.latent, self._losses, goal)
            most_peaks = max(most_peaks, len(peaks))
            masses = np.exp([height - peaks[0][0] for height, _ in peaks]).clip(0.05)
            for mass, (_, point) in zip(masses / masses.sum(), peaks, strict=True):
                probability = (
                    (1.0 - plain_share) * mass * share / (max(len(others), 1) + len(others))
                )
                components.append(Component.at(probability, self._steady(point)))
                aimed.append(goal)
        plain = components[0].replace(probability=plain_share, shift=0.0)
        latent, warnings = self._model.latent, []
        count = len(sectors(latent, latent.counts * self._losses))
        if most_peaks > (1 if count > MOST_SECTORS else _FEW_PEAKS):
            warnings.append(
                f"The tail is reached in {most_peaks} ways or more, through different sectors. "
                f"Importance may have missed some, which would make a far tail too light."
            )
        return Aim(
            design=design.replace(density=[*components, plain]), goals=aimed, warnings=warnings
        )

    def _tilting(self, aim: Aim, factors: Floats) -> Tilting | None:
        """Given the factors, a path is tilted with the chance that a shifted component drew
        them."""
        if not aim.design.density or self._layout.steps > 1:
            return None
        mixture = Mixture(aim.design.density)
        logs = mixture.log_ratios(mixture.directions @ factors[:, 0])
        odds = np.exp(logs - logs.max(axis=0))
        return Tilting(
            self._losses,
            np.array(aim.goals)[odds[:-1].argmax(axis=0)],
            1.0 - odds[-1] / odds.sum(axis=0),
        )

    def rows(
        self,
        aim: Aim,
        count: int,
        figures: Callable[[Floats, Defaults, Stream], Floats],
        timed: bool,
    ) -> tuple[Driver, Node, Node]:
        """The driver, each path's weight, and the `count` rows that `figures` makes of its
        defaults."""
        driver, model = Driver(), self._model

        def simulate(factors: Floats) -> Floats:
            # The obligors' own draws gain nothing from Sobol points, and are keyed by the tile.
            stream = Stream(("obligors", factors[0, 0, :4].tobytes().hex()))
            defaults = model.draw(factors, stream, self._tilting(aim, factors), timed)
            found = np.empty((count + 1, factors.shape[2]))
            found[0], found[1:] = defaults.weights, figures(factors, defaults, stream)
            return found

        obligors, steps = len(model.latent.entries), self._layout.steps
        each = (
            (14.0 * steps if steps > 1 else 5.0)
            + 0.1 * model.latent.factors
            + (60.0 if timed else 15.0) * self._default_share(aim)
        )
        cost = obligors * each + (40.0 * len(self._losses) if aim.goals else 0.0) + 2.0 * count
        factors = driver.increments(self._layout.step_lengths, self._layout.loadings)
        found = pointwise(
            simulate, factors, cost / (count + 1), (count + 1,), scratch_rows=4 * obligors
        )
        return driver, driver.weights * found[0], found[1:]

    def _default_share(self, aim: Aim) -> float:
        return max(self.mean, *aim.goals, 0.0) / max(self.highest, 1e-300)
