"""Refuses a variance reduction technique that a request gives nothing to work on."""

from collections.abc import Callable, Sequence

from mcrisk.montecarlo.estimation.batching import Workload
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.sampling.subspace import Subspace
from mcrisk.montecarlo.sampling.weighted import MAX_CONSTRAINTS
from mcrisk.montecarlo.tuning import IntegrandFor
from mcrisk.schema.errors import Refusal
from mcrisk.schema.techniques import Stratified, Technique

_INSTEAD = "Use 'auto', or sobol, stratified, antithetic or importance, which suit any request."
WITHOUT_LEVELS = "multilevel is supported for price, greeks and book-price only. Use 'auto'."


def check_techniques(
    techniques: Sequence[Technique],
    integrand_for: IntegrandFor,
    obstacle_to_levels: Callable[[], str | None] = lambda: WITHOUT_LEVELS,
) -> None:
    """Raise a refusal at the first named technique that cannot be applied to the integrand."""
    names = [technique.type for technique in techniques]
    for position, technique in enumerate(techniques):
        location = ("simulation", "variance_reduction", position)
        try:
            integrand = integrand_for("conditional" in names, technique.type == "moment_matching")
        except Refusal as refusal:  # the request stands without the technique
            raise Refusal(str(refusal), *location) from None
        is_multilevel = technique.type == "multilevel"
        if reason := obstacle_to_levels() if is_multilevel else _obstacle(technique, integrand):
            raise Refusal(reason, *location)


def _obstacle(technique: Technique, integrand: Integrand) -> str | None:
    """Why the technique cannot be applied, and what to use instead; None if it can."""
    if technique.type == "conditional" and not integrand.conditioned:
        return (
            "conditional needs a barrier, or a last stretch of the payoff, with a closed form, and "
            f"this product has none under this model. {_INSTEAD}"
        )
    if technique.type == "control_variates" and not any(p.controls for p in integrand.parts):
        return f"this model and product offer no control variate with a known mean. {_INSTEAD}"
    if technique.type == "weighted" and not 0 < len(integrand.forwards) <= MAX_CONSTRAINTS:
        count = len(integrand.forwards)
        return (
            f"weighted needs 1 to {MAX_CONSTRAINTS} known forwards, and this request has {count}. "
            f"{_INSTEAD}"
        )
    if isinstance(technique, Stratified):
        return _obstacle_to_strata(technique, integrand)
    return None


def _obstacle_to_strata(technique: Stratified, integrand: Integrand) -> str | None:
    layout, widest = integrand.driver.layout, Workload(integrand.program.rows, 0.0, 0.0).widest
    if layout.path_dimensions and technique.directions > (size := Subspace(layout).size):
        return (
            f"stratified is asked for {technique.directions} directions, but these paths move in "
            f"only {size}. Use fewer directions."
        )
    if technique.cells > widest:
        return (
            f"stratified keeps a path in memory for each of its {technique.cells:,} strata, and "
            f"only {widest:,} paths this long fit. Use fewer strata."
        )
    return None
