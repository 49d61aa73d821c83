"""Black and Cox's (1976) model: a firm defaults when its asset value first touches a barrier.

Asset values are simulated exactly at the ends of each step. Between them a Brownian bridge gives
the probability and the time of a crossing, so each firm's default time is exact at any step size.
Only the dependence between firms' crossings within one step is approximate.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcrisk.analyses.credit.factor_model import FactorModel, normal_probabilities
from mcrisk.analyses.credit.stepped import SteppedDefaults
from mcrisk.analytic.first_passage import probability_of_passage
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.streams import Stream
from mcrisk.schema.warning import JobWarning

_STEPS_PER_YEAR = 24
"""By default."""
_MIN_STEPS = 12
"""By default, however short the horizon: the bias depends on the number of steps."""
_FEW_STEPS = 4
"""Fewer are warned of. Even one step gave the tails of 2 and of 30 firms to within 1%."""
_NEGLIGIBLE_EXPONENT = 30.0
"""A crossing whose probability is below e⁻³⁰, or 1e-13, is not drawn."""
_LINEAR_SHARE = 0.75
"""Where two Brownian bridges have correlation ρ, the normal scores of their minima have about
0.75·ρ + 0.25·ρ². The share was fitted to simulated bridges, for ρ from 0.3 to 0.9."""


class Firms(NamedTuple):
    """Each group's firm, in units of its own volatility, against a default level of 0."""

    distances: Floats
    """ln(asset value/today's barrier)/volatility."""
    drifts: Floats
    """Of that distance, per year."""

    @classmethod
    def of(
        cls,
        values: Floats,
        volatilities: Floats,
        drifts: Floats,
        debts: Floats,
        barrier_growth: float,
        horizon: float,
    ) -> "Firms":
        """For a barrier of debt·exp(−barrier_growth·(horizon − t))."""
        distances = (np.log(values / debts) + barrier_growth * horizon) / volatilities
        return cls(distances, (drifts - barrier_growth) / volatilities - 0.5 * volatilities)


def step_count(horizon: float, steps_per_year: int | None) -> int:
    """How many equal steps lead to the horizon."""
    steps = math.ceil(horizon * (steps_per_year or _STEPS_PER_YEAR) - 1e-9)
    return max(steps, 1 if steps_per_year else _MIN_STEPS)


class BlackCoxDefaults(SteppedDefaults):
    """Default times as the first passages of correlated asset values."""

    def __init__(
        self, counts: Integers, loadings: Floats, firms: Firms, horizon: float, steps: int
    ) -> None:
        probabilities = probability_of_passage(firms.distances, firms.drifts, horizon).value
        super().__init__(counts, loadings, probabilities, horizon)
        self._firms, self.step_lengths = firms, np.full(steps, horizon / steps)
        common_variances = (loadings**2).sum(axis=1, keepdims=True)
        shrunk = loadings * np.sqrt(_LINEAR_SHARE + (1.0 - _LINEAR_SHARE) * common_variances)
        self._bridges = FactorModel(counts, shrunk, self.factor_model.thresholds)
        """The Gaussian copula of the firms' minima within a step."""
        if steps < _FEW_STEPS and counts.sum() > 1 and loadings.any():
            message = (
                f"With so few time steps ({steps}), how firms default together within a step is "
                "approximate, and that bias is not in the intervals. Leave "
                f"simulation.steps_per_year out, or raise it to give {_FEW_STEPS} steps or more."
            )
            self.warnings = (JobWarning("first_passage_steps", message),)

    def _set_default_times(self, times: Floats, shocks: Iterator[Floats], stream: Stream) -> None:
        groups, length = self.factor_model.groups, float(self.step_lengths[0])
        drifts = self._firms.drifts[groups] * length
        before = np.tile(self._firms.distances[groups], (len(times), 1))
        for step, shock in enumerate(shocks):
            after = before + drifts + math.sqrt(length) * shock
            # A bridge from a to b touches 0 with the probability exp(−2ab/length), 1 if b ≤ 0.
            exponents = before * after * (2.0 / length)
            near = np.flatnonzero((exponents < _NEGLIGIBLE_EXPONENT) & (times == np.inf))
            chances = np.exp(-np.maximum(exponents.take(near), 0.0))
            crossed = near[self._bridge_uniforms(near, len(times), stream) <= chances]
            shares = _crossing_shares(before.take(crossed), after.take(crossed), length, stream)
            times.flat[crossed] = length * (step + shares)
            before = after

    def _bridge_uniforms(self, cells: Integers, width: int, stream: Stream) -> Floats:
        """A uniform for each flat index into `[path, obligor]`, correlated within a path."""
        model = self._bridges
        paths = cells // len(model.groups)
        groups = model.groups.take(cells - paths * len(model.groups))
        common = stream.normals(width, model.factor_count) @ model.loadings.T
        own = model.idiosyncratic.take(groups) * stream.normals(len(cells))
        return normal_probabilities(common.take(paths * len(model.counts) + groups) + own)


def _crossing_shares(before: Floats, after: Floats, length: float, stream: Stream) -> Floats:
    """When a Brownian bridge that touches 0 first does so, as a share of the step.

    For a bridge from a to b the share is Y/(1 + Y), where Y is inverse Gaussian with mean a/|b| and
    shape a²/length. Y is drawn as the mean times or over a ratio, by Michael, Schucany and Haas's
    (1976) method.
    """
    after = np.abs(after)
    w = stream.normals(len(before)) ** 2 * (0.5 * length) / np.maximum(before * after, 1e-100)
    ratios = 1.0 + w + np.sqrt(w * (w + 2.0))
    is_early = stream.uniforms(len(before)) * (1.0 + ratios) < ratios
    return before / (before + after * np.where(is_early, ratios, 1.0 / ratios))
