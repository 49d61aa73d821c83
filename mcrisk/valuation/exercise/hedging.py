"""The old place of `fit_hedge`, until its last caller has moved."""

from mcrisk.valuation.regression.hedging import fit_hedge

__all__ = ["fit_hedge"]
