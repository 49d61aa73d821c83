"""Fits the coefficients of control variates, on pilot paths so that they add no bias."""

import numpy as np

from mcrisk.graph import Node, constant
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.pilot import run_pilot
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.linear_algebra import regression_slopes
from mcrisk.numerics.streams import Key
from mcrisk.simulation.cash_flows import ControlVariate

_EXACT_FIT = 1e-7
"""Residuals this small beside the payoff's range are the regression's rounding."""
_FEWEST_RESIDUALS = 3
"""If fewer groups carry the residuals' variance, the controls differ only on a rare event."""
_STRATIFIED_GROUP, _COUPLED_GROUP = 16, 64
"""The smallest groups in which Sobol points or strata, and matched paths, show their effect."""
_FEWEST_GROUPS = 128
"""So that the noise in a few slopes adds only a few percent to the variance."""


def effective_count(values: Floats) -> float:
    """How many of the samples the variance really rests on: (Σd²)²/Σd⁴ about the median."""
    distances = values - np.median(values)
    squares = (distances / max(np.abs(distances).max(), 1e-300)) ** 2
    return float(squares.sum() ** 2 / max((squares**2).sum(), 1e-300))


def fit_slopes(integrand: Integrand, design: Design, key: Key, paths: int) -> list[list[float]]:
    """For each part of the integrand, the regression coefficient of each of its controls.

    Group means are regressed, not paths: the slope that matters is that of the noise which the
    design's other techniques leave.
    """
    members = _STRATIFIED_GROUP if design.sobol or design.strata else 2 if design.antithetic else 1
    members = _COUPLED_GROUP if design.couples_paths else members
    baselines = design.baselines or [0.0] * len(integrand.parts)
    nodes = [
        node
        for part, baseline in zip(integrand.parts, baselines, strict=True)
        for node in (
            part.value - baseline,
            *(_unmatched(control, design) for control in part.controls),
        )
    ]
    groups = max(paths // members, _FEWEST_GROUPS)
    sample = run_pilot(integrand, design, nodes, (*key, "controls"), groups=groups, members=members)
    ends = np.cumsum([1 + len(part.controls) for part in integrand.parts])
    return [_slopes(rows[0], rows[1:]) for rows in np.split(sample.group_means(members), ends[:-1])]


def _unmatched(control: ControlVariate, design: Design) -> Node:
    """The control, or 0 for a forward that the design already matches, which has only rounding
    left.
    """
    return constant(0.0) if control.is_forward and design.couples_paths else control.excess


def _slopes(payoff: Floats, controls: Floats) -> list[float]:
    """Least-squares slopes, without any controls that reproduce the payoff exactly.

    Those are dropped, the closest first. They are the product itself, or differ from it only on an
    event that the pilot never saw; either way the error bar would be a false 0.
    """
    slopes = np.zeros(len(controls))
    for count in range(len(controls), 0, -1):
        fitted = regression_slopes(controls[:count], payoff[None])[0]
        residuals = payoff - fitted @ controls[:count]
        if (
            np.ptp(residuals) > _EXACT_FIT * np.ptp(payoff)
            and effective_count(residuals) >= _FEWEST_RESIDUALS
        ):
            slopes[:count] = fitted
            break
    return slopes.tolist()
