"""A scheme's discretisation bias, from the same Brownian paths at two step sizes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mcrisk.engine.integrand import Integrand, Part
from mcrisk.estimation.estimate import Estimate
from mcrisk.graph import Node
from mcrisk.market.base import Market, Setup
from mcrisk.market.driver import CoarseDriver, Driver
from mcrisk.pricing.book import Book


def bias_integrand(book: Book, setup: Setup, figure: Callable[[Setup, Driver], Node]) -> Integrand:
    """With a bias of c·hᵖ, halving the step changes a figure by the bias times 1 − 2⁻ᵖ."""
    # A barrier's crossing is weighed, not drawn: two separate draws would drown the difference.
    watched = book.timeline.watched_until > 0
    setup, driver = replace(setup, conditional=setup.conditional or watched), Driver()
    fine = figure(replace(setup, refinement=2), driver)
    order = 1 if watched else setup.scheme.weak_order
    bias = (figure(setup, CoarseDriver(driver)) - fine) / (1.0 - 0.5**order)
    return Integrand(driver, [Part("bias", bias)])


def bias_warnings(bias: Estimate, headline: Estimate) -> list[str]:
    if abs(bias.value) <= max(headline.std_error, 1e-12 * abs(headline.value)):
        return []
    found = f"{bias.value:.3g} ± {bias.std_error:.2g}"
    if bias.ci[0] <= 0 <= bias.ci[1]:
        return [
            f"The discretisation bias, {found}, is unresolved and may exceed the standard error."
        ]
    return [
        f"The discretisation bias, {found}, exceeds the standard error and is not in the interval. "
        "Raise simulation.steps_per_year."
    ]


def unmeasured_bias_warnings(market: Market[Any], headline: Estimate) -> list[str]:
    if not market.is_discretised or headline.std_error > market.usual_bias * abs(headline.value):
        return []
    return [
        f"The {len(market.step_lengths):,} time steps of the {market.setup.scheme.name} scheme "
        "add a bias that is not in the interval and may exceed the standard error. "
        "simulation.estimate_bias measures it."
    ]
