"""The policy's decisions, on a problem whose pilots are given."""

import pytest

from mcrisk.montecarlo.auto import SamplingProblem, choose_techniques
from mcrisk.schema.simulation import Simulation


class Given(SamplingProblem):
    """Its fit is the set of techniques with the figures that importance sampling is for."""

    def __init__(self, chances, choice="auto", paths=10_000, harmful=False, errors=None):
        simulation = Simulation.model_validate({"paths": paths, "variance_reduction": choice})
        super().__init__(simulation, ("importance", "sobol", "stratified"))
        self._chances, self._harmful, self._errors = chances, harmful, errors or {}

    def chances(self):
        return self._chances

    def fit(self, techniques, figures):
        return set(techniques), list(figures)

    def weights_do_harm(self, fit):
        return self._harmful

    def refinements(self):
        return [lambda best, name=name: [(best[0] | {name}, best[1])] for name in self._errors]

    def trial(self, fit):
        return min([1.0, *(error for name, error in self._errors.items() if name in fit[0])])


SOBOL, BOTH = {"sobol"}, {"sobol", "importance"}


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (Given([1.0]), (SOBOL, [])),
        (Given([0.01, 0.9, 0.2]), (BOTH, [0, 2])),
        (Given([1.0, 0.2, 0.01]), (BOTH, [2])),
        (Given([1.0, 0.2, 0.01], paths=100_000), (SOBOL, [])),
        (Given([1.0, 0.001], paths=10**9), (BOTH, [1])),
        (Given([0.01, 0.01], harmful=True), (SOBOL, [])),
        (Given([0.01, 0.0], harmful=True), (BOTH, [0, 1])),
        (Given([0.0], "none"), (set(), [])),
        (Given([0.0], ["stratified"]), ({"stratified"}, [])),
        (Given([0.9, 1.0, 0.0], ["importance"], harmful=True), ({"importance"}, [0, 2])),
        (Given([1.0], errors={"a": 0.5, "b": 0.47, "c": 0.2}), ({"sobol", "a", "c"}, [])),
    ],
    ids=[
        "nothing is rare",
        "a rare headline brings every rare figure",
        "an ordinary headline brings only the starved",
        "more paths need no weights",
        "a long run may stop early",
        "harmful weights are dropped",
        "unless a figure needs them",
        "none",
        "a named technique alone",
        "named importance is kept",
        "a gain within a trial's noise is ignored",
    ],
)
def test_the_choice(problem, expected):
    assert choose_techniques(problem) == expected


def test_a_gain_leaves_a_run_too_short_for_further_trials():
    class Shortened(Given):
        def refinements(self):
            steps = super().refinements()
            return [lambda best, s=s: s(best) if self.expected_paths > 1000 else [] for s in steps]

        def forecast_paths(self, fit):
            return 10_000 * self.trial(fit) ** 2

    problem = Shortened([1.0], errors={"a": 0.5, "b": 0.1, "c": 0.01})
    assert choose_techniques(problem) == ({"sobol", "a", "b"}, [])
