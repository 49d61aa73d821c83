"""Short runs by which `auto` compares designs, and forecasts the size of a run to a target."""

from collections.abc import Callable

from mcrisk.graph import Node
from mcrisk.montecarlo.estimation.batching import SHORTEST_RUN
from mcrisk.montecarlo.fit_controls import ControlPilot
from mcrisk.montecarlo.integrand import Integrand, Part
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.numerics.streams import Key
from mcrisk.schema.simulation import Simulation
from mcrisk.simulation.cash_flows import ControlVariate

Slopes = list[list[float]]
Headline = Callable[[Slopes | None], Node]
"""A figure that is linear in an integrand's parts, as a Greek is: its value on each path, before
any weight, with the controls that these slopes take off the parts."""

CONTROLS_PATHS, BRIDGE_PATHS, DIRECTIONS_PATHS, DRIFT_PATHS = 2**13, 2**15, 2**16, 2**17
"""The shortest runs that earn back each trial. Controls may gain a hundredfold; directions need a
pilot more, and a drift two."""
SEARCH_PATHS = 2**19
"""For a drift in several dimensions, whose search evaluates some 30,000 payoffs."""
_LEAST_PATH_NANOSECONDS = 300.0
"""A trial takes about 1 ms at the least, so a run of cheaper paths must be longer in proportion."""
_SOBOL_ORDER = 1.2
"""The power of the paths by which Sobol points cut a variance: from 1.1 on a barrier to 1.5 on an
Asian."""
_LATER_GAIN_OF_DIRECTIONS = 1.15
"""Directions cut an error by about this much more in a run than in a trial's short replicates."""
_LARGEST_SCALE = 4.0
"""A headline that would multiply the parts' slopes by more has found only rounding in them."""


class Trials:
    """The pilots of an integrand's designs. One serves a design with its controls or without."""

    def __init__(self, integrand: Integrand, key: Key) -> None:
        self.integrand, self._key = integrand, (*key, "trial")
        """What designs are judged by, and what directions and a drift are fitted to."""
        self._pilots: dict[str, dict[int, ControlPilot]] = {}
        self._costs: dict[str, float] = {}

    def _pilot(self, design: Design, paths: int) -> ControlPilot:
        design = design.without_controls()
        by_size = self._pilots.setdefault(design.model_dump_json(), {})
        if paths not in by_size:
            by_size[paths] = self._new_pilot(design, paths)
        return by_size[paths]

    def _new_pilot(self, design: Design, paths: int) -> ControlPilot:
        return ControlPilot(self.integrand, design, self._key, paths)

    def _slopes(self, design: Design, paths: int) -> Slopes:
        return self._pilot(design, paths).slopes

    def _path_nanoseconds(self, design: Design) -> float:
        if (name := design.model_dump_json()) not in self._costs:
            self._costs[name] = self.integrand.estimator(design).workload.nanoseconds
        return self._costs[name]

    def is_worthwhile(self, design: Design, run_paths: int, fewest_paths: int) -> bool:
        """Whether a run is long enough for a trial that needs `fewest_paths`."""
        least = fewest_paths * _LEAST_PATH_NANOSECONDS
        return run_paths >= fewest_paths and run_paths * self._path_nanoseconds(design) >= least

    def variants(self, design: Design, paths: int) -> list[Design]:
        """The design without controls and, if any is of use, with slopes that are fitted for it."""
        slopes = self._slopes(design, paths)
        controlled = [design.replace(slopes=slopes)] if any(map(any, slopes)) else []
        return [design.without_controls(), *controlled]

    def with_best_slopes(self, design: Design) -> Design:
        """A design that has had a trial, with the slopes of its largest pilot if it has any."""
        by_size = self._pilots.get(design.without_controls().model_dump_json())
        return self.variants(design, max(by_size))[-1] if by_size and design.slopes else design

    def error(self, design: Design, paths: int) -> float:
        """The total's error in a given time: √(variance·cost)."""
        _, deviation = self._pilot(design, paths).total(bool(design.slopes))
        deviation /= _LATER_GAIN_OF_DIRECTIONS if design.directions else 1.0
        return float(deviation * self._path_nanoseconds(design) ** 0.5)

    def forecast_paths(self, design: Design, paths: int, simulation: Simulation) -> int:
        """The size of the run, from a pilot of `paths`."""
        needed = paths_to_target(simulation, *self._pilot(design, paths).total(bool(design.slopes)))
        if needed < simulation.max_paths:
            needed = int(paths * (needed / paths) ** (1.0 / _SOBOL_ORDER))
        return min(max(needed, SHORTEST_RUN), simulation.max_paths)


class HeadlineTrials(Trials):
    """The trials of a run whose target applies to another figure than the total.

    One set of slopes serves every figure, so they keep the proportions that suit the total, and
    only their scale is fitted to the headline.
    """

    def __init__(self, integrand: Integrand, key: Key, headline: Headline) -> None:
        super().__init__(Integrand(integrand.driver, [Part("headline", headline(None))]), key)
        self._total, self._headline = Trials(integrand, key), headline
        self._has_controls = any(part.controls for part in integrand.parts)

    def _new_pilot(self, design: Design, paths: int) -> ControlPilot:
        value, controls = self.integrand.total, []
        if self._has_controls and any(map(any, slopes := self._total._slopes(design, paths))):
            controls = [ControlVariate(value - self._headline(slopes))]
        integrand = Integrand(self.integrand.driver, [Part("headline", value, lambda: controls)])
        return ControlPilot(integrand, design.replace(baselines=None), self._key, paths)

    def _slopes(self, design: Design, paths: int) -> Slopes:
        scale = sum(super()._slopes(design, paths)[0])
        if not 0 < scale < _LARGEST_SCALE:
            return []
        return [[scale * slope for slope in part] for part in self._total._slopes(design, paths)]

    def _path_nanoseconds(self, design: Design) -> float:
        """The total's and the headline's: a sweep costs about what a difference does."""
        plain = design.replace(slopes=None, baselines=None)
        return self._total._path_nanoseconds(design) + super()._path_nanoseconds(plain)


def paths_to_target(simulation: Simulation, mean: float, deviation: float) -> int:
    """The size of a run whose paths are independent, with this mean and standard deviation."""
    goal, most = simulation.goal, simulation.max_paths
    allowed = goal.allowed_error(mean) if goal else 0.0
    if not allowed > 1e-100 * deviation:
        return most
    return int(min(max((deviation / allowed) ** 2, SHORTEST_RUN), most))
