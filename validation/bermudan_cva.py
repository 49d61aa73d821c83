"""The CVA of a Bermudan swaption under Hull–White by quadrature, to about 10⁻⁵ of itself.

In Hagan's linear Gauss–Markov form, a deflated value solves the heat equation in one state. The
option, each side's loss once exercised, and the loss before exercise are rolled back together.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import fftconvolve

from validation.cell import Json

Floats = NDArray[np.float64]

_POINTS, _REACH = 4001, 8.0
_SIDES = {"payer": [1.0], "receiver": [-1.0], "straddle": [1.0, -1.0]}


def bermudan_cva(request: Json) -> float:
    """For one swaption with annual fixed payments and a flat curve. It must start, end and be
    exercised on whole years from its start, and the grid's dates must be ones on which the
    floating rate fixes."""
    model, (trade,), party = request["model"], request["trades"], request["counterparty"]
    terms, grid, speed = trade["product"], list(request["grid"]), model["mean_reversion"]
    sides, quantity = np.array(_SIDES[terms["side"]])[:, None], trade.get("quantity", 1.0)
    survival = np.exp(-party["hazard"] * np.array([0.0, *grid]))
    loss_rates = dict(zip(grid, (party["recovery"] - 1.0) * np.diff(survival), strict=True))

    def variance(time: float) -> float:
        return float(model["sigma"] ** 2 * np.expm1(2.0 * speed * time) / (2.0 * speed))

    times = sorted({0.0, *grid, *terms["exercise"]}, reverse=True)
    states = np.linspace(-_REACH, _REACH, _POINTS) * variance(times[0]) ** 0.5

    def bond(time: float, maturity: float) -> Floats:
        slope = -np.expm1(-speed * maturity) / speed
        price: Floats = np.exp(
            -model["rate"] * maturity - slope * states - 0.5 * slope**2 * variance(time)
        )
        return price

    def swaps(time: float) -> Floats:
        start, end = max(time, terms["start"]), terms["maturity"]
        annuity = sum(bond(time, year) for year in range(int(start) + 1, end + 1))
        return sides * (bond(time, start) - bond(time, end) - terms["fixed_rate"] * annuity)

    rows = np.zeros((2 + len(sides), _POINTS))
    for time, later in zip(times, [None, *times], strict=False):
        if later is not None:
            weights = np.exp(-0.5 * states**2 / (variance(later) - variance(time)))
            rows = fftconvolve(rows, weights[None] / weights.sum(), "same", axes=1)
        rate = loss_rates.get(time, 0.0)
        rows[1] += rate * np.maximum(quantity * rows[0], 0.0)
        rows[2:] += rate * np.maximum(quantity * swaps(time), 0.0)
        if time in terms["exercise"]:
            gains = swaps(time) - rows[0]
            shares = (0.5 + gains / np.abs(np.gradient(gains, axis=1))).clip(0.0, 1.0)
            rows[1] += (shares * (rows[2:] - rows[1])).sum(axis=0)
            rows[0] += gains.clip(0.0).sum(axis=0)
    return float(rows[1, _POINTS // 2])


def bermudan_cva_truths(request: Json) -> dict[str, float]:
    """The CVA and its sensitivities to the model, by their paths in a result."""
    truths, model = {"cva": bermudan_cva(request)}, request["model"]
    for name, step in (("rate", 1e-4), ("mean_reversion", 2e-3), ("sigma", 1e-4)):
        up, down = (
            bermudan_cva(request | {"model": model | {name: model[name] + move}})
            for move in (step, -step)
        )
        truths[f"sensitivities.model.{name}"] = (up - down) / (2.0 * step)
    return truths
