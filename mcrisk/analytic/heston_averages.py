"""Geometric averages of a price under Heston's model: their moments, and options on them.

X is the price over its forward. An average is exp Σ exponent·Δ ln X over successive periods, so a
period's exponent is the total weight of the fixings from its end on. Parameters are v0, kappa,
theta, xi and rho, in that order.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcrisk.graph import Node, smooth_function
from mcrisk.numerics.arrays import Floats

Complexes = NDArray[np.inexact[Any]]

_TOLERANCE = 1e-9
"""Of the forwards. A rule is taken when one of twice its step agrees with it this well."""
_RELATIVE_TOLERANCE = 1e-6  # of the option that is out of the money, which may be worth little
_FIRST_STEP = 0.25  # over the log deviation: the aliases then lie 25 deviations away
_MOST_NODES, _MOST_TERMS = 2**12, 2**19  # the second is nodes times periods: about 0.1 s
_SERIES_RANGE = 1e-4  # below it (1 − e^(−x))/x comes from its series
_STEP_WIDTH = 0.35
"""Of the smooth step in `exercise_chances`, over the deviation. A narrower one needs more nodes."""
_FARTHEST_NODE = 6.2  # over that width: the step's transform has then fallen below 1e-8
_MOST_CHANCE_TERMS = 2**17  # nodes times periods times measures: about 0.02 s
_CHANCE_TOLERANCE = 1e-6  # between two rules of twice the step; the error is nearer its square


def log_moments(exponents: Complexes, lengths: Floats, parameters: Floats) -> Complexes:
    """`[case]`: ln E[exp Σ exponent·Δ ln X], for exponents `[period, case]`.

    It is A + B·v0. From the last period back, B follows the Riccati equation
    B′ = ½ξ²B² − βB + ½q, with q = c(c − 1) and β = κ − ρξc for the exponent c, and A′ = κθB.
    """
    v0, kappa, theta, xi, rho = parameters
    square, lengths = xi * xi, lengths[:, None]
    q, beta = exponents * (exponents - 1.0), kappa - rho * xi * exponents
    d = np.sqrt(beta * beta - square * q)
    x = d * lengths
    decay = np.exp(-x)
    with np.errstate(all="ignore"):
        # The stable root (β − d)/ξ², in whichever form does not cancel.
        root = np.where(abs(beta + d) > abs(beta - d), q / (beta + d), (beta - d) / square)
        mean_decay = np.where(abs(x) < _SERIES_RANGE, 1.0 - x * (0.5 - x / 6), (1.0 - decay) / x)
    pull = 0.5 * square * lengths * mean_decay
    b, denominators = np.zeros_like(d[0]), np.empty_like(d)
    for period in reversed(range(len(d))):
        gap = b - root[period]
        denominators[period] = 1.0 - pull[period] * gap
        b = root[period] + gap * decay[period] / denominators[period]
    logs = np.log(abs(denominators)) + 1j * np.angle(denominators)
    moments: Complexes = kappa * theta * (root * lengths - 2.0 / square * logs).sum(axis=0) + v0 * b
    return moments


def characteristic_function(frequencies: Floats, time: float, parameters: Node) -> Node:
    """`[2, frequency]`: the modulus and the argument of E[exp(iu·ln X)]."""

    def polar(numbers: Floats) -> Floats:
        logs = log_moments(1j * frequencies[None], np.array([time]), numbers)
        return np.array([np.exp(logs.real), logs.imag])

    return smooth_function(polar, parameters)


def log_means(exponents: Floats, lengths: Floats, parameters: Node) -> Node:
    """`[average]`: the logarithms of the means of averages with exponents `[period, average]`."""

    def means(numbers: Floats) -> Floats:
        return np.asarray(log_moments(exponents + 0j, lengths, numbers).real, np.float64)

    return smooth_function(means, parameters)


class _Transform:
    """Lewis's (2001) integrand for two averages L and S, each scaled to a mean of 1.

    E[min(aL, bS)] = √(ab)/π·∫ Re[(a/b)^(iu)·E[L^z·S^(1 − z)]]/(u² + ¼) du, on z = ½ + iu. The same
    integrand for lognormal amounts is taken off, which removes the poles at ±i/2. The trapezoid
    rule then converges geometrically.
    """

    def __init__(self, exponents: Floats, lengths: Floats, parameters: Floats) -> None:
        self._exponents, self._lengths, self._parameters = exponents, lengths, parameters
        shares = np.array([1.0, 0.0, 0.5 + 0j])
        self._log_long, self._log_short, middle = self._unscaled(shares).real
        variance = 4.0 * (self._log_long + self._log_short) - 8.0 * middle
        self.deviation = math.sqrt(max(variance, 1e-300))
        """Of ln(L/S), for the lognormal amounts: those with the same E[√(LS)]."""

    def _unscaled(self, z: Complexes) -> Complexes:
        exponents = self._exponents @ np.array([z, 1.0 - z])
        return log_moments(exponents, self._lengths, self._parameters)

    def excess(self, u: NDArray[np.floating[Any]]) -> Complexes:
        """The integrand less the lognormal one, without the factor (a/b)^(iu)."""
        z, poles = 0.5 + 1j * u, u * u + 0.25
        own = np.exp(self._unscaled(z) - z * self._log_long - (1.0 - z) * self._log_short)
        return (own - np.exp(-0.5 * self.deviation**2 * poles)) / poles


def _smaller_amount(forwards: Floats, deviation: float, step: float, excess: Complexes) -> float:
    """E[min(aL, bS)], from the integrand at the multiples of a step. It is 0 at the origin."""
    (a, b), u = forwards, step * np.arange(1, len(excess) + 1)
    ratio = math.log(a / b)
    d1 = ratio / deviation + 0.5 * deviation
    lognormal = 0.5 * (a * math.erfc(d1 / 2**0.5) + b * math.erfc((deviation - d1) / 2**0.5))
    integral = step * (np.exp(1j * ratio * u) * excess).real.sum()
    return float(lognormal + math.sqrt(a * b) / math.pi * integral)


class _Rule(NamedTuple):
    """A step and a number of nodes that meet the tolerance, and the value that they give."""

    step: float
    nodes: int
    value: float
    deviation: float


def _rule_for(forwards: Node, exponents: Floats, lengths: Floats, parameters: Node) -> _Rule | None:
    arrays = (forwards.value, exponents, lengths, parameters.value)
    with np.errstate(all="ignore"):
        return _converged_rule(*(array.tobytes() for array in arrays))


@lru_cache(maxsize=4)  # a job builds its graph on several grids, with the same averages
def _converged_rule(
    forward_bytes: bytes, exponent_bytes: bytes, length_bytes: bytes, parameter_bytes: bytes
) -> _Rule | None:
    forwards, lengths = np.frombuffer(forward_bytes), np.frombuffer(length_bytes)
    exponents = np.frombuffer(exponent_bytes).reshape(-1, 2)
    transform = _Transform(exponents, lengths, np.frombuffer(parameter_bytes))
    deviation, most = transform.deviation, min(_MOST_NODES, _MOST_TERMS // len(lengths))
    if deviation < _TOLERANCE**0.5:
        return None
    # A far strike brings an alias nearer, by its own distance.
    step = _FIRST_STEP / (deviation + abs(math.log(forwards[0] / forwards[1])) / 8)
    ends = 2.0 ** np.arange(2.0, 12.0, 0.5) / deviation
    matters = np.abs(transform.excess(ends)) * ends > 0.1 * _TOLERANCE
    count = 2 * math.ceil(0.5 * 2**0.5 * ends[matters].max(initial=ends[1]) / step)
    if count > most:
        return None
    excess = transform.excess(step * np.arange(1, count + 1))
    coarse = _smaller_amount(forwards, deviation, 2.0 * step, excess[1::2])
    while True:
        value = _smaller_amount(forwards, deviation, step, excess)
        error = abs(value - coarse) + 0.1 * _TOLERANCE * forwards.min()
        if error < min(_TOLERANCE * forwards.max(), _RELATIVE_TOLERANCE * (forwards.min() - value)):
            return _Rule(step, count, value, deviation)
        if 2 * count > most or abs(value - coarse) < 0.1 * _TOLERANCE * forwards.min():
            return None
        midpoints = transform.excess(step * (np.arange(count) + 0.5))
        excess = np.column_stack([midpoints, excess]).ravel()
        coarse, step, count = value, 0.5 * step, 2 * count


def smaller_average(
    forwards: Node, exponents: Floats, lengths: Floats, parameters: Node
) -> Node | None:
    """The mean of the smaller of two averages with exponents `[period, 2]`, each scaled to have its
    forward as its mean. The option to take one for the other is worth a forward less this.

    None if the integral does not converge at a fair cost, or the option is too far out of the money
    for its precision.
    """
    if (rule := _rule_for(forwards, exponents, lengths, parameters)) is None:
        return None
    step, count, value, _ = rule

    def on_rule(amounts: Floats, numbers: Floats) -> Floats:
        if (amounts == forwards.value).all() and (numbers == parameters.value).all():
            return np.array(value)
        transform = _Transform(exponents, lengths, numbers)
        excess = transform.excess(step * np.arange(1, count + 1))
        return np.array(_smaller_amount(amounts, transform.deviation, step, excess))

    return smooth_function(on_rule, forwards, parameters)


@lru_cache(maxsize=4)
def _ratio_transforms(
    step: float, width: float, exponent_bytes: bytes, length_bytes: bytes, parameter_bytes: bytes
) -> tuple[Floats, Complexes]:
    """Nodes u, and `[measure, node]`: E[exp(iu·ln(L/S))]·exp(−(width·u)²/2)/u, for two averages
    with means of 1. The first node stands for 0."""
    lengths, numbers = np.frombuffer(length_bytes), np.frombuffer(parameter_bytes)
    exponents, periods = np.frombuffer(exponent_bytes).reshape(-1, 2), len(lengths)
    u = step * np.maximum(np.arange(_FARTHEST_NODE / (width * step)), 1e-5)
    measures = np.hstack([np.triu(np.ones((periods, periods))), exponents, np.zeros((periods, 1))])
    scales = log_moments(measures + 0j, lengths, numbers).real
    cases = measures[:, :, None] + 1j * np.outer(exponents @ [1, -1], u)[:, None]
    logs = log_moments(cases.reshape(periods, -1), lengths, numbers).reshape(len(scales), -1)
    logs = logs - scales[:, None] - 1j * u * (scales[-3] - scales[-2]) - 0.5 * (width * u) ** 2
    return u, np.exp(logs) / u


def exercise_chances(
    forwards: Node, exponents: Floats, lengths: Floats, parameters: Node
) -> tuple[float, Node] | None:
    """A width w, and the means of Φ(ln(L/S)/w) for the two averages of `smaller_average`, under
    several measures: those of the price at each period's end, of L, of S, and last of cash.

    They come from Gil-Pelaez's inversion. None if that is costly or does not converge.
    """
    if (rule := _rule_for(forwards, exponents, lengths, parameters)) is None:
        return None
    step, width = rule.step, _STEP_WIDTH * rule.deviation
    if _FARTHEST_NODE / (width * step) * len(lengths) * (len(lengths) + 3) > _MOST_CHANCE_TERMS:
        return None

    def on_even_and_odd_nodes(amounts: Floats, numbers: Floats) -> Floats:
        arrays = (array.tobytes() for array in (exponents, lengths, numbers))
        u, transforms = _ratio_transforms(step, width, *arrays)
        terms = (np.exp(1j * u * math.log(amounts[0] / amounts[1])) * transforms).imag
        sums = [terms[:, 0::2].sum(axis=1) - 0.5 * terms[:, 0], terms[:, 1::2].sum(axis=1)]
        return 0.5 + 2.0 * step / math.pi * np.array(sums, np.float64)

    both = smooth_function(on_even_and_odd_nodes, forwards, parameters)
    if not np.ptp(both.value, axis=0).max() < _CHANCE_TOLERANCE:
        return None
    return width, 0.5 * (both[0] + both[1])
