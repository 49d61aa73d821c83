"""A book of simulated options in two groups: its value, a trade's, and its risk to the quotes."""

from collections.abc import Iterator

from validation import references
from validation.cell import Cell, cells_of

_QUOTES = {
    "zero/USD-SOFR/1Y": 0.04,
    "equity/USD/A": 100.0,
    "equity/USD/B": 96.0,
    "vol/A": 0.25,
    "vol/B": 0.2,
    "correlation/A/B": 0.4,
}
_CALL = {"option": "call", "maturity": "365D"}
_BARRIER = {"type": "barrier", "strike": 105, "barrier": 90, "direction": "down", "knock": "out"}
_EXCHANGE = {"type": "basket", "underlyings": ["A", "B"], "weights": [1, -1], "strike": 0}
_BUMP = 1e-5


def _values(quotes: dict[str, float]) -> tuple[float, float]:
    rate, first, second, *sigmas, rho = quotes.values()
    return (
        references.down_and_out_call(first, 105, 90, sigmas[0], rate, 1),
        -2 * references.exchange_option([first, second], sigmas, rho, 1),
    )


def book_option_cells() -> Iterator[Cell]:
    request = {
        "market": {"as_of": "2026-12-21", "quotes": _QUOTES},
        "trades": [
            {"id": "barrier", "underlying": "A"} | _CALL | _BARRIER,
            {"id": "exchange", "quantity": -2} | _CALL | _EXCHANGE,
        ],
        "risk": True,
        "simulation": {"paths": 8192},
    }
    truths = {"value": sum(_values(_QUOTES)), "trades.barrier.value": _values(_QUOTES)[0]}
    for id, level in _QUOTES.items():
        up, down = (sum(_values(_QUOTES | {id: level + move})) for move in (_BUMP, -_BUMP))
        truths[f"risk.{id}"] = (up - down) / (2 * _BUMP)
    yield from cells_of("a barrier and an exchange option", "book-price", request, truths)
