"""Fitting a sector mixture to a loss, by the cross-entropy method.

The ideal importance density of the factors is their own density times the tail bound. Each round
draws from the mixture so far, weights the draws toward that ideal, and refits the mixture to them
by one step of expectation-maximisation. No obligor is simulated.
"""

from typing import NamedTuple

import numpy as np

from mcrisk.analyses.credit.modes import NEGLIGIBLE_LOG_RATIO, TailBound, find_modes
from mcrisk.analyses.credit.sector_mixture import SectorDensity, SectorMixture
from mcrisk.graph.interruption import checkpoint
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.linear_algebra import principal_components
from mcrisk.numerics.streams import Stream

_MAX_SECTORS = 256
"""The largest directions of the loadings are sectors; along the rest only the mean is fitted."""
_SMALLEST_SECTOR = 0.1
"""In obligors' variances. A direction that explains less cannot fail by itself."""
_ROTATION_STEPS = 100
_ROTATION_TOLERANCE = 1e-7
"""The search for the sectors stops when a step gains less than this share."""

_BASE_GROUPS = 200
_GROUPS_PER_SECTOR = 8
"""A portfolio of more groups than these make together is fitted on a sample of them."""
_MULTI_PERIOD_GROUPS = 4
"""For each sector and one more, where a group's default probability takes a recursion."""
_DRAWS_PER_SECTOR = 100
_DRAWS = (1024, 8192)
"""The fewest and the most from each component in a round. The fit's noise grows with sectors."""
_MAX_ROUNDS = 16
"""A probability of 1e-30 takes about twelve."""
_FAIR_DRAWS = 12
_FAIR_ROUNDS = 6
"""A fit ends after two rounds that need no tempering or, as the best density of this form may
never be that good, after this many whose draws are worth `_FAIR_DRAWS` from the ideal one."""
_EFFECTIVE_SHARE = 0.15
"""Weights are tempered until they are worth this share of the draws, so that no step is wild."""
_PRIOR_DRAWS = 4.0
"""A state's last fit counts as this many draws, which steadies a state that few draws were in."""
_STRESS = 3.0
"""In standard deviations: where a stressed state starts, beyond the calm one."""
_MIN_DEVIATION = 0.75
"""Of a stressed state. Below √½ the weights could have an infinite variance."""
_SHARED_PROBABILITY = 0.1
"""This part of each state's probability is spread over all sectors, so that none drops out."""
_MIN_PROBABILITY = 0.01
"""Of each state, summed over the sectors."""
_MIN_MASS = 0.05
"""The least share of a component, in case its mass was underestimated."""
_SHIFT_ADVANTAGE = 1.5
"""A plain shift is kept unless its second moment is this many times the mixture's, since it is
cheaper and gains more from Sobol points."""
_BOUND_EXCESS = 4.0
"""About how many times the tail bound's mean exceeds the probability itself."""
_SAME_TAIL = 1.0
"""In its logarithm: a fit this near a wanted tail probability is used for it."""
_MAX_QUANTILE_FITS = 8
"""The log of the tail is nearly linear in the loss, so finding a quantile takes about four."""
_MAX_GROWTH = 4.0
"""Of the loss in one step of that search, since a slope between two near fits is mostly noise."""
_OPPOSED_LOADING = 0.3
"""A loading this large against its sector's largest makes a rise in the sector a stress too."""


def principal_sectors(bound: TailBound) -> Floats:
    """`[sector, common factor]`: orthonormal directions that span the loadings, largest first."""
    loadings = bound.model.loadings
    variances, vectors = principal_components((bound.model.counts * loadings.T) @ loadings)
    return vectors[:, variances > _SMALLEST_SECTOR][:, :_MAX_SECTORS].T


def _quartimax(loadings: Floats, weights: Floats) -> Floats:
    """The rotation that loads each group on as few factors as it can: the quartimax criterion.

    It maximises Σ weight·loading⁴, by replacing the rotation with the orthogonal factor of the
    gradient. It starts from the groups themselves, as principal components are often a saddle.
    """
    from scipy.linalg import qr  # slow to import, and only a simulation needs it

    rotation, last = qr(loadings.T, mode="economic", pivoting=True)[0], 0.0
    for _ in range(_ROTATION_STEPS):
        rotated = loadings @ rotation
        left, sizes, right = np.linalg.svd((weights * loadings.T) @ (rotated * rotated * rotated))
        rotation = left @ right
        if sizes.sum() <= last * (1.0 + _ROTATION_TOLERANCE):
            break
        last = sizes.sum()
    return rotation


class SectorFit(NamedTuple):
    """The components that reach one loss."""

    components: list[SectorDensity]
    masses: Floats
    """Their shares of the paths, which sum to 1."""
    converged: bool
    """Whether its draws ever came near the ideal density."""
    shift_suffices: bool
    """Whether a plain shift of the factors to the highest mode does about as well."""
    log_probability: float
    """Roughly, of a loss this large or larger."""


class _Draws(NamedTuple):
    """One round's draws, as `[component, draw]`. Densities are relative to the standard one."""

    factors: Floats
    """`[component, factor, draw]`."""
    log_bounds: Floats
    log_ideals: Floats
    """Of the ideal density, up to a constant."""
    log_densities: Floats
    """Of the mixture that they were drawn from."""
    shares: Floats
    """`[component]`: its probability in that mixture."""

    @property
    def log_weights(self) -> Floats:
        return self.log_ideals - self.log_densities

    def masses(self) -> Floats:
        """`[component]`: in proportion to how much of the ideal density it accounts for."""
        return self.shares * np.exp(self.log_weights - self.log_weights.max()).mean(axis=1)

    def log_integral(self, log_values: Floats) -> float:
        """ln of a function's mean under the standard density, from its log at each draw."""
        terms = log_values - self.log_densities + np.log(self.shares / log_values.shape[1])[:, None]
        return float(np.logaddexp.reduce(terms, axis=None))

    def efficiency(self, log_densities: Floats) -> float:
        """The share of draws from some density that would be effective for the ideal one."""
        second_moment = self.log_integral(2.0 * self.log_ideals - log_densities)
        return float(np.exp(2.0 * self.log_integral(self.log_ideals) - second_moment))


class SectorFitter:
    """Finds a portfolio's sectors, and fits densities over them."""

    def __init__(self, bound: TailBound, directions: Floats, exponent: float, seed: int) -> None:
        """`directions` span the sectors. The ideal density has the tail bound to this power."""
        model, self._exponent, self._seed = bound.model, exponent, seed
        self._fits: dict[float, SectorFit] = {}
        common = _quartimax(model.loadings @ directions.T, bound.exposures).T @ directions
        loadings = model.loadings @ common.T
        signs = np.where(bound.exposures @ loadings < 0, -1.0, 1.0)  # so that a fall is a loss
        loadings *= signs
        scale_factors = model.factor_count - common.shape[1]
        sectors = np.pad(common * signs[:, None], ((0, 0), (scale_factors, 0)))
        self._periods = bound.defaults.periods
        self.sectors: Floats = np.kron(sectors, np.eye(self._periods)).astype(np.float64)
        """`[sector, factor]`. With several periods, a sector in each one counts by itself."""
        is_two_sided = (loadings < -_OPPOSED_LOADING * loadings.max(axis=0)).any()
        self._offsets = _STRESS * np.array([0.0, -1.0, 1.0] if is_two_sided else [0.0, -1.0])
        by_sector = np.lexsort((model.thresholds, np.abs(loadings).argmax(axis=1)))
        groups = _BASE_GROUPS + _GROUPS_PER_SECTOR * len(common)
        if self._periods > 1:
            groups = _MULTI_PERIOD_GROUPS * (1 + len(common))
        self._bound = bound.sampled(by_sector, groups)
        self._draws = int(np.clip(_DRAWS_PER_SECTOR * len(self.sectors), *_DRAWS))

    def fit(self, loss: float) -> SectorFit:
        """The components for one target loss."""
        if loss not in self._fits:
            self._fits[loss] = self._fit(loss, Stream((self._seed, "sectors", float(loss).hex())))
        return self._fits[loss]

    def quantile(self, tail: float, guess: float, mean: float, highest: float) -> float:
        """Roughly the loss that is reached with a given probability, between `mean` and `highest`.

        It is found by the secant method on the log of the probabilities that the fits estimate.
        """
        wanted = np.log(tail)
        if not self._fits:
            self.fit(guess)
        for _ in range(_MAX_QUANTILE_FITS):
            known = {x: fit.log_probability for x, fit in self._fits.items()}
            loss = min(known, key=lambda x: abs(known[x] - wanted))
            if abs(known[loss] - wanted) < _SAME_TAIL:
                break
            known[mean] = 0.0
            below = max(x for x in known if known[x] > wanted)
            beyond = [x for x in known if x > below]
            other = min(beyond) if beyond else max(x for x in known if x < below)
            slope = min((known[other] - known[below]) / (other - below), -1e-100)
            farthest = highest if beyond else min(0.5 * (below + highest), _MAX_GROWTH * below)
            loss = min(below + (wanted - known[below]) / slope, farthest)
            self.fit(loss)
        return loss

    def _fit(self, loss: float, stream: Stream) -> SectorFit:
        """Start one component with all sectors calm, and others on the way to a common fall."""
        modes = [
            np.repeat(mode.factors, self._periods) / self._periods**0.5
            for mode in find_modes(self._bound, loss)
        ]
        components = [self._centred_on(start) for start in (0.0 * modes[0], 0.5 * modes[0], *modes)]
        masses, good_rounds, fair_rounds = np.full(len(components), 1.0 / len(components)), 0, 0
        for _ in range(_MAX_ROUNDS):
            draws = self._draw(SectorMixture.of(self.sectors, components, masses), loss, stream)
            weights = map(_tempered, draws.log_weights)
            components = list(map(self._refitted, components, draws.factors, weights))
            found, efficiency = draws.masses(), draws.efficiency(draws.log_densities)
            masses = _floored(found)
            good_rounds += efficiency > _EFFECTIVE_SHARE
            fair_rounds += efficiency * self._draws > _FAIR_DRAWS
            if good_rounds == 2 or fair_rounds == _FAIR_ROUNDS:
                break
        kept = np.flatnonzero(found > found.max() * np.exp(-NEGLIGIBLE_LOG_RATIO))
        of_shift = draws.efficiency(modes[0] @ draws.factors - 0.5 * modes[0] @ modes[0])
        return SectorFit(
            components=[components[i] for i in kept],
            masses=_floored(found[kept]),
            converged=fair_rounds > 0,
            shift_suffices=of_shift * _SHIFT_ADVANTAGE > efficiency,
            log_probability=draws.log_integral(draws.log_bounds) - np.log(_BOUND_EXCESS),
        )

    def _centred_on(self, point: Floats) -> SectorDensity:
        """A first density: calm at the point, with one sector stressed on every second draw."""
        positions = self.sectors @ point
        means = positions + self._offsets[:, None]
        probabilities = np.full_like(means, 0.5 / means[1:].size)
        probabilities[0] = 1.0 - probabilities[1:].sum(axis=0)
        return SectorDensity(
            shift=point - positions @ self.sectors,
            probabilities=probabilities,
            means=means,
            deviations=np.ones_like(means),
        )

    def _draw(self, mixture: SectorMixture, loss: float, stream: Stream) -> _Draws:
        """One round: as many draws from each component."""
        factors, log_bounds, log_densities = [], [], []
        for component in mixture.components:
            checkpoint()
            normals = stream.normals(self.sectors.shape[1], self._draws)
            factors.append(component.transform(normals, self.sectors, stream))
            log_bounds.append(self._bound.log_bounds(factors[-1], loss))
            log_densities.append(np.logaddexp.reduce(mixture.log_ratios(factors[-1])[:-1]))
        bounds, shares = np.array(log_bounds), np.array(mixture.probabilities)
        return _Draws(
            np.array(factors), bounds, self._exponent * bounds, np.array(log_densities), shares
        )

    def _refitted(self, old: SectorDensity, factors: Floats, weights: Floats) -> SectorDensity:
        """One step of expectation-maximisation. The weights sum to their effective number."""
        positions, count = self.sectors @ factors, weights.sum()
        ratios = old.state_ratios(positions)
        shares = ratios * (weights / ratios.sum(axis=0))
        offsets, draws = positions - old.means[..., None], shares.sum(axis=2)
        moves = (shares * offsets).sum(axis=2) / (draws + _PRIOR_DRAWS)
        squares = (shares * offsets * offsets).sum(axis=2) + _PRIOR_DRAWS * old.deviations**2
        variances = (squares / (draws + _PRIOR_DRAWS) - moves**2).clip(_MIN_DEVIATION**2, 1.0)
        variances[0] = 1.0
        probabilities = draws / count
        probabilities += _SHARED_PROBABILITY * (probabilities.mean(axis=1)[:, None] - probabilities)
        probabilities += _MIN_PROBABILITY / len(self.sectors)
        step = factors @ weights / count - old.shift
        step -= (self.sectors @ step) @ self.sectors
        # Among hundreds of weak factors a step is mostly noise, so it is shrunk (James and Stein).
        noise = (len(step) - len(self.sectors)) / count
        return SectorDensity(
            shift=old.shift + step * max(1.0 - noise / (step @ step + 1e-300), 0.0),
            probabilities=probabilities / probabilities.sum(axis=0),
            means=old.means + moves,
            deviations=np.sqrt(variances),
        )


def _floored(masses: Floats) -> Floats:
    """The masses as shares that sum to 1, none of them much below `_MIN_MASS`."""
    shares = np.maximum(masses / masses.sum(), _MIN_MASS)
    return shares / shares.sum()


def _tempered(log_weights: Floats) -> Floats:
    """The weights to the highest power, up to 1, that leaves enough of the draws effective.

    They are scaled to sum to their effective number, (Σw)²/Σw².
    """
    from scipy.optimize import brentq  # slow to import, and only a simulation needs it

    logs, wanted = log_weights - log_weights.max(), _EFFECTIVE_SHARE * len(log_weights)

    def scaled(power: float) -> Floats:
        weights = np.exp(power * logs)
        return weights * (weights.sum() / (weights @ weights))

    def surplus(power: float) -> float:
        return float(scaled(power).sum()) - wanted

    return scaled(1.0 if surplus(1.0) >= 0 else brentq(surplus, 0.0, 1.0, rtol=1e-2))
