"""The contract between models and products."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.graph import Node, Value, as_node, concatenate, jump, running_total, total
from mcrisk.marketdata.curves import RateCurve
from mcrisk.marketdata.parameters import Move, Parameters, Parametrised, Shift
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Refusal
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.linear import LinearFlows
from mcrisk.simulation.timeline import Timeline, positions, time_grid


@dataclass(frozen=True)
class Scheme:
    """One way of stepping a model."""

    name: str
    steps_per_year: int | None = None
    """The default; None if a step may be any length without bias."""
    weak_order: int = 1
    differentiable: bool = True
    """False if it branches, rejects or draws a count, so that paths jump as a parameter moves."""
    min_steps: int = 32
    """A short trade's bias follows its number of steps, not their length."""
    explicit: bool = False
    """Whether it steps the drift by a Taylor series, which a long step makes unstable."""
    lognormal: bool = False
    """Whether a step, given its start, is lognormal with `EquityPaths.local_deviations`."""

    def default_step(self, horizon: float) -> float:
        if self.steps_per_year is None or horizon == 0:
            return math.inf
        return min(1.0 / self.steps_per_year, horizon / self.min_steps)


EXACT = Scheme("exact")


@dataclass(frozen=True)
class Setup:
    """The numerical choices that shape a simulated market."""

    scheme: Scheme
    steps_per_year: int | None = None
    conditional: bool = False
    """Put closed forms in the place of draws wherever a product allows."""
    moment_matching: bool = False
    refinement: int = 1
    """Cut every step into this many."""
    smoothing: float = 0.0
    """Spread each jump of a payoff over this share of its level."""
    moves: tuple[Move, ...] | None = None
    """Shifts of the model's numbers. With any tuple, the Greeks' directions are in the graph."""
    elapsed: float = 0.0
    """Start the paths this much later, from the same state: the shift behind theta."""
    shift: Shift | None = None


@dataclass(frozen=True)
class ControlVariate:
    """A discounted amount less its known mean."""

    excess: Node
    is_forward: bool = False
    """Whether the amount is linear in traded prices."""


@dataclass(frozen=True)
class CashFlows:
    times: Floats
    amounts: Node
    fixings: Floats | None = None
    """When each amount becomes known, if that is before it is paid."""

    @staticmethod
    def single(time: float, amount: Value) -> "CashFlows":
        return CashFlows(np.array([time]), as_node(amount)[None])


@dataclass(frozen=True)
class PathState:
    """What a product's value depends on at some times, each entry being `[time]`."""

    variables: list[Node]
    """The most important first."""
    regime: Node | None = None
    """0 or 1, where the past has split the product into two different ones."""


ModelType = TypeVar("ModelType", bound="Model")


class Paths(ABC, Generic[ModelType]):
    """A model's paths on a product's timeline, as nodes."""

    description: ClassVar[str]
    """What a product that needs this kind of market asks for, as in "needs an equity model"."""

    def __init__(self, model: ModelType, timeline: Timeline, setup: Setup, driver: Driver) -> None:
        self.model = model
        self.timeline = timeline
        self.setup = setup
        self.driver = driver
        self.parameters = Parameters(model, setup.moves, setup.shift)
        self.warnings = model.model_warnings(timeline.horizon)
        self.jump_widths: list[float] = []
        """Over which jumps have been smoothed."""
        self.conditioned = False
        """Whether a closed form has taken the place of a draw."""
        self.longest_step = self._longest_step()
        self.times = time_grid(self._dates(), self.longest_step, setup.refinement)
        self.times[0] = setup.elapsed
        self.step_lengths = np.diff(self.times)

    def _longest_step(self) -> float:
        scheme, asked = self.setup.scheme, self.setup.steps_per_year
        speed = self.model.reversion_speed
        if asked and scheme.explicit and speed >= 2 * asked:
            raise Refusal(
                f"{scheme.name} is unstable at this mean reversion unless steps_per_year "
                f"exceeds {speed / 2:g}"
            )
        if asked:
            return 1.0 / asked
        return self._default_step

    @property
    def _default_step(self) -> float:
        scheme, speed = self.setup.scheme, self.model.reversion_speed
        usual = scheme.default_step(self.timeline.horizon)
        return min(usual, 0.1 / speed) if speed and scheme.steps_per_year else usual

    @property
    def is_discretised(self) -> bool:
        """Whether the length of the steps biases the result."""
        return self.setup.scheme.steps_per_year is not None and len(self.step_lengths) > 0

    @property
    def usual_bias(self) -> float:
        """The share of a price that the default steps are chosen to stay under, or what that
        grows to on longer ones."""
        return 1e-3 * self._steps_over(self._default_step) ** self.setup.scheme.weak_order

    def _steps_over(self, length: float) -> float:
        """The longest step as a multiple of a length, and at least 1."""
        return float((self.step_lengths / length).max(initial=1.0))

    def on_clock(self, times: Floats) -> Floats:
        """Times with "today" moved to the start of the paths."""
        return np.where(times == 0, self.times[0], times)

    def ages(self, times: Floats) -> Floats:
        """Years since the start of the paths."""
        return self.on_clock(times) - self.times[0]

    def delta_scales(self) -> Floats:
        """How far what `delta` moves must go for the value to curve; a bump is a share of it."""
        return np.array([0.01])

    @abstractmethod
    def _dates(self) -> Floats:
        """The times that the grid must hold."""

    @abstractmethod
    def deflators(self, times: Floats) -> Node:
        """What one unit paid at each time is worth today, along the path."""

    @property
    def likelihood_ratio(self) -> Node | None:
        """For draws that cannot move smoothly with the model, such as a count: their density over
        the one that they were drawn from. It is 1 until the model moves."""
        return None

    def with_likelihood_ratio(self, value: Node, usual: Value = 0.0) -> Node:
        """A value whose derivatives count those draws too. `usual` is near its mean."""
        ratio = self.likelihood_ratio
        return value if ratio is None else (value - usual) * ratio + usual

    def bonds(self, times: ArrayLike, maturities: Floats) -> Node:
        """Prices of unit bonds: pairs of a time on the grid and a maturity, broadcast together."""
        raise NotImplementedError

    @abstractmethod
    def state(self, times: Floats) -> list[Node]:
        """What the market's future depends on, each `[time]`."""

    @abstractmethod
    def driving_normals(self, asset: int) -> Node:
        """`[step]`: the increments of the Brownian motion that moves an asset, or rates, up."""

    def standardised_motion(self, times: Floats, asset: int) -> Node:
        """W(t)/√t of that motion: a standard normal at each time after today."""
        if not len(self.step_lengths):
            return as_node(np.zeros(len(times)))
        moves = self.driving_normals(asset) * np.sqrt(self.step_lengths)
        motion = concatenate([[0.0], running_total(moves)])[positions(self.times, times)]
        return motion * np.where(times > 0, times, 1.0) ** -0.5

    def present_value(self, flows: CashFlows, quantity: float = 1.0) -> Node:
        values = (quantity * self.deflators(flows.times)) * flows.amounts
        return values[0] if len(values) == 1 else total(values)

    def exceeds(self, value: Value, level: Value) -> Node:
        """1 where the value is above the level, else 0: a payoff's jump."""
        return jump(value, level)


class Model(Parametrised):
    """A model's fields. Its `paths_type` turns them into paths."""

    schemes: ClassVar[Sequence[Scheme]]
    """The default first."""
    paths_type: ClassVar[type[Paths]]  # type: ignore[type-arg]
    type: str

    @property
    def variables(self) -> int:
        """How many numbers describe the market at one date."""
        return 1

    @property
    def reversion_speed(self) -> float:
        """Per year. An approximate step must be short beside its inverse."""
        return 0.0

    def model_warnings(self, horizon: float) -> list[JobWarning]:
        """Why an error bar under this model may not be trusted."""
        return []

    def check_horizon(self, time: float) -> None:
        """Refuse a time beyond the model's reach."""

    def dividend_times(self) -> Sequence[float]:
        """When a price drops by a known amount."""
        return ()

    @abstractmethod
    def zero_curve(self) -> float | RateCurve:
        """Today's zero rates."""

    def volatility_level(self) -> float:
        """The size of what `vega` moves, which sets its bump."""
        field = getattr(self, self.greek_fields["vega"][0])
        return float(np.mean(getattr(field, "volatilities", field)))

    def without_derivative(self) -> dict[str, str]:
        """The fields to which there is no sensitivity at their present values, and why."""
        return {}

    def scheme(self, name: str | None) -> Scheme:
        for scheme in self.schemes:
            if name in (None, scheme.name):
                return scheme
        known = ", ".join(scheme.name for scheme in self.schemes)
        raise Refusal(f"{self.type} has no scheme {name!r}; it has {known}", "simulation", "scheme")


PathsType = TypeVar("PathsType", bound=Paths)  # type: ignore[type-arg]


class Product(Spec, Generic[PathsType]):
    """A product's fields and its payoff. It never knows which model it is priced under."""

    needs: ClassVar[type[Paths]]  # type: ignore[type-arg]
    type: str

    @abstractmethod
    def timeline(self) -> Timeline: ...

    @abstractmethod
    def cash_flows(self, paths: PathsType) -> list[CashFlows]: ...

    def controls(self, paths: PathsType) -> list[ControlVariate]:
        """Amounts that move with the payoff, the closest last. Never the product itself."""
        return []

    @property
    @abstractmethod
    def last_payment(self) -> float: ...

    def payment_times(self, model: Model) -> Floats:
        """Every time at which cash may change hands."""
        return np.array([self.last_payment])

    def path_state(self, paths: PathsType, times: Floats) -> PathState:
        """What a regression may know at times when some amount is still to be fixed."""
        return PathState(paths.state(times))

    def future_values(self, paths: PathsType, times: Floats) -> Node | None:
        """At such times, the value of the amounts still to be fixed, if it has a formula."""
        return None

    def linear_flows(self) -> LinearFlows | None:
        """The product as bonds and a deposit, if that is all it is."""
        return None

    def check(self, model: Model) -> None:
        """Refuse a model that cannot serve this product."""
        if not issubclass(model.paths_type, self.needs):
            message = f"{self.type} needs {self.needs.description}, and {model.type} is not one"
            raise Refusal(message, "type")
