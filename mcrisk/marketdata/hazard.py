"""Hazard curves, and a CDS's legs integrated exactly over them."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from mcrisk.dates.periods import Periods
from mcrisk.marketdata.curves import CurveTimes, RateCurve, curve_knots, fixed_rate_integral
from mcrisk.numerics.arrays import Floats
from mcrisk.schema import limits
from mcrisk.schema.base import NUMBER, Spec, require_length
from mcrisk.schema.errors import Refusal

_HIGHEST_HAZARD = 1000.0
_MAX_QUOTES = 50
Intensity = Annotated[float, Field(ge=0, le=_HIGHEST_HAZARD)]
Recovery = Annotated[float, Field(ge=0, le=1)]


class PiecewiseHazard(Spec):
    """Constant up to each time; the last is held."""

    times: CurveTimes
    """Years or dates, in any order."""
    hazards: Annotated[list[Intensity], Field(max_length=limits.CURVE_POINTS)]
    """Decimals per year."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_length("hazards", self.hazards, len(self.times), "times")
        return self


class CdsQuotes(Spec):
    """Par spreads, bootstrapped with the request's own rate, recovery and payment frequency."""

    maturities: Annotated[CurveTimes, Field(max_length=_MAX_QUOTES)]
    """Years or dates, in any order."""
    cds_spreads: Annotated[list[Intensity], Field(max_length=_MAX_QUOTES)]
    """Decimals per year: 0.01 is 100 basis points."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_length("cds_spreads", self.cds_spreads, len(self.maturities), "maturities")
        return self


def _form(value: Any) -> str:
    fields = value if isinstance(value, dict) else getattr(value, "__dict__", None)
    if fields is None:
        return NUMBER.tag
    return "<quotes>" if fields.keys() & {"maturities", "cds_spreads"} else "<piecewise>"


Hazard = Annotated[
    Annotated[Intensity, NUMBER]
    | Annotated[PiecewiseHazard, Tag("<piecewise>")]
    | Annotated[CdsQuotes, Tag("<quotes>")],
    Discriminator(_form),
]


@dataclass(frozen=True)
class HazardCurve:
    times: Floats
    hazards: Floats

    def rates(self, times: Floats) -> Floats:
        """Just after each time."""
        return self.hazards[np.searchsorted(self.times[:-1], times, side="right")]

    def cumulative(self, times: Floats) -> Floats:
        starts = np.append(0.0, self.times[:-1])
        totals = np.append(0.0, np.cumsum(self.hazards[:-1] * np.diff(starts)))
        pieces = np.searchsorted(starts[1:], times, side="right")
        return totals[pieces] + self.hazards[pieces] * (times - starts[pieces])


@dataclass(frozen=True)
class Terms:
    """A credit contract's schedule. Protection is paid at default, and premium accrues up to it."""

    rate: float | RateCurve
    maturity: float
    payments_per_year: int

    @property
    def periods(self) -> Periods:
        return Periods.rolled_back(0.0, self.maturity, self.payments_per_year)

    def discounts(self, times: Floats) -> Floats:
        return np.exp(-fixed_rate_integral(self.rate)(times).value)

    def legs(self, curve: HazardCurve) -> tuple[float, float]:
        """The value of 1 paid at default, and the annuity."""
        periods = self.periods
        knots = np.concatenate([[0.0], periods.ends, curve.times, curve_knots(self.rate)])
        grid = np.unique(knots[knots <= self.maturity])
        risky = self.discounts(grid) * np.exp(-curve.cumulative(grid))
        starts, lengths = grid[:-1], np.diff(grid)
        interest = fixed_rate_integral(self.rate)(grid).value
        decay = np.diff(curve.cumulative(grid)) + np.diff(interest)
        small = np.abs(decay) < 1e-4
        safe = np.where(small, 1.0, decay)
        # ∫₀¹ e^(−decay·u) du, and the same with a factor u.
        level = np.where(small, 1 - decay / 2 + decay**2 / 6, -np.expm1(-safe) / safe)
        ramp = np.where(small, 0.5 - decay / 3 + decay**2 / 8, (level - np.exp(-safe)) / safe)
        density = curve.rates(starts + 0.5 * lengths) * lengths * risky[:-1]
        accrued = starts - periods.starts[np.searchsorted(periods.ends, starts, side="right")]
        coupons = periods.accruals @ risky[np.searchsorted(grid, periods.ends)]
        return float(density @ level), float(coupons + density @ (accrued * level + lengths * ramp))


def hazard_curve(
    hazard: float | PiecewiseHazard | CdsQuotes, recovery: float, terms: Terms
) -> HazardCurve:
    if isinstance(hazard, CdsQuotes):
        return _bootstrap(hazard, recovery, terms)
    if isinstance(hazard, PiecewiseHazard):
        order = np.argsort(hazard.times)
        return HazardCurve(np.array(hazard.times)[order], np.array(hazard.hazards)[order])
    return HazardCurve(np.array([terms.maturity]), np.array([hazard]))


def _bootstrap(quotes: CdsQuotes, recovery: float, terms: Terms) -> HazardCurve:
    from scipy.optimize import brentq  # slow to import, and only quotes need it

    order = np.argsort(quotes.maturities).tolist()
    times, hazards = np.array(quotes.maturities)[order], np.zeros(len(order))
    for count, place in enumerate(order, 1):

        def value(hazard: float, count: int = count, place: int = place) -> float:
            hazards[count - 1] = hazard
            quoted = Terms(terms.rate, times[count - 1], terms.payments_per_year)
            protection, annuity = quoted.legs(HazardCurve(times[:count], hazards[:count]))
            return (1.0 - recovery) * protection - quotes.cds_spreads[place] * annuity

        tenor, lowest = f"the quote at {times[count - 1]:g} years", value(0.0)
        if lowest > 1e-14:
            raise Refusal(
                f"{tenor} needs a negative hazard: it is too far below the earlier ones",
                "cds_spreads",
                place,
            )
        if lowest < 0 and value(_HIGHEST_HAZARD) < 0:
            raise Refusal(
                f"no hazard is high enough for {tenor} at this recovery", "cds_spreads", place
            )
        hazards[count - 1] = brentq(value, 0.0, _HIGHEST_HAZARD, xtol=1e-15) if lowest < 0 else 0.0
    return HazardCurve(times, hazards)


def hazard_slopes(
    hazard: float | PiecewiseHazard | CdsQuotes, recovery: float, terms: Terms, curve: HazardCurve
) -> Floats:
    """`[point, piece]`: how each hazard of the curve moves with each number that gave it."""
    pieces = np.eye(len(curve.times))
    if isinstance(hazard, PiecewiseHazard):
        return pieces[:, np.argsort(hazard.times)]
    if not isinstance(hazard, CdsQuotes):
        return pieces

    def par_spread(quote: int, hazards: Floats) -> float:
        quoted = Terms(terms.rate, curve.times[quote], terms.payments_per_year)
        protection, annuity = quoted.legs(HazardCurve(curve.times, hazards))
        return (1.0 - recovery) * protection / annuity

    spreads = np.zeros_like(pieces)  # [piece, quote]
    for piece, quote in zip(*np.triu_indices(len(pieces)), strict=True):
        up, down = (
            par_spread(int(quote), curve.hazards + s * pieces[piece]) for s in (1e-6, -1e-6)
        )
        spreads[piece, quote] = (up - down) / 2e-6
    return pieces[:, np.argsort(hazard.maturities)] @ np.linalg.pinv(spreads)
