"""Exponential twisting by a quadratic form (Glasserman, Heidelberger and Shahabuddin, 2000, 2002).

Q = Σ bⱼXⱼ + λⱼXⱼ², where X = Z/s, Z is standard normal, and s² is 1 or χ²(ν)/ν. The density is
tilted by exp(θ·s²·(Q − x) − ψ), which makes Q ≥ x a typical event.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.graph import Node, concatenate, constant, exceeds, exp, sqrt, total
from mcrisk.graph.pointwise import pointwise
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.quantiles import gamma_from_normal
from mcrisk.schema.record import Record
from mcrisk.simulation.driver import Driver

_LOWEST_CUMULANT = -760.0
"""exp(ψ) bounds the probability, and below this it underflows."""
_THETA_RANGE, _GOLDEN_STEPS, _GOLDEN_SHARE = (1e-6, 1e9), 60, 0.382
"""θ times the form's deviation. That many steps of a golden section find it to 1e-11."""
_QUANTILE_RANGE, _BISECTIONS = (1e-2, 1e4), 12
"""In the form's deviations above its mean. That many halvings find a quantile to 0.3%."""
_LOWEST_SCORE = 0.1
"""Stands in for a quantile at or below the mean, which no twist is needed for."""
_GAMMA_NANOSECONDS = 30.0
"""The cost model's price of a gamma variable."""


class Twist(Record):
    """One component of a mixture: the tilt θ that makes a form's `threshold` typical."""

    probability: float
    theta: float = 0.0
    threshold: float = 0.0
    direction: list[float] | None = None
    """If given, the twist is of the linear form direction·X, in the place of Q."""


@dataclass(frozen=True)
class QuadraticForm:
    """Q = Σ bⱼXⱼ + λⱼXⱼ², for uncorrelated normal or Student t variables X."""

    linear: Floats
    """b."""
    curvatures: Floats
    """λ."""
    degrees_of_freedom: float | None = None

    def along(self, direction: ArrayLike) -> "QuadraticForm":
        """The linear form direction·X of the same variables."""
        linear = np.asarray(direction, dtype=np.float64)
        return QuadraticForm(linear, np.zeros(len(linear)), self.degrees_of_freedom)

    def scale_exponent(self, theta: float, threshold: float) -> float:
        """What multiplies s² in the tilted density, once Z is integrated out."""
        stretched = self.linear**2 / (1.0 - 2.0 * theta * self.curvatures)
        return theta * (0.5 * theta * float(stretched.sum()) - threshold)

    def cumulant(self, theta: float, threshold: float) -> float:
        """ψ = ln E[exp(θ·s²·(Q − threshold))], or infinity where it does not exist."""
        room, nu = 1.0 - 2.0 * theta * self.curvatures, self.degrees_of_freedom
        if room.min() <= 0:
            return np.inf
        exponent = self.scale_exponent(theta, threshold)
        if nu is not None:
            exponent = -0.5 * nu * np.log1p(-2.0 * exponent / nu) if 2.0 * exponent < nu else np.inf
        return float(exponent - 0.5 * np.log(room).sum())

    @property
    def deviation(self) -> float:
        """Q's standard deviation, were the variables normal."""
        return float(np.sqrt((self.linear**2).sum() + 2.0 * (self.curvatures**2).sum()))

    def twist_to(self, threshold: float, lowest_cumulant: float = _LOWEST_CUMULANT) -> Twist:
        """The twist whose θ ≥ 0 minimises the convex ψ, by golden section on ln θ."""
        if self.deviation == 0 or threshold <= self.curvatures.sum():
            return Twist(probability=1.0)
        low, high = np.log(np.array(_THETA_RANGE) / self.deviation)
        for _ in range(_GOLDEN_STEPS):
            inset = _GOLDEN_SHARE * (high - low)
            left, right = low + inset, high - inset
            here, there = (self.cumulant(float(np.exp(x)), threshold) for x in (left, right))
            low, high = (left, high) if lowest_cumulant < here and there < here else (low, right)
        return Twist(probability=1.0, theta=float(np.exp(low)), threshold=threshold)

    def threshold_at(self, tail: float) -> float:
        """Roughly, Q's quantile: where ψ's minimum equals a normal's at that tail."""
        goal = -0.5 * max(NormalDist().inv_cdf(1.0 - tail), _LOWEST_SCORE) ** 2
        mean = float(self.curvatures.sum())
        low, high = np.log(_QUANTILE_RANGE)
        for _ in range(_BISECTIONS):
            middle = 0.5 * (low + high)
            threshold = mean + self.deviation * float(np.exp(middle))
            beyond = self.cumulant(self.twist_to(threshold).theta, threshold) < goal
            low, high = (low, middle) if beyond else (middle, high)
        return mean + self.deviation * float(np.exp(low))


@dataclass(frozen=True)
class Twisted:
    """One path's draw from a mixture of twists."""

    variables: Node
    """X."""
    value: Node
    """Q."""
    weight: Node
    """The likelihood ratio, over exp(`log_unit`)."""
    log_unit: float
    root: Node
    """What the normals are divided by, to make t variables."""


def draw_twisted(
    form: QuadraticForm, twists: Sequence[Twist], driver: Driver, aligned: bool
) -> Twisted:
    """X from a mixture of twists.

    With `aligned`, the driver's first normals decide Q as far as two numbers can: one is Z along
    Q's gradient and one the length of the rest of Z, the more telling first. Strata and Sobol
    points then fall on the quadratic form itself.
    """
    b, curvatures, nu = form.linear, form.curvatures, form.degrees_of_freedom
    thetas, thresholds = np.array([[t.theta, t.threshold] for t in twists]).T
    forms = [form if t.direction is None else form.along(t.direction) for t in twists]
    pairs = list(zip(forms, twists, strict=True))
    variances = 1.0 / (1.0 - 2.0 * np.array([f.curvatures for f in forms]).T * thetas)
    means = np.array([f.linear for f in forms]).T * thetas * variances
    first = driver.increments(np.ones(1), np.ones((1, 1)))[0]
    chosen = constant([1.0])
    if len(twists) > 1:
        cuts = [NormalDist().inv_cdf(p) for p in np.cumsum([t.probability for t in twists])[:-1]]
        beyond = exceeds(driver.extra_normals(1), np.array([-np.inf, *cuts, np.inf]))
        chosen = beyond[:-1] - beyond[1:]
    root = constant(1.0)
    if nu is not None:
        scales = [2.0 / (nu - 2.0 * f.scale_exponent(t.theta, t.threshold)) for f, t in pairs]
        gamma = pointwise(
            gamma_from_normal(0.5 * nu), driver.extra_normals(1)[0], _GAMMA_NANOSECONDS
        )
        root = sqrt(gamma * (np.array(scales) @ chosen))
    if aligned and len(b) > 1:
        deviations = np.sqrt(variances[:, 0])
        gradient = (b + 2.0 * curvatures * means[:, 0]) * deviations
        normals = _aligned_normals(first, gradient, curvatures * variances[:, 0], driver)
    else:
        normals = concatenate([first, driver.extra_normals(len(b) - 1)]) if len(b) > 1 else first
    if thetas.any():
        normals = (np.sqrt(variances) @ chosen) * normals + means @ (chosen * root)
    variables = normals if nu is None else normals / root
    value = b @ variables
    if curvatures.any():
        value += curvatures @ (variables * variables)
    if not thetas.any():
        return Twisted(variables, value, constant(1.0), 0.0, root)
    cumulants = np.array([f.cumulant(t.theta, t.threshold) for f, t in pairs])
    log_unit = float(cumulants.max())
    values, is_linear = value, np.array([t.direction is not None for t in twists])
    if is_linear.any():
        directions = np.array([f.linear for f in forms]) * is_linear[:, None]
        values = value * (1.0 - is_linear) + directions @ variables
    logs = (values - thresholds) * (root * root) * thetas - (cumulants - log_unit)
    weight = 1.0 / (np.array([t.probability for t in twists]) @ exp(logs))
    return Twisted(variables, value, weight, log_unit, root)


def _aligned_normals(first: Node, gradient: Floats, curvatures: Floats, driver: Driver) -> Node:
    """Independent standard normals, built from their component along the gradient, the length of
    the rest, and its direction. `first` drives whichever of the first two explains more of Q."""
    size = len(gradient)
    along, radial = first, driver.extra_normals(1)
    if 2.0 * curvatures.mean() ** 2 * (size - 1) > gradient @ gradient:
        along, radial = radial, along
    rest = driver.extra_normals(size - 1)
    squared_length = 2.0 * pointwise(
        gamma_from_normal(0.5 * (size - 1)), radial[0], _GAMMA_NANOSECONDS
    )
    normals = concatenate([along, rest * sqrt(squared_length / total(rest * rest))])
    # A reflection takes the first axis to the gradient's direction.
    mirror = gradient / max(float(np.linalg.norm(gradient)), 1e-300) - np.eye(1, size)[0]
    if mirror @ mirror < 1e-20:
        return normals
    return normals - (mirror @ normals) * (2.0 * mirror / (mirror @ mirror))
