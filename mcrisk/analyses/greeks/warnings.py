"""Warnings of what the Greeks' intervals leave out."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mcrisk.analyses.greeks.estimators import SMOOTHING_SHIFT
from mcrisk.analyses.greeks.methods import DIRECTIONS, Greek, GreekMethod
from mcrisk.montecarlo.error_analysis import Figures
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.model import Model
from mcrisk.simulation.paths import Paths

_ROUNDING = 1e-12  # a relative standard error under this means that no path differed
_CLEAR_SHIFT = 4.0  # standard errors
_NEGLIGIBLE = 1.5e-3  # a relative bias under this is less than a hedge is rounded by


def greek_warnings(method: GreekMethod, paths: Paths[Any], figures: Figures) -> list[JobWarning]:
    """Every warning that concerns the Greeks, beside those of any price."""
    found = list(_of_kinks(method, paths))
    if method.with_sensitivities:
        found += missing_sensitivity_warnings(paths.model, "sensitivities")
    for greek in method.greeks:
        found += _of_one_greek(greek, method, paths, figures)
    return found


def missing_sensitivity_warnings(model: Model, figure: str) -> list[JobWarning]:
    """One for each of the model's fields that is left out of the sensitivities."""
    return [
        JobWarning(
            "no_sensitivity", f"There is no sensitivity to {field}, because {reason}.", figure
        )
        for field, reason in model.without_derivative().items()
    ]


def _of_kinks(method: GreekMethod, paths: Paths[Any]) -> Iterator[JobWarning]:
    """Where today's market sits on a kink of the value, so that a Greek is not defined."""
    curvatures = [greek for greek in method.greeks if greek in ("gamma", "vanna")]
    if curvatures and isinstance(paths, EquityPaths) and paths.monitor.sits_on_extreme:
        yield JobWarning(
            "spot_at_running_extreme",
            "The spot is at the lookback's running extreme, where gamma and vanna differ between a "
            "rise and a fall, and the result mixes the two. For those of the side that the price "
            "can move to, give a running_extreme a little beyond the spot.",
            f"greeks.{curvatures[0]}",
        )
    moves = np.linalg.norm(paths.driver.layout.loadings, axis=1)
    if len(paths.step_lengths) and not moves.all():
        yield JobWarning(
            "zero_volatility",
            "A volatility is 0, so the value has a kink where a forward meets a strike, and no "
            "Greek holds there. Give a small positive volatility.",
        )


def _measured_bias(greek: Greek, method: GreekMethod, paths: Paths[Any], figures: Figures) -> float:
    """Roughly the bias that smoothing gives delta or vega, from how far it clearly moved the price:
    that shift, over the move of the input in which it could come and go."""
    shift = figures[SMOOTHING_SHIFT]
    if greek not in ("delta", "vega") or abs(shift.value) < _CLEAR_SHIFT * shift.std_error:
        return 0.0
    scales = paths.delta_scales() if greek == "delta" else method.sizes.scales[greek]
    return abs(shift.value) / float(scales.max())


def _of_one_greek(
    greek: Greek, method: GreekMethod, paths: Paths[Any], figures: Figures
) -> Iterator[JobWarning]:
    figure = f"greeks.{greek}"
    estimates = figures.elements(figure)
    is_constant = all(e.std_error <= _ROUNDING * abs(e.value) for e in estimates)
    if len(DIRECTIONS[greek]) > 1 and is_constant and figures.total_varied:
        yield JobWarning(
            "no_variation",
            f"{greek} was the same on every path. Unless the payoff is linear, no path came near "
            "enough to a strike to see its curvature. Use the method auto, or more paths.",
            figure,
        )

    def bias_beyond_error(share: float) -> float:
        """The largest bias among the Greek's elements that exceeds its standard error."""
        sizes = [share * abs(e.value) for e in estimates if 0 < e.std_error < share * abs(e.value)]
        return max(sizes, default=0.0) if share > _NEGLIGIBLE else 0.0

    if size := bias_beyond_error(method.difference_bias(greek)):
        yield JobWarning(
            "finite_difference_bias",
            f"{greek} is a finite difference, whose bias of about {size:.2g} exceeds the standard "
            "error and is not in the interval. Smaller `bumps` trade it for noise.",
            figure,
            size,
        )
    if not paths.jump_widths or method.uses_weights:
        return
    largest = max(abs(estimate.value) for estimate in estimates)
    measured = _measured_bias(greek, method, paths, figures) / largest if largest else 0.0
    if size := bias_beyond_error(max(method.smoothing_share(paths), measured)):
        yield JobWarning(
            "smoothing_bias",
            f"For {greek}, the payoff's jump is smoothed over a width of "
            f"{max(paths.jump_widths):.3g}. The bias, about {size:.2g}, exceeds the standard error "
            "and is not in the interval. A smaller `smoothing` trades it for noise.",
            figure,
            size,
        )
