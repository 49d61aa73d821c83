"""The one policy that chooses variance reduction techniques, for every kind of request.

A kind describes its figures and fits techniques in its own way, as a `SamplingProblem`. Which
techniques are used, and which figures importance sampling is spent on, is decided here.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import Generic, TypeVar

from mcrisk.schema.simulation import Simulation

Fit = TypeVar("Fit")
"""A kind's own record of the techniques in use, with whatever was fitted for them."""

Refinement = Callable[[Fit], Sequence[Fit]]
"""From the best fit so far, its variants that the job is large enough to try."""

_ALWAYS_USED = ("conditional", "sobol")
"""These need no fitting and seldom do harm, so `auto` takes them wherever they are supported."""
_AMPLE_HITS = 300
"""A figure that this many plain paths reach has an error of about 6%, and one that is reliable."""
_FEWEST_HITS = 10
"""A figure that fewer plain paths reach cannot be measured at all."""
_USUAL_PATHS = 2**17
"""Hits are counted in a run of at most this size, since a target may stop a longer one early."""
_WORTHWHILE_GAIN = 1.15
"""A ratio of two trials' errors is uncertain by an eighth: a smaller gain may be noise."""


class SamplingProblem(ABC, Generic[Fit]):
    """What `choose_techniques` needs to know of a request."""

    rare_chance = 0.5
    """The largest chance at which importance sampling is used without a trial. A change of measure
    in closed form gains in any tail; one that takes a search pays only farther out."""

    def __init__(self, simulation: Simulation, supported: Collection[str]) -> None:
        self.simulation = simulation
        self.supported = supported
        """The techniques that `auto` may start from."""
        self.expected_paths = simulation.max_paths
        """The run's size or, with a target, a guess at it."""

    @abstractmethod
    def chances(self) -> Sequence[float]:
        """For each figure, the headline first: roughly the share of plain paths that it rests on.

        0 stands for a figure that may be out of their reach, and 1 for one that is in no tail.
        """

    @abstractmethod
    def fit(self, techniques: Sequence[str], figures: Sequence[int]) -> Fit:
        """Fit these techniques, with importance sampling directed at these figures.

        `figures` are positions in `chances`, in order. It is empty without `importance`.
        """

    def weights_do_harm(self, fit: Fit) -> bool:
        """Whether a pilot shows that the headline is noisier than under plain sampling."""
        return False

    def refinements(self) -> Sequence[Refinement[Fit]]:
        """The further steps to try, in order."""
        return ()

    def trial(self, fit: Fit) -> float:
        """The headline's error in a given time, √(variance·cost), to compare `refinements` by."""
        raise NotImplementedError

    def forecast_paths(self, fit: Fit) -> int:
        """The run's size under a fit that has had its trial."""
        return self.expected_paths


def choose_techniques(problem: SamplingProblem[Fit]) -> Fit:
    """Fit the techniques that the request names, or else those that `auto` chooses."""
    choice = problem.simulation.variance_reduction
    if choice == "auto":
        return _refined(problem, _first_choice(problem))
    named = [technique.type for technique in choice] if isinstance(choice, list) else []
    chances = problem.chances() if "importance" in named else []
    return problem.fit(named, [figure for figure, chance in enumerate(chances) if chance < 1])


def _first_choice(problem: SamplingProblem[Fit]) -> Fit:
    """Sobol points and conditioning where they apply, and importance sampling for rare figures."""
    techniques = [name for name in _ALWAYS_USED if name in problem.supported]
    chances = problem.chances() if "importance" in problem.supported else []
    paths = min(problem.expected_paths, _USUAL_PATHS)
    rare = [figure for figure, chance in enumerate(chances) if chance <= problem.rare_chance]
    if 0 not in rare:
        # Weights add noise to an ordinary headline, so they are spent only where they must be.
        rare = [figure for figure in rare if paths * chances[figure] < _AMPLE_HITS]
    if rare:
        fit = problem.fit(["importance", *techniques], rare)
        is_needed = any(paths * chance < _FEWEST_HITS for chance in chances[1:])
        if is_needed or not problem.weights_do_harm(fit):
            return fit
    return problem.fit(techniques, [])


def _refined(problem: SamplingProblem[Fit], best: Fit) -> Fit:
    """Keep each refinement that cuts variance times cost by more than a trial's own noise.

    Each gain shortens a run to a target, and so leaves less for the next trial to earn back.
    """
    for refine in problem.refinements():
        candidates = refine(best)
        if not candidates:
            continue
        lowest = problem.trial(best) / _WORTHWHILE_GAIN
        for candidate in candidates:
            if (error := problem.trial(candidate)) < lowest:
                best, lowest = candidate, error
        problem.expected_paths = problem.forecast_paths(best)
    return best
