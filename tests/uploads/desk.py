"""A small market and book, as files and as the JSON that they stand for."""

AS_OF = "2026-12-21"
QUOTES_CSV = b"Quote;Value\nrate/USD-SOFR/1Y;3,62%\nrate/USD-SOFR/5Y;3,58%\nequity/USD/A;84,5\n"
MARKET = {
    "as_of": AS_OF,
    "quotes": {"rate/USD-SOFR/1Y": 0.0362, "rate/USD-SOFR/5Y": 0.0358, "equity/USD/A": 84.5},
}
BOOK_ROWS = [
    ["id", "type", "index", "side", "notional", "fixed_rate", "maturity", "underlying", "quantity"],
    ["+1+1", "swap", "USD-SOFR", "Pay", "10,000,000", "3.4%", "5Y", None, None],
    ["007", "equity", None, None, None, None, None, "A", 100],
]
TRADES = [
    {"id": "+1+1", "type": "swap", "index": "USD-SOFR", "side": "payer", "notional": 1e7}
    | {"fixed_rate": 0.034, "maturity": "5Y"},
    {"id": "007", "type": "equity", "underlying": "A", "quantity": 100},
]
VALUATION = {"market": MARKET, "trades": TRADES, "risk": True}
