"""The choice of estimator, scheme and treatment of jumps for a request's Greeks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from mcrisk.analyses.greeks.bump_sizes import Bumps, BumpSizes, choose_bump_sizes, sharpest_scales
from mcrisk.analyses.greeks.likelihood_ratio import has_score, missing_for_density
from mcrisk.analyses.greeks.mixed_gamma import has_mixed_gamma
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.trials import CONTROLS_PATHS, Trials
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import SAME_TIME
from mcrisk.schema.simulation import Simulation
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.model import Model
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.scheme import Scheme, Setup, default_smoothing
from mcrisk.valuation.pricer import Pricer, Valuation

Greek = Literal["delta", "gamma", "vega", "theta", "rho", "vanna", "volga"]
Method = Literal["adjoint", "pathwise", "likelihood_ratio", "malliavin", "finite_difference"]

DIRECTIONS: dict[Greek, tuple[str, ...]] = {
    "delta": ("delta",),
    "vega": ("vega",),
    "rho": ("rho",),
    "theta": ("theta",),
    "gamma": ("delta", "delta"),
    "vanna": ("vega", "delta"),
    "volga": ("vega", "vega"),
}
"""The inputs by which each Greek differentiates the price, each named by its first-order Greek."""
SWEPT = ("delta", "vega", "rho")
"""The Greeks that a sweep gives. Theta moves the time grid, which has no adjoint."""

_EARLY_DATE = 15.0  # measured on daily barriers: from here on, smoothing has the smaller error
_LEAST_COMMON_SHARE = 0.1
"""A common factor with less of the assets' deviation smooths a jump too little for a sweep."""


@dataclass(frozen=True)
class GreekMethod:
    """How a request's Greeks are estimated."""

    greeks: Sequence[Greek]
    name: Method
    with_sensitivities: bool
    setup: Setup
    sizes: BumpSizes
    smoothing_bias: float
    """Roughly the share of a Greek by which smoothing the payoff's jumps biases it."""
    uses_score: bool = False
    """Whether first derivatives come from a backward sweep of the likelihood ratio."""
    mixes_gamma: bool = False
    """Whether gamma is each path's delta times a likelihood-ratio weight."""

    @property
    def uses_weights(self) -> bool:
        """Whether it weights the unbumped paths by a likelihood ratio."""
        return self.name in ("likelihood_ratio", "malliavin")

    @property
    def uses_adjoint(self) -> bool:
        """Whether first derivatives come from a backward sweep."""
        return self.name in ("adjoint", "pathwise")

    def differenced(self, greek: Greek) -> tuple[str, ...]:
        """The directions along which a Greek is a finite difference. A sweep gives the first."""
        directions = DIRECTIONS[greek]
        if (self.uses_score and greek in SWEPT) or (self.mixes_gamma and greek == "gamma"):
            return ()
        return directions[1:] if self.uses_adjoint and greek != "theta" else directions

    def bump_sizes(self, greek: Greek) -> dict[str, Floats]:
        """The bumps that a Greek takes along each direction."""
        return self.sizes.second if len(DIRECTIONS[greek]) > 1 else self.sizes.first

    def difference_bias(self, greek: Greek) -> float:
        """Roughly the share of a Greek by which finite differences bias it."""
        shares = [self.bump_sizes(greek)[d] / self.sizes.scales[d] for d in self.differenced(greek)]
        return max((float(share.max()) ** 2 / 6 for share in shares), default=0.0)

    def smoothing_share(self, paths: Paths[Any]) -> float:
        """`smoothing_bias`, for the way in which the products on these paths smooth their jumps."""
        return self.smoothing_bias * paths.smoothing_bias_factor

    def describe(self, greek: Greek) -> str:
        """The name of a Greek's estimator, for the diagnostics."""
        if self.mixes_gamma and greek == "gamma":
            return "likelihood_ratio of adjoint"
        if self.uses_adjoint and self.differenced(greek):
            return "finite_difference" if greek == "theta" else f"difference of {self.name}"
        return self.name


def choose_method(
    pricer: Pricer,
    simulation: Simulation,
    greeks: Sequence[Greek],
    asked: Method | Literal["auto"],
    with_sensitivities: bool,
    bumps: Bumps,
    smoothing: float | None,
) -> GreekMethod:
    """The method that was asked for, or the best one, with the set-up that it needs.

    A payoff's jumps are first removed by conditional Monte Carlo. Any that are left are handled by
    likelihood-ratio weights where the model has a density, and are otherwise smoothed.
    """
    uses_weights = asked in ("likelihood_ratio", "malliavin")
    setup = Setup(choose_scheme(pricer.model, simulation, uses_weights), simulation.steps_per_year)
    if asked != "finite_difference":
        pricer.model.require_continuous_paths()
    plain = pricer.value(setup)
    # A width asks for smoothing, and under `auto` a bump asks for a difference of values.
    has_bumps = any(getattr(bumps, name) for name in SWEPT)
    keeps_jumps = uses_weights or smoothing or (has_bumps and asked == "auto")
    setup = replace(setup, pre_integration=not keeps_jumps)
    has_second_order = any(len(DIRECTIONS[greek]) > 1 for greek in greeks)
    is_monitored = pricer.timeline.monitored_until > 0
    if uses_weights:
        conditional = is_monitored or (with_sensitivities and plain.integrand.program.jumps)
    else:
        conditional = plain.integrand.program.jumps or (has_second_order and asked == "auto")
    valuation = pricer.value(replace(setup, conditional=True)) if conditional else plain
    if _has_narrow_factor(valuation.paths):
        setup = replace(setup, pre_integration=False)
        valuation = pricer.value(replace(setup, conditional=True))
    setup = replace(setup, conditional=valuation.integrand.conditioned)
    paths, jumps = valuation.paths, valuation.integrand.program.jumps
    # Near a random variance of 0, a hedge's error has derivatives as noisy as the payoff's own.
    is_random = isinstance(paths, EquityPaths) and paths.process.volatility_factors()
    setup = replace(setup, hedging=not is_random)

    missing = missing_for_density(paths, every_step=asked == "likelihood_ratio")
    if uses_weights and missing:
        raise Refusal(f"{asked} needs {missing}. Use adjoint, which supports every model", "method")
    if is_auto := asked == "auto":
        # Weights have no bias at a jump, but under a stochastic volatility they are noisy.
        uses_weights = jumps and not (missing or smoothing or with_sensitivities)
        uses_weights &= setup.scheme.lognormal
        uses_weights &= not _matches_moments(simulation)
        if uses_weights and _first_date_is_early(pricer, paths):
            uses_weights = _will_be_hedged(valuation, simulation)
        asked = "malliavin" if uses_weights else "adjoint"
        # Weights pin the prices, and would move a common factor across the payoff's kinks.
        setup = replace(setup, pre_integration=setup.pre_integration and not uses_weights)
    smoothing_bias = 0.0
    if jumps and (with_sensitivities or not uses_weights):
        width, smoothing_bias = _smoothing(pricer, paths, smoothing)
        setup = replace(setup, smoothing=width)
    elif smoothing:
        message = "is given, but no jump needs smoothing under this method. Leave it out"
        raise Refusal(message, "smoothing")

    all_end_in_formulas = len(pricer.timeline.final_intervals) == len(pricer.positions)
    all_end_in_formulas &= not paths.has_early_kinks
    is_smooth = uses_weights or (setup.conditional and all_end_in_formulas and not jumps)
    is_smooth &= not (is_monitored or paths.grid.is_discretised)
    is_smooth |= all(position.product.linear_flows() for position in pricer.positions)
    has_boundary = any(len(option.dates.times) > 1 for option in pricer.exercisable)
    crosses_boundary = has_boundary and not uses_weights
    sizes = choose_bump_sizes(
        pricer, paths, bumps, is_smooth=is_smooth, crosses_boundary=crosses_boundary
    )
    if asked == "malliavin" and paths.grid.is_discretised:
        # Vega's weight jumps where a local volatility has a kink, so a small bump would be noisy.
        sizes = replace(sizes, first=sizes.first | {"vega": sizes.second["vega"]})
    uses_score = uses_weights and isinstance(paths, EquityPaths) and has_score(paths)
    uses_score &= not has_bumps
    mixes_gamma = is_auto and not (jumps or _matches_moments(simulation))
    mixes_gamma = mixes_gamma and "gamma" in greeks and has_mixed_gamma(pricer, paths)
    mixes_gamma = mixes_gamma and not _first_date_is_early(pricer, paths)
    method = GreekMethod(
        greeks, asked, with_sensitivities, setup, sizes, smoothing_bias, uses_score, mixes_gamma
    )
    _check_bumps(method, bumps, paths)
    if "theta" in greeks and not any(p.product.last_payment > SAME_TIME for p in pricer.positions):
        raise Refusal("theta is undefined for a product that expires today", "greeks")
    return method


def _has_narrow_factor(paths: Paths[Any]) -> bool:
    if not (isinstance(paths, EquityPaths) and paths.pre_integrated):
        return False
    moves = paths.process.common_moves
    return moves is not None and moves.share < _LEAST_COMMON_SHARE


def _first_date_is_early(pricer: Pricer, paths: Paths[Any]) -> bool:
    """Whether prices are observed long before any kink, as a daily barrier's are. The variance of
    weights goes as one over the first date, and that of smoothing follows the first kink."""
    dates = np.asarray(pricer.timeline.dates)
    first_kink = min(position.product.first_kink_time(paths) for position in pricer.positions)
    return bool(_EARLY_DATE * dates[dates > SAME_TIME].min(initial=np.inf) < first_kink < np.inf)


def _will_be_hedged(valuation: Valuation, simulation: Simulation) -> bool:
    """Whether hedges will take out nearly all that the weights multiply."""
    techniques = simulation.variance_reduction
    if isinstance(techniques, list):
        is_controlled = any(t.type == "control_variates" for t in techniques)
    else:
        trials, paths = Trials(valuation.integrand, ()), simulation.max_paths
        is_controlled = techniques == "auto" and trials.is_worthwhile(
            Design(), paths, CONTROLS_PATHS
        )
    return is_controlled and valuation.integrand.is_hedged


def _matches_moments(simulation: Simulation) -> bool:
    techniques = simulation.variance_reduction
    return isinstance(techniques, list) and any(t.type == "moment_matching" for t in techniques)


def choose_scheme(model: Model, simulation: Simulation, uses_weights: bool = False) -> Scheme:
    """The model's best scheme whose paths move smoothly with its numbers or, for likelihood-ratio
    weights, whose steps are lognormal. Any other is refused if it was asked for by name."""
    usual = model.scheme(simulation.scheme)
    suitable = [s for s in model.schemes if s.lognormal] if uses_weights else []
    suitable = suitable or [s for s in model.schemes if s.differentiable]
    if usual in suitable:
        return usual
    if simulation.scheme:
        fault = (
            "has no Gaussian step"
            if usual.differentiable
            else "branches or rejects, so its paths jump as the model moves"
        )
        raise Refusal(f"{usual.name} {fault}; use {suitable[0].name}", "simulation", "scheme")
    return suitable[0]


def _smoothing(pricer: Pricer, paths: Paths[Any], asked: float | None) -> tuple[float, float]:
    """The width over which jumps are smoothed, as a share of their level, and its relative bias.

    Smoothing over a width w adds w² to the log price's variance s², which moves a Greek by about
    w²/2s² of itself.
    """
    assert isinstance(paths, EquityPaths), "only equity products jump"
    levels = (paths.spots + paths.process.shift).value
    overall = max(float(paths.process.total_deviations.min()), 1e-4)
    first = max(float((sharpest_scales(pricer, paths) / levels).min()), 1e-4)
    width = asked or default_smoothing(overall, first)
    return width, 0.5 * (width / first) ** 2


def _check_bumps(method: GreekMethod, bumps: Bumps, paths: Paths[Any]) -> None:
    """Refuse a bump that would not be used, or that is too large."""
    used = {direction for greek in method.greeks for direction in method.differenced(greek)}
    for name, size in bumps:
        if size is not None and name not in used:
            message = f"is given, but {method.name} takes no difference along it here. Leave it out"
            raise Refusal(message, "bumps", name)
    if bumps.theta and bumps.theta > 0.5 * (step := paths.grid.first_fixed_time):
        raise Refusal(f"must be under half of the first step, {step:g}", "bumps", "theta")
    if bumps.vega and bumps.vega >= paths.model.volatility_level() > 0:
        raise Refusal("must be smaller than the volatility", "bumps", "vega")
    if bumps.delta and isinstance(paths, EquityPaths):
        lowest = float((paths.spots + paths.process.shift).value.min())
        if bumps.delta >= (limit := min(lowest, paths.monitor.barrier_distance)):
            message = f"must be under {limit:g}, the distance to zero or a barrier"
            raise Refusal(message, "bumps", "delta")
