"""Products with no closed form: each is revalued on a table of its asset's moves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from mcrisk.analyses.var.holdings import Leg
from mcrisk.montecarlo.estimation.batching import floor_power
from mcrisk.numerics.arrays import Floats
from mcrisk.products.european import Vanilla
from mcrisk.products.lookback import Lookback
from mcrisk.schema.errors import Refusal, within
from mcrisk.schema.fields import SAME_TIME
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.product import Product
from mcrisk.valuation.future_values.lattice_values import lattice_values
from mcrisk.valuation.future_values.shocked_model import ShockedBlackScholes
from mcrisk.valuation.future_values.simulated_values import MAX_NORMALS, MIN_PATHS, SimulatedValues
from mcrisk.valuation.future_values.value_curve import USUAL_MOVES, Revaluation, ValueCurve

MAX_PRODUCTS = 500
"""Different ones. All are tabulated before the first scenario."""
_MAX_SECONDS = 120.0
"""Of the inner paths of all of them, by the cost model."""
_SECONDS_EACH, _SECONDS_IN_ALL = 2.0, 10.0
"""What the inner paths take by default, if their fewest allow it."""
_LEAST_SECONDS = 0.06
"""What a lattice's table takes, or that of the fewest paths."""
_MOST_PATHS, _MOST_PATHS_WITH_JUMPS = 2**16, 2**18
"""By default. The first leave a continuous payoff with an error far below the usual target."""
_AN_INSTANT = 1e-8
"""In years: the horizon of a shock that gives today's delta and gamma."""
_GREEK_BUMP = 0.5
"""In deviations of the price over the horizon. A simulated gamma needs a wide bump."""
_BUMP_RANGE = (1e-3, 0.05)
_BARRIER_REACH = 3.0
"""In deviations over the horizon. A barrier further off is touched on under 0.3% of paths."""


@dataclass(frozen=True)
class TabulatedProduct:
    """One unit of a product on one of the portfolio's assets."""

    leg: Leg
    """The first that holds it."""
    model: ShockedBlackScholes
    deviation: float
    """Of the asset's log return over the horizon."""

    @property
    def product(self) -> Product[Any]:
        return self.leg.position.product

    @cached_property
    def simulation(self) -> SimulatedValues | None:
        """None for a vanilla, which takes a lattice."""
        with within(*self.leg.position.location):
            self.product.check(self.model)
            if isinstance(self.product, Vanilla):
                if self.product.exercise != "american":
                    self.product.bermudan_dates(self.product.maturity)  # checks their number
                return None
            return SimulatedValues(self.product, self.model, [_AN_INSTANT, self.model.horizon])

    def seconds(self, paths: int) -> float:
        """What a table on this many inner paths takes."""
        nanoseconds = self.simulation.workload.nanoseconds if self.simulation else 0.0
        return 1e-9 * nanoseconds * paths * USUAL_MOVES

    def curve(self, paths: int, seed: int, in_full: bool) -> ValueCurve:
        """Its gain over the horizon: `in_full`, or by its delta, gamma and time decay."""
        product, horizon = self.product, self.model.horizon
        at_horizon: Callable[[float], Revaluation]
        if isinstance(product, Vanilla):
            at_horizon = partial(lattice_values, product, self.model)
        else:
            assert self.simulation is not None
            at_horizon = self.simulation.on_paths((seed, "inner paths"), paths)
        revalue = at_horizon(horizon)
        if not in_full and product.last_payment > horizon:
            bump = float(np.clip(_GREEK_BUMP * self.deviation, *_BUMP_RANGE))
            revalue = _parabola(revalue(np.ones(1)), at_horizon(_AN_INSTANT), bump)
        return ValueCurve.of(at_horizon(0.0)(np.ones(1)), revalue, self.deviation)

    def warnings(self) -> Iterator[JobWarning]:
        """The product's own, and that it depends on the price's path within the horizon."""
        if not self.simulation:
            return
        place = ".".join(map(str, self.leg.position.location))
        for warning in self.simulation.warnings:
            yield JobWarning(warning.code, f"{place}: {warning.message}")
        timeline, horizon = self.product.timeline(), self.model.horizon
        dates, barriers = np.asarray(timeline.dates), np.asarray(timeline.barriers)
        distances = np.abs(np.log(barriers[barriers > 0] / self.model.spot))
        is_watched = isinstance(self.product, Lookback) and timeline.monitored_until > 0
        if (
            ((dates > SAME_TIME) & (dates < horizon - SAME_TIME)).any()
            or (distances < _BARRIER_REACH * self.deviation).any()
            or is_watched
        ):
            yield JobWarning(
                "observed_within_horizon",
                f"{place} depends on the price's path within the horizon. In each scenario the "
                "price moves at once and then rests, so every fixing up to the horizon is at the "
                "horizon's price, and a level that the price would touch and leave is missed.",
            )


def table_seconds(products: int, inner_paths: int | None) -> float:
    """Roughly what the tables of this many products take, before any graph is built."""
    of_paths = min(_SECONDS_EACH * products, _SECONDS_IN_ALL)
    if inner_paths:
        of_paths = min(_SECONDS_EACH * products * inner_paths / _MOST_PATHS, _MAX_SECONDS)
    return of_paths + _LEAST_SECONDS * products


def inner_path_counts(products: Sequence[TabulatedProduct], asked: int | None) -> list[int]:
    """Each product's number of inner paths, or a `Refusal` if they would take too long."""
    simulated = sum(product.simulation is not None for product in products)
    if asked and not simulated:
        raise Refusal("has no use, since no product is simulated; leave it out", "inner_paths")
    counts = []
    for product in products:
        if not product.simulation:
            counts.append(0)
            continue
        most = MAX_NORMALS // product.simulation.dimensions
        if most < (asked or MIN_PATHS):
            raise Refusal(
                f"takes {product.simulation.dimensions:,} normals on each of "
                f"{asked or MIN_PATHS:,} inner paths, and the limit is {MAX_NORMALS:,} in all; "
                "use fewer dates or paths",
                *product.leg.position.location,
            )
        affordable = min(_SECONDS_EACH, _SECONDS_IN_ALL / simulated) / product.seconds(1)
        useful = _MOST_PATHS_WITH_JUMPS if product.simulation.jumps else _MOST_PATHS
        counts.append(asked or floor_power(max(min(affordable, most, useful), MIN_PATHS)))
    seconds = sum(product.seconds(count) for product, count in zip(products, counts, strict=True))
    if seconds > _MAX_SECONDS:
        raise Refusal(
            f"would take about {seconds:,.0f} s of inner paths, and the limit is {_MAX_SECONDS:g}; "
            "hold fewer products or dates, or lower inner_paths",
            "positions",
        )
    return counts


def _parabola(unmoved: Floats, instant: Revaluation, bump: float) -> Revaluation:
    """The value at today's price, plus the gain by delta and gamma, from central differences."""
    down, level, up = instant(1.0 + bump * np.array([-1.0, 0.0, 1.0])).T[..., None]
    delta, gamma = (up - down) / (2.0 * bump), (up - 2.0 * level + down) / bump**2
    return lambda growths: unmoved + (growths - 1.0) * (delta + 0.5 * gamma * (growths - 1.0))
