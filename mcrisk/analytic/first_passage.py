"""When a Brownian motion with drift first falls to a barrier.

The motion is X(t) = distance + drift·t + W(t) and the barrier is 0. For a lognormal price, divide
the log distance to the barrier and the log price's drift by the volatility.
"""

import math

from mcrisk.graph import Node, Value, as_node, exp, kink, minimum, normal_cdf, where
from mcrisk.graph.elementwise import normal_density

_FAR_TAIL = -30.0
"""Below this z, Φ(z) nears underflow while its factor nears overflow, so they are combined."""
_MILLS_SERIES = [1.0, -1.0, 3.0, -15.0, 105.0, -945.0]
"""Φ(z)/φ(z) = −(1/z)·Σ cₖ/z^(2k) as z → −∞. Six terms leave 2e-14 at `_FAR_TAIL`."""


def probability_of_ending_below(distance: Value, drift: Value, time: float) -> Node:
    """P(X(time) < 0) = Φ(−(distance + drift·time)/√time): default in Merton's (1974) model."""
    return normal_cdf((as_node(drift) * time + distance) / -math.sqrt(time))


def probability_of_passage(distance: Value, drift: Value, time: float) -> Node:
    """The probability that X has touched 0 by `time`: default in Black and Cox's (1976) model.

    By the reflection principle it is Φ(−w) + exp(−2·drift·distance)·Φ(z), where
    w = (drift·time + distance)/√time and z = (drift·time − distance)/√time.
    """
    move = as_node(drift) * time
    w, z = (move + distance) / math.sqrt(time), (move - distance) / math.sqrt(time)
    is_far = kink(_FAR_TAIL, z)
    near = exp(where(is_far, 0.0, as_node(drift) * distance * -2.0)) * normal_cdf(z)
    far = normal_density(w) * _mills_ratio(minimum(z, _FAR_TAIL))  # the exponential is φ(w)/φ(z)
    return minimum(probability_of_ending_below(distance, drift, time) + where(is_far, far, near), 1)


def _mills_ratio(z: Node) -> Node:
    """Φ(z)/φ(z), for z ≤ `_FAR_TAIL`."""
    series, inverse_square = as_node(_MILLS_SERIES[-1]), 1.0 / (z * z)
    for coefficient in _MILLS_SERIES[-2::-1]:
        series = series * inverse_square + coefficient
    return -series / z
