"""Credit names' hazard curves and recoveries, from their quotes: the ISDA model's bootstrap."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mcrisk.dates.days import Days, to_date, years_between
from mcrisk.dates.standard_cds import standard_maturities
from mcrisk.graph import Node, concatenate, constant, kink, reshape, stack, transpose, where
from mcrisk.graph.implicit import NoRootError
from mcrisk.marketdata.hazard import HazardCurves, next_hazard, why_unfit
from mcrisk.marketdata.quotes.credit import STANDARD_RECOVERY, CdsSpread, CreditName
from mcrisk.marketdata.quotes.curve import Curve
from mcrisk.marketdata.quotes.quote import Quote
from mcrisk.marketdata.quotes.standard_cds import ACT_360, DiscountCopies, StandardContracts
from mcrisk.numerics.arrays import Integers
from mcrisk.schema.errors import Refusal, Refusals


@dataclass(frozen=True)
class CreditCurves:
    """The curves of several names, which run along the last axis.

    A name with fewer quotes than another repeats its last piece, with no length.
    """

    names: Sequence[CreditName]
    hazard: HazardCurves
    """In years from today. Its `inputs` are the spreads or the flat hazard, by maturity."""
    recoveries: Node
    """`[name]`."""
    discounting: DiscountCopies
    """What each name's quoted contracts are discounted on."""

    def only(self, places: Integers) -> "CreditCurves":
        """Copies of the curves at these positions, which may repeat."""
        hazard = self.hazard
        return CreditCurves(
            [self.names[place] for place in places.tolist()],
            HazardCurves(
                hazard.ends[:, places], hazard.hazards[:, places], hazard.inputs[:, places]
            ),
            self.recoveries[places],
            self.discounting.only(places),
        )


def bootstrap_credit(
    names: Sequence[CreditName], values: Callable[[Sequence[Quote]], Node], discount_curve: Curve
) -> CreditCurves:
    """The hazard rates, constant up to each quoted maturity, at which every spread is par.

    Today's quotes are refused, each at its id, if no hazard rate meets them. Where the values vary
    by path, as scenarios do, such a name is NaN on that path.
    """
    today, size = int(discount_curve.knots[0]), max(len(name.curve) for name in names)
    quotes = [quote for name in names for quote in name.padded_curve(size)]
    inputs = transpose(reshape(values(quotes), len(names), size))
    pillars = _pillars(today, quotes).reshape(len(names), size).T
    ends, recoveries = years_between(today, pillars), _recoveries(names, values)
    discounting = DiscountCopies.of(discount_curve, len(names))

    # A flat hazard is its own first piece. One that a scenario has made negative is no hazard.
    rows = [where(kink(0.0, inputs[0]), np.nan, inputs[0])]
    starts = np.vstack([np.full(len(names), today), pillars[:-1]])
    for piece in range(size):
        solved = np.flatnonzero(pillars[piece] > starts[piece])
        if not solved.size:
            continue
        contracts = StandardContracts.of(
            pillars[piece, solved], ends[:piece, solved], discounting.only(solved)
        )
        earlier, spreads = stack(rows)[:piece, solved], inputs[piece, solved] * ACT_360
        try:
            rates = next_hazard(
                contracts.grid,
                contracts.interest,
                earlier,
                spreads,
                recoveries[solved],
                contracts.rebate,
            )
        except NoRootError as failure:
            refusals = _unmet(failure, [names[n] for n in solved.tolist()], piece)
            others = np.setdiff1d(np.arange(len(names)), solved[failure.unsolved]).tolist()
            try:  # so that one answer names every faulty curve
                if others:
                    bootstrap_credit([names[n] for n in others], values, discount_curve)
            except Refusals as later:
                refusals += later.refusals
            raise Refusals(refusals) from None
        rows[piece:] = [_replaced(rows[-1], solved, rates[0])]
    return CreditCurves(names, HazardCurves(ends, stack(rows), inputs), recoveries, discounting)


def _pillars(today: int, quotes: Sequence[Quote]) -> Days:
    """Each spread's maturity. A flat hazard has none, and gets today."""
    ends = [quote.tenor if isinstance(quote, CdsSpread) else to_date(today) for quote in quotes]
    return standard_maturities(today, ends)


def _recoveries(names: Sequence[CreditName], values: Callable[[Sequence[Quote]], Node]) -> Node:
    """NaN where a scenario has taken one outside 0 to 1."""
    standard = constant(np.full(len(names), STANDARD_RECOVERY))
    quotes = {place: name.recovery for place, name in enumerate(names) if name.recovery}
    if not quotes:
        return standard
    quoted = values(list(quotes.values()))
    checked = where(kink(0.0, quoted) + kink(quoted, 1.0), np.nan, quoted)
    return _replaced(standard, np.array(list(quotes)), checked)


def _replaced(row: Node, places: Integers, new: Node) -> Node:
    """The row, with the new values at those places."""
    sources = np.arange(len(row))
    sources[places] = len(row) + np.arange(len(places))
    return concatenate([row, new])[sources]


def _unmet(failure: NoRootError, names: Sequence[CreditName], piece: int) -> list[Refusal]:
    refusals = []
    for place in np.flatnonzero(failure.unsolved).tolist():
        quote = names[place].curve[piece]
        subject = f"{quote.id} = {quote.value:g}"
        refusals.append(
            Refusal(why_unfit(failure.residuals[0, place] / ACT_360, subject), quote.id)
        )
    return refusals
