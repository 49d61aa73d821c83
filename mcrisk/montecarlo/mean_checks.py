"""Checks that a run has not missed part of its mean.

It is held to the means that the model knows, such as forwards and discount factors, and to any
large payment that is known to lie beyond its paths.
"""

from collections.abc import Sequence

from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.schema.record import Record
from mcrisk.schema.warning import JobWarning

_SIGNIFICANT = 3.5
"""In standard errors: a little under the four at which the figure itself counts as missed."""
_FEWEST_HITS = 10
"""Once this many paths have met a payment, it shows in the error."""


class RemotePayment(Record):
    """A large payment that few plain paths reach."""

    figure: str
    """The name of the payoff's mean in the result."""
    chance: float
    size: float
    """Roughly what it adds to that figure."""

    def warnings(self, paths: int, std_error: float) -> list[JobWarning]:
        """For a run of that many paths, and that error, with no importance sampling."""
        if paths * self.chance >= _FEWEST_HITS or self.size <= std_error:
            return []
        message = (
            f"A large payment with a chance of about {self.chance:.0e} adds roughly "
            f"{self.size:.1g} to the size of {self.figure}, and {paths:,} paths are too few to "
            "measure it. Use variance_reduction 'auto', which samples such paths on purpose."
        )
        return [JobWarning("missed_mean", message, self.figure, self.size)]


class MeanCheck(Record):
    """A known mean that a run may miss, and what that would do to the payoff's mean."""

    position: int
    """In `Integrand.known_means`."""
    name: str
    figure: str
    """The name of the payoff's mean in the result."""
    exposure: float
    """Roughly the error in that figure, if the run misses the whole of the known mean."""


def missed_mean_warnings(
    checks: Sequence[MeanCheck], ratios: Sequence[Estimate], std_error: float, is_auto: bool
) -> list[JobWarning]:
    """Warn of the worst miss that is beyond doubt and outweighs the figure's own `std_error`.

    `ratios` are the run's estimates of each known mean, divided by its true value.
    """
    misses = [
        (abs(ratio.value - 1.0) * check.exposure, ratio.value, check)
        for check, ratio in zip(checks, ratios, strict=True)
        if abs(ratio.value - 1.0) > _SIGNIFICANT * ratio.std_error
    ]
    if not misses:
        return []
    size, ratio, check = max(misses, key=lambda miss: miss[0])
    if size <= std_error:
        return []
    advice = (
        "Use more paths or, if the model is stepped, a higher simulation.steps_per_year."
        if is_auto
        else "Use variance_reduction 'auto', which samples such paths on purpose."
    )
    message = (
        f"The paths give {ratio:.2%} of {check.name}, whose mean the model knows exactly. Part of "
        f"{check.figure} rests on rare paths in the same way, so it may be off by about "
        f"{size:.2g}, which is not in its interval. {advice}"
    )
    return [JobWarning("missed_mean", message, check.figure, size)]
