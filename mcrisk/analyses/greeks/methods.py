"""Which estimator, scheme and treatment of jumps serve a request for Greeks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from mcrisk.analyses.greeks.reweighting import density_obstacle
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import SAME_TIME, Positive
from mcrisk.schema.simulation import Simulation
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.scheme import Scheme, Setup
from mcrisk.valuation.pricer import Pricer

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
"""What each Greek differentiates along."""

_SMOOTHING = 0.02
# Bumps as shares of a direction's scale. A central difference's bias is about a sixth of the
# share squared. A second difference over a kink has a variance of order one over the share.
_FIRST_BUMP, _SMOOTH_SECOND_BUMP, _SECOND_BUMP = 1e-3, 3e-3, 0.04


class Bumps(Spec):
    """The step of a central difference along each direction, in that direction's own unit."""

    delta: Positive | None = None
    """Of the spot, the rate or each forward. Gamma and vanna use it too."""
    vega: Positive | None = None
    """Of the volatility. Vanna and volga use it too."""
    rho: Positive | None = None
    """Of the zero rates."""
    theta: Positive | None = None
    """In years, and under half of the first time step."""


@dataclass(frozen=True)
class Recipe:
    greeks: Sequence[Greek]
    method: Method
    with_sensitivities: bool
    setup: Setup
    scales: dict[str, Floats]
    first_bumps: dict[str, Floats]
    second_bumps: dict[str, Floats]
    notes: list[JobWarning]

    @property
    def reweights(self) -> bool:
        return self.method in ("likelihood_ratio", "malliavin")

    @property
    def sweeps(self) -> bool:
        return self.method in ("adjoint", "pathwise")

    def differenced(self, greek: Greek) -> tuple[str, ...]:
        """The directions along which a Greek is a difference; a sweep gives the first for free."""
        directions = DIRECTIONS[greek]
        return directions[1:] if self.sweeps and greek != "theta" else directions

    def bump_sizes(self, greek: Greek) -> dict[str, Floats]:
        return self.second_bumps if len(DIRECTIONS[greek]) > 1 else self.first_bumps

    def relative_bias(self, greek: Greek) -> float:
        """The order of the bias that differencing leaves in a Greek."""
        shares = [self.bump_sizes(greek)[d] / self.scales[d] for d in self.differenced(greek)]
        return max((float(share.max()) ** 2 / 6 for share in shares), default=0.0)

    def narrowed(self, share: float, asked: Bumps) -> "Recipe":
        """With delta's scale, and its second bump unless that was `asked` for, cut to a share."""
        bump = self.second_bumps["delta"] * (1.0 if asked.delta else share)
        return replace(
            self,
            scales=self.scales | {"delta": share * self.scales["delta"]},
            second_bumps=self.second_bumps | {"delta": bump},
        )

    def describe(self, greek: Greek) -> str:
        if self.sweeps and self.differenced(greek):
            return "finite_difference" if greek == "theta" else f"difference of {self.method}"
        return self.method


def choose_recipe(
    pricer: Pricer,
    simulation: Simulation,
    greeks: Sequence[Greek],
    method: Method | Literal["auto"],
    with_sensitivities: bool,
    bumps: Bumps,
    smoothing: float | None,
) -> Recipe:
    reweights = method in ("likelihood_ratio", "malliavin")
    scheme, notes = choose_scheme(pricer, simulation, reweights)
    setup = Setup(scheme, simulation.steps_per_year)
    plain = pricer.value(setup)
    curved = any(len(DIRECTIONS[greek]) > 1 for greek in greeks)
    watched = pricer.timeline.monitored_until > 0
    if reweights:
        conditional = watched or (with_sensitivities and plain.integrand.program.jumps)
    else:
        conditional = plain.integrand.program.jumps or (curved and method == "auto")
    valuation = pricer.value(replace(setup, conditional=True)) if conditional else plain
    setup = replace(setup, conditional=valuation.integrand.conditioned)
    paths, jumps = valuation.paths, valuation.integrand.program.jumps

    obstacle = density_obstacle(paths)
    if reweights and obstacle:
        raise Refusal(f"{method} needs {obstacle}; adjoint serves every model", "method")
    if method == "auto":
        # Where a jump is left, weights have no bias; but they cost a valuation for each asset.
        unbiased = jumps and not (obstacle or smoothing or with_sensitivities)
        method = "malliavin" if unbiased and not _matches_moments(simulation) else "adjoint"
        reweights = method == "malliavin"
    if jumps and (with_sensitivities or not reweights):
        setup = replace(setup, smoothing=smoothing or _SMOOTHING * _relative_deviation(paths))
    elif smoothing:
        raise Refusal("is given, but no jump needs smoothing under this method", "smoothing")

    scales = _scales(pricer, paths)
    legs = pricer.timeline.final_intervals
    is_smooth = setup.conditional and not (jumps or watched) and len(legs) == len(pricer.positions)
    is_smooth |= reweights and not watched
    second = _SMOOTH_SECOND_BUMP if is_smooth and not paths.grid.is_discretised else _SECOND_BUMP
    second *= 2.0 if pricer.exercisable and not reweights else 1.0  # paths jump at the boundary
    chosen = {name: np.array([size]) for name, size in bumps if size is not None}
    recipe = Recipe(
        greeks,
        method,
        with_sensitivities,
        setup,
        scales,
        {name: _FIRST_BUMP * scale for name, scale in scales.items()} | chosen,
        {name: second * scale for name, scale in scales.items()} | chosen,
        notes,
    )
    _check_bumps(recipe, bumps, paths)
    if "theta" in greeks and not any(p.product.last_payment > SAME_TIME for p in pricer.positions):
        raise Refusal("theta is undefined for a product that expires today", "greeks")
    return recipe


def _matches_moments(simulation: Simulation) -> bool:
    techniques = simulation.variance_reduction
    return isinstance(techniques, list) and any(t.type == "moment_matching" for t in techniques)


def choose_scheme(
    pricer: Pricer, simulation: Simulation, reweights: bool = False
) -> tuple[Scheme, list[JobWarning]]:
    """One whose paths move smoothly with the model, and a note if it is not the usual one."""
    model = pricer.model
    usual = model.scheme(simulation.scheme)
    fitting = [s for s in model.schemes if s.lognormal] if reweights else []
    fitting = fitting or [s for s in model.schemes if s.differentiable]
    if usual in fitting:
        return usual, []
    lack = (
        "has no Gaussian step"
        if usual.differentiable
        else "branches or rejects, so its paths jump as the model moves"
    )
    if simulation.scheme:
        raise Refusal(f"{usual.name} {lack}; use {fitting[0].name}", "simulation", "scheme")
    return fitting[0], [
        JobWarning(
            "scheme_changed",
            f"The scheme is {fitting[0].name}, because a price's {usual.name} {lack}.",
        )
    ]


def _relative_deviation(paths: Paths[Any]) -> float:
    assert isinstance(paths, EquityPaths), "only equity products jump"
    return max(float(paths.process.total_deviations.min()), 1e-4)


def _scales(pricer: Pricer, paths: Paths[Any]) -> dict[str, Floats]:
    """For each direction, how far the model must move for the value to curve."""
    horizon = max(pricer.timeline.end, 1.0)
    first_step = paths.step_lengths[:1] if len(paths.step_lengths) else np.ones(1)
    return {
        "delta": paths.delta_scales(),
        "vega": np.array([max(0.5 * pricer.model.volatility_level(), 1e-4)]),
        "rho": np.array([0.1 / horizon]),
        "theta": first_step,
    }


def _check_bumps(recipe: Recipe, bumps: Bumps, paths: Paths[Any]) -> None:
    used = {direction for greek in recipe.greeks for direction in recipe.differenced(greek)}
    for name, size in bumps:
        if size is not None and name not in used:
            raise Refusal(
                f"is given, but {recipe.method} takes no difference along it here", "bumps", name
            )
    if bumps.theta and bumps.theta > 0.5 * (step := paths.grid.first_fixed_time):
        raise Refusal(f"must be under half of the first step, {step:g}", "bumps", "theta")
    if bumps.vega and bumps.vega >= paths.model.volatility_level() > 0:
        raise Refusal("must be smaller than the volatility", "bumps", "vega")
    if bumps.delta and isinstance(paths, EquityPaths):
        room = min(
            float((paths.spots + paths.process.shift).value.min()), paths.monitor.barrier_distance
        )
        if bumps.delta >= room:
            raise Refusal(
                f"must be under {room:g}, the distance to zero or a barrier", "bumps", "delta"
            )
