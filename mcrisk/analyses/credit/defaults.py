"""The default simulator: from a tile's factors, who defaults and when."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from mcrisk.analyses.credit.latent import Latent, default_chances, tilt
from mcrisk.analyses.credit.thinning import thinned_defaults
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.normal import uniforms_to_normals
from mcrisk.numerics.streams import Stream
from mcrisk.schema.warning import JobWarning


@dataclass(frozen=True)
class Tilting:
    losses: Floats
    goals: Floats
    shares: Floats
    """For each path: the loss to aim at, and the chance of doing so."""


@dataclass(frozen=True)
class Defaults:
    """One row for each default, path after path."""

    paths: Integers
    entries: Integers
    times: Floats
    weights: Floats | float = 1.0
    shocks: Floats = field(default_factory=lambda: np.empty(0))
    """Each default's ε."""
    every_shock: Floats | None = None
    """`[path, obligor]`, if it was asked for."""


class DefaultModel(ABC):
    latent: Latent
    """The model itself or, if it has steps, a one-step one with the same default probabilities."""
    probabilities: Floats
    horizon: float
    step_lengths: Floats = np.ones(1)
    warnings: tuple[JobWarning, ...] = ()

    @abstractmethod
    def draw(
        self, factors: Floats, stream: Stream, tilting: Tilting | None, timed: bool
    ) -> Defaults:
        """From `factors[factor, step, path]`. Unless `timed`, times may be the horizon."""


class OneStep(DefaultModel):
    """Defaults at the horizon: Merton's model as it stands."""

    keeps_every_shock = False

    def __init__(self, latent: Latent, probabilities: Floats, horizon: float) -> None:
        self.latent, self.probabilities, self.horizon = latent, probabilities, horizon

    def _by_obligor(self, table: Floats) -> Floats:
        entries = self.latent.entries
        return table if table.shape[1] in (1, len(entries)) else table.take(entries, axis=1)

    def draw(
        self, factors: Floats, stream: Stream, tilting: Tilting | None, timed: bool
    ) -> Defaults:
        may_thin = not (tilting or self.keeps_every_shock)
        if may_thin and (few := thinned_defaults(self.latent, factors[:, 0], stream)):
            paths, entries, shocks = few
            return Defaults(paths, entries, np.full(len(paths), self.horizon), shocks=shocks)
        limits, size = self.latent.limits(factors[:, 0]), len(self.latent.entries)
        if tilting is not None:
            return self._tilted(limits, stream, tilting, timed)
        shocks = stream.normals(len(limits), size)
        found = np.flatnonzero(shocks < self._by_obligor(limits))
        return replace(self._listed(found), shocks=shocks.take(found), every_shock=shocks)

    def _listed(self, found: Integers) -> Defaults:
        size = len(self.latent.entries)
        paths = found // size
        entries = self.latent.entries.take(found - paths * size)
        return Defaults(paths, entries, np.full(len(found), self.horizon))

    def _tilted(self, limits: Floats, stream: Stream, tilting: Tilting, timed: bool) -> Defaults:
        """A path is tilted or not at random, and weighted by the mixture, so no weight is large."""
        width, chances = len(limits), default_chances(limits)
        drawn, out = np.empty_like(chances), np.empty((2, width))
        counts = self.latent.counts.astype(np.float64)
        tilt(chances, tilting.losses, counts, tilting.goals, drawn, out)
        thetas, cumulants = out
        untilted = stream.uniforms(width) >= tilting.shares
        drawn[untilted] = chances[untilted]
        uniforms = stream.uniforms(width, len(self.latent.entries))
        found = np.flatnonzero(uniforms < self._by_obligor(drawn))
        defaults = self._listed(found)
        loss = np.bincount(defaults.paths, tilting.losses[defaults.entries], width)
        ratios = np.exp(np.minimum(thetas * loss - cumulants, 700.0))
        defaults = replace(defaults, weights=1.0 / (1.0 - tilting.shares + tilting.shares * ratios))
        if not timed:
            return defaults
        # Tilting changes who defaults, not the law of ε given that.
        place = defaults.paths, defaults.entries
        shocks = _quantiles(uniforms.take(found) * chances[place] / drawn[place])
        if not self.keeps_every_shock:
            return replace(defaults, shocks=shocks)
        survival = self._by_obligor((1.0 - chances) / np.maximum(1.0 - drawn, 1e-300))
        every = -_quantiles((1.0 - uniforms) * survival)
        every.flat[found] = shocks
        return replace(defaults, shocks=shocks, every_shock=every)


def _quantiles(probabilities: Floats) -> Floats:
    values = probabilities.clip(1e-300, 1.0 - 2.0**-53)
    uniforms_to_normals(values.reshape(-1))
    return values
