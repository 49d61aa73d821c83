"""The cross-asset model's drivers, and the prices and covariances that follow from them.

The numeraire is the bank account of one currency. Any traded price, converted to that currency and
deflated, is then its value today times exp(G − ½·Var G), for a normal G with mean 0:

    a currency's bank account     G = Z(t), the sum of the x of the FX pairs that convert it
    its bond that matures at T    G = Z(t) − I(t) − B(T − t)·x(t), with its own short rate's x and I
    a share in that currency      G = Z(t) + the share's x

So no drift is ever written down. Convexity and quanto adjustments all come from Var G, and every
deflated price is a martingale by construction.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np
from numpy.polynomial.legendre import leggauss

from mcrisk.graph import Node, concatenate, constant, reshape, sparse_product
from mcrisk.graph.linear_recurrence import linear_recurrence
from mcrisk.models.cross_asset.bridge import MAX_NORMALS, Bridge, Resets
from mcrisk.models.cross_asset.gaussians import Gaussians, Term, bond_slopes, transitions
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.linear_algebra import correlation_root

MAX_REVERSION_IN_STEP = 6.0
"""The most that |a|·Δt may be. Up to it, the quadrature below is exact to rounding."""
_NODES, _WEIGHTS = leggauss(16)
_NEGLIGIBLE_VARIANCE = 1e-5
"""A share of what a step's increment of W leaves unexplained, which is itself a small part."""


def step_loadings(mean_reversions: Floats, lengths: Floats) -> Floats:
    """`[driver, step, 2, n]`: a step's noise in x and I, for σ = 1, on n standard normals.

    The noises are the integrals of e^(−au) and B(u) against dW, where u is the time left in the
    step. Both are expanded in functions that are orthonormal on the step, the first constant. Each
    function gives each driver one normal, and they are correlated as the drivers are. Two
    functions are exact for one mean reversion; others add a third only on long steps.
    """
    distinct, which = np.unique(mean_reversions, return_inverse=True)
    spans, step_of = np.unique(lengths, return_inverse=True)
    left, weights = 0.5 * spans[:, None] * (1.0 + _NODES), 0.5 * spans[:, None] * _WEIGHTS
    slopes = np.stack([bond_slopes(a, left) for a in distinct], axis=1)  # [span, reversion, node]
    means = (slopes * weights[:, None]).sum(axis=2, keepdims=True) / spans[:, None, None]
    centred = (slopes - means) * np.sqrt(weights[:, None])
    sizes = np.linalg.norm(centred, axis=2, keepdims=True)
    vectors, values, _ = np.linalg.svd(centred / sizes, full_matrices=False)
    kept = (values**2 > _NEGLIGIBLE_VARIANCE).any(axis=0)
    others = (vectors * np.copysign(values[:, None], vectors[:, :1]))[..., kept]
    others *= sizes / np.linalg.norm(others, axis=2, keepdims=True)  # own variances stay exact
    roots = np.sqrt(spans)[:, None, None]
    of_integral = np.concatenate([means * roots, others], axis=2)
    of_x = roots * np.eye(1, of_integral.shape[2]) - distinct[:, None] * of_integral  # 1 − a·B(u)
    return np.stack([of_x, of_integral], axis=2).swapaxes(0, 1)[which][:, step_of]


@dataclass(frozen=True, eq=False)
class CrossAssetModel:
    """The model on a grid of times. Methods take `dates`, which are positions in that grid."""

    times: Floats
    """Today, and the end of each step."""
    drivers: Sequence[str]
    """The currencies' short rates, the numeraire's first; then FX pairs and equities."""
    mean_reversions: Floats
    """`[currency]`. No other driver reverts."""
    sigmas: Sequence[Node]
    """Each driver's volatility, `[step]`."""
    correlation: Node
    conversions: Mapping[str, Mapping[str, float]]
    """For each currency: the pairs that convert it to the numeraire's, each with its power ±1."""
    resets: Mapping[str, Resets] = field(default_factory=dict)
    """By currency: all that `at_resets` will be asked for."""
    _covariances: dict[tuple[int, int], Node] = field(default_factory=dict)

    @property
    def rates(self) -> int:
        """How many of the drivers are short rates."""
        return len(self.mean_reversions)

    @property
    def correlation_is_singular(self) -> bool:
        """If so, the paths have no derivative by a correlation."""
        return correlation_root(self.correlation.value).shape[1] < len(self.drivers)

    def mean_reversion(self, driver: int) -> float:
        return float(self.mean_reversions[driver]) if driver < self.rates else 0.0

    @cached_property
    def loadings(self) -> Floats:
        """`step_loadings` of every driver. Only a short rate has an integral."""
        of_rates = step_loadings(self.mean_reversions, np.diff(self.times))
        loadings = np.zeros((len(self.drivers), *of_rates.shape[1:]))
        loadings[: self.rates] = of_rates
        loadings[self.rates :, :, 0, 0] = np.sqrt(np.diff(self.times))
        return loadings

    def transitions(self, driver: int) -> Floats:
        """`[date, 2, 2]`: from the driver's (x, I) on the date before."""
        return transitions(self.mean_reversion(driver), np.diff(self.times, prepend=0.0))

    # The G of each price.

    def state(self, name: str, dates: Integers) -> Gaussians:
        """A driver's x."""
        return Gaussians.of(self.drivers.index(name), dates, 1.0)

    def slopes(self, currency: str, terms: Floats) -> Floats:
        """B(τ) of a currency."""
        return bond_slopes(self.mean_reversion(self.drivers.index(currency)), terms)

    def bank_account(self, currency: str, dates: Integers) -> Gaussians:
        legs = self.conversions[currency].items()
        return sum((self.state(pair, dates) * power for pair, power in legs), Gaussians(len(dates)))

    def cash(self, currency: str, dates: Integers) -> Gaussians:
        """Of a payment on the date itself."""
        integral = Gaussians.of(self.drivers.index(currency), dates, 0.0, 1.0)
        return self.bank_account(currency, dates) - integral

    def bond(self, currency: str, dates: Integers, maturities: Floats) -> Gaussians:
        slopes = self.slopes(currency, maturities - self.times[dates])
        return self.cash(currency, dates) - self.state(currency, dates) * slopes

    def share(self, name: str, currency: str, dates: Integers) -> Gaussians:
        return self.bank_account(currency, dates) + self.state(name, dates)

    # Between the steps.

    @cached_property
    def bridges(self) -> dict[int, Bridge]:
        """By the currency's driver."""
        drivers = {self.drivers.index(name): resets for name, resets in self.resets.items()}
        return {d: Bridge(self.mean_reversion(d), self.times, drivers[d]) for d in sorted(drivers)}

    def first_residual(self, driver: int) -> int:
        """A bridge's normals, times σ, are numbered as further drivers, from this one on. Each has
        an x at the end of each step, which is independent of everything else."""
        return len(self.drivers) + MAX_NORMALS * driver

    def at_resets(self, currency: str, resets: Resets) -> Gaussians:
        """The x or the I that each of some of the currency's resets reads."""
        driver = self.drivers.index(currency)
        return self.bridges[driver].read(resets, driver, self.first_residual(driver))

    # Covariances.

    def variance(self, gaussians: Gaussians) -> Node:
        return self.covariance(gaussians, gaussians)

    def covariance(self, first: Gaussians, second: Gaussians) -> Node:
        """Of each variable of one array with the same variable of the other."""
        starts: dict[tuple[int, int], int] = {}
        entries: list[tuple[Floats, Integers, Integers]] = []
        for pair in product(first.terms, second.terms):
            one, other = sorted(pair, key=lambda term: term.driver)
            is_residual = other.driver >= len(self.drivers)
            if is_residual and one.driver != other.driver:
                continue
            dates = np.minimum(one.dates, other.dates)
            left, right = self._seen_from(one, dates), self._seen_from(other, dates)
            weights = (left[:, :, None] * right[:, None, :]).reshape(-1, 4)
            if is_residual:
                weights[one.dates != other.dates] = 0.0
            start = starts.setdefault((one.driver, other.driver), 4 * len(self.times) * len(starts))
            rows, cells = np.nonzero(weights)
            entries.append((weights[rows, cells], rows, start + 4 * dates[rows] + cells))
        if not entries:
            return constant(np.zeros(first.size))
        tables = concatenate([self._state_covariances(*pair) for pair in starts])
        weights, rows, cells = map(np.concatenate, zip(*entries, strict=True))
        return sparse_product(weights, rows, cells, tables, first.size)

    def _seen_from(self, term: Term, dates: Integers) -> Floats:
        """The loadings of a term's conditional mean on the state at these earlier dates."""
        if (dates == term.dates).all():
            return term.loadings
        reversion = self.mean_reversion(term.driver)
        slopes = bond_slopes(reversion, self.times[term.dates] - self.times[dates])
        on_x, on_integral = term.loadings.T
        return np.stack([on_x * (1.0 - reversion * slopes) + on_integral * slopes, on_integral], 1)

    def _state_covariances(self, one: int, other: int) -> Node:
        """`[date, 2, 2]`, flattened: of one driver's (x, I) with another's."""
        if (one, other) not in self._covariances:
            count = len(self.times)
            if one >= len(self.drivers):
                sigma = self.sigmas[(one - len(self.drivers)) // MAX_NORMALS]
                table = concatenate([[0.0], sigma * sigma])[:, None] * np.eye(1, 4)
            else:
                unit = (self.loadings[one] @ self.loadings[other].swapaxes(1, 2)).reshape(-1, 4)
                scales = self.sigmas[one] * self.sigmas[other] * self.correlation[one, other]
                added = concatenate([np.zeros((1, 4)), scales[:, None] * unit])
                both = np.einsum("nik,njl->nijkl", self.transitions(one), self.transitions(other))
                table = linear_recurrence(both.reshape(count, 4, 4), added)
            self._covariances[one, other] = reshape(table, 4 * count)
        return self._covariances[one, other]
