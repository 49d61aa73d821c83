"""Made-up credit markets and trades."""

from tests.books.samples import AS_OF, rate_quotes

SPREADS = {
    "ACME": {"6M": 0.003, "1Y": 0.004, "3Y": 0.009, "5Y": 0.013, "10Y": 0.018},
    "SHAKY": {"1Y": 0.28, "3Y": 0.22, "5Y": 0.2},
    "CDX": {"5Y": 0.006},
}
OTHERS = {"recovery/SHAKY": 0.25, "hazard/FLAT": 0.02, "recovery/FLAT": 0.35, "recovery/CDX": 0.41}
BASE_CORRELATIONS = {0.03: 0.38, 0.07: 0.5, 0.15: 0.64}


def credit_market(as_of=AS_OF, changes=None):
    quotes = {"fx/EURUSD": 1.17} | OTHERS
    for index in ("USD-SOFR", "EUR-ESTR"):
        quotes |= rate_quotes(index, ["3M", "2Y", "5Y", "20Y"])
    for name, spreads in SPREADS.items():
        quotes |= {f"cds/{name}/{tenor}": spread for tenor, spread in spreads.items()}
    for name in ("CDX", "FLAT"):
        quotes |= {f"base_correlation/{name}/{k}": rho for k, rho in BASE_CORRELATIONS.items()}
    return {"as_of": str(as_of), "quotes": quotes | (changes or {})}


def cds(id="a", **fields):
    terms = {"name": "ACME", "currency": "USD", "side": "buyer", "notional": 1e7, "coupon": 0.01}
    return {"id": id, "type": "cds", "maturity": "5Y"} | terms | fields


def tranche(id="a", attachment=0.03, detachment=0.07, **fields):
    points = {"attachment": attachment, "detachment": detachment}
    return cds(id, type="tranche", name="CDX") | points | fields


def figures(job):
    """By trade id and name, as plain numbers."""
    return {
        id: {name: estimate["value"] for name, estimate in trade.items() if name != "risk"}
        for id, trade in job["result"]["trades"].items()
    }
