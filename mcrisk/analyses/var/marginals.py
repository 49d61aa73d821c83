"""The distribution of one asset's daily log return: normal, Student t or empirical."""

from collections.abc import Callable

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.schema.record import Record

_DEGREES_RANGE = (2.05, 200.0)
"""Of a fitted t: at the low end it still has a variance, and at the high end it is normal."""
_DEGREES_TOLERANCE = 1e-3
"""In the log of the degrees of freedom, far below their sampling error."""
_REWEIGHTINGS = 40
"""Each cuts the error of a t's location and scale by half or more."""
_MAX_UNCHANGED_SHARE = 0.25
"""With more days unchanged, a t's fitted scale collapses to 0."""


class MarginalFit(Record):
    """A normal distribution or, with degrees of freedom, a Student t."""

    name: str
    location: float
    scale: float
    """Of the daily log return; its standard deviation unless it has degrees of freedom."""
    degrees_of_freedom: float | None = None

    def quantiles(self, probabilities: Floats) -> Floats:
        from scipy.special import ndtri, stdtrit  # slow to import, and only a fit needs SciPy

        nu = self.degrees_of_freedom
        return self.location + self.scale * (
            stdtrit(nu, probabilities) if nu else ndtri(probabilities)
        )

    def log_likelihood(self, returns: Floats) -> float:
        from scipy.stats import norm, t

        distribution = t(self.degrees_of_freedom) if self.degrees_of_freedom else norm
        standardised = (returns - self.location) / self.scale
        return float((distribution.logpdf(standardised) - np.log(self.scale)).sum())

    def normal_scores(self, returns: Floats) -> Floats:
        """Φ⁻¹(F(return)), where F is this distribution function; 0 if the price never moved."""
        from scipy.special import ndtri, stdtr

        standardised = (returns - self.location) / (self.scale if np.ptp(returns) else np.inf)
        if nu := self.degrees_of_freedom:  # through the nearer tail, which keeps its digits
            return np.copysign(ndtri(stdtr(nu, -np.abs(standardised)).clip(1e-300)), standardised)
        return standardised


def require_student_fit(name: str, returns: Floats) -> None:
    """Refuse a series to which no Student t can be fitted."""
    if _MAX_UNCHANGED_SHARE < (unchanged := float((returns == 0).mean())) < 1:
        raise Refusal(
            f"{name!r} is unchanged on {unchanged:.0%} of days, where a t's fit collapses; use "
            "empirical"
        )


def fit_marginal(name: str, returns: Floats, kind: str) -> MarginalFit:
    """A Student t by maximum likelihood if that kind is asked for, else the mean and deviation."""
    if kind != "student_t" or not np.ptp(returns):
        return MarginalFit(name=name, location=returns.mean(), scale=returns.std(ddof=1))
    from scipy.stats import t

    def location_and_scale(nu: float) -> tuple[float, float]:
        """The likeliest for these degrees of freedom, by iterated reweighting."""
        location, scale = float(returns.mean()), float(returns.std())
        for _ in range(_REWEIGHTINGS):
            weights = (nu + 1) / (nu + ((returns - location) / scale) ** 2)
            location = float(weights @ returns / weights.sum())
            scale = float(np.sqrt(weights @ (returns - location) ** 2 / weights.sum()))
        return location, scale

    nu = likeliest_degrees(lambda nu: t.logpdf(returns, nu, *location_and_scale(nu)).sum())
    location, scale = location_and_scale(nu)
    return MarginalFit(name=name, location=location, scale=scale, degrees_of_freedom=nu)


def likeliest_degrees(log_likelihood: Callable[[float], float]) -> float:
    """The degrees of freedom at which a log likelihood is highest."""
    from scipy.optimize import minimize_scalar

    best = minimize_scalar(
        lambda x: -log_likelihood(np.exp(x)),
        bounds=np.log(_DEGREES_RANGE),
        options={"xatol": _DEGREES_TOLERANCE},
    )
    return float(np.exp(best.x))


def empirical_probabilities(returns: Floats) -> Floats:
    """`[asset, day]`: each return's rank among its asset's, over the number of days plus one."""
    from scipy.stats import rankdata

    return rankdata(returns, axis=1) / (returns.shape[1] + 1)
