"""A netting set's reported figures, from the means of a run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcrisk.analyses.cva.agreement import PROFILES, Agreement
from mcrisk.montecarlo.estimation.columns import Estimates
from mcrisk.montecarlo.estimation.estimate import Estimate, estimates
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import SAME_TIME


def figures_after_the_end(agreement: Agreement, last_payment: float) -> set[str]:
    """The paths of the exposures that are not random, since nothing is left to pay or return."""
    end = last_payment + agreement.margin_period
    dates = np.flatnonzero(agreement.grid >= end - SAME_TIME)
    return {f"profile.{name}.{date}" for name in PROFILES for date in dates}


@dataclass(frozen=True)
class NettingSetFigures:
    """Reads one netting set from a run's columns, whose names start with `prefix`."""

    figures: Estimates
    means: dict[str, Floats]
    """Each column's mean in each replicate."""
    times: Floats
    confidence: float
    prefix: str = ""

    def summaries(self) -> dict[str, Estimate]:
        """CVA, DVA, their bilateral difference, EPE and effective EPE."""
        name = self.prefix + "profile.ee"
        epes = estimates(Moments.of(_epes(self.times, self.means[name])), self.confidence)
        first_year = self.figures.elements(name)[: np.searchsorted(self.times, 1.0) + 1]
        epe, effective_epe = (_bounded_if_unseen(figure, first_year) for figure in epes)
        found = {name: self.figures[self.prefix + name] for name in ("cva", "dva", "bilateral_cva")}
        return found | {"epe": epe, "effective_epe": effective_epe}

    def contributions(self, shares: Floats) -> list[Estimate]:
        """Each trade's part of the CVA, from the Euler allocation's `[trade, replicate]`."""
        name = self.prefix + "cva"
        cva = self.figures[name]
        if len(shares) < 2:
            return [cva] * len(shares)
        found = estimates(Moments.of(_scaled_to_total(self.means[name], shares)), self.confidence)
        return [_bounded_if_unseen(share, [cva]) for share in found]

    def profile(self, pfe: list[list[Estimate]]) -> dict[str, Any]:
        """The fields of a `Profile`."""
        return {
            "times": self.times.tolist(),
            "pfe": [[_not_negative(figure) for figure in level] for level in pfe],
            **{name: self.figures.elements(f"{self.prefix}profile.{name}") for name in PROFILES},
        }


def _epes(times: Floats, exposures: Floats) -> Floats:
    """EPE and effective EPE `[2, replicate]`, from expected exposures `[date, replicate]`.

    The pooled means choose the running maximum's dates. Each replicate's own would be biased.
    """
    lengths = np.diff(np.minimum(times, 1.0), prepend=0.0)
    weights = lengths / lengths.sum() if lengths.any() else np.ones(1)
    pooled = exposures.mean(axis=1)
    is_record = pooled == np.maximum.accumulate(pooled)
    highest = np.maximum.accumulate(np.where(is_record, np.arange(len(times)), 0))
    return np.array([weights @ exposures, weights @ exposures[highest]])


def _bounded_if_unseen(figure: Estimate, wholes: list[Estimate]) -> Estimate:
    """The figure or, if no path was exposed, the error bound of the figures that it is made
    from."""
    if figure.value or figure.std_error or any(whole.value for whole in wholes):
        return figure
    return max(wholes, key=lambda whole: whole.std_error)


def _scaled_to_total(total: Floats, shares: Floats) -> Floats:
    """`[trade, replicate]` contributions that sum to the total. What belongs to no trade, such as
    an independent amount or a control variate, is spread in proportion to their sizes."""
    sizes = np.abs(shares.mean(axis=1))
    sizes = sizes if sizes.any() else np.ones(len(sizes))
    return shares + np.outer(sizes / sizes.sum(), total - shares.sum(axis=0))


def _not_negative(estimate: Estimate) -> Estimate:
    """The estimate, with its value and its interval cut off at 0."""
    low, high = (max(end, 0.0) for end in estimate.ci)
    return estimate.replace(value=max(estimate.value, 0.0), ci=(low, high))
