"""The payment dates and the discounting of a credit contract."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcrisk.dates.periods import Periods
from mcrisk.marketdata.curves import RateCurve
from mcrisk.marketdata.hazard import CdsTerms
from mcrisk.numerics.arrays import Floats


@dataclass(frozen=True)
class ContractTerms:
    """A credit contract's terms. Protection is paid at default, and premium accrues up to it."""

    rate: float | RateCurve
    maturity: float
    payments_per_year: int

    @cached_property
    def cds(self) -> CdsTerms:
        """The same terms for a CDS of any maturity: those on which quotes are bootstrapped."""
        return CdsTerms.at_rate(self.rate, self.payments_per_year)

    @property
    def periods(self) -> Periods:
        """The premium periods, rolled back from the maturity."""
        return Periods.rolled_back(0.0, self.maturity, self.payments_per_year)

    def discount_factors(self, times: Floats) -> Floats:
        return np.exp(-self.cds.interest(times).value)
