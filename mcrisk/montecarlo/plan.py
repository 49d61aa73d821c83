"""What every kind of request provides: a plan, chunks that give tallies, and a report."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar

from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.schema.record import Record
from mcrisk.schema.request import Request
from mcrisk.schema.units import unit_warnings
from mcrisk.schema.warning import JobWarning


class ConvergencePoint(Record):
    """The headline figure after some of the paths."""

    paths: int
    """Paths so far."""
    value: float
    """The headline's estimate then, in its own unit."""
    std_error: float
    """In the same unit."""


class ExerciseDiagnostics(Record):
    """How early exercise was valued."""

    method: str
    """Such as `longstaff_schwartz`."""
    times: list[float]
    """The dates on which exercise was allowed, in years."""
    probabilities: list[float] | None = None
    """Of exercise on each date, on the paths that fitted the rule."""
    gap: Estimate | None = None
    """Between the bounds, on those dates."""
    grid_bias: Estimate | None = None
    """For an American product: what those dates lose, which the price has added back."""


class LevelDiagnostics(Record):
    """One level of a multilevel run."""

    steps: int
    """Time steps in a path."""
    paths: int
    """Paths on this level."""
    mean: Estimate
    """On the coarsest level, the headline itself; on the others, its change from the one before."""


class Diagnostics(Record):
    """How a result was reached, and what to beware of."""

    paths: int
    """Paths in the estimate, pilots not counted."""
    seed: int
    """The request's, or the one that was drawn."""
    seconds: float = 0.0
    """Since the job started."""
    cpu_seconds: float = 0.0
    """Summed over the workers."""
    techniques: list[str]
    """The variance reduction in use; empty for plain sampling."""
    variance_reduction_factor: float | None
    """Plain sampling's variance over this run's, at equal paths; null when either is 0."""
    effective_sample_size: float | None = None
    """Under importance sampling, (Σ|w·f|)²/Σ(w·f)² for weights w and the headline's payoffs f."""
    scheme: str | None = None
    """How the model was stepped."""
    steps: int | None = None
    """Time steps in a path."""
    precision: Literal["single", "double"] = "double"
    """Of the model's steps. Draws, payoffs and sums are always in double precision."""
    levels: list[LevelDiagnostics] | None = None
    """Under `multilevel`, the coarsest first. Their means add up to the headline."""
    methods: dict[str, str] | None = None
    """For Greeks and sensitivities: the estimator behind each."""
    valuations: list[str] | None = None
    """For CVA and books: how each trade was valued, in the trades' order."""
    fit: dict[str, Any] | None = None
    """For a history: the days used, and the marginals and copula of their log returns."""
    early_exercise: ExerciseDiagnostics | None = None
    """Of the first product that has it."""
    bias: Estimate | None = None
    """With `estimate_bias` or `multilevel`: the headline's expected value less the truth."""
    convergence: list[ConvergencePoint] = []
    """The headline figure as the paths grew."""
    warnings: list[str] = []
    """Whatever may matter and is not in the intervals: the messages of `warning_details`."""
    warning_details: list[JobWarning] = []
    """Each warning with a stable code, the figure concerned, and the size of its error."""


@dataclass(frozen=True)
class Headline:
    """The figure that a target applies to, as it stands after some paths."""

    paths: int
    estimate: Estimate
    settled: bool
    """Whether its error can be trusted enough to stop on."""
    figure: str | None = None
    """Its dotted path in the result."""


class Mergeable(Record):
    """The summary of some chunks, to which the next chunk's can be added."""

    @abstractmethod
    def merge(self, other: Self) -> Self:
        """The summary of both sets of paths."""


RequestType = TypeVar("RequestType", bound=Request)
TallyType = TypeVar("TallyType", bound=Mergeable)


class Plan(Record, Generic[RequestType, TallyType]):
    """Everything that the pilots decided. Each method is a pure function of the plan, so a chunk
    may run twice or anywhere."""

    tally_type: ClassVar[type[Mergeable]]
    has_interim_results: ClassVar[bool] = True
    """Whether the first chunks alone estimate the result. A book's are only some of its trades."""

    request: RequestType
    """With its seed."""

    @classmethod
    def supports(cls, request: RequestType) -> bool:
        """Whether this plan is the one for the request, where its kind has several."""
        return True

    @classmethod
    @abstractmethod
    def make(cls, request: RequestType) -> Self:
        """Run the pilots and the fits."""

    @property
    @abstractmethod
    def chunks(self) -> int:
        """How many chunks there are, unless a target stops the run sooner."""

    @property
    def chunks_for_result(self) -> int:
        """How many of the first chunks give a result."""
        return 1 if self.has_interim_results else self.chunks

    @property
    def has_target(self) -> bool:
        """Whether the run may end before its last chunk."""
        return self.request.simulation.goal is not None

    @cached_property
    def input_warnings(self) -> list[JobWarning]:
        """For numbers in the request that look like percentages or basis points."""
        return unit_warnings(self.request)

    @abstractmethod
    def seconds_before(self, chunk: int) -> float:
        """The cost model's time for the chunks before this one."""

    @abstractmethod
    def simulate(self, chunk: int) -> TallyType:
        """Run one chunk of paths."""

    @abstractmethod
    def headline(self, tally: TallyType) -> Headline:
        """The figure that a target applies to, from the chunks so far."""

    @abstractmethod
    def report(self, tally: TallyType) -> tuple[Record | dict[str, Any], Diagnostics]:
        """The result and the diagnostics, from the chunks so far.

        A result too large to be worth making objects of may be given as its JSON values.
        """


AnyPlan = Plan[Any, Any]
