"""The `price` request and its result."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar

from mcrisk.analyses.price.level_grids import obstacle_to_levels
from mcrisk.analyses.price.precision import single_precision_will_do
from mcrisk.models import AnyModel
from mcrisk.montecarlo.applicability import WITHOUT_LEVELS, check_techniques
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.products.portfolio import AnyProduct, Portfolio
from mcrisk.schema.errors import Refusal
from mcrisk.schema.record import Record
from mcrisk.schema.request import Cost, Request
from mcrisk.simulation.scheme import Setup
from mcrisk.valuation.exercise.accuracy import date_refinement
from mcrisk.valuation.exercise.dual import Dual
from mcrisk.valuation.exercise.mesh import Mesh
from mcrisk.valuation.exercise.options import EarlyExercise
from mcrisk.valuation.exercise.random_tree import RandomTree
from mcrisk.valuation.exercise.stopping import ExerciseProblem
from mcrisk.valuation.pricer import Pricer, Valuations, check_path_size

_MAX_EXERCISABLE = 200
"""Each position's exercise rule is fitted before the first path, in one task."""
_MAX_OUTER_PATH_SECONDS = 10.0
"""A dual's outer path is the smallest chunk of its work, and a job is cancelled between chunks."""
_USUAL_EXERCISE = EarlyExercise()


class ModelRequest(Request):
    """The base of the requests that value trades under a model."""

    takes_levels: ClassVar[bool] = False
    """Whether all its figures are means, which multilevel Monte Carlo can sum over levels."""

    model: AnyModel
    """How the market moves."""

    @property
    def exercise_options(self) -> EarlyExercise:
        return _USUAL_EXERCISE

    @cached_property
    def pricer(self) -> Pricer:
        """The request's trades under its model."""
        raise NotImplementedError

    @cached_property
    def setup(self) -> Setup:
        return Setup(self.model.scheme(self.simulation.scheme), self.simulation.steps_per_year)

    @cached_property
    def valuations(self) -> Valuations:
        """The trades' graphs before any exercise rule is fitted, for checks and costs."""
        return Valuations(self.pricer, self.setup)

    def check_inputs(self) -> None:
        self.model.scheme(self.simulation.scheme)
        if len(self.pricer.exercisable) > _MAX_EXERCISABLE:
            raise Refusal(
                f"at most {_MAX_EXERCISABLE} may have early exercise; split the request",
                "product",
                "trades",
            )
        check_path_size(len(self.pricer.timeline.dates) * self.model.variables)

    def check(self) -> None:
        self.valuations.integrand(False, False)
        if isinstance(techniques := self.simulation.variance_reduction, list):
            check_techniques(techniques, self.valuations.integrand, self._obstacle_to_levels)

    def _obstacle_to_levels(self) -> str | None:
        if not self.takes_levels:
            return WITHOUT_LEVELS
        is_conditional = self.simulation.position_of("conditional") is not None
        setup = self.valuations.under(is_conditional, False).paths.setup
        return obstacle_to_levels(self.pricer, setup, self.simulation)

    def path_cost(self) -> tuple[float, int]:
        return self.valuations.integrand(False, False).estimator(Design()).path_cost


class ProductRequest(ModelRequest):
    """The base of the requests about one product, which may be a portfolio."""

    product: AnyProduct
    """What is valued."""

    @cached_property
    def pricer(self) -> Pricer:
        return Pricer(self.model, self.product, date_refinement(self.simulation))


class ExerciseRequest(ProductRequest):
    """The base of those that also let the caller choose how early exercise is valued."""

    takes_levels: ClassVar = True

    early_exercise: EarlyExercise | None = None
    """For Bermudan and American products; by default Longstaff and Schwartz's regression."""

    @property
    def exercise_options(self) -> EarlyExercise:
        return self.early_exercise or _USUAL_EXERCISE

    def check_inputs(self) -> None:
        if self.early_exercise not in (None, _USUAL_EXERCISE) and not self.pricer.exercisable:
            raise Refusal(
                "is given, but no product has early exercise; leave it out, or set the "
                "product's `exercise`",
                "early_exercise",
            )
        super().check_inputs()


class PriceRequest(ExerciseRequest):
    """Today's value of a product under a model."""

    @cached_property
    def setup(self) -> Setup:
        setup = super().setup
        single = single_precision_will_do(self.pricer, setup, self.simulation)
        return replace(setup, single_precision=single)

    @property
    def option(self) -> ExerciseProblem:
        """The product whose bounds are wanted."""
        (option,) = self.pricer.exercisable
        return ExerciseProblem(option.product, self.pricer.paths(self.setup), option.dates.times)

    @cached_property
    def lattice(self) -> RandomTree | Mesh:
        """The random tree or the stochastic mesh that the request names."""
        options = self.exercise_options
        return (RandomTree if options.method == "random_tree" else Mesh)(self.option, options)

    def check_inputs(self) -> None:
        super().check_inputs()
        if not self.exercise_options.gives_bounds:
            return
        if isinstance(self.product, Portfolio):
            raise Refusal(
                "bounds are for one product; ask for each trade's by itself", "early_exercise"
            )
        (option,) = self.pricer.exercisable
        if option.product.multiplier <= 0 or option.dates.times[-1] == 0:
            raise Refusal(
                "bounds need a bought option that expires after today; ask for the price alone",
                "early_exercise",
            )
        if not self.exercise_options.regresses:
            self._check_lattice(self.exercise_options.method)

    def check(self) -> None:
        super().check()
        options = self.exercise_options
        if not options.regresses:
            _ = self.lattice  # building it checks its size
        elif options.gives_bounds and (
            Dual(self.option, None, options).outer_path_seconds > _MAX_OUTER_PATH_SECONDS
        ):
            message = f"one outer path would take over {_MAX_OUTER_PATH_SECONDS:g} s; lower this"
            raise Refusal(message, "early_exercise", "inner_paths")

    @property
    def lattice_paths(self) -> int:
        """How many trees, or paths of all the meshes, are run at the most."""
        simulation, lattice = self.simulation, self.lattice
        is_sized = simulation.paths or simulation.target
        return simulation.max_paths if is_sized else lattice.default_units * lattice.paths_per_unit

    def cost(self) -> Cost:
        cost, options = super().cost(), self.exercise_options
        if not options.regresses:
            units = self.lattice_paths / self.lattice.paths_per_unit
            seconds = 1e-9 * self.lattice.unit_nanoseconds * units
            goal = self.simulation.goal
            return replace(cost, seconds=min(seconds, (goal and goal.max_seconds) or seconds))
        if options.gives_bounds:
            dual = Dual(self.option, None, options)
            return replace(cost, seconds=cost.seconds + dual.outer_paths * dual.outer_path_seconds)
        return cost

    def _check_lattice(self, method: str) -> None:
        instead = "use longstaff_schwartz, with a dual for bounds"
        if self.pricer.exercisable[0].dates.coarse is not None:
            raise Refusal(
                f"{method} needs a few Bermudan dates; {instead}", "early_exercise", "method"
            )
        if self.simulation.variance_reduction not in ("auto", "none", []):
            raise Refusal(
                f"{method} draws independent branches, and takes no technique; leave this out, or "
                f"{instead}",
                "simulation",
                "variance_reduction",
            )
        if self.simulation.estimate_bias:
            raise Refusal(
                f"{method} cannot estimate the bias of its steps; {instead}",
                "simulation",
                "estimate_bias",
            )


class PriceResult(Record):
    """A price, with its parts or its bounds where the request has them."""

    price: Estimate
    """Today's value, in the unit of the payoff."""
    trades: list[Estimate] | None = None
    """For a portfolio: each trade's value, its quantity included."""
    lower_bound: Estimate | None = None
    """With a dual, a tree or a mesh: an estimate of a value that the true one is not below."""
    upper_bound: Estimate | None = None
    """Likewise, of a value that the true one is not above."""
