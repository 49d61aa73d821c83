"""Sampling a credit portfolio, with importance sampling toward its large losses.

Importance sampling has Glasserman and Li's (2005) two steps: the factors are drawn from a density
fitted to a target loss, and the default probabilities given the factors are tilted toward it.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mcrisk.analyses.credit.defaults import DefaultModel, Defaults, Detail, Tilting
from mcrisk.analyses.credit.modes import Mode, TailBound, find_modes
from mcrisk.analyses.credit.portfolio import NUMBERS_PER_OBLIGOR
from mcrisk.analyses.credit.sector_fit import SectorFitter, principal_sectors
from mcrisk.analyses.credit.sector_mixture import SectorMixture
from mcrisk.graph import Node, exp, reshape, total
from mcrisk.graph.pointwise import pointwise
from mcrisk.montecarlo.estimation.estimate import Estimate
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

AUTOMATIC_TECHNIQUES = ("importance", "sobol")
"""Those that `auto` chooses among."""
_MAX_TARGETS = 6
"""Each target takes paths from the others, and covers the losses near it too."""
_MAX_LISTED_SECTORS = 2
"""With so few sectors, a search from all sides finds every mode."""
_SEARCH_DIRECTIONS = 8
"""Around the plane of two sectors."""
_FACING_COSINE = 0.9
"""A search starts only along a direction that is this near some group's loadings."""
_MIN_MODE_MASS = 0.05
"""The least share of a mode beside the highest, as its height only roughly gives its mass."""
_BISECTIONS = 7
"""Of the log of a loss: they find a quantile to a few percent."""
_MIN_QUANTILE_SCORE = 0.1
"""A level at or below the median is taken as just above it."""
_UNRELIABLE_ERROR = 0.25
"""Relative. It is the error of 16 equal paths, too few to estimate the error itself."""

# The cost model's prices, in nanoseconds, for each obligor unless another unit is given.
_STEP_COST = 14.0
_SHOCK_COST = 5.0
_LOADING_COST = 0.1  # for each factor
_DEFAULT_COST = {Detail.WHO: 15.0, Detail.WHEN: 60.0, Detail.ALL_SHOCKS: 60.0}  # for each default
_TILT_COST = 40.0  # for each group
_SECTOR_STATE_COST = 8.0  # for each state of each sector of each component
_PATH_COST = 60.0  # for a path's factors and a few figures
_ROW_COST = 2.0  # for each row of figures
_THINNED_SHARE = 0.1
"""Where a smaller share of the obligors default, thinning is likely, and no shocks are drawn."""


class SamplingPlan(Record):
    """How a portfolio's paths are drawn."""

    design: Design
    """Where the modes are few, its density shifts the factors to each."""
    sector_mixture: SectorMixture | None = None
    """Where they are many, the importance density of the factors."""
    targets: list[float] = []
    """The loss that each component of the importance density aims at; none without importance."""
    factor_scale: float = 1.0
    """The deviation with which the factors are drawn: the importance density if conditioned."""
    converged: bool = True
    """Whether the sector mixture could be fitted to every target."""

    @property
    def techniques(self) -> list[str]:
        """The names of those in use."""
        return self.design.techniques + ["importance"] * bool(
            self.sector_mixture or self.factor_scale > 1
        )

    @property
    def plain_share(self) -> float:
        """Of the paths: those that are drawn as they would be without importance sampling."""
        if self.sector_mixture:
            return 1.0 - sum(self.sector_mixture.probabilities)
        return self.design.density[-1].probability if self.design.density else 1.0

    def with_plain_share(self, share: float) -> "SamplingPlan":
        """The same importance density, with the rest of the paths."""
        scale = (1.0 - share) / (1.0 - self.plain_share)
        if mixture := self.sector_mixture:
            probabilities = [scale * probability for probability in mixture.probabilities]
            return self.replace(sector_mixture=mixture.replace(probabilities=probabilities))
        assert self.design.density, "there is no importance sampling"
        *aimed, plain = self.design.density
        aimed = [part.replace(probability=scale * part.probability) for part in aimed]
        density = [*aimed, plain.replace(probability=share)]
        return self.replace(design=self.design.replace(density=density))

    def warnings(self, simulation: Simulation) -> list[JobWarning]:
        """Where importance sampling could not be fitted, or was asked for by name and not used."""
        if not self.converged:
            message = (
                "Importance sampling could not be fitted to this portfolio's tail, so its rarest "
                "figures may be too low, with intervals that are too narrow. Compare runs with "
                "different seeds, or describe the portfolio with fewer factors."
            )
            return [JobWarning("missed_modes", message)]
        chosen = simulation.variance_reduction
        is_named = isinstance(chosen, list) and any(t.type == "importance" for t in chosen)
        if self.targets or self.factor_scale > 1 or not is_named:
            return []
        message = (
            "No figure that was asked for depends on a rare loss, so importance was not used. "
            "Leave it out of simulation.variance_reduction."
        )
        return [JobWarning("technique_unused", message)]


def uneven_weights_warning(figure: str, estimate: Estimate) -> list[JobWarning]:
    """Where a rare figure's error is so large that a few weighted paths must be carrying it."""
    if estimate.std_error <= _UNRELIABLE_ERROR * estimate.value:
        return []
    message = (
        f"{figure} rests on a few heavily weighted paths, so it may be too low by more than its "
        "interval shows. Use more paths."
    )
    return [JobWarning("few_paths", message, figure, estimate.std_error)]


class Simulated(NamedTuple):
    """The nodes of a portfolio's simulation."""

    driver: Driver
    weights: Node
    figures: Node
    """`[figure]`, unweighted."""
    factors: Node
    """`[factor, step]`, before any sector mixture."""


PathFigures = Callable[[Floats, Defaults, Stream], Floats]
"""From `factors[factor, step, path]`, the defaults and a stream, to `[figure, path]`."""


class CreditSampler:
    """Plans the sampling of a default model, and puts its simulation on the graph."""

    def __init__(self, model: DefaultModel, losses: Floats, seed: int) -> None:
        """`losses` is what one default in each group loses, in the units of the targets."""
        self._model, self._losses, self._seed = model, losses, seed
        counts, nu = model.factor_model.counts, model.factor_model.degrees_of_freedom
        # How far each factor moves each group, by which Sobol's best coordinates are given out.
        influences = model.factor_model.loadings * np.sqrt(counts)[:, None]
        if nu:  # a threshold of about 3 moves by about 2/√ν with the scale's normal
            influences = np.column_stack([np.sqrt(counts) * 2.0 / nu**0.5, influences])
        self._layout = Layout(model.step_lengths, influences, 0)
        self.expected_loss = float(counts * model.probabilities @ losses)
        possible = losses[model.probabilities > 0]
        self.max_loss = float(counts[model.probabilities > 0] @ possible)
        """If every obligor that can default does."""
        # No finite tilt lifts the mean to the maximum itself.
        smallest = possible[possible > 0].min(initial=self.max_loss)
        self._max_target = self.max_loss - 0.5 * smallest

    @cached_property
    def _bound(self) -> TailBound:
        return TailBound.of(self._model, self._losses)

    @cached_property
    def _sectors(self) -> Floats:
        return principal_sectors(self._bound)

    @property
    def has_many_sectors(self) -> bool:
        """Whether the modes may be too many to list, so that a sector mixture is fitted."""
        most = _MAX_LISTED_SECTORS if self._model.periods == 1 else 0
        return len(self._sectors) > most

    @cached_property
    def _sector_fitter(self) -> SectorFitter:
        # The best density follows the root of a path's second moment. That is the bound itself
        # where defaults are tilted, and the bound's root where they are not.
        exponent = 1.0 if self._model.can_tilt else 0.5
        return SectorFitter(self._bound, self._sectors, exponent, self._seed)

    def rough_quantile(self, tail: float) -> float:
        """Roughly the loss that is reached with this probability.

        It is that whose mode is as high as a normal density is at the same tail probability. With
        many sectors one mode is too small a part of the whole, and that is only a first guess.
        """
        wanted = -0.5 * max(NormalDist().inv_cdf(1.0 - tail), _MIN_QUANTILE_SCORE) ** 2
        low, high = self.expected_loss, self._max_target
        for _ in range(_BISECTIONS if 0 < low < high else 0):
            middle = (low * high) ** 0.5
            is_beyond = find_modes(self._bound, middle)[0].log_height < wanted
            low, high = (low, middle) if is_beyond else (middle, high)
        if self.has_many_sectors and 0 < self.expected_loss < high:
            return self._sector_fitter.quantile(tail, high, self.expected_loss, self._max_target)
        return high

    def mode(self, loss: float) -> Mode:
        """The likeliest factors with which this loss is reached."""
        return find_modes(self._bound, min(loss, self._max_target))[0]

    def rough_probability(self, loss: float) -> float:
        """Of a loss this large or larger, from its mode's height. Too low with many sectors."""
        depth = -self.mode(loss).log_height
        return NormalDist().cdf(-((2.0 * max(depth, 0.0)) ** 0.5))

    def plan(
        self, techniques: Sequence[str], targets: Sequence[float], plain_share: float
    ) -> SamplingPlan:
        """The sampling under these techniques. Importance aims at the `targets`, the first above
        all, and leaves `plain_share` of the paths to the factors' own density."""
        design = design_for(techniques)
        if design.strata:
            influences = self._layout.loadings
            leading = principal_components(influences.T @ influences)[1][:, 0]
            design = design.replace(strata=Strata(direction=self._over_steps(leading).tolist()))
        rare = [
            min(x, self._max_target) for x in targets if self.expected_loss < x <= self.max_loss
        ]
        if "importance" not in techniques or not rare:
            return SamplingPlan(design=design)
        shares = {x: share * (1.0 - plain_share) for x, share in _shares_of_paths(rare).items()}
        if not self.has_many_sectors:
            return self._with_shifts(design, shares, plain_share, self._search_directions())
        fits = [self._sector_fitter.fit(target) for target in shares]
        if all(fit.converged and fit.shift_suffices for fit in fits):
            return self._with_shifts(design, shares, plain_share, [])
        return self._with_sector_mixture(design, shares)

    def _with_shifts(
        self,
        design: Design,
        shares: dict[float, float],
        plain_share: float,
        directions: list[Floats],
    ) -> SamplingPlan:
        """A plan that shifts the factors to each target's modes, sought along `directions` too."""
        components, targets = [], []
        for target, share in shares.items():
            modes = find_modes(self._bound, target, directions)
            masses = np.exp([mode.log_height - modes[0].log_height for mode in modes])
            masses = masses.clip(_MIN_MODE_MASS)
            for mass, mode in zip(masses / masses.sum(), modes, strict=True):
                components.append(Component.at(share * mass, self._over_steps(mode.factors)))
                targets.append(target)
        plain = components[0].replace(probability=plain_share, shift=0.0)
        return SamplingPlan(design=design.replace(density=[*components, plain]), targets=targets)

    def _search_directions(self) -> list[Floats]:
        """Unit vectors around the one or two sectors, where some group's loadings point."""
        sectors, loadings = self._sectors, self._bound.model.loadings
        angles = np.linspace(0, 2 * np.pi, _SEARCH_DIRECTIONS if len(sectors) > 1 else 2, False)
        around = np.column_stack([np.cos(angles), np.sin(angles)])[:, : len(sectors)] @ sectors
        facing = around @ loadings.T > _FACING_COSINE * np.linalg.norm(loadings, axis=1)
        return list(around[facing.any(axis=1)])

    def _with_sector_mixture(self, design: Design, shares: dict[float, float]) -> SamplingPlan:
        """A plan that draws the factors from densities fitted to each target."""
        fitter = self._sector_fitter
        fits = {target: fitter.fit(target) for target in shares}
        mixture = SectorMixture.of(
            fitter.sectors,
            [component for fit in fits.values() for component in fit.components],
            np.concatenate([shares[x] * fit.masses for x, fit in fits.items()]),
        )
        return SamplingPlan(
            design=design,
            sector_mixture=mixture,
            targets=[x for x, fit in fits.items() for _ in fit.components],
            converged=all(fit.converged for fit in fits.values()),
        )

    def _over_steps(self, move: Floats) -> Floats:
        """A move of the factors over the whole horizon, spread evenly over the time steps."""
        steps = self._layout.steps
        return Subspace(self._layout).project(np.repeat(move, steps)[:, None] / steps**0.5)[:, 0]

    def factors(self, plan: SamplingPlan) -> tuple[Driver, Node, Node]:
        """A new driver, its paths' weights, and the factors `[factor, step]` at their scale."""
        driver, scale = Driver(), plan.factor_scale
        normals = driver.increments(self._layout.step_lengths, self._layout.loadings)
        if scale == 1:
            return driver, driver.weights, normals
        squares = total(reshape(normals * normals, normals.size))
        ratios = exp(normals.size * np.log(scale) - 0.5 * (scale * scale - 1.0) * squares)
        return driver, driver.weights * ratios, scale * normals

    def simulate(
        self, plan: SamplingPlan, figures: PathFigures, count: int, detail: Detail
    ) -> Simulated:
        """The graph that draws the defaults under a plan, and makes `count` figures of them."""
        (driver, weights, normals), model = self.factors(plan), self._model

        def weights_and_figures(normals: Floats) -> Floats:
            # The obligors' own draws gain nothing from Sobol points, and are keyed by the tile.
            stream = Stream(("obligors", normals[0, 0, :4].tobytes().hex()))
            factors, weights, log_ratios = self._factors(plan, normals, stream)
            tilting = None if log_ratios is None else self._tilting(plan, log_ratios)
            defaults = model.draw(factors, stream, tilting, detail)
            rows = np.empty((count + 1, factors.shape[2]))
            rows[0], rows[1:] = weights * defaults.weights, figures(factors, defaults, stream)
            return rows

        row_cost = (self._path_nanoseconds(plan, detail) + _ROW_COST * count) / (count + 1)
        scratch_rows = NUMBERS_PER_OBLIGOR * len(model.factor_model.groups)
        rows = pointwise(weights_and_figures, normals, row_cost, (count + 1,), scratch_rows)
        return Simulated(driver, weights * rows[0], rows[1:], normals)

    def _factors(
        self, plan: SamplingPlan, normals: Floats, stream: Stream
    ) -> tuple[Floats, Floats | float, Floats | None]:
        """The factors, the weights that the driver's lack, and each importance component's
        ln(probability·density/standard density), which is None if defaults are not tilted."""
        steps, can_tilt = self._layout.steps, self._model.can_tilt
        if mixture := plan.sector_mixture:
            steps //= self._model.periods
            by_period = normals.reshape(-1, steps, normals.shape[2])
            before = by_period.sum(axis=1) / steps**0.5
            after = mixture.transform(before, stream)
            log_ratios = mixture.log_ratios(after)
            factors = (by_period + (after - before)[:, None] / steps**0.5).reshape(normals.shape)
            weights = np.exp(-np.logaddexp.reduce(log_ratios))
            return factors, weights, log_ratios if can_tilt else None
        if plan.design.density and can_tilt:
            shifts = Mixture(plan.design.density)
            return normals, 1.0, shifts.log_ratios(shifts.directions @ normals[:, 0])
        return normals, 1.0, None

    def _tilting(self, plan: SamplingPlan, log_ratios: Floats) -> Tilting:
        """Tilt each path toward the target of the component likeliest to have drawn its factors.

        It is tilted with the probability that a component with that target or a higher one drew
        them. Tilting the rest too would leave the losses between two targets to a few plain paths,
        and the nearer target's ES would come out low with a small error.
        """
        odds, targets = np.exp(log_ratios - log_ratios.max(axis=0)), np.array(plan.targets)
        chosen = targets[odds[:-1].argmax(axis=0)]
        reaching = (odds[:-1] * (targets[:, None] >= chosen)).sum(axis=0)
        return Tilting(self._losses, chosen, reaching / odds.sum(axis=0))

    @property
    def drawing_nanoseconds(self) -> float:
        """The cost model's price of one plain path with its default times."""
        return _PATH_COST + self._path_nanoseconds(SamplingPlan(design=Design()), Detail.WHEN)

    def _path_nanoseconds(self, plan: SamplingPlan, detail: Detail) -> float:
        """The cost model's price of drawing one path's defaults."""
        model, steps = self._model.factor_model, self._layout.steps
        defaulting = max(self.expected_loss, *plan.targets, 0.0) / max(self.max_loss, 1e-300)
        is_thinned = not plan.targets and defaulting < _THINNED_SHARE
        shocks = (
            (0.0 if is_thinned else _SHOCK_COST) if self._model.can_tilt else _STEP_COST * steps
        )
        each = shocks + _LOADING_COST * model.factor_count + _DEFAULT_COST[detail] * defaulting
        tilting = _TILT_COST * len(self._losses) if plan.targets else 0.0
        components = plan.sector_mixture.components if plan.sector_mixture else []
        sectors = _SECTOR_STATE_COST * sum(component.means.size for component in components)
        return len(model.groups) * each + tilting + sectors


def _shares_of_paths(targets: Sequence[float]) -> dict[float, float]:
    """Half of the paths for the first target, and half for an even selection of the others."""
    first, others = targets[0], sorted(set(targets) - {targets[0]})
    if not others:
        return {first: 1.0}
    places = sorted({round(place) for place in np.linspace(0, len(others) - 1, _MAX_TARGETS - 1)})
    return {first: 0.5} | {others[place]: 0.5 / len(places) for place in places}
