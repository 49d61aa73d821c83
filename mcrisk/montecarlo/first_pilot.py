"""What some plain paths, and a survey of remote ones, show of a payoff before any fit."""

from functools import cached_property

import numpy as np

from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.mean_checks import MeanCheck
from mcrisk.montecarlo.pilot import run_pilot
from mcrisk.montecarlo.rare_regions import (
    RARE_CHANCE,
    Survey,
    branch_exposure,
    effective_share,
    survey,
)
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Key

_FIRST_PILOT, _SMALLEST_FIRST_PILOT, _FIRST_PILOT_NANOSECONDS = 1024, 64, 1e9
"""Enough plain paths to tell a rare payoff from an ordinary one, unless they take over a second."""
_USUAL_SHARE = 0.9
"""A value that more than this share of the paths have is a payoff's usual one."""
_WIDE = 2.0
"""With a log price this uncertain, much of a mean can lie beyond every plain path."""
_MEASURED_CHANCE = 0.01
"""A trade that rests on this share of the paths has 30 of them in the shortest run."""
_MAX_CHECKS = 4
"""Known means on nearby dates are missed together, and each check adds to the cost of a path."""
_CHECKED_BRANCH_COUNT = 1000
"""A run that meets a branch this often measures it, and needs no check."""


class FirstPilot:
    """Which of an integrand's figures are rare, and where. Each part runs when it is first read.

    The figures are the total, each part if there are several, and last whatever the total owes to
    remote regions or to a rare branch of the model.
    """

    def __init__(self, plain: Integrand, integrand: Integrand, key: Key) -> None:
        """`integrand` is the run's own, and `plain` the same with nothing conditioned."""
        self._plain, self._integrand, self._key = plain, integrand, key

    @cached_property
    def sample(self) -> Floats:
        """`[part, path]` under plain sampling."""
        affordable = _FIRST_PILOT_NANOSECONDS / (1.0 + self._plain.program.path_nanoseconds)
        paths = int(min(max(affordable, _SMALLEST_FIRST_PILOT), _FIRST_PILOT))
        values = [part.value for part in self._plain.parts]
        return run_pilot(self._plain, Design(), values, self._key, groups=paths).values

    @property
    def totals(self) -> Floats:
        """`[path]`: the sum of the parts."""
        return np.asarray(self.sample.sum(axis=0))

    @property
    def origin(self) -> float:
        """A level near the total."""
        return float(self.totals.mean())

    @cached_property
    def usual_values(self) -> list[float]:
        """For each part, the value that it nearly always has; 0 if there is none."""
        middle = self.sample.shape[1] // 2
        medians = np.partition(self.sample, middle, axis=1)[:, middle, None]
        is_usual = (self.sample == medians).mean(axis=1) > _USUAL_SHARE
        return [float(value) for value in np.where(is_usual, medians[:, 0], 0.0)]

    @cached_property
    def survey(self) -> Survey:
        return survey(self._integrand)

    @cached_property
    def chances(self) -> list[float]:
        """As `SamplingProblem.chances` gives them."""
        excesses = self.sample - np.array(self.usual_values)[:, None]
        layout, parts = self._integrand.driver.layout, self._plain.parts
        is_wide = np.linalg.norm(layout.loadings, axis=1).max() > _WIDE
        of_total = 0.0 if is_wide else effective_share(excesses.sum(axis=0))
        of_parts = [
            effective_share(excess) if part.value.varies and len(parts) > 1 else 1.0
            for part, excess in zip(parts, excesses, strict=True)
        ]
        of_parts = [chance if chance < _MEASURED_CHANCE else 1.0 for chance in of_parts]
        of_branch = layout.branch.expected_count if layout.branch else 1.0
        return [of_total, *of_parts, 0.0 if self.survey.regions else of_branch]

    def mean_checks(self, design: Design, paths: int) -> list[MeanCheck]:
        """The known means that a run of `paths` may miss, and that the total depends on most."""
        integrand, branch = self._integrand, self._integrand.driver.layout.branch
        wide = sorted(self.survey.wide_means, key=lambda mean: -mean.exposure)[:_MAX_CHECKS]
        exposures = {mean.position: mean.exposure for mean in wide}
        names = integrand.known_means.names
        chance = branch.expected_count if branch and not design.branch_share else 1.0
        if chance <= RARE_CHANCE and chance * paths < _CHECKED_BRANCH_COUNT:
            exposures[len(names) - 1] = branch_exposure(integrand, self._key)
        return [
            MeanCheck(position=place, name=names[place], figure=integrand.name, exposure=exposure)
            for place, exposure in exposures.items()
        ]


class NoFirstPilot(FirstPilot):
    """For one part that is known to rest on no rare event, which spares a small job the search."""

    def __init__(self, plain: Integrand, integrand: Integrand, key: Key) -> None:
        super().__init__(plain, integrand, key)
        self.usual_values, self.survey, self.chances = [0.0], Survey([], []), [1.0, 1.0, 1.0]

    @property
    def origin(self) -> float:
        return 0.0
