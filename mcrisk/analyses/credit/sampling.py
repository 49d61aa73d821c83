"""Drawing a credit portfolio through the one pipeline, aimed at its tail."""

from collections.abc import Callable, Sequence
from functools import cached_property
from statistics import NormalDist

import numpy as np

from mcrisk.analyses.credit.defaults import DefaultModel, Defaults, Tilting
from mcrisk.analyses.credit.modes import MAX_SECTORS, ModeSearch
from mcrisk.graph import Node
from mcrisk.graph.pointwise import pointwise
from mcrisk.montecarlo.replicated_plan import design_for
from mcrisk.montecarlo.sampling.design import Component, Design, Strata
from mcrisk.montecarlo.sampling.importance import Mixture
from mcrisk.montecarlo.sampling.subspace import Subspace
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.linear_algebra import principal_components
from mcrisk.numerics.streams import Stream
from mcrisk.schema.record import Record
from mcrisk.schema.simulation import Simulation
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.driver import Driver, Layout

_MAX_GOALS = 6
_FEW_PEAKS = 8


class Aim(Record):
    design: Design
    goals: list[float] = []
    """The loss that each shifted component of the design's density aims at."""
    warnings: list[JobWarning] = []

    def all_warnings(self, simulation: Simulation) -> list[JobWarning]:
        """The warnings, and one more if importance was asked for by name in vain."""
        chosen = simulation.variance_reduction
        is_named = isinstance(chosen, list) and any(t.type == "importance" for t in chosen)
        unused = JobWarning(
            "technique_unused", "Nothing that was asked about is rare, so importance was not used."
        )
        return [*self.warnings, *([unused] if is_named and not self.goals else [])]


class CreditSampler:
    def __init__(self, model: DefaultModel, losses: Floats) -> None:
        """`losses` is what each entry's default counts for, toward a goal."""
        self._model, self._losses, latent = model, losses, model.latent
        sizes = latent.loadings * np.sqrt(latent.counts)[:, None]
        if latent.degrees_of_freedom:
            of_scale = np.sqrt(latent.counts) * 2.0 / latent.degrees_of_freedom**0.5
            sizes = np.column_stack([of_scale, sizes])
        self._layout = Layout(model.step_lengths, sizes, 0)
        self._subspace = Subspace(self._layout)
        self.mean = float(latent.counts * model.probabilities @ losses)
        possible = losses[model.probabilities > 0]
        self.highest = float(latent.counts[model.probabilities > 0] @ possible)
        self._last_goal = self.highest - 0.5 * possible[possible > 0].min(initial=self.highest)

    @cached_property
    def _peaks(self) -> ModeSearch:
        return ModeSearch(self._model.latent, self._losses)

    def _steady(self, point: Floats) -> Floats:
        """A move of the factors over the whole horizon, spread evenly over the steps."""
        steps = self._layout.steps
        return self._subspace.project(np.repeat(point, steps)[:, None] / steps**0.5)[:, 0]

    def goal_at(self, tail: float) -> float:
        """Roughly the loss's quantile: where the tail bound peaks as high as a normal's would."""
        wanted = -0.5 * max(NormalDist().inv_cdf(1.0 - tail), 0.1) ** 2
        low, high = self.mean, self._last_goal
        for _ in range(7 if 0 < low < high else 0):
            middle = (low * high) ** 0.5
            is_beyond = self._peaks.pooled(middle).log_height < wanted
            low, high = (low, middle) if is_beyond else (middle, high)
        return high

    def chance_of(self, goal: float) -> float:
        """Roughly, of a loss this large: `goal_at` in reverse."""
        depth = -self._peaks.pooled(min(goal, self._last_goal)).log_height
        return NormalDist().cdf(-((2.0 * max(depth, 0.0)) ** 0.5))

    def aim(self, techniques: Sequence[str], goals: Sequence[float], plain_share: float) -> Aim:
        design = design_for(techniques)
        if design.strata:
            loadings = self._layout.loadings
            leading = principal_components(loadings.T @ loadings)[1][:, 0]
            design = design.replace(strata=Strata(direction=self._steady(leading).tolist()))
        rare = [min(goal, self._last_goal) for goal in goals if self.mean < goal <= self.highest]
        if "importance" not in techniques or not rare:
            return Aim(design=design)
        shares = _shares_of_paths(rare)
        components, aimed, max_peaks = [], [], 0
        for goal, share in shares.items():
            peaks = self._peaks.every(goal)
            max_peaks = max(max_peaks, len(peaks))
            masses = np.exp([peak.log_height - peaks[0].log_height for peak in peaks]).clip(0.05)
            for mass, peak in zip(masses / masses.sum(), peaks, strict=True):
                probability = (1.0 - plain_share) * mass * share / sum(shares.values())
                components.append(Component.at(probability, self._steady(peak.factors)))
                aimed.append(goal)
        plain = components[0].replace(probability=plain_share, shift=0.0)
        design = design.replace(density=[*components, plain])
        return Aim(design=design, goals=aimed, warnings=self._peak_warnings(max_peaks))

    def _peak_warnings(self, peaks: int) -> list[JobWarning]:
        if peaks <= (1 if len(self._peaks.sectors) > MAX_SECTORS else _FEW_PEAKS):
            return []
        return [
            JobWarning(
                "missed_modes",
                f"The tail is reached in {peaks} ways or more, through different sectors. "
                "Importance may have missed some, which would make a far tail too light.",
            )
        ]

    def _tilting(self, aim: Aim, factors: Floats) -> Tilting | None:
        """Given the factors, a path is tilted to the likeliest component's goal, with the chance
        that a component with that goal or a higher one drew them.

        Those with a lower goal keep their paths. Tilting these too would leave the losses between
        two goals to a few plain paths, and the nearer one's ES would be low with a small error.
        """
        if not aim.design.density or self._layout.steps > 1:
            return None
        mixture = Mixture(aim.design.density)
        logs = mixture.log_ratios(mixture.directions @ factors[:, 0])
        odds = np.exp(logs - logs.max(axis=0))
        goals = np.array(aim.goals)
        chosen = goals[odds[:-1].argmax(axis=0)]
        reaching = (odds[:-1] * (goals[:, None] >= chosen)).sum(axis=0)
        return Tilting(self._losses, chosen, reaching / odds.sum(axis=0))

    def rows(
        self,
        aim: Aim,
        count: int,
        figures: Callable[[Floats, Defaults, Stream], Floats],
        timed: bool,
    ) -> tuple[Driver, Node, Node]:
        """The driver, each path's weight, and the `count` rows that `figures` makes."""
        driver, model = Driver(), self._model

        def simulate(factors: Floats) -> Floats:
            # The obligors' own draws gain nothing from Sobol points, and are keyed by the tile.
            stream = Stream(("obligors", factors[0, 0, :4].tobytes().hex()))
            defaults = model.draw(factors, stream, self._tilting(aim, factors), timed)
            found = np.empty((count + 1, factors.shape[2]))
            found[0], found[1:] = defaults.weights, figures(factors, defaults, stream)
            return found

        factors = driver.increments(self._layout.step_lengths, self._layout.loadings)
        row_cost = (self._drawing_nanoseconds(aim, timed) + 2.0 * count) / (count + 1)
        scratch_rows = 4 * len(model.latent.entries)
        found = pointwise(simulate, factors, row_cost, (count + 1,), scratch_rows)
        return driver, driver.weights * found[0], found[1:]

    def _drawing_nanoseconds(self, aim: Aim, timed: bool) -> float:
        latent, steps = self._model.latent, self._layout.steps
        defaulting = max(self.mean, *aim.goals, 0.0) / max(self.highest, 1e-300)
        if steps > 1:
            shocks = 14.0 * steps
        elif not aim.goals and defaulting < 0.1:
            shocks = 0.0  # thinning is likely, and draws for its candidates alone
        else:
            shocks = 5.0
        each = shocks + 0.1 * latent.factors + (60.0 if timed else 15.0) * defaulting
        return len(latent.entries) * each + (40.0 * len(self._losses) if aim.goals else 0.0)


def _shares_of_paths(goals: Sequence[float]) -> dict[float, int]:
    """The first goal gets as many paths as an even selection of the others together."""
    first, others = goals[0], sorted(set(goals) - {goals[0]})
    if others:
        places = {round(place) for place in np.linspace(0, len(others) - 1, _MAX_GOALS - 1)}
        others = [others[place] for place in sorted(places)]
    return {first: max(len(others), 1)} | dict.fromkeys(others, 1)
