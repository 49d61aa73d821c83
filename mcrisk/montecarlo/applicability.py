"""Which techniques a request gives something to work on."""

from collections.abc import Sequence

from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.sampling.sobol import MAX_PRINCIPAL_STEPS
from mcrisk.montecarlo.sampling.weighted import MAX_CONSTRAINTS
from mcrisk.montecarlo.tuning import IntegrandFor
from mcrisk.schema.errors import Refusal
from mcrisk.schema.techniques import Sobol, Technique


def check_techniques(techniques: Sequence[Technique], integrand_for: IntegrandFor) -> None:
    """Refuse a technique that this request gives nothing to work on."""
    names = [technique.type for technique in techniques]
    for position, technique in enumerate(techniques):
        location = ("simulation", "variance_reduction", position)
        try:
            integrand = integrand_for("conditional" in names, technique.type == "moment_matching")
        except Refusal as refusal:  # the request stands without the technique
            raise Refusal(str(refusal), *location) from None
        if reason := _obstacle(technique, integrand):
            message = f"{reason}; sobol, stratified, antithetic and importance serve any request"
            raise Refusal(message, *location)


def _obstacle(technique: Technique, integrand: Integrand) -> str | None:
    if technique.type == "conditional" and not integrand.conditioned:
        return (
            "conditional needs a last leg or a barrier with a closed form, and there is none here"
        )
    if technique.type == "control_variates" and not any(p.controls for p in integrand.parts):
        return "this model and product offer no control with a known mean"
    if technique.type == "weighted" and not 0 < len(integrand.forwards) <= MAX_CONSTRAINTS:
        count = len(integrand.forwards)
        return f"weighted needs 1 to {MAX_CONSTRAINTS} known forwards, and this request has {count}"
    if (
        isinstance(technique, Sobol)
        and technique.construction == "principal_components"
        and integrand.driver.layout.steps > MAX_PRINCIPAL_STEPS
    ):
        return (
            f"principal_components serves {MAX_PRINCIPAL_STEPS} steps at most: use brownian_bridge"
        )
    return None
