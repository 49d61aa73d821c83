"""A scheme's discretisation bias, from the same Brownian paths at two step sizes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mcrisk.graph import Node
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.integrand import Integrand, Part
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.driver import CoarseDriver, Driver
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.scheme import Setup
from mcrisk.valuation.pricer import Pricer


def bias_integrand(
    pricer: Pricer, setup: Setup, figure: Callable[[Setup, Driver], Node]
) -> Integrand:
    """With a bias of c·hᵖ, halving the step changes a figure by the bias times 1 − 2⁻ᵖ."""
    # A barrier's crossing is weighed, not drawn: two separate draws would drown the difference.
    watched = pricer.timeline.monitored_until > 0
    setup, driver = replace(setup, conditional=setup.conditional or watched), Driver()
    fine = figure(replace(setup, refinement=2), driver)
    order = 1 if watched else setup.scheme.weak_order
    bias = (figure(setup, CoarseDriver(driver)) - fine) / (1.0 - 0.5**order)
    return Integrand(driver, [Part("bias", bias)])


def bias_warnings(bias: Estimate, headline: Estimate) -> list[JobWarning]:
    if abs(bias.value) <= max(headline.std_error, 1e-12 * abs(headline.value)):
        return []
    found = f"{bias.value:.3g} ± {bias.std_error:.2g}"
    if bias.ci[0] <= 0 <= bias.ci[1]:
        return [
            JobWarning(
                "discretisation_bias",
                f"The discretisation bias, {found}, is unresolved and may exceed the standard "
                "error.",
            )
        ]
    return [
        JobWarning(
            "discretisation_bias",
            f"The discretisation bias, {found}, exceeds the standard error and is not in the "
            "interval. Raise simulation.steps_per_year.",
        )
    ]


def unmeasured_bias_warnings(paths: Paths[Any], headline: Estimate) -> list[JobWarning]:
    if not paths.grid.is_discretised or headline.std_error > paths.grid.usual_bias * abs(
        headline.value
    ):
        return []
    return [
        JobWarning(
            "discretisation_bias",
            f"The {len(paths.step_lengths):,} time steps of the {paths.setup.scheme.name} scheme "
            "add a bias that is not in the interval and may exceed the standard error. "
            "simulation.estimate_bias measures it.",
        )
    ]
