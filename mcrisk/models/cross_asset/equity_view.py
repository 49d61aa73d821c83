"""Some equities or FX pairs of the cross-asset model, as the equity products expect to see them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.graph import Node, exp, gather, log, sqrt, stack
from mcrisk.marketdata.quotes.underlying import Underlying
from mcrisk.models.cross_asset.gaussians import Gaussians
from mcrisk.models.cross_asset.model import CrossAssetModel
from mcrisk.models.cross_asset.paths import CrossAssetPaths
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.equity_model import EquityModel
from mcrisk.simulation.equity_process import EquityProcess
from mcrisk.simulation.scheme import Setup
from mcrisk.simulation.timeline import Timeline, positions

_SMALLEST_VARIANCE = 1e-300  # keeps a driver with no volatility from dividing by 0


def delivered_asset(
    model: CrossAssetModel, underlying: Underlying, dates: Integers, maturities: Floats
) -> Gaussians:
    """The G of one share, or of one unit of a pair's first currency, delivered at a maturity."""
    if foreign := underlying.quotes.foreign_currency:
        return model.bond(foreign, dates, maturities)
    return model.share(underlying.quotes.name, underlying.currency, dates)


class CrossAssetView(EquityPaths):
    """The paths of some underlyings that are priced in one currency, up to a timeline's horizon.

    A deflator also converts that currency to the numeraire's. `model` is a Black–Scholes model of
    the same underlyings. It gives no path: products read only its facts, and run pilots under it.
    """

    def __init__(
        self,
        paths: CrossAssetPaths,
        underlyings: Sequence[Underlying],
        log_exchange_rate: Node,
        model: EquityModel,
        timeline: Timeline,
        setup: Setup,
    ) -> None:
        self.whole, self.underlyings, self.log_exchange_rate = paths, underlyings, log_exchange_rate
        self.currency, times = underlyings[0].currency, paths.model.times
        timeline = replace(timeline, dates=times[times <= timeline.horizon + SAME_TIME])
        super().__init__(model, timeline, setup, paths.driver)
        assert len(self.times) == len(timeline.dates), "the model must hold the products' dates"

    def _new_process(self) -> "_ViewedProcess":
        return _ViewedProcess(self)

    def bonds(self, times: ArrayLike, maturities: Floats) -> Node:
        times, curve = np.broadcast_to(times, maturities.shape), self.underlyings[0]
        bonds = self.whole.model.bond(self.currency, positions(self.times, times), maturities)
        today = exp(curve.log_discounts(maturities) + self.log_exchange_rate)
        return self.whole.martingale(bonds) * today / self.deflators(times)

    def driving_normals(self, asset: int) -> Node:
        assert isinstance(self.process, _ViewedProcess)
        motion = self.whole.values(self.process.motions[asset])
        return (motion[1:] - motion[:-1]) / self.process.proxy_deviations()[asset]

    @cached_property
    def factor_normals(self) -> Node:
        """Those that move the prices, then the conversion's, then the short rate's."""
        model, steps = self.whole.model, len(self.step_lengths)
        others = [*model.conversions[self.currency], self.currency]
        return stack(
            [self.driving_normals(asset) for asset in range(len(self.underlyings))]
            + [self.whole.driving_normals(model.drivers.index(name))[:steps] for name in others]
        )

    def short_rates(self, times: Floats) -> list[Node]:
        """The x of each short rate that moves the underlyings' forwards, each `[time]`."""
        model, dates = self.whole.model, positions(self.times, times)
        currencies = frozenset().union(*(one.quotes.currencies for one in self.underlyings))
        rates = (model.state(currency, dates) for currency in sorted(currencies))
        return [self.whole.values(rate) for rate in rates if model.variance(rate).value.any()]


class _ViewedProcess(EquityProcess[EquityModel]):
    """A price is its forward times the ratio of two martingales: the asset's and cash's."""

    def __init__(self, view: CrossAssetView) -> None:
        super().__init__(view.grid, view.parameters, view.driver)
        self._view, self._whole, self._dates = view, view.whole, np.arange(len(view.times))
        model = view.whole.model
        self._cash = model.cash(view.currency, self._dates)
        self._assets = [
            delivered_asset(model, u, self._dates, self.times) for u in view.underlyings
        ]
        self.motions = [
            replace(price, terms=tuple(t for t in price.terms if t.driver >= model.rates))
            for price in (asset - self._cash for asset in self._assets)
        ]
        """Each log price's ∫σ dW, which leaves out the short rates."""

    @cached_property
    def spots(self) -> Node:
        return stack([underlying.spot for underlying in self._view.underlyings])

    @cached_property
    def _deflators(self) -> Node:
        today = self._view.underlyings[0].log_discounts(self.times) + self._view.log_exchange_rate
        return self._whole.martingale(self._cash) * exp(today)

    def deflators(self, times: Floats) -> Node:
        return gather(self._deflators, positions(self.times, times))

    def growth(self, times: Floats) -> Node:
        return stack([u.forward(times) / u.spot for u in self._view.underlyings])

    @property
    def step_carry(self) -> Node:
        logs = log(self.growth(self.times))
        return logs[:, 1:] - logs[:, :-1]

    def forwards(self, times: Floats) -> Node | None:
        """With random rates, a price's mean is not its forward."""
        return None

    def _simulate(self) -> Node:
        variance, prices = self._whole.model.variance, []
        for underlying, asset in zip(self._view.underlyings, self._assets, strict=True):
            means = log(underlying.forward(self.times)) + 0.5 * (
                variance(self._cash) - variance(asset)
            )
            prices.append(exp(self._whole.values(asset - self._cash, means)))
        return stack(prices)

    @cached_property
    def _step_variances(self) -> Node:
        totals = stack([self._whole.model.variance(motion) for motion in self.motions])
        return totals[:, 1:] - totals[:, :-1] + _SMALLEST_VARIANCE

    def proxy_deviations(self) -> Node:
        return sqrt(self._step_variances)

    def variances(self, first: int, times: Floats) -> Node:
        """The times are successive ones of the grid."""
        start = int(positions(self.times, times[0]))
        return self._step_variances[:, start : start + len(times) - 1]
