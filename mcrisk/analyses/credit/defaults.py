"""Default models: given the factors on a tile's paths, which obligors default, and when."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from mcrisk.analyses.credit.factor_model import FactorModel, normal_probabilities
from mcrisk.analyses.credit.thinning import thinned_defaults
from mcrisk.analyses.credit.tilting import tilt
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.normal import uniforms_to_normals
from mcrisk.numerics.streams import Stream
from mcrisk.schema.warning import JobWarning

INFINITE_THRESHOLD = 1e150
"""Stands for that of a certain default or survival. Its square is still finite."""
_LARGEST_EXPONENT = 700.0
"""Of a likelihood ratio, so that it stays finite. The weight is 0 to rounding long before."""


class Detail(IntEnum):
    """How much a caller needs to know of the defaults. Each level costs more than the last."""

    WHO = 0
    """Which obligors default by the horizon."""
    WHEN = 1
    """Their default times too."""
    ALL_SHOCKS = 2
    """The own shock of every obligor too, survivors included."""


@dataclass(frozen=True)
class Tilting:
    """Which paths have their default probabilities tilted, and toward what loss."""

    losses: Floats
    """`[group]`: what one default loses."""
    targets: Floats
    """`[path]`: the mean loss after the tilt."""
    probabilities: Floats
    """`[path]`: the probability that the path is tilted at all."""


@dataclass(frozen=True)
class Defaults:
    """The defaults on a tile's paths: one element for each, path after path."""

    paths: Integers
    groups: Integers
    times: Floats
    weights: Floats | float = 1.0
    """`[path]`: the likelihood ratio of any tilting."""
    shocks: Floats = field(default_factory=lambda: np.empty(0))
    """Each default's own shock ε."""
    all_shocks: Floats | None = None
    """`[path, obligor]`, under `Detail.ALL_SHOCKS`."""


class DefaultModel(ABC):
    """How a portfolio's obligors default by a horizon."""

    factor_model: FactorModel
    """The model itself or, if it takes time steps, a one-period one with the same probabilities."""
    probabilities: Floats
    """`[group]`: of default by the horizon."""
    horizon: float
    step_lengths: Floats = np.ones(1)
    """The factors are drawn once for each step."""
    warnings: tuple[JobWarning, ...] = ()
    can_tilt = False
    """Whether `draw` takes a `Tilting`."""
    periods = 1
    """How many equal parts of the horizon importance sampling moves the factors in separately."""

    def conditional_probabilities(
        self, factors: Floats, model: FactorModel, groups: Integers
    ) -> Floats:
        """`[path, group]`: the probabilities of default given `factors[factor·period, path]`.

        They only guide importance sampling, so may be approximate. `model` is the factor model of
        the chosen `groups`.
        """
        return normal_probabilities(model.shock_thresholds(factors))

    @abstractmethod
    def draw(
        self, factors: Floats, stream: Stream, tilting: Tilting | None, detail: Detail
    ) -> Defaults:
        """The defaults given `factors[factor, step, path]`, with own shocks from `stream`."""


class OnePeriodDefaults(DefaultModel):
    """Defaults that all fall at the horizon, as in Merton's (1974) model."""

    can_tilt = True

    def __init__(self, factor_model: FactorModel, probabilities: Floats, horizon: float) -> None:
        self.factor_model, self.probabilities, self.horizon = factor_model, probabilities, horizon

    def thresholds_by(self, times: Floats) -> Floats:
        """`[group, time]`: the factor model's thresholds for a default before each time."""
        return np.full((len(self.probabilities), len(times)), -INFINITE_THRESHOLD)

    def draw(
        self, factors: Floats, stream: Stream, tilting: Tilting | None, detail: Detail
    ) -> Defaults:
        model = self.factor_model
        may_thin = not tilting and detail < Detail.ALL_SHOCKS
        if may_thin and (thinned := thinned_defaults(model, factors[:, 0], stream)):
            paths, groups, shocks = thinned
            return Defaults(paths, groups, np.full(len(paths), self.horizon), shocks=shocks)
        thresholds = model.shock_thresholds(factors[:, 0])
        if tilting is not None:
            return self._draw_tilted(normal_probabilities(thresholds), stream, tilting, detail)
        shocks = stream.normals(len(thresholds), len(model.groups))
        cells = np.flatnonzero(shocks < self._by_obligor(thresholds))
        return replace(self._defaults_at(cells), shocks=shocks.take(cells), all_shocks=shocks)

    def _by_obligor(self, by_group: Floats) -> Floats:
        """`[path, group]` as an array that broadcasts to `[path, obligor]`."""
        groups = self.factor_model.groups
        return by_group if by_group.shape[1] in (1, len(groups)) else by_group.take(groups, axis=1)

    def _defaults_at(self, cells: Integers) -> Defaults:
        """The defaults at the given flat indexes into `[path, obligor]`."""
        groups = self.factor_model.groups
        paths = cells // len(groups)
        obligors = cells - paths * len(groups)
        return Defaults(paths, groups.take(obligors), np.full(len(cells), self.horizon))

    def _draw_tilted(
        self, probabilities: Floats, stream: Stream, tilting: Tilting, detail: Detail
    ) -> Defaults:
        """Defaults drawn with tilted probabilities on some paths, chosen at random.

        The weight is that of the mixture of tilted and untilted, so no weight is large.
        """
        model, width = self.factor_model, len(probabilities)
        drawn, thetas, cumulants = tilt(
            probabilities, tilting.losses, model.counts, tilting.targets
        )
        untilted = stream.uniforms(width) >= tilting.probabilities
        drawn[untilted] = probabilities[untilted]
        uniforms = stream.uniforms(width, len(model.groups))
        cells = np.flatnonzero(uniforms < self._by_obligor(drawn))
        defaults = self._defaults_at(cells)
        loss = np.bincount(defaults.paths, tilting.losses[defaults.groups], width)
        ratios = np.exp(np.minimum(thetas * loss - cumulants, _LARGEST_EXPONENT))
        mixture = 1.0 - tilting.probabilities + tilting.probabilities * ratios
        defaults = replace(defaults, weights=1.0 / mixture)
        if detail is Detail.WHO:
            return defaults
        # Tilting changes who defaults, not the distribution of ε given that.
        place = defaults.paths, defaults.groups
        shocks = normal_quantiles(uniforms.take(cells) * probabilities[place] / drawn[place])
        if detail is Detail.WHEN:
            return replace(defaults, shocks=shocks)
        survival = self._by_obligor((1.0 - probabilities) / np.maximum(1.0 - drawn, 1e-300))
        all_shocks = -normal_quantiles((1.0 - uniforms) * survival)
        all_shocks.flat[cells] = shocks
        return replace(defaults, shocks=shocks, all_shocks=all_shocks)


def normal_quantiles(probabilities: Floats) -> Floats:
    """Φ⁻¹, kept finite at 0 and 1."""
    values = probabilities.clip(1e-300, 1.0 - 2.0**-53)
    uniforms_to_normals(values.reshape(-1))
    return values
