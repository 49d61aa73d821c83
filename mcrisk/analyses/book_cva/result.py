"""The result of `book-cva`."""

from datetime import date

from mcrisk.analyses.cva.request import Profile
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.schema.record import Record


class DatedProfile(Profile):
    """Exposure after each date's payments and after collateral, in money."""

    dates: list[date]
    """The grid."""


class NettingSetResult(Record):
    """Credit and funding adjustments and exposures of one netting set, in money."""

    cva: Estimate
    """The expected loss from the counterparty's default."""
    dva: Estimate
    """The same from our own default, as a positive amount."""
    bilateral_cva: Estimate
    """CVA less DVA, counting only the first default."""
    fva: Estimate
    """The cost of funding the exposure, less the benefit of what we owe. A cost is positive."""
    incremental_cva: Estimate | None = None
    """What its new trades would add to `cva`, if it has any."""
    value: Estimate
    """Of its trades today, with no default, as `book-price` gives it."""
    epe: Estimate
    """The time average of `ee` over the first year."""
    effective_epe: Estimate
    """The same of its running maximum."""
    contributions: dict[str, Estimate]
    """Each trade's share of `cva`, by id. They sum to it."""
    profile: DatedProfile
    """Exposure on each date of the grid."""


class BookCvaResult(Record):
    """The adjustments of a book, summed over its netting sets, and each set's own figures."""

    cva: Estimate
    """The expected loss from the counterparties' defaults."""
    dva: Estimate
    """The same from our own default, as a positive amount."""
    fva: Estimate
    """The cost of funding; a benefit is negative."""
    incremental_cva: Estimate | None = None
    """With `new_trades`: the CVA with them, less `cva`, on the same paths."""
    currency: str
    """Of every figure."""
    netting_sets: dict[str, NettingSetResult]
    """By id, in the request's order."""
    risk: dict[str, Estimate] | None = None
    """By quote id: the derivative of `cva`, per unit. For a basis point, divide by 10,000."""
    quotes: dict[str, float] | None = None
    """With `risk`: the level of each of its quotes, from which the risk per 1% follows."""
