"""A scheme's discretisation bias, from the same Brownian paths at two step sizes."""

from dataclasses import replace

from mcrisk.engine.integrand import Integrand, Part
from mcrisk.estimation.estimate import Estimate
from mcrisk.market.base import Setup
from mcrisk.market.driver import CoarseDriver
from mcrisk.pricing.book import Book


def bias_integrand(book: Book, setup: Setup) -> Integrand:
    """With a bias of c·hᵖ, halving the step changes the value by the bias times 1 − 2⁻ᵖ."""
    # A barrier's crossing is weighed, not drawn: two separate draws would drown the difference.
    setup = replace(setup, conditional=book.timeline.watched_until > 0)
    fine = book.value(replace(setup, refinement=2)).integrand
    coarse = book.value(setup, CoarseDriver(fine.driver)).integrand
    bias = (coarse.payoffs[0] - fine.payoffs[0]) / (1.0 - 0.5**setup.scheme.weak_order)
    return Integrand(fine.driver, [Part("bias", bias)])


def bias_warnings(bias: Estimate, headline: Estimate) -> list[str]:
    if abs(bias.value) <= headline.std_error:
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
