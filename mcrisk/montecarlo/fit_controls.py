"""Fits the coefficients of control variates, on pilot paths so that they add no bias."""

from functools import cached_property

import numpy as np

from mcrisk.graph import Node, constant
from mcrisk.montecarlo.estimation.batching import floor_power
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.pilot import MAX_PILOT_NUMBERS, run_pilot
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.linear_algebra import regression_slopes
from mcrisk.numerics.streams import Key
from mcrisk.simulation.cash_flows import ControlVariate

_EXACT_FIT = 1e-7
"""Residuals this small beside the payoff's range are the regression's rounding."""
_FEWEST_RESIDUALS = 3
"""If fewer groups carry the residuals' variance, the controls differ only on a rare event."""
_MISSED_MEAN = 3.0
"""Standard errors. Chance then drops one sound control in three hundred."""
_STRATIFIED_GROUP, _COUPLED_GROUP = 16, 64
"""The smallest groups in which Sobol points or strata, and matched paths, show their effect."""
_GROUPS_PER_CONTROL, _GROUPS_RANGE = 16, (64, 256)
"""So that the noise in the slopes adds only a few percent to the variance."""


def effective_count(values: Floats) -> float:
    """How many of the samples the variance really rests on: (Σd²)²/Σd⁴ about the median."""
    distances = values - np.median(values)
    squares = (distances / max(np.abs(distances).max(), 1e-300)) ** 2
    return float(squares.sum() ** 2 / max((squares**2).sum(), 1e-300))


class ControlPilot:
    """A pilot of each part and its controls, in independent groups of paths.

    It fits the slopes, and measures the total's error with them or without. Group means are
    regressed, not paths: the slope that matters is that of the noise which the design's other
    techniques leave.
    """

    def __init__(self, integrand: Integrand, design: Design, key: Key, paths: int) -> None:
        baselines = design.baselines or [0.0] * len(integrand.parts)
        nodes = [
            node
            for part, baseline in zip(integrand.parts, baselines, strict=True)
            for node in (
                part.value - baseline,
                *(_unmatched(control, design) for control in part.controls),
            )
        ]
        counts = [len(part.controls) for part in integrand.parts]
        groups = int(np.clip(_GROUPS_PER_CONTROL * max(counts), *_GROUPS_RANGE))
        members = _COUPLED_GROUP if design.couples_paths else 2 if design.antithetic else 1
        if (design.sobol or design.strata) and not design.couples_paths:
            # Their gain grows with the group, so the pilot's groups are as large as they can be.
            affordable = min(paths, MAX_PILOT_NUMBERS // len(nodes)) / groups
            members = max(floor_power(affordable), _STRATIFIED_GROUP)
        groups = max(groups, paths // members)
        sample = run_pilot(integrand, design, nodes, key, groups=groups, members=members)
        self._members, self._baseline = members, sum(baselines)
        self._are_hedged = [part.is_hedged for part in integrand.parts]
        self._parts = np.split(sample.group_means(members), np.cumsum(np.add(counts, 1))[:-1])
        for rows in self._parts if design.density else []:
            rows[1:][_missing_their_means(rows[1:])] = 0.0

    @cached_property
    def slopes(self) -> list[list[float]]:
        """For each part, the regression coefficient of each of its controls."""
        pairs = zip(self._parts, self._are_hedged, strict=True)
        return [_slopes(rows[0], rows[1:], is_hedged) for rows, is_hedged in pairs]

    @cached_property
    def _plain_totals(self) -> Floats:
        return np.asarray(np.sum([rows[0] for rows in self._parts], axis=0) + self._baseline)

    @cached_property
    def _controlled_totals(self) -> Floats:
        """`[group]`: the total less the controls. Slopes flatter the groups that they were fitted
        on, so each half of the groups takes the other half's."""
        totals = self._plain_totals.copy()
        halves = np.split(np.arange(len(totals)), [len(totals) // 2])
        for rows, slopes in zip(self._parts, self.slopes, strict=True):
            controls = rows[1:][np.flatnonzero(np.array(slopes))]
            for own, other in (halves, halves[::-1]) if len(controls) and len(totals) > 3 else ():
                fitted = regression_slopes(controls[:, other], rows[:1, other])[0]
                totals[own] -= fitted @ controls[:, own]
        return totals

    def total(self, is_controlled: bool) -> tuple[float, float]:
        """The total's estimate, and its standard error times the root of the paths."""
        totals = self._controlled_totals if is_controlled else self._plain_totals
        return float(totals.mean()), deviation_of(totals) * self._members**0.5


def deviation_of(values: Floats) -> float:
    """The standard deviation of values whose squares may overflow or underflow."""
    unit = max(np.abs(values).max(), 1e-300)
    return float((values / unit).std() * unit)


def _missing_their_means(controls: Floats) -> Integers:
    """The controls whose mean is far from 0. Such a mean rests on paths that importance sampling
    has made rare, and would carry their heavy tail into the estimate."""
    errors = np.array([deviation_of(row) for row in controls]) / controls.shape[1] ** 0.5
    return np.flatnonzero(np.abs(controls.mean(axis=1)) > _MISSED_MEAN * errors)


def _unmatched(control: ControlVariate, design: Design) -> Node:
    """The control, or 0 for a forward that the design already matches, which has only rounding
    left.
    """
    return constant(0.0) if control.is_forward and design.couples_paths else control.excess


def _slopes(payoff: Floats, controls: Floats, is_hedged: bool) -> list[float]:
    """Least-squares slopes, without any controls that reproduce the payoff exactly.

    Those are dropped, the closest first. They are the product itself, or differ from it only on an
    event that the pilot never saw; either way the error bar would be a false 0. A hedge errs
    on every path, so it is kept even if one path of the pilot stands out.
    """
    slopes = np.zeros(len(controls))
    for count in range(len(controls), 0, -1):
        fitted = regression_slopes(controls[:count], payoff[None])[0]
        residuals = payoff - fitted @ controls[:count]
        is_spread = is_hedged or effective_count(residuals) >= _FEWEST_RESIDUALS
        if np.ptp(residuals) > _EXACT_FIT * np.ptp(payoff) and is_spread:
            slopes[:count] = fitted
            break
    return slopes.tolist()
